"""The last step of every way in: checking the finished parts, and joining them into results."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from xbias.compute.findings import BlockFinding, note
from xbias.correction.execute.plausibility.check import Allowance, Check
from xbias.correction.plan.variables import Result
from xbias.stages.in_order import SortedVariables, relations_among

#: An amount whose observed record of a season is this many times its bound's is not part of it.
_NO_PART = 1.5


def checked_results(
    results: Mapping[Hashable, Result],
    values: Mapping[str, np.ndarray],
    flags: Mapping[str, np.ndarray],
    checks: Mapping[str, Check],
    expected: Mapping[str, Allowance],
) -> dict[Hashable, tuple[np.ndarray, np.ndarray | None]]:
    """Give the values and flags of each result. The other mappings are by part."""
    for part, check in checks.items():
        check.flag(values[part], flags.get(part), expected[part])
    joined = {}
    for name, result in results.items():
        own, marks = result.values(values), result.flags(flags) if flags else None
        if result.parts[1:]:
            # Plausible parts can still add up to an impossible whole.
            first = checks[result.parts[0]]
            units = (result.attrs or {}).get("units") or first.quantity.units
            whole = replace(first, quantity=replace(first.quantity, name=str(name), units=units))
            whole.flag(own, marks, whole.expect_nothing(own))
        elif isinstance(result.joint, SortedVariables):
            for unbound in _unbound_in_ref(result, checks, expected):
                own = np.where(unbound.reshape(*own.shape[:-1], 1), values[result.variable], own)
        joined[name] = own, marks
    return joined


def _unbound_in_ref(
    result: Result, checks: Mapping[str, Check], expected: Mapping[str, Allowance]
) -> list[np.ndarray]:
    """Tell the series in which ref itself ignores a bound of the variable, which must not cut it.

    Snowfall, for one, may be the depth of fresh snow, and so ten times the water in it.
    """
    found = []
    for low, high, gives_way in relations_among(result.part_conversions):
        part, whole = checks[low].trained, checks[high].trained
        of_part, of_whole = expected[low].ref, expected[high].ref
        if gives_way != result.variable or part.kind != "*" or not (of_part and of_whole):
            continue
        record = part.conversion_to(whole.units)(of_part.highest)
        bound = of_whole.with_neighbours().highest
        excess = np.fmax.reduce(record / np.where(bound > 0, bound, np.nan), axis=1)
        if (unbound := excess > _NO_PART).any():
            found.append(unbound)
            note(
                BlockFinding(
                    f"In ref itself {part.name!r} is far above {whole.name!r}",
                    "They are not kept in order there. Check that both are the same kind of "
                    "amount, such as water and not fresh snow.",
                    [(worst := float(np.nanmax(excess)), f"has {worst:.2g} times as much")],
                    int(unbound.sum()),
                    "series",
                )
            )
    return found

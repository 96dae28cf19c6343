"""Counting inversions: days on which tasmin is above tasmax, and the like."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbias.cf.presets import synonyms
from xbias.cf.quantity import describe
from xbias.cf.units import Conversion
from xbias.correction.plan.variables import Result, comparable
from xbias.errors import warn
from xbias.stages.in_order import family_of, relations_among

#: As a share of the value: equal values in different units differ by rounding.
_SLACK = 1e-6


class Pair(NamedTuple):
    """Two results, of which the first should never be above the second."""

    low: Hashable
    high: Hashable
    #: To the units of ``high``.
    conversion: Conversion

    def count_inversions(self, low: np.ndarray, high: np.ndarray) -> int:
        slack = _SLACK * (np.abs(high) + abs(self.conversion.offset))
        return int(np.count_nonzero(self.conversion(low) > high + slack))


def corrected_apart(
    results: Mapping[Hashable, Result], labels: Mapping[Hashable, xr.DataArray]
) -> list[list[Pair]]:
    """List, by family, the pairs that nothing keeps in order and that can be compared."""
    names, families = {synonyms(name)[0]: name for name in results}, dict[str, list[Pair]]()
    for relation in relations_among(names):
        low, high = names[relation.low], names[relation.high]
        joints = [each.joint and each.joint.reads for each in (results[low], results[high])]
        if (joints[0] and joints[0] == joints[1]) or not _alike(labels[low], labels[high]):
            continue
        if conversion := comparable(*(describe(labels[name], "sim") for name in (low, high))):
            families.setdefault(family_of(relation.low), []).append(Pair(low, high, conversion))
    return list(families.values())


def _alike(one: xr.DataArray, other: xr.DataArray) -> bool:
    same = (one[dim].variable.equals(other[dim].variable) for dim in one.dims)
    return set(one.dims) == set(other.dims) and all(same)


def warn_of_inversions(pairs: Sequence[Pair], counts: Sequence[int], where: str) -> None:
    found = [
        f"{count:,} cell-days of {where}, the corrected {pair.low} is above {pair.high}"
        for pair, count in zip(pairs, counts, strict=True)
        if count
    ]
    if found:
        is_range = {synonyms(name)[0] for name in pairs[0][:2]} == {"tasmin", "tasmax"}
        warn(
            f"On {'; on '.join(found)}. To keep them in order, correct them together by the "
            f"method auto{' or daily-range' * is_range}."
        )


def watch(result: xr.Dataset, pairs: Sequence[Pair]) -> None:
    """Warn of inversions at once or, if ``result`` is lazy, when it is computed."""
    # The last pair's second variable carries the count.
    names = list(dict.fromkeys(name for pair in pairs[::-1] for name in (pair.high, pair.low)))
    variables = [result.variables[name] for name in names]
    is_cut = any(len(sizes) > 1 for each in variables for sizes in each.chunks or ())
    count = partial(_watch, pairs, names, "one chunk of the result" if is_cut else "the result")
    found = xr.apply_ufunc(
        count, *variables, dask="parallelized", output_dtypes=[variables[0].dtype]
    )
    result[names[0]] = variables[0].copy(deep=False, data=found.data)


def _watch(
    pairs: Sequence[Pair], names: Sequence[Hashable], where: str, *arrays: np.ndarray
) -> np.ndarray:
    held = dict(zip(names, arrays, strict=True))
    warn_of_inversions(pairs, [p.count_inversions(held[p.low], held[p.high]) for p in pairs], where)
    return arrays[0]

"""Whether the variables go together as they do in ref."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import SEASONS, months_of
from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.dependence.measures import JointStatistics
from xbias.evaluation.measuring.attributes import setting
from xbias.evaluation.wording import in_words

#: The least errors that matter: in a correlation, in the energy distance, and as a share of ref's
#: hot and dry days.
_CORRELATION, _ENERGY, _HOT_AND_DRY = 0.2, 0.15, 0.5
#: Standard errors that noise may explain, and the days of weather that count as one sample.
_ERRORS, _DAYS_IN_SAMPLE = 3.3, 3
_ADVICE = " To correct it, use dependence='correlation'."


def going_together(case: Case) -> Iterator[Statement]:
    """Each finding is given once, under the first variable that it is about."""
    joint = case.joint
    own = next(name for name, each in case.variables.items() if each is case.stats)
    if joint is None or own not in joint.variables:
        return
    number = joint.names.index(case.method)
    yield from _correlations(case, joint, own, number)
    if own == joint.heat:
        yield from _hot_and_dry(case, joint, number)
    if own == joint.variables[0]:
        yield from _in_all(joint, number)


def _is_reordered(case: Case, *names: str) -> bool:
    attrs = (case.variables[name].comparison.attrs[case.method] for name in names)
    return all(setting(each, "dependence") for each in attrs)


def _correlations(case: Case, joint: JointStatistics, own: str, number: int) -> Iterator[Statement]:
    row, worst = joint.variables.index(own), dict[str, Any]()
    for season in SEASONS:
        months = np.array(months_of(season)) - 1
        # (cells, data, other), and (cells,)
        found = samples.mean(np.moveaxis(joint.correlation[:, :, months, row], 2, -1))
        count = np.nansum(joint.steps[:, :, months], axis=2).min(axis=1)
        count = count / (_DAYS_IN_SAMPLE if joint.daily else 1)
        if not count.any():
            continue
        limit = max(_CORRELATION, _ERRORS * np.sqrt(2 / np.median(count[count > 0])))
        means, errors = (
            samples.mean(np.moveaxis(x, 0, -1)) for x in (found, abs(found - found[:, :1]))
        )
        for column, other in list(enumerate(joint.variables))[row + 1 :]:
            raw, error = errors[[1, number], column]
            if error > limit and error / limit > worst.get(other, (0,))[0]:
                worst[other] = error / limit, season, means[:, column], raw, error, limit
    by_kind: dict[str, list[str]] = {}
    for other in sorted(worst, key=lambda name: -worst[name][0]):
        excess, _, _, raw, error, limit = worst[other]
        is_fault = error > raw + limit or (_is_reordered(case, own, other) and excess > 1.5)
        by_kind.setdefault("problem" if is_fault else "remains", []).append(other)
    for kind, (other, *more) in by_kind.items():
        excess, season, means, _, error, limit = worst[other]
        text = (
            f"In {season} its rank correlation with {other} is {means[number]:+.2f}, against "
            f"{means[0]:+.2f} in ref and {means[1]:+.2f} in raw. Cells are off by {error:.2f} on "
            f"average, and the limit is {limit:.2f}."
        )
        text += f" It is also off with {in_words(more)}." if more else ""
        text += _ADVICE if kind == "remains" and not _is_reordered(case, own) else ""
        yield Statement(kind, text, "dependence", excess)


def _hot_and_dry(case: Case, joint: JointStatistics, number: int) -> Iterator[Statement]:
    shares, days = joint.hot_and_dry, joint.summer_days[:, [0, number]].min(axis=1)
    if not days.any():
        return
    ref, raw, found = samples.mean(shares.T)[[0, 1, number]]
    error = samples.mean(np.abs(shares[:, number] - shares[:, 0]))
    noise = np.sqrt(2 * max(ref, found) * _DAYS_IN_SAMPLE / np.median(days[days > 0]))
    if error > (limit := max(_HOT_AND_DRY * ref, _ERRORS * noise)):
        text = (
            f"Hot and dry days are {100 * found:.1f} % of the warmest months, against "
            f"{100 * ref:.1f} % in ref and {100 * raw:.1f} % in raw. The limit is "
            f"{100 * limit:.1f} points."
        )
        is_fault = _is_reordered(case, str(joint.heat)) and error > 1.5 * limit
        yield Statement(
            "problem" if is_fault else "remains", text, "hot and dry days", error / limit
        )


def _in_all(joint: JointStatistics, number: int) -> Iterator[Statement]:
    table = joint.table()
    raw, found = (table.isel(data=each) for each in (1, number))
    parts = [
        f"{words} {float(raw[name]):.3f} → {float(found[name]):.3f}"
        for name, words in (
            ("correlation_error", "error of the rank correlations"),
            ("energy_distance", "energy distance"),
        )
    ]
    if joint.heat:
        ref, before, after = table["hot_and_dry"].values[[0, 1, number]]
        parts.append(f"hot and dry days {before:.1f} → {after:.1f} % (ref {ref:.1f} %)")
    cells = f"{table.cells} cell{'s' * (table.cells > 1)}"
    yield Statement(
        "together", f"With {', '.join(joint.variables[1:])}, in {cells}: {'; '.join(parts)}."
    )
    # Two samples of one climate are about this far apart.
    count = np.nanmedian(joint.steps) / (_DAYS_IN_SAMPLE if joint.daily else 1)
    limit = _ENERGY + 2 * _ERRORS * np.sqrt(2 * len(joint.variables)) / count
    if (distance := float(found["energy_distance"])) > limit:
        text = f"The energy distance of all variables from ref is {distance:.2f}, over {limit:.2f}."
        yield Statement("remains", text, "joint distribution", distance / limit)

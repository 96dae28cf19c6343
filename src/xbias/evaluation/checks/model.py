"""Whether the raw model is one that a correction can fix. These findings are of the model."""

from collections.abc import Iterator

import numpy as np

from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import MONTHS
from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.measuring.departures import Departure
from xbias.evaluation.measuring.fitness import MODEL
from xbias.evaluation.wording import in_words, number

#: A model is unfit if it fails in more than this share of the area.
_UNFIT_SHARE = 0.2
_FIGURES = {
    "persistence": (
        "The raw model's weather has too little persistence{where}: its lag-1 autocorrelation is "
        "{value}, against {expected} in ref. So its spells are not those of real weather."
    ),
    "wet days": (
        "The raw model rains too seldom{where}: on {value} % of the days, where ref has 1 mm on "
        "{expected} %. So most of the corrected rain is invented, and has no change of its own."
    ),
}


def unfit_model(case: Case) -> Iterator[Statement]:
    stats = case.stats
    if case.method != stats.methods[0]:
        return
    passed, is_fit = [], True
    for check, by_series in stats.exceedances.items():
        found, topic = by_series["raw"], check.removeprefix(MODEL)
        if topic == check or np.isnan(share := found.share_beyond()[0]):
            continue
        # Of the cells that were judged, which for the seasons are those that have any.
        share *= found.weights[0, 0] / stats.exceedances["mean"]["raw"].weights[0, 0]
        if share <= _UNFIT_SHARE:
            passed.append(topic)
            continue
        is_fit, where = False, ""
        if stats.cells > 1:
            where = f" {stats.extent(share)}, as at {stats.geography.name(found.worst_cell[0])}"
        text = f"{_figures(topic, found.at_worst, where)} Prefer another model for this variable."
        yield Statement("unfit", text, topic, share)
    if is_fit and passed:
        yield Statement(
            "model", f"Raw is near enough to ref to be corrected in: {in_words(passed)}."
        )


def _figures(topic: str, found: Departure, where: str) -> str:
    if topic in _FIGURES:
        value, expected = number(found.value[0]), number(found.expected[0])
        return _FIGURES[topic].format(where=where, value=value, expected=expected)
    correlation = samples.correlation(found.value[None], found.expected[None])[0]
    peaks = (MONTHS[each.argmax()] for each in (found.value, found.expected))
    return (
        f"The raw model's seasonal cycle is {'reversed' if correlation < -0.5 else 'misplaced'}"
        f"{where}: its monthly means correlate {number(correlation)} with ref's, and peak in "
        f"{' where ref peaks in '.join(peaks)}. A correction hides that, but the model's change "
        "then falls in the wrong season."
    )

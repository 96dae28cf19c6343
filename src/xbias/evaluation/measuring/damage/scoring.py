"""Running the checks of damage. For each, a cell keeps each year's score and its worst example."""

from typing import NamedTuple

import numpy as np

from xbias.climate_indices.catalogue import Subject
from xbias.evaluation.measuring.damage import days, levels, weather
from xbias.evaluation.measuring.damage.day_table import DayTable, by_year
from xbias.evaluation.measuring.damage.jumps import FEWEST_YEARS
from xbias.evaluation.measuring.damage.pairing import Pairing
from xbias.evaluation.measuring.damage.strays import CERTAIN, Scores, Strays, failing_years
from xbias.evaluation.measuring.damage.usual_correction import ExpectedDays


class Example(NamedTuple):
    """The worst day, month or year that a check found in a cell."""

    #: As ``DayTable.date_of`` gives it.
    date: float
    value: float
    expected: float
    #: How many are beyond their limit, and on how many different dates of the year.
    failures: float
    different_dates: float
    #: The calendar months that have one, as bits.
    months: float
    #: The days by which the result lags behind raw, if it is raw's weather of other dates.
    lag: float


def damage_in(
    subject: Subject,
    pairing: Pairing,
    ref: np.ndarray,
    raw: np.ndarray,
    result: np.ndarray,
    wrong_days: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Give each check as (cells, the score of each year and then an ``Example``).

    ``raw`` and ``result`` are tables, as are the ``wrong_days`` that other checks have found.
    """
    found = {
        name: Scores(each * np.float32(CERTAIN), result, raw) for name, each in wrong_days.items()
    }
    found["stuck"] = Scores(days.piles(subject, pairing, ref, raw, result), result, raw)
    usable = np.where(np.any([each.score > 1 for each in found.values()], axis=0), np.nan, result)

    def strays_by(trusted: np.ndarray) -> Strays:
        return Strays(pairing, ExpectedDays.of(subject, raw, usable, pairing.table.years, trusted))

    strays = strays_by(np.ones(raw.shape[:2], bool))
    scores = _scores(strays)
    of_years = (each for name, each in scores.items() if name not in ("days", "extremes"))
    if (spoiled := np.any([failing_years(each.yearly) for each in of_years], axis=0)).any():
        # They have blurred the usual correction, so it is read again without them.
        strays = strays_by(~spoiled | ((~spoiled).sum(axis=1, keepdims=True) < FEWEST_YEARS))
        scores = _scores(strays)
    packed = {name: _packed(each, pairing.table) for name, each in (found | scores).items()}
    if "weather" in scores:
        for cell, yearly in enumerate(np.nan_to_num(scores["weather"].yearly)):
            if yearly.max() > 1:
                packed["weather"][cell, -1] = weather.lag_of(strays, cell, int(yearly.argmax()))
    return packed


def scores_and_example(packed: np.ndarray) -> list[np.ndarray]:
    """Split what ``damage_in`` gives for a check."""
    return np.split(packed, [-len(Example._fields)], axis=-1)


def _packed(found: Scores, table: DayTable) -> np.ndarray:
    score, value, expected = map(by_year, found)
    yearly, cells, parts = found.yearly, np.arange(len(score)), score.shape[2]
    year = np.nan_to_num(yearly).argmax(axis=1)
    part = np.nan_to_num(score[cells, year]).argmax(axis=1)
    failures = (score > 1).sum(axis=1)
    months = failures.reshape(len(score), min(parts, 12), -1).any(axis=-1)
    example = (
        table.date_of(year, part, parts),
        value[cells, year, part],
        expected[cells, year, part],
        failures.sum(axis=1),
        (failures > 0).sum(axis=1),
        (months << np.arange(months.shape[1])).sum(axis=1) * (parts > 1),
        np.full(len(score), np.nan),
    )
    return np.column_stack([yearly, *example])


def _scores(strays: Strays) -> dict[str, Scores]:
    """By check. A year counts only under the first that it fails, which explains the others."""
    years, months = levels.means(strays)
    if not strays.pairing.table.daily:
        found = {"years": years, "months": days.single_steps(strays)}
    else:
        own = weather.weather_of_years(strays)
        found = {"weather": own, "years": years, "months": months}
        found["weather of months"] = weather.weather_of_months(strays, own.expected)
        if strays.pair.subject.family == "pr":
            found["wet"] = levels.wet_days(strays)
        else:
            found["spread"] = levels.spread(strays)
        found |= {"days": days.single_steps(strays), "extremes": levels.extremes(strays)}
    explained = np.zeros(strays.pair.trusted.shape, bool)
    for name, scores in found.items():
        found[name] = scores.without(explained)
        explained = explained | failing_years(scores.yearly)
    return found

"""How the dates of a result go with raw's."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from xbias.cf.calendars import Dates
from xbias.climate_indices.cellwise import SeriesReader
from xbias.climate_indices.timeline import Season, Timeline
from xbias.correction.plan.sources import Source
from xbias.evaluation.measuring.attributes import least_correlation
from xbias.evaluation.measuring.damage.day_table import DayTable

#: A result that lacks more than this share of its length in between is one of chosen periods.
_MOST_HOLES = 0.25


@dataclass(frozen=True, eq=False)
class Pairing:
    """What is known of how a result goes with raw, whatever the cell."""

    table: DayTable
    #: Which of the table's years are compared with ref. Their correction is the usual one.
    observed: np.ndarray
    #: The least correlation with raw's days that the method leaves, or 0 if it may leave none.
    least_correlation: float
    #: Cross-validation corrects the years by different fits, which may differ this many times more.
    tolerance: float


def pairing_of(table: DayTable, observed: np.ndarray, result: Source) -> Pairing:
    attrs = result.data.attrs
    # A conversion from or to 360 days moves the weather by up to five days.
    is_converted = (result.dates.calendar == "360_day") != (table.dates.calendar == "360_day")
    least = 0.0 if is_converted else least_correlation(attrs)
    return Pairing(table, np.isin(table.years, observed), least, 1 + ("bc_validation" in attrs))


def steps_due(raw: Dates, shared: np.ndarray | slice) -> np.ndarray:
    """Mark the steps of raw that a result should have: its own, and those in holes between them.

    A result may be of some periods or seasons only, or in another calendar. Those are no holes.
    """
    held = np.zeros(len(raw), bool)
    held[shared] = True
    inside = np.maximum.accumulate(held) & np.maximum.accumulate(held[::-1])[::-1]
    holes = inside & ~held & np.isin(raw.key % 10_000, raw.key[held] % 10_000)
    return held | (holes & (holes.sum() < _MOST_HOLES * held.sum()))


def on_common_dates(
    readers: list[SeriesReader], season: Season
) -> list[tuple[SeriesReader, Timeline]]:
    keys = reduce(np.intersect1d, (each.dates.key for each in readers))
    found = []
    for reader in readers:
        steps = np.flatnonzero(np.isin(reader.dates.key, keys))
        dates = reader.dates[steps]
        whole = Timeline(steps, dates, season, np.unique(dates.year), True, dates.calendar)
        found.append((reader, whole))
    return found

"""The steps of a series laid out in the order of time, with its gaps."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xbias.core.seasons import Steps
from xbias.kernels.persistence import list_by_block
from xbias.kernels.selecting import take_columns
from xbias.kernels.sorting import sort_rows
from xbias.stages.lines import Windows

#: Values are exchanged within the spans of this rolling window, so that each keeps its
#: climate. Anomalies are taken from the trend of the same windows.
CLIMATE = (30, 10)
SEASONS = 4
#: A block holds a third of a month, within which the yearly cycle, of sunshine say, moves little.
_PARTS = 3
#: No time scale reaches over so long a gap, so a longer one is cut to this many days.
_LONGEST_GAP = 600
_MIDDLE_OF_JANUARY = 15
#: The days on either side that give a day its mean, trend and standard deviation.
_HALF_WINDOW = 15


@dataclass(frozen=True, eq=False)
class DayAxis:
    """Consecutive days. Members follow each other, with a long gap between them."""

    #: Each day's step of the series. A day in a gap has the last step before it, and its labels.
    step: np.ndarray
    #: The days that are in a gap.
    gaps: np.ndarray
    #: The windows of each day of the year: in the spans of CLIMATE, and through all the years.
    climate: Windows
    all_years: Windows
    #: Rows of a first day, a stop, and their season times the number of ``years`` plus the index of
    #: their year.
    season_runs: np.ndarray
    years: np.ndarray
    #: Rows of a first day, a stop, and the season whose middle they follow. Each day has this share
    #: of the next season.
    quarter_runs: np.ndarray
    next_share: np.ndarray
    #: Each day's block. The last holds the gaps.
    block: np.ndarray

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Lay the series' (cells, steps) out by day, with NaN in the gaps."""
        out = take_columns(values, self.step)
        out[:, self.gaps] = np.nan
        return out

    def in_order(self, keys: np.ndarray, label: np.ndarray) -> np.ndarray:
        """List each day's uint32 ``label``, by block and then by ``keys`` (cells, days)."""
        slots, listed = np.tile(self._firsts, (len(keys), 1)), np.empty(keys.shape, np.uint32)
        list_by_block(sort_rows(keys).steps, self.block, slots, label, listed)
        return listed

    @cached_property
    def climate_days(self) -> np.ndarray:
        """The number of days, gaps aside, whose own window each of ``climate`` is."""
        windows = 365 * len(self.climate.steps.spans(CLIMATE))
        return np.bincount(np.delete(self.climate.own, self.gaps), minlength=windows)

    @cached_property
    def _firsts(self) -> np.ndarray:
        sizes = np.bincount(self.block)
        return (np.cumsum(sizes) - sizes).astype(np.uint32)


@lru_cache(maxsize=6)
def day_axis(own: Steps) -> DayAxis:
    assert own.member is not None
    member, ordinal = own.member.astype(np.int64), own.dated.ordinal
    moment = ordinal + member * (np.ptp(ordinal) + _LONGEST_GAP)
    order = np.argsort(moment, kind="stable")
    step = np.repeat(order, np.diff(moment[order], append=moment.max()).clip(1, _LONGEST_GAP))
    gaps = np.flatnonzero(step[1:] == step[:-1]) + 1
    dates = own.dated[step]
    # Windows, unlike a Series, needs no season order of its steps.
    days = Steps(dates.place, dates.year, 365, _HALF_WINDOW)

    quarter, passed = np.divmod((dates.place - _MIDDLE_OF_JANUARY) % 365 * SEASONS / 365, 1)
    # December counts to the next year's winter.
    years, year = np.unique(dates.year + (dates.month == 12), return_inverse=True)

    spans = days.spans(CLIMATE)
    part = (dates.month - 1) * _PARTS + np.minimum((dates.day - 1) * _PARTS // 30, _PARTS - 1)
    block = (member[step] * len(spans) + days.span_index(spans)) * 12 * _PARTS + part
    block[gaps] = block.max() + 1
    return DayAxis(
        step=step.astype(np.uint32),
        gaps=gaps,
        climate=Windows(days, CLIMATE),
        all_years=Windows(days, None),
        season_runs=_runs_of((dates.month % 12 // 3) * len(years) + year),
        years=years,
        quarter_runs=_runs_of(quarter.astype(np.int64)),
        next_share=np.sin(np.pi / 2 * passed) ** 2,
        block=block.astype(np.uint32),
    )


def _runs_of(case: np.ndarray) -> np.ndarray:
    edges = np.flatnonzero(np.diff(case, prepend=-1, append=-1))
    return np.column_stack([edges[:-1], edges[1:], case[edges[:-1]]])

"""Seasonal groups and rolling windows, as the integer arrays that kernels take."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from xbias.cf.calendars import Dates

GROUP_COUNTS = {"dayofyear": 365, "month": 12, "season": 4, None: 1}
Rolling = tuple[int, int] | None


def group_codes(dates: Dates, group: str | None) -> np.ndarray:
    """Number each step's group from 0. Seasons start with December to February."""
    if group == "dayofyear":
        return dates.place
    if group == "month":
        return dates.month - 1
    if group == "season":
        return dates.month % 12 // 3
    return np.zeros(len(dates), np.int64)


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of a series in season order: by group, then by date."""

    group: np.ndarray
    year: np.ndarray
    group_count: int
    #: The groups on either side of its own that a window holds.
    half: int
    #: Each step's index on the input's time axis and along the pooled members, and its date.
    #: A pool's merged sample has none of them.
    time_index: np.ndarray | None = None
    member: np.ndarray | None = None
    dates: Dates | None = None
    #: Whether the window is wider than the one asked for.
    widened: bool = False

    @classmethod
    def of(cls, dates: Dates, group: str | None, window: int, members: int = 1) -> "Steps":
        codes = group_codes(dates, group)
        order = np.repeat(np.argsort(codes * 10**10 + dates.key, kind="stable"), members)
        member = np.tile(np.arange(members, dtype=np.uint32), len(dates))
        count = GROUP_COUNTS[group]
        return cls(codes[order], dates.year[order], count, window // 2, order, member, dates[order])

    def __len__(self) -> int:
        return len(self.group)

    def select(self, keep: np.ndarray) -> "Steps":
        """Keep the steps where the boolean ``keep`` is true."""
        index, member = (None if x is None else x[keep] for x in (self.time_index, self.member))
        dates = None if self.dates is None else self.dates[keep]
        kept = {"group": self.group[keep], "year": self.year[keep]}
        return replace(self, **kept, time_index=index, member=member, dates=dates)

    def wider(self, half: int) -> "Steps":
        """Give the same steps in windows of ``half`` groups on either side."""
        if half not in self._regrouped:
            self._regrouped[half] = replace(self, half=half, widened=True)
        return self._regrouped[half]

    def coarser(self, most: int, half: int) -> "Steps":
        """Give the same steps in at most ``most`` groups, whose years are no longer told apart."""
        if (most, half) not in self._regrouped:
            count = min(most, self.group_count)
            group = (2 * self.group + 1) * count // (2 * self.group_count)
            self._regrouped[most, half] = Steps(group, np.zeros_like(group), count, half)
        return self._regrouped[most, half]

    @cached_property
    def _regrouped(self) -> dict[object, "Steps"]:
        return {}

    @property
    def dated(self) -> Dates:
        assert self.dates is not None, "a pool's sample has no dates"
        return self.dates

    @cached_property
    def years(self) -> np.ndarray:
        return np.unique(self.year)

    @cached_property
    def year_index(self) -> np.ndarray:
        return np.searchsorted(self.years, self.year)

    @cached_property
    def narrow(self) -> tuple[np.ndarray, np.ndarray]:
        """``group`` and ``year_index`` in the small types that hot loops read."""
        return self.group.astype(np.uint32), self.year_index.astype(np.uint32)

    @cached_property
    def year_and_group(self) -> np.ndarray:
        """Each step's index into a table of (years, groups)."""
        return (self.year_index * self.group_count + self.group).astype(np.uint32)

    @cached_property
    def elapsed(self) -> np.ndarray:
        """``years``, counted from the first."""
        return (self.years - self.years[0]).astype(float)

    @cached_property
    def cuts(self) -> np.ndarray:
        """``cuts[g, y]`` is the first step of group ``g`` in the ``y``-th year or later."""
        width = len(self.years) + 1
        wanted = np.arange(self.group_count * width).reshape(self.group_count, width)
        return np.searchsorted(self.group * width + self.year_index, wanted)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first step of each group, and the end of the last."""
        return np.append(self.cuts[:, 0], len(self))

    @cached_property
    def window_sizes(self) -> np.ndarray:
        """The number of steps in each group's window."""
        held = np.arange(self.group_count)[:, None] + np.arange(-self.half, self.half + 1)
        return np.diff(self.starts)[held % self.group_count].sum(axis=1)

    @cached_property
    def by_year(self) -> tuple[np.ndarray, np.ndarray]:
        """The order that brings each member's years together, and where each of those begins."""
        assert self.member is not None
        case = self.member.astype(np.int64) * len(self.years) + self.year_index
        order = np.argsort(case, kind="stable")
        return order, np.flatnonzero(np.diff(case[order], prepend=-1))

    def spans(self, rolling: Rolling) -> np.ndarray:
        if rolling not in self._spans:
            self._spans[rolling] = rolling_spans(self.years, rolling)
        return self._spans[rolling]

    @cached_property
    def _spans(self) -> dict[Rolling, np.ndarray]:
        return {}

    def span_index(self, spans: np.ndarray) -> np.ndarray:
        """Number the span that each step is corrected in."""
        return np.repeat(np.arange(len(spans)), spans[:, 3] - spans[:, 2])[self.year_index]


def rolling_spans(years: np.ndarray, rolling: Rolling) -> np.ndarray:
    """Cut ascending ``years`` into spans: runs of blocks that share one rolling window.

    A row holds indices into ``years``: the first and stop of the window, then of the span.
    """
    if rolling is None:
        return np.array([[0, len(years), 0, len(years)]])
    length, step = rolling
    edges = [0, *(np.flatnonzero(np.diff(years) > 1) + 1), len(years)]
    spans: list[list[int]] = []
    for first, stop in pairwise(edges):
        for block in range(first, stop, step):
            start = max(min(block - (length - step) // 2, stop - length), first)
            window = [start, min(start + length, stop)]
            if not spans or spans[-1][:2] != window:
                spans.append([*window, block, block])
            spans[-1][3] = min(block + step, stop)
    return np.array(spans, np.int64)

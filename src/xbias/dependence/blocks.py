"""The blocks of days among which the stage for dependence ranks and moves values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from xbias.core.seasons import Steps
from xbias.kernels.dependence.scores import normal_scores

#: The fewest days that train a window, or that are reordered among themselves.
FEWEST_DAYS = 10


@cache
def score_table() -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(np.linspace(0, 1, 4097).clip(1e-5, 1 - 1e-5))


@dataclass(frozen=True, eq=False)
class Blocks:
    """The steps of a series, in blocks of one part of the year and some ``years``."""

    steps: Steps
    #: None, for all years together.
    years: int | None

    @cached_property
    def period(self) -> np.ndarray:
        """Number each step's run of years. A short rest joins the run before it."""
        years = self.steps.years
        if self.years is None:
            return np.zeros(len(self.steps), np.int64)
        starts = []
        for run in np.split(years, np.flatnonzero(np.diff(years) > 1) + 1):
            starts += run[:: self.years][: max(round(len(run) / self.years + 0.01), 1)].tolist()
        return np.searchsorted(starts, self.steps.year, "right") - 1

    @cached_property
    def season(self) -> np.ndarray:
        steps = self.steps
        return steps.dated.month - 1 if steps.group_count > 12 else steps.group

    @cached_property
    def number(self) -> np.ndarray:
        return (self.period * 12 + self.season).astype(np.uint32)

    @cached_property
    def month_of_period(self) -> np.ndarray:
        """Number each calendar month of each run of years."""
        return self.period * 12 + self.steps.dated.month - 1

    @cached_property
    def windows(self) -> list[tuple[int, np.ndarray, int]]:
        """For each group and run of years: the window's steps, and how many, first, are its own."""
        steps, found = self.steps, []
        offsets = sorted(range(-steps.half, steps.half + 1), key=abs)
        for period in range(self.period.max() + 1):
            inside = np.flatnonzero(self.period == period)
            own = np.split(inside, np.searchsorted(inside, steps.starts[1:-1]))
            for group in range(steps.group_count):
                window = np.concatenate([own[(group + by) % steps.group_count] for by in offsets])
                found.append((group, window, len(own[group])))
        return found

    def scores(
        self, values: Sequence[np.ndarray], noise: Sequence[np.ndarray], share_ties: Sequence[bool]
    ) -> np.ndarray:
        """Give (variables, steps): normal scores within the blocks."""
        scores = np.empty((len(values), len(self.steps)))
        for row, draws, shares, out in zip(values, noise, share_ties, scores, strict=True):
            normal_scores(row, self.number, draws, shares, score_table(), out)
        return scores

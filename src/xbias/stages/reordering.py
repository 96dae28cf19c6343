"""Reordering one cell's corrected values, so that its variables go together as they do in ref."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from xbias.core.dependence import Dependence
from xbias.core.seasons import Steps
from xbias.kernels.dependence.scores import donors, normal_scores

#: The fewest days that train a window, or that are reordered among themselves.
FEWEST_DAYS = 10


@cache
def _score_table() -> np.ndarray:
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
            normal_scores(row, self.number, draws, shares, _score_table(), out)
        return scores


@dataclass(frozen=True, eq=False)
class Sample:
    """One cell of ref, hist or sim: a row of values for each variable, and a row of noise."""

    blocks: Blocks
    values: Sequence[np.ndarray]
    noise: Sequence[np.ndarray]


def learn_table(stage: Dependence, ref: Sample, hist: Sample, seed: int) -> np.ndarray:
    """Give (groups, variables, ...), with NaN in the groups that have too few complete days."""
    groups, *sizes = map(len, stage._coordinates().values())
    table = np.full((groups, len(stage.variables), *sizes), np.nan, np.float32)
    observed, modelled = (_training_scores(stage, each) for each in (ref, hist))
    for (group, in_ref, _), (_, in_hist, _) in zip(
        ref.blocks.windows, hist.blocks.windows, strict=True
    ):
        pair = [_complete(*each) for each in ((*observed, in_ref), (*modelled, in_hist))]
        if min(each.shape[1] for each in pair) >= FEWEST_DAYS:
            stage._learn(pair[0], pair[1], seed, table[group])
    return table


def _complete(scores: np.ndarray, usable: np.ndarray | None, steps: np.ndarray) -> np.ndarray:
    return scores.take(steps if usable is None else steps[usable[steps]], axis=1)


def _training_scores(stage: Dependence, sample: Sample) -> tuple[np.ndarray, np.ndarray | None]:
    """Give the scores of the days that have every variable, and which those are if not all."""
    values, season, usable = np.array(sample.values), sample.blocks.season, None
    if (missing := np.isnan(values)).any():
        for row, gaps in zip(values, missing, strict=True):
            # A variable that a station lacks must not cost the others their days.
            row[(np.bincount(season, ~gaps) < FEWEST_DAYS)[season]] = 0
        usable = ~np.isnan(values).any(axis=0)
        values[:, ~usable] = np.nan
    shares = [stage._shares_ties] * len(values)
    return sample.blocks.scores(list(values), sample.noise, shares), usable


def reordered(
    stage: Dependence, sim: Sample, corrected: Sequence[np.ndarray], table: np.ndarray, seed: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Give, for each variable, the step whose value each step takes; and the steps left alone."""
    blocks = sim.blocks
    # Equal raw values may have been corrected to unequal ones, which only noise can put in order.
    pairs = zip(sim.values, corrected, strict=True)
    shares = [stage._shares_ties and ranked is own for ranked, own in pairs]
    scores = blocks.scores(sim.values, sim.noise, shares)
    if (missing := np.isnan(scores)).any():
        drawn = _score_table()[
            (np.array(sim.noise)[missing] * (_score_table().size - 1)).astype(int)
        ]
        scores[missing] = 0 if stage._shares_ties else drawn
    keys = np.full(scores.shape, np.nan)
    trained = ~np.isnan(table.reshape(len(table), -1)[:, 0])
    for group, window, own in blocks.windows:
        if own and trained[group] and len(window) >= FEWEST_DAYS:
            days = scores.take(window if stage._ranks_window else window[:own], axis=1)
            keys[:, window[:own]] = stage._move(days, seed, table[group])[:, :own]
    found = [donors(*pair, blocks.number) for pair in zip(corrected, keys, strict=True)]
    return found, np.isnan(keys[0])

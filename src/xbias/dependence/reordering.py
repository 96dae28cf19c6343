"""Reordering one cell's corrected values, so that its variables go together as they do in ref."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xbias.core.dependence import Dependence
from xbias.dependence import borrowing
from xbias.dependence.blocks import FEWEST_DAYS, Blocks, score_table
from xbias.dependence.seasonal_cycle import donors_within_cycle
from xbias.dependence.ways import Shuffle
from xbias.kernels.dependence.scores import donors
from xbias.stages.pipeline import YEARS_OF_A_CLIMATE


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
    observed = _training_scores(stage, ref)
    if isinstance(stage, Shuffle) and stage._by_date:
        borrowing.lay_out_years(observed[0], ref.blocks, table)
        return table
    modelled = _training_scores(stage, hist)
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
    stage: Dependence,
    sim: Sample,
    corrected: Sequence[np.ndarray],
    is_sunlight: Sequence[bool],
    table: np.ndarray,
    seed: int,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Give, for each variable, the step whose value each step takes; and the steps left alone."""
    blocks = sim.blocks
    # Equal raw values may have been corrected to unequal ones, which only noise can put in order.
    pairs = zip(sim.values, corrected, strict=True)
    shares = [stage._shares_ties and ranked is own for ranked, own in pairs]
    scores = blocks.scores(sim.values, sim.noise, shares)
    if (missing := np.isnan(scores)).any():
        drawn = score_table()[(np.array(sim.noise)[missing] * (score_table().size - 1)).astype(int)]
        scores[missing] = 0 if stage._shares_ties else drawn
    if isinstance(stage, Shuffle) and stage._by_date:
        keys = borrowing.borrowed_scores(scores, sim.noise, blocks, stage._leading, table, seed)
    else:
        keys = _moved_scores(stage, scores, blocks, table, seed)
    if stage._scrambles:
        found = [donors(*pair, blocks.number) for pair in zip(corrected, keys, strict=True)]
    else:
        margin = _sunlight_margin(stage, blocks)
        found = [
            donors_within_cycle(values, own, blocks, margin if sunlight else None)
            for values, own, sunlight in zip(corrected, keys, is_sunlight, strict=True)
        ]
    return found, np.isnan(keys[0])


def _sunlight_margin(stage: Dependence, blocks: Blocks) -> float:
    """Say how many times brighter than the brightest day near its date a day may become."""
    if isinstance(stage, Shuffle):
        # A clear day has about 0.8 of the sunlight at the top of the atmosphere.
        return 1.2
    # The other stages move values little, and are overruled only where they are surely wrong. A
    # few years may have no clear day near a date.
    return 1.4 if len(blocks.steps.years) >= YEARS_OF_A_CLIMATE else np.inf


def _moved_scores(
    stage: Dependence, scores: np.ndarray, blocks: Blocks, table: np.ndarray, seed: int
) -> np.ndarray:
    moved = np.full(scores.shape, np.nan)
    trained = ~np.isnan(table.reshape(len(table), -1)[:, 0])
    for group, window, own in blocks.windows:
        if own and trained[group] and len(window) >= FEWEST_DAYS:
            days = scores.take(window if stage._ranks_window else window[:own], axis=1)
            moved[:, window[:own]] = stage._move(days, seed, table[group])[:, :own]
    return moved

"""Keeping reordered values near their own dates, where the seasonal cycle demands it."""

import numpy as np

from xbias.dependence.blocks import Blocks
from xbias.kernels.dependence.scores import donors

#: A block is cut into ever shorter runs of days of the month. In the last, no value changes date.
_RUNS = (8, 4, 2, 1)
_DAYS_OF_BRIGHTEST = 4
#: How far reordering may move the mean of a calendar month, in that month's standard deviations.
_LARGEST_SHIFT = 0.3


def donors_within_cycle(
    values: np.ndarray, keys: np.ndarray, blocks: Blocks, sunlight_margin: float | None
) -> np.ndarray:
    """Give the step whose value each step takes, so that a block's values rank as its keys do.

    A block in which that puts values out of season is cut into shorter ones, until none is.
    Sunlight is out of season above ``sunlight_margin`` times the brightest day near the date.
    """
    dates, block = blocks.steps.dated, blocks.number
    if sunlight_margin:
        # The polar night stays dark.
        keys = np.where(values > 0, keys, np.nan)
    found = donors(values, keys, block)
    spans_months = blocks.steps.group_count < 12
    if not (sunlight_margin or spans_months):
        return found
    ceiling: np.ndarray | float = np.inf
    if sunlight_margin and np.isfinite(sunlight_margin):
        ceiling = sunlight_margin * _brightest(values, blocks)
    for days in _RUNS:
        astray = values[found] > ceiling
        if spans_months:
            astray |= _in_shifted_month(values, values[found], blocks)
        if not astray.any():
            break
        run = 31 * blocks.month_of_period + (dates.day - 1) // days * days
        cut = np.isin(block, block[astray])
        block = np.where(cut, blocks.number.max() + 1 + run, block).astype(np.uint32)
        found = donors(values, keys, block)
    return found


def _brightest(values: np.ndarray, blocks: Blocks) -> np.ndarray:
    """Give each step the largest value that any year has near its date."""
    date, brightest = blocks.steps.dated.place, np.zeros(365)
    np.fmax.at(brightest, date, values)
    # The darker side counts, so that it follows a steep cycle.
    before, after = (
        np.max([np.roll(brightest, way * by) for by in range(_DAYS_OF_BRIGHTEST)], axis=0)
        for way in (1, -1)
    )
    return np.minimum(before, after)[date]


def _in_shifted_month(values: np.ndarray, moved: np.ndarray, blocks: Blocks) -> np.ndarray:
    month, present = blocks.month_of_period, ~np.isnan(values)

    def mean(each: np.ndarray) -> np.ndarray:
        total = np.bincount(month, np.where(present, each, 0))
        return (total / np.bincount(month, present).clip(1))[month]

    spread = np.sqrt(mean((values - mean(values)) ** 2))
    return np.abs(mean(moved - values)) > _LARGEST_SHIFT * spread

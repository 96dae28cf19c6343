"""Judging whether the fits of a site, and their projection, can be believed."""

import numpy as np

from xbias.extremes import flags
from xbias.kernels import mixture

#: The return periods, in years, at which the projected change is held against the model's.
_CHECKED_PERIODS = np.array([10, 100])
#: What each change is, as (after, before) among the series.
CHANGES = {"projected_change": (3, 0), "model_change": (2, 1)}


def changes(levels: np.ndarray) -> np.ndarray:
    """Turn levels of the four series, along the first axis, into the ratios of ``CHANGES``."""
    after, before = (levels[list(each)] for each in zip(*CHANGES.values(), strict=True))
    return after / np.where(before > 0, before, np.nan)


def suspect_flags(rows: np.ndarray, days: np.ndarray, days_per_year: float) -> np.ndarray:
    """Flag each series from its parameters and its days with data. NaN sets no flag."""
    in_tail = np.rint(days * rows[:, mixture.WET] * rows[:, mixture.KAPPA])
    # The margin lets five years of 360 days count as five.
    short = days < 0.95 * flags.FEWEST_YEARS * days_per_year
    small = np.isfinite(in_tail) & (days > 0) & (short | (in_tail < flags.FEWEST_IN_TAIL))
    implausible = abs(rows[:, mixture.XI]) > flags.LARGEST_TAIL_SHAPE
    found = flags.SMALL_SAMPLE * small | flags.IMPLAUSIBLE_TAIL_SHAPE * implausible
    if len(rows) > 1:
        projected, model = changes(mixture.level(rows, 1 / (_CHECKED_PERIODS * days_per_year)))
        limit = flags.LARGEST_DEPARTURE
        unlike = ((projected > limit * model) | (model > limit * projected)).any()
        found[-1] = np.bitwise_or.reduce(found) | flags.CHANGE_UNLIKE_MODEL * unlike
    return found.astype(flags.DTYPE)

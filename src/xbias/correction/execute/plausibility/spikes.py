"""Finding single values that stand far apart from all the others of their series.

A spike lies beyond a gap in the sorted values. With ``x`` the last value before the gap, and
``q90`` the 90th percentile, the gap is several times ``x - q90``. So a long tail needs a wide gap.
A value is compared with those of its own month and the two beside it.
"""

from typing import NamedTuple

import numpy as np

from xbias.correction.execute.plausibility.summary import Months

#: A gap is also at least this share of the year's common range, since a tail may be cut short.
_LEAST_GAP = 0.5
#: Few values, or few wet days, hardly show how long a tail is. With so many, the gap is doubled.
_FEWEST_VALUES, _FEW_VALUES = 80, 200
#: Values beyond a gap that are commoner than this are another kind of weather.
_MOST_SPIKES = 0.01
#: Sorting is dear, so a spike must also lie this many of its month's common ranges beyond the
#: common extremes. An amount must be this many times the common high of the wettest month.
_COMMON_RANGES, _TIMES_THE_COMMON = 1.4, 8


class SpikeRule(NamedTuple):
    #: The gap, in units of ``x - q90``; and its least width, in the variable's units.
    gap: float
    least_gap: float = 0.0
    #: If it is an amount, such as rain: the least that counts as wet. Only its upper end has
    #: spikes, and in the whole year, so that a storm in the dry season is none.
    wet: float | None = None


def spikes_in(
    values: np.ndarray, months: Months, summary: np.ndarray, rule: SpikeRule
) -> dict[int, np.ndarray]:
    """Give the steps of the spikes of each cell that has any. ``summary`` is from ``months``."""
    lowest, highest, _, _, common_low, common_high = summary.swapaxes(0, 1)
    found: dict[int, np.ndarray] = {}
    if rule.wet is not None:
        record, top = (np.fmax.reduce(each, axis=1) for each in (highest, common_high))
        for cell in np.flatnonzero(record > _TIMES_THE_COMMON * top).tolist():
            wet = values[cell][values[cell] >= rule.wet]
            found[cell] = values[cell] > _last_before_gap(wet, rule.gap, rule.least_gap)
    else:
        reach = np.maximum(_COMMON_RANGES * (common_high - common_low), rule.least_gap)
        for sign, excess in ((1, highest - common_high), (-1, common_low - lowest)):
            for cell, month in zip(*(excess > reach).nonzero(), strict=True):
                year = np.nanmax(common_high[cell]) - np.nanmin(common_low[cell])
                least_gap = max(_LEAST_GAP * year, rule.least_gap)
                if excess[cell, month] > least_gap:
                    signed, apart = sign * values[cell], (months.of_step - month + 1) % 12
                    last = _last_before_gap(signed[apart <= 2], rule.gap, least_gap)
                    found[cell] = found.get(cell, False) | ((apart == 1) & (signed > last))
    return {cell: np.flatnonzero(steps) for cell, steps in found.items() if steps.any()}


def _last_before_gap(sample: np.ndarray, gap: float, least_gap: float) -> float:
    ordered = np.sort(sample[~np.isnan(sample)])
    if len(ordered) < _FEWEST_VALUES:
        return np.inf
    q90, tail = ordered[len(ordered) * 9 // 10], ordered[-2 - int(_MOST_SPIKES * len(ordered)) :]
    gap *= 1 + _FEW_VALUES / len(ordered)
    is_gap = np.diff(tail) > np.maximum(gap * (tail[:-1] - q90), least_gap)
    return tail[is_gap.argmax()] if is_gap.any() else np.inf

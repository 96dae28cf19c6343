"""What a result should be on each day, to judge by raw's value and the cell's usual correction.

A correction is a nearly monotonic function of raw, which varies with the season and changes slowly
with the years. That function is read off the result itself, by medians, so that damage to some of
the days hardly moves it. Nothing is assumed about the method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbias.climate_indices.catalogue import Subject
from xbias.evaluation.measuring.damage.day_table import by_half_month, mean, quantile
from xbias.evaluation.measuring.departures import LEAST_KELVIN

#: The function is known at these probabilities of raw, each from so many values round it.
_NODES = np.array([0, 0.03, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.96, 0.98, 1])
_VALUES_IN_NODE = 31
_STEEPEST = 3
#: Raw's slow change is its mean over this many years before and after.
_SLOW_YEARS = 15


@dataclass(frozen=True, eq=False)
class ExpectedDays:
    """A result beside what is expected of it, as tables of a ``DayTable`` with the same gaps.

    Amounts are held as their square roots, so that a few storms do not decide every figure.
    """

    subject: Subject
    raw: np.ndarray
    result: np.ndarray
    expected: np.ndarray
    #: The range of each half month's corrections. QDM corrects a value by its rank, so in another
    #: climate it may give it any of them.
    leeway: np.ndarray
    #: The standard deviation of the weather in each cell.
    deviation: np.ndarray
    #: The years that the function was read from: (cells, years).
    trusted: np.ndarray

    @classmethod
    def of(
        cls,
        subject: Subject,
        raw: np.ndarray,
        result: np.ndarray,
        years: np.ndarray,
        trusted: np.ndarray,
    ) -> "ExpectedDays":
        slow: np.ndarray | float = 0.0
        least = LEAST_KELVIN if subject.error_units("mean") == "K" else subject.negligible
        if subject.by_ratio:
            raw, result, least = np.sqrt(raw.clip(0)), np.sqrt(result.clip(0)), least**0.5
        else:
            slow = _slow_change(raw, years)
        known = np.where(trusted[..., None, None], result - slow, np.nan)
        x, y = _nodes(raw - slow, known)
        expected = _mapped(raw - slow, result - slow, x, y)
        leeway = np.ptp(y - x, axis=-1)[:, None, :, None]
        pooled = by_half_month(expected)
        deviation = np.sqrt(mean(mean((pooled - mean(pooled)[..., None]) ** 2)))
        result, expected = np.where(np.isnan(expected), np.nan, result), expected + slow
        return cls(
            subject, raw, result, expected, leeway, deviation.clip(max(least, 1e-30)), trusted
        )

    @cached_property
    def in_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The result and what is expected, in the variable's own units."""
        if self.subject.by_ratio:
            return self.result**2, self.expected.clip(0) ** 2
        return self.result, self.expected


def _slow_change(raw: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Give raw's running mean over the years, in each half month."""
    means = mean(raw).astype(float)
    first = np.searchsorted(years, years - _SLOW_YEARS)
    last = np.searchsorted(years, years + _SLOW_YEARS, "right")
    total, count = (
        np.pad(each.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        for each in (np.nan_to_num(means), ~np.isnan(means))
    )
    running = (total[:, last] - total[:, first]) / (count[:, last] - count[:, first])
    return running[..., None].astype(raw.dtype)


def _nodes(raw: np.ndarray, result: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give raw's and the result's value at each node: (cells, half months, nodes)."""
    # Paired by rank within each half month, in case the method moves values to nearby days.
    x, y = (by_half_month(np.sort(each)) for each in (raw + 0 * result, result + 0 * raw))
    count = (~np.isnan(x)).sum(axis=-1)[..., None, None]
    width, offsets = np.clip(count // 8, 1, _VALUES_IN_NODE), np.arange(_VALUES_IN_NODE)
    ranks = (_NODES[:, None] * count - width / 2).astype(int).clip(0, count - width) + offsets
    # numpy sorts much more slowly where it meets NaN.
    order = np.where(np.isnan(x), np.inf, x).argsort()
    chosen = np.take_along_axis(order, ranks.clip(0, x.shape[-1] - 1).reshape(*x.shape[:2], -1), -1)
    near = (np.take_along_axis(each, chosen, -1).reshape(ranks.shape) for each in (x, y))
    of_raw, of_result = (quantile(np.where(offsets < width, each, np.nan)) for each in near)
    return of_raw[..., 0], of_result[..., 0]


def _mapped(raw: np.ndarray, result: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Map raw through the nodes."""
    expected = np.empty_like(raw)
    for cell, half in np.ndindex(x.shape[:2]):
        expected[cell, :, half] = np.interp(raw[cell, :, half], x[cell, half], y[cell, half])
    beyond = raw - raw.clip(x[:, None, :, :1], x[:, None, :, -1:])
    # Beyond the outer nodes the slope is that of the whole function, or 1 if raw does not vary.
    rise, run = (np.ptp(each, axis=-1)[:, None, :, None] for each in (y, x))
    slope = np.where(run > 0, rise / run, 1).clip(max=_STEEPEST)
    # That is a guess, so the result is taken as right at up to twice that slope, or a slope of 2.
    guess, uncertainty = expected + slope * beyond, np.maximum(slope, 2 - slope) * np.abs(beyond)
    return np.clip(result, guess - uncertainty, guess + uncertainty)

"""Fitting the course of a smooth variable to each day's mean, minimum and maximum.

A course is an array of (steps, days, cells), so that a day's statistics reduce over the first axis.
"""

from typing import NamedTuple

import numpy as np

from xbias.errors import warn
from xbias.kernels.hours import stretch

#: A day's fluctuations grow with its mean, as those of wind do, by at most this factor.
_MOST_GROWTH = 2
#: Fitting extremes opens the joins at midnight a little, so they are closed this many times.
JOININGS = 2
_MOST_BENDS = 30

Limit = np.ndarray | float


class Daily(NamedTuple):
    """What is known of each day, as (days, cells)."""

    mean: np.ndarray | None = None
    minimum: np.ndarray | None = None
    maximum: np.ndarray | None = None

    @property
    def given(self) -> list[np.ndarray]:
        return [each for each in self if each is not None]

    @property
    def level(self) -> np.ndarray:
        """The mean of what is given, which is missing if any of it is."""
        first, *others = self.given
        return sum(others, first) / (1 + len(others)) if others else first


def fitted(
    course: np.ndarray,
    midnight_steps: np.ndarray,
    daily: Daily,
    bounds: tuple[Limit, Limit],
    *,
    by_ratio: bool,
) -> np.ndarray:
    """Give ``course`` the ``daily`` values, and steps at midnight like ``midnight_steps``.

    Where such a step is NaN, the two days are not joined.
    """
    level = course.mean(axis=0)
    anomaly = course - level
    if daily.minimum is None and daily.maximum is None:
        mean = daily.level
        if by_ratio:
            anomaly = anomaly * np.minimum(ratio(mean, level), _MOST_GROWTH)
        values = anomaly + mean
        join(values, midnight_steps)
        return within(values, mean, *bounds)
    daily = _with_both_extremes(daily, anomaly, bounds)
    # A slight tilt parts equal values, of which only one must stay at the extreme.
    tilt = np.linspace(0, 1e-3, len(course), dtype=course.dtype)[:, None, None]
    values = anomaly + tilt * np.where(anomaly.any(axis=0), np.ptp(anomaly, axis=0), 1)
    values = np.repeat(values, daily.level.shape[1], axis=2)
    for _ in range(JOININGS):
        _stretch(values, daily, bends=1)
        join(values, midnight_steps)
    _stretch(values, daily, bends=_MOST_BENDS)
    _warn_if_mean_is_missed(values, daily)
    return values


def _warn_if_mean_is_missed(values: np.ndarray, daily: Daily) -> None:
    mean, low, high = daily
    assert low is not None and high is not None
    if mean is not None and (abs(values.mean(axis=0) - mean) > 1e-3 * (high - low + 1)).any():
        warn(
            "On some days no course can have the mean as well as the minimum and maximum. Those "
            "two are kept, and the mean as nearly as they allow. Correct the three together."
        )


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0) -> np.ndarray:
    """Divide where ``bottom`` is positive."""
    found = np.full(np.broadcast(top, bottom).shape, otherwise, np.result_type(top, bottom))
    return np.divide(top, bottom, out=found, where=bottom > 0)


def join(values: np.ndarray, midnight_steps: np.ndarray) -> None:
    """Close the jumps at midnight in place, half from each side, and keep each day's mean.

    With ``t`` the time of day from 0 to 1, ``1 - 4 t + 3 t^2`` is 1 at the start, 0 at the end,
    and has no mean.
    """
    time = (np.arange(len(values)) + 0.5) / len(values)
    fading = 1 - 4 * time + 3 * time**2
    half_jump = (values[0, 1:] - values[-1, :-1] - midnight_steps) / 2
    half_jump[np.isnan(half_jump)] = 0
    shift = (fading - fading.mean()).astype(values.dtype)[:, None, None] * half_jump
    values[:, 1:] -= shift
    values[::-1, :-1] += shift


def within(values: np.ndarray, mean: np.ndarray, low: Limit, high: Limit) -> np.ndarray:
    """Clip ``values`` in place, and restore their ``mean`` in the steps that have room for it."""
    for limit, clip, is_beyond in ((low, np.maximum, np.less), (high, np.minimum, np.greater)):
        if np.ndim(limit) == 0 and np.isinf(limit):
            continue
        if not (beyond := is_beyond(values, limit).any(axis=0)).any():
            continue
        clip(values, limit, out=values)
        room = values - limit
        wanted = clip(mean - _daily_mean(limit), 0)
        room *= np.where(beyond, ratio(abs(wanted), abs(room.mean(axis=0))) - 1, 0)
        values += room
        clip(values, limit, out=values)
    return values


def _daily_mean(limit: Limit) -> Limit:
    return np.mean(limit, axis=0) if np.ndim(limit) == 3 else limit


def _with_both_extremes(daily: Daily, anomaly: np.ndarray, bounds: tuple[Limit, Limit]) -> Daily:
    """Take an extreme that is not given from the course, and put those that cross in order."""
    mean, low, high = daily
    below, above = -anomaly.min(axis=0), anomaly.max(axis=0)
    if low is None:
        assert high is not None
        low = (
            high - below - above if mean is None else mean - (high - mean) * ratio(below, above, 1)
        )
    elif high is None:
        high = low + below + above if mean is None else mean + (mean - low) * ratio(above, below, 1)
    if (low > high).any():
        warn("On some days the minimum is above the maximum. The two were swapped.")
    low, high = np.minimum(low, high), np.maximum(low, high)
    return Daily(mean, np.clip(low, *bounds), np.clip(high, *bounds))


def _stretch(values: np.ndarray, daily: Daily, bends: int) -> None:
    """Map each day onto its range in place, and bend it towards its mean."""
    mean, low, high = daily
    assert low is not None and high is not None
    share = low if mean is None else ratio(mean - low, high - low, 0.5)
    low, high, share = (each.astype(values.dtype).ravel() for each in (low, high, share))
    stretch(values.reshape(len(values), -1), low, high, share, 0 if mean is None else bends)

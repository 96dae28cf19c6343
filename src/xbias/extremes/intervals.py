"""Summaries of draws along the last axis, where draw 0 is the estimate and NaN is left out."""

import numpy as np

#: An interval needs this many resamples, and at least half of those drawn.
FEWEST_RESAMPLES = 20


def interval(draws: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the estimate and the ends of its percentile interval."""
    # np.nanquantile loops over rows in Python. Here the estimate stays as a NaN, which sorts last.
    ordered = draws.copy()
    ordered[..., 0] = np.nan
    ordered.sort(-1)
    count, enough = _count(draws)
    ends = []
    for probability in ((1 - confidence) / 2, (1 + confidence) / 2):
        # Rank p (B + 1): the usual p (B - 1) + 1 is too narrow when resamples are few.
        position = np.clip(probability * (count + 1) - 1, 0, np.maximum(count - 1, 0))
        low, high = (
            np.take_along_axis(ordered, rank.astype(np.intp)[..., None], -1)[..., 0]
            for rank in (np.floor(position), np.ceil(position))
        )
        ends.append(np.where(enough, low + position % 1 * (high - low), np.nan))
    return draws[..., 0].copy(), ends[0], ends[1]


def standard_error(draws: np.ndarray) -> np.ndarray:
    """Return the standard deviation of the resamples."""
    count, enough = _count(draws)
    count = np.where(enough, count, np.nan)
    mean = np.nansum(draws[..., 1:], -1) / count
    return np.sqrt(np.nansum((draws[..., 1:] - mean[..., None]) ** 2, -1) / (count - 1))


def _count(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count = np.asarray(np.count_nonzero(~np.isnan(draws[..., 1:]), axis=-1))
    return count, count >= max(FEWEST_RESAMPLES, (draws.shape[-1] - 1) / 2)

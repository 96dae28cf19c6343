"""The block bootstrap of the mixture's fit.

A resample is a count for each block. The sample is therefore sorted once, and each resample is
a set of weights on it, fitted from the estimate of the whole sample.
"""

import numpy as np

from xbias.kernels.compile import kernel
from xbias.kernels.mixture import WET
from xbias.kernels.mixture_fit import CONVERGED, fit_mixture
from xbias.kernels.noise import uniform

#: A step of more days than this skips a month, and so leaves a season.
_SEASON_GAP = 28
#: The fewest values over the threshold with which a resample's tail is fitted.
_FEWEST_IN_RESAMPLE = 3


@kernel
def cut_blocks(days: np.ndarray, length: int) -> np.ndarray:
    """Number the blocks of rising ``days``: at most ``length`` days, within one season."""
    blocks = np.empty(len(days), np.int64)
    block, first = -1, 0
    for i in range(len(days)):
        if i == 0 or days[i] - first >= length or days[i] - days[i - 1] > _SEASON_GAP:
            block, first = block + 1, days[i]
        blocks[i] = block
    return blocks


@kernel
def draw_blocks(stream: np.uint64, resample: int, repeats: np.ndarray) -> None:
    """Count how often each block is drawn, with replacement. Resample 0 is the sample itself."""
    count = len(repeats)
    for i in range(count):
        repeats[i] = resample == 0
    for i in range(count if resample else 0):
        repeats[int(count * uniform(stream, np.uint64((resample << 32) + i)))] += 1


@kernel
def fit_resamples(
    wet: np.ndarray,
    wet_logs: np.ndarray,
    wet_blocks: np.ndarray,
    block_sizes: np.ndarray,
    stream: np.uint64,
    threshold: float,
    transition: float,
    min_samples: int,
    rows: np.ndarray,
    covariances: np.ndarray,
) -> int:
    """Fit the sample and then its resamples, each with its own threshold; return the first status.

    ``wet`` holds the positive values in rising order, and ``block_sizes`` counts dry days too.
    ``rows`` and ``covariances`` come filled with NaN, and stay so for a fit that fails.
    """
    values, logs, counts = np.empty(len(wet)), np.empty(len(wet)), np.empty(len(wet))
    repeats = np.empty(len(block_sizes))
    for resample in range(len(rows)):
        draw_blocks(stream, resample, repeats)
        days = wet_days = count = 0.0
        for block in range(len(repeats)):
            days += repeats[block] * block_sizes[block]
        # Ties are merged and values not drawn are dropped, without a branch to mispredict.
        n = 0
        for i in range(len(wet)):
            count += repeats[wet_blocks[i]]
            if i + 1 == len(wet) or wet[i + 1] != wet[i]:
                values[n], logs[n], counts[n] = wet[i], wet_logs[i], count
                n, wet_days, count = n + (count > 0), wet_days + count, 0.0
        fewest = _FEWEST_IN_RESAMPLE if resample else min_samples
        row, covariance = rows[resample], covariances[resample]
        status = fit_mixture(
            values[:n],
            logs[:n],
            counts[:n],
            threshold,
            transition,
            fewest,
            rows[0],
            row,
            covariance,
        )
        if status == CONVERGED:
            row[WET] = wet_days / days
            # Of one wet value, so that records of any length can be compared.
            for j in range(4):
                for k in range(4):
                    covariance[j, k] *= wet_days
        elif resample == 0:
            return status
    return CONVERGED

"""Applying regridding weights to (cells, steps) arrays."""

import numpy as np

from xbias.kernels.compile import inlined, kernel


@kernel
def fill_from_donors(
    values: np.ndarray, gaps: np.ndarray, donors: np.ndarray, out: np.ndarray
) -> None:
    """Write to ``out[n]``, step by step, the first value that is not NaN among ``donors[n]``.

    ``donors`` holds rows of ``values``, the cell's own first; ``gaps`` counts each row's NaN.
    """
    steps = values.shape[1]
    for n in range(donors.shape[0]):
        own = donors[n, 0]
        for t in range(steps):
            out[n, t] = values[own, t]
        left = gaps[own]
        for k in range(1, donors.shape[1]):
            if left == 0:
                break
            donor = donors[n, k]
            if gaps[donor] < steps:
                left = 0
                for t in range(steps):
                    value = values[donor, t] if np.isnan(out[n, t]) else out[n, t]
                    out[n, t] = value
                    left += np.isnan(value)


@kernel
def weighted_means(
    values: np.ndarray,
    skip: np.ndarray,
    starts: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write to ``out[n]`` the mean of rows of ``values`` under row n of a CSR matrix.

    NaN in a row marked by ``skip`` is left out of the mean; any other NaN spreads. A value is
    the same to the last bit whichever steps and cells are passed with it.
    """
    steps = values.shape[1]
    # A stretch of sums this long stays in the first-level cache.
    stretch = 1024
    total, weight_of = np.empty(stretch), np.empty(stretch)
    for n in range(out.shape[0]):
        skipping, whole = False, 0.0
        for entry in range(starts[n], starts[n + 1]):
            skipping |= skip[cells[entry]]
            whole += weights[entry]
        if starts[n + 1] - starts[n] == 4 and not skipping:
            _mean_of_four(values, cells[starts[n] :], weights[starts[n] :], 1.0 / whole, out[n])
            continue
        for first in range(0, steps, stretch):
            count = min(stretch, steps - first)
            result = out[n, first : first + count]
            for t in range(count):
                total[t] = 0.0
            if skipping:
                for t in range(count):
                    weight_of[t] = 0.0
            for entry in range(starts[n], starts[n + 1]):
                row, weight = values[cells[entry], first : first + count], weights[entry]
                if skipping:
                    for t in range(count):
                        missing = np.isnan(row[t])
                        total[t] += 0.0 if missing else weight * row[t]
                        weight_of[t] += 0.0 if missing else weight
                else:
                    for t in range(count):
                        total[t] += weight * row[t]
            if skipping:
                for t in range(count):
                    result[t] = total[t] * (1.0 / weight_of[t])
            else:
                scale = 1.0 / whole
                for t in range(count):
                    result[t] = total[t] * scale


@inlined
def _mean_of_four(
    values: np.ndarray, cells: np.ndarray, weights: np.ndarray, scale: float, out: np.ndarray
) -> None:
    """Do the usual bilinear case in one pass, with the terms in the same order."""
    a, b, c, d = values[cells[0]], values[cells[1]], values[cells[2]], values[cells[3]]
    p, q, r, s = weights[0], weights[1], weights[2], weights[3]
    for t in range(np.uint64(out.size)):
        out[t] = (0.0 + p * a[t] + q * b[t] + r * c[t] + s * d[t]) * scale

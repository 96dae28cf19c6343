"""Smoothing a noisy yearly cycle by Gaussian processes, which are averaged by their evidence."""

import numpy as np

from xbias.kernels.compile import inlined, kernel


def smooth_cycles(
    values: np.ndarray,
    variances: np.ndarray,
    prior: np.ndarray,
    amplitudes: np.ndarray,
    beliefs: np.ndarray,
    out: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill ``out`` with the posterior mean of each row of ``values`` (rows, bins).

    The cycle is an unknown constant plus a process with the covariance ``prior`` by lag, times the
    row's typical variance, times the square of one of ``amplitudes``. ``beliefs`` (rows,
    amplitudes) are the logarithms of their prior probabilities, and ``weights`` receives the
    posterior ones. Bins without a finite value and variance are left out.
    """
    bins = values.shape[1]
    room = np.empty(bins, np.int64), np.empty((bins, bins)), np.empty((2, bins))
    means = np.empty((amplitudes.size, bins))
    _smooth(values, variances, prior, amplitudes, beliefs, *room, means, out, weights)


@kernel
def _smooth(
    values: np.ndarray,
    variances: np.ndarray,
    prior: np.ndarray,
    amplitudes: np.ndarray,
    beliefs: np.ndarray,
    known: np.ndarray,
    lower: np.ndarray,
    vectors: np.ndarray,
    means: np.ndarray,
    out: np.ndarray,
    weights: np.ndarray,
) -> None:
    bins, ones, residual = values.shape[1], vectors[0], vectors[1]
    for row in range(values.shape[0]):
        # A bare 0 would have the helpers compiled once more, for that very number.
        count, precision = np.int64(0), 0.0
        for at in range(bins):
            if np.isfinite(values[row, at]) and 0 < variances[row, at] < np.inf:
                known[count] = at
                count += 1
                precision += 1 / variances[row, at]
        unit, best = count / precision, -np.inf
        for candidate in range(amplitudes.size):
            power = amplitudes[candidate] ** 2
            for i in range(count):
                ones[i], residual[i] = 1.0, values[row, known[i]]
                for j in range(i + 1):
                    lower[i, j] = power * prior[known[i] - known[j]]
                lower[i, i] += variances[row, known[i]] / unit
            determinant = _factorise(lower, count)
            _forward(lower, count, ones)
            _forward(lower, count, residual)
            information = total = misfit = 0.0
            for i in range(count):
                information += ones[i] * ones[i]
                total += ones[i] * residual[i]
            constant = total / information
            for i in range(count):
                residual[i] -= constant * ones[i]
                misfit += residual[i] * residual[i]
            evidence = -0.5 * (misfit / unit + np.log(determinant * information))
            weights[row, candidate] = evidence + beliefs[row, candidate]
            best = max(best, weights[row, candidate])
            _backward(lower, count, residual)
            for at in range(bins):
                mean = 0.0
                for i in range(count):
                    mean += prior[abs(at - known[i])] * residual[i]
                means[candidate, at] = constant + power * mean
        total = 0.0
        for candidate in range(amplitudes.size):
            weights[row, candidate] = np.exp(weights[row, candidate] - best)
            total += weights[row, candidate]
        for at in range(bins):
            out[row, at] = 0.0
        for candidate in range(amplitudes.size):
            weights[row, candidate] /= total
            for at in range(bins if count else 0):
                out[row, at] += weights[row, candidate] * means[candidate, at]


@inlined
def _factorise(lower: np.ndarray, count: np.int64) -> float:
    """Replace a lower triangle by its Cholesky factor, and give the matrix's determinant."""
    determinant = 1.0
    for j in range(np.uint64(count)):
        for i in range(j, np.uint64(count)):
            total = lower[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = total
        determinant *= lower[j, j]
        scale = 1 / np.sqrt(lower[j, j])
        for i in range(j, np.uint64(count)):
            lower[i, j] *= scale
    return determinant


@inlined
def _forward(lower: np.ndarray, count: np.int64, vector: np.ndarray) -> None:
    for i in range(np.uint64(count)):
        total = vector[i]
        for k in range(i):
            total -= lower[i, k] * vector[k]
        vector[i] = total / lower[i, i]


@inlined
def _backward(lower: np.ndarray, count: np.int64, vector: np.ndarray) -> None:
    for i in range(count - 1, -1, -1):
        vector[i] /= lower[i, i]
        for k in range(i):
            vector[k] -= lower[i, k] * vector[i]

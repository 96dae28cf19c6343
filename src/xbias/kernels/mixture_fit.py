"""Maximum likelihood for the mixture, by Newton's method with exact derivatives.

Values are divided by the threshold, so no step depends on their units. The search runs in
``(beta, -beta log(lambda), xi, log(sigma))``, where the likelihood is closest to a quadratic.
A sample is its distinct positive values in rising order, their logarithms and their counts.
"""

import math

import numpy as np

from xbias.kernels.compile import kernel
from xbias.kernels.mixture import BETA, KAPPA, LAMBDA, NODES, SIGMA, THRESHOLD, WEIGHTS, WIDTH, XI

CONVERGED, TOO_FEW, NOT_CONVERGED = range(3)
_MAX_STEPS = 60
_TOLERANCE = 1e-7
_LOWEST_SHAPE = -0.99

#: A log density, its two first derivatives and its three second derivatives.
Terms = tuple[float, float, float, float, float, float]
_NOTHING = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@kernel
def fit_mixture(
    values: np.ndarray,
    logs: np.ndarray,
    counts: np.ndarray,
    threshold: float,
    transition: float,
    min_samples: int,
    start: np.ndarray,
    row: np.ndarray,
    covariance: np.ndarray,
) -> int:
    """Fill ``row`` (but for its wet fraction) and ``covariance``, only if the fit converges.

    ``threshold`` and ``transition`` are probabilities. ``start`` is a row to start from, or NaN.
    """
    total = 0.0
    for count in counts:
        total += count
    if total < 2:
        return TOO_FEW
    u = _quantile(values, counts, total, threshold)
    end = _quantile(values, counts, total, transition)
    n_bulk, above, excess = len(values), 0.0, 0.0
    while values[n_bulk - 1] > u:
        n_bulk -= 1
        above += counts[n_bulk]
        excess += counts[n_bulk] * (values[n_bulk] / u - 1)
    if above < min_samples or n_bulk < 2 or values[-1] <= end:
        return TOO_FEW

    point, factor, log_u = np.empty(4), np.empty((4, 4)), math.log(u)
    setting = (u, end / u - 1, above / total)
    for attempt in range(2):
        if attempt == 0:
            if math.isnan(start[BETA]):
                continue
            point[0], point[1] = start[BETA], start[BETA] * math.log(u / start[LAMBDA])
            point[2], point[3] = start[XI], math.log(start[SIGMA] / u)
        else:
            # The Weibull from the moments of the logarithms, and an exponential tail.
            mean = square = 0.0
            for i in range(len(values)):
                mean += counts[i] * (logs[i] - log_u) / total
                square += counts[i] * (logs[i] - log_u) ** 2 / total
            point[0] = math.pi / math.sqrt(6 * (square - mean * mean))
            point[1] = -point[0] * mean - np.euler_gamma
            point[2], point[3] = 0.0, math.log(excess / above)
        if _maximise(values, logs, counts, n_bulk, setting, point, factor):
            row[BETA], row[LAMBDA] = point[0], u * math.exp(-point[1] / point[0])
            row[XI], row[SIGMA] = point[2], u * math.exp(point[3])
            row[THRESHOLD], row[WIDTH], row[KAPPA] = u, end - u, above / total
            _covariance(point, factor, row, covariance)
            return CONVERGED
    return NOT_CONVERGED


@kernel
def _quantile(values: np.ndarray, counts: np.ndarray, total: float, probability: float) -> float:
    """numpy's "linear" quantile of the sample with its repeats written out."""
    position = probability * (total - 1)
    rank = math.floor(position + 1e-9)
    i = len(values) - 1
    first = total - counts[i]
    while first > rank:
        i -= 1
        first -= counts[i]
    if rank + 1 < first + counts[i] or i == len(values) - 1:
        return values[i]
    return values[i] + max(position - rank, 0.0) * (values[i + 1] - values[i])


@kernel
def _maximise(
    values: np.ndarray,
    logs: np.ndarray,
    counts: np.ndarray,
    n_bulk: int,
    setting: tuple[float, float, float],
    point: np.ndarray,
    factor: np.ndarray,
) -> bool:
    """Move ``point`` to the maximum, and leave the information's Cholesky factor in ``factor``."""
    slope, curve = np.empty(4), np.empty((4, 4))
    trial, step = np.empty(4), np.zeros(4)
    best, size = -math.inf, 1.0
    for _ in range(_MAX_STEPS):
        while True:
            for k in range(4):
                trial[k] = point[k] + size * step[k]
            found = _log_likelihood(values, logs, counts, n_bulk, setting, trial, slope, curve)
            # The allowance is for rounding, which hides the last gains.
            if found > best - 1e-11 * abs(best):
                break
            size /= 2
            if size < 1e-6 or best == -math.inf:
                return False
        best, ridge, longest = found, 0.0, 0.0
        while not _cholesky(curve, ridge, factor):
            ridge = max(4 * ridge, 1e-2)
            if ridge > 1e12:
                return False
        for k in range(4):
            point[k], step[k] = trial[k], slope[k]
        _solve(factor, step)
        for k in range(4):
            longest = max(longest, abs(step[k]) / max(1.0, abs(point[k])))
        if longest < _TOLERANCE:
            return ridge == 0
        if point[2] < _LOWEST_SHAPE:
            return False
        # A long step towards xi = -1 can jump a shallow maximum, and run on to that edge.
        size = min(1.0, 0.5 / longest, 0.2 * (1 + point[2]) / max(-step[2], 1e-12))
    return False


@kernel
def _log_likelihood(
    values: np.ndarray,
    logs: np.ndarray,
    counts: np.ndarray,
    n_bulk: int,
    setting: tuple[float, float, float],
    point: np.ndarray,
    slope: np.ndarray,
    curve: np.ndarray,
) -> float:
    """The log likelihood less a constant. Fills its gradient and its Hessian's lower triangle."""
    u, width, kappa = setting
    beta, theta, xi, log_sigma = point[0], point[1], point[2], point[3]
    # Under xi = -1 the likelihood has no bound, and under theta = -12 the bulk has no scale.
    if beta <= 0 or theta < -12 or xi <= -1 or xi * (values[-1] / u - 1) <= -math.exp(log_sigma):
        return -math.inf
    log_u, z = math.log(u), math.exp(theta)
    # The bulk's factor (1 - kappa) beta exp(theta) / F(u), and its derivatives in theta.
    pull = z / math.expm1(z)
    front = (math.log((kappa - 1) * beta * z / math.expm1(-z)), 1 - pull, pull * (z + pull - 1))

    n = sum_log = z0 = z1 = z2 = 0.0
    for i in range(n_bulk):
        log = logs[i] - log_u
        z = counts[i] * math.exp(theta + beta * log)
        n, sum_log = n + counts[i], sum_log + counts[i] * log
        z0, z1, z2 = z0 + z, z1 + z * log, z2 + z * log * log
    result = n * front[0] + (beta - 1) * sum_log - z0
    for j in range(4):
        slope[j] = 0.0
        for k in range(4):
            curve[j, k] = 0.0
    slope[0], slope[1] = n / beta + sum_log - z1, n * front[1] - z0
    curve[0, 0], curve[1, 0], curve[1, 1] = -n / beta**2 - z2, -z1, n * front[2] - z0

    rate = math.exp(-log_sigma)
    for i in range(n_bulk, len(values)):
        excess, count = values[i] / u - 1, counts[i]
        n += count
        tail = _pareto(excess * rate, xi, log_sigma)
        if excess >= width:
            result += count * (tail[0] + math.log(kappa))
            slope[2], slope[3] = slope[2] + count * tail[1], slope[3] + count * tail[2]
            curve[2, 2] += count * tail[3]
            curve[3, 2] += count * tail[4]
            curve[3, 3] += count * tail[5]
        else:
            bulk, ramp = _weibull(logs[i] - log_u, beta, theta, front), excess / width
            a = _summand(bulk, 1 - ramp, _NOTHING)
            b = _summand(tail, ramp * kappa, _NOTHING)
            result += _add_log_of_sum(a, b, count, slope, curve)

    # The normaliser d: one, plus what the ramp keeps of the bulk, less what it takes of the tail.
    a, b, span = (1.0, 0.0, 0.0, 0.0, 0.0, 0.0), _NOTHING, math.log1p(width)
    for k in range(len(NODES) if width > 0 else 0):
        excess = math.expm1(span * NODES[k])
        weight = span * WEIGHTS[k] * (1 + excess) * (1 - excess / width)
        a = _summand(_weibull(span * NODES[k], beta, theta, front), weight, a)
        b = _summand(_pareto(excess * rate, xi, log_sigma), -weight * kappa, b)
    return result + _add_log_of_sum(a, b, -n, slope, curve)


@kernel
def _weibull(log: float, beta: float, theta: float, front: tuple[float, float, float]) -> Terms:
    z = math.exp(theta + beta * log)
    value, by_beta = front[0] + (beta - 1) * log - z, 1 / beta + log * (1 - z)
    return value, by_beta, front[1] - z, -1 / beta**2 - z * log * log, -z * log, front[2] - z


@kernel
def _pareto(t: float, xi: float, log_sigma: float) -> Terms:
    """The terms of an excess of ``t`` scales."""
    q = xi * t
    inverse = 1 / (1 + q)
    # log(1 + q) / q and its derivatives, by their series where the exact forms cancel.
    if abs(q) < 1e-3:
        ratio = 1 - q * (1 / 2 - q * (1 / 3 - q * (1 / 4 - q / 5)))
        first = -1 / 2 + q * (2 / 3 - q * (3 / 4 - q * 4 / 5))
        second = 2 / 3 - q * (3 / 2 - q * (12 / 5 - q * 10 / 3))
    else:
        ratio = math.log1p(q) / q
        first = (inverse - ratio) / q
        second = -(inverse * inverse + 2 * first) / q
    s = t * inverse
    return (
        -log_sigma - (q + t) * ratio,
        -s - t * t * first,
        (1 + xi) * s - 1,
        s * s - t * t * t * second,
        s * (1 - t) * inverse,
        -(1 + xi) * s * inverse,
    )


@kernel
def _summand(terms: Terms, weight: float, total: Terms) -> Terms:
    """Add ``weight * exp(log density)`` and its derivatives to ``total``."""
    log, first, second, first_first, first_second, second_second = terms
    value = weight * math.exp(log)
    return (
        total[0] + value,
        total[1] + value * first,
        total[2] + value * second,
        total[3] + value * (first_first + first * first),
        total[4] + value * (first_second + first * second),
        total[5] + value * (second_second + second * second),
    )


@kernel
def _add_log_of_sum(
    bulk: Terms, tail: Terms, count: float, slope: np.ndarray, curve: np.ndarray
) -> float:
    """Return ``count * log(bulk + tail)``, and add its derivatives."""
    total = bulk[0] + tail[0]
    first = (bulk[1] / total, bulk[2] / total, tail[1] / total, tail[2] / total)
    for j in range(4):
        slope[j] += count * first[j]
        for k in range(j + 1):
            curve[j, k] -= count * first[j] * first[k]
    for j, part in ((0, bulk), (2, tail)):
        curve[j, j] += count * part[3] / total
        curve[j + 1, j] += count * part[4] / total
        curve[j + 1, j + 1] += count * part[5] / total
    return count * math.log(total)


# LAPACK through numba raises on a matrix that is not positive definite, and is slow to compile.
@kernel
def _cholesky(curve: np.ndarray, ridge: float, factor: np.ndarray) -> bool:
    """Factor ``ridge * I - curve``, and tell whether it is positive definite."""
    for j in range(4):
        for k in range(j + 1):
            rest = (ridge if j == k else 0.0) - curve[j, k]
            for m in range(k):
                rest -= factor[j, m] * factor[k, m]
            if j == k and not rest > 0:
                return False
            factor[j, k] = math.sqrt(rest) if j == k else rest / factor[k, k]
    return True


@kernel
def _solve(factor: np.ndarray, vector: np.ndarray) -> None:
    for j in range(4):
        for k in range(j):
            vector[j] -= factor[j, k] * vector[k]
        vector[j] /= factor[j, j]
    for j in range(3, -1, -1):
        for k in range(j + 1, 4):
            vector[j] -= factor[k, j] * vector[k]
        vector[j] /= factor[j, j]


@kernel
def _covariance(point: np.ndarray, factor: np.ndarray, row: np.ndarray, out: np.ndarray) -> None:
    """The inverse of the observed information, carried to (beta, lambda, xi, sigma)."""
    jacobian, column = np.zeros((4, 4)), np.empty(4)
    jacobian[0, 0], jacobian[2, 2], jacobian[3, 3] = 1.0, 1.0, row[SIGMA]
    jacobian[1, 0], jacobian[1, 1] = row[LAMBDA] * point[1] / point[0] ** 2, -row[LAMBDA] / point[0]
    for j in range(4):
        for k in range(4):
            column[k] = jacobian[j, k]
        _solve(factor, column)
        for k in range(4):
            out[j, k] = 0.0
            for m in range(4):
                out[j, k] += jacobian[k, m] * column[m]

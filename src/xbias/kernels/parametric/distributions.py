"""Normal, gamma and Weibull distributions, fitted by maximum likelihood in float64.

scipy's special functions cannot be called from a cached kernel, so these few are written out.
"""

import math

import numpy as np

from xbias.kernels.compile import inlined, kernel

EMPIRICAL, NORMAL, GAMMA, WEIBULL = range(4)
#: The family, location, scale and shape, and for a gamma the logarithm of Gamma(shape).
Fitted = tuple[int, float, float, float, float]

#: Fitted probabilities stay this far from 0 and 1.
RAREST = 1e-10
#: Values with a larger shape are all but equal, and the likelihood has no maximum.
_LARGEST_SHAPE = 1e5
_MOST_STEPS = 60


@kernel
def fit(family: int, values: np.ndarray, location: float) -> Fitted:
    """Fit all but the ``location`` of a gamma or Weibull. A failed fit has the scale NaN."""
    scale, shape = np.nan, np.nan
    if values.size >= 2 and family == NORMAL:
        location, scale = _mean_and_deviation(values)
        scale = scale if scale > 1e-12 * abs(location) + 1e-300 else np.nan
    elif values.size >= 2 and family == GAMMA:
        scale, shape = _fit_gamma(values, location)
    elif values.size >= 2 and family == WEIBULL:
        scale, shape = _fit_weibull(values, location)
    return family, location, scale, shape, math.lgamma(shape) if family == GAMMA else 0.0


@inlined
def has_failed(fitted: Fitted) -> bool:
    return not 0 < fitted[2] < np.inf


@inlined
def _mean_and_deviation(values: np.ndarray) -> tuple[float, float]:
    middle, total, squares = values[values.size // 2], 0.0, 0.0
    for value in values:
        total += value - middle
        squares += (value - middle) ** 2
    shift = total / values.size
    return middle + shift, math.sqrt(max(squares / values.size - shift**2, 0.0))


@inlined
def _fit_gamma(values: np.ndarray, location: float) -> tuple[float, float]:
    total, logs, product = 0.0, 0.0, 1.0
    for value in values:
        total += value - location
        # One logarithm serves many values.
        product *= value - location
        if not 1e-200 < product < 1e200:
            logs, product = logs + math.log(product), 1.0
    mean = total / values.size
    gap = math.log(mean) - (logs + math.log(product)) / values.size
    if not 0.5 / _LARGEST_SHAPE < gap < np.inf:
        return np.nan, np.nan
    # Solves log(shape) - digamma(shape) = gap, from a start that is within 1.5 %.
    shape = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        value, slope = _log_minus_digamma(shape)
        shape = 1 / (1 / shape + (value - gap) / (shape**2 * slope))
    return mean / shape, shape


@inlined
def _log_minus_digamma(shape: float) -> tuple[float, float]:
    """Give it and its derivative, by the recurrence up to 12 and then the asymptotic series."""
    x, value, slope = shape, 0.0, 0.0
    while x < 12:
        value, slope, x = value + 1 / x, slope - 1 / x**2, x + 1
    r = 1 / x**2
    value += math.log(shape / x) + 0.5 / x
    value += r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    slope += 1 / shape - 1 / x - r / 2 - r / x * (1 / 6 - r * (1 / 30 - r / 42))
    return value, slope


@kernel
def _fit_weibull(values: np.ndarray, location: float) -> tuple[float, float]:
    logs = np.empty(values.size)
    for index in range(values.size):
        logs[index] = math.log(values[index] - location)
    mean, deviation = _mean_and_deviation(logs)
    if not 1 / _LARGEST_SHAPE < deviation < np.inf:
        return np.nan, np.nan
    # Powers of values over the largest cannot overflow.
    top, shape = logs.max(), math.pi / math.sqrt(6) / deviation
    for _ in range(_MOST_STEPS):
        total, first, second = 0.0, 0.0, 0.0
        for each in logs:
            power = math.exp(shape * (each - top))
            total += power
            first += power * (each - top)
            second += power * (each - top) ** 2
        first, second = first / total, second / total
        step = (first + top - mean - 1 / shape) / (second - first**2 + 1 / shape**2)
        if abs(step) < 1e-6 * shape:
            level = math.log(total / values.size) - step * first
            return math.exp(top + level / (shape - step)), shape - step
        shape = max(shape - step, shape / 2)
    return np.nan, np.nan


@kernel
def probability(fitted: Fitted, value: float) -> float:
    """Give the share under ``value``, no nearer than ``RAREST`` to 0 or 1."""
    family, location, scale, shape, log_gamma = fitted
    x = (value - location) / scale
    if family == NORMAL:
        share = 0.5 * math.erfc(-x / math.sqrt(2))
    elif x <= 0:
        share = 0.0
    elif family == GAMMA:
        share = _gamma_tails(shape, log_gamma, x)[0]
    else:
        share = -math.expm1(-(x**shape))
    return min(max(share, RAREST), 1 - RAREST)


@kernel
def quantile(fitted: Fitted, share: float) -> float:
    family, location, scale, shape, log_gamma = fitted
    share = min(max(share, RAREST), 1 - RAREST)
    if family == NORMAL:
        return location + scale * normal_score(share)
    if family == GAMMA:
        return location + scale * _gamma_quantile(shape, log_gamma, share)
    return location + scale * (-math.log1p(-share)) ** (1 / shape)


@inlined
def _rough_score(share: float) -> float:
    """Abramowitz and Stegun (1964), 26.2.23: right to 4.5e-4."""
    t = math.sqrt(-2 * math.log(min(share, 1 - share)))
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    below = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    return (t - above / below) * (1 if share > 0.5 else -1)


@inlined
def normal_score(share: float) -> float:
    tail = min(share, 1 - share)
    z = _rough_score(tail)
    for _ in range(2):  # Halley's steps
        miss = 0.5 * math.erfc(-z / math.sqrt(2)) - tail
        step = miss * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        z -= step / (1 + z * step / 2)
    return -z if share > 0.5 else z


@inlined
def _gamma_tails(shape: float, log_gamma: float, x: float) -> tuple[float, float, float]:
    """Give the shares under and over ``x``, and ``x`` times the density."""
    front = math.exp(shape * math.log(x) - x - log_gamma)
    if x < shape + 6:
        term = total = 1 / shape
        divisor = shape
        while term > 1e-16 * total:
            divisor += 1
            term *= x / divisor
            total += term
        return front * total, 1 - front * total, front
    # Legendre's continued fraction, by Lentz's method.
    b, c = x + 1 - shape, np.inf
    total = d = 1 / b
    for n in range(1, 10_000):
        a, b = n * (shape - n), b + 2
        d, c = 1 / (b + a * d), b + a / c
        total *= c * d
        if not abs(c * d - 1) > 1e-15:
            break
    return 1 - front * total, front * total, front


@inlined
def _gamma_quantile(shape: float, log_gamma: float, share: float) -> float:
    """Take Newton's steps on the logarithm of the nearer tail, which is almost straight."""
    least = math.exp((math.log(share * shape) + log_gamma) / shape)
    if least < 1e-15:
        return least
    cube = 1 - 1 / (9 * shape) + _rough_score(share) / (3 * math.sqrt(shape))
    x = max(least, shape * cube**3)
    for _ in range(_MOST_STEPS):
        under, over, front = _gamma_tails(shape, log_gamma, x)
        if share > 0.5:
            step = math.log(over / (1 - share)) * over / front
            x = max(x * (1 + step), x / 10)
        else:
            step = math.log(share / under) * under / front
            x = max(x * math.exp(step), least)
        if not abs(step) > 1e-7:
            break
    return x


@kernel
def is_within(fitted: Fitted, values: np.ndarray, distance: float) -> bool:
    """Tell whether the Kolmogorov-Smirnov distance is at most ``distance``. May sort ``values``.

    For values that are nearly in order, a bound from a few of them mostly settles it.
    """
    count, run = values.size, values.size // 16 + 1
    most, least, worst = -np.inf, np.inf, 0.0
    for first in range(0, count, run):
        for index in range(first, min(first + run, count)):
            most, least = max(most, values[index]), min(least, values[count - 1 - index])
        worst = max(worst, probability(fitted, most) - first / count)
        worst = max(worst, 1 - first / count - probability(fitted, least))
    if worst <= distance:
        return True
    put_in_order(values)
    index = 0
    while index < count:
        share = probability(fitted, values[index])
        if max(share - index / count, (index + 1) / count - share) > distance:
            return False
        # The next few cannot be too far, if the last of them is near enough to all their ranks.
        ahead = min(index + count // 64, count - 1)
        if ahead > index + 1 and (ahead + 1) / count - share <= distance:
            index = (
                ahead if probability(fitted, values[ahead]) - index / count <= distance else index
            )
        index += 1
    return True


@inlined
def put_in_order(values: np.ndarray) -> None:
    """Sort values that are nearly in order, by insertion."""
    for index in range(1, values.size):
        value, slot = values[index], index
        while slot > 0 and values[slot - 1] > value:
            values[slot] = values[slot - 1]
            slot -= 1
        values[slot] = value

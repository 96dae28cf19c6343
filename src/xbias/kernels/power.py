"""Finding the power of a sample that has a given coefficient of variation."""

import numpy as np

from xbias.kernels.compile import kernel

_LOWEST, _HIGHEST = 0.25, 4.0
_NEWTON_STEPS = 60


@kernel
def match_variation(
    logs: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    half: int,
    wanted: np.ndarray,
    power: np.ndarray,
    mean: np.ndarray,
) -> None:
    """Solve ``mean(y^2) / mean(y)^2 = wanted`` for ``y = x^power``, by cell and window.

    ``logs`` holds ``log(x)``: -inf for 0 and NaN where missing. ``mean`` receives ``mean(y)``.
    The power stays between 0.25 and 4, and is 1 where it makes no difference.
    """
    cells, groups = wanted.shape
    for cell in range(cells):
        for group in range(groups):
            low, high, guess = _LOWEST, _HIGHEST, 1.0
            for _ in range(_NEWTON_STEPS):
                count = first = second = first_slope = second_slope = 0.0
                for unwrapped in range(group - half, group + half + 1):
                    wrapped = unwrapped % groups
                    for step in range(starts[wrapped], starts[wrapped + 1]):
                        log = logs[cell, step]
                        count += weights[step] if log == log else 0.0
                        if log > -np.inf:
                            raised = np.exp(guess * log)
                            term = weights[step] * raised
                            first, first_slope = first + term, first_slope + term * log
                            term *= raised
                            second, second_slope = second + term, second_slope + term * log
                power[cell, group], mean[cell, group] = guess, first / count
                miss = np.log(count * second / first**2 / wanted[cell, group])
                slope = 2 * (second_slope / second - first_slope / first)
                if not (abs(miss) > 1e-11 and slope > 1e-9):
                    break
                low, high = (low, guess) if miss > 0 else (guess, high)
                if high - low < 1e-10:
                    break
                # A step out of the bracket tries the limit itself, if that is still open.
                guess = min(max(guess - miss / slope, _LOWEST), _HIGHEST)
                if not (low < guess < high or guess == low == _LOWEST or guess == high == _HIGHEST):
                    guess = 0.5 * (low + high)

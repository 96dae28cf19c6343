"""Solving for a factor that is smooth round the year and meets a total in each period."""

import numpy as np

from xbias.kernels.compile import kernel

_SWEEPS = 200
_CONVERGED = 1e-9
#: A period whose total is still off by more than this share has not been met.
_MET = 1e-3


@kernel
def solve_factors(
    totals: np.ndarray,
    targets: np.ndarray,
    basis: np.ndarray,
    limit: float,
    factors: np.ndarray,
    missed: np.ndarray,
) -> None:
    """Fill ``factors`` (cases, places) so that they scale each period's total to its target.

    ``totals`` is (cases, periods, places) and ``targets`` (cases, periods), NaN where free.
    The log of the factor is a weighted sum of the rows of ``basis``, which add up to 1, so
    holding each weight within ``log(limit)`` bounds the factor too. Each sweep corrects the
    periods' weights in turn.
    """
    cases, periods, places = totals.shape
    bound = np.log(limit)
    weights, reached = np.empty(periods), np.empty(periods)
    for case in range(cases):
        for period in range(periods):
            weights[period] = 0.0
        for place in range(places):
            factors[case, place] = 1.0
        for _ in range(_SWEEPS):
            largest_change = 0.0
            for period in range(periods):
                total = 0.0
                for place in range(np.uint64(places)):
                    total += totals[case, period, place] * factors[case, place]
                reached[period] = total
                if not (total > 0 and targets[case, period] >= 0):
                    continue
                wanted = weights[period] + np.log(targets[case, period] / total)
                change = min(max(wanted, -bound), bound) - weights[period]
                weights[period] += change
                largest_change = max(largest_change, abs(change))
                for place in range(np.uint64(places)):
                    if basis[period, place] > 0:
                        factors[case, place] *= np.exp(change * basis[period, place])
            if largest_change < _CONVERGED:
                break
        for period in range(periods):
            target = targets[case, period]
            missed[case, period] = abs(reached[period] - target) > _MET * target

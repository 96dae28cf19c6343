"""The solver of the mean-preserving factor against scipy's root finder."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve

from xbias.kernels.seasonal_factor import solve_factors
from xbias.stages.keep_mean import MeanKeeper


@given(st.integers(0, 2**32))
def test_factors_equal_a_plain_root_search(seed):
    random, basis = np.random.default_rng(seed), MeanKeeper("season", None)._basis()
    period = (np.arange(365) + 31) % 365 * 4 // 365
    totals = random.gamma(0.5, 1, 365) * (period == np.arange(4)[:, None])
    targets = totals.sum(axis=1) * random.uniform(0.8, 1.25, 4)
    factors, missed = np.empty((1, 365)), np.empty((1, 4), bool)
    solve_factors(totals[None], targets[None], basis, 2.0, factors, missed)
    weights = fsolve(lambda w: totals @ np.exp(w @ basis) / targets - 1, np.zeros(4))
    np.testing.assert_allclose(factors[0], np.exp(weights @ basis), rtol=1e-6)
    assert not missed.any()

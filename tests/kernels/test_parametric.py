"""The fitted distributions against scipy's, and the sorted windows against numpy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from tests.synthetic import temperature
from xbias.cf.calendars import dates_of
from xbias.core.seasons import Steps
from xbias.core.series import Series
from xbias.kernels.parametric import distributions as kernels
from xbias.methods.whole_windows import Detrended

SHARES = np.array([1e-10, 1e-5, 0.01, 0.3, 0.5, 0.7, 0.99, 1 - 1e-6])


def weibull_fit(x):
    x, top = x / x.max(), x.max()
    shape = optimize.brentq(
        lambda k: np.average(np.log(x), weights=x**k) - 1 / k - np.log(x).mean(), 0.01, 500
    )
    return stats.weibull_min(shape, 0.5, top * np.mean(x**shape) ** (1 / shape))


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.floats(-0.6, 2), st.integers(5, 400), st.sampled_from([1, 2, 3]))
def test_fits_probabilities_and_quantiles_are_scipys(seed, power, count, family):
    x = np.sort(0.5 + 1e-9 + np.random.default_rng(seed).gamma(10**power, 3, count))
    plain = {
        kernels.NORMAL: lambda: stats.norm(*stats.norm.fit(x)),
        kernels.GAMMA: lambda: stats.gamma(*stats.gamma.fit(x, floc=0.5)),
        kernels.WEIBULL: lambda: weibull_fit(x - 0.5),
    }[family]()
    fitted = kernels.fit(family, x, 0.5)
    found = [kernels.quantile(fitted, share) for share in SHARES]
    np.testing.assert_allclose(found, plain.ppf(SHARES), rtol=1e-7, atol=1e-9)
    found = [kernels.probability(fitted, value) for value in x]
    np.testing.assert_allclose(found, plain.cdf(x).clip(1e-10, 1 - 1e-10), atol=1e-8)
    distance = stats.kstest(x, plain.cdf).statistic
    for values in (x, np.random.default_rng(seed).permutation(x)):
        assert kernels.is_within(fitted, values.copy(), distance + 1e-6)
        assert not kernels.is_within(fitted, values.copy(), distance - 1e-6)


@pytest.mark.parametrize("family", [kernels.NORMAL, kernels.GAMMA, kernels.WEIBULL])
@pytest.mark.parametrize("values", [[], [2.0], [2.1] * 50])
def test_a_sample_without_spread_has_no_fit(family, values):
    assert np.isnan(kernels.fit(family, np.array(values), 0.0)[2])


@pytest.mark.parametrize(
    ("group", "window"), [("dayofyear", 1), ("dayofyear", 31), ("dayofyear", 365), ("month", 3)]
)
@pytest.mark.parametrize("sloping", [False, True])
def test_each_window_is_detrended_and_sorted(group, window, sloping):
    data = temperature(1991, 1993, seed=1, shape=(1, 1), calendar="360_day").round()
    steps, random = Steps.of(dates_of(data), group, window), np.random.default_rng(0)
    values = data.values.ravel()[steps.time_index]
    values[random.random(len(values)) < 0.1] = np.nan
    when, count = steps.year - 1991.0, steps.group_count
    lines = random.normal(size=(1, 2, count)) * (random.random(count) < 0.7) * sloping
    rows = Detrended(Series(values[None], steps, "sim"), when, lines).sorted_windows(0)
    for own, row in enumerate(rows):
        inside = np.abs((steps.group - own + count // 2) % count - count // 2) <= window // 2
        plain = (values - (lines[0, 0, own] + lines[0, 1, own] * when))[inside & ~np.isnan(values)]
        np.testing.assert_array_equal(row[np.isfinite(row)], np.sort(plain))

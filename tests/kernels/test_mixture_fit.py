import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from tests.extremes import reference
from xbias.kernels.mixture_fit import CONVERGED, NOT_CONVERGED, TOO_FEW, fit_mixture


def fit(wet, threshold=0.95, transition=0.96, start=None):
    values, counts = np.unique(wet, return_counts=True)
    row, covariance = np.full(8, np.nan), np.full((4, 4), np.nan)
    start = np.full(8, np.nan) if start is None else start
    status = fit_mixture(
        values, np.log(values), 1.0 * counts, threshold, transition, 10, start, row, covariance
    )
    return status, row[:7], covariance


def synthetic(role="ref", size=1836, seed=0):
    return reference.sample(reference.TABLE_3[role], size, np.random.default_rng(seed))


def assert_matches_scipy(wet, *probabilities):
    status, row, covariance = fit(wet, *probabilities)
    expected, expected_covariance = reference.fit(wet, *probabilities)
    assert status == CONVERGED
    np.testing.assert_allclose(row, expected, rtol=1e-5, atol=1e-6)
    errors = np.sqrt(np.diag(covariance))
    assert np.abs((covariance - expected_covariance) / np.outer(errors, errors)).max() < 1e-3


@pytest.mark.parametrize("role", reference.TABLE_3)
@pytest.mark.parametrize("probabilities", [(0.95, 0.96), (0.9, 0.9), (0.7, 0.95)])
def test_fit_and_covariance_match_scipy(role, probabilities):
    assert_matches_scipy(synthetic(role), *probabilities)


def test_real_records_with_ties_match_scipy(data):
    with xr.open_dataset(data / "canada/ahccd_1950-2013.nc") as canada:
        rain = canada.pr.values[0, :4000].astype(float)
    with xr.open_dataset(data / "river/salmon_river.nc") as river:
        flow = river.qobs.values[-4000:]
    for values in (rain, flow):
        assert_matches_scipy(values[values > 0])


@pytest.mark.parametrize("role", reference.TABLE_3)
def test_tail_without_a_transition_is_scipys_pareto_fit(role):
    wet = synthetic(role)
    _, row, _ = fit(wet, 0.95, 0.95)

    def search(function, start, args, disp):
        return optimize.fmin(function, start, args, xtol=1e-9, ftol=1e-12, disp=disp)

    shape, _, scale = stats.genpareto.fit(wet[wet > row[4]] - row[4], floc=0, optimizer=search)
    np.testing.assert_allclose(row[2:4], [shape, scale], atol=1e-6, rtol=1e-6)


def test_a_shape_at_zero_is_found_with_its_covariance():
    # The exponential is the maximum exactly where the excesses' mean equals their deviation.
    base = stats.expon.ppf((np.arange(100) + 0.5) / 100)
    power = optimize.brentq(lambda k: np.std(base**k) - np.mean(base**k), 0.5, 2)
    wet = np.concatenate([4 * np.linspace(0.01, 1, 899) ** 3, [4, 4], 4 + base**power])
    status, row, covariance = fit(wet, 0.8995, 0.8995)
    assert status == CONVERGED
    np.testing.assert_allclose(row[2:4], [0, np.mean(base**power)], atol=1e-7)
    assert covariance[2, 2] == pytest.approx(1 / 100, rel=0.4)


@given(st.integers(0, 1000), st.floats(-8, 6))
def test_units_only_rescale_the_fit(seed, exponent):
    wet, unit = synthetic(seed=seed), 10**exponent
    expected = fit(wet)[1] * [1, unit, 1, unit, unit, unit, 1]
    np.testing.assert_allclose(fit(wet * unit)[1], expected, rtol=1e-6, equal_nan=False)


@pytest.mark.parametrize("start", [[3, 9, 0.9, 0.5], [0.2, 0.1, -0.9, 0.1]])
def test_a_poor_or_impossible_start_changes_nothing(start):
    wet = synthetic()
    np.testing.assert_allclose(fit(wet, start=np.array(start * 2))[1], fit(wet)[1], rtol=1e-5)


@pytest.mark.parametrize(
    ("wet", "expected"),
    [
        (np.empty(0), TOO_FEW),
        (np.ones(1000), TOO_FEW),
        (synthetic(size=100), TOO_FEW),
        # The density rises to its end, where the likelihood has no maximum.
        (np.linspace(0.001, 1, 1000) ** 0.3, NOT_CONVERGED),
    ],
)
def test_failure_is_reported_and_leaves_no_numbers(wet, expected):
    status, row, covariance = fit(wet)
    assert status == expected
    assert np.isnan(row).all() and np.isnan(covariance).all()


def test_short_tails_fail_only_where_there_is_no_maximum():
    row, statuses = reference.TABLE_3["hist"] * [1, 1, 4, 1, 1, 1, 1, 1], []
    for seed in range(40):
        wet = reference.sample(row, 400, np.random.default_rng(seed))
        status, found, _ = fit(wet, 0.95, 0.95)
        excess = wet[wet > np.quantile(wet, 0.95)] - np.quantile(wet, 0.95)
        # The profile likelihood in xi / sigma, which has a local maximum if the likelihood does.
        ratios = np.append(np.geomspace(1e-6, 0.999, 3000) - 1, np.geomspace(1e-3, 50, 500))
        shapes = np.log1p(ratios[:, None] * excess / excess.max()).mean(1)
        profile = -np.log(shapes / ratios) - shapes
        peaks = shapes[1:-1][(profile[1:-1] > profile[:-2]) & (profile[1:-1] > profile[2:])]
        assert (status == CONVERGED) == (peaks.size > 0)
        np.testing.assert_allclose(found[2], peaks[0] if peaks.size else np.nan, atol=0.01)
        statuses.append(status)
    assert set(statuses) == {CONVERGED, NOT_CONVERGED}

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.extremes import reference
from xbias.extremes.mapping import map_by_ratios, map_parameters, matrix_power
from xbias.kernels import mixture

REF, HIST, SIM = reference.TABLE_3.values()


def covariance(seed):
    factor = np.random.default_rng(seed).normal(size=(4, 8))
    return factor @ factor.T


def project(*arrays):
    return map_parameters(*(each[None] for each in arrays))[0][0]


@given(st.integers(0, 1000))
def test_mapping_is_equations_9_to_11(seed):
    arguments = (REF, HIST, SIM, covariance(seed), covariance(seed + 1))
    np.testing.assert_allclose(project(*arguments)[:4], reference.project(*arguments), rtol=1e-8)


@pytest.mark.parametrize("width", [0, 0.1, 3])
def test_no_bias_gives_sim_and_no_change_gives_ref(width):
    hist = HIST.copy()
    hist[[mixture.WIDTH, mixture.WET, mixture.KAPPA]] = width, 0.7, 0.045
    np.testing.assert_allclose(project(hist, hist, SIM, covariance(0), covariance(0)), SIM)
    np.testing.assert_allclose(project(REF, hist, hist, covariance(0), covariance(1)), REF)


def test_threshold_and_wet_fraction_follow_the_models_ratio():
    ref, hist, sim = np.array([REF, HIST, SIM])
    for wet, expected in [((0.4, 0.8, 0.6), 0.3), ((0.9, 0.5, 0.8), 1)]:
        ref[-1], hist[-1], sim[-1] = wet
        row = project(ref, hist, sim, covariance(0), covariance(1))
        assert row[mixture.WET] == pytest.approx(expected)
        assert row[mixture.THRESHOLD] == pytest.approx(10.27 * 5.74 / 6.38)


@given(st.floats(0.01, 100), st.floats(1e-7, 0.9))
def test_under_ratios_a_factor_on_sim_is_the_factor_on_every_level(factor, exceedance):
    sim = np.stack([SIM, SIM])
    sim[1, mixture.DIMENSIONAL] *= factor
    rows = map_by_ratios(np.stack([REF, REF]), np.stack([HIST, HIST]), sim, 365.25)
    np.testing.assert_allclose(rows[0, :4], reference.project_by_ratios(REF, HIST, SIM), 1e-5)
    plain, multiplied = mixture.level(rows, np.array([exceedance]))
    np.testing.assert_allclose(multiplied, factor * plain)


@pytest.mark.parametrize("days_per_year", [90.25, 365.25])
def test_under_ratios_levels_change_as_the_models_do(days_per_year):
    (row,) = map_by_ratios(REF[None], HIST[None], SIM[None], days_per_year)
    at = 1 / (np.array([1, 2, 10, 50, 100, 1000]) * days_per_year)
    projected, ref, hist, sim = mixture.level(np.stack([row, REF, HIST, SIM]), at)
    np.testing.assert_allclose(projected / ref, sim / hist, rtol=0.03)


@given(st.tuples(*3 * [st.floats(-0.95, 1.5)]), st.tuples(*3 * [st.floats(0.05, 20)]))
def test_under_ratios_any_three_tails_give_a_distribution(shapes, scales):
    rows = np.stack([REF, HIST, SIM])
    rows[:, mixture.XI] = shapes
    rows[:, [mixture.SIGMA, mixture.WIDTH]] *= np.array(scales)[:, None]
    assert mixture.in_range(map_by_ratios(*rows[:, None], 365.25)).all()


def test_under_ratios_the_tail_grows_more_frequent_even_when_every_day_is_wet():
    ref, hist, sim = np.array([REF, HIST, SIM])
    ref[-1], hist[-1], sim[-1] = 0.9, 0.5, 0.8
    (row,) = map_by_ratios(ref[None], hist[None], sim[None], 365.25)
    assert row[mixture.WET] == 1
    assert row[mixture.KAPPA] == pytest.approx(0.9 * 0.05 * 0.8 / 0.5)


def test_a_matrix_that_is_not_positive_definite_becomes_the_nearest_that_is():
    vectors = np.linalg.eigh(covariance(0))[1]
    broken = vectors * [-0.5, 1, 2, 4] @ vectors.T
    roots, repaired = matrix_power(np.stack([broken, covariance(0)]), 0.5)
    assert repaired.tolist() == [True, False]
    np.testing.assert_allclose(roots[0] @ roots[0], vectors * [0, 1, 2, 4] @ vectors.T, atol=1e-7)
    np.testing.assert_allclose(roots[1] @ roots[1], covariance(0))
    np.testing.assert_allclose(roots, roots.mT)
    assert np.linalg.eigvalsh(roots[0]).min() > 0


def test_a_failed_fit_spoils_only_its_own_row():
    ref, hist, sim = (np.stack([row, row]) for row in (REF, HIST, SIM))
    covariances = np.stack([covariance(0), covariance(0) * np.nan])
    hist[1] = np.nan
    projected, _ = map_parameters(ref, hist, sim, covariances, covariances)
    assert np.isfinite(projected[0]).all() and np.isnan(projected[1]).all()

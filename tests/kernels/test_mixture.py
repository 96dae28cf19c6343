import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from tests.extremes import reference
from xbias.kernels import mixture

ROW = reference.TABLE_3["ref"]
SHAPES = [-0.8, -0.13, -1e-12, 0.0, 1e-12, 0.3, 1.0]


def changed(**values):
    row = ROW.copy()
    for name, value in values.items():
        row[mixture.PARAMETERS.index(name)] = value
    return row


@pytest.mark.parametrize("shape", [-0.8, -0.13, 0.0, 0.3, 1.0])
@pytest.mark.parametrize("width", [0.0, 2.0, 15.0])
def test_density_and_its_integral_match_equation_7(shape, width):
    row = changed(tail_shape=shape, transition_width=width, wet_fraction=0.4)
    x = np.array([0.01, 1, 10, 10.3, 11, 12.2, 13, 20, 21.4, 40])
    # A tail that ends inside the transition has a kink, which the reference integrates roughly.
    tolerance = 1e-3 if shape * width < -row[3] else 1e-9
    np.testing.assert_allclose(mixture.density(row, x), reference.density(x, row), rtol=tolerance)
    kinks = [row[4], row[4] + width, row[4] + row[3] / 0.8]
    for top in x[[1, 4, 7, 9]]:
        below = integrate.quad(
            lambda v: mixture.density(row, v)[0], 0, top, points=[k for k in kinks if k < top]
        )[0]
        assert mixture.exceedance(row, top)[0] == pytest.approx(0.4 - below, abs=1e-8)


def test_density_is_continuous_through_the_transition():
    for end in (ROW[4], ROW[4] + ROW[5]):
        left, right = mixture.density(ROW, [end - 1e-9, end + 1e-9])
        assert left == pytest.approx(right, rel=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
def test_tail_without_a_transition_is_scipys_pareto(shape):
    row = changed(tail_shape=shape, transition_width=0)
    tail = stats.genpareto(shape, row[4], row[3])
    x, p = np.linspace(10.3, 200, 50), np.geomspace(1e-9, 0.99, 20)
    np.testing.assert_allclose(mixture.density(row, x), 0.05 * tail.pdf(x), rtol=1e-10)
    np.testing.assert_allclose(mixture.exceedance(row, x), 0.05 * tail.sf(x), rtol=1e-10)
    np.testing.assert_allclose(mixture.level(row, 0.05 * p), tail.isf(p), rtol=1e-10)


@given(
    st.floats(0.3, 4),
    st.floats(2, 30),
    st.sampled_from(SHAPES),
    st.floats(0.5, 20),
    st.floats(0, 10),
    st.floats(0.05, 1),
)
def test_level_inverts_exceedance(beta, scale, shape, sigma, width, wet):
    row = np.array([beta, scale, shape, sigma, 5, width, 0.05, wet])
    p = wet * np.geomspace(1e-6, 0.999, 300)
    levels = mixture.level(row, p)
    assert (np.diff(levels) < 0).all()
    np.testing.assert_allclose(mixture.exceedance(row, levels), p, rtol=1e-7)


def test_zeros_are_a_point_mass():
    row = changed(wet_fraction=0.3)
    np.testing.assert_allclose(mixture.exceedance(row, [-1, 0]), [1, 0.3])
    np.testing.assert_array_equal(mixture.level(row, [1, 0.5, 0.3]), 0)
    assert mixture.level(row, 0.29)[0] > 0


def test_a_bounded_tail_ends():
    row = changed(tail_shape=-0.5)
    end = row[4] + 2 * row[3]
    assert mixture.level(row, 0.0)[0] == pytest.approx(end)
    assert mixture.exceedance(row, end + 1) == mixture.density(row, end + 1) == 0


def test_levels_of_uniform_numbers_are_a_sample():
    rng = np.random.default_rng(0)
    drawn, expected = mixture.level(ROW, rng.random(100_000)), reference.sample(ROW, 100_000, rng)
    assert stats.ks_2samp(drawn, expected).pvalue > 0.01
    assert stats.ks_2samp(drawn[drawn > 9], expected[expected > 9]).pvalue > 0.01


def test_rows_out_of_range_and_missing_points_give_nan():
    rows = np.stack([ROW, changed(tail_scale=-1), changed(bulk_scale=0), ROW * np.nan])
    points = np.array([0.5, np.nan])
    for function in (mixture.density, mixture.exceedance, mixture.level):
        assert np.isfinite(function(rows, points)).tolist() == [[True, False]] + 3 * [[False] * 2]
    assert points[0] == 0.5

import numpy as np

from xbias.extremes.intervals import interval, standard_error


def test_summaries_match_numpy_and_leave_out_the_estimate():
    rng = np.random.default_rng(0)
    draws = np.where(rng.random((3, 5, 201)) < 0.1, np.nan, rng.normal(size=(3, 5, 201)))
    draws[..., 0] = 100
    estimate, *ends = interval(draws, 0.9)
    assert (estimate == 100).all()
    expected = np.nanquantile(draws[..., 1:], [0.05, 0.95], axis=-1, method="weibull")
    np.testing.assert_allclose(ends, expected)
    np.testing.assert_allclose(standard_error(draws), np.nanstd(draws[..., 1:], -1, ddof=1))


def test_there_is_no_interval_once_most_resamples_are_lost():
    mostly_lost = np.where(np.arange(101) < 45, np.arange(101), np.nan)
    for draws in (mostly_lost, np.ones(1)):
        assert np.isnan([*interval(draws, 0.95)[1:], standard_error(draws)]).all()

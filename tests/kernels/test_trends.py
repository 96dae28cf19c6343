"""Sums by case, lines and polynomials, each beside numpy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.kernels.test_order import grouped
from xbias.kernels.sums import sums_by_case
from xbias.kernels.trends import divide_by_trend
from xbias.stages.lines import Windows

rollings = st.sampled_from([None, (4, 2)])


def polynomials(series, windows, rolling, degree):
    """Fit each step's window by itself. Also give the mean of that window."""
    steps = series.steps
    year, (trend, mean) = steps.year_index, np.full((2, *series.values.shape), np.nan)
    for first, stop, own_first, own_stop in steps.spans(rolling):
        for cell, group in np.ndindex(len(trend), len(windows)):
            row = series.values[cell]
            held = windows[group] & ~np.isnan(row) & (year >= first) & (year < stop)
            own = (steps.group == group) & (year >= own_first) & (year < own_stop)
            if held.any() and own.any():
                most = min(degree, len(set(year[held])) - 1)
                fit = np.linalg.lstsq(np.vander(steps.year[held], most + 1), row[held])[0]
                trend[cell, own], mean[cell, own] = (
                    np.polyval(fit, steps.year[own]),
                    row[held].mean(),
                )
    return trend, mean


@given(grouped(), rollings, st.integers(0, 3), st.sampled_from([0.0, 0.9]))
def test_trends_are_fits_by_least_squares(case, rolling, degree, floor):
    series, windows, _ = case
    trend, mean = polynomials(series, windows, rolling, degree)
    expected = np.maximum(trend, floor * mean) if floor else trend
    found = series.trend(series.values, rolling, degree, floor)
    np.testing.assert_allclose(found, expected, atol=1e-7)


@given(grouped(), rollings)
def test_lines_are_too(case, rolling):
    series, held, _ = case
    trend, mean = polynomials(series, held, rolling, 1)
    windows = Windows(series.steps, rolling)
    lines = windows.fit(series.values)
    np.testing.assert_allclose(windows.read(lines), trend, atol=1e-8)
    np.testing.assert_allclose(windows.by_step(lines.mean), mean, atol=1e-8)


@given(grouped())
def test_sums_by_case_are_those_of_bincount_to_the_last_bit(case):
    series, _, random = case
    cases, values = random.integers(0, 6, len(series.steps)), random.random(series.values.shape)
    sums, counts = sums_by_case(values, cases, (2, 3), known=series.values)
    for cell, present in enumerate(~np.isnan(series.values)):
        for found, weights in ((sums, values[cell, present]), (counts, None)):
            np.testing.assert_array_equal(found[cell].flat, np.bincount(cases[present], weights, 6))


def test_only_amounts_with_a_trend_and_a_level_are_divided_by_it():
    values, amounts, trend, level = np.random.default_rng(0).choice(
        [0, 0.3, 7, np.nan], (4, 2, 300)
    )
    divide_by_trend(values, amounts, trend, level, out := np.empty_like(values))
    with np.errstate(all="ignore"):
        scaled = amounts / trend * level
    scalable = (trend > 0) & (level > 0) & (amounts != 0)
    np.testing.assert_array_equal(out, np.where(scalable, scaled, values))

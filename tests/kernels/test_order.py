"""Sorting, quantiles and ranks against numpy and scipy."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import rankdata

import xbias
from xbias.core.seasons import Steps
from xbias.core.series import Series
from xbias.core.tables import Lookup
from xbias.kernels.sorting import sort_rows, sort_series

AWKWARD = st.sampled_from([0.0, -0.0, np.nan, 1.0, np.nextafter(1, 2), -1.0, 5e-324, -np.nan])
AWKWARD |= st.sampled_from([1e-310, np.inf, -np.inf, 1e308, -1e308])
VALUES = AWKWARD | st.floats(-1e14, 1e14)


def assert_sorted(values):
    ordered, steps = np.empty_like(values), np.empty(len(values), np.uint32)
    assert sort_series(values, ordered, steps) == np.count_nonzero(~np.isnan(values))
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_array_equal(ordered, values[steps])
    assert (np.bincount(steps) == 1).all()
    rows = sort_rows(np.array([values[::-1], values]))
    np.testing.assert_array_equal(rows.values, [np.append(ordered, 0)] * 2)
    np.testing.assert_array_equal(rows.steps[1], steps)
    np.testing.assert_array_equal(rows.counts, np.count_nonzero(~np.isnan(values)))


def test_a_kept_order_serves_only_the_values_that_it_is_of():
    group = np.zeros(3, int)
    series = Series(np.array([[3.0, 1, 2]]), Steps(group, group, 1, 0), "ref").presorted()
    assert replace(series, role="hist").ascending() is series.ascending()
    assert series.with_values(-series.values).quantiles(np.ones(1)).item() == -1


@given(arrays(float, st.integers(1, 300), elements=VALUES))
def test_sorting_is_exact(values):
    assert_sorted(values)


@pytest.mark.parametrize("spread", [2**8, 2**22, 2**40])
def test_float64_values_that_differ_only_in_their_last_bits(spread):
    steps = np.random.default_rng(0).integers(-spread, spread, 5000)
    assert_sorted(280 + steps * np.spacing(280.0))


@pytest.mark.parametrize("outlier", [1e12, -1e12, np.inf])
def test_values_that_an_outlier_crowds_onto_one_key(outlier):
    values = np.random.default_rng(0).normal(size=3000).round(3)
    values[::7], values[1], values[2:9] = np.nan, outlier, [0.0, -0.0, 0.0, -np.nan, 0, 5e-324, 0]
    assert_sorted(values)


def test_a_series_too_long_for_short_keys():
    assert_sorted(np.random.default_rng(0).gamma(0.5, 5, 2**21 + 1))


@st.composite
def grouped(draw):
    groups = draw(st.integers(1, 9) | st.sampled_from([33, 35, 70]))
    half = draw(st.integers(0, (groups - 1) // 2))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    group = np.sort(random.integers(0, groups, draw(st.integers(1, 700))))
    # A level for each group leaves whole words of the bitset empty.
    values = random.normal(group * draw(st.sampled_from([0, 9])), 1, (2, len(group)))
    values = values.round(draw(st.sampled_from([0, 9])))
    values[random.random(values.shape) < draw(st.sampled_from([0, 0.4]))] = np.nan
    apart = np.abs(group - np.arange(groups)[:, None])
    windows = np.minimum(apart, groups - apart) <= half
    year = np.sort(group * 6 + random.integers(0, 6, len(group))) % 6
    return Series(values, Steps(group, year, groups, half), "ref"), windows, random


@given(grouped(), st.sampled_from(["linear", "median_unbiased"]), st.booleans())
def test_window_quantiles_equal_numpy(case, estimator, shared):
    series, windows, random = case
    wanted = np.sort(random.random((2, len(windows), 40)) * 1.2 - 0.1).clip(0, 1)
    wanted = np.broadcast_to(wanted[0, 0], wanted.shape) if shared else wanted
    found = series.quantiles(wanted[0, 0] if shared else wanted, estimator)
    for cell, group in np.ndindex(2, len(windows)):
        sample = series.values[cell, windows[group] & ~np.isnan(series.values[cell])]
        expected = (
            np.quantile(sample, wanted[cell, group], method=estimator) if sample.size else np.nan
        )
        np.testing.assert_allclose(found[cell, group], expected, atol=1e-11)


@given(grouped(), st.sampled_from(["linear", "median_unbiased"]))
def test_weighted_statistics_equal_those_of_the_repeated_values(case, estimator):
    series, windows, random = case
    weights, wanted = random.integers(1, 5, len(series.steps)), np.linspace(0, 1, 23)
    pool = Series(series.values[:1], series.steps, "ref", weights=weights)
    found, counts = pool.quantiles(wanted, estimator)[0], pool.counts[0]
    for group, window in enumerate(windows):
        kept = window & ~np.isnan(pool.values[0])
        sample = np.repeat(pool.values[0, kept], weights[kept])
        expected = np.quantile(sample, wanted, method=estimator) if sample.size else np.nan
        np.testing.assert_allclose(found[group], expected, atol=1e-11)
        assert counts[group] == sample.size


@pytest.mark.parametrize("length", [1, 63, 64, 65, 959, 960, 1023, 1024, 1025])
@pytest.mark.parametrize("gaps", [slice(0), slice(1, None, 3)])
def test_series_that_end_at_the_edge_of_a_word_or_a_vector(length, gaps):
    values, group = np.random.default_rng(0).normal(size=(2, length)), np.zeros(length, int)
    values[1, gaps] = np.nan
    series, wanted = Series(values, Steps(group, group, 1, 0), "ref"), np.linspace(0, 1, 200)
    expected = np.nanquantile(values, wanted, axis=1).T
    np.testing.assert_allclose(series.quantiles(wanted)[:, 0], expected, atol=1e-11)
    np.testing.assert_array_equal(series.wet_days[:, 0], (values > 0).sum(axis=1))


@given(grouped(), st.sampled_from([None, (4, 2)]), st.booleans())
def test_wet_days_equal_a_plain_count(case, rolling, one_limit):
    series, windows, random = case
    dry = 1.0 if one_limit else random.normal(size=series.values.shape)
    found, year = replace(series, dry=dry).wet_days_by_span(rolling), series.steps.year_index
    for span, (first, stop, _, _) in enumerate(series.steps.spans(rolling)):
        held = windows & (year >= first) & (year < stop)
        np.testing.assert_array_equal(found[..., span], (series.values >= dry) @ held.T.astype(int))


@pytest.mark.parametrize("interp", ["nearest", "linear"])
@pytest.mark.parametrize("groups", [1, 127, 129, 70_000])
def test_look_up_in_runs_of_any_length_and_in_more_groups_than_16_bits_count(interp, groups):
    random, group = np.random.default_rng(0), np.arange(groups)
    values, places = random.random((2, groups)), random.uniform(-1, 3, (2, groups))
    tables = {f"{r}_quantiles": random.random((2, groups, 6))[..., ::2] for r in ("ref", "hist")}
    held = (places.round() if interp == "nearest" else places).clip(0, 2)
    weights = (1 - np.abs(held[..., None] - np.arange(3))).clip(0)
    qr, qh = ((table * weights).sum(axis=2) for table in tables.values())
    method, lookup = xbias.QDM(kind="+", interp=interp), Lookup.of(tables, values)
    series = Series(values, Steps(group, np.zeros_like(group), groups, 0), "sim")
    np.testing.assert_allclose(method._pairs(places, series.steps.starts, lookup), (qr, qh))
    np.testing.assert_allclose(method._map(series, places, lookup), values + qr - qh, atol=1e-14)


def assert_ranked(series, windows, rolling=None):
    tau, sizes = series.ranks(rolling)
    year = series.steps.year_index
    for span, (first, stop, own_first, own_stop) in enumerate(series.steps.spans(rolling)):
        for cell, group in np.ndindex(len(tau), len(windows)):
            kept = windows[group] & ~np.isnan(series.values[cell]) & (year >= first) & (year < stop)
            expected = np.full(len(kept), np.nan)
            ranks = rankdata(series.values[cell, kept])
            expected[kept] = (ranks - 1) / (kept.sum() - 1) if kept.sum() > 1 else 0.5
            own = (series.steps.group == group) & (year >= own_first) & (year < own_stop)
            np.testing.assert_allclose(tau[cell, own], expected[own], atol=1e-15)
            assert sizes[cell, group, span] == kept.sum()


@given(grouped(), st.sampled_from([None, (4, 2), (3, 2), (5, 1), (1, 1)]))
def test_window_ranks_equal_scipy(case, rolling):
    assert_ranked(*case[:2], rolling)


@pytest.mark.parametrize("half", [0, 1])
def test_ranks_in_windows_of_more_values_than_16_bits_count(half):
    group = np.repeat([0, 1, 2], [70_000, 10, 10])
    values = np.random.default_rng(0).normal(size=(1, len(group))).round(4)
    windows = (group == np.arange(3)[:, None]) | bool(half)
    assert_ranked(Series(values, Steps(group, np.zeros_like(group), 3, half), "sim"), windows)


PORTABLE = """
import numba, numpy as np
from xbias.kernels.bits import drop_bits
from xbias.kernels.lanes import LANES, add_lanes, falling_lanes, lanes_above
from xbias.kernels.lanes import accumulate_lanes, popcount_lanes, take_lanes

@numba.njit
def run(word, skip, counts, added, values):
    add_lanes(counts, 1, added, 2)
    return drop_bits(word, skip), lanes_above(added, 1, added[0]), falling_lanes(values, 1)

random = np.random.default_rng(0)
for word in [*map(int, random.integers(1, 2**64, 50, np.uint64)), 1, 2**63, 2**64 - 1]:
    for skip, bit in enumerate(bit for bit in range(64) if word >> bit & 1):
        counts, added = random.integers(0, 9, (2, LANES + 2), np.int32)
        total, values = counts + np.r_[0, added[2:], 0], random.random(LANES + 1)
        assert run(np.uint64(word), np.uint64(skip), counts, added, values) == (
            word >> bit << bit,
            (added[1:-1] > added[0]).sum(),
            (2 ** np.flatnonzero(np.diff(values) < 0)).sum(),
        )
        assert (counts == total).all()

@numba.njit
def count_and_take(counts, words, taken, table, indices):
    popcount_lanes(counts, words, 1)
    take_lanes(taken, table, indices, 1)
    return accumulate_lanes(counts, 1, np.int32(5))

words, table = random.integers(0, 2**64, LANES + 2, np.uint64), random.random((3, 9))
indices = random.integers(0, table.size, LANES + 2, np.uint32)
counts, taken = np.zeros(LANES + 2, np.int32), np.zeros(LANES + 2)
running = np.cumsum([5, *(int(word).bit_count() for word in words[1:-1])])
assert count_and_take(counts, words, taken, table, indices) == running[-1]
assert counts.tolist() == [0, *running[:-1], 0]
assert taken.tolist() == [0, *table.flat[indices[1:-1]], 0]
for each in (run, count_and_take):
    code = each.inspect_asm(each.signatures[0])
    assert "pdep" not in code and "ymm" not in code
"""


def test_each_special_instruction_has_a_portable_form():
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", PORTABLE], env=generic, check=True)

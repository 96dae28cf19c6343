"""Sorting, quantiles and ranks against numpy and scipy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import rankdata

from xbias.kernels.sorting import sort_series
from xbias.methods.series import Series
from xbias.methods.steps import Steps

AWKWARD = st.sampled_from([0.0, -0.0, np.nan, 1.0, np.nextafter(1, 2), -1.0, 5e-324, 1e-310])
VALUES = AWKWARD | st.floats(-1e14, 1e14)


def assert_sorted(values):
    found = sort_series(values[None])
    present, count = ~np.isnan(values), found.present[0]
    np.testing.assert_array_equal(found.values[0, :count], np.sort(values[present]))
    assert sorted(found.position[0, present]) == list(range(count))
    np.testing.assert_array_equal(found.values[0, found.position[0, present]], values[present])
    assert (found.position[0, ~present] >= len(values)).all()


@given(arrays(float, st.integers(1, 300), elements=VALUES))
def test_sorting_is_exact(values):
    assert_sorted(values)


@pytest.mark.parametrize("spread", [2**8, 2**22, 2**40])
def test_float64_values_that_differ_only_in_their_last_bits(spread):
    steps = np.random.default_rng(0).integers(-spread, spread, 5000)
    assert_sorted(280 + steps * np.spacing(280.0))


@st.composite
def grouped(draw):
    groups = draw(st.integers(1, 9))
    half = draw(st.integers(0, (groups - 1) // 2))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    group = np.sort(random.integers(0, groups, draw(st.integers(1, 700))))
    # A level for each group leaves whole words of the bitset empty.
    values = random.normal(group * draw(st.sampled_from([0, 9])), 1, (2, len(group)))
    values = values.round(draw(st.sampled_from([0, 9])))
    values[random.random(values.shape) < draw(st.sampled_from([0, 0.4]))] = np.nan
    apart = np.abs(group - np.arange(groups)[:, None])
    windows = np.minimum(apart, groups - apart) <= half
    return Series(values, Steps(group, np.zeros_like(group), groups, half), "ref"), windows, random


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


@given(grouped())
def test_window_ranks_equal_scipy(case):
    series, windows, _ = case
    tau, sizes = series.ranks(None)
    for cell, group in np.ndindex(2, len(windows)):
        kept = windows[group] & ~np.isnan(series.values[cell])
        expected = np.full(len(kept), np.nan)
        ranks = rankdata(series.values[cell, kept])
        expected[kept] = (ranks - 1) / (kept.sum() - 1) if kept.sum() > 1 else 0.5
        own = series.steps.group == group
        np.testing.assert_allclose(tau[cell, own], expected[own], atol=1e-15)
        assert sizes[cell, group, 0] == kept.sum()


PORTABLE = """
import numba, numpy as np
from xbias.kernels.bits import select_bit

select = numba.njit(lambda word, skip: select_bit(word, skip))
for word in [*np.random.default_rng(0).integers(1, 2**64, 200, np.uint64), 1, 2**63, 2**64 - 1]:
    bits = [bit for bit in range(64) if int(word) >> bit & 1]
    assert [select(np.uint64(word), np.uint64(k)) for k in range(len(bits))] == bits
assert "pdep" not in select.inspect_asm(select.signatures[0])
"""


def test_select_has_a_portable_form_for_processors_without_bit_deposit():
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", PORTABLE], env=generic, check=True)

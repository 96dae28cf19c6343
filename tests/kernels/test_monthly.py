"""The summary of each month against plain numpy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xbias.kernels.lanes import LANES
from xbias.kernels.monthly import any_outside, summarise_months


def plain(series, runs, zero):
    out = np.full((6, 12), np.nan)
    for month in range(12):
        own = [series[start:stop] for start, stop, held in runs if held == month]
        lanes = [np.concatenate([[], *(run[lane::LANES] for run in own)]) for lane in range(LANES)]
        lanes = [each[~np.isnan(each)] for each in lanes if not np.isnan(each).all()]
        values = np.concatenate([[], *lanes])
        out[2:4, month] = np.sum(values < zero), len(values)
        if lanes:
            out[:2, month] = values.min(), values.max()
            out[4:, month] = max(map(min, lanes)), min(map(max, lanes))
    return out


@given(st.lists(st.integers(1, 70), min_size=1, max_size=20), st.sampled_from([0, 0.3, 1]))
def test_months_of_any_runs_and_gaps(lengths, missing):
    random, edges = np.random.default_rng(sum(lengths)), np.cumsum([0, *lengths])
    runs = np.column_stack([edges[:-1], edges[1:], random.integers(0, 12, len(lengths))])
    values = random.normal(size=(2, edges[-1]))
    values[1, random.random(edges[-1]) < missing] = np.nan
    out = np.empty((2, 6, 12))
    summarise_months(values, runs, 0.1, out)
    np.testing.assert_array_equal(out, [plain(series, runs, 0.1) for series in values])


@given(st.integers(0, 2**32))
def test_a_value_outside_its_limits_is_found_only_among_those_asked_for(seed):
    random = np.random.default_rng(seed)
    values, series, steps = random.normal(size=(9, 5)).astype("f4").T, [1, 4], [0, 3, 8]
    values[1, 3], days, scale = np.nan, np.array([1, 0, 1]), random.uniform(1, 2, 3)
    low, high = random.uniform(1, 4, (2, 2, 2)) * [[[-1]], [[1]]]
    own = values[series][:, steps].T * scale[:, None] + 0.5
    found = any_outside(values, np.array(series), np.array(steps), days, scale, 0.5, low, high)
    assert found == ((own < low[days]) | (own > high[days])).any()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.extremes import reference
from xbias.kernels.resampling import cut_blocks, draw_blocks, fit_resamples


def drawn(count, resample, stream=7):
    repeats = np.empty(count)
    draw_blocks(np.uint64(stream), resample, repeats)
    return repeats.astype(int)


def test_blocks_restart_with_each_season():
    days = np.concatenate([np.arange(7), 365 + np.arange(7)])
    assert cut_blocks(days, 3).tolist() == [0, 0, 0, 1, 1, 1, 2, 3, 3, 3, 4, 4, 4, 5]
    assert cut_blocks(days, 1000).tolist() == [0] * 7 + [1] * 7
    assert cut_blocks(days, 1).tolist() == list(range(14))


@given(st.lists(st.sampled_from([1, 1, 1, 3, 29, 200]), min_size=1), st.integers(1, 400))
def test_no_block_is_too_long_or_skips_a_month(steps, length):
    days = np.cumsum(steps)
    blocks = cut_blocks(days, length)
    for block in range(blocks[-1] + 1):
        inside = days[blocks == block]
        assert np.ptp(inside) < length
        assert (np.diff(inside) < 29).all()


def test_draws_are_multinomial():
    assert (drawn(50, 0) == 1).all()
    repeats = np.array([drawn(50, resample) for resample in range(1, 2001)])
    assert (repeats.sum(1) == 50).all()
    np.testing.assert_allclose(repeats.mean(0), 1, atol=0.1)
    assert repeats.var(0).mean() == pytest.approx(0.98, abs=0.03)
    assert (drawn(50, 1, stream=8) != repeats[0]).any()


@pytest.mark.parametrize("length", [1, 30])
def test_each_resample_is_the_fit_of_its_blocks_written_out(length):
    row = reference.TABLE_3["sim"] * [1, 1, 1, 1, 1, 1, 1, 0.6]
    values = reference.sample(row, 3010, np.random.default_rng(1)).round(2)
    blocks = cut_blocks(np.arange(values.size), length)
    order = np.argsort(values)[np.count_nonzero(values == 0) :]
    rows, covariances = np.full((4, 8), np.nan), np.full((4, 4, 4), np.nan)
    sample = (values[order], np.log(values[order]), blocks[order], np.bincount(blocks))
    fit_resamples(*sample, np.uint64(7), 0.95, 0.96, 10, rows, covariances)
    for resample in range(4):
        written_out = np.repeat(values, drawn(blocks[-1] + 1, resample)[blocks])
        wet = written_out[written_out > 0]
        expected, covariance = reference.fit(wet)
        expected = [*expected, wet.size / written_out.size]
        np.testing.assert_allclose(rows[resample], expected, rtol=1e-5, atol=1e-6)
        np.testing.assert_allclose(
            np.diag(covariances[resample]), wet.size * np.diag(covariance), rtol=1e-3
        )

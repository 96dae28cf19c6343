"""The kernels that only move values, against plain indexing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.synthetic import rain
from xbias.compute import transposing
from xbias.kernels.selecting import masked, take_columns
from xbias.kernels.transfer import gather, scatter, unshuffle

SEEDS, SIZES = st.integers(0, 2**32), st.integers(1, 70)


def offsets(random, cells, steps, order, share):
    """Take some cells of an array in this order, with the steps shuffled."""
    numbers = np.arange(cells * steps, dtype=np.uint64).reshape((cells, steps), order=order)
    chosen = np.flatnonzero((random.random(cells) < share) | (np.arange(cells) == 0))
    return numbers[chosen, 0].copy(), random.permutation(numbers[0])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@given(SEEDS, SIZES, SIZES, st.sampled_from("CF"), st.sampled_from([1, 0.97, 0.5]))
def test_cells_are_gathered_and_scattered(dtype, seed, cells, steps, order, share):
    random = np.random.default_rng(seed)
    of_cells, of_steps = offsets(random, cells, steps, order, share)
    places, flat = of_cells[:, None] + of_steps, random.normal(size=cells * steps).astype(dtype)
    block, expected = np.empty(places.shape), flat.copy()
    flat.flags.writeable = False
    gather(flat, of_cells, of_steps, block)
    np.testing.assert_array_equal(block, flat[places])

    block, found = random.normal(size=places.shape), flat.copy()
    expected[places] = block
    scatter(block, of_cells, of_steps, found)
    np.testing.assert_array_equal(found, expected)


def test_flags_are_scattered_into_maps():
    flags = np.random.default_rng(0).integers(0, 256, (35, 50), "u1")
    maps, steps = np.zeros((50, 35), "u1"), np.arange(50, dtype="u8") * np.uint64(35)
    scatter(flags, np.arange(35, dtype="u8"), steps, maps.ravel())
    np.testing.assert_array_equal(maps, flags.T)


def test_a_method_may_give_its_result_in_any_order_of_memory(monkeypatch):
    ref, hist, sim = (rain(1991, 1992, seed=seed, shape=(3, 6)) for seed in range(3))
    expected, usual = sim.bc.scaling(ref, hist), xbias.Scaling._apply
    monkeypatch.setattr(xbias.Scaling, "_apply", lambda *given: np.asfortranarray(usual(*given)))
    np.testing.assert_array_equal(sim.bc.scaling(ref, hist), expected)


@given(SEEDS, SIZES, SIZES, st.sampled_from(["f4", ">f4", "f8", "u1"]), st.sampled_from([1, 2, -1]))
def test_maps_become_series_and_series_maps(seed, cells, steps, dtype, every):
    random = np.random.default_rng(seed)
    maps = (100 * random.random((steps, cells + 3))).astype(dtype)[::every, 2:-1]
    rows = np.flatnonzero(random.random(cells) < 0.97)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transposing, "_FEWEST_FOR_KERNEL", 1)
        series = transposing.take_rows(maps.T, rows)
        again = transposing.in_c_order(np.stack([series, series]).transpose(2, 0, 1))
    np.testing.assert_array_equal(series, maps.T[rows], strict=True)
    np.testing.assert_array_equal(again, np.stack([maps[:, rows]] * 2, axis=1))
    assert again.flags.c_contiguous


@given(SEEDS, st.integers(1, 3), SIZES, st.lists(st.sampled_from([1e20, -99.9, 0]), max_size=2))
def test_shuffled_bytes_become_values(seed, chunks, count, codes):
    choices = [1e20, -99.9, 0, -0.0, 281.7, 1e-40]
    values = np.random.default_rng(seed).choice(choices, (chunks, count)).astype("f4")
    planes = values.view("u1").reshape(chunks, count, 4).transpose(0, 2, 1).copy()
    found, codes = np.empty_like(values), np.array(codes, "f4")
    unshuffle(planes, codes, found.view("u4"), found)
    np.testing.assert_array_equal(found, np.where(np.isin(values, codes), np.nan, values))


@given(SEEDS, SIZES, st.sampled_from([0, np.nan]))
def test_columns_are_taken_and_values_masked(seed, steps, factor):
    random = np.random.default_rng(seed)
    table, columns = random.choice([np.nan, -1.5, 0, 2], (3, 9)), random.integers(0, 9, steps)
    np.testing.assert_array_equal(values := take_columns(table, columns), table[:, columns])
    kept = random.random(values.shape) < 0.5
    expected = np.where(kept, values, values * factor)
    np.testing.assert_array_equal(masked(values, kept, float(factor)), expected)

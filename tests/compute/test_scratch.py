import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xbias.compute import intermediates, scratch
from xbias.compute.stored import SeriesLayout, StoredArray
from xbias.compute.transposing import take_rows
from xbias.errors import XbiasError


@given(st.integers(0, 2**32), st.booleans())
def test_a_table_reads_like_the_array_that_was_stored(seed, by_step):
    random = np.random.default_rng(seed)
    whole = random.random((12, 600), np.float32)
    expected, pieces = np.full_like(whole, np.nan), []
    with tempfile.TemporaryDirectory() as folder:
        for start, stop in ((0, 7), (7, 600)):
            ids = np.flatnonzero(random.random(12) < 0.7)
            expected[ids, start:stop] = whole[ids, start:stop]
            with scratch.writing(Path(folder), "a") as writer:
                parts = np.split(take_rows(whole[:, start:stop], ids), [3], axis=1)
                writer.add("x", ids, parts, start=start, by_step=by_step)
        pieces = [scratch.recover(path) for path in Path(folder).iterdir()]
        stored = StoredArray.of(pieces, "x", SeriesLayout((3, 600, 4), 1), whole.dtype)
        expected = expected.reshape(3, 4, 600).transpose(0, 2, 1)
        for box in (np.s_[1:, 5:300, ::3], np.s_[::-1, 400:2:-7, 1], np.s_[-1, :0], np.s_[:, 6, :]):
            np.testing.assert_array_equal(stored[box], expected[box])
            np.testing.assert_array_equal(stored.lazy((2, 250, 3))[box], expected[box])
        np.testing.assert_array_equal(stored.has_data(), ~np.isnan(expected).all(axis=1))


@pytest.mark.parametrize("kept", [0, 5, 100, -1])
def test_a_piece_that_is_cut_short_is_deleted(tmp_path, kept):
    with scratch.writing(tmp_path, "a") as writer:
        writer.add("x", np.arange(3), [np.ones((3, 50))])
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:kept])
    assert scratch.recover(path) is None and not path.exists()


def test_only_its_own_folders_count_as_entries(tmp_path):
    store = scratch.Scratch(tmp_path)
    for name in ("a" * 32, "b" * 32, "notes"):
        (tmp_path / name).mkdir()
    with store.locked():
        assert sorted(store.entries()) == ["a" * 32, "b" * 32]
        store.drop("b" * 32)
    assert {path.name for path in tmp_path.iterdir()} == {"a" * 32, "notes", "lock"}


@pytest.mark.parametrize(
    "value",
    [
        np.arange(24.0).reshape(2, 3, 4).transpose(2, 0, 1)[::-1],
        np.full((2, 3), np.nan, "f4"),
        np.array(True),
        (np.ones(3, "u1"), np.full(2, np.nan)),
        np.empty((0, 3), int),
        {("pr", 1): np.ones(3, "u1"), "more": (np.empty(0), "text")},
    ],
    ids=repr,
)
def test_an_intermediate_comes_back_as_it_was(tmp_path, value):
    intermediates.store(tmp_path, "a", iter([value]))
    piece = scratch.recover(next(tmp_path.iterdir()))
    assert repr(intermediates.reader_of(piece)()) == repr(value)
    assert intermediates.serves_a_later_run(piece) != isinstance(value, dict)


def test_a_pickle_that_was_changed_on_the_disk_is_not_loaded(tmp_path):
    piece = intermediates.store(tmp_path, "a", iter([["harmless"]]))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(b"harmless", b"tampered"))
    with pytest.raises(XbiasError, match="was changed during the run"):
        intermediates.reader_of(piece)()

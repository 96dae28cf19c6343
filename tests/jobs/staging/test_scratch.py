import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xbias.jobs.staging import scratch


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
                parts = np.split(scratch.take_series(whole[:, start:stop], ids), [3], axis=1)
                writer.add("x", ids, parts, start=start, by_step=by_step)
        pieces = [scratch.recover(path) for path in Path(folder).iterdir()]
        table = scratch.ScratchTable.of(pieces, "x", whole.dtype)
        ids = random.integers(0, 12, 8)
        for steps in (range(5, 300), np.unique(random.integers(0, 600, 50))):
            np.testing.assert_array_equal(table.read(ids, steps), expected[ids][:, steps])
        np.testing.assert_array_equal(table.holds(12), ~np.isnan(expected).all(axis=1))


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

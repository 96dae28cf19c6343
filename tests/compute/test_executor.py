"""A large lazy result goes over the disk, and is the same as if it had not."""

import os
import subprocess
import sys
import weakref
from functools import partial

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import assume, given
from hypothesis import strategies as st

import xbias
from tests.jobs.jobs import read, save
from tests.synthetic import rain
from xbias.cli.main import main
from xbias.compute import budget, computing, executor, gathering, progress, slabs, stages
from xbias.compute.computing import computed
from xbias.compute.fingerprint import fingerprint
from xbias.compute.gathering import gathered
from xbias.correction.execute import bridge, operands
from xbias.demo.country import synthetic_country
from xbias.space import tiling


@pytest.fixture
def tasks(monkeypatch):
    """Take every input for large, and note the tasks that read it here."""
    store, noted = slabs.Slab.store, []
    monkeypatch.setattr(computing, "_SHARE_IN_MEMORY", 0)
    monkeypatch.setattr(slabs, "_TASK_BYTES", 1)
    monkeypatch.setattr(slabs.Slab, "store", lambda *given: noted.append(1) or store(*given))
    with dask.config.set(num_workers=1):
        yield noted


@pytest.fixture(scope="module")
def yearly(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yearly")
    for number, role in enumerate(["ref", "hist", "sim"]):
        years = range(1991, 1996)
        save(folder, **{f"{role}_{y}": rain(y, y, seed=y + 9 * number) for y in years})
    return [str(folder / f"{role}_*.nc") for role in ("ref", "hist", "sim")]


@given(st.lists(st.integers(1, 7), min_size=5, max_size=5), st.booleans())
def test_any_two_chunkings(tmp_path_factory, sides, has_sea):
    values = np.arange(9 * 5 * 7.0).reshape(9, 5, 7)
    values[:, :3, 2:] = np.nan if has_sea else 0
    lazy = xr.Variable(("time", "y", "x"), dask.array.from_array(values, tuple(sides[:3])))
    whole = gathered(lazy, {"time": -1, "y": sides[3], "x": sides[4]}, ["time"])
    folder = tmp_path_factory.mktemp("spill")
    with budget.within(1), budget.limited(scratch=folder):
        (part,) = computed(xr.Dataset({"v": whole[:, 1:, :5]}))
    np.testing.assert_array_equal(part["v"], values[:, 1:, :5])
    assert not any("_tasks" in vars(each) for each in gathering.gatherings_under(whole.data))
    np.testing.assert_array_equal(whole, values)
    assert not any(folder.iterdir())


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_write_reads_each_file_once_and_shows_progress(
    yearly, tasks, tmp_path, monkeypatch, capsys, name
):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    ref, hist, sim = map(xbias.open, yearly)
    path = xbias.write(sim.bc.qdm(ref, hist, flags=True), tmp_path / name, memory="1GB")
    expected = read(yearly[2]).bc.qdm(read(yearly[0]), read(yearly[1]), flags=True)
    xr.testing.assert_equal(xr.load_dataset(path), expected)
    assert len(tasks) == 15 and list(tmp_path.iterdir()) == [path]
    assert "100 % done" in capsys.readouterr().err


def test_regridded_joint_and_corrected_twice(tasks, tmp_path):
    made = synthetic_country(cells=4, model_cells=3, observed=(1991, 1993), modelled=(1991, 1995))
    ref, sim = (each[["tasmin", "tasmax"]] for each in (made.observations, made.model))

    def twice(ref, sim, between):
        return between(sim.bc.adjust(ref, group="month")).bc.adjust(ref, group="season")

    lazy = twice(ref.chunk(time=400), sim.chunk(time=500), lambda each: each.chunk(time=600))
    found = xr.load_dataset(xbias.write(lazy, tmp_path / "out.zarr"))
    assert tasks
    xr.testing.assert_equal(found, twice(ref, sim, lambda each: each))


@given(st.permutations(["time", "member", "y", "x"]), st.integers(1, 5), st.slices(9))
def test_picking_from_the_store_gives_what_picking_from_a_chunk_does(dims, side, steps):
    sizes = {"time": 9, "member": 2, "y": 5, "x": 4}
    values = np.random.default_rng(0).random([sizes[dim] for dim in dims])
    coords = {"y": ("y", np.arange(5.0), {"units": "degrees_north"})}
    coords["x"] = "x", np.arange(4.0), {"units": "degrees_east"}
    data = xr.DataArray(values, coords, dims).where(lambda each: each.y + each.x > 1)
    target, cut = data.isel(time=0, member=0), {"time": steps, "y": slice(None, None, -1)}
    assume(data.isel(cut).size)
    chunks = {"time": -1, "y": side, "x": 2}
    whole = data.copy(data=gathered(data.chunk(time=4).variable, chunks, ["time"]).data)
    with budget.within(1):
        (found,) = computed(whole.isel(cut).bc.regrid(target).to_dataset(name="v"))
    np.testing.assert_array_equal(found["v"], data.isel(cut).bc.regrid(target))


def test_downscaling_and_regridding_store_no_copy_of_what_is_stored(tasks, tmp_path, monkeypatch):
    made = synthetic_country(cells=20, model_cells=9, observed=(1991, 1992), modelled=(1991, 1995))
    ref, sim = (each.tasmax.chunk(time=400) for each in (made.observations, made.model))
    shared, stages_of = [], stages.Stages.of
    monkeypatch.setattr(stages.Stages, "of", lambda *a: shared.append(stages_of(*a)) or shared[-1])
    xbias.write(sim.bc.scaling(ref, train="1991:1992"), tmp_path / "regridded.zarr")
    assert tasks and not any(each.intermediates for each in shared)
    xbias.write(sim.bc.qdm(ref, downscale="analogues", flags=True), tmp_path / "downscaled.zarr")
    layers = {key[0].split("-")[0] for each in shared for key in each.intermediates}
    assert "correct" in layers and not layers & {"getitem", "reshape", "land", "pick"}


def test_wrong_units_are_refused_before_regridding_takes_them_for_fill_values(tasks, tmp_path):
    made = synthetic_country(cells=4, model_cells=3, observed=(1991, 1992), modelled=(1991, 1992))
    ref, hist = made.observations.tasmax, made.model.tasmax
    sim = hist.copy(data=hist.values + 400).chunk(time=400)
    with pytest.raises(xbias.XbiasError, match="units look mislabelled"):
        xbias.write(sim.bc.scaling(ref, hist), tmp_path / "out.zarr")


def test_work_that_all_chunks_share_is_done_once(tasks, tmp_path):
    calls = []
    source = dask.array.ones((8, 2), chunks=2).map_blocks(
        lambda b: calls.append(1) or b, meta=np.ones((0, 0))
    )
    whole = gathered(xr.Variable(("time", "x"), source - source.sum()), {"time": -1}, ["time"])
    assert (computed(xr.Dataset({"v": whole}))[0]["v"] == -15).all() and len(calls) == 4


@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 200))
def test_any_graph_gives_what_dask_gives(rows, columns, most_nodes):
    """With sums over all chunks, neighbours, and values that are no numbers."""
    values = np.random.default_rng(0).integers(0, 99, (9, 9))
    x = xr.DataArray(dask.array.from_array(values, (rows, columns)), dims=("y", "x"))
    data = xr.Dataset(
        {"anomaly": x - x.sum("y"), "step": x - x.roll(x=1), "most": x.argmax(...)["x"]}
    )
    with pytest.MonkeyPatch.context() as patch, budget.within(1):
        patch.setattr(stages, "_MOST_NODES", most_nodes)
        xr.testing.assert_identical(computed(data)[0], data.compute())


def test_a_sum_over_many_tiles_is_shared_between_tasks(tasks, monkeypatch):
    sizes, perform = [], executor._perform
    monkeypatch.setattr(executor, "_perform", lambda g, s: sizes.append(len(g)) or perform(g, s))
    total = xr.DataArray(dask.array.arange(300, chunks=1) * 2).sum()
    assert computed(total.to_dataset(name="v"))[0]["v"] == 299 * 300
    assert len(sizes) > 4 and max(sizes) < 2 * stages._MOST_NODES


@pytest.fixture
def coast(monkeypatch):
    """Four tiles, of which two are at sea; and the blocks that are corrected."""
    monkeypatch.setattr(operands, "_LARGEST_TASK_BYTES", 0)
    monkeypatch.setattr(operands, "_USUAL_TASK_BYTES", 0)
    blocks, correct = [], bridge.run_block
    monkeypatch.setattr(bridge, "run_block", lambda *given: blocks.append(1) or correct(*given))
    ref, sim = (rain(1991, 1992, seed=seed, shape=(2, 2)) for seed in (1, 2))
    ref[:, 0] = np.nan
    return ref, sim, blocks


def test_tiles_at_sea_are_not_computed(tasks, coast):
    ref, sim, blocks = coast
    lazy = sim.chunk(time=365).bc.scaling(ref.chunk(time=365), flags=True)
    (found,) = computed(lazy)
    assert len(blocks) == 2
    xr.testing.assert_identical(found, sim.bc.scaling(ref, flags=True))


def test_sea_that_the_user_fills_is_computed(tasks, coast):
    ref, sim, _ = coast

    def twice(ref, sim):
        return sim.bc.scaling(sim.bc.scaling(ref).fillna(sim).assign_attrs(units=ref.units))

    (found,) = computed(twice(ref.chunk(time=365), sim.chunk(time=365)).to_dataset())
    xr.testing.assert_equal(found["pr"], twice(ref, sim))
    assert found["pr"].notnull().all()


KILLED = """
import os, sys, xbias
from xbias.compute import computing
from xbias.correction.execute import bridge, operands
computing._SHARE_IN_MEMORY = operands._LARGEST_TASK_BYTES = operands._USUAL_TASK_BYTES = 0
blocks, correct = [], bridge.run_block
def counted(*given):
    if len(blocks) == int(sys.argv[1]):
        os._exit(9)
    return blocks.append(1) or correct(*given)
bridge.run_block = counted
ref, sim = xbias.open("ref_*.nc"), xbias.open("sim_*.nc")
xbias.write(sim.bc.scaling(ref), "out.nc", memory="800MB")
print(len(blocks))
"""


def test_a_killed_write_goes_on_and_leaves_nothing(tmp_path):
    years = {
        f"{r}_{y}": rain(y, y, seed=y + len(r) * n)
        for n, r in enumerate(["ref", "sim"])
        for y in (1991, 1992)
    }
    save(tmp_path, **years)

    def write(tiles):
        # The hashes of strings differ between processes, as they do for a user.
        env = os.environ | {"PYTHONHASHSEED": str(tiles)}
        command = [sys.executable, "-c", KILLED, str(tiles)]
        return subprocess.run(
            command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False
        )

    assert write(4).returncode == 9 and not (tmp_path / "out.nc").exists()
    assert write(99).stdout == "2\n"
    assert {each.stem for each in tmp_path.iterdir()} == {*years, "out"}
    ref, sim = (read(tmp_path / f"{role}_*.nc") for role in ("ref", "sim"))
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), sim.bc.scaling(ref))


@pytest.mark.parametrize(("is_changed", "blocks_again"), [(False, 1), (True, 2)])
def test_work_on_a_store_that_has_changed_is_not_used(
    tasks, coast, tmp_path, monkeypatch, is_changed, blocks_again
):
    """Writing a region changes a Zarr store, but not the names that dask gives its chunks."""
    ref, sim, blocks = coast
    sim.chunk(time=365).to_zarr(store := tmp_path / "sim.zarr", zarr_format=2)
    correct = bridge.run_block

    def write():
        lazy = xr.open_zarr(store)["pr"].copy().drop_encoding()
        return xbias.write(lazy.bc.scaling(ref.chunk(time=365)), tmp_path / "out.nc")

    def interrupted(*given):
        if blocks:
            raise KeyboardInterrupt
        return correct(*given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(bridge, "run_block", interrupted)
        write()
    if is_changed:
        zarr.open_array(store / "pr")[:365] = sim[:365] = 2 * sim[:365].values
    blocks.clear()
    found = xr.load_dataarray(write())
    assert len(blocks) == blocks_again
    xr.testing.assert_equal(found, sim.bc.scaling(ref))
    assert {each.name for each in tmp_path.iterdir()} == {"sim.zarr", "out.nc"}


@pytest.mark.parametrize(
    ("extra", "is_known"), [(np.add, True), (lambda a, b: a, False), ("https://x.invalid/a", False)]
)
def test_only_a_graph_that_names_all_it_reads_is_known_again(extra, is_known):
    lazy = dask.array.ones(2).map_blocks(partial(print, extra), meta=np.ones(0))
    assert (fingerprint([lazy]) == fingerprint([lazy])) == is_known


def test_evaluate_in_python_goes_over_the_disk(yearly, tasks, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    found, expected = (
        xbias.evaluate(*map(opened, yearly)).spatial() for opened in (xbias.open, read)
    )
    xr.testing.assert_allclose(found, expected)
    assert tasks and not any(tmp_path.iterdir())


def test_on_a_cluster(yearly, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(computing, "_SHARE_IN_MEMORY", 0)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with Client(processes=False, protocol="tcp", **local) as client:
        assert budget.cluster_client() is client
        ref, hist, sim = map(xbias.open, yearly)
        xbias.write(sim.bc.qdm(ref, hist), tmp_path / "out.zarr")
        xbias.write(sim.persist().bc.qdm(ref, hist), tmp_path / "held.zarr")
    expected = read(yearly[2]).bc.qdm(read(yearly[0]), read(yearly[1]))
    for name in ("out.zarr", "held.zarr"):
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), expected)


def test_only_other_writers_warn_of_too_little_memory(yearly, tasks, tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "_SURELY_FITS", 0)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 1000)
    ref, hist, sim = map(xbias.open, yearly)
    result = sim.bc.qdm(ref, hist)
    xbias.write(result, tmp_path / "ours.nc")
    with pytest.warns(xbias.XbiasWarning, match="may not fit in memory.*xbias.write"):
        result.to_netcdf(tmp_path / "theirs.nc")


@pytest.mark.parametrize(
    "line",
    [
        "fit --ref {0} --hist {1} -o out.nc",
        "extremes --ref {0} --hist {1} --sim {2} --bootstrap 0 --plot none -o out.csv",
        "evaluate --ref {0} --raw {1} --adjusted {2} -o out.html",
    ],
)
def test_the_commands_take_limits(yearly, tasks, tmp_path, monkeypatch, capsys, line):
    monkeypatch.chdir(tmp_path)
    for limit, code in (("--workers -1", "1"), ("--memory 1GB --workers 1", "0")):
        with pytest.raises(SystemExit, match=code):
            main(f"{line.format(*yearly)} {limit}".split())
    assert tasks and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("memory", "threads"), [("800MB", 1), ("2GB", 4), ("64GB", 16)])
def test_the_budget_sets_the_threads(memory, threads):
    with budget.limited(memory, 16):
        assert dask.config.get("num_workers") == threads
    with pytest.warns(xbias.XbiasWarning, match="too little"), budget.limited("500MB"):
        pass


@pytest.mark.parametrize("chunks", [-1, 2])
def test_tiles_are_regridded_only_as_they_are_needed(tasks, tmp_path, monkeypatch, chunks):
    made = synthetic_country(cells=9, model_cells=5, observed=(1991, 1992), modelled=(1991, 1993))
    steps, regrid, correct = [], tiling._regrid_tile, bridge.run_block
    monkeypatch.setattr(tiling, "_CELLS_IN_COMMON_TILE", 4)
    monkeypatch.setattr(tiling, "_regrid_tile", lambda *given: steps.append(1) or regrid(*given))
    monkeypatch.setattr(bridge, "run_block", lambda *given: steps.append(-2) or correct(*given))
    ref, sim = (each["tasmin"].chunk(time=365) for each in (made.observations, made.model))
    sim = sim.chunk(dict.fromkeys(set(sim.dims) - {"time"}, chunks))
    xbias.write(sim.bc.scaling(ref, group="month"), tmp_path / "out.zarr")
    assert steps.count(-2) >= 16 and np.cumsum(steps).max() <= 4


def test_all_tables_of_a_tile_are_written_before_many_more_are_trained(
    tasks, tmp_path, monkeypatch
):
    made = synthetic_country(cells=9, model_cells=3, observed=(1991, 1992), modelled=(1991, 1992))
    ref = made.observations["tasmin"].chunk(time=365)
    monkeypatch.setattr(operands, "_LARGEST_TASK_BYTES", 0)
    monkeypatch.setattr(operands, "_USUAL_TASK_BYTES", 0)
    trained, most, train = [], [], bridge.train_block

    def watched(*given, **options):
        tables = train(*given, **options)
        trained.append([weakref.ref(each) for each in tables.values()])
        most.append(sum(any(each() is not None for each in tile) for tile in trained))
        return tables

    monkeypatch.setattr(bridge, "train_block", watched)
    xbias.DQM(group="month").fit(ref, ref + 1).save(tmp_path / "fit.zarr")
    assert len(trained) == 81 and max(most) <= 4

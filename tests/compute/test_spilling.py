"""A large lazy result goes over the disk, and is the same as if it had not."""

import subprocess
import warnings
import weakref

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.jobs.jobs import read, save
from tests.synthetic import rain
from xbias.cli.main import main
from xbias.compute import gathering, limits, progress, readers, spilling
from xbias.compute.gathering import gathered
from xbias.compute.spilling import spilled
from xbias.correction.execute import bridge, operands
from xbias.demo.country import synthetic_country
from xbias.space import tiling


@pytest.fixture
def tasks(monkeypatch):
    """Take every input for large, and note the tasks that read it here."""
    run, noted = readers.run_one, []
    monkeypatch.setattr(spilling, "_SHARE_IN_MEMORY", 0)
    monkeypatch.setattr(readers, "run_one", lambda task: noted.append(task) or run(task))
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
    with dask.config.set({"xbias.memory": 1}), spilled(whole[:, 1:, :5], folder) as part:
        assert not any("rechunk-split" in str(key) for key in part.data.dask)
        np.testing.assert_array_equal(part, values[:, 1:, :5])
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
    said = capsys.readouterr().err
    assert "Reading: 100 % done" in said and "Computing: 100 % done" in said


def test_regridded_joint_and_corrected_twice(tasks, tmp_path):
    made = synthetic_country(cells=4, model_cells=3, observed=(1991, 1993), modelled=(1991, 1995))
    ref, sim = (each[["tasmin", "tasmax"]] for each in (made.observations, made.model))

    def twice(ref, sim, between):
        return between(sim.bc.adjust(ref, group="month")).bc.adjust(ref, group="season")

    lazy = twice(ref.chunk(time=400), sim.chunk(time=500), lambda each: each.chunk(time=600))
    found = xr.load_dataset(xbias.write(lazy, tmp_path / "out.zarr"))
    assert tasks
    xr.testing.assert_equal(found, twice(ref, sim, lambda each: each))


def test_work_that_all_chunks_share_is_done_once(tasks, tmp_path):
    calls = []
    source = dask.array.ones((8, 2), chunks=2).map_blocks(
        lambda b: calls.append(1) or b, meta=np.ones((0, 0))
    )
    whole = gathered(xr.Variable(("time", "x"), source - source.sum()), {"time": -1}, ["time"])
    with spilled(whole, tmp_path) as whole:
        assert (whole.values == -15).all() and len(calls) == 4


def test_another_process_helps_and_the_caller_redoes_what_it_warns_of(tmp_path, monkeypatch):
    def waited_for(*arguments, **options):
        (process := popen(*arguments, **options)).wait()
        return process

    popen, files = subprocess.Popen, [tmp_path / name for name in "ab"]
    monkeypatch.setattr(readers.subprocess, "Popen", waited_for)
    warning = xbias.XbiasWarning("doubtful")
    steps = [
        lambda: files[0].touch(exist_ok=False),
        lambda: warnings.warn(warning, stacklevel=1),
        files[1].touch,
    ]
    with pytest.warns(xbias.XbiasWarning, match="doubtful"):
        readers.run_all([({"key": (each,)}, ["key"]) for each in steps], tmp_path, 2, print)
    assert all(each.exists() for each in files) and (tmp_path / "0.done").exists()
    assert not (tmp_path / "1.done").exists()


def test_on_a_cluster(yearly, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(spilling, "_SHARE_IN_MEMORY", 0)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with Client(processes=False, protocol="tcp", **local) as client:
        assert limits.cluster_client() is client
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
    with limits.limited(memory, 16):
        assert dask.config.get("num_workers") == threads
    with pytest.warns(xbias.XbiasWarning, match="too little"), limits.limited("500MB"):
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
    assert steps.count(-2) >= 25 and np.cumsum(steps).max() <= 4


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

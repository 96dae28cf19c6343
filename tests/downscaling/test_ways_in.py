"""Chunks, parts of the grid, fits, folds and jobs all give the values of the plain call."""

from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.downscaling.weather import fine, means, trio
from tests.jobs.jobs import assert_same, run, save, write_job
from tests.synthetic import refuse_to_compute
from tests.warned import odd_on_purpose
from xbias.compute import computing, intermediates
from xbias.downscaling import graph
from xbias.methods.registry import make_method

pytestmark = [pytest.mark.filterwarnings("ignore:bcsd divides"), odd_on_purpose]

ANALOGUES = {"downscale": "analogues"}
WAYS = {
    "rain": ("qdm", ANALOGUES, ["pr"]),
    "temperatures": ("qdm", ANALOGUES, ["tasmin", "tasmax"]),
    "range": ("daily-range", ANALOGUES, ["tasmin", "tasmax"]),
    "memory": ("auto", ANALOGUES, ["tas"]),
    "dependence": ("qdm", ANALOGUES | {"dependence": "correlation"}, ["pr", "tasmin", "tasmax"]),
    "qplad": ("qplad", {}, ["pr"]),
    "bcsd": ("bcsd", {}, ["tas"]),
}
each_way = pytest.mark.parametrize("way", WAYS)


@cache
def case(way):
    """Give inputs with gaps, on grids that do not nest, and the result with its flags."""
    method, options, names = WAYS[way]
    ref, hist, sim = map(xr.merge, zip(*map(trio, names), strict=True))
    ref = ref.where(np.random.default_rng(0).random(ref[names[0]].shape) > 0.02)
    ref = ref.assign_coords(lat=45.1 + 0.43 * np.arange(9), lon=7.1 + 0.47 * np.arange(12))
    return ref, hist, sim, sim.bc.adjust(ref, hist, method=method, flags=True, **options)


def adjust(way, ref, hist, sim, **more):
    return sim.bc.adjust(ref, hist, method=WAYS[way][0], flags=True, **WAYS[way][1], **more)


@each_way
def test_chunks_tiles_and_dimension_order_change_nothing(way, monkeypatch):
    ref, hist, sim, expected = case(way)
    monkeypatch.setattr(graph, "FINE_TILE", 30)
    monkeypatch.setattr(graph, "_COARSE_TILE", 4)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = adjust(
            way,
            ref.transpose("lon", "time", "lat").chunk(time=1000, lat=4),
            hist,
            sim.transpose("lon", "lat", "time").chunk(time=1500, lon=2),
        )
    xr.testing.assert_equal(lazy.compute().transpose("time", "lat", "lon"), expected)


def test_grids_that_run_the_other_way_change_nothing():
    *inputs, expected = case("rain")
    back = {"lat": slice(None, None, -1), "lon": slice(None, None, -1)}
    xr.testing.assert_equal(
        adjust("rain", *(each.isel(back) for each in inputs)).isel(back), expected
    )


def test_a_cluster_changes_nothing():
    from distributed import Client

    ref, hist, sim, expected = case("rain")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with Client(n_workers=2, protocol="tcp://", **local):
        xr.testing.assert_equal(adjust("rain", ref, hist, sim.chunk(lon=2)).compute(), expected)


@each_way
def test_a_saved_fit_gives_the_same(way, tmp_path):
    ref, hist, sim, expected = case(way)
    fit = make_method(*WAYS[way][:2]).fit(ref, hist)
    loaded = xbias.load_fit(fit.save(tmp_path / ("fit.zarr" if way == "range" else "fit.nc")))
    assert loaded.dataset.xbias_fit_format == (4 if way == "memory" else 3)
    for each in (fit, loaded):
        xr.testing.assert_equal(each.adjust(sim, flags=True).compute(), expected)


@each_way
def test_a_job_gives_the_same_and_so_does_its_saved_fit(way, tmp_path):
    (method, options, names), (ref, hist, sim, _) = WAYS[way], case(way)
    ref, hist, sim = save(tmp_path, ref=ref.transpose("lon", "lat", "time"), hist=hist, sim=sim)
    keys = {"method": method, "flags": True, **options}
    tables = {name: {} for name in names}
    run(write_job(tmp_path, tables, save_fit="fit.nc", **keys))
    assert_same(tmp_path / "out.nc", expected := adjust(way, ref, hist, sim))
    again = {"ref": None, "hist": None, "fit": "fit.nc", "output": "again.nc"}
    run(write_job(tmp_path, tables, **again, **keys))
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "again.nc"), expected)


@pytest.mark.parametrize("way", ["temperatures", "qplad"])
def test_a_period_and_a_region_of_members_keep_their_values(way, tmp_path):
    (method, options, names), (ref, hist, sim, _) = WAYS[way], case(way)
    other = sim.copy(data={name: sim[name].values[::-1] for name in names})
    sim = xr.concat([sim, other], xr.DataArray(["r1", "r2"], dims="member", name="member"))
    ref, hist, sim = save(tmp_path, ref=ref, hist=hist, sim=sim)
    whole = adjust(way, ref, hist, sim)
    xr.testing.assert_equal(whole.isel(member=1), adjust(way, ref, hist, sim.isel(member=1)))
    extent = {"period": "2053:2054", "region": [8.9, 46.3, 10.5, 47.4]}
    expected = whole.sel(time=slice("2053", "2054"), lon=slice(8.9, 10.5), lat=slice(46.3, 47.4))
    xr.testing.assert_equal(part := adjust(way, ref, hist, sim, **extent), expected)
    run(write_job(tmp_path, {n: {} for n in names}, method=method, flags=True, **options, **extent))
    assert_same(tmp_path / "out.nc", part)


def test_cut_inputs_change_only_four_coarse_cells_along_the_cut(tmp_path):
    ref = fine("pr", shape=(6, 36))
    hist, sim = (means(fine("pr", seed=seed, shape=(6, 36))) for seed in (1, 2))
    whole = sim.bc.qdm(ref, hist, **ANALOGUES)
    cut = sim.bc.qdm(ref.isel(lon=slice(23)), hist, **ANALOGUES)
    xr.testing.assert_equal(cut.isel(lon=slice(9)), whole.isel(lon=slice(9)))
    assert not cut.isel(lon=20).equals(whole.isel(lon=20))
    # A job works only on the cells that its region needs, which must be enough.
    save(tmp_path, ref=ref, hist=hist, sim=sim)
    run(write_job(tmp_path, {"pr": {}}, region=[7, 45, 8, 48], **ANALOGUES))
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "out.nc"), whole.isel(lon=slice(3)))


@pytest.mark.parametrize("tiles", [1, 4])
def test_a_job_that_is_stopped_goes_on_from_its_finished_tiles(tiles, tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "FINE_TILE", 30)
    ref, hist, sim = save(tmp_path, **dict(zip(("ref", "hist", "sim"), case("rain"), strict=False)))
    job = write_job(tmp_path, {"pr": {}}, flags=True, **ANALOGUES)
    usual, ran = graph._Tile.__call__, []

    def counted(*arguments):
        if len(ran) == tiles and not (tmp_path / "mended").exists():
            raise OSError("synthetic failure")
        ran.append(1)
        return usual(*arguments)

    monkeypatch.setattr(graph._Tile, "__call__", counted)
    run(job, ok=False)
    (tmp_path / "mended").touch()
    run(job)
    resumed = len(ran)
    (tmp_path / "out.nc").rename(tmp_path / "resumed.nc")
    run(job)
    assert len(ran) == 2 * resumed
    assert_same(tmp_path / "resumed.nc", adjust("rain", ref, hist, sim))


def test_cross_validation_borrows_no_held_out_day():
    ref = fine("pr", 1991, 2002)
    held = xbias.cross_validate(ref, means(ref), method="qdm", folds=2, **ANALOGUES)
    past, later = slice("1991", "1996"), slice("1997", "2002")
    fit = xbias.QDM(**ANALOGUES).fit(ref.sel(time=past), means(ref).sel(time=past))
    xr.testing.assert_equal(held.sel(time=later), fit.adjust(means(ref).sel(time=later)))


def test_write_keeps_the_stages_on_the_disk_and_changes_nothing(tmp_path, monkeypatch):
    ref, hist, sim, expected = case("temperatures")
    stored, store = [], intermediates.store
    monkeypatch.setattr(intermediates, "store", lambda *each: stored.append(each) or store(*each))
    monkeypatch.setattr(computing, "_SHARE_IN_MEMORY", 0)
    monkeypatch.setattr(graph, "FINE_TILE", 30)
    lazy = adjust("temperatures", ref.chunk(lon=5), hist, sim.chunk(lon=2))
    xr.testing.assert_equal(xr.load_dataset(xbias.write(lazy, tmp_path / "out.nc")), expected)
    assert len(stored) >= 5
    assert [each.name for each in tmp_path.iterdir()] == ["out.nc"]

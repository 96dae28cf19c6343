"""A period or a region is that part of the whole result, bit for bit, through every way in."""

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import assert_same, run, save, write_job
from tests.methods.cases import each_case
from tests.synthetic import rain, temperature, trio
from xbias.cli.main import main
from xbias.compute import slabs
from xbias.demo.country import synthetic_country
from xbias.methods.registry import METHODS

REGION, CELLS = [7.5, 45.2, 9, 50], {"lat": slice(1, None), "lon": slice(1, None)}


@each_case(lambda method, *_: method != "delta")
def test_every_method(method, variable, options):
    ref, hist, sim = trio(variable)
    options = {"rolling": (3, 1)} | options if hasattr(METHODS[method], "rolling") else options
    whole = sim.bc.adjust(ref, hist, method=method, flags=True, **options)
    extent = {"period": "2056-03:2057", "region": REGION}
    part = sim.bc.adjust(ref, hist, method=method, flags=True, **extent, **options)
    xr.testing.assert_identical(part, whole.sel(time=slice("2056-03", "2057")).isel(CELLS))


@pytest.mark.parametrize("rolling", [(5, 3), (4, 4), (30, 10), None])
def test_every_year_of_a_sim_with_a_gap(rolling):
    ref, hist, sim = trio("tas", shape=(1, 1))
    sim = sim.sel(time=sim.time.dt.year != 2054)
    fit = xbias.DQM(rolling=rolling, group="month").fit(ref, hist)
    whole = fit.adjust(sim)
    for year in map(str, np.unique(sim.time.dt.year)):
        xr.testing.assert_identical(fit.adjust(sim, period=(year, year)), whole.sel(time=year))


@pytest.mark.parametrize(
    "options",
    [
        {"regrid": "conservative"},
        {"method": "eqm", "pool": "all", "regrid": "nearest"},
        {"variables": ["tasmin", "tasmax"], "rolling": [4, 2], "report": True},
    ],
)
def test_regridded_in_python_lazily_and_in_a_job(tmp_path, options):
    made = synthetic_country(cells=6, model_cells=4, observed=(1991, 1996), modelled=(1991, 2002))
    options = {"group": "month"} | options
    names, report = options.pop("variables", ["pr"]), options.pop("report", False)
    model = made.model[names]
    days = model.time.values
    model = model.assign_coords(time_bnds=(("time", "bnds"), np.column_stack([days, days])))
    model.time.attrs["bounds"] = "time_bnds"
    model.time.encoding["units"] = "days since 1991-01-01"
    ref, sim = save(tmp_path, ref=made.observations[names], sim=model)
    whole = sim.bc.adjust(ref, **options).sel(time=slice("1999", "2000"))
    expected = whole.isel(lat=slice(2, 4), lon=slice(1, 4))
    (south, north), (west, east) = (np.sort(expected[n])[[0, -1]].tolist() for n in ("lat", "lon"))
    options |= {"period": "1999:2000", "region": [west, south, east, north]}
    assert "time_bnds" in expected.coords
    xr.testing.assert_identical(sim.bc.adjust(ref, **options), expected)
    xr.testing.assert_identical(sim.chunk(time=999).bc.adjust(ref, **options).compute(), expected)
    job = write_job(tmp_path, dict.fromkeys(names, options), hist=None, report=report)
    assert bool(run(job).outcomes[0].report) == report
    assert_same(tmp_path / "out.nc", expected)


@pytest.mark.parametrize("flags", ["--ref ref.nc --hist hist.nc --method qdm", "--fit fit.nc"])
@pytest.mark.parametrize("engine", ["", "--workers 0"])
def test_flags(tmp_path, monkeypatch, flags, engine):
    monkeypatch.chdir(tmp_path)
    ref, hist, sim = save(tmp_path, **dict(zip(("ref", "hist", "sim"), trio("tas"), strict=True)))
    xbias.QDM().fit(ref, hist).save("fit.nc")
    extent = "--period 2056:2057 --region -10,45.2,7.5,50"
    with pytest.raises(SystemExit, match="0"):
        main(f"adjust --sim sim.nc {flags} {extent} {engine} -o out.nc".split())
    expected = sim.bc.qdm(ref, hist).sel(time=slice("2056", "2057"), lat=[45.5], lon=[7, 7.5])
    xr.testing.assert_equal(xr.load_dataset("out.nc"), expected)


def test_a_job_reads_only_the_windows_of_its_period(tmp_path, monkeypatch):
    monkeypatch.setattr(slabs, "_TASK_BYTES", 1)
    years = {f"sim_{year}": temperature(year, year, seed=year) for year in range(2041, 2061)}
    save(
        tmp_path, ref=temperature(1991, 1992, seed=1), hist=temperature(1991, 1992, seed=2), **years
    )
    keys = {"method": "qdm", "rolling": [6, 2], "period": "2051:2052"}
    # The window is 2049-2054.
    assert run(write_job(tmp_path, {"tas": keys}, sim="sim_*.nc")).values_read == 6 * 365 * (4 + 6)


def test_stations_and_the_date_line():
    ref = rain(1991, 1996, seed=1, shape=(1, 5)).squeeze("lat", drop=True).rename(lon="station")
    places = {"lon": ("station", [179.0, 10, -179, 181.5, 175]), "lat": ("station", [-40.0] * 5)}
    ref = ref.assign_coords(station=list("abcde"), **places)
    sim = ref.copy(data=2 * ref.values[::-1])
    part = sim.bc.qdm(ref, region=(178, -45, -178, -35))
    xr.testing.assert_identical(part, sim.bc.qdm(ref).sel(station=list("acd")))


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"region": [7, 46, 8, 45]}, "four numbers"),
        ({"region": "7,45,8,46"}, "four numbers"),
        ({"region": [45, 7, 46, 8]}, "holds no cell"),
        ({"period": "2040:2055"}, "reaches outside"),
        ({"period": "2055:2056", "method": "delta"}, "does not go with delta"),
    ],
)
def test_refusals(options, problem):
    ref, hist, sim = trio("tas")
    with pytest.raises(xbias.XbiasError, match=problem):
        sim.bc.adjust(ref, hist, **options)

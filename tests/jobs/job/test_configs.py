"""Every job in configs/ runs as it is, on synthetic files where it expects them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import assert_same, read, run, save
from tests.warned import odd_on_purpose
from xbias.demo.country import synthetic_country

CONFIGS = Path(__file__).parents[3] / "configs"


def run_config(name, folder):
    return run(Path(shutil.copy(CONFIGS / f"{name}.toml", folder)))


def test_every_config_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in CONFIGS.iterdir())


def years(data, first, last):
    return data.sel(time=slice(str(first), str(last)))


def with_pet_inputs(data, seed):
    like, random = data["tasmin"], np.random.default_rng(seed)
    ranges = {"hurs": (40, 100, "%"), "sfcWind": (0, 8, "m s-1"), "rsds": (30, 300, "W m-2")}
    for name, (low, high, units) in ranges.items():
        values = like.copy(data=random.uniform(low, high, like.shape).astype("f4"))
        data[name] = values.where(like.notnull()).drop_attrs(deep=False).assign_attrs(units=units)
    return data


def national_files(folder, first, names):
    made = synthetic_country(cells=3, model_cells=3, observed=(first, 2014), modelled=(first, 2021))
    model = with_pet_inputs(made.model, 1)
    parts = {
        "observations": with_pet_inputs(made.observations, 2),
        "models/M/historical": years(model, first, 2014),
        "models/M/ssp370": years(model, 2015, 2021),
    }
    for place, data in parts.items():
        (folder / place).mkdir(parents=True)
        for name in names:
            data[[name]].to_netcdf(folder / place / f"{name}_all.nc")
    maps = {
        "models/land": made.model_terrain["land"],
        "models/orography": made.model_terrain["elevation"],
        "observations/elevation": made.terrain["elevation"],
    }
    return list(parts), save(folder, **maps)


def test_campbell(tmp_path):
    names = ["tasmin", "tasmax", "hurs", "sfcWind", "rsds"]
    places, (land, low, high) = national_files(tmp_path, 1972, ["pr", *names])
    assert len(run_config("campbell", tmp_path).outcomes) == 10
    ref, hist, sim = (read(*(tmp_path / at / f"{n}_all.nc" for n in names)) for at in places)
    regrid, out = xbias.Regrid(source_mask=land["land"]), tmp_path / "corrected/M"

    expected = sim.bc.temperature(ref, hist, regrid=regrid)
    ref, hist, sim = (d.bc.pet(elevation=z) for d, z in ((ref, high), (hist, low), (sim, low)))
    options = {"quantiles": 25, "group": "month", "window": 3, "rolling": (20, 5)}
    expected["pet"] = sim.bc.qdm(ref, hist, train="1997:2014", regrid=regrid, **options)
    for name, values in expected.items():
        assert values.notnull().any()
        np.testing.assert_array_equal(read(out / f"{name}_ssp370.zarr")[name], values)
    ref, past = read(tmp_path / "observations/pr_all.nc"), read(out / "pr_historical.zarr")
    np.testing.assert_allclose(86_400 * past["pr"].mean("time"), ref["pr"].mean("time"), rtol=0.03)


def test_multivariate(tmp_path):
    names = ["pr", "tasmin", "tasmax", "hurs", "sfcWind"]
    places, _ = national_files(tmp_path, 2008, names)
    for place in places[1:]:
        # A model whose wind follows its humidity, as the observed wind does not.
        wind = read(tmp_path / place / "hurs_all.nc")["hurs"].rename("sfcWind") / 12
        wind += read(tmp_path / place / "sfcWind_all.nc")["sfcWind"] / 5
        wind.assign_attrs(units="m s-1").to_netcdf(tmp_path / place / "sfcWind_all.nc")
    assert len(run_config("multivariate", tmp_path).outcomes) == 10
    out = read(*(tmp_path / f"corrected/M/{name}_ssp370.zarr" for name in names))
    assert (out["tasmax"] - out["tasmin"]).min() >= 0
    assert abs(xr.corr(out["hurs"], out["sfcWind"])) < 0.1


@odd_on_purpose
def test_isimip3(tmp_path):
    names = ["pr", "tasmin", "tasmax", "hurs", "sfcWind", "rsds"]
    places, _ = national_files(tmp_path, 2011, names)
    inputs = [read(*(tmp_path / at / f"{n}_all.nc" for n in names)) for at in places]
    for place, data in zip(places, inputs, strict=True):
        made = {
            "tas": (0.6 * data["tasmin"] + 0.4 * data["tasmax"], data["tasmin"].units),
            "prsn": (data["pr"] * (data["hurs"] / 100) ** 4, data["pr"].units),
            "ps": (95_000 + 50 * data["hurs"], "Pa"),
            "rlds": (400 - data["rsds"] / 2, "W m-2"),
        }
        for name, (values, units) in made.items():
            data[name] = values.dims, values.values, {"units": units}
            data[[name]].to_netcdf(tmp_path / place / f"{name}_all.nc")
    assert len(run_config("isimip3", tmp_path).outcomes) == 20
    ref, hist, sim = inputs
    for name, values in sim.bc.isimip(ref, hist).items():
        assert values.notnull().any()
        found = read(tmp_path / f"corrected/M/{name}_ssp370.zarr")[name]
        np.testing.assert_array_equal(found, values)


def test_cordex_adjust(tmp_path):
    national_files(tmp_path, 2010, ["pr", "tasmin", "tasmax"])
    run_config("cordex_adjust", tmp_path)
    assert sorted(path.name for path in (tmp_path / "archive/prAdjust").glob("*.nc")) == [
        "prAdjust_M_ssp370_day_2015-2019.nc",
        "prAdjust_M_ssp370_day_2020-2021.nc",
    ]
    found = read(tmp_path / "archive/tasm*/*.nc")
    assert (found["tasmaxAdjust"] - found["tasminAdjust"]).min() >= 0
    assert not any((tmp_path / "scratch").iterdir())


def test_band_eqm(tmp_path):
    made = synthetic_country(cells=6, model_cells=4, observed=(1991, 1995), modelled=(1991, 1999))
    files = {
        "observations/pr_all": made.observations[["pr"]],
        "model/historical/pr_all": years(made.model[["pr"]], 1991, 1995),
        "model/future/pr_all": years(made.model[["pr"]], 1996, 1999),
        "observations/elevation": made.terrain["elevation"],
    }
    ref, hist, sim, _ = save(tmp_path, **files)
    run_config("band_eqm", tmp_path)
    elevation = xbias.open_dem(tmp_path / "observations/elevation.nc")
    assert_same(
        tmp_path / "corrected/pr_future.nc", sim.bc.band_eqm(ref, hist, elevation=elevation)
    )


def test_holthuijzen(tmp_path):
    """A 4-km model, downscaled to stations and to 1 km, corrected by one pooled EQM-LIN fit."""
    checker = pytest.importorskip("compliance_checker.runner")
    made = synthetic_country(cells=16, model_cells=6, observed=(1976, 2005), modelled=(1976, 2007))

    def shrunk(data):
        """Make the country 16 km across."""
        centres = {"lat": -43, "lon": 171}
        moved = {n: data[n].copy(data=c + (data[n] - c) * 0.075) for n, c in centres.items()}
        return data.assign_coords({name: each.variable for name, each in moved.items()})

    terrain = shrunk(made.terrain["elevation"])
    files = {
        "model/pr_all": shrunk(made.model[["pr"]]),
        "model/orography": shrunk(made.model_terrain["elevation"]),
        "terrain/dem_1km": terrain,
    }
    model = save(tmp_path, **files)[0]
    places = {"lat": [5, 7, 8, 10, 9, 6], "lon": [5, 6, 9, 10, 7, 8]}
    places = {name: xr.DataArray(index, dims="id") for name, index in places.items()}
    (tmp_path / "stations").mkdir()
    rain, positions = tmp_path / "stations/precipitation.csv", tmp_path / "stations/positions.csv"
    terrain.isel(places).assign_coords(id=list("ABCDEF")).to_dataframe().to_csv(positions)
    observed = made.observations["pr"].isel(places).assign_coords(id=list("ABCDEF"))
    observed.to_pandas().rename_axis("date").to_csv(rain)

    assert not run_config("holthuijzen", tmp_path).warnings
    path = tmp_path / "corrected/pr_1km.nc"
    ref = read(rain, var="pr", units="mm/day", stations=positions)
    regrid = xbias.Regrid(
        "topographic", source_elevation=xbias.open_dem(tmp_path / "model/orography.nc")
    )
    target = read(tmp_path / "terrain/dem_1km.nc")
    assert_same(
        path, model.bc.eqm_lin(ref, train="1976:2005", tau=0.79, regrid=regrid, target=target)
    )

    found = 86_400 * years(read(path)["pr"], 1976, 2005)
    assert found.shape[1:] == (16, 16)
    # Up to tau the distribution at the stations is the observed one.
    for share in (0.5, 0.65, 0.75):
        quantiles = (np.quantile(each, share) for each in (found.isel(places), observed))
        np.testing.assert_allclose(*quantiles, rtol=0.05)
    assert xr.corr(found.mean("time"), terrain) > 0.8
    checker.CheckSuite.load_all_available_checkers()
    report = str(tmp_path / "cf.txt")
    passed, _ = checker.ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "normal", output_filename=report
    )
    assert passed, Path(report).read_text()


def archive(folder, place, experiments):
    """Store two members of a model. Give ref, and each member's historical run and scenario."""
    runs = {}
    made = synthetic_country(cells=3, model_cells=3, observed=(2011, 2014), modelled=(2011, 2019))
    for number, member in enumerate(["r1i1p1f1", "r2i1p1f1"]):
        model = made.model.roll(time=365 * number)
        spans = {"historical": (2011, 2014)} | dict.fromkeys(experiments, (2015, 2019))
        for experiment, span in spans.items():
            files = {
                f"{place(experiment, member)}/{name}_day".format(name): model[[name]]
                for name in ("pr", "tasmin", "tasmax")
            }
            stored = save(folder, **{at: years(each, *span) for at, each in files.items()})
            runs.setdefault(member, []).append(stored[0])
    observed = {f"observations/{n}_all": made.observations[[n]] for n in ("pr", "tasmin", "tasmax")}
    return save(folder, **observed)[0], runs


def test_cmip6(tmp_path):
    def place(experiment, member):
        activity = "CMIP" if experiment == "historical" else "ScenarioMIP"
        return f"CMIP6/{activity}/I/M-1/{experiment}/{member}/day/{{}}/gn/v20200101"

    ref, runs = archive(tmp_path, place, ["ssp245", "ssp370"])
    assert len(run_config("cmip6", tmp_path).outcomes) == 12
    for member, (hist, _, sim) in runs.items():
        path = tmp_path / f"corrected/M-1/ssp370/pr_day_M-1_ssp370_{member}.nc"
        assert_same(path, sim.bc.adjust(ref, hist))


def test_cordex(tmp_path):
    def place(experiment, member):
        return f"CORDEX-CMIP6/DD/EUR-12/I/M/{experiment}/{member}/RACMO23E/v1-r1/day/{{}}/v2024"

    ref, runs = archive(tmp_path, place, ["ssp370"])
    assert len(run_config("cordex", tmp_path).outcomes) == 6
    hists = xr.concat([hist for hist, _ in runs.values()], xr.Variable("member", list(runs)))
    for member, (_, sim) in runs.items():
        found = read(tmp_path / f"adjusted/prAdjust_*_{member}_*_2015-2019.nc")["prAdjust"]
        np.testing.assert_array_equal(found, sim.bc.adjust(ref, hists, members="member")["pr"])

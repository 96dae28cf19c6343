"""A clean synthetic pair, written in each form that users have, must give the clean result."""

import re

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.cf.samples import LAT, LON, days
from xbias import XbiasError, XbiasWarning
from xbias.cf.calendars import dates_of
from xbias.cf.matching import match_cells
from xbias.cf.presets import synonyms
from xbias.cli.main import main

STEPS = 4 * 365
OPTIONS = ["--var", "pr", "--group", "month", "--quantiles", "10"]
BACK = slice(None, None, -1)


def synthetic(seed, wetness):
    random = np.random.default_rng(seed)
    shape = (STEPS, 2, 3)
    # Eighths, so that packing, single precision and text all hold them exactly.
    rain = np.round(random.gamma(0.8, 40 * wetness, shape)) / 8 * (random.random(shape) < 0.6)
    warmth = np.round(random.normal(60 * wetness, 40, shape)) / 8
    rain[100:110, 0, 1] = warmth[100:110, 0, 1] = np.nan
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {"pr": (dims, rain, {"units": "mm/day"}), "tasmax": (dims, warmth, {"units": "degC"})},
        {
            "time": days(STEPS, "1997-01-01"),
            "lat": ("lat", [50.1, 50.2], LAT),
            "lon": ("lon", [-0.15, -0.05, 0.05], LON),
        },
    )


REF, SIM = synthetic(1, 1.0), synthetic(2, 1.5)


def correct(ref, sim):
    return sim.bc.qdm(ref, group="month", quantiles=10).compute(scheduler="synchronous")


@pytest.fixture(scope="module")
def clean():
    result = correct(REF, SIM)
    assert abs(result.pr.mean() / REF.pr.mean() - 1) < 0.05 < SIM.pr.mean() / REF.pr.mean() - 1
    return result


def stored(change=lambda data: data, **how):
    def write(data, path):
        change(data).to_netcdf(f"{path}.nc", **how)
        return f"{path}.nc"

    return write


def zarr(version):
    def write(data, path):
        data.to_zarr(f"{path}.zarr", zarr_format=version, consolidated=version == 2)
        return f"{path}.zarr"

    return write


def split(*periods, last=lambda data: data):
    def write(data, path):
        parts = [data.sel(time=slice(*period.split(":"))) for period in periods]
        for number, part in enumerate([*parts[:-1], last(parts[-1])]):
            part.to_netcdf(f"{path}{number}.nc")
        return f"{path}?.nc"

    return write


def in_units(rain, factor, warmth, scale=1.0, offset=0.0):
    return stored(
        lambda data: data.assign(
            pr=(data.pr * factor).assign_attrs(units=rain),
            tasmax=(data.tasmax * scale + offset).assign_attrs(units=warmth),
        )
    )


def filled(code, **attrs):
    return stored(
        lambda data: data.assign(
            {name: data[name].fillna(code).assign_attrs(attrs) for name in REF}
        ),
        encoding={name: {"_FillValue": None} for name in REF},
    )


def bare(data):
    return data.assign_coords({name: data[name].values for name in ("lat", "lon")})


def wrf(data):
    lat, lon = (each.expand_dims(time=STEPS).variable for each in xr.broadcast(data.lat, data.lon))
    stamps = data.time.dt.strftime("%Y-%m-%d_%H:%M:%S").astype("S19").variable
    loose = data.drop_vars(data.coords).assign(XLAT=lat, XLONG=lon, Times=stamps)
    return loose.rename(time="Time", lat="south_north", lon="west_east")


def expver(data):
    final = data.time < data.time[-60]
    return xr.concat([data.where(final), data.where(~final)], "expver").assign_coords(expver=[1, 5])


def calendar(name):
    return stored(lambda data: data.convert_calendar(name, use_cftime=True))


PACKED = {"dtype": "i2", "scale_factor": 0.125, "add_offset": 100.0, "_FillValue": -32767}
SAME = {
    "NetCDF 3": stored(format="NETCDF3_CLASSIC"),
    "Zarr 2": zarr(2),
    "Zarr 3": zarr(3),
    "files in any order": split("2000:2000", "1997:1997", "1998:1999"),
    "identical overlap": split("1997:1999", "1999:2000"),
    "repeated step": stored(lambda data: data.isel(time=np.r_[0:50, 49:STEPS])),
    "unsorted steps": stored(lambda data: data.isel(time=np.r_[700:STEPS, 0:700])),
    "noon": stored(lambda data: data.assign_coords(time=data.time + np.timedelta64(12, "h"))),
    "Julian calendar": calendar("julian"),
    "ERA5 names": stored(
        lambda data: bare(data).rename(time="valid_time", lat="latitude", lon="longitude")
    ),
    "names known by attributes": stored(lambda data: data.rename(time="a", lat="b", lon="c")),
    "WRF": stored(wrf),
    "height": stored(lambda data: data.expand_dims(height=[2])),
    "expver": stored(expver),
    "float32": stored(encoding={name: {"dtype": "f4"} for name in ("lat", "lon", *REF)}),
    "reversed, transposed, 0..360": stored(
        lambda data: data.assign_coords(lon=data.lon % 360).sortby("lon").isel(lat=BACK).transpose()
    ),
    "packed": stored(encoding=dict.fromkeys(REF, PACKED)),
    "missing_value": filled(55.55, missing_value=55.55),
    **{f"undeclared {code}": filled(code) for code in (-9999, 1e20, 9.96921e36, np.inf)},
    "kg/m2/s and K": in_units("kg/m2/s", 1 / 86_400, "K", offset=273.15),
    "m and degF": in_units("m", 1e-3, "degF", 1.8, 32),
    "mm and Celsius": in_units("mm", 1, "Celsius"),
    "mm d**-1 and degrees C": in_units("mm d**-1", 1, "degrees C"),
    "rr and tx": stored(lambda data: data.rename(pr="rr", tasmax="tx")),
}
BACK_TO_CLEAN = {
    "kg/m2/s": (86_400, 0),
    "m": (1e3, 0),
    "K": (1, -273.15),
    "degF": (5 / 9, -160 / 9),
}


def assert_clean(result, clean):
    assert len(result) == len(clean)
    for name, held in result.data_vars.items():
        expected = clean[synonyms(name)[0]]
        scale, offset = BACK_TO_CLEAN.get(held.units, (1, 0))
        dates = dates_of(held)
        time = next(dim for dim in held.dims if held.sizes[dim] == STEPS)
        held = held.isel({time: np.argsort(dates.key)}).rename({time: "time"})
        found = match_cells(held, expected, "result", "clean").transpose(*expected.dims)
        np.testing.assert_array_equal(np.sort(dates.key), dates_of(expected).key)
        np.testing.assert_allclose(found.values * scale + offset, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("role", ["ref", "sim"])
@pytest.mark.parametrize("form", SAME)
def test_each_form_of_netcdf(tmp_path, clean, form, role):
    pair = {"ref": REF, "sim": SIM}
    pair[role] = xbias.open(SAME[form](pair[role], tmp_path / role))
    assert_clean(correct(**pair), clean)


@pytest.mark.parametrize("form", ["WRF", "expver", "packed", "missing_value", "repeated step"])
def test_the_accessor_tidies_what_xarray_left_undecoded(tmp_path, clean, form):
    paths = SAME[form](REF, tmp_path / "ref"), SAME[form](SIM, tmp_path / "sim")
    assert_clean(correct(*(xr.load_dataset(path, decode_cf=False) for path in paths)), clean)


def test_a_single_member(tmp_path):
    ref, sim = (
        xbias.open(stored()(data.expand_dims(ensemble_member=[n]), tmp_path / str(n)))
        for n, data in enumerate((REF, SIM))
    )
    # A member's label seeds the random numbers of its dry days.
    expected = correct(REF.assign_coords(member=0), SIM.assign_coords(member=1))
    assert_clean(correct(ref, sim), expected)


@pytest.mark.parametrize("name", ["noleap", "all_leap", "360_day", "standard"])
def test_any_calendar_and_years_past_2262(tmp_path, name):
    time = xr.date_range("2290-01-01", periods=STEPS, calendar=name, use_cftime=True)
    sim = xbias.open(stored()(SIM.assign_coords(time=time), tmp_path / "sim"))
    result = sim.bc.qdm(REF, SIM, group=None)
    assert (result.time.values == time).all()
    np.testing.assert_allclose(result.tasmax, SIM.bc.qdm(REF, SIM, group=None).tasmax)


def command(capsys, ref, sim, out, *options):
    with pytest.raises(SystemExit) as end:
        main(["adjust", "--ref", str(ref), "--sim", str(sim), "-o", str(out), *map(str, options)])
    return end.value.code, "".join(capsys.readouterr())


def cut_short(data, path):
    name = stored(format="NETCDF3_CLASSIC")(data, path)
    with path.with_suffix(".nc").open("r+b") as file:
        file.truncate(50_000)
    return name


def retimed(start, freq):
    return stored(lambda data: data.assign_coords(time=days(STEPS, start, freq=freq)))


REFUSED = {
    "ref0.nc and .*ref1.nc both hold 1999": split("1997:1999", "1999:2000", last=lambda d: d + 1),
    "ref.nc is cut short": cut_short,
    "ref is 6-hourly.* daily.*resample": retimed("1997-01-01", "6h"),
    "ref is monthly.* daily.*resample": retimed("1900-01-01", "MS"),
    "no common years": retimed("1950-01-01", "D"),
    "no units.*--ref-units": stored(lambda data: data.assign(pr=data.pr.drop_attrs(deep=False))),
    "'furlongs of rain' are not understood": in_units("furlongs of rain", 1, "degC"),
    "mean of 280.* degC.*mislabelled": in_units("mm", 1, "degC", offset=273.15),
    "'pr' has a mean .*mislabelled": in_units("kg m-2 s-1", 1, "degC"),
    "-fold gap": in_units("mm/day", 1 / 86_400, "degC"),
    "share no variable.*--ref-var": stored(lambda data: data.rename(pr="v1", tasmax="v2")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_each_fault_has_its_message(tmp_path, capsys, message):
    ref, sim = REFUSED[message](REF, tmp_path / "ref"), stored()(SIM, tmp_path / "sim")
    code, text = command(capsys, ref, sim, tmp_path / "out.nc")
    assert code == 1 and re.search(message, text) and not (tmp_path / "out.nc").exists(), text


def test_periods(tmp_path):
    with pytest.warns(XbiasWarning, match="no time step in 1999"):
        xbias.open(split("1997:1998", "2000:2000")(REF, tmp_path / "ref"))
    with pytest.warns(XbiasWarning, match="barely overlap"):
        SIM.bc.qdm(REF, SIM.assign_coords(time=days(STEPS, "2000-01-01")))
    with pytest.raises(XbiasError, match="reaches outside"):
        SIM.bc.qdm(REF, train=("1976", "2005"))


def test_other_names_and_missing_units_on_the_command_line(tmp_path, capsys, clean):
    ref = stored()(REF.rename(pr="v1").drop_attrs(), tmp_path / "ref")
    options = ["--ref-var", "v1", "--ref-units", "mm/d", *OPTIONS]
    code, text = command(capsys, ref, stored()(SIM, tmp_path / "sim"), tmp_path / "o.nc", *options)
    assert code == 0, text
    assert_clean(xbias.open(tmp_path / "o.nc"), clean[["pr"]])


@pytest.mark.parametrize(
    ("name", "units", "other", "factor"), [("dtr", "K", "degC", 1), ("hurs", "%", "1", 0.01)]
)
def test_ranges_and_fractions(name, units, other, factor):
    ref, sim = (abs(data.tasmax).rename(name).assign_attrs(units=units) for data in (REF, SIM))
    expected = correct(ref, sim)
    np.testing.assert_allclose(correct((ref * factor).assign_attrs(units=other), sim), expected)


def test_monthly_totals_and_means():
    time = days(STEPS, "1900-01-01", freq="MS")
    ref, sim = (data.pr.assign_coords(time=time) for data in (REF, SIM))
    total = (ref * ref.time.dt.days_in_month).rename("pr")
    found = correct(total.assign_attrs(units="mm/month"), sim)
    np.testing.assert_allclose(found, correct(ref, sim), rtol=1e-6)
    with pytest.raises(XbiasError, match="total or a daily mean"):
        correct(total.assign_attrs(units="mm"), sim)


def table(data):
    frame = data.pr.isel(lat=0).to_pandas().rename_axis(index="date", columns=None)
    return frame.set_axis(["Bodø", "=Moss", "007"], axis=1)


def long(frame):
    return frame.reset_index().melt("date", var_name="station", value_name="precip")


def ghcn(frame):
    rows = long(frame).dropna().set_axis(["DATE", "STATION", "PRCP"], axis=1)
    return rows.assign(NAME="PARK, NY")[["STATION", "NAME", "DATE", "PRCP"]].to_csv(index=False)


TABLES = {
    "wide": lambda frame: frame.to_csv(),
    "other column order": lambda frame: frame.iloc[:, BACK].to_csv(),
    "long and shuffled": lambda frame: long(frame).sample(frac=1, random_state=0).to_csv(),
    "GHCN order": ghcn,
    "BOM": lambda frame: frame.to_csv().encode("utf-8-sig"),
    "UTF-16": lambda frame: frame.to_csv(sep="\t").encode("utf-16"),
    "code page": lambda frame: frame.to_csv().encode("cp850"),
    "European": lambda frame: frame.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "American": lambda frame: frame.to_csv(date_format="%m/%d/%Y", na_rep="-9999"),
    "title and empty rows": lambda frame: (
        "Rain\n" + frame.to_csv(na_rep="NA", lineterminator="\n\n")
    ),
}


@pytest.fixture(scope="module")
def clean_stations():
    ref, sim = (
        xr.DataArray(table(data), dims=("time", "station"), name="pr") for data in (REF, SIM)
    )
    return correct(ref.assign_attrs(units="mm"), sim.assign_attrs(units="mm"))


@pytest.mark.parametrize("form", TABLES)
def test_each_form_of_csv(tmp_path, capsys, clean_stations, form):
    content = TABLES[form](table(REF))
    ref, sim, out = (tmp_path / f"{name}.csv" for name in ("ref", "sim", "out"))
    ref.write_bytes(content.encode() if isinstance(content, str) else content)
    table(SIM).to_csv(sim, encoding="utf-8-sig")
    options = ["--ref-units", "mm", "--sim-units", "mm/d", *OPTIONS]
    options += ["--encoding", "cp850"] if form == "code page" else []
    code, text = command(capsys, ref, sim, out, *options)
    assert code == 0 and "'=Moss" in out.read_text("utf-8"), text
    found = xbias.open(out, var="pr").pr.sel(station=clean_stations.station)
    np.testing.assert_allclose(found, clean_stations, rtol=1e-12)


def test_norway(data, tmp_path, capsys):
    ref, sim = data / "norway" / "observed.csv", data / "norway" / "model_360day.csv"
    options = ["--var", "pr", "--ref-units", "mm/day", "--sim-units", "mm/day"]
    assert command(capsys, ref, sim, tmp_path / "out.csv", *options)[0] == 0
    observed, model, result = (xbias.open(f)["value"] for f in (ref, sim, tmp_path / "out.csv"))
    assert result.time.equals(model.time)
    np.testing.assert_allclose(result.mean("time"), observed.mean("time"), rtol=0.03)

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xbias
from xbias import XbiasError

TIME = pd.date_range("2001", periods=730, name="time")
SEEDED = np.random.default_rng(0)
OBSERVED = SEEDED.integers(0, 20, (730, 2)).astype(float)
OBSERVED[3] = np.nan
COORDS = {"time": TIME, "station": ["Moss", "Oslo"]}
REF = xr.DataArray(OBSERVED, COORDS, name="tas", attrs={"units": "degC"})
SIM = REF.copy(data=SEEDED.normal(285, 4, (730, 2))).assign_attrs(units="K")
SERIES = pd.Series(OBSERVED[:, 0], TIME, name="tas")
WIDE = pd.DataFrame(OBSERVED, TIME, ["Moss", "Oslo"])
LONG = WIDE.reset_index().melt("time", var_name="station", value_name="tas")


def in_celsius(data):
    data = data.copy()
    data.attrs["units"] = "degC"
    return data


ONE = {
    "plain": SERIES,
    "unnamed": SERIES.rename(None).rename_axis(None),
    **{kind: SERIES.astype(kind) for kind in ("Float64", "Float32", "Int64")},
    "objects": SERIES.astype("Float64").astype(object),
    "periods": SERIES.to_period("D"),
    "east of Greenwich": SERIES.tz_localize("Asia/Tokyo"),
    "dates as text": SERIES.set_axis(TIME.strftime("%Y-%m-%d")).rename_axis(None),
    "dates as objects": SERIES.set_axis(TIME.date),
    "cftime": SERIES.set_axis(xr.date_range("2001", periods=730, use_cftime=True)),
    "variables": SERIES.to_frame().assign(pr=1, remark="ok"),
    "a column of dates": SERIES.rename_axis("Datum").reset_index().convert_dtypes(),
    "filtered rows": SERIES.reset_index().iloc[::-1].sample(frac=1, random_state=0),
    "nullable, through xarray": SERIES.convert_dtypes().to_xarray(),
}
SEVERAL = {
    "wide": WIDE[["Oslo", "Moss"]].convert_dtypes(),
    "long": LONG.astype({"station": "category"}).assign(lat=60, lon=10),
    "two levels": LONG.set_index(["station", "time"]).tas,
}


@pytest.mark.parametrize("form", ONE)
def test_one_series_gives_what_its_data_array_does(form):
    sim, ref = (each.isel(station=0, drop=True) for each in (SIM, REF))
    given = in_celsius(ONE[form])
    before = given.copy(deep=True)
    np.testing.assert_allclose(sim.bc.scaling(given), sim.bc.scaling(ref), rtol=1e-7)
    assert given.equals(before)


@pytest.mark.parametrize("form", SEVERAL)
def test_stations_are_matched_by_name(form):
    found = SIM.bc.scaling(in_celsius(SEVERAL[form])).sortby("station")
    np.testing.assert_array_equal(found, SIM.bc.scaling(REF))


def test_units_in_a_name_or_by_column():
    sim, frame = SIM.isel(station=0, drop=True), SERIES.to_frame().assign(pr=1)
    frame.attrs["units"] = {"tas": "degC", "pr": "mm"}
    expected = sim.bc.scaling(in_celsius(SERIES))
    np.testing.assert_array_equal(sim.bc.scaling(SERIES.rename("tas (°C)")), expected)
    fit = xbias.Scaling().fit(frame, sim)
    np.testing.assert_allclose(fit.adjust(sim), expected)


REFUSED = {
    r"ref.attrs\['units'\]": WIDE,
    "a date in every row": in_celsius(SERIES.reset_index(drop=True)),
    "date in every row": in_celsius(SERIES.set_axis(TIME.strftime("%d/%m/%Y"))),
    "holds 'T' among its numbers": in_celsius(SERIES.astype(object).replace(0, "T")),
    "stations or variables: 'Moss', 'Oslo', 'TX'": in_celsius(WIDE.assign(TX=1)),
    "at 'Moss' occurs twice": in_celsius(pd.concat([LONG, LONG[:1]])),
    "distinct names": in_celsius(WIDE[["Moss", "Moss"]]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unclear_is_refused(message):
    with pytest.raises(XbiasError, match=message):
        SIM.bc.scaling(REFUSED[message])

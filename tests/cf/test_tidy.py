import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.cf.samples import days, grid, no_computing, rotated, stations
from xbias import XbiasError, XbiasWarning
from xbias.cf.axes import find_axes, time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.tidy import tidy

CLEAN = grid().where(grid() != 7)
KEYS = [20010101, 20010102, 20010103, 20010104]


def timed(values, **attrs):
    return CLEAN.assign_coords(time=("time", values, attrs))


def expver():
    early = CLEAN.time < CLEAN.time[2]
    both = xr.concat([CLEAN.where(~early), CLEAN.where(early)], "expver")
    return both.assign_coords(expver=[5, 1])


FORMS = {
    "clean": CLEAN,
    "undecoded time": timed(range(4), units="days since 2001-1-1"),
    "capitals": timed(range(4), units="Days Since 2001-1-1", calendar="NOLEAP"),
    "inexact midnight": timed(np.arange(4) - 1e-9, units="days since 2001-1-1"),
    "absolute time": timed(np.array(KEYS) + 0.5, units="day as %Y%m%d.%f"),
    "yyyymmdd": timed(KEYS),
    "text": timed([f"2001-01-0{day}" for day in range(1, 5)]),
    "python dates": timed([datetime.date(2001, 1, day) for day in range(1, 5)]),
    "periods": CLEAN.assign_coords(time=pd.period_range("2001-01-01", periods=4)),
    "time zone": CLEAN.assign_coords(time=days(4).tz_localize("Asia/Tokyo")),
    "dates beside a count": timed(range(4)).assign_coords(valid_time=("time", days(4))),
    "packed": ((CLEAN - 1) * 2).fillna(-5).astype("i2")
    .assign_attrs(scale_factor=0.5, add_offset=1.0, _FillValue=-5),
    "missing_value": CLEAN.fillna(-9.9).astype("f4").assign_attrs(missing_value=-9.9),
    "missing_value as text": CLEAN.fillna(-9).assign_attrs(missing_value="-9.f"),
    "expver": expver(),
    "height and member": CLEAN.expand_dims(height=[2.0], ensemble_member=[1]),
    "forecast time": CLEAN.expand_dims(reftime=days(1)),
    "repeated step": CLEAN.isel(time=[0, 0, 1, 2, 1, 3]),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_each_form_becomes_the_clean_one_lazily(form):
    given = FORMS[form].copy(data=FORMS[form].variable.chunk().data)
    before = given.copy(deep=True)
    with no_computing():
        result = tidy(given, "ref")
    assert result.dims == CLEAN.dims and result.name == "tas" and result.chunks is not None
    assert dates_of(result).key.tolist() == KEYS
    np.testing.assert_array_equal(result, CLEAN)
    xr.testing.assert_identical(tidy(result, "ref"), result)
    xr.testing.assert_identical(given, before)


def test_order_of_steps_and_of_dimensions_is_kept():
    shuffled = CLEAN.isel(time=[2, 0, 3, 1]).T.rename(None)
    xr.testing.assert_identical(tidy(shuffled, "sim"), shuffled)
    assert tidy(CLEAN[:1, :1, :1], "sim").shape == (1, 1, 1)


def test_a_differing_repeat_is_refused_at_once_or_when_computed():
    twice = timed(days(4)[[0, 1, 1, 2]])
    with pytest.raises(XbiasError, match="2001-01-02 occurs twice in ref"):
        tidy(twice, "ref")
    with no_computing():
        lazy = tidy(twice.chunk(time=1), "ref")
    with pytest.raises(XbiasError, match="2001-01-02 occurs twice in ref"):
        lazy[0].compute()


def test_months_since():
    monthly = tidy(timed(np.arange(4) + 10.5, units="months since 1960-01-01"), "ref")
    assert dates_of(monthly).key.tolist() == [19601116, 19601216, 19610116, 19610216]


def test_months_stamped_at_their_end_are_moved_back():
    edges = days(5, freq="MS", calendar="noleap").values
    data = timed(edges[1:], bounds="time_bnds").to_dataset()
    data["time_bnds"] = (("time", "nb"), np.column_stack([edges[:-1], edges[1:]]))
    with pytest.warns(XbiasWarning, match="following month"):
        moved = tidy(data, "sim")
    assert dates_of(tidy(moved, "sim")).month.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "data",
    [
        timed(range(4), units="days since the start"),
        timed(range(4), units="days since 2001-01-01", calendar="lunar"),
        timed([0, 1, np.nan, 3], units="days since 2001-01-01"),
        timed([20010227, 20010228, 20010229, 20010301]),
    ],
)
def test_an_unreadable_time_axis_is_named(data):
    with pytest.raises(XbiasError, match="time axis 'time' of ref"):
        tidy(data, "ref")


def test_no_time_axis_is_no_fault_until_one_is_needed():
    with pytest.raises(XbiasError, match="no time axis of dates in ref"):
        time_dim(tidy(timed(range(4)), "ref"), "ref")


def test_descriptions_become_coordinates():
    loose = stations().reset_coords().assign(alt=("station", [1.0, 2, 3]))
    loose["station_name"] = loose.station_name.str.encode("utf-8")
    result = tidy(loose, "ref")
    assert list(result) == ["tas"] and result.station_name.values[1] == "Tromsø"
    assert find_axes(result).labels == ("station_id", "station_name")
    mapped = rotated().reset_coords()
    mapped.tas.encoding["grid_mapping"] = mapped.tas.attrs.pop("grid_mapping")
    result = tidy(mapped, "ref").tas
    assert result.attrs["grid_mapping"] == find_axes(result).grid_mapping == "rotated_pole"
    assert "grid_mapping" not in result.encoding and "grid_mapping" in mapped.tas.encoding


def test_two_latitudes_are_an_error_that_lists_them():
    with pytest.raises(XbiasError, match=r"'a', 'b'"):
        find_axes(grid().rename(lat="a").assign_coords(b=("a", range(4), grid().lat.attrs)))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("first", [0, 1])
def test_days_stamped_at_their_end_are_moved_into_their_own_day(calendar, first):
    attrs = {"units": "days since 2000-12-31", "calendar": calendar, "bounds": "edges"}
    edges = [[first, 1], [1, 2], [2, 3], [3, 4]]
    data = timed([1, 2, 3, 4], **attrs).to_dataset(name="v").assign(edges=(("time", "two"), edges))
    with pytest.warns(XbiasWarning, match="start of the following day"):
        moved = tidy(data, "ref")
    assert dates_of(tidy(moved, "ref")).key.tolist() == [20001231, *KEYS[:3]]


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"units": "days since 01-02-1950"}, "does not begin with its year"),
        ({"units": "days since 1950-01-01", "month_lengths": [30] * 12}, "month_lengths"),
    ],
)
def test_time_that_xarray_would_guess_at_is_refused(attrs, message):
    with pytest.raises(XbiasError, match=message):
        tidy(timed(range(4), **attrs), "ref")

"""Less usual ways to store time. All files are synthetic."""

from datetime import timedelta

import cftime
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.cf.samples import days
from xbias.cf.calendars import dates_from, dates_of
from xbias.cf.tidy import tidy


def series(times, **attrs):
    return xr.Dataset(
        {"v": ("time", np.arange(len(times)) + 1.0)}, {"time": ("time", times, attrs)}
    )


@pytest.mark.parametrize(
    ("times", "units", "expected"),
    [
        ([200112, 200201], "YYYYMM", [20011201, 20020101]),
        ([200112.0, 200201.0], "month as %Y%m.%f", [20011201, 20020101]),
        ([200112, 200201], "", [20011201, 20020101]),
        (["2001-12", "2002-01"], "", [20011201, 20020101]),
        ([2001123112, 2002010112], "yyyymmddhh", [20011231, 20020101]),
        ([20011231.5, 20020101.5], "day as %Y%m%d.%f", [20011231, 20020101]),
        (np.float32([2451911, 2451912]), "julian_day", [20010101, 20010102]),
        ([2451910.5, 2451911.5], "Julian days", [20010101, 20010102]),
        ([51910, 51911], "modified julian day", [20010101, 20010102]),
        ([0, 1], "years since 2001-07-01", [20010701, 20020701]),
    ],
)
def test_numbers_that_stand_for_dates(times, units, expected):
    assert dates_of(tidy(series(times, units=units), "ref")).key.tolist() == expected


@pytest.mark.parametrize(
    ("times", "units"), [([1, 2], "julian day"), ([2001032, 2001033], "julian"), ([200101], "s")]
)
def test_numbers_that_do_not(times, units):
    assert tidy(series(times, units=units), "ref").time.values.tolist() == times


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("zone", [" -6:00", " -06:00", " -6", "-0600", " -600", " UTC-6"])
def test_a_zone_is_subtracted_in_every_spelling(tmp_path, calendar, zone):
    units = f"days since 1992-10-8 20:00:00{zone}"
    found = tidy(series([0, 1], units=units, calendar=calendar), "ref")
    for each in (found, xbias.open(xbias.write(found, tmp_path / "a.nc"))):
        assert (dates_of(each).key[0], dates_of(each).second[0]) == (19921009, 2 * 3600)


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian"])
@pytest.mark.parametrize("year", [1100, 1500, 1582, 1700])
def test_days_are_counted_as_cftime_does_before_1582(calendar, year):
    stamps = cftime.num2date(np.arange(-400, 400), f"days since {year}-01-01", calendar)
    dates = dates_from(stamps)
    assert (np.diff(dates.ordinal) == 1).all()
    # From the dates themselves, since cftime's own daysinmonth of October 1582 varies by version.
    firsts = [cftime.datetime(each.year, each.month, 1, calendar=calendar) for each in stamps]
    ends = [(each + timedelta(32)).replace(day=1) - timedelta(1) for each in firsts]
    lengths = [(end - first).days + 1 for first, end in zip(firsts, ends, strict=True)]
    assert dates.days_in_month.tolist() == lengths
    assert dates.last_of_month.tolist() == [each.day for each in ends]


def test_bounds_whose_dimension_has_their_own_name(tmp_path):
    data = series([0.5, 1.5], units="days since 2001-01-01", bounds="time_bnds")
    data = data.assign_coords(time_bnds=(("time", "time_bnds"), [[0, 1], [1, 2]]))
    data.to_netcdf(path := tmp_path / "a.nc")
    for found in (xbias.open(path), tidy(xr.load_dataset(path), "ref")):
        assert dates_of(found).key.tolist() == [20010101, 20010102]
        np.testing.assert_array_equal(found.time_bnds[:, 0], days(2))


def months(stamped):
    edges = days(37, freq="MS")
    data = series(edges[:-1] if stamped == "start" else edges[1:], bounds="time_bnds")
    return data.assign(time_bnds=(("time", "nv"), np.c_[edges[:-1], edges[1:]]))


def test_months_that_may_be_stamped_at_their_end_get_a_warning():
    ends = months("end").v
    for data in (ends, ends.sel(time="2002"), ends.assign_coords(time=ends.time.values)):
        with pytest.warns(xbias.XbiasWarning, match="whether each begins or ends"):
            tidy(data, "sim")


def test_months_whose_bounds_were_seen_get_none(tmp_path):
    months("start").to_netcdf(
        tmp_path / "a.nc", encoding={"time": {"units": "days since 2001-1-1"}}
    )
    assert dates_of(tidy(xbias.open(tmp_path / "a.nc").v[1:], "sim")).key[0] == 20010201

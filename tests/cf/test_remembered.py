"""What is remembered of one input's axes never leaks into another's."""

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes
from xbias.cf.stamps import decode_time


def decoded(offsets, units="days since 2000-02-28", calendar="noleap"):
    stored = xr.Dataset(coords={"time": ("time", offsets, {"units": units, "calendar": calendar})})
    return decode_time(stored, "time", "a file")["time"].values


def test_the_same_bytes_are_other_dates_in_another_calendar_unit_or_type():
    offsets = np.array([1], "<i2")
    assert str(decoded(offsets)[0]) == "2000-03-01 00:00:00"
    assert str(decoded(offsets, calendar="360_day")[0]) == "2000-02-29 00:00:00"
    assert str(decoded(offsets, "hours since 2000-02-28")[0]) == "2000-02-28 01:00:00"
    assert str(decoded(offsets.view("i1"))[1]) == "2000-02-28 00:00:00"


def test_changing_decoded_dates_leaves_those_of_the_next_file():
    first = decoded(np.arange(2))
    first.flags.writeable = True
    first[0] = first[1]
    assert decoded(np.arange(2))[0].day == 28


def test_a_coordinate_is_known_by_the_attributes_that_it_has_now():
    data = xr.Dataset(coords={"a": ("a", [1.0], {"units": "degrees_north"}), "b": [2.0]})
    assert find_axes(data).lat == "a"
    data["a"].attrs, data["b"].attrs = {}, {"units": "degrees_north"}
    assert find_axes(data).lat == "b"

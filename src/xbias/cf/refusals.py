"""Data that can be opened and regridded, but that a correction would get wrong."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xbias.cf.axes import has_role, holds_dates, time_dim
from xbias.cf.calendars import dates_from
from xbias.cf.stamps import decode_time
from xbias.errors import XbiasError

_LEAD = re.compile(r"steps?|leads?|lead_?times?(_\w+)?|forecast_?(period|month|hour)|fcmonth")
#: A forecast for fewer days ahead than this lies in the window of its start date.
_LONGEST_LEAD = 15
_DIRECTION = re.compile(r"(wind|wnd)_?(from_|to_)?dir(ection)?(_\w+)?|wdir(10m?)?")
#: Other things go by these names too, but not in degrees.
_SHORT_DIRECTION = re.compile(r"dd|wd(10m?)?|dir(ection)?|ddvec|wdf[125gi]")


def require_correctable(data: xr.DataArray, subject: str) -> None:
    """Refuse a tidied variable that is a forecast or a direction. ``subject`` names it."""
    _refuse_direction(data, subject)
    time = time_dim(data, subject)
    if (lead := _later_dates(data, time, subject) or _lead_dim(data, time)) is not None:
        raise XbiasError(
            f"{subject[0].upper()}{subject[1:]} is a forecast: by {lead!r}, its values are for "
            f"later dates than {time!r} says, and would be trained on the wrong season. Correct "
            "one lead at a time, with the dates that it is valid for as the time axis."
        )


def _refuse_direction(data: xr.DataArray, subject: str) -> None:
    name, units = str(data.name).lower(), str(data.attrs.get("units", "")).strip().lower()
    in_degrees = re.fullmatch(r"°|deg(rees?)?([ _]true)?", units)
    if (
        str(data.attrs.get("standard_name")).endswith(("_from_direction", "_to_direction"))
        or _DIRECTION.fullmatch(name)
        or (in_degrees and _SHORT_DIRECTION.fullmatch(name))
    ):
        raise XbiasError(
            f"{subject[0].upper()}{subject[1:]} is a direction, in which 359 and 1 degrees are "
            "neighbours, so it has no quantiles or mean to correct. Correct its eastward and "
            "northward components (uas and vas), and take the direction from those."
        )


def _later_dates(data: xr.DataArray, time: Hashable, subject: str) -> Hashable | None:
    """Find a coordinate such as valid_time that runs ahead of the time axis."""
    for name, held in data.coords.items():
        is_valid_time = str(name).lower() == "valid_time" or (
            held.attrs.get("standard_name") == "time"
        )
        if name == time or time not in held.dims or not is_valid_time:
            continue
        if held.size > data.sizes[time]:
            return name
        stamps = decode_time(xr.Dataset(coords={name: held.variable}), name, subject)[name]
        if holds_dates(stamps) and stamps.notnull().all():
            valid, start = (dates_from(each.values.ravel()) for each in (stamps, data[time]))
            if start.step == "daily" and np.max(valid.ordinal - start.ordinal) > _LONGEST_LEAD:
                return name
            if np.min(valid.slots("monthly") - start.slots("monthly")) > 0:
                return name
    return None


def _lead_dim(data: xr.DataArray, time: Hashable) -> Hashable | None:
    """Find a dimension of leads, unless the time axis is known to hold the valid dates."""
    has_starts = any(
        name != time and held.attrs.get("standard_name") == "forecast_reference_time"
        for name, held in data.coords.items()
    )
    if has_starts or str(time).lower() == "valid_time":
        return None
    for dim, size in data.sizes.items():
        is_lead = (
            _LEAD.fullmatch(str(dim).lower())
            or data[dim].attrs.get("standard_name") == "forecast_period"
            or data[dim].dtype.kind == "m"
        )
        if is_lead and dim != time and size > 1 and not has_role(data, dim, "member"):
            return dim
    return None

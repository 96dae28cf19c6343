"""Turning the ways in which files store time into a coordinate of dates."""

import re
import warnings
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from xbias.cf.axes import USUAL_NAMES, holds_dates
from xbias.cf.calendars import dates_from
from xbias.errors import XbiasError, warn

_CALENDAR_SPELLINGS = {
    **dict.fromkeys(["360", "360day", "360_days"], "360_day"),
    **dict.fromkeys(["365", "365day", "365_days", "no_leap"], "noleap"),
    "": "standard",
}
_TEXT_STAMP = re.compile(
    r"(\d{4})-(\d\d?)(?:-(\d\d?)|$)(?:[ T_](\d\d?)(?:[:_](\d\d)(?:[:_](\d\d))?)?)?"
)
#: An offset from UTC after the time of day: -6, -6:00, -600, -06:00.
TIME_ZONE = re.compile(r"(:\d\d?(?:\.\d*)?)\s*(?:UTC|GMT)?\s*([-+])(\d\d??):?(\d\d)?\s*$")
#: The start of the modified Julian days, and its Julian day.
_MODIFIED_JULIAN = "days since 1858-11-17", 2_400_000.5
_YEAR_LAST = re.compile(r"\s*(0?[1-9]|1[0-2])[-/.](0?[1-9]|1[0-2])[-/.]\d{4}")
#: The years that numpy's nanosecond dates, which xarray prefers, hold in full.
_NUMPY_YEARS = range(1678, 2262)
_SEEN_WITH_BOUNDS = "seen_with_bounds"
#: The dates of a longer axis are not kept for the next file: each takes over 100 bytes.
_MOST_STEPS_KEPT = 40_000


def with_dates(data: xr.Dataset, source: str) -> xr.Dataset:
    """Give the time dimension, if there is one, a coordinate of numpy or cftime dates."""
    for name, variable in list(data.variables.items()):
        if name in data.coords and variable.dims == (name,):
            data = decode_time(data, name, source)
    dated = [dim for dim in data.dims if dim in data.coords and holds_dates(data[dim])]
    if all(data.sizes[dim] == 1 for dim in dated):
        data = _promote_dates(data, source, dated)
    return data


def make_stamps(fields: np.ndarray, calendar: str = "standard") -> np.ndarray:
    """Build dates from rows of (year, month, day, second). An impossible date is a ValueError."""
    import cftime

    year, month, day, second = fields.T
    in_range = _NUMPY_YEARS.start <= year.min() and year.max() < _NUMPY_YEARS.stop
    if calendar in ("standard", "gregorian", "proleptic_gregorian") and in_range:
        months = (12 * (year - 1970) + month - 1).astype("M8[M]")
        days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
        wrong = (days.astype("M8[M]") != months) | (month < 1) | (month > 12)
        if wrong.any():
            raise ValueError("{}-{:02d}-{:02d} is not a date".format(*fields[wrong.argmax()]))
        return (days + second.astype("m8[s]")).astype("M8[ns]")
    date_type = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    return np.array(
        [date_type(y, m, d, s // 3600, s // 60 % 60, s % 60) for y, m, d, s in fields.tolist()]
    )


def _promote_dates(data: xr.Dataset, source: str, dated: list[Hashable]) -> xr.Dataset:
    """Use dates that lie along a dimension under another name, as WRF's Times do."""
    flat = [n for n, v in data.variables.items() if v.ndim == 1 and v.dims[0] not in (n, *dated)]
    usual = [n for each in USUAL_NAMES["time"] for n in flat if str(n).lower() == each]
    by_cf = [n for n in flat if data[n].attrs.get("standard_name") == "time"]
    for name in dict.fromkeys(by_cf + usual):
        decoded = decode_time(data, name, source)
        if holds_dates(decoded[name]):
            (dim,) = data[name].dims
            stamps = decoded[name].variable.to_base_variable().compute()
            return decoded.drop_vars([name, dim], errors="ignore").assign_coords({dim: stamps})
    return data


def decode_time(data: xr.Dataset, name: Hashable, source: str) -> xr.Dataset:
    """Turn the variable ``name`` and its bounds into dates, if it holds times."""
    variable = data.variables[name]
    units = str(variable.attrs.get("units", ""))
    has_dates = variable.dtype.kind == "M" or holds_dates(data[name])
    is_time = str(name).lower() in USUAL_NAMES["time"] or variable.attrs.get("axis") == "T"
    if has_dates or isinstance(variable.dtype, pd.PeriodDtype):
        stamps = _plain_dates(data[name])
        if stamps is None:
            return data
        return data.assign_coords({name: xr.Variable(variable.dims, stamps, variable.attrs)})
    is_time = is_time or variable.attrs.get("standard_name") == "time"
    if not (is_time or " since " in units.lower()) or variable.size == 0:
        return data
    if "month_lengths" in variable.attrs and "calendar" not in variable.attrs:
        raise XbiasError(
            f"The time axis {name!r} of {source} defines a calendar of its own by month_lengths. "
            "Name a CF calendar in its 'calendar' attribute."
        )
    calendar = str(variable.attrs.get("calendar", "")).strip().lower()
    calendar = _CALENDAR_SPELLINGS.get(calendar, calendar)
    bounds = variable.attrs.get("bounds", variable.encoding.get("bounds"))
    names = [name, bounds] if bounds in data.variables else [name]
    decoded = {}
    for each in names:
        held = data.variables[each]
        try:
            stamps = _read_stamps(held.values.ravel(), held.attrs.get("units", units), calendar)
        except (ValueError, OverflowError, TypeError, KeyError) as error:
            if each != name:
                data = data.drop_vars([each])
                continue
            raise XbiasError(
                f"The time axis {name!r} of {source} (units {units!r}, calendar {calendar!r}) "
                f"cannot be read: {str(error).split('. Try')[0]}. It needs a value at every step, "
                "units such as 'days since 1950-01-01' and a CF calendar."
            ) from error
        if stamps is None:
            break
        attrs = {k: v for k, v in held.attrs.items() if k not in ("units", "calendar")}
        reusable = re.match(r"(day|hour|minute|second)s since ", units)
        encoding = {"calendar": calendar} | ({"units": units} if reusable else {})
        decoded[each] = xr.Variable(held.dims, stamps.reshape(held.shape), attrs, encoding)
    return data.assign_coords(decoded)


def _plain_dates(coordinate: xr.DataArray) -> np.ndarray | None:
    """Convert pandas periods, zoned times and Python dates; None if nothing needs converting."""
    dtype = coordinate.variable.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(coordinate.to_index()).to_timestamp().values
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(coordinate.to_index()).tz_localize(None).values
    if dtype.kind == "M" or hasattr(coordinate.values.flat[0], "calendar"):
        return None
    clock = (("hour", 3600), ("minute", 60), ("second", 1))
    rows = [
        (t.year, t.month, t.day, sum(getattr(t, part, 0) * size for part, size in clock))
        for t in coordinate.values
    ]
    return make_stamps(np.array(rows))


def _read_stamps(values: np.ndarray, units: str, calendar: str) -> np.ndarray | None:
    if values.dtype.kind in "SUO":
        found = [_TEXT_STAMP.match(text) for text in np.char.strip(values.astype(str))]
        if not all(found):
            return None
        parts = np.array([[int(part or 0) for part in each.groups()] for each in found if each])
        parts[:, 2] += [each is not None and each[3] is None for each in found]
        return make_stamps(np.column_stack([parts[:, :3], parts[:, 3:] @ [3600, 60, 1]]), calendar)
    if values.dtype.kind not in "fiu":
        return None
    if not np.isfinite(values).all():
        raise ValueError("some steps have no value")
    if long := re.match(r"\s*(month|year)s? since (\d+)(?:-(\d+))?(?:-(\d+))?", units, re.I):
        months = values * (12.0 if long[1].lower() == "year" else 1)
        whole = np.floor(months + 1e-6).astype(np.int64)
        has_length = calendar == "360_day" and long[1].lower() == "month"
        if not has_length and len(np.unique(whole)) == len(whole):
            year, month = np.divmod(12 * int(long[2]) + int(long[3] or 1) - 1 + whole, 12)
            day = np.minimum(int(long[4] or 1) + (30 * (months - whole)).astype(np.int64), 28)
            return make_stamps(np.column_stack([year, month + 1, day, 0 * day]), calendar)
    if " since " in units.lower():
        return _from_offsets(values, units, calendar)
    if re.search(r"julian|^m?jd$", units, re.IGNORECASE):
        origin, julian_day = _MODIFIED_JULIAN
        if re.match(r"modified|mjd", units, re.IGNORECASE):
            return _from_offsets(values, origin, calendar)
        # People call the day of the year a Julian day too, and write it as 2001032.
        if values.min() > 2_200_000:
            return _from_offsets(values.astype(np.float64) - julian_day, origin, calendar)
    return _from_digits(values, units, calendar)


def _from_digits(values: np.ndarray, units: str, calendar: str) -> np.ndarray | None:
    """Read numbers that spell their date: yyyymmdd with a fraction, yyyymm or yyyymmddhh."""
    key = np.floor(values).astype(np.int64)
    second = np.round((values - key) * 86_400).astype(np.int64)
    low, high, form = key.min(), key.max(), units.lower().replace("%y%m", "yyyymm")
    is_month = not form.strip() and low >= 1000_01 and high <= 3000_12 and (key % 100 <= 12).all()
    if re.search(r"yyyy-?mm(?!-?%?d)", form) or (is_month and (key % 100).all()):
        key, second = key * 100 + 1, 0 * second
    elif low >= 1000_01_01_00 and high <= 3000_12_31_24 and "yyyymm" in form:
        key, second = key // 100, key % 100 * 3600
    elif not (re.search(r"yyyymm(%d|dd)", form) or (low >= 1000_01_01 and high <= 3000_12_31)):
        return None
    fields = np.column_stack([key // 10_000, key // 100 % 100, key % 100, second])
    return make_stamps(fields, calendar)


def _from_offsets(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    unit, origin = re.split(" since ", units.strip(), maxsplit=1, flags=re.IGNORECASE)
    unit = unit.strip().lower()
    if (day := _YEAR_LAST.match(origin)) and int(day[1]) != int(day[2]):
        # pandas would put the month first wherever it can, and cftime the year.
        raise ValueError(f"{day[0].strip()} does not begin with its year")
    # cftime drops an offset that is not written as -06:00.
    origin = TIME_ZONE.sub(lambda z: f"{z[1]} {z[2]}{int(z[3]):02d}:{z[4] or '00'}", origin)
    seconds = {"day": 86_400, "hour": 3600, "minute": 60}.get(unit.removesuffix("s"))
    if seconds and values.dtype.kind == "f" and (values % 0.5).any():
        # Rounding errors would put midnight on the day before.
        values, unit = np.round(values.astype(np.float64) * seconds), "seconds"
    decode = _decoded if values.size <= _MOST_STEPS_KEPT else _decoded.__wrapped__
    return decode(values.tobytes(), values.dtype, f"{unit} since {origin}", calendar).copy()


@lru_cache(maxsize=8)
def _decoded(offsets: bytes, dtype: np.dtype, units: str, calendar: str) -> np.ndarray:
    """Making cftime dates is slow, and the files of a model's variables share their time axes."""
    stored = xr.Variable(
        "time", np.frombuffer(offsets, dtype).copy(), {"units": units, "calendar": calendar}
    )
    with warnings.catch_warnings():
        # xarray announces its fall back on cftime for years past 2262.
        warnings.simplefilter("ignore")
        return xr.coders.CFDatetimeCoder().decode(stored).values


def centre_steps(data: xr.Dataset, dim: Hashable, source: str) -> xr.Dataset:
    """Move stamps that stand on the first instant of the next day or month into their own."""
    time = data.variables[dim]
    name = time.attrs.get("bounds")
    if name not in data.variables:
        _warn_if_months_may_end(time, name, source)
        return data
    if data[name].shape != (time.size, 2) or not holds_dates(data[name]):
        return data
    # A variable that is taken out of this Dataset has no bounds left to show it.
    data = data.copy()
    data.variables[dim].encoding[_SEEN_WITH_BOUNDS] = True
    start, end = data[name].values.T
    if start.dtype != time.dtype or not (end == time.values).all():
        return data
    starts, ends = dates_from(start, source), dates_from(end, source)
    if ends.second.any():
        return data
    days = ends.ordinal - starts.ordinal
    # A model may write its initial state first, as a step of no length.
    if days[-1] == 1 and (days[1:] == 1).all() and days[0] in (0, 1) and not starts.second.any():
        steps, period, lengths = "daily", "day", end[-1] - start[-1]
    elif days.all() and (ends.day == 1).all() and (starts.day == 1).all():
        steps, period, lengths = "monthly", "month", end - start
    else:
        return data
    warn(
        f"The {steps} steps of {source} are stamped at the start of the following {period}, as "
        f"{name!r} shows. The stamps were moved to the middle of their own {period}s."
    )
    middle = xr.Variable(dim, end - lengths / 2, time.attrs)
    return data.assign_coords({dim: middle})


def _warn_if_months_may_end(time: xr.Variable, bounds: Hashable | None, source: str) -> None:
    if time.size < 12 or time.encoding.get(_SEEN_WITH_BOUNDS):
        return
    dates = dates_from(time.values[[0, 1, 2, -1]], source)
    if dates[:3].step != "monthly" or (dates.day != 1).any() or dates.second.any():
        return
    is_shifted = time.size >= 24 and (dates.month[0], dates.month[-1]) == (2, 1)
    if bounds is not None or is_shifted:
        lost = "it has no time bounds" if bounds is None else f"its bounds {bounds!r} are not there"
        warn(
            f"The months of {source} ({dates.span}) are stamped at midnight on the 1st, and {lost} "
            "to tell whether each begins or ends then. They are taken to begin, which is a month "
            "off for models such as CESM. Pass the Dataset with its bounds, or use xbias.open."
        )

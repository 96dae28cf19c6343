"""Time axes of any CF calendar as plain integer arrays."""

import re
import weakref
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.errors import XbiasError

_DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTH_START = np.cumsum(_DAYS_IN_MONTH) - _DAYS_IN_MONTH
_CALENDAR_NAMES = {"365_day": "noleap", "366_day": "all_leap", "gregorian": "standard"}
#: The standard calendar is the Julian one before this day, which follows 4 October.
_GREGORIAN_START = 1582_10_15

Period = tuple[str | int, str | int] | slice | str


@dataclass(frozen=True, eq=False)
class Dates:
    """The date of each step of a time axis, in the axis's own order."""

    calendar: str
    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    second: np.ndarray

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, index: np.ndarray | slice) -> "Dates":
        fields = (self.year, self.month, self.day, self.second)
        return Dates(self.calendar, *(field[index] for field in fields))

    @cached_property
    def key(self) -> np.ndarray:
        """Each date as the number yyyymmdd."""
        return self.year * 10_000 + self.month * 100 + self.day

    @cached_property
    def place(self) -> np.ndarray:
        """The place in the year, 0 to 364. 29 February shares 28 February's."""
        if self.calendar == "360_day":
            return ((30 * (self.month - 1) + self.day - 0.5) * 365 / 360).astype(np.int64)
        month = self.month - 1
        return _MONTH_START[month] + np.minimum(self.day, _DAYS_IN_MONTH[month]) - 1

    @cached_property
    def days_in_month(self) -> np.ndarray:
        """The length of each step's month. The standard calendar skips ten days of October 1582."""
        is_short = (self.calendar == "standard") & (self.key // 100 == _GREGORIAN_START // 100)
        return self.last_of_month - 10 * is_short

    @cached_property
    def last_of_month(self) -> np.ndarray:
        if self.calendar == "360_day":
            return np.full(len(self), 30)
        is_leap = self._leap_days_before(self.year + 1) - self._leap_days_before(self.year)
        return _DAYS_IN_MONTH[self.month - 1] + (self.month == 2) * is_leap

    @cached_property
    def ordinal(self) -> np.ndarray:
        """A count of days, in which consecutive days of this calendar differ by one."""
        if self.calendar == "360_day":
            return 360 * self.year + 30 * (self.month - 1) + self.day
        leap_days = self._leap_days_before(self.year + (self.month > 2))
        return 365 * self.year + leap_days + _MONTH_START[self.month - 1] + self.day

    @cached_property
    def step(self) -> str:
        """The usual spacing: "daily", "monthly", or words such as "6-hourly" and "5-daily"."""
        gaps = np.diff(np.sort(self.ordinal * 86_400 + self.second))
        gaps = gaps[gaps > 0]
        if gaps.size == 0:
            return "daily"
        # The lower quartile, since gaps in a record only ever lengthen the spacing.
        hours = float(np.quantile(gaps, 0.25, method="lower")) / 3600
        if hours < 20:
            return "hourly" if hours == 1 else f"{hours:g}-hourly"
        days = round(hours / 24)
        if 28 <= days <= 31:
            return "monthly"
        return "daily" if days == 1 else "yearly" if 360 <= days <= 366 else f"{days}-daily"

    @property
    def span(self) -> str:
        """The first and last date, for messages."""
        return f"{format_date(self.key.min())} to {format_date(self.key.max())}"

    @property
    def missing_years(self) -> list[int]:
        """The years between the first and the last that have no step at all."""
        return np.setdiff1d(np.arange(self.year.min(), self.year.max()), self.year).tolist()

    def slots(self, step: str) -> np.ndarray:
        """Number each step so that two stamps of one day (or month, if monthly) are equal."""
        if step == "monthly":
            return 12 * self.year + self.month
        return self.ordinal if step == "daily" else self.ordinal * 86_400 + self.second

    def _leap_days_before(self, year: np.ndarray) -> np.ndarray:
        past = year - 1
        if self.calendar in ("noleap", "all_leap"):
            return past * (self.calendar == "all_leap")
        if self.calendar == "julian":
            return past // 4
        gregorian = past // 4 - past // 100 + past // 400
        if self.calendar == "standard":
            # Two days fewer, so that the count runs on across the ten that were left out.
            return np.where(self.key < _GREGORIAN_START, past // 4 - 2, gregorian)
        return gregorian


def dates_of(data: xr.DataArray | xr.Dataset, source: str = "the data") -> Dates:
    """Read the time axis of ``data``. ``source`` names it in errors."""
    dim = time_dim(data, source)
    index = data.xindexes[dim].to_pandas_index() if dim in data.xindexes else None
    if index is None or index.dtype.kind != "O":
        return dates_from(data[dim].values, source)
    # Reading cftime objects is slow, and one immutable index serves many calls.
    if id(index) not in _DATES_BY_INDEX:
        _DATES_BY_INDEX[id(index)] = dates_from(index.values, source)
        weakref.finalize(index, _DATES_BY_INDEX.pop, id(index), None)
    return _DATES_BY_INDEX[id(index)]


_DATES_BY_INDEX: dict[int, Dates] = {}


def dates_from(stamps: np.ndarray, source: str = "the data") -> Dates:
    """Read an array of numpy or cftime dates."""
    if stamps.size == 0:
        raise XbiasError(f"There are no time steps in {source}. Check the period selected.")
    if stamps.dtype.kind == "M":
        if np.isnat(stamps).any():
            raise XbiasError(f"The time axis of {source} has missing stamps (NaT). Drop them.")
        days, months = stamps.astype("M8[D]"), stamps.astype("M8[M]")
        year, month = np.divmod(months.astype(np.int64), 12)
        day = (days - months).astype(np.int64)
        second = (stamps - days).astype("m8[s]").astype(np.int64)
        calendar = "standard" if year.min() + 1970 > 1582 else "proleptic_gregorian"
        return Dates(calendar, year + 1970, month + 1, day + 1, second)
    packed = np.array(
        [
            ((t.year * 100 + t.month) * 100 + t.day) * 86_400
            + (t.hour * 60 + t.minute) * 60
            + t.second
            for t in stamps
        ]
    )
    key, second = np.divmod(packed, 86_400)
    if len({getattr(t, "calendar", "standard") for t in stamps}) > 1:
        raise XbiasError(
            f"The time axis of {source} mixes calendars. Correct each part on its own, or "
            "convert them to one calendar with convert_calendar."
        )
    calendar = getattr(stamps[0], "calendar", "standard")
    calendar = _CALENDAR_NAMES.get(calendar, calendar)
    return Dates(calendar, key // 10_000, key // 100 % 100, key % 100, second)


def format_date(key: int) -> str:
    """Write the number yyyymmdd as yyyy-mm-dd."""
    return f"{key // 10_000:04d}-{key // 100 % 100:02d}-{key % 100:02d}"


def format_years(years: list[int]) -> str:
    """Write sorted years with their runs shortened: "1983, 1990-1994"."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def period_keys(period: Period, option: str = "train") -> tuple[int, int]:
    """Turn ("1976", "2005") or "1976:2005" into the first and last yyyymmdd that it includes."""
    ends = period.split(":") if isinstance(period, str) else period
    if isinstance(ends, slice) and ends.step is None:
        ends = (ends.start, ends.stop)
    parts = (
        [
            re.fullmatch(r"(\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?(?:[ T]\d\d:.*)?", str(end).strip())
            for end in ends
        ]
        if isinstance(ends, tuple | list)
        else []
    )
    keys = [
        int(part[1]) * 10_000 + int(part[2] or month) * 100 + int(part[3] or day)
        for part, (month, day) in zip(parts, [(1, 1), (12, 31)], strict=False)
        if part
    ]
    real = all(1 <= key // 100 % 100 <= 12 and 1 <= key % 100 <= 31 for key in keys)
    if len(parts) != 2 or len(keys) != 2 or not real or keys[0] > keys[1]:
        raise XbiasError(
            f"{option}={period!r} is not a period. Give the first and last year or date, "
            "as ('1976', '2005') or 1976:2005."
        )
    return keys[0], keys[1]

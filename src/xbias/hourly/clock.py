"""Which day, and which step of it, each stamp of a sub-daily time axis belongs to."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, holds_dates, time_dim
from xbias.cf.calendars import Dates, dates_from, dates_of
from xbias.errors import XbiasError, option, require_choice, warn

HOUR, DAY = 3600, 86_400


@dataclass(frozen=True)
class Clock:
    """The options that place days and stamps in time. None means that it was not given."""

    day_start: float | None = None
    time_zone: float | None = None
    ref_stamps: str | None = None

    def __post_init__(self) -> None:
        for name, most, example in (("day_start", 24, "9 for 09:00"), ("time_zone", 14, "-3")):
            hours = getattr(self, name)
            is_number = isinstance(hours, Real) and not isinstance(hours, bool)
            if hours is not None and not (is_number and abs(hours) <= most):
                raise XbiasError(
                    f"{name}={hours!r} must be a number of hours from -{most} to {most}, "
                    f"such as {example}."
                )
        require_choice("ref_stamps", self.ref_stamps, (None, "start", "end"))

    @classmethod
    def of(cls, settings: object) -> "Clock":
        """Take the options from the flags of a command or the keys of a job."""
        return cls(*(getattr(settings, each.name) for each in fields(cls)))


@dataclass(frozen=True, eq=False)
class DayLayout:
    """A sub-daily time axis, laid out as the days that have any step."""

    #: Midnight of each day's date.
    stamps: np.ndarray
    dates: Dates
    per_day: int
    #: The hour at which the days begin, on the model's clock.
    start: float
    #: The seconds from the start of a step to its stamp.
    lead: int
    #: For each step of the time axis: its day, and its place in that day.
    day: np.ndarray
    slot: np.ndarray

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def hours(self) -> np.ndarray:
        """The middle of each step of a day, on the model's clock."""
        return self.start + (np.arange(self.per_day) + 0.5) * 24 / self.per_day

    def folded(self, series: np.ndarray) -> np.ndarray:
        """Lay a series out as (days, steps), with NaN for the steps that it lacks."""
        table = np.full(len(self) * self.per_day, np.nan, series.dtype)
        table[self.day * self.per_day + self.slot] = series
        return table.reshape(-1, self.per_day)


def follows(dates: Dates) -> np.ndarray:
    """Tell for each day but the first whether it comes straight after the one before."""
    return np.diff(dates.ordinal) == 1


def days_of(
    data: xr.Dataset, role: str, start: float, *, ahead: float = 0, stamps: str | None = None
) -> dict[Hashable, DayLayout]:
    """Cut each variable into the same days, which begin at the hour ``start`` of its own clock.

    That clock is ``ahead`` of the model's by so many hours.
    """
    dates = dates_of(data, role)
    stamped = dates.ordinal * DAY + dates.second
    step = _step_length(stamped, dates, role)
    per_day, numbers, leads = DAY // step, {}, {}
    for instant in {is_instant(each) for each in data.values()}:
        begins = stamped if instant else _beginnings(data, stamped, step, stamps)
        leads[instant] = int(stamped[0] - begins[0])
        begins = begins - round(start * HOUR)
        _warn_if_between_steps(int(begins[0]), step, role)
        numbers[instant] = (begins + (step - 1) // 2) // step
        if (np.diff(np.sort(numbers[instant])) == 0).any():
            raise XbiasError(
                f"The steps of {role} are {dates.step} in the main, but some lie closer together. "
                "Resample it to one length of step."
            )
    ordinals = np.unique(np.concatenate(list(numbers.values())) // per_day)
    midnights = stamps_after(data, (ordinals - dates.ordinal[0]) * DAY)
    shared = midnights, dates_from(midnights), per_day, start - ahead
    days = {
        instant: DayLayout(
            *shared, leads[instant], np.searchsorted(ordinals, each // per_day), each % per_day
        )
        for instant, each in numbers.items()
    }
    return {name: days[is_instant(each)] for name, each in data.items()}


def is_instant(data: xr.DataArray) -> bool:
    """Tell readings at their stamps from means and totals over steps."""
    return bool(re.search(r"time\w*\s*:\s*point", str(data.attrs.get("cell_methods", ""))))


def _beginnings(data: Data, stamped: np.ndarray, step: int, stamps: str | None) -> np.ndarray:
    if stamps is not None:
        return stamped - step * (stamps == "end")
    if (bounds := lower_bounds(data)) is not None:
        return bounds.ordinal * DAY + bounds.second
    # A record that runs from 01:00 to 24:00 is stamped at the end of each hour.
    if stamped.min() % DAY == step and stamped.max() % DAY == 0:
        return stamped - step
    return stamped - step // 2 * (stamped % step == step // 2).all()


def is_sub_daily(data: object) -> bool:
    """Whatever has no plain axis of dates is left to the daily correction to judge."""
    try:
        is_data = isinstance(data, xr.DataArray | xr.Dataset)
        return is_data and dates_of(data).step.endswith("hourly")  # type: ignore[arg-type]
    except XbiasError:
        return False


def lower_bounds(data: Data) -> Dates | None:
    """Read when each step begins, if the time axis has bounds."""
    time = data[time_dim(data)]
    name = time.attrs.get("bounds")
    if name not in data.coords or data[name].shape != (time.size, 2):
        return None
    return dates_from(data[name].values.min(axis=1)) if holds_dates(data[name]) else None


def stamps_after(data: Data, seconds: np.ndarray) -> np.ndarray:
    """Give the dates that lie ``seconds`` after the midnight of the first stamp of ``data``."""
    import cftime

    time: xr.DataArray = data[time_dim(data)]
    first: Any = time.values[0]
    if time.dtype.kind == "M":
        return (first.astype("M8[D]") + seconds.astype("m8[s]")).astype(time.dtype)
    origin = f"seconds since {first.year:04d}-{first.month:02d}-{first.day:02d}"
    return np.asarray(cftime.num2date(seconds, origin, first.calendar))


def _step_length(seconds: np.ndarray, dates: Dates, role: str) -> int:
    if not dates.step.endswith("hourly"):
        raise XbiasError(
            f"The steps of {role} are {dates.step}, so it has no hours to lend. Pass observations "
            "that are hourly, or at most 12-hourly."
        )
    step = int(np.quantile(np.diff(np.sort(seconds)), 0.25, method="lower"))
    if DAY % step:
        raise XbiasError(
            f"The steps of {role} are {dates.step}, which does not divide a day. Resample it to "
            "1, 3 or 6 hours."
        )
    return step


def _warn_if_between_steps(second: int, step: int, role: str) -> None:
    apart = min(second % step, -second % step) / HOUR
    if apart > 1:
        warn(
            f"The days begin {apart:g} hours from the nearest step of {role}, so its steps are "
            f"moved by that much. Check {option('day_start')} and {option('time_zone')}."
        )

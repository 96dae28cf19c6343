"""The sunshine that reaches the top of the atmosphere (FAO-56, equations 21 to 25)."""

from dataclasses import replace

import numpy as np

from xbias.cf.calendars import Dates

#: In W m-2.
SOLAR_CONSTANT = 1367.0


def day_of_year(dates: Dates) -> np.ndarray:
    """Count from 1, with a year of 360 days stretched over the sun's."""
    ones = np.ones_like(dates.day)
    day = dates.ordinal - replace(dates, month=ones, day=ones).ordinal + 1.0
    return (day - 0.5) * 365 / 360 + 0.5 if dates.calendar == "360_day" else day


def declination(day: np.ndarray) -> np.ndarray:
    """Give the sun's angle north of the equator on a day of the year, in radians."""
    return 0.409 * np.sin(2 * np.pi / 365 * day - 1.39)


def top_of_atmosphere(
    latitude: np.ndarray, day: np.ndarray, solar_constant: float = SOLAR_CONSTANT
) -> np.ndarray:
    """Give the daily mean on a level surface, in the units of ``solar_constant``.

    ``latitude`` is in degrees north, and broadcasts against ``day``, the day of the year.
    """
    latitude, angle = np.deg2rad(latitude), 2 * np.pi / 365 * day
    tilt = declination(day)
    sunset = np.arccos((-np.tan(tilt) * np.tan(latitude)).clip(-1, 1))
    height = sunset * np.sin(latitude) * np.sin(tilt)
    height += np.cos(latitude) * np.cos(tilt) * np.sin(sunset)
    return solar_constant / np.pi * (1 + 0.033 * np.cos(angle)) * height

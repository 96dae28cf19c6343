"""Shortwave radiation, whose course follows the sun of its own day and place.

Arrays are (steps, days, cells), in W m-2 or in any multiple of it.
"""

from typing import NamedTuple

import numpy as np

from xbias.cf.sun import SOLAR_CONSTANT, declination
from xbias.hourly.courses import ratio, within

#: In W m-2 at the top of the atmosphere. Under a lower sun, a missing value is taken for dusk.
LOW_SUN = 150
#: The least height of the sun at noon, as a sine. It gives polar twilight an hour to fall in.
_TWILIGHT = 0.01
_SAMPLES_A_DAY = 144
#: The share of the sunshine at the top of the atmosphere that a clear sky lets through.
_CLEAR = 0.78


def top_of_atmosphere_by_step(hours: np.ndarray, lon: float, lat: float) -> np.ndarray:
    """Give the mean over the steps whose middles are ``hours`` UTC, as (steps, 365 days)."""
    samples = -(-_SAMPLES_A_DAY // len(hours))
    parts = ((np.arange(samples) + 0.5) / samples - 0.5) * 24 / len(hours)
    day = np.arange(1, 366)
    # FAO-56, equations 31 to 33.
    season = 2 * np.pi * (day - 81) / 364
    early = 0.1645 * np.sin(2 * season) - 0.1255 * np.cos(season) - 0.025 * np.sin(season)
    solar_time = (parts[:, None] + hours + lon / 15).astype(np.float32)[..., None]
    height = np.cos((solar_time + (early - 12).astype(np.float32)) * np.float32(np.pi / 12))
    tilt, north = declination(day), np.deg2rad(lat)
    swing = np.cos(north) * np.cos(tilt)
    height *= swing.astype(np.float32)
    height += np.maximum(np.sin(north) * np.sin(tilt), _TWILIGHT - swing).astype(np.float32)
    strength = SOLAR_CONSTANT * (1 + 0.033 * np.cos(2 * np.pi / 365 * day))
    return np.maximum(height, 0, out=height).mean(axis=0) * strength.astype(np.float32)


def peak_hour(cycle: np.ndarray, hours: np.ndarray) -> float:
    """Give the hour at which the first harmonic of a mean daily cycle peaks."""
    return float(np.angle(np.sum(cycle * np.exp(2j * np.pi / 24 * hours))) * 24 / (2 * np.pi))


def hours_between(first: float, second: float) -> float:
    """Give how much later in the day ``second`` is, from -12 to 12."""
    return (second - first + 12) % 24 - 12


def lateness(record: np.ndarray, hours: np.ndarray, lon: float) -> float:
    """Find by how many hours a record of (days, steps) follows the sun, to the half hour.

    The root of the mean cycle weighs the length of the day above the afternoon's clouds.
    """
    cycle = np.sqrt(np.fmax(record, 0).mean(axis=0))
    late = hours_between(12 - lon / 15, peak_hour(cycle, hours))
    return round(2 * late) / 2 if abs(late) > 0.4 and cycle.any() else 0.0


class Sky(NamedTuple):
    """The sun of donor days, and the share of it that got through: in each step, and in the day."""

    sun: np.ndarray
    clearness: np.ndarray
    daily_clearness: np.ndarray

    @classmethod
    def of(cls, course: np.ndarray, sun: np.ndarray) -> "Sky":
        # A little, so that any step in which the sun is up can take some.
        daily = np.maximum(ratio(course.mean(axis=0), sun.mean(axis=0)), 1e-3)
        return cls(sun, np.maximum(ratio(course, sun), 1e-6), daily[None])


def under_own_sun(donor: Sky, sun: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Move a donor's course under another ``sun``, and give it the daily ``mean``.

    Steps with less sun are dimmed in proportion. Steps with more gain it at the day's clearness.
    """
    values = np.minimum(sun, donor.sun)
    gain = sun - values
    gain *= donor.daily_clearness
    values *= donor.clearness
    values += gain
    # Scaling up must not take a step beyond a clear sky, unless the day's mean is there already.
    clearness = mean / sun.mean(axis=0)
    ceiling = np.maximum(sun * np.maximum(1.1 * clearness, _CLEAR), values)
    np.minimum(ceiling, sun * np.maximum(clearness, 1), out=ceiling)
    values *= ratio(mean, values.mean(axis=0))
    return np.maximum(within(values, mean, -np.inf, ceiling), 0, out=values)

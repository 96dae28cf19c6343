"""The day-to-day weather of the synthetic country, as departures from its climate."""

from typing import NamedTuple

import numpy as np
import xarray as xr

_KM_IN_DEGREE = 111.2
#: Distances in km over which the correlation falls to 1/e, and the width of a front's band.
_SHOWER, _AIR_MASS, _FRONT = 14.0, 90.0, 130.0


class Anomalies(NamedTuple):
    """Fields (time, lat, lon) with a mean near 0 and a spread of 1 or a little less."""

    #: It rains where this is high.
    storm: np.ndarray
    #: Of the night.
    warmth: np.ndarray
    #: It widens the daily range.
    clearness: np.ndarray


def shared(terrain: xr.Dataset, summer: np.ndarray, random: np.random.Generator) -> Anomalies:
    """Draw weather that the whole country mostly shares. The rest is each cell's own."""

    def field() -> np.ndarray:
        spells = _spells(len(summer), random)
        local = random.standard_normal((len(summer), *terrain["elevation"].shape), np.float32)
        return 0.92 * spells + 0.39 * local

    return Anomalies(field(), field(), field())


def patterned(terrain: xr.Dataset, summer: np.ndarray, random: np.random.Generator) -> Anomalies:
    """Draw weather whose correlation falls with distance, in the same way on any grid."""
    days, summer = len(summer), summer.astype(np.float32)
    lat, lon = terrain["lat"].values, terrain["lon"].values
    north = (lat - lat.mean()) * _KM_IN_DEGREE
    east = (lon - lon.mean()) * _KM_IN_DEGREE * np.cos(np.radians(lat.mean()))

    def field(reach: float) -> np.ndarray:
        rows, columns = _modes(north, reach), _modes(east, reach)
        noise = random.standard_normal((days, rows.shape[1], columns.shape[1]), np.float32)
        return rows @ noise @ columns.T

    storm = 0.7 * _spells(days, random) + 0.25 * field(_AIR_MASS)
    clear = np.tanh(-2 * storm).clip(0)
    storm += 0.4 * _fronts(north, east, days, random)
    # Showers are more vigorous in summer and within a front, and on some days there are few.
    vigour = (0.42 + 0.1 * summer) * random.uniform(0.5, 1.5, summer.shape).astype(np.float32)
    storm += vigour * (1 + 0.5 * np.tanh(storm)) * field(_SHOWER)
    # Cold air drains into the valleys on clear nights, most of all in winter, and is gone by noon.
    pools = _valleys(north, east) * (clear * (1.3 - 0.5 * summer))
    local = 0.15 * field(2 * _SHOWER)
    warmth = 0.88 * _spells(days, random) + 0.35 * field(_AIR_MASS) + local - pools
    clearness = 0.6 * _spells(days, random) + 0.3 * field(_AIR_MASS) + 0.8 * pools
    return Anomalies(storm, warmth, clearness)


def _spells(days: int, random: np.random.Generator) -> np.ndarray:
    """Draw one unit normal value a day, which lasts a few days."""
    series = np.convolve(random.standard_normal(days + 2), [0.8, 0.5, 0.33], "valid")
    return series[:, None, None].astype(np.float32)


def _modes(places: np.ndarray, reach: float) -> np.ndarray:
    """Give the matrix that turns white noise into values whose correlation is a bell curve."""
    variances, modes = np.linalg.eigh(np.exp(-((np.subtract.outer(places, places) / reach) ** 2)))
    # The sign of a mode is arbitrary, and would make the weather depend on the build of LAPACK.
    modes *= np.sign(modes[0])
    return (modes * np.sqrt(variances.clip(0)))[:, variances > 0.01].astype(np.float32)


def _fronts(
    north: np.ndarray, east: np.ndarray, days: int, random: np.random.Generator
) -> np.ndarray:
    """Draw a straight band each day. A wave of Rayleigh amplitude is unit normal everywhere."""
    heading, phase = random.uniform(0, 2 * np.pi, (2, days, 1, 1))
    along = (np.pi / _FRONT * np.cos(heading) * north[:, None] + phase).astype(np.float32)
    across = (np.pi / _FRONT * np.sin(heading) * east).astype(np.float32)
    return random.rayleigh(size=(days, 1, 1)).astype(np.float32) * np.cos(along + across)


def _valleys(north: np.ndarray, east: np.ndarray) -> np.ndarray:
    """Give winding valleys across the ridge, 45 km apart: 1 on their floors and 0 between."""
    length, across = north[:, None] + east, east - north[:, None]
    winding = np.cos((length + 9 * np.sin(across / 22)) * 2 * np.pi / 64)
    return (winding.clip(0) ** 2).astype(np.float32)

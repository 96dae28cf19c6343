"""A synthetic mountainous country: observations, and a coarser model with known biases."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbias.demo.anomalies import Anomalies, patterned, shared

_SOUTH, _WEST, _SIZE = -44.0, 170.0, 2.0
_LAPSE_RATE = -0.0065
#: The model's warming, in kelvin a year, and its wetting, per kelvin.
_WARMING, _WETTING = 0.03, 0.05
#: A model cell is the mean of the weather at this many points along each of its sides.
_POINTS = 3


@dataclass(frozen=True)
class Country:
    """Synthetic data, as Datasets with CF attributes."""

    observations: xr.Dataset
    model: xr.Dataset
    #: Each has ``elevation`` and ``land``.
    terrain: xr.Dataset
    model_terrain: xr.Dataset


def synthetic_country(
    *,
    cells: int = 20,
    model_cells: int = 8,
    observed: tuple[int, int] = (1985, 2014),
    modelled: tuple[int, int] = (1985, 2044),
) -> Country:
    """Make an island with a ridge. Its model is too cold, too flat, and drizzles."""
    random = np.random.default_rng(0)
    terrain, model_terrain = _terrain(cells, margin=0.0), model_terrain_of(model_cells)
    observations = weather(terrain, observed, "standard", random, biased=False)
    model = weather(model_terrain, modelled, "noleap", random, biased=True)
    return _country(observations, model, terrain, model_terrain)


def patterned_country(
    *,
    cells: int = 24,
    model_cells: int = 6,
    observed: tuple[int, int] = (1985, 2014),
    modelled: tuple[int, int] = (1985, 2044),
) -> Country:
    """Make that island with fronts, showers and cold valleys, of which its model has area means."""
    random = np.random.default_rng(0)
    terrain, model_terrain = _terrain(cells, margin=0.0), model_terrain_of(model_cells)
    observations = weather(terrain, observed, "standard", random, biased=False, draw=patterned)
    points = model_terrain_of(model_cells * _POINTS)
    at_points = weather(points, modelled, "noleap", random, biased=True, draw=patterned)
    model = xr.Dataset(
        {
            name: (each.dims, _area_means(each.values), each.attrs)
            for name, each in at_points.items()
        },
        coords={"time": at_points["time"], **model_terrain.coords},
    )
    return _country(observations, model, terrain, model_terrain)


def _area_means(values: np.ndarray) -> np.ndarray:
    means = np.eye(values.shape[-1] // _POINTS, dtype=values.dtype).repeat(_POINTS, 1) / _POINTS
    return means @ values @ means.T


def _country(
    observations: xr.Dataset, model: xr.Dataset, terrain: xr.Dataset, model_terrain: xr.Dataset
) -> Country:
    observations = observations.where(terrain["land"] > 0)
    observations.attrs = {"title": "Synthetic observations"}
    model.attrs = {"title": "Synthetic model output"}
    return Country(observations, model, terrain, model_terrain)


def model_terrain_of(cells: int) -> xr.Dataset:
    terrain = _terrain(cells, margin=0.2)
    terrain["elevation"] *= 0.7
    return terrain


def _terrain(cells: int, margin: float) -> xr.Dataset:
    along = (np.arange(cells) + 0.5) / cells * (_SIZE + 2 * margin) - margin
    north, east = np.meshgrid(along / _SIZE * 2 - 1, along / _SIZE * 2 - 1, indexing="ij")
    length, across = (north + east) / np.sqrt(2), (east - north) / np.sqrt(2)
    inland = 1 - (length / 1.25) ** 2 - (across / (0.62 + 0.08 * np.sin(7 * length))) ** 2
    ridge = np.exp(-(((across + 0.15) / 0.28) ** 2)) * (0.8 + 0.2 * np.cos(9 * length))
    elevation = inland.clip(0) * (150 + 2600 * ridge)
    return xr.Dataset(
        {
            "elevation": (
                ("lat", "lon"),
                elevation,
                {"standard_name": "surface_altitude", "units": "m"},
            ),
            "land": (
                ("lat", "lon"),
                (inland > 0).astype(np.int8),
                {"standard_name": "land_binary_mask", "units": "1"},
            ),
        },
        coords={
            "lat": ("lat", _SOUTH + along, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", _WEST + along, {"standard_name": "longitude", "units": "degrees_east"}),
        },
    )


def weather(
    terrain: xr.Dataset,
    years: tuple[int, int],
    calendar: str,
    random: np.random.Generator,
    *,
    biased: bool,
    draw: Callable[[xr.Dataset, np.ndarray, np.random.Generator], Anomalies] = shared,
    rate: float = _WARMING,
) -> xr.Dataset:
    time = xr.date_range(f"{years[0]}-01-01", f"{years[1]}-12-31", calendar=calendar)
    height = terrain["elevation"].values.astype(np.float32)
    summer = np.cos(2 * np.pi * (np.asarray(time.dayofyear) - 20) / 365)[:, None, None]
    warming = rate * (np.asarray(time.year) - 2000)[:, None, None]
    storm, warmth, clearness = draw(terrain, summer, random)
    onset, power, amount = (-0.7, 1.5, 2.6) if biased else (0.15, 1.7, 7.0)
    pr = (storm - onset).clip(0) ** power * amount * (1 + height / 1200)
    pr *= (1 - (0.05 if biased else 0.2) * summer) * (1 + _WETTING * warming)
    tasmin = 7 + _LAPSE_RATE * height + warming + (2.0 if biased else 2.8) * warmth
    tasmin += 3.8 * summer - 2.2 if biased else 5 * summer
    daily_range = (7.0 if biased else 10.0) * np.exp(0.2 * clearness - 0.15 * storm) + summer
    if biased:
        pr, tasmin = pr / 86_400, tasmin + 273.15
    heat = {"standard_name": "air_temperature", "units": "K" if biased else "degC"}
    rain = {
        "standard_name": "precipitation_flux" if biased else "lwe_precipitation_rate",
        "units": "kg m-2 s-1" if biased else "mm day-1",
    }
    fields = {"pr": (pr, rain), "tasmin": (tasmin, heat), "tasmax": (tasmin + daily_range, heat)}
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {
            name: (dims, values.astype(np.float32), attrs)
            for name, (values, attrs) in fields.items()
        },
        coords={"time": time, **terrain.coords},
    )

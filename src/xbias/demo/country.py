"""A synthetic mountainous country: observations, and a coarser model with known biases."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

_SOUTH, _WEST, _SIZE = -44.0, 170.0, 2.0
_LAPSE_RATE = -0.0065
#: The model's warming, in kelvin a year, and its wetting, per kelvin.
_WARMING, _WETTING = 0.03, 0.05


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
    terrain, model_terrain = _terrain(cells, margin=0.0), _terrain(model_cells, margin=0.2)
    model_terrain["elevation"] *= 0.7
    observations = weather(terrain, observed, "standard", random, biased=False)
    observations = observations.where(terrain["land"] > 0)
    model = weather(model_terrain, modelled, "noleap", random, biased=True)
    observations.attrs = {"title": "Synthetic observations"}
    model.attrs = {"title": "Synthetic model output"}
    return Country(observations, model, terrain, model_terrain)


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
) -> xr.Dataset:
    time = xr.date_range(f"{years[0]}-01-01", f"{years[1]}-12-31", calendar=calendar)
    height = terrain["elevation"].values.astype(np.float32)
    summer = np.cos(2 * np.pi * (np.asarray(time.dayofyear) - 20) / 365)[:, None, None]
    warming = _WARMING * (np.asarray(time.year) - 2000)[:, None, None]

    def anomalies() -> np.ndarray:
        """Unit normal weather: mostly shared by the country, and lasting a few days."""
        shared = np.convolve(random.standard_normal(len(time) + 2), [0.8, 0.5, 0.33], "valid")
        local = random.standard_normal((len(time), *height.shape), np.float32)
        return 0.92 * shared[:, None, None].astype(np.float32) + 0.39 * local

    storm = anomalies()
    onset, power, amount = (-0.7, 1.5, 2.6) if biased else (0.15, 1.7, 7.0)
    pr = (storm - onset).clip(0) ** power * amount * (1 + height / 1200)
    pr *= (1 - (0.05 if biased else 0.2) * summer) * (1 + _WETTING * warming)
    tasmin = 7 + _LAPSE_RATE * height + warming + (2.0 if biased else 2.8) * anomalies()
    tasmin += 3.8 * summer - 2.2 if biased else 5 * summer
    daily_range = (7.0 if biased else 10.0) * np.exp(0.2 * anomalies() - 0.15 * storm) + summer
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

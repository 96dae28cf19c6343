"""The small synthetic data sets that the manual's examples run on."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import xarray as xr

from xbias.demo.country import Country, patterned_country, synthetic_country, weather
from xbias.demo.ensemble import global_tas, grid_ensemble
from xbias.demo.hours import station_hours
from xbias.errors import require_choice

#: Latitude, longitude and height.
_STATIONS = {
    "Harbour": (-43.4, 170.5, 10.0),
    "Valley": (-43.1, 171.1, 350.0),
    "Pass": (-42.8, 171.0, 1100.0),
}


def example(name: str) -> xr.Dataset:
    """Generate a small synthetic data set. It needs no file, and is the same every time.

    All describe one imaginary island. Its observations are in mm/day and degrees Celsius. Its
    model is in SI units on the noleap calendar, is too cold, drizzles, has too little heavy rain,
    and grows warmer and wetter.

    Parameters
    ----------
    name : str
        - "stations": pr, tasmin, tasmax, tas, hurs, sfcWind and rsds at the stations Harbour,
          Valley and Pass, from 1976 to 2005.
        - "station_hist", "station_future": the model at those stations, from 1976 to 2005 and from
          2071 to 2100.
        - "station_model": the model's whole run there, from 1976 to 2100.
        - "station_hours", "station_model_3h": hourly observations and a 3-hourly model of pr, tas,
          hurs, sfcWind and rsds there, from 2001 to 2005, in UTC and in the observed units.
        - "grid": observed pr, tasmin and tasmax on 8 by 8 cells, from 1985 to 2014. The sea is
          missing.
        - "grid_model": the model on 5 by 5 coarser cells, from 1985 to 2044.
        - "grid_ensemble": the models Slow, Middle and Fast on those cells, from 1985 to 2100.
        - "global_tas": the global mean temperature of those three, from 1850 to 2100.
        - "terrain", "model_terrain": the ``elevation`` and ``land`` mask of those two grids.
        - "fine_grid": observed pr, tasmin and tasmax on 24 by 24 cells, from 1995 to 2014, with
          fronts, showers and cold pools in the valleys. The sea is missing.
        - "coarse_model": the model's area means of such weather on 6 by 6 cells, in which the
          fine cells do not nest, from 1995 to 2034.
        - "river": pr, pet and ``discharge`` of a catchment at Valley, from 1976 to 2005.

    Returns
    -------
    xarray.Dataset
        Data in memory, with CF attributes. ``xbias.write`` makes a file of it.

    Examples
    --------
    >>> observed, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.pr.bc.qdm(observed.pr)
    """
    require_choice("name", name, tuple(EXAMPLES))
    data = _generated(name).copy(deep=True)
    return data.assign_attrs(title=f"Synthetic data: xbias.example({name!r})")


@cache
def _generated(name: str) -> xr.Dataset:
    return EXAMPLES[name]()


def _at_stations(first: int, last: int, *, biased: bool) -> xr.Dataset:
    lat, lon, height = np.array(list(_STATIONS.values())).T
    random = np.random.default_rng(1 + biased)
    terrain = xr.Dataset({"elevation": (("lat", "lon"), height[:, None] * (0.7 if biased else 1))})
    years, calendar = ((1976, 2100), "noleap") if biased else ((1976, 2005), "standard")
    data = weather(terrain, years, calendar, random, biased=biased)
    data = data.squeeze("lon").rename(lat="station")
    low, high = data["tasmin"].values, data["tasmax"].values
    summer = np.cos(2 * np.pi * (data["time"].dt.dayofyear.values[:, None] + 10) / 365)
    noise = random.standard_normal((3, *low.shape))
    # Days with a wide range of temperature are clear, dry and calm.
    clear = (high - low - (high - low).mean()) / (high - low).std()
    humidity = 100 / (1 + np.exp(0.4 * clear + 0.4 * noise[0] - (1.7 if biased else 1.2)))
    wind = (4.2 if biased else 3.0) * np.exp(0.35 * noise[1] - 0.15 * clear)
    sunshine = 0.5 + 0.22 * np.tanh(0.7 * clear + 0.5 * noise[2] - 0.3 * biased)
    others = {
        "tas": ((low + high) / 2, "air_temperature", data["tasmin"].units),
        "hurs": (humidity, "relative_humidity", "%"),
        "sfcWind": (wind, "wind_speed", "m s-1"),
        "rsds": (
            sunshine * (310 + 190 * summer),
            "surface_downwelling_shortwave_flux_in_air",
            "W m-2",
        ),
    }
    for name, (values, standard_name, units) in others.items():
        attrs = {"standard_name": standard_name, "units": units}
        data[name] = (("time", "station"), values.astype(np.float32), attrs)
    return data.sel(time=slice(str(first), str(last))).assign_coords(
        station=("station", list(_STATIONS), {"cf_role": "timeseries_id"}),
        lat=("station", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        lon=("station", lon, {"standard_name": "longitude", "units": "degrees_east"}),
        elevation=("station", height, {"standard_name": "surface_altitude", "units": "m"}),
    )


def _of_country(part: str) -> xr.Dataset:
    return getattr(synthetic_country(cells=8, model_cells=5), part)


@cache
def _patterned() -> Country:
    return patterned_country(observed=(1995, 2014), modelled=(1995, 2034))


def _river() -> xr.Dataset:
    """Drain 400 km2 through a soil store, and then a quick and a slow linear reservoir."""
    pr = _at_stations(1976, 2005, biased=False)["pr"].sel(station="Valley", drop=True)
    pet = 2 + 1.6 * np.cos(2 * np.pi * (pr["time"].dt.dayofyear.values - 5) / 365)
    soil, quick, slow, runoff = 100.0, 0.0, 50.0, []
    for rain, demand in zip(pr.values.tolist(), pet, strict=True):
        excess = rain * min(soil / 200, 1) ** 2
        soil += rain - excess - demand * soil / 200
        quick, slow = 0.6 * quick + 0.6 * excess, 0.98 * slow + 0.4 * excess
        runoff.append(0.4 * quick + 0.02 * slow)
    flow = {"standard_name": "water_volume_transport_in_river_channel", "units": "m3 s-1"}
    return xr.Dataset(
        {
            "pr": pr,
            "pet": ("time", pet, {"units": "mm day-1"}),
            "discharge": ("time", np.array(runoff) * 400 / 86.4, flow),
        }
    )


EXAMPLES: dict[str, Callable[[], xr.Dataset]] = {
    "stations": partial(_at_stations, 1976, 2005, biased=False),
    "station_hist": partial(_at_stations, 1976, 2005, biased=True),
    "station_future": partial(_at_stations, 2071, 2100, biased=True),
    "station_model": partial(_at_stations, 1976, 2100, biased=True),
    "station_hours": lambda: station_hours(_generated("stations"), biased=False),
    "station_model_3h": lambda: station_hours(_generated("stations"), biased=True),
    "grid": partial(_of_country, "observations"),
    "grid_model": partial(_of_country, "model"),
    "grid_ensemble": grid_ensemble,
    "global_tas": global_tas,
    "terrain": partial(_of_country, "terrain"),
    "model_terrain": partial(_of_country, "model_terrain"),
    "fine_grid": lambda: _patterned().observations,
    "coarse_model": lambda: _patterned().model,
    "river": _river,
}

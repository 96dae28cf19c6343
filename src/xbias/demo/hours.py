"""Synthetic sub-daily weather at the island's stations, in UTC."""

import numpy as np
import xarray as xr

from xbias.cf.calendars import dates_from
from xbias.hourly.humidity import converted
from xbias.hourly.sunshine import top_of_atmosphere_by_step

_FIRST, _LAST = 2001, 2005
_ATTRS = {
    "pr": {"standard_name": "lwe_precipitation_rate", "units": "mm h-1"},
    "tas": {"standard_name": "air_temperature", "units": "degC"},
    "hurs": {"standard_name": "relative_humidity", "units": "%"},
    "sfcWind": {"standard_name": "wind_speed", "units": "m s-1"},
    "rsds": {"standard_name": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"},
}


def station_hours(stations: xr.Dataset, *, biased: bool) -> xr.Dataset:
    """Make hourly observations, or a 3-hourly model that is cold, drizzles and has a weak cycle."""
    from scipy.signal import lfilter

    time = np.arange(f"{_FIRST}", f"{_LAST + 1}", dtype="M8[h]").astype("M8[ns]")
    place, count = dates_from(time[::24]).place, stations.sizes["station"]
    random = np.random.default_rng(3 + biased)

    def weather(hours: float, shared: float) -> np.ndarray:
        """Give standard normal noise that lasts about so many hours, and is partly shared."""
        noise = random.standard_normal((len(time), count + 1))
        noise = shared**0.5 * noise[:, :1] + (1 - shared) ** 0.5 * noise[:, 1:]
        memory = np.exp(-1 / hours)
        return lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise, axis=0)

    positions = zip(stations["lon"].values, stations["lat"].values, strict=True)
    suns = (top_of_atmosphere_by_step(np.arange(24) + 0.5, *each) for each in positions)
    sun = np.column_stack([each.T[place].ravel() for each in suns])
    cloud = 0.85 * weather(20, 0.9) + 0.5 * weather(8 if biased else 2, 0.6)
    rsds = sun * (0.5 - 0.25 * np.tanh(cloud))
    summer = np.cos(2 * np.pi * (place.repeat(24)[:, None] - 15) / 365)
    air = 8 + 4 * summer + 2.5 * weather(100, 0.98) - 0.0065 * stations["elevation"].values
    warming = lfilter([0.25], [1, -0.75], rsds, axis=0) / (130 if biased else 70)
    tas = air + warming - 1.5 * biased
    dew_point = np.minimum(air - 1 + cloud + weather(12, 0.5), tas)
    rain = 0.3 * (cloud - 0.3).clip(0) ** 1.5 if biased else 3 * (cloud - 1.15).clip(0) ** 1.6
    values = {
        "pr": rain if biased else rain.round(1),
        "tas": tas,
        "hurs": converted("hurs", {"tas": tas, "tdps": dew_point}),
        "sfcWind": (2.5 + 0.2 * warming) * np.exp(0.4 * weather(10, 0.6)),
        "rsds": rsds,
    }
    step = 3 if biased else 1
    coords = stations.coords.to_dataset().drop_dims("time").coords
    data = xr.Dataset(coords={"time": time[::step], **coords})
    for name, each in values.items():
        means = each.reshape(-1, step, count).mean(axis=1).astype(np.float32)
        data[name] = (("time", "station"), means, dict(_ATTRS[name]))
    return data

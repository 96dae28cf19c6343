"""A synthetic climate for every preset, and models of it that are wrong in unkind ways."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from xbias.cf.sun import top_of_atmosphere

LATITUDE = 60.0
MODELS = ("too warm", "too dry", "stuck at a bound", "spiked")
#: By preset: a variable, its units, and its values from a standardised state and the sunshine.
CLIMATES = {
    "precipitation": ("pr", "mm/day", lambda z, sun: 4 * z.clip(0) ** 1.7),
    "PET": ("pet", "mm/day", lambda z, sun: (2.5 + z).clip(0)),
    "daily range": ("dtr", "K", lambda z, sun: 8 * np.exp(0.2 * z)),
    "temperature": ("tas", "K", lambda z, sun: 280 + 5 * z),
    "relative humidity": ("hurs", "%", lambda z, sun: (75 + 9 * z).clip(3, 100)),
    "specific humidity": ("huss", "1", lambda z, sun: 0.006 * np.exp(0.22 * z)),
    "wind speed": ("sfcWind", "m s-1", lambda z, sun: 4 * np.exp(0.25 * z)),
    "shortwave radiation": ("rsds", "W m-2", lambda z, sun: 0.8 * sun / (1 + np.exp(-z))),
    "longwave radiation": ("rlds", "W m-2", lambda z, sun: 310 + 25 * z),
    "pressure": ("ps", "Pa", lambda z, sun: 99_000 + 700 * z),
    "discharge": ("discharge", "m3 s-1", lambda z, sun: 20 * np.exp(0.6 * z)),
    "wind component": ("uas", "m s-1", lambda z, sun: 1 + 3 * z),
    "sea-surface temperature": ("tos", "degC", lambda z, sun: 12 + 1.5 * z),
    "dew point": ("tdew", "degC", lambda z, sun: 3 + 4 * z),
    "sea ice": ("siconc", "%", lambda z, sun: (50 - 40 * z).clip(0, 100)),
    "cloud cover": ("clt", "%", lambda z, sun: (60 + 20 * z).clip(0, 100)),
    "snow amount": ("snw", "kg m-2", lambda z, sun: 60 * (-z).clip(0)),
    "snow depth": ("snd", "m", lambda z, sun: 0.2 * (-z).clip(0)),
    "soil moisture": ("mrsos", "kg m-2", lambda z, sun: 28 - 3 * z),
    "volumetric soil moisture": ("swvl1", "1", lambda z, sun: 0.28 - 0.03 * z),
    "runoff": ("mrro", "mm/day", lambda z, sun: 0.8 * np.exp(0.7 * z)),
}


def climate(preset, first, seed, *, shift=0.0, years=8, cells=len(MODELS)):  # noqa: B008
    """Give (time, station). ``shift`` is in standard deviations of the weather."""
    name, units, values_of = CLIMATES[preset]
    time = xr.date_range(f"{first}-01-01", f"{first + years - 1}-12-31")
    day = time.dayofyear.values[:, None]
    noise = np.random.default_rng(seed).normal(size=(len(time), cells))
    state = lfilter([0.8], [1, -0.6], noise, axis=0) - np.cos(2 * np.pi * day / 365) + shift
    coords = {"time": time, "station": np.arange(cells)}
    coords |= {"lat": ("station", [LATITUDE] * cells), "lon": ("station", np.linspace(0, 9, cells))}
    values = values_of(state, top_of_atmosphere(LATITUDE, day))
    return xr.DataArray(values, coords, ("time", "station"), name, {"units": units})


def unkind_model(preset, first, seed, *, shift=0.0):
    """Give each station one of ``MODELS``. A ``shift`` makes it the future, which is unstuck."""
    bias = np.array([2, -2, 0, 0])
    model = climate(preset, first, seed, shift=shift + bias)
    values, in_spring = model.values, model.time.dt.month.isin([3, 4, 5]).values
    if not shift:
        bound = np.quantile(values[in_spring, 2], 0.1)
        over = (values[in_spring, 2] - bound).clip(0)
        values[in_spring, 2] -= 0.97 * over
    highest, extent = values[:, 3].max(), np.ptp(values[:, 3])
    spike = highest + 1.3 * extent if values[:, 3].min() > extent / 10 else 6 * highest
    values[[200 + seed, 1300 + seed], 3] = spike
    return model

"""Three synthetic models of the imaginary island, which warm at different rates."""

import numpy as np
import xarray as xr

from xbias.demo.country import model_terrain_of, weather

#: In kelvin a year, from 2000 on. The globe had warmed by ``_BY_2000`` until then.
_RATES = {"Slow": 0.02, "Middle": 0.03, "Fast": 0.045}
_BY_2000 = 0.8
_MODELS = xr.Variable("model", list(_RATES))


def grid_ensemble() -> xr.Dataset:
    terrain, random = model_terrain_of(5), np.random.default_rng(3)
    runs = [
        weather(terrain, (1985, 2100), "noleap", random, biased=True, rate=rate)
        for rate in _RATES.values()
    ]
    return xr.concat(runs, _MODELS, join="override")


def global_tas() -> xr.Dataset:
    years = np.arange(1850, 2101)
    warming = [
        np.interp(years, [1900, 2000, 2100], [0, _BY_2000, _BY_2000 + 100 * rate])
        for rate in _RATES.values()
    ]
    noise = np.random.default_rng(4).normal(0, 0.1, (len(_RATES), years.size))
    attrs = {"long_name": "global mean temperature", "units": "degC"}
    tas = xr.Variable(("model", "year"), (13.7 + np.array(warming) + noise).round(2), attrs)
    return xr.Dataset({"tas": tas}, {"model": _MODELS, "year": years})

"""The check of results: its share of the processor time of QDM, and its false alarms.

The time is taken on the data of in_memory.py, and on synthetic sunshine from 40 to 70 N.
False alarms are counted in independent synthetic cells with long tails, 30 years in each input.
"""

import time
import warnings
from functools import wraps

import numpy as np
import xarray as xr
from in_memory import inputs
from real_data import print_table
from scipy.signal import lfilter

from xbias.cf.sun import top_of_atmosphere
from xbias.compute.findings import gathering
from xbias.correction.execute.plausibility.check import Check
from xbias.correction.execute.plausibility.inputs import Summariser
from xbias.kernels.flags import IMPLAUSIBLE

CELLS, ROUNDS = 512, 5
spent = []


def timed(function):
    @wraps(function)
    def run(*arguments):
        started = time.thread_time()
        result = function(*arguments)
        spent.append(time.thread_time() - started)
        return result

    return run


def sunshine(like, seed):
    latitude = np.linspace(40, 70, CELLS)
    top = top_of_atmosphere(latitude, like.time.dt.dayofyear.values[:, None])
    clearness = 0.78 * np.random.default_rng(seed).beta(2, 1.5, like.shape)
    data = like.copy(data=(top * clearness).astype(np.float32)).rename("rsds")
    return data.assign_attrs(units="W m-2").assign_coords(lat=("station", latitude))


def measure(ref, hist, sim):
    found = []
    for _ in range(ROUNDS):
        spent.clear()
        started = time.process_time()
        sim.bc.qdm(ref, hist)
        found.append((time.process_time() - started - sum(spent), sum(spent)))
    rest, check = np.min(found, axis=0)
    return f"{1e3 * rest / CELLS:.2f}", f"{1e3 * check / CELLS:.3f}", f"{100 * check / rest:.1f} %"


def sound_climates(days=10_957, cells=1000):
    """Give the name, units and maker of each, with the maker's arguments for ref, hist and sim."""
    random, winter = np.random.default_rng(0), np.cos(2 * np.pi * np.arange(days) / 365.25)[:, None]
    shape = (days, cells)

    def weather(memory):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=shape), axis=0)

    def rain(wet, scale, tail):
        return (random.random(shape) < wet) * scale * (random.random(shape) ** -tail - 1) / tail

    def nights(mean, spread):
        z = weather(0.75)
        return mean - 10 * winter + spread * (z - 0.12 * (1 + winter) * (z**2 - 1))

    def wind(scale, form):
        return scale * random.weibull(form, shape)

    def river(mean, spread):
        return np.exp(mean + winter + spread * weather(0.95))

    return {
        "Rain": ("pr", "mm/d", rain, [(0.4, 4, 0.15), (0.6, 3, 0.1), (0.55, 3.5, 0.12)]),
        "Desert rain": ("pr", "mm/d", rain, [(0.03, 3, 0.25), (0.08, 1.5, 0.2), (0.07, 1.8, 0.2)]),
        "Cold nights": ("tasmin", "degC", nights, [(3, 3.5), (1, 4.5), (6, 4)]),
        "Wind": ("sfcWind", "m/s", wind, [(3, 1.6), (5, 2.2), (5, 2.2)]),
        "River": ("discharge", "m3/s", river, [(2, 0.8), (2.3, 0.9), (2.1, 1)]),
    }


def false_alarms(name, units, make, arguments):
    def labelled(values, year):
        coords = {"time": xr.date_range(year, periods=len(values)), "station": range(len(values.T))}
        return xr.DataArray(values.astype(np.float32), coords, name=name, attrs={"units": units})

    ref, hist, sim = map(labelled, (make(*each) for each in arguments), ("1981", "1981", "2071"))
    with gathering() as found:
        flags = sim.bc.adjust(ref, hist, flags=True)[f"{name}_flag"]
    flagged = int((flags & IMPLAUSIBLE).any("time").sum())
    return flagged, sum("has spikes" in each.headline for each in found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    Summariser.of_series, Summariser.of_result = map(
        timed, (Summariser.of_series, Summariser.of_result)
    )
    Check.expect, Check.flag = map(timed, (Check.expect, Check.flag))
    cases = {name: inputs(name, CELLS) for name in ("tas", "pr")}
    cases["rsds"] = [sunshine(each, seed) for seed, each in enumerate(cases["tas"])]
    rows = ([name, *measure(*data)] for name, data in cases.items())
    print_table(["Variable", "QDM, ms a cell", "Check, ms a cell", "Share"], rows)
    rows = ([name, *false_alarms(*case)] for name, case in sound_climates().items())
    print_table(["1,000 cells of", "With a flagged value", "With spikes in ref or hist"], rows)

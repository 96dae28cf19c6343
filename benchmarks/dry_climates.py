"""How well corrections keep the rain of synthetic deserts, in and out of sample.

python -m benchmarks.dry_climates [METHOD ...]
"""

import sys

import numpy as np
import xarray as xr

from xbias.methods.registry import make_method

CELLS, YEARS = 150, 30
WET_SHARES = (0.005, 0.01, 0.02, 0.05, 0.1)
#: How many times as often as ref the model rains, and the scale of its amounts; ref's is 12 mm.
MODELS = {"too wet": (5, 3), "unbiased": (1, 12), "too dry": (0.5, 6)}


def rain(random, wet, scale, first=1981):
    time = xr.date_range(str(first), periods=365 * YEARS, calendar="noleap")
    shape = (len(time), CELLS)
    values = np.where(random.random(shape) < wet, random.gamma(0.8, scale, shape) + 0.1, 0)
    return xr.DataArray(values, {"time": time}, ("time", "cell"), "pr", {"units": "mm/day"})


def climate(data):
    values = data.values.reshape(YEARS, 365, CELLS)
    return np.array([values.mean((0, 1)), values.max(1).mean(0), (values >= 0.1).mean((0, 1))])


def main(methods):
    print("Errors in per cent: the total in sample (and its RMS by cell); out of sample the total,")
    print("the yearly maximum and the count of wet days.")
    random = np.random.default_rng(0)
    for wet in WET_SHARES:
        for name, (often, scale) in MODELS.items():
            ref, hist = rain(random, wet, 12), rain(random, wet * often, scale)
            sim, observed = rain(random, wet * often, scale, 2051), climate(ref)
            row = f"{100 * wet:4.1f} % wet, {name:9}"
            for method in methods:
                fit = make_method(method, {}).fit(ref, hist)
                past, future = (climate(fit.adjust(each)) for each in (hist, sim))
                by_cell = 100 * np.sqrt(np.mean((past[0] / observed[0] - 1) ** 2))
                inside, outside = (100 * (x.mean(1) / observed.mean(1) - 1) for x in (past, future))
                row += f" | {method} {inside[0]:+5.1f} ({by_cell:3.1f})"
                row += "".join(f" {each:+5.1f}" for each in outside)
            print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["qdm", "dqm"])

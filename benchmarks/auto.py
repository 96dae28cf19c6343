"""What auto costs beside QDM, and how well it keeps the model's change on real data.

python -m benchmarks.auto
"""

import os
import time
import warnings

import numpy as np

import xbias
from benchmarks.real_data import in_mm, load, print_table
from tests.synthetic import rain, temperature

METHODS = {
    "auto": xbias.Auto(),
    "auto, preserve_mean=None": xbias.Auto(preserve_mean=None),
    "QDM": xbias.QDM(),
    'QDM, preserve_mean="season"': xbias.QDM(preserve_mean="season"),
}


def costs():
    """Processor time for 30 years of training and 85 of sim, taken in turns; the best counts."""
    for make, bias in ((rain, {"wet": 0.7, "scale": 3}), (temperature, {"mean": 280})):
        periods = ((1981, 2010, {}), (1981, 2010, bias), (2015, 2099, bias))
        ref, hist, sim = (
            make(first, last, seed=seed, shape=(16, 16), **own).astype("f4")
            for seed, (first, last, own) in enumerate(periods)
        )
        best = {"qdm": np.inf, "auto": np.inf}
        for method in 4 * list(best):
            started = time.process_time()
            sim.bc.adjust(ref, hist, method=method)
            best[method] = min(best[method], (time.process_time() - started) / 256 * 1000)
        yield [ref.name, *(f"{x:.2f}" for x in (*best.values(), best["auto"] / best["qdm"]))]


def changes():
    model, past = load("canada/CanESM2_1950-2100.nc"), slice("1976", "2005")
    canada = load("canada/ahccd_1950-2013.nc").sel(time=past), model.sel(time=past)
    germany = ("obs_1979-2014", "model_1979-2014", "model_2065-2100")
    cases = [
        (*canada, model.sel(time=slice("2071", "2100"))),
        [load(f"germany/{n}.nc") for n in germany],
    ]
    statistics = (
        lambda x: x.groupby("time.season").mean(),
        lambda x: x.groupby("time.season").quantile(0.99),
        lambda x: (in_mm(x) >= 1).groupby("time.season").mean(),
    )
    for name, method in METHODS.items():
        row = [name]
        for ref, hist, sim in cases:
            fit = method.fit(ref, hist)
            before, after = fit.adjust(hist), fit.adjust(sim)
            gaps = (
                f(after).values / f(before).values - f(sim).values / f(hist).values
                for f in statistics
            )
            row += [f"{100 * abs(gap).mean():.1f} ({100 * abs(gap).max():.1f})" for gap in gaps]
        yield row


def main():
    warnings.simplefilter("ignore")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print_table(["Variable", "QDM, ms a cell", "auto, ms a cell", "Ratio"], costs())
    columns = [
        f"{place}: {what}"
        for place in ("Canada", "Germany")
        for what in ("mean", "99th percentile", "wet days")
    ]
    print_table(["Method", *columns], changes())


if __name__ == "__main__":
    main()

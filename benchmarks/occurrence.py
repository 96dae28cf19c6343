"""Occurrence steps compared as in Table A1 of Van de Velde et al. (2021), on Norwegian gauges.

QDM with a 91-day window is trained on 1961-1975 and corrects 1976-1990. Figures are means over
three stations and 20 seeds, with the standard deviation over seeds. Days under 0.1 mm are dry.
The model is too wet, so a second table swaps it with the gauges to get one that is too dry.
"""

import numpy as np

import xbias
from benchmarks.real_data import norway, print_table

STEPS = {
    "QDM on wet days": xbias.Threshold(match=False),
    "SSR": xbias.SSR(),
    'SSR("min")': xbias.SSR("min"),
    "TDA": xbias.TDA(),
    "AddWetDays, linear": xbias.AddWetDays(),
    "AddWetDays, gamma": xbias.AddWetDays(fill="gamma"),
}
INDICES = {"DryDays": 1, "dry_to_dry": 3, "wet_to_dry": 3, "lag1": 3}


def indices(data):
    found = xbias.indices(data, wet="0.1 mm/d")
    values = np.array([float(found[name].mean()) for name in INDICES])
    values[0] *= 365.25 / 360 if data.time.dt.calendar == "360_day" else 1
    return values


def cells(runs, sign="+"):
    spreads = [
        f" ± {s:.{n}f}" if round(s, n) else ""
        for s, n in zip(np.std(runs, 0), INDICES.values(), strict=True)
    ]
    means = zip(np.mean(runs, 0), INDICES.values(), spreads, strict=True)
    return [f"{mean:{sign}.{digits}f}{spread}" for mean, digits, spread in means]


def rows(ref, model):
    truth, sim = (each.sel(time=slice("1976", "1990")) for each in (ref, model))
    observed = indices(truth)
    yield ["Observed value", *cells([observed], sign="")]
    yield ["Bias: raw model", *cells([indices(sim) - observed])]
    options = {"train": ("1961", "1975"), "window": 91, "quantiles": 1000, "rolling": None}
    for name, step in STEPS.items():
        runs = (sim.bc.qdm(ref, model, occurrence=step, seed=seed, **options) for seed in range(20))
        yield [name, *cells([indices(out) - observed for out in runs])]


if __name__ == "__main__":
    header = ["Dry days a year", "Dry after dry", "Dry after wet", "Lag-1 autocorrelation"]
    gauges, model = norway()
    print_table(["Model too wet", *header], rows(gauges, model))
    print_table(["Model too dry", *header], rows(model, gauges))

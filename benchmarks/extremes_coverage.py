"""Repeat the simulation study of Lee et al. (2024): how often do 95 % intervals hold the truth?

Run from the repository: python -m benchmarks.extremes_coverage [--mapping ratio]
"""

import argparse
import time

import numpy as np

import xbias
from tests.extremes import reference, synthetic
from xbias.kernels import mixture

NAMES = mixture.PARAMETERS[:4]
TABLE_2 = {
    "ref": (0.92, 0.93, 0.93, 0.95),
    "hist": (0.97, 0.98, 0.97, 0.95),
    "sim": (0.97, 0.94, 0.85, 0.93),
    "projected": (0.99, 0.99, 0.95, 0.97),
}
PROBABILITIES = np.array([0.9993, 0.99993])


def true_parameters(mapping):
    """Table 3, and its projection by the scipy reference with the information of ideal samples."""
    ref, hist, sim = reference.TABLE_3.values()
    if mapping == "ratio":
        theta = reference.project_by_ratios(ref, hist, sim)
    else:
        even = (np.arange(100_000) + 0.5) / 100_000
        covariances = [reference.fit(mixture.level(row, even))[1] for row in (ref, hist)]
        theta = reference.project(ref, hist, sim, *covariances)
    projected = np.array([*theta, *(ref * sim / hist)[4:]])
    return np.stack([ref, hist, sim, projected])


def coverage(table, name, truth):
    """The share of repeats, along the last axis, whose interval holds ``truth``."""
    lower, upper = table[f"{name}_lower"].values, table[f"{name}_upper"].values
    return ((lower <= truth[..., None]) & (truth[..., None] <= upper)).mean(-1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"size": 5000, "repeats": 100, "bootstrap": 1000, "seed": 0}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--mapping", choices=["linear", "ratio"], default="linear")
    options = parser.parse_args()

    truth = true_parameters(options.mapping)
    ref, hist, sim = synthetic.records(options.size, options.repeats, options.seed)
    start = time.process_time()
    fit = xbias.ParameterMapping(mapping=options.mapping).fit(ref, hist)
    result = fit.project(sim, bootstrap=options.bootstrap, block=1)
    seconds, parameters = time.process_time() - start, result.parameters

    quantiles, levels = result.quantile(PROBABILITIES), mixture.level(truth, 1 - PROBABILITIES)
    rates = np.column_stack(
        [
            *(coverage(parameters, name, truth[:, i]) for i, name in enumerate(NAMES)),
            coverage(quantiles, "quantile", levels),
        ]
    )
    print(f"{vars(options)}: {seconds:.0f} s of CPU")
    print(f"True projected parameters: {truth[-1, :4].round(2)}")
    print("| Series | " + " | ".join([*NAMES, *map(str, PROBABILITIES)]) + " | Table 2 |")
    for (series, published), row in zip(TABLE_2.items(), rates, strict=True):
        print(f"| {series} | " + " | ".join(f"{rate:.2f}" for rate in row) + f" | {published} |")
    for name, (after, before) in {"projected_change": (3, 0), "model_change": (2, 1)}.items():
        print(f"{name}: {coverage(quantiles, name, levels[after] / levels[before]).round(2)}")
    projected = quantiles.sel(series="projected")
    widths = (projected.quantile_upper / projected.quantile_lower).median("station").values
    print(f"Projected quantiles, median of upper end / lower end: {widths.round(2)}")
    for name in ("resamples_failed", "resamples_out_of_range", "resamples_repaired"):
        print(f"{name}: {parameters[name].sel(series='projected').sum().item()}")


if __name__ == "__main__":
    main()

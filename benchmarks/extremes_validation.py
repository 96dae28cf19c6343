"""Repeat the split-sample comparison of Table 5 of Lee et al. (2024) on Canadian precipitation.

Each method trains on the first 60 % of 1950-2013 and corrects the model for the rest. A climate
model's days do not match the observed ones, so the scores compare quantiles: all of them, and
after the slash those above 0.95. Run from the repository:
python -m benchmarks.extremes_validation DATA/canada
"""

import argparse
from pathlib import Path

import numpy as np

import xbias

TRAIN, TEST = ("1950", "1987"), ("1988", "2013")
# As in the paper, no method has a seasonal window.
WHOLE = {"group": None}
METHODS = {
    "Parameter mapping, linear": ("parameter_mapping", {}),
    "Parameter mapping, ratio": ("parameter_mapping", {"mapping": "ratio"}),
    "QDM, differences": ("qdm", {**WHOLE, "kind": "+", "rolling": None}),
    "QDM, ratios": ("qdm", {**WHOLE, "kind": "*", "rolling": None}),
    "EQM": ("eqm", WHOLE),
    "Scaling of the mean": ("scaling", WHOLE),
    "Scaling of mean and variance": ("variance_scaling", WHOLE),
    "Regression": ("regression", WHOLE),
}


def scores(observed, corrected):
    """R2, RMSE and NSE between quantiles, for all of them and for the top 5 %."""
    observed = np.sort(observed[np.isfinite(observed)])
    probabilities = np.linspace(0, 1, observed.size)
    modelled, found = np.quantile(corrected, probabilities), []
    for part in (probabilities >= 0, probabilities > 0.95):
        error = np.mean((modelled[part] - observed[part]) ** 2)
        r2 = np.corrcoef(modelled[part], observed[part])[0, 1] ** 2
        found.append([r2, np.sqrt(error), 1 - error / observed[part].var()])
    return np.transpose(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the AHCCD and CanESM2 files")
    folder = parser.parse_args().folder
    ref = xbias.open(folder / "ahccd_1950-2013.nc").pr.load()
    model = xbias.open(folder / "CanESM2_1950-2100.nc").pr.load()
    model = (model * 86_400).assign_attrs(units="mm/day")
    truth, sim = (each.sel(time=slice(*TEST)) for each in (ref, model))

    results = {"Uncorrected": sim} | {
        label: getattr(sim.bc, name)(ref, model, train=TRAIN, **options)
        for label, (name, options) in METHODS.items()
    }
    sites = ref.location.values
    print("| Method | R2 | RMSE (mm/day) | NSE | Top RMSE: " + " | ".join(sites) + " |")
    for label, result in results.items():
        table = np.array(
            [scores(*(each.sel(location=at).values for each in (truth, result))) for at in sites]
        )
        means = [f"{whole:.2f} / {top:.2f}" for whole, top in table.mean(0)]
        print(f"| {label} | " + " | ".join([*means, *(f"{x:.1f}" for x in table[:, 1, 1])]) + " |")


if __name__ == "__main__":
    main()

"""Compare the two mappings on real precipitation: how closely does each follow the model?

Run from the repository: python -m benchmarks.extremes_mappings DATA
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import xbias
from xbias.extremes import flags


def studies(folder):
    """Give a name, ref, hist, sim and a threshold for each study."""
    ref, model = (
        xbias.open(folder / "canada" / name).pr.load()
        for name in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    )
    past, future = {"time": slice("1976", "2005")}, {"time": slice("2071", "2100")}
    yield "Canada", ref.sel(past), model.sel(past), model.sel(future), 0.95
    names = ("EOBS_Iberia_pr.nc", "CORDEX_Iberia_pr.nc", "CORDEX_Iberia_pr_rcp85.nc")
    ref, hist, sim = (xbias.open(folder / "iberia" / name).pr.load() for name in names)
    for threshold in (0.9, 0.95, 0.97):
        yield "Iberia", ref.sel(lon=slice(-10, 4)), hist, sim, threshold


def span(values):
    return f"{np.nanmin(values):,.2f} to {np.nanmax(values):,.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the folders canada and iberia")
    warnings.simplefilter("ignore", xbias.XbiasWarning)
    print("| Data | Threshold | Mapping | Model x 1.5 | Highest level | Unflagged | Doubtful |")
    for name, ref, hist, sim, threshold in studies(parser.parse_args().folder):
        for mapping in ("linear", "ratio"):
            fit = xbias.ParameterMapping(mapping=mapping, threshold=threshold).fit(ref, hist)
            real, scaled = (
                fit.project(each, bootstrap=0).return_level(100).sel(series="projected")
                for each in (sim, (1.5 * hist).assign_attrs(hist.attrs))
            )
            level, flag = real.return_level.values, real.flag.values
            fitted = np.isfinite(level)
            print(
                f"| {name} | {threshold} | {mapping} | {span(scaled.projected_change)} "
                f"| {level[fitted].max():,.0f} | {level[flag == 0].max():,.0f} "
                f"| {np.count_nonzero(flag[fitted] & flags.DOUBTFUL)} of {fitted.sum()} |"
            )


if __name__ == "__main__":
    main()

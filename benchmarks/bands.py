"""Elevation-band EQM on Iberian winters: in sample, and trained on the west for the east."""

import warnings

import numpy as np

import xbias
from benchmarks.real_data import DATA, load, print_table


def band_errors(out, ref, band):
    """The worst band and month: relative error of the mean, and of wet days in points."""

    def climate(values):
        return values.groupby("time.month").mean().groupby(band).mean()

    mean = abs(climate(out) / climate(ref) - 1).max()
    wet = abs(climate(out >= 0.999) - climate(ref >= 0.999)).max()
    return [f"{100 * float(each):.1f}" for each in (mean, wet)]


def cell_errors(out, ref, cells):
    """Mean absolute error over cells: of the mean, the wet share and the 99th percentile."""
    statistics = (
        lambda each: each.mean("time"),
        lambda each: 100 * (each >= 0.999).mean("time"),
        lambda each: each.fillna(0).quantile(0.99, "time"),
    )
    return [f"{float(abs(of(out) - of(ref)).where(cells).mean()):.2f}" for of in statistics]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*outside the data's domain")
    ref = load("iberia/EOBS_Iberia_pr.nc")
    model = load("iberia/CORDEX_Iberia_pr.nc").bc.regrid(ref)
    elevation = xbias.average_elevation(xbias.open_dem(DATA / "iberia/orography_eur11.nc"), ref)
    land = ref.notnull().all("time") & model.notnull().all("time")
    band = (np.maximum(elevation, 0) // 400).where(land).rename("band")
    print_table(
        ["In sample, worst band and month", "Mean, %", "Days over 1 mm, points"],
        [
            ["Raw model", *band_errors(model, ref, band)],
            ["Band EQM", *band_errors(model.bc.band_eqm(ref, elevation=elevation), ref, band)],
        ],
    )
    west, east = ref.where(ref.lon < -3.5), land & (ref.lon > -3.5)
    same = {"group": "month", "quantiles": 100, "interp": "factor", "occurrence": xbias.Threshold()}
    results = {
        "Raw model": model,
        "One pooled EQM": model.bc.eqm(west, pool="all", **same),
        "Band EQM": model.bc.band_eqm(west, elevation=elevation),
        "Band EQM with aspect": model.bc.band_eqm(west, elevation=elevation, aspect=True),
    }
    print_table(
        [
            f"East, {int(east.sum())} cells",
            "Mean, mm/day",
            "Days over 1 mm, points",
            "99th percentile, mm/day",
        ],
        ([name, *cell_errors(out, ref, east)] for name, out in results.items()),
    )

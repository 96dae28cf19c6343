"""Score the stages for dependence out of sample, on the seven variables of the cccma files."""

import runpy
from pathlib import Path

import xarray as xr

import xbias  # noqa: F401

SHARED = Path(__file__).resolve().parents[2] / "shared"


def main():
    scores = runpy.run_path(str(SHARED / "multivariate_scores.py"))["scores"]
    ref, hist, sim, truth = (
        xr.load_dataset(SHARED / f"data/canada/cccma_{role}.nc")
        for role in ("ref", "hist", "sim", "truth")
    )
    for stage in (None, "correlation", "mbcn", "shuffle"):
        out = sim.bc.qdm(ref, hist, dependence=stage)
        arrays = (each[list(sim)].to_array().values.T.astype(float) for each in (out, truth, sim))
        found = scores(*arrays, sim["time"].dt.month.values)
        print(f"{stage!s:<12}", *(f"{name} {value:.3f}" for name, value in found.items()))


if __name__ == "__main__":
    main()

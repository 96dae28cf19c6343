"""Measure the peak memory and the time of every way in, on yearly files of daily maps.

    python benchmarks/memory.py [FOLDER] [--cells 10000 100000] [--cases job write ...]

The inputs are synthetic, with 10 years of training and 20 of sim. Times are also given as a ratio
to the first case. Inputs that FOLDER already holds are used again.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from files import XBIAS, measure, write_years

WRITE = """
import sys, xbias
ref, hist, sim = (xbias.open(each) for each in sys.argv[1:4])
xbias.write(sim.bc.qdm(ref, hist), sys.argv[4])
"""
ON_A_CLUSTER = f"""
from distributed import Client
if __name__ == "__main__":
    settings = dict(n_workers=2, threads_per_worker=1, memory_limit="700MB", host="127.0.0.1")
    with Client(dashboard_address="127.0.0.1:0", **settings):
        exec({WRITE!r})
"""


def make_inputs(folder, cells, training, projected):
    """Give the pattern of each role. The coarse model has a sixteenth of the cells."""
    side, patterns = round(cells**0.5), {}
    past, future = range(2015 - training, 2015), range(2015, 2015 + projected)
    spans = {"ref": past, "hist": past, "sim": future}
    fine, coarse = 0.01 * np.arange(side), 0.04 * np.arange(-1, side // 4 + 2)
    sets = {"": list(spans), "coarse_": ["hist", "sim"], "flow_": ["ref", "hist"]}
    for name, roles in sets.items():
        axis = coarse if name == "coarse_" else fine
        for role in roles:
            options = {"bias": 2 * (role != "ref"), "flow": name == "flow_"}
            for year in spans[role]:
                path = folder / f"{name}{role}_{cells}_{year}.nc"
                write_years(path, [year], axis - 45, axis + 170, **options)
            patterns[name + role] = folder / f"{name}{role}_{cells}_????.nc"
    return patterns


def commands(at, out):
    ref, hist, sim = (at[role] for role in ("ref", "hist", "sim"))
    training, python = ["--ref", ref, "--hist", hist], [sys.executable, "-c"]
    job = [*XBIAS, "adjust", *training, "--sim", sim, "--method", "qdm", "--memory"]
    regridded = [ref, at["coarse_hist"], at["coarse_sim"], out / "out.zarr"]
    return {
        "job": [*job, "2GB", "-o", out / "out.zarr"],
        "job-netcdf": [*job, "2GB", "-o", out / "out.nc"],
        "job-quantiles": [*job, "850MB", "--quantiles", 10_000, "-o", out / "out.zarr"],
        "write": [*python, WRITE, ref, hist, sim, out / "out.zarr"],
        "write-netcdf": [*python, WRITE, ref, hist, sim, out / "out.nc"],
        "write-regrid": [*python, WRITE, *regridded],
        "write-cluster": [*python, ON_A_CLUSTER, ref, hist, sim, out / "out.zarr"],
        "fit": [*XBIAS, "fit", *training, "--memory", "1GB", "-o", out / "fit.zarr"],
        "extremes": [
            *(*XBIAS, "extremes", "--ref", at["flow_ref"], "--hist", at["flow_hist"]),
            *("--sim", at["flow_hist"], "--bootstrap", 0, "--plot", "none"),
            *("--memory", "1GB", "-o", out / "levels.nc"),
        ],
        "evaluate": [
            *(*XBIAS, "evaluate", "--ref", ref, "--raw", hist, "--adjusted", ref),
            *("--memory", "1GB", "-o", out / "report.html"),
        ],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="keeps the inputs between runs")
    parser.add_argument("--cells", nargs="+", type=int, default=[10_000, 100_000])
    parser.add_argument("--cases", nargs="+", default=["job", "job-netcdf", "write", "fit"])
    parser.add_argument("--years", nargs=2, type=int, default=[10, 20], help="of training and sim")
    arguments = parser.parse_args()
    print(f"{'case':<15}{'cells':>8}{'seconds':>9}{'to first':>10}{'peak, GB':>10}")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as passing:
        for cells in arguments.cells:
            patterns, times = (
                make_inputs(arguments.folder or Path(passing), cells, *arguments.years),
                [],
            )
            for case in arguments.cases:
                with tempfile.TemporaryDirectory(dir=passing) as out:
                    seconds, peak = measure(commands(patterns, Path(out))[case])
                times.append(seconds)
                figures = f"{seconds:9.1f}{seconds / times[0]:10.2f}{peak / 1e9:10.2f}"
                print(f"{case:<15}{cells:8,}{figures}", flush=True)


if __name__ == "__main__":
    main()

"""Run the national case of Campbell et al. 2024 on synthetic files, for time and peak memory.

    python benchmarks/national.py [FOLDER] [--cases 5km-copy 5km 5km-netcdf 5km-report 1km]

A 12-km model is corrected on a 257 x 243 grid of 5 km with 11,500 land cells, and on a grid of
1 km with ten times as many cells. Both have 43 years of training and 85 of sim, in compressed
yearly files stored one day to a chunk. The 1-km case needs 45 GB of disk. Inputs that FOLDER
already holds are used again.
"""

import argparse
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from files import XBIAS, measure, write_years

PAST, FUTURE = range(1972, 2015), range(2015, 2100)
#: The shape, the spacing in degrees, and the land cells.
GRIDS = {"5km": ((257, 243), 0.05, 11_500), "1km": ((813, 768), 0.01, 115_000)}
#: The grid, the output's suffix, and further keys.
CASES = {
    "5km-copy": ("5km", "zarr", ""),
    "5km": ("5km", "zarr", ""),
    "5km-netcdf": ("5km", "nc", ""),
    "5km-report": ("5km", "zarr", "report = true"),
    "5km-auto": ("5km", "zarr", ""),
    "5km-auto-report": ("5km", "zarr", "report = true"),
    "5km-analogues": ("5km", "zarr", 'downscale = "analogues"'),
    "1km": ("1km", "zarr", ""),
    "1km-analogues": ("1km", "zarr", 'downscale = "analogues"'),
}
#: Reads every input, and writes as many values as the result has: ref, again and again.
COPY = """
import glob, sys, xarray as xr
folder, grid, output, years = sys.argv[1:]
for path in glob.glob(f"{folder}/historical_*.nc") + glob.glob(f"{folder}/future_*.nc"):
    xr.load_dataset(path)
files = sorted(glob.glob(f"{folder}/ref_{grid}_*.nc"))
for number, path in enumerate(files):
    year = xr.load_dataset(path, decode_times=False).drop_encoding()
    # Whole chunks, so that appending reads nothing back. Those at sea are not stored.
    year.tas.encoding["chunks"] = 365, 64, 64
    for again in range(number, int(years), len(files)):
        year.to_zarr(output, zarr_format=2, append_dim="time" if again else None)
"""
JOB = """
ref = "{folder}/ref_{grid}_*.nc"
hist = "{folder}/historical_*.nc"
sim = "{folder}/future_*.nc"
output = "out/tas.{suffix}"
memory = "2GB"
{keys}

[variables.tas]
{method}
"""
QDM, AUTO = 'method = "qdm"\nrolling = [20, 5]', 'method = "auto"'


def axes(shape, spacing):
    centres = zip((-41.0, 172.5), shape, strict=True)
    return [centre + spacing * (np.arange(size) - size / 2 + 0.5) for centre, size in centres]


def island(shape, cells):
    """Mark a long island that runs across the grid."""
    north, east = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    offshore = ((north + east) / 4) ** 2 + (north - east + 0.1 * np.sin(9 * north)) ** 2
    return offshore.argsort(axis=None).argsort().reshape(shape) < cells


def make_inputs(folder, grid):
    shape, spacing, cells = GRIDS[grid]
    model = {"bias": 2.0}, axes((122, 116), 0.108)
    ref = {"land": island(shape, cells)}, axes(shape, spacing)
    sets = [("historical", PAST, *model), ("future", FUTURE, *model), (f"ref_{grid}", PAST, *ref)]
    with ProcessPoolExecutor() as pool:
        jobs = [
            pool.submit(write_years, folder / f"{name}_{year}.nc", [year], *lat_lon, **options)
            for name, years, options, lat_lon in sets
            for year in years
        ]
        for job in jobs:
            job.result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="keeps the inputs between runs")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    print(f"{'case':<16}{'land cells':>11}{'seconds':>9}{'to first':>10}{'peak, GB':>10}")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as passing:
        folder, job = (arguments.folder or Path(passing)).absolute(), Path(passing) / "job.toml"
        times = []
        for case in arguments.cases:
            grid, suffix, keys = CASES[case]
            make_inputs(folder, grid)
            settings = {"keys": keys, "method": AUTO if "auto" in case else QDM}
            job.write_text(JOB.format(folder=folder, grid=grid, suffix=suffix, **settings))
            copy = [sys.executable, "-c", COPY, folder, grid, job.parent / "out", len(FUTURE)]
            seconds, peak = measure(copy if case.endswith("copy") else [*XBIAS, "run", job])
            times.append(seconds)
            shutil.rmtree(job.parent / "out")
            figures = f"{seconds:9.1f}{seconds / times[0]:10.2f}{peak / 1e9:10.2f}"
            print(f"{case:<16}{GRIDS[grid][2]:11,}{figures}", flush=True)


if __name__ == "__main__":
    main()

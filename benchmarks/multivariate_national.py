"""Run configs/multivariate.toml on a synthetic 5-km country, for time, memory and resuming.

    python benchmarks/multivariate_national.py [--years 43 85] [--dependence mbcn]

Five variables of a 12-km model are corrected together on 11,500 land cells. The job is killed
part of the way through, and run again. With all the years it needs about 45 GB of disk.
"""

import argparse
import json
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from files import XBIAS, measure
from national import GRIDS, axes, island

import xbias

JOB = Path(__file__).parents[1] / "configs/multivariate.toml"
UNITS = {"pr": "mm/day", "tasmin": "K", "tasmax": "K", "hurs": "%", "sfcWind": "m s-1"}
#: How closely each variable follows the storms.
LINKS = {"observations": 0.7, "models": -0.3}


def write_year(folder, year, lat, lon, land, link):
    random = np.random.default_rng([year, len(lat)])
    storm, *own = random.standard_normal((5, 365, land.sum()), np.float32)
    own = [link * storm + (1 - link**2) ** 0.5 * each for each in own]
    tasmin = 280 + link + 6 * np.cos(np.arange(365)[:, None] * 2 * np.pi / 365) + 3 * own[0]
    fields = {
        "pr": (storm - link / 2).clip(0) ** 1.5 * 5,
        "tasmin": tasmin,
        "tasmax": tasmin + 8 * np.exp(-0.3 * own[1]),
        "hurs": 100 / (1 + np.exp(-1 - 0.6 * own[2])),
        "sfcWind": 4 * np.exp(0.4 * own[3]),
    }
    days = xr.date_range(f"{year}-01-01", periods=365, calendar="noleap")
    coords = {"time": days, "lat": lat, "lon": lon}
    storage = {"zlib": True, "complevel": 1, "chunksizes": (1, *land.shape)}
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in fields.items():
        maps = np.full((365, *land.shape), np.nan, np.float32)
        maps[:, land] = values
        data = xr.DataArray(maps, coords, tuple(coords), name, {"units": UNITS[name]})
        # The model is left uncompressed, since compressing noise takes long and gains nothing.
        data.to_netcdf(folder / f"{name}_{year}.nc", encoding={name: {} if land.all() else storage})


def make_inputs(folder, trained, projected):
    shape, spacing, cells = GRIDS["5km"]
    model = (*axes((122, 116), 0.108), np.ones((122, 116), bool), LINKS["models"])
    observed = (*axes(shape, spacing), island(shape, cells), LINKS["observations"])
    for year in range(2015 - trained, 2015):
        write_year(folder / "observations", year, *observed)
        write_year(folder / "models/M/historical", year, *model)
    for year in range(2015, 2015 + projected):
        write_year(folder / "models/M/ssp370", year, *model)
    land = xr.DataArray(model[2].astype("i1"), {"lat": model[0], "lon": model[1]}, name="land")
    land.to_netcdf(folder / "models/land.nc")


def kill_part_way(command):
    """Kill the run and its workers once it says that it is half done."""
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    for line in process.stderr:
        if (done := re.match(r"(\d+) % done", line)) and int(done[1]) >= 50:
            print(f"Killed at {done[0]}.", flush=True)
            break
    for each in [*process.children(recursive=True), process]:
        each.kill()
    process.wait()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", nargs=2, type=int, default=[43, 85], help="trained, projected")
    parser.add_argument("--dependence", default="correlation")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as passing:
        folder = Path(passing)
        make_inputs(folder, *arguments.years)
        text = JOB.read_text().replace('= "correlation"', f'= "{arguments.dependence}"')
        (folder / "job.toml").write_text(f'experiments = "ssp370"\nsummary = "run.json"\n{text}')
        command = [*XBIAS, "run", str(folder / "job.toml")]
        kill_part_way(command)
        seconds, peak = measure(command)
        summary = json.loads((folder / "run.json").read_text())
        print(f"The second run took {seconds:.0f} s and {peak / 1e9:.2f} GB at most.")
        print({key: value for key, value in summary.items() if "cells" in key})
        out = xbias.open(folder / "corrected/M/*_ssp370.zarr").isel(lat=128, lon=121).load()
        ref = xbias.open(folder / "observations/*.nc").isel(lat=128, lon=121).load()
        miss = [each[list(UNITS)].to_pandas()[list(UNITS)].corr("spearman") for each in (out, ref)]
        print(
            f"Largest error of a correlation in one cell: {abs(miss[0] - miss[1]).max().max():.3f}"
        )


if __name__ == "__main__":
    main()

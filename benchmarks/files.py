"""Time `xbias adjust` from files to files, against a plain copy of the same files.

    python benchmarks/files.py [FOLDER] [--cells 1000 10000 100000]

The inputs are synthetic, in compressed NetCDF stored one day to a chunk. Every command runs in a
new process, so start-up is included. Inputs that FOLDER already holds are used again.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
import psutil

CORES = sorted(os.sched_getaffinity(0))
XBIAS = [sys.executable, "-m", "xbias"]
ATTRIBUTES = {
    "tas": {"units": "K", "standard_name": "air_temperature"},
    "q": {"units": "m3 s-1"},
    "pr": {"units": "mm/day"},
}
COPY = """
import sys, xarray as xr
*inputs, output = sys.argv[1:]
held = [xr.open_dataset(path).load() for path in inputs]
held[-1].drop_encoding().to_zarr(output, zarr_format=2)
"""


def write_years(path, years, lat, lon, *, bias=0.0, land=None, flow=False, rain=False):
    """Write synthetic temperatures on a noleap calendar, missing where ``land`` is False.

    With ``flow`` the same numbers are called a discharge, for commands that need an amount. With
    ``rain`` they are turned into rain, on half of the days.
    """
    if path.exists():
        return
    random = np.random.default_rng([years[0], len(lat), round(10 * abs(bias))])
    land = np.ones((len(lat), len(lon)), bool) if land is None else land
    unfinished = path.with_suffix(".partial")
    with netCDF4.Dataset(unfinished, "w") as file:
        for name, values, units in (("lat", lat, "degrees_north"), ("lon", lon, "degrees_east")):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name).units = units
            file[name][:] = values
        file.createDimension("time", None)
        file.createVariable("time", "f8", "time").units = "days since 1950-01-01"
        file["time"].calendar = "noleap"
        storage = {"zlib": True, "complevel": 1, "chunksizes": (1, *land.shape), "fill_value": 1e20}
        name = "pr" if rain else "q" if flow else "tas"
        tas = file.createVariable(name, "f4", ("time", "lat", "lon"), **storage)
        tas.setncatts(ATTRIBUTES[name])
        days = np.arange((years[0] - 1950) * 365, (years[-1] - 1949) * 365)
        file["time"][:] = days + 0.5
        for at in range(0, len(days), 73):
            day = days[at : at + 73, None]
            level = 282 + bias + 6 * np.cos(2 * np.pi * day / 365) + 0.02 * day / 365
            values = np.full((73, *land.shape), 1e20, np.float32)
            noise = random.standard_normal((73, land.sum()), np.float32)
            wet = np.maximum(noise + (level - 282) / 20, 0) if rain else None
            values[:, land] = 5 * wet**1.5 if rain else level + 3 * noise
            tas[at : at + 73] = values
    unfinished.rename(path)


def measure(command, cores=None):
    """Run a command. Give its seconds, and the peak of its processes' resident memory together."""
    pin = ["taskset", "--cpu-list", ",".join(map(str, cores))] if cores else []
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen([*pin, *map(str, command)], stdout=log, stderr=log)
        family, looks = [process], 0
        while process.poll() is None:
            try:
                if looks % 10 == 0:
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                pass
            looks += 1
            time.sleep(0.04)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode())
    return time.perf_counter() - started, peak


def make_inputs(folder, cells, training, projected, *, rain=False):
    rows = max(size for size in range(1, int(cells**0.5) + 1) if cells % size == 0)
    lat, lon = -45 + 0.01 * np.arange(rows), 170 + 0.01 * np.arange(cells // rows)
    past, future = range(2015 - training, 2015), range(2015, 2015 + projected)
    roles = {"ref": (past, 0), "hist": (past, 2), "sim": (future, 2)}
    paths = {
        role: folder / f"{role}_{cells}_{len(roles[role][0])}{'_pr' * rain}.nc" for role in roles
    }
    with ProcessPoolExecutor() as pool:
        jobs = [
            pool.submit(write_years, paths[role], years, lat, lon, bias=bias, rain=rain)
            for role, (years, bias) in reversed(roles.items())
        ]
        for job in jobs:
            job.result()
    return paths


def seconds(command, output, cores=None):
    taken = measure([*command, output], cores)[0]
    shutil.rmtree(output)
    return taken


def side_by_side(command, output):
    """Time two runs at once, on a core each: the most that this machine gives two cores."""
    with ThreadPoolExecutor() as pool:
        outputs = [output.with_stem(stem) for stem in ("left", "right")]
        return sum(pool.map(seconds, [command] * 2, outputs, [CORES[:1], CORES[1:2]])) / 2


def best(runs, repeats):
    """Take the runs in turns, because a shared machine's speed drifts."""
    return np.min([[run() for run in runs] for _ in range(repeats)], axis=0)


def on_cores(paths, output):
    one, two = (partial(seconds, adjusting(paths, n), output, CORES[:n]) for n in (1, 2))
    return [one, two, partial(side_by_side, adjusting(paths, 1), output)]


def adjusting(paths, workers):
    roles = [word for role, path in paths.items() for word in (f"--{role}", path)]
    method = ["--method", "qdm", "--interp", "nearest", "--rolling", "none"]
    return [*XBIAS, "adjust", *roles, *method, "--workers", workers, "-o"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="keeps the inputs between runs")
    parser.add_argument("--cells", nargs="*", type=int, default=[1000, 10_000, 100_000])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as passing:
        folder, output = arguments.folder or Path(passing), Path(passing) / "out.zarr"
        paths = make_inputs(folder, 2000, 30, 85)
        seconds(adjusting(paths, 2), output)  # Compiles the kernels.
        copying = partial(seconds, [sys.executable, "-c", COPY, *paths.values()], output)
        copy, one, two, pair = best([copying, *on_cores(paths, output)], arguments.repeats)
        print("2,000 cells, 30 years of training, 85 of sim")
        print(f"  plain copy {copy:.1f} s; QDM {two:.1f} s, or {two / copy:.2f} times the copy")
        print(f"  on one core {one:.1f} s: ratio {one / two:.2f}, limit {2 * one / pair:.2f}")

        print("10 years of training, 20 of sim")
        print("    cells  two cores, s  ms a cell  one core, s  ratio  limit")
        for cells in arguments.cells:
            runs = on_cores(make_inputs(folder, cells, 10, 20), output)
            one, two, pair = best(runs, arguments.repeats if cells <= 10_000 else 1)
            times = f"{two:14.1f}{1000 * two / cells:11.2f}{one:13.1f}"
            print(f"{cells:9,}{times}{one / two:7.2f}{2 * one / pair:7.2f}")


if __name__ == "__main__":
    main()

"""Regridding from a 12-km rotated grid to a million 1-km cells, against `cdo gencon`.

    python benchmarks/regrid.py [--side 1000] [--no-cdo]

The grids are synthetic: EUR-11, and a square of the British National Grid. Each case runs in a
process of its own, on one thread, and reports its CPU time and that process's peak memory.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

import xbias
from xbias.space.grid import places_of

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
NATIONAL_GRID = pyproj.CRS.from_epsg(27700)
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
YEARS = 30


def model():
    coords = {
        "rlat": ("rlat", -23.375 + 0.11 * np.arange(412), {"standard_name": "grid_latitude"}),
        "rlon": ("rlon", -28.375 + 0.11 * np.arange(424), {"standard_name": "grid_longitude"}),
        "pole": ((), 0, POLE),
    }
    values = np.random.default_rng(0).gamma(0.7, 4, (412, 424)).astype(np.float32)
    attrs = {"units": "mm/day", "grid_mapping": "pole"}
    return xr.DataArray(values, dims=("rlat", "rlon"), coords=coords, name="pr", attrs=attrs)


def fine_grid(side):
    centres = 500.0 + 1000 * np.arange(side)
    coords = {
        "y": ("y", centres, {"units": "m"}),
        "x": ("x", centres - 100_000, {"units": "m"}),
        "crs": ((), 0, NATIONAL_GRID.to_cf()),
    }
    return xr.Dataset(coords=coords)


def cpu_seconds(function):
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def plan_of(regrid, source, target):
    places = places_of(source, "the data"), places_of(target, "the target")
    return regrid._plan(source, target, places, weather=True)


def measure(method, side):
    """Time one method from the xarray objects to a plan that is ready to apply."""
    source, regrid = model(), xbias.Regrid(method)
    regrid(source, fine_grid(3))  # compiles the kernels, or loads them
    seconds, plan = cpu_seconds(lambda: plan_of(regrid, source, fine_grid(side)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    steps, edge = 365 * YEARS, min(side, 38)
    tile = np.add.outer(np.arange(edge) * side, np.arange(edge)).ravel()
    stencil = plan.stencil(tile)
    values = np.random.default_rng(1).random((stencil.source_cells.size, steps), np.float32)
    apply = min(cpu_seconds(lambda: plan.stencil(tile)(values))[0] for _ in range(5))
    series = source.chunk(rlat=50, rlon=50).expand_dims(time=steps)
    graph = cpu_seconds(lambda: regrid(series, fine_grid(side)))[0]
    return {"seconds": seconds, "MB": peak, "apply": apply / tile.size, "graph": graph}


def cdo_gencon(side, folder):
    """Return the CPU time and memory of CDO, and the largest gap between the results."""
    source, target = model(), fine_grid(side)
    source.reset_coords("pole").to_netcdf(folder / "source.nc")
    projection = pyproj.Proj(NATIONAL_GRID)
    x, y = np.meshgrid(target.x, target.y)
    lon, lat = projection(x, y, inverse=True)
    dx, dy = np.array([[-500, 500, 500, -500], [-500, -500, 500, 500]])
    lon_bounds, lat_bounds = projection(x[..., None] + dx, y[..., None] + dy, inverse=True)
    dims = ("y", "x")
    xr.Dataset(
        {
            "cells": (dims, np.zeros(x.shape, np.float32), {"coordinates": "lat lon"}),
            "lon": (dims, lon, {"units": "degrees_east", "bounds": "lon_bounds"}),
            "lat": (dims, lat, {"units": "degrees_north", "bounds": "lat_bounds"}),
            "lon_bounds": ((*dims, "corner"), lon_bounds),
            "lat_bounds": ((*dims, "corner"), lat_bounds),
        }
    ).to_netcdf(folder / "target.nc")
    command = ["cdo", "-s", "gencon,target.nc", "source.nc", "weights.nc"]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, env=ONE_THREAD).pid, 0)
    if status:
        sys.exit("cdo gencon failed.")
    command = ["cdo", "-s", "remap,target.nc,weights.nc", "source.nc", "result.nc"]
    subprocess.run(command, cwd=folder, check=True)
    theirs = xr.load_dataset(folder / "result.nc").pr.values
    gap = np.abs(xbias.Regrid("conservative")(source, target).values - theirs).max()
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, gap


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=1000, help="target cells along each side")
    parser.add_argument("--no-cdo", action="store_true")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("error", xbias.XbiasWarning)
    if options.case:
        print(json.dumps(measure(options.case, options.side)))
        return

    print(f"412 x 424 source cells to {options.side**2:,} target cells; CPU time")
    print(f"{'':14}{'weights':>9}{'peak':>10}{'lazy graph':>12}{f'a cell, {YEARS} years':>19}")
    results = {}
    for method in ("nearest", "bilinear", "conservative", "idw"):
        command = [sys.executable, __file__, "--side", str(options.side), "--case", method]
        found = results[method] = json.loads(subprocess.check_output(command, env=ONE_THREAD))
        print(
            f"{method:14}{found['seconds']:7.2f} s{found['MB']:7.0f} MB{found['graph']:10.2f} s"
            f"{1e6 * found['apply']:16.1f} us"
        )
    if options.no_cdo or shutil.which("cdo") is None:
        print("cdo is not installed, or not wanted: no comparison (apt-get install cdo).")
        return
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes, gap = cdo_gencon(options.side, Path(folder))
    print(f"{'cdo gencon':14}{seconds:7.2f} s{megabytes:7.0f} MB")
    print(
        f"conservative is {seconds / results['conservative']['seconds']:.1f} times as fast as CDO"
    )
    print(f"the results differ by at most {gap:.2g} mm/day")


if __name__ == "__main__":
    main()

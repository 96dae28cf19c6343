"""Train band EQM on 30 synthetic years of ever more cells, and report time and peak memory."""

import argparse
import resource
import time

import dask.array
import numpy as np
import xarray as xr

import xbias
from benchmarks.real_data import print_table

COLUMNS = 500


def synthetic_rain(rows, scale, seed):
    days = xr.date_range("1976-01-01", "2005-12-31", calendar="noleap")
    shape, chunks = (rows, COLUMNS, len(days)), (1, COLUMNS, -1)
    uniform = dask.array.random.default_rng(seed).random(shape, dtype=np.float32, chunks=chunks)
    values = (-scale * np.log(2 * uniform + np.float32(1e-9))).clip(0)
    coords = {"lat": 45 + np.arange(rows) / 100, "lon": np.arange(COLUMNS) / 100, "time": days}
    return xr.DataArray(values, coords, name="pr", attrs={"units": "mm/day"})


def train(cells):
    ref, hist = synthetic_rain(cells // COLUMNS, 6, 0), synthetic_rain(cells // COLUMNS, 4, 1)
    heights = np.random.default_rng(2).uniform(0, 3600, ref.shape[:2])
    elevation = xr.DataArray(heights, {"lat": ref.lat, "lon": ref.lon})
    started = time.process_time()
    xbias.BandEQM(pool=xbias.Bands(elevation)).fit(ref, hist).dataset.compute(num_workers=2)
    ms = 1000 * (time.process_time() - started) / cells
    return f"{cells:,}", f"{ms:.2f}", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, nargs="*", default=[10_000, 100_000])
    train(1000)
    header = ["Cells", "CPU ms a cell, making the data included", "Peak memory, MB"]
    print_table(header, map(train, sorted(parser.parse_args().cells)))

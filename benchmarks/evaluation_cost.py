"""What leaving out each year costs, and how a report's memory grows with the grid.

    python -m benchmarks.evaluation_cost

The data is synthetic. Each grid is evaluated in a process of its own, whose peak memory is shown.
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask
import dask.array
import numpy as np
import xarray as xr

import xbias
from benchmarks.real_data import print_table

LAYOUTS = {"tiles of whole series": (-1, 20, 20), "a year of whole maps": (365, -1, -1)}


def rain(side, years, chunks, seed, margin=0.0):
    def block(block_info=None):
        about = block_info[None]
        random = np.random.default_rng([seed, *about["chunk-location"]])
        return 20 * random.random(about["chunk-shape"], np.float32) ** 4

    days = xr.date_range("1971-01-01", periods=365 * years, calendar="noleap")
    chunks = dask.array.core.normalize_chunks(chunks, (len(days), side, side))
    meta, along = np.empty((0, 0, 0), np.float32), np.linspace(-margin, 5 + margin, side)
    values = dask.array.map_blocks(block, chunks=chunks, meta=meta, name=f"rain-{seed}")
    coords = {"time": days, "lat": 50 + along, "lon": along}
    return xr.DataArray(values, coords, name="pr", attrs={"units": "mm/day"})


def cpu_time(call):
    started = time.process_time()
    call()
    return time.process_time() - started


def leaving_out():
    ref, raw = (rain(8, 43, -1, seed).compute() for seed in (1, 2))
    calls = (
        lambda: xbias.EQM().fit(ref, raw).adjust(raw),
        lambda: xbias.cross_validate(ref, raw, folds="year"),
    )
    one, every = (min(cpu_time(call) for _ in range(3)) for call in calls)
    header = ["43 years", "ms a cell", "Fits"]
    rows = [("one fit, applied", one), ("each year left out", every)]
    print_table(header, ([name, f"{1000 * x / 64:.1f}", f"{x / one:.1f}"] for name, x in rows))


def report(side, layout):
    ref, adjusted = (rain(side, years, LAYOUTS[layout], years) for years in (10, 30))
    raw = rain(side // 10, 30, (365, -1, -1), 0, margin=0.5)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=2):
        found = xbias.evaluate(ref, raw, adjusted, memory="1GB")
        seconds = cpu_time(lambda: found.report(Path(folder) / "report.html"))
    read, peak = (
        ref.nbytes + 2 * adjusted.nbytes,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    return [layout, side**2, f"{read / 1e9:.1f}", f"{peak / 1e6:.2f}", f"{seconds:.0f}"]


def in_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(report, *arguments).result()


if __name__ == "__main__":
    leaving_out()
    header = ["Chunks", "Cells", "Series (GB)", "Peak (GB)", "CPU (s)"]
    print_table(header, (in_new_process(side, each) for each in LAYOUTS for side in (100, 200)))

"""Time QDM on arrays in memory, on one core and on all of them.

    python benchmarks/cores.py [--cells 2000]

The data is synthetic, with 30 years of training and 85 of sim. Processor time shows what the
threads cost, even on a busy machine; the gain by the clock needs an idle one.
"""

import argparse
import time

import dask
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

import xbias  # noqa: F401


def series(first, years, cells, seed):
    days = xr.date_range(str(first), periods=365 * years, calendar="noleap")
    values = 280 + 3 * np.random.default_rng(seed).standard_normal((len(days), cells), np.float32)
    return xr.DataArray(values, {"time": days}, ("time", "cell"), "tas", {"units": "K"})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=2000)
    cells = parser.parse_args().cells
    ref, hist, sim = (
        series(1985, 30, cells, 1),
        series(1985, 30, cells, 2),
        series(2015, 85, cells, 3),
    )
    sim[:, :2].bc.qdm(ref[:, :2], hist[:, :2])
    times, results = {1: [], CPU_COUNT: []}, {}
    for cores in list(times) * 3:
        started = np.array([time.perf_counter(), time.process_time()])
        with dask.config.set(num_workers=cores):
            results[cores] = sim.bc.qdm(ref, hist)
        times[cores].append([time.perf_counter(), time.process_time()] - started)
    xr.testing.assert_identical(results[1], results[CPU_COUNT])
    for cores, taken in times.items():
        clock, processor = np.min(taken, axis=0)
        gain = np.min(times[1], axis=0)[0] / clock
        print(f"{cores} core(s): {clock:.2f} s ({gain:.2f} times one); processor {processor:.2f} s")


if __name__ == "__main__":
    main()

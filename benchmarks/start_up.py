"""Time how long xbias takes to start, each time in a new process."""

import os
import subprocess
import sys
import tempfile
import time

FIRST_CALL = """
import time, numpy as np, xarray as xr, xbias
days = xr.date_range("1991-01-01", "2000-12-31")
values = np.random.default_rng(0).gamma(0.5, 5, len(days)).astype("f4")
rain = xr.DataArray(values, {"time": days}, name="pr", attrs={"units": "mm/day"})
started = time.perf_counter()
rain.bc.qdm(rain)
print(time.perf_counter() - started)
"""
IMPORT = (
    "import time, xarray; t = time.perf_counter(); import xbias; print(time.perf_counter() - t)"
)


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def help_seconds():
    started = time.perf_counter()
    python("-m", "xbias", "--help")
    return time.perf_counter() - started


def table():
    rows = [
        ("`xbias --help`", min(help_seconds() for _ in range(3)), "0.5"),
        ("`import xbias`, after xarray", float(python("-c", IMPORT).stdout), "0.3"),
    ]
    with tempfile.TemporaryDirectory() as cache:
        for label, goal in (
            ("First QDM call, compiling", "15"),
            ("The same in a later process", ""),
        ):
            rows.append(
                (label, float(python("-c", FIRST_CALL, NUMBA_CACHE_DIR=cache).stdout), goal)
            )
    lines = [f"| {label} | {seconds:.2f} | {goal} |" for label, seconds, goal in rows]
    return "\n".join(["| | Seconds | Goal |", "|---|--:|--:|", *lines])


if __name__ == "__main__":
    print(table())

"""What a job for one catchment fetches of a synthetic global model, from a slow server on loopback.

python -m benchmarks.remote_reading [--delay 0.05] [--workers 2]
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from tests.remote.served import serving
from tests.synthetic import temperature

YEARS = {"hist": (1981, 2000), "sim": (2041, 2060)}
USED = {"hist": (1991, 2000), "sim": (2051, 2060)}
CELLS = 40
#: The catchment's rows and columns.
CATCHMENT = slice(12, 18)
LAYOUTS = {
    "Zarr, tiles of a year": (".zarr", (365, 10, 10)),
    "Zarr, whole series": (".zarr", (7300, 5, 5)),
    "NetCDF-4, tiles of a year": (".nc", (365, 10, 10)),
    "NetCDF-4, daily maps": (".nc", (1, CELLS, CELLS)),
}


def store(data: xr.DataArray, path: Path, chunk: tuple[int, ...]) -> None:
    if path.suffix == ".nc":
        data.to_netcdf(path, encoding={"tas": {"chunksizes": chunk, "zlib": True, "complevel": 1}})
    else:
        data.to_zarr(path, zarr_format=2, encoding={"tas": {"chunks": chunk}})


def needed_bytes(path: Path, role: str, chunk: tuple[int, ...]) -> int:
    """Add up the stored chunks that hold the catchment in the years that are used."""
    first, last = (365 * (year - YEARS[role][0]) for year in USED[role])
    box = (slice(first, last + 365), CATCHMENT, CATCHMENT)
    sizes = {}
    if path.suffix == ".nc":
        with h5py.File(path) as file:
            file["tas"].id.chunk_iter(lambda each: sizes.update({each.chunk_offset: each.size}))
    else:
        for each in (path / "tas").glob("[0-9]*"):
            sizes[tuple(np.array(each.name.split("."), int) * chunk)] = each.stat().st_size
    return sum(
        size
        for corner, size in sizes.items()
        if all(s.start - n < at < s.stop for at, n, s in zip(corner, chunk, box, strict=True))
    )


def measure(folder: Path, suffix: str, chunk: tuple[int, ...], delay: float, workers: int) -> str:
    (served := folder / "site").mkdir(parents=True)
    for seed, (role, years) in enumerate(YEARS.items()):
        data = temperature(*years, seed=seed, shape=(CELLS, CELLS)).astype("f4")
        store(data, served / f"{role}{suffix}", chunk)
    ref = temperature(*USED["hist"], seed=9, shape=(CELLS, CELLS))
    ref.isel(lat=CATCHMENT, lon=CATCHMENT).to_netcdf(folder / "ref.nc")
    needed = sum(needed_bytes(served / f"{role}{suffix}", role, chunk) for role in YEARS)
    whole = sum(each.stat().st_size for each in served.rglob("*") if each.is_file())
    with serving(served, delay=delay) as site:
        keys = {role: f"{site.url}/{role}{suffix}" for role in YEARS} | {
            "ref": "ref.nc",
            "output": "out.nc",
            "variables": ["tas"],
            "method": "scaling",
            "train": USED["hist"],
            "period": USED["sim"],
            "workers": workers,
        }
        (folder / "job.toml").write_text(
            "\n".join(f"{k} = {json.dumps(v)}" for k, v in keys.items())
        )
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "xbias", "run", folder / "job.toml"],
            env=os.environ | {"XBIAS_CACHE": str(folder / "cache")},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        seconds = time.perf_counter() - started
    sent, asked = site.bytes_sent(), len(site.requests)
    return (
        f"{sent / needed:.2f} | {sent / whole:.0%} | {site.bytes_sent_twice()} | {asked} | "
        f"{site.busiest} | {seconds:.1f} | {asked * delay:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--delay", type=float, default=0.05, help="seconds before each answer")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--only", default="", help="a pattern for the names of the layouts")
    given = parser.parse_args()
    print(
        "| Layout | Fetched / needed | Of all bytes | Bytes fetched twice | Requests | "
        "Most at once | Seconds | Sum of the delays |\n|---|" + "--:|" * 7
    )
    for name, layout in LAYOUTS.items():
        if re.search(given.only, name):
            with tempfile.TemporaryDirectory() as folder:
                row = measure(Path(folder), *layout, given.delay, given.workers)
            print(f"| {name} | {row} |", flush=True)


if __name__ == "__main__":
    main()

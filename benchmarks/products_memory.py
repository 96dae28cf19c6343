"""The peak memory of a job's reports and indices, and of ``xbias indices``, on a 1-km grid.

    python benchmarks/products_memory.py [indices] [run]

The grid is that of national.py, with synthetic files stored one day to a chunk. The record is
short, since tiles shrink as it grows. It needs 15 GB of disk.
"""

import sys
import tempfile
from pathlib import Path

from files import XBIAS, measure, write_years
from national import GRIDS, axes, island

OBSERVED, MODELLED = range(2001, 2005), range(2001, 2015)
JOB = """
ref = "ref_*.nc"
sim = "model_{model}.nc"
output = "out/{model}.zarr"
memory = "2GB"
report = true
indices = true
indices_baseline = "2001:2004"
indices_period = "2005:2014"

[variables.tas]
method = "scaling"
"""


def main():
    shape, spacing, cells = GRIDS["1km"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for year in OBSERVED:
            land = island(shape, cells)
            write_years(folder / f"ref_{year}.nc", [year], *axes(shape, spacing), land=land)
        for model, bias in (("a", 2), ("b", -3)):
            write_years(folder / f"model_{model}.nc", MODELLED, *axes((122, 116), 0.108), bias=bias)
        (folder / "job.toml").write_text(JOB)
        change = ["--baseline", "2001:2002", "--period", "2003:2004", "--memory", "1GB"]
        indices = ["indices", folder / "ref_*.nc", "-o", folder / "indices.nc", *change]
        print(f"{'command':<10}{'budget, GB':>12}{'peak, GB':>10}{'seconds':>9}")
        for budget, words in ((1, indices), (2, ["run", folder / "job.toml"])):
            if words[0] not in (sys.argv[1:] or words):
                continue
            seconds, peak = measure([*XBIAS, *words])
            print(f"{words[0]:<10}{budget:12}{peak / 1e9:10.2f}{seconds:9.0f}", flush=True)


if __name__ == "__main__":
    main()

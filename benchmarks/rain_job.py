"""Time jobs on 4,000 cells of rain against a plain copy of their files.

    python benchmarks/rain_job.py [FOLDER]

The inputs are synthetic, with 30 years of training and 85 of sim, in compressed NetCDF stored one
day to a chunk. Start-up is included, but compiling is not: run `xbias compile` first.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from files import COPY, XBIAS, make_inputs, measure

CASES = {"qdm": 'method = "qdm"', "auto": 'method = "auto"'}
CASES["auto, with a report"] = CASES["auto"] + "\nreport = true"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, help="keeps the inputs between runs")
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory(dir=folder) as passing:
        paths = make_inputs((folder or Path(passing)).absolute(), 4000, 30, 85, rain=True)
        job, output = Path(passing) / "job.toml", Path(passing) / "out"
        copy, peak = measure([sys.executable, "-c", COPY, *paths.values(), output])
        print(f"{'case':<20}{'seconds':>9}{'to copy':>9}{'peak, GB':>10}")
        print(f"{'plain copy':<20}{copy:9.1f}{1:9.2f}{peak / 1e9:10.2f}")
        for case, keys in CASES.items():
            shutil.rmtree(output)
            roles = "".join(f'{role} = "{path}"\n' for role, path in paths.items())
            job.write_text(
                f'{roles}variables = ["pr"]\noutput = "out/pr.zarr"\nmemory = "2GB"\n{keys}'
            )
            seconds, peak = measure([*XBIAS, "run", job])
            print(f"{case:<20}{seconds:9.1f}{seconds / copy:9.2f}{peak / 1e9:10.2f}", flush=True)


if __name__ == "__main__":
    main()

"""Measure the speed of corrections and of the first call, for docs/performance.md.

    python benchmarks/performance.py [--write]

It takes under three minutes. Run it on an idle machine, and without OMP_NUM_THREADS, which would
keep the kernels from compiling on all cores.
"""

import argparse
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

import in_memory
import psutil
import start_up

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"
SPEED = [
    "Variable",
    "Method",
    "ms a cell",
    "Times as fast as xsdba with `rank_window`",
    "Without it",
]


def hardware():
    listed = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listed.read_text()) if listed.exists() else None
    packages = ("numpy", "numba", "xarray", "dask", "xsdba")
    return (
        f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; Python {platform.python_version()},\n"
        + ", ".join(f"{name} {version(name)}" for name in packages)
        + "."
    )


def table(header, rows, labels):
    """The first columns hold ``labels``, and the others numbers."""
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    lines.insert(1, "|" + "---|" * labels + "--:|" * (len(header) - labels))
    return "\n".join(lines)


def write_part(name, text):
    before, rest = PAGE.read_text().split(f"<!-- {name} -->\n")
    after = rest[rest.index("<!-- end -->") :]
    PAGE.write_text(f"{before}<!-- {name} -->\n{text}\n{after}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="put the figures into the page")
    parser.add_argument("--cells", type=int, default=1000)
    parser.add_argument("--peer-cells", type=int, default=100)
    given = parser.parse_args()
    parts = {
        "hardware": hardware,
        "in-memory": lambda: table(SPEED, in_memory.rows(given.cells, given.peer_cells), 2),
        "start-up": lambda: table(["", "Seconds"], start_up.rows(), 1),
    }
    for name, measure in parts.items():
        print(text := measure(), end="\n\n", flush=True)
        if given.write:
            write_part(name, text)

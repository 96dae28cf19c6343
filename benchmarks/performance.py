"""Run the speed benchmarks, and write their tables and a plot into docs/performance.md.

    python benchmarks/performance.py [--only PART...] [--folder DIR]

Run it on an idle machine. All parts take about 40 minutes on two cores, and 60 GB of disk.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import in_memory
import psutil
import start_up
from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"


def hardware():
    listed = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listed.read_text()) if listed.exists() else None
    packages = ("numpy", "numba", "xarray", "dask", "xsdba", "python-cmethods")
    return (
        f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; Python {platform.python_version()},\n"
        + ", ".join(f"{name} {version(name)}" for name in packages)
        + "."
    )


def in_memory_table():
    rows = list(in_memory.measure())
    plot([row for row in rows if "goal" in row])
    return without_goals("\n".join([in_memory.HEADER, *map(in_memory.table_row, rows)]))


def without_goals(table):
    """Drop the last column. The benchmarks print their goals, but the manual gives results."""
    return re.sub(r"[^|\n]*\|$", "", table, flags=re.MULTILINE)


def plot(rows):
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    ours, theirs = ([row[key] for row in rows] for key in ("ms", "other_ms"))
    axes.hlines(places, ours, theirs, color="0.8", zorder=1)
    axes.scatter(ours, places, color="#0072B2", label="xbias")
    axes.scatter(theirs, places, color="#D55E00", marker="s", label="other tool")
    for place, row in zip(places, rows, strict=True):
        text = f"{row['against']}, {row['ratio']:.3g} times as long"
        axes.text(1.2 * row["other_ms"], place, text, va="center", fontsize=9)
    axes.set(xscale="log", xlim=(0.5, 30 * max(theirs)), xlabel="ms a cell, on one core")
    axes.set_yticks(places, [row["case"] for row in rows])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(PAGE.parent / "figures" / "speed.png", dpi=110)


def printed_by(script, folder):
    command = [sys.executable, HERE / script, *([folder] if folder else [])]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return f"```text\n{printed}```"


PARTS = {
    "in-memory": lambda folder: in_memory_table(),
    "start-up": lambda folder: without_goals(start_up.table()),
    "files": lambda folder: printed_by("files.py", folder),
    "national": lambda folder: printed_by("national.py", folder),
}


def write_part(name, text):
    print(text, flush=True)
    before, rest = PAGE.read_text().split(f"<!-- {name} -->\n")
    after = rest[rest.index("<!-- end -->") :]
    PAGE.write_text(f"{before}<!-- {name} -->\n{text}\n{after}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--folder", help="keeps the synthetic files between runs")
    arguments = parser.parse_args()
    write_part("hardware", hardware())
    for part in arguments.only:
        write_part(part, PARTS[part](arguments.folder))

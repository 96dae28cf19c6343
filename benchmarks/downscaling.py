"""Measure the spatial structure that each way of downscaling gives, on real observations.

    python benchmarks/downscaling.py [DATA] [--figure docs/figures/downscaling.png]

The observations' own block means stand for a perfect model. One half of the years trains, and the
other is downscaled and compared with what was observed; then the halves swap. ``structure`` is also
what the tests use.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xbias

#: The file, the variable, and the fine cells along a side of a coarse one.
CASES = {
    "iberia pr": ("iberia/EOBS_Iberia_pr.nc", "pr", 4),
    "iberia tas": ("iberia/EOBS_Iberia_tas.nc", "tas", 4),
    "germany pr": ("germany/obs_fine_pr_1979-2014.nc", "pr", 2),
}
WAYS = {
    "plain QDM": {"method": "qdm"},
    "bilinear QDM": {"method": "qdm", "regrid": "bilinear"},
    "QDM, analogues": {"method": "qdm", "downscale": "analogues"},
    "auto, analogues": {"method": "auto", "downscale": "analogues"},
    "QPLAD": {"method": "qplad"},
    "BCSD": {"method": "bcsd"},
}


def observed(path, name, side):
    fine = xbias.open(path)[name].transpose("time", "lat", "lon").load()
    if name == "pr" and fine.units == "kg m-2 s-1":
        fine = (fine * 86_400).assign_attrs(units="mm/day")
    return fine.isel({dim: slice(fine.sizes[dim] // side * side) for dim in ("lat", "lon")})


def block_means(fine, side):
    return fine.coarsen(lat=side, lon=side).mean(keep_attrs=True)


def structure(fine, side):
    """Measure (time, lat, lon) within the blocks that have no sea, and across their edges."""
    values = fine.transpose("time", "lat", "lon").values
    steps, rows, columns = values.shape
    blocks = values.reshape(steps, rows // side, side, columns // side, side)
    blocks = blocks.transpose(1, 3, 2, 4, 0).reshape(-1, side**2, steps)
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    pairs, wet = np.triu_indices(side**2, 1), (blocks >= 1).mean(axis=1)
    jumps, edges = [], []
    for axis in (1, 2):
        jump = np.abs(np.diff(values, axis=axis)).mean(axis=0)
        at_edge = np.indices(jump.shape)[axis - 1] % side == side - 1
        jumps.append(jump[np.isfinite(jump)])
        edges.append(at_edge[np.isfinite(jump)])
    jumps, edges = np.concatenate(jumps), np.concatenate(edges)
    return {
        "correlation": np.mean([np.corrcoef(block)[pairs].mean() for block in blocks]),
        "area q99": np.quantile(blocks.mean(axis=1), 0.99, axis=-1).mean(),
        "cell q99": np.quantile(blocks, 0.99, axis=-1).mean(),
        "wet and dry": ((wet > 0) & (wet < 1)).mean(),
        "seam": jumps[edges].mean() / jumps[~edges].mean(),
    }


def halves(fine):
    middle = fine.sizes["time"] // 2
    first, second = fine.isel(time=slice(middle)), fine.isel(time=slice(middle, None))
    return [(first, second), (second, first)]


def held_out(fine, side, **options):
    """Give all of the record, each half downscaled by the other."""
    parts = [
        block_means(test, side).bc.adjust(train, block_means(train, side), **options)
        for train, test in halves(fine)
    ]
    return xr.concat(parts[::-1], "time")


def table(data):
    for case, (file, name, side) in CASES.items():
        fine = observed(data / file, name, side)
        results = {"observed": fine} | {way: held_out(fine, side, **WAYS[way]) for way in WAYS}
        rows = {way: structure(each, side) for way, each in results.items()}
        print(f"{case:<18}" + "".join(f"{column:>13}" for column in rows["observed"]))
        for way, row in rows.items():
            print(f"  {way:<16}" + "".join(f"{value:13.3f}" for value in row.values()))


def figure(data, path):
    """Draw the held-out day whose mean over the peninsula is the 95th percentile."""
    from matplotlib.colors import BoundaryNorm
    from matplotlib.figure import Figure

    file, name, side = CASES["iberia pr"]
    fine = observed(data / file, name, side)
    day = int(np.argsort(fine.mean(["lat", "lon"]).values)[int(0.95 * fine.sizes["time"])])
    maps = {
        "The model": block_means(fine, side),
        "Plain QDM": held_out(fine, side, **WAYS["plain QDM"]),
        "QDM with analogues": held_out(fine, side, **WAYS["QDM, analogues"]),
        "Observed": fine,
    }
    drawn = Figure(figsize=(8.4, 5.6), layout="constrained")
    norm = BoundaryNorm([0.5, 1, 2, 4, 6, 9, 12, 16, 20, 25, 30], 256, extend="both")
    for axes, (title, each) in zip(drawn.subplots(2, 2).ravel(), maps.items(), strict=True):
        mesh = axes.pcolormesh(each.lon, each.lat, each[day], norm=norm, cmap="YlGnBu")
        axes.set(xticks=[], yticks=[], aspect=1.3, facecolor="#dddddd")
        axes.set_title(title, loc="left")
    date = fine.time.dt.strftime("%d %B %Y").values[day].lstrip("0")
    drawn.colorbar(mesh, ax=drawn.axes, label=f"Precipitation on {date} (mm)", shrink=0.8)
    drawn.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The training periods")
    table(arguments.data)
    if arguments.figure:
        figure(arguments.data, arguments.figure)


if __name__ == "__main__":
    main()

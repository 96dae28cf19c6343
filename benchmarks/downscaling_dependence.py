"""Measure how the variables go together on the fine cells after downscaling, on real data.

    python benchmarks/downscaling_dependence.py [DATA]

One half of the years trains, and the other is downscaled and compared with what was observed; then
the halves swap. The figures are mean absolute errors of rank correlations, over the fine cells and
the pairs of variables: of the daily anomalies, and of their departures from the model's cell.
"""

import argparse
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.stats import rankdata

import xbias

ANALOGUES = {"method": "qdm", "downscale": "analogues"}


def iberia(data):
    """E-OBS, and RACMO22E averaged over blocks of 4 x 4 of its cells."""
    ref, model = (
        xr.merge([xbias.open(data / f"iberia/{source}_Iberia_{n}.nc")[n] for n in ("pr", "tas")])
        for source in ("EOBS", "CORDEX")
    )
    ref = ref.isel(lat=slice(16), lon=slice(28)).load()
    blocks = ref.coarsen(lat=4, lon=4).mean()
    return ref, model.load().bc.regrid(blocks, method="conservative")


def germany(data):
    """Four observed cells with six variables, and the mean of the model's four."""
    names = ["pr", "tasmin", "tasmax", "hurs", "rsds", "sfcWind"]
    ref, model = (xbias.open(data / f"germany/{n}_1979-2014.nc")[names] for n in ("obs", "model"))
    # A grid needs two rows and columns to have a spacing. The others lie beyond ref.
    cells = {dim: float(ref[dim].mean()) + np.arange(2.0) for dim in ("lat", "lon")}
    return ref.load(), model.load().mean(list(cells), keep_attrs=True).expand_dims(cells)


def stations(data):
    """53 stations. The model is their means in boxes, with the rain of other years."""
    ref = xbias.open(data / "germany/stations53.nc")[["pr", "tasmin", "tasmax"]].load()
    boxes = xr.Dataset(coords={"lat": [48.5, 51.0, 53.5], "lon": [8.25, 12.25]})
    model = averaged_over(ref, _cell_of(ref, boxes), boxes)
    return ref, model.assign(pr=model.pr.roll(time=1461))


def _cell_of(fine, coarse):
    """Number the nearest cell of ``coarse``."""
    row, column = (abs(fine[d] - coarse[d].rename({d: "_"})).argmin("_") for d in ("lat", "lon"))
    return row * coarse.sizes["lon"] + column


def by_cell(data, template):
    """Give (cells, days), less each month's mean."""
    anomalies = data.groupby("time.month") - data.groupby("time.month").mean()
    return anomalies.transpose(*template.dims, "time").values.reshape(template.size, -1)


def correlations(fine, cell):
    """Give (2, pairs, cells): of the anomalies, and of their departures from the coarse cell."""
    same = cell.values.ravel()[:, None] == cell.values.ravel()
    ranks = []
    for name in sorted(fine):
        values = by_cell(fine[name], cell)
        coarse = same @ np.nan_to_num(values) / (same @ np.isfinite(values).astype(float))
        found = rankdata([values, values - coarse], axis=-1, nan_policy="omit")
        found -= np.nanmean(found, axis=-1, keepdims=True)
        ranks.append(found / np.nanstd(found, axis=-1, keepdims=True))
    return np.stack([np.nanmean(a * b, axis=-1) for a, b in combinations(ranks, 2)], axis=1)


def own_donor_days(sim, ref, hist):
    """Reorder on the model's cells, and then downscale each variable by itself."""
    cell = _cell_of(ref, sim)
    together = sim.bc.adjust(ref, hist, dependence="correlation", **ANALOGUES)
    averaged, coarse = (averaged_over(each, cell, sim) for each in (ref, together))
    # With the averages as hist, EQM changes nothing and only downscales.
    return xr.merge([coarse[n].bc.eqm(ref[n], averaged[n], downscale="analogues") for n in ref])


def averaged_over(fine, cell, model):
    """Put on each cell of ``model`` the mean of the fine cells that have its number."""
    shape = model.sizes["lat"], model.sizes["lon"]
    means = [fine.where(cell == n).mean(cell.dims, keep_attrs=True) for n in range(np.prod(shape))]
    stacked = xr.concat(means, "cell").transpose("cell", "time")
    variables = {
        name: (("lat", "lon", "time"), each.values.reshape(*shape, -1), fine[name].attrs)
        for name, each in stacked.items()
    }
    return xr.Dataset(variables, {"lat": model.lat, "lon": model.lon, "time": fine.time})


WAYS = {
    "QDM with dependence, on the fine cells": {"method": "qdm", "dependence": "correlation"},
    "analogues": ANALOGUES,
    "analogues, dependence, own donor days": own_donor_days,
    "analogues, dependence": ANALOGUES | {"dependence": "correlation"},
    "analogues, mbcn": ANALOGUES | {"dependence": "mbcn"},
    "auto, analogues, dependence": ANALOGUES | {"method": "auto", "dependence": "correlation"},
}


def held_out(ref, model, way):
    """Give all of the record, each half downscaled by the other."""
    middle, parts = ref.sizes["time"] // 2, []
    first, second = {"time": slice(middle)}, {"time": slice(middle, None)}
    for test, train in ((first, second), (second, first)):
        sim, *training = model.isel(test), ref.isel(train), model.isel(train)
        parts.append(way(sim, *training) if callable(way) else sim.bc.adjust(*training, **way))
    return xr.concat(parts, "time")


def errors(ref, model, way):
    cell = _cell_of(ref, model)
    gap = correlations(held_out(ref, model, way), cell) - correlations(ref, cell)
    return np.nanmean(np.abs(gap), axis=(1, 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    data = parser.parse_args().data
    warnings.simplefilter("ignore")  # The sea has no correlations, and the stations have spikes.
    for case in (iberia, germany, stations):
        print(f"{case.__name__:<42}{'anomalies':>12}{'departures':>12}")
        ref, model = case(data)
        for name, way in WAYS.items():
            print(f"  {name:<40}" + "".join(f"{each:12.3f}" for each in errors(ref, model, way)))


if __name__ == "__main__":
    main()

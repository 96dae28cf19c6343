"""Time xbias beside its peers: in memory, on one core, after warm-up, through the accessor.

The data is synthetic float32: 30 years of training and 85 of sim. Unless a row says otherwise,
there are 50 quantiles, nearest look-up and no rolling window.
"""

import argparse
import time
import warnings
from importlib.util import find_spec

import dask
import numpy as np
import xarray as xr

import xbias  # noqa: F401

dask.config.set(num_workers=1)

PLAIN = {"interp": "nearest", "rolling": None}
ROUNDS = 3


def synthetic(name, cells, first, last, seed):
    time_axis = xr.date_range(f"{first}-01-01", f"{last}-12-31", calendar="noleap")
    random, shape = np.random.default_rng(seed), (len(time_axis), cells)
    cycle = np.cos(2 * np.pi * np.asarray(time_axis.dayofyear) / 365)[:, None]
    if name == "tas":
        values = 283 - seed - 8 * cycle + 3 * random.standard_normal(shape, np.float32)
    else:
        values = random.gamma(0.8, 6 - seed, shape) * (random.random(shape) < 0.5 + 0.05 * seed)
    coords = {"time": time_axis, "station": np.arange(cells)}
    units = {"units": "K" if name == "tas" else "mm/d"}
    return xr.DataArray(values.astype(np.float32), coords, name=name, attrs=units)


def inputs(name, cells):
    periods = [(1976, 2005), (1976, 2005), (2015, 2099)]
    return [synthetic(name, cells, *years, seed) for seed, years in enumerate(periods)]


def ms_per_cell(run, data, repeats):
    """The best of a few runs, in processor time, so that other programs matter less."""
    run(*(each.isel(station=slice(2)) for each in data))
    best = np.inf
    for _ in range(repeats):
        started = time.process_time()
        run(*data)
        best = min(best, time.process_time() - started)
    return 1000 * best / data[0].sizes["station"]


def ours(method, **options):
    return lambda ref, hist, sim: sim.bc.adjust(ref, hist, method=method, **options)


def with_xsdba(method, group, window, **adjust):
    def run(ref, hist, sim):
        import xsdba

        kind = "*" if sim.name == "pr" else "+"
        if sim.name == "pr":
            jitter = xsdba.processing.jitter_under_thresh
            ref, hist, sim = (jitter(each, "0.05 mm/d") for each in (ref, hist, sim))
        grouper = xsdba.Grouper(group, window=window)
        trained = getattr(xsdba, method).train(ref, hist, nquantiles=50, group=grouper, kind=kind)
        return trained.adjust(sim, interp="nearest", **adjust).load()

    return run


def with_cmethods(ref, hist, sim):
    import cmethods

    return cmethods.adjust(
        method="quantile_delta_mapping",
        obs=ref,
        simh=hist,
        simp=sim,
        n_quantiles=50,
        kind="+",
        input_core_dims={"obs": "time", "simh": "time", "simp": "time"},
    )


def sort_inputs(*data):
    for each in data:
        np.sort(each.values, axis=1)


QDM_PEER = with_xsdba("QuantileDeltaMapping", "time.dayofyear", 31, rank_window=True)
#: Label, variable, xbias, the peer's package, the peer, and the speed-up aimed at.
CASES = [
    ("QDM, 31-day window", "tas", ours("qdm", **PLAIN), "xsdba", QDM_PEER, 150),
    ("QDM with SSR, 31-day window", "pr", ours("qdm", **PLAIN), "xsdba", QDM_PEER, 150),
    (
        "DQM, 31-day window",
        "tas",
        ours("dqm", **PLAIN),
        "xsdba",
        with_xsdba("DetrendedQuantileMapping", "time.dayofyear", 31),
        80,
    ),
    (
        "EQM, 31-day window",
        "tas",
        ours("eqm", **PLAIN),
        "xsdba",
        with_xsdba("EmpiricalQuantileMapping", "time.dayofyear", 31),
        80,
    ),
    (
        "QDM by month",
        "tas",
        ours("qdm", group="month", **PLAIN),
        "xsdba",
        with_xsdba("QuantileDeltaMapping", "time.month", 1),
        15,
    ),
    ("QDM, no groups", "tas", ours("qdm", group=None, **PLAIN), "cmethods", with_cmethods, 3),
]
#: These are compared with the first case, and should take at most 2.5 times as long.
OWN_CASES = [
    ("QDM, defaults: linear, rolling (30, 10)", ours("qdm")),
    ("QDM, linear, rolling (20, 5)", ours("qdm", rolling=(20, 5))),
]


def measure(cells=1000, peer_cells=100, peers=True):
    """Yield each row as a dictionary. ``ratio`` is a speed-up, or with ``limit`` a slow-down."""
    data = {name: inputs(name, cells) for name in ("tas", "pr")}
    first = None
    for label, name, own, package, peer, goal in CASES:
        count = cells if package == "cmethods" else peer_cells
        few = [each.isel(station=slice(count)).copy() for each in data[name]]
        own_ms, other_ms = [], []
        # In turns, because a shared machine's speed drifts.
        for _ in range(ROUNDS):
            own_ms.append(ms_per_cell(own, data[name], 2))
            if peers and find_spec(package):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    other_ms.append(ms_per_cell(peer, few, 1))
        row = {"case": label, "ms": min(own_ms), "against": package}
        first = first or row["ms"]
        if other_ms:
            row |= {"other_ms": min(other_ms), "ratio": min(other_ms) / row["ms"], "goal": goal}
        yield row
    by_cell = [each.T.copy(data=np.ascontiguousarray(each.values.T)) for each in data["tas"]]
    floor = ms_per_cell(sort_inputs, by_cell, 5)
    yield _slowdown(CASES[0][0], first, "np.sort of the inputs", floor, 5)
    for label, own in OWN_CASES:
        yield _slowdown(label, ms_per_cell(own, data["tas"], 5), "the first row", first, 2.5)


def _slowdown(label, ms, against, other_ms, limit):
    row = {"case": label, "ms": ms, "against": against, "other_ms": other_ms}
    return row | {"ratio": ms / other_ms, "limit": limit}


def table_row(row):
    start = f"| {row['case']} | {row['ms']:.2f} | {row['against']} |"
    if "ratio" not in row:
        return f"{start} not run | | |"
    if "limit" in row:
        verdict = f"{row['ratio']:.1f} times as long | {row['limit']} at most"
    else:
        verdict = f"{row['ratio']:.3g} times faster | {row['goal']}"
    return f"{start} {row['other_ms']:.3g} | {verdict} |"


HEADER = (
    "| Case | xbias, ms a cell | Against | ms a cell | Ratio | Goal |\n|---|--:|---|--:|---|---|"
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1000)
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    print(HEADER)
    for found in measure(arguments.cells, peers=not arguments.no_peers):
        print(table_row(found), flush=True)

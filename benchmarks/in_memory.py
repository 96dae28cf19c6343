"""Time xbias beside xsdba: in memory, on one core, after warm-up.

The data is synthetic float32: 30 years of training and 85 of sim. performance.py prints the table.
"""

import time
import warnings

import dask
import numpy as np
import xarray as xr

import xbias  # noqa: F401

dask.config.set(num_workers=1)

METHODS = {"auto": "`auto`", "qdm": "QDM", "dqm": "DQM"}
VARIABLES = {"tas": "Temperature", "pr": "Precipitation"}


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


def ms_per_cell(run, data, cells):
    """In processor time, so that other programs matter less."""
    own = [each.isel(station=slice(cells)).copy() for each in data]
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run(*own)
    return 1000 * (time.process_time() - started) / cells


def ours(method):
    return lambda ref, hist, sim: sim.bc.adjust(ref, hist, method=method)


def with_xsdba(*, rank_window):
    def run(ref, hist, sim):
        import xsdba

        kind = "*" if sim.name == "pr" else "+"
        if sim.name == "pr":
            jitter = xsdba.processing.jitter_under_thresh
            ref, hist, sim = (jitter(each, "0.05 mm/d") for each in (ref, hist, sim))
        group = xsdba.Grouper("time.dayofyear", window=31)
        trained = xsdba.QuantileDeltaMapping.train(ref, hist, nquantiles=50, group=group, kind=kind)
        return trained.adjust(sim, interp="nearest", rank_window=rank_window).load()

    return run


def rows(cells, peer_cells):
    """Give the variable, the method, its time, and its speed-ups on xsdba's two forms of QDM."""
    for warm_up in (*map(ours, METHODS), with_xsdba(rank_window=True)):
        ms_per_cell(warm_up, inputs("pr", 2), 2)
    for name, variable in VARIABLES.items():
        data, own, peers = inputs(name, cells), dict.fromkeys(METHODS, np.inf), []
        # In turns, because a shared machine's speed drifts. The better of two counts.
        for rank_window in (True, False):
            for method in METHODS:
                count = cells // 4 if method == "auto" else cells
                own[method] = min(own[method], ms_per_cell(ours(method), data, count))
            peers.append(ms_per_cell(with_xsdba(rank_window=rank_window), data, peer_cells))
        for method, ms in own.items():
            yield variable, METHODS[method], f"{ms:.1f}", *(f"{each / ms:.0f}" for each in peers)
        for label, ms in zip(("xsdba with `rank_window`", "xsdba without it"), peers, strict=True):
            yield variable, label, f"{ms:.0f}", "", ""

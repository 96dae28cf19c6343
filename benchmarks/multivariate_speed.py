"""Time MBCn and ISIMIP3 beside xsdba and ibicus: in memory, on one core, after warm-up.

The data is synthetic, and the times are processor time. A peer that is not installed is left out.
"""

import argparse
import time
import warnings
from importlib.util import find_spec

import numpy as np
import xarray as xr

import xbias  # noqa: F401


def weather(cells, first, years, seed):
    days = xr.date_range(f"{first}-01-01", f"{first + years - 1}-12-31")
    random = np.random.default_rng(seed)
    shared, one, other = random.standard_normal((3, len(days), cells))
    cycle = np.cos(2 * np.pi * np.asarray(days.dayofyear) / 365)[:, None]
    warming = 0.04 * np.linspace(0, years, len(days))[:, None]
    fields = {
        "tas": (283 - seed - 8 * cycle + warming + 3 * (one - 0.2 * seed * shared), "K"),
        "pr": ((shared + 0.1 + 0.1 * seed).clip(0) ** 1.5 * (6 - seed) / 86_400, "kg m-2 s-1"),
        "hurs": (100 / (1 + np.exp(-1.3 - 0.5 * shared - 0.5 * other - 0.3 * cycle)), "%"),
    }
    dims = ("time", "station")
    return xr.Dataset(
        {n: (dims, x.astype(np.float32), {"units": units}) for n, (x, units) in fields.items()},
        {"time": days, "station": np.arange(cells)},
    )


def inputs(cells, years, calendar):
    made = (weather(cells, first, years, n) for n, first in enumerate((1979, 1979, 2063)))
    return [each.convert_calendar(calendar) for each in made]


def seconds_per_cell(run, data, repeats):
    best = np.inf
    for _ in range(repeats):
        started = time.process_time()
        run(*data)
        best = min(best, time.process_time() - started)
    return best / data[0].sizes["station"]


def xsdba_mbcn(group, window):
    def run(ref, hist, sim):
        import xsdba

        ref, hist, sim = (xsdba.stack_variables(each) for each in (ref, hist, sim))
        base = {"nquantiles": 50, "group": xsdba.Grouper(group, window=window)}
        reading = {"interp": "linear", "extrapolation": "constant"}
        trained = xsdba.MBCn.train(ref, hist, base_kws=base, adj_kws=reading, n_iter=20)
        trained.ds.load()
        rain = {"kind": "*", "jitter_under_thresh_value": "5e-7 kg m-2 s-1"}
        trained.adjust(sim, ref, hist, base_kws_vars={"pr": rain}, adj_kws=reading).load()

    return run


def ibicus_isimip(ref, hist, sim):
    from ibicus.debias import ISIMIP

    days = [each.indexes["time"].date for each in (ref, hist, sim)]
    for name in sim:
        for cell in range(sim.sizes["station"]):
            series = [each[name].values[:, cell].astype(float) for each in (ref, hist, sim)]
            ISIMIP.from_variable(name).apply_location(*series, *days)


def ours(method, **options):
    return lambda ref, hist, sim: sim.bc.adjust(ref, hist, method=method, **options)


UNGROUPED, WINDOWED = xsdba_mbcn("time", 1), xsdba_mbcn("time.dayofyear", 31)
#: The years of each input, their calendar, our call, and the peer with its call and cells.
CASES = {
    "mbcn": (18, "noleap", ours("mbcn"), "xsdba", UNGROUPED, 4),
    "mbcn-month": (18, "noleap", ours("mbcn", group="month"), "xsdba", UNGROUPED, 4),
    "mbcn-window": (18, "noleap", ours("mbcn", window=31), "xsdba", WINDOWED, 1),
    "correlation": (18, "noleap", ours("qdm", dependence="correlation"), None, None, 0),
    "shuffle": (18, "noleap", ours("qdm", dependence="shuffle"), None, None, 0),
    "qdm": (18, "noleap", ours("qdm"), None, None, 0),
    "isimip": (36, "standard", ours("isimip"), "ibicus", ibicus_isimip, 1),
    "isimip-month": (36, "standard", ours("isimip", group="month"), None, None, 0),
    "sdm": (36, "standard", ours("sdm"), None, None, 0),
}  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--cells", type=int, default=64, help="that xbias corrects")
    parser.add_argument("--peer-cells", type=int, help="by default 1, or 4 of the quick ones")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'3 variables':<14}{'years':>6}{'ms a cell':>11}{'peer':>8}{'its ms':>9}{'times':>7}")
    for case in arguments.cases:
        years, calendar, run, peer, run_peer, cells = CASES[case]
        cells = arguments.peer_cells or cells
        run(*inputs(2, years, calendar))
        own = seconds_per_cell(run, inputs(arguments.cells, years, calendar), 2)
        line = f"{case:<14}{years:6}{1000 * own:11.1f}"
        if peer and find_spec(peer) and not arguments.alone:
            (UNGROUPED if peer == "xsdba" else run_peer)(*inputs(1, 2, calendar))
            theirs = seconds_per_cell(
                run_peer, inputs(cells, years, calendar), 2 if cells > 1 else 1
            )
            line += f"{peer:>8}{1000 * theirs:9,.0f}{theirs / own:7.0f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()

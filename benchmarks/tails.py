"""Tails compared as in Holthuijzen et al. (2022): monthly errors in five held-out folds.

Each site is corrected alone, since the sites lie in different climates.
"""

import xbias
from benchmarks.real_data import canada, norway, print_table

ALONE = {"pool": None}
METHODS = {
    "EQM": xbias.EQMLin(tail=None, **ALONE),
    "EQM-LIN, tau 0.79": xbias.EQMLin(**ALONE),
    'EQM-LIN, `tau="cv"`': xbias.EQMLin(tail=xbias.LinearTail("cv"), **ALONE),
    "Pareto tail": xbias.EQMLin(tail=xbias.ParetoTail(), **ALONE),
    "Gamma": xbias.GammaQM(group="month"),
}


def errors(ref, model, method):
    held_out = xbias.cross_validate(ref, model, method=method, folds=5) if method else model
    found = xbias.scores.distribution(ref, held_out, group="month", folds=5)
    return [f"{float(found[name].mean()):.2f}" for name in ("quantile_mae", "mae95")]


if __name__ == "__main__":
    sites = [norway(), [each.sel(time=slice("1976", "2005")) for each in canada()]]
    print_table(
        ["mm/day", "Norway MAE", "MAE95", "Canada MAE", "MAE95"],
        (
            [name, *(figure for pair in sites for figure in errors(*pair, method))]
            for name, method in ({"Raw model": None} | METHODS).items()
        ),
    )

"""How far a correction alters the model's change in seasonal mean precipitation, on real data."""

import xbias
from benchmarks.real_data import canada, load, print_table

PAST, FUTURE = slice("1976", "2005"), slice("2071", "2100")


def change(past, future):
    past, future = (each.astype(float).groupby("time.season").mean() for each in (past, future))
    return 100 * (future / past - 1)


def largest_errors(method):
    ref, model = canada()
    hist, sim = model.sel(time=PAST), model.sel(time=FUTURE)
    fit = method.fit(ref.sel(time=PAST), hist)
    whole = fit.adjust(model)
    yield change(fit.adjust(hist), fit.adjust(sim)) - change(hist, sim)
    yield change(whole.sel(time=PAST), whole.sel(time=FUTURE)) - change(hist, sim)
    names = ("obs_1979-2014", "model_1979-2014", "model_2065-2100")
    ref, hist, sim = (load(f"germany/{name}.nc") for name in names)
    fit = method.fit(ref, hist)
    yield change(fit.adjust(hist), fit.adjust(sim)) - change(hist, sim)


if __name__ == "__main__":
    methods = {
        "EQM": xbias.EQM(),
        "QDM": xbias.QDM(),
        "DQM": xbias.DQM(),
        'QDM, `preserve_mean="season"`': xbias.QDM(preserve_mean="season"),
        'DQM, `preserve_mean="season"`': xbias.DQM(preserve_mean="season"),
    }
    print_table(
        ["Method", "Canada, two time slices", "Canada, one run 1950-2100", "Germany"],
        (
            [name, *(f"{float(abs(error).max()):.2f}" for error in largest_errors(method))]
            for name, method in methods.items()
        ),
    )

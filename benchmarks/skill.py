"""Out-of-sample skill of xbias, xsdba and ibicus on real data.

    python -m benchmarks.skill [canada] [norway] ["germany tas"] ...

Each half of the observed years is corrected by a fit to the other half. Errors are taken in each
season of each half, and averaged over those and the sites. The signal's error is that of the
change in each season's mean, after a fit to all the years. A peer that is absent is left out.
With no names given, it also draws docs/figures/skill.png.
"""

import logging
import sys
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import xbias
from benchmarks.real_data import in_mm, load, norway, print_table

WET = 0.1
FIGURE = Path(__file__).resolve().parents[1] / "docs" / "figures" / "skill.png"
SHOWN = ("xbias auto", "xbias QDM", "xsdba QDM", "ibicus QDM", "ibicus ISIMIP")


def in_common_units(data):
    if data.name == "pr":
        return in_mm(data) if data.attrs["units"].startswith("kg") else data.astype(float)
    kelvin = data.astype(float) + (0 if data.attrs["units"] == "K" else 273.15)
    return kelvin.assign_attrs(units="K")


def by_site(data):
    """Give (time, site), so that every tool gets the same plain arrays."""
    data = in_common_units(data)
    values = data.transpose("time", *sorted(set(data.dims) - {"time"})).values
    values, units = values.reshape(len(values), -1), "mm/day" if data.name == "pr" else "K"
    coords = {"time": data["time"].values, "site": [f"site {n}" for n in range(values.shape[1])]}
    return xr.DataArray(values, coords, name=data.name, attrs={"units": units})


def cases():
    """Yield a title, ref, the model over the same years, and the model's future."""
    for name in ("pr", "tasmax"):
        # The model file gives Amos the series of Vancouver.
        ref, model = (
            by_site(load(f"canada/{file}.nc", name).sel(location=["Vancouver", "Kugluktuk"]))
            for file in ("ahccd_1950-2013", "CanESM2_1950-2100")
        )
        past, future = (model.sel(time=slice(*x)) for x in (("1954", "2013"), ("2071", "2100")))
        yield f"canada {name}", ref.sel(time=slice("1954", "2013")), past, future
    yield "norway pr", *map(by_site, norway()), None
    for name in ("pr", "tas"):
        files = ("obs_1979-2014", "model_1979-2014", "model_2065-2100")
        yield f"germany {name}", *(by_site(load(f"germany/{file}.nc", name)) for file in files)


def ours(method):
    return lambda ref, hist, sim: sim.bc.adjust(ref, hist, method=method)


def with_xsdba(kind, **training):
    def correct(ref, hist, sim):
        import xsdba
        from xsdba.processing import jitter_under_thresh

        # It needs one calendar without leap days, and the same dates in ref and hist.
        calendar = "360_day" if hist["time"].dt.calendar == "360_day" else "noleap"
        ref, hist, sim = (x.convert_calendar(calendar, align_on="year") for x in (ref, hist, sim))
        ref, hist = xr.align(ref, hist)
        rain = ref.name == "pr"
        if rain:
            np.random.seed(0)  # noqa: NPY002 (its noise comes from the global generator)
            ref, hist, sim = (jitter_under_thresh(x, "0.05 mm/day") for x in (ref, hist, sim))
        group = xsdba.Grouper("time.dayofyear", window=31)
        fit = getattr(xsdba, kind).train(
            ref, hist, nquantiles=50, kind="*" if rain else "+", group=group, **training
        )
        options = {"rank_window": True} if kind == "QuantileDeltaMapping" else {}
        return fit.adjust(sim, **options).transpose("time", "site").rename(ref.name)

    return correct


def with_ibicus(kind):
    def correct(ref, hist, sim):
        from ibicus import debias

        # ISIMIP has no settings for tasmax, so it takes those of tas.
        variable = "tas" if (kind, ref.name) == ("ISIMIP", "tasmax") else ref.name
        debiaser = getattr(debias, kind).from_variable(variable)
        scale, out = (86_400 if ref.name == "pr" else 1), sim.copy()
        np.random.seed(0)  # noqa: NPY002
        for site in range(ref.sizes["site"]):
            # It takes flux in SI units, and no missing values.
            series = [each.isel(site=site).dropna("time") / scale for each in (ref, hist, sim)]
            times = [each["time"].values for each in series]
            out[:, site] = (
                scale
                * debiaser.apply(
                    *(each.values[:, None, None] for each in series),
                    **dict(zip(("time_obs", "time_cm_hist", "time_cm_future"), times, strict=True)),
                    progressbar=False,
                ).ravel()
            )
        return out

    return correct


def contenders(rain):
    found = {
        "raw model": lambda ref, hist, sim: sim,
        "xbias auto": ours("auto"),
        "xbias QDM": ours("qdm"),
    }
    if rain:
        found |= {
            "xbias QDM, keeping the seasonal mean": ours(xbias.QDM(preserve_mean="season")),
        }
    else:
        found["xbias DQM"] = ours("dqm")
    if find_spec("xsdba"):
        found["xsdba QDM"] = with_xsdba("QuantileDeltaMapping")
        if rain:
            adapting = with_xsdba("QuantileDeltaMapping", adapt_freq_thresh=f"{WET} mm/day")
            found["xsdba QDM, adapting frequency"] = adapting
        else:
            found["xsdba DQM"] = with_xsdba("DetrendedQuantileMapping")
    if find_spec("ibicus"):
        found["ibicus QDM"] = with_ibicus("QuantileDeltaMapping")
        found["ibicus ISIMIP"] = with_ibicus("ISIMIP")
    return found


def seasonal(data):
    return data.groupby("time.season").mean()


def yearly_maximum(data):
    years = data.groupby("time.year")
    return years.max().where(years.count() > 330).mean("year")


def wet_share(data):
    return 100 * seasonal((data >= WET * (1 - 1e-6)).where(data.notnull()))


def errors(correct, ref, hist, future):
    rain, middle = ref.name == "pr", np.unique(ref["time.year"]).mean()
    halves = [
        [each.isel(time=(each["time.year"] < middle) == early) for each in (ref, hist)]
        for early in (True, False)
    ]
    found, lost = [], 0
    for seen, (truth, unseen) in zip(halves, halves[::-1], strict=True):
        out = correct(*seen, unseen).assign_attrs(units=ref.attrs["units"])
        lost += int((~np.isfinite(out)).sum())
        scores = xbias.scores.distribution(truth, out.where(np.isfinite(out)), group="season")
        wet = abs(wet_share(out) - wet_share(truth)).mean() if rain else np.nan
        peak = abs(yearly_maximum(out) - yearly_maximum(truth)).mean()
        found.append([scores["quantile_mae"].mean(), scores["mae95"].mean(), peak, wet])
    signal = np.nan
    if future is not None:
        corrected = [correct(ref, hist, each) for each in (hist, future)]
        changes = [
            100 * (seasonal(b) / seasonal(a) - 1) if rain else seasonal(b) - seasonal(a)
            for a, b in ((hist, future), corrected)
        ]
        signal = abs(changes[1] - changes[0]).mean()
    figures = [*np.array(found, float).mean(axis=0), float(signal)]
    return ["" if np.isnan(x) else f"{x:.2f}" for x in figures], lost


def rows(ref, hist, future):
    for name, correct in contenders(ref.name == "pr").items():
        try:
            figures, lost = errors(correct, ref, hist, future)
        except Exception as error:
            if name.startswith(("xbias", "raw")):
                raise
            yield [f"{name} (failed: {type(error).__name__}: {str(error)[:60]})", *[""] * 5]
        else:
            yield [name + (f" ({lost} values not finite)" if lost else ""), *figures]


def draw(tables):
    """Show each tool's errors as a share of those of xsdba's QDM."""
    figure = Figure(figsize=(9.6, 3), layout="constrained")
    titles = ("All quantiles", "Top 5 % of days", "Yearly maximum")
    for column, (axes, title) in enumerate(
        zip(figure.subplots(1, 3, sharey=True), titles, strict=True), 1
    ):
        for place, tool in enumerate(SHOWN):
            errors = [
                {row[0].split(" (")[0]: row[column] for row in each} for each in tables.values()
            ]
            ratios = [float(e[tool]) / float(e["xsdba QDM"]) for e in errors if e.get(tool)]
            mean = np.exp(np.mean(np.log(ratios)))
            axes.barh(place, mean, 0.65, color="#0072B2" if tool == "xbias auto" else "#bbbbbb")
            axes.plot(ratios, [place] * len(ratios), "k.", markersize=4)
            axes.text(
                0.03, place, f"{mean:.2f}", va="center", color="white" if not place else "black"
            )
        axes.axvline(1, color="black", linewidth=0.6)
        axes.set(
            title=title, yticks=range(len(SHOWN)), yticklabels=SHOWN, ylim=(len(SHOWN) - 0.5, -0.5)
        )
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "error out of sample, relative to xsdba's QDM (bars: geometric mean; dots: data sets)",
        fontsize=10,
    )
    figure.savefig(FIGURE, dpi=100)


def main():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for peer in ("xsdba", "ibicus"):
        absent = f"is not installed, so its rows are missing: pip install {peer}"
        print(peer, version(peer) if find_spec(peer) else absent)
    print()
    tables = {}
    for title, ref, hist, future in cases():
        if sys.argv[1:] and not title.startswith(tuple(sys.argv[1:])):
            continue
        units, change = ("mm/day", "points") if ref.name == "pr" else ("K", "K")
        header = [
            f"Quantile MAE ({units})",
            f"MAE95 ({units})",
            f"Yearly maximum ({units})",
            "Wet days (points)",
        ]
        tables[title] = list(rows(ref, hist, future))
        print_table([title, *header, f"Signal ({change})"], tables[title])
    if not sys.argv[1:]:
        draw(tables)


if __name__ == "__main__":
    main()

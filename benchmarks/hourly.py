"""Hours on real data: skill beside MELODIST, a sub-daily model, and time beside writing.

Run: python benchmarks/hourly.py [skill] [model] [speed] [figure]

xbias makes each year from the others. MELODIST (pip install melodist) is calibrated once on all
years, which favours it, and is left out if it is not installed. Times are seconds of CPU.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xbias
from xbias.figure import COLOURS, panels

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared/data/hourly"
WET = 0.1 - 1e-6


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def least_time(work):
    return min(timed(work)[1] for _ in range(3))


def days_of(hours, statistic="mean", steps=24):
    """A day with a gap is missing."""
    runs = hours.drop_vars("time").coarsen(time=steps).construct(time=("time", "step"))
    daily = getattr(runs, statistic)("step", skipna=False, keep_attrs=True)
    return daily.assign_coords(time=hours.time.values[::steps])


def porto_alegre():
    hours = xr.load_dataset(DATA / "portoalegre.nc").sel(time=slice("2007", "2023"))
    daily = days_of(hours.assign(rsds=hours.rsds.fillna(0).where(hours.tas.notnull())))
    return hours, daily.assign(tasmin=days_of(hours.tas, "min"), tasmax=days_of(hours.tas, "max"))


def each_year_from_the_others(daily, hours):
    years = hours.time.dt.year
    parts = [
        daily.sel(time=str(year)).bc.disaggregate(hours.sel(time=years != year), time_zone=0)
        for year in np.unique(years)
    ]
    return xr.concat(parts, "time", coords="minimal", compat="override", data_vars="minimal")


def rain_statistics(pr):
    """Give means over the gauges."""
    table = pr.transpose("time", "site").to_pandas()
    years, pairs = table.index.year, table.corr().to_numpy()[np.triu_indices(table.shape[1], 1)]
    by_gauge = {
        "wet hours": (table >= WET).sum(),
        "SD": table.std(),
        "99.9 %": table.quantile(0.999),
        "1-h max": table.groupby(years).max().mean(),
        "6-h max": table.fillna(0).rolling(6).sum().groupby(years).max().mean(),
        "lag-1": table.corrwith(table.shift()),
    }
    return pd.DataFrame(by_gauge).mean(), pairs.mean() if pairs.size else np.nan


def rain_errors(found, observed):
    (own, between), (truth, wanted) = map(rain_statistics, (found, observed.where(found.notnull())))
    return dict(100 * (own / truth - 1)) | {"between gauges": between, "observed": wanted}


def temperature_errors(found, observed):
    error = (found - observed).squeeze("site").to_series()
    cycles = error.groupby([error.index.month % 12 // 3, error.index.hour]).mean()
    steps = abs(found.diff("time")).groupby("time.hour").mean().values.ravel()
    return {
        "cycle, K": cycles.abs().max(),
        "midnight step": 2 * steps[0] / (steps[1] + steps[-1]),
        "RMSE, K": float(np.sqrt((error**2).mean())),
    }


def melodist_rain(pr):
    import melodist

    np.random.seed(0)  # noqa: NPY002
    found = pr.copy()
    for site in pr.site.values:
        hours = pr.sel(site=site).to_series().astype(float).asfreq("h").to_frame("precip")
        cascade = melodist.build_casc(hours, months=[np.arange(1, 13)])[0]
        daily = hours.precip.resample("D").sum(min_count=24)
        found.loc[{"site": site}] = melodist.disagg_prec(daily, "cascade", cascade).values
    return found


def melodist_temperature(hours, daily):
    import melodist

    extremes = {"tmin": daily.tasmin, "tmax": daily.tasmax, "temp": daily.tas}
    table = pd.DataFrame({n: each.squeeze("site").to_series() for n, each in extremes.items()})
    course = melodist.util.calculate_mean_daily_course_by_month(
        hours.tas.squeeze("site").to_series(), normalize=True
    )
    found = melodist.disaggregate_temperature(
        table.asfreq("D"), method="mean_course_min_max", mean_course=course
    )
    return hours.tas.copy(data=found.to_numpy(float)[:, None])


def skill():
    from importlib.util import find_spec

    hours, daily = porto_alegre()
    gauges = xr.load_dataset(DATA / "franconia.nc")
    every = each_year_from_the_others(daily, hours)
    rain, temperature = {}, {}
    for place, observed in (("Porto Alegre", hours[["pr"]]), ("Franconia", gauges)):
        found = each_year_from_the_others(days_of(observed), observed).pr
        _, seconds = timed(lambda o=observed: days_of(o).bc.disaggregate(o))
        rain[place, "xbias"] = rain_errors(found, observed.pr) | {
            "s a gauge": seconds / found.site.size
        }
        if observed is not gauges:
            rain[place, "xbias, 7 variables"] = rain_errors(every.pr, observed.pr)
        if find_spec("melodist"):
            # It takes too long for more gauges, and makes each without regard to the others.
            few = observed.pr.isel(site=slice(2))
            found, seconds = timed(lambda pr=few: melodist_rain(pr))
            rain[place, "MELODIST"] = rain_errors(found, few) | {
                "s a gauge": seconds / few.site.size
            }
    temperature["xbias, 7 variables"] = temperature_errors(every.tas, hours.tas)
    for names in (["tas", "tasmin", "tasmax"], ["tasmin", "tasmax"], ["tas"]):
        found = each_year_from_the_others(daily[names], hours[["tas"]]).tas
        _, seconds = timed(lambda n=names: daily[n].bc.disaggregate(hours[["tas"]]))
        temperature[f"xbias, {' '.join(names)}"] = temperature_errors(found, hours.tas) | {
            "seconds": seconds
        }
    if find_spec("melodist"):
        found, seconds = timed(lambda: melodist_temperature(hours, daily))
        temperature["MELODIST"] = temperature_errors(found, hours.tas) | {"seconds": seconds}
    print("Rain: errors in per cent, and the hourly correlation between gauges")
    print(pd.DataFrame(rain).T.round(2).to_string(na_rep=""), end="\n\n")
    print("Temperature at Porto Alegre: the worst hour of any season, and midnight's step")
    print(pd.DataFrame(temperature).T.round(2).to_string(na_rep=""), end="\n\n")
    kept = days_of(every.drop_vars("time_bnds")).assign(
        tasmin=days_of(every.tas, "min"), tasmax=days_of(every.tas, "max")
    )
    worst = {
        name: float(abs(kept[name] - daily[name]).max() / abs(daily[name]).max()) for name in kept
    }
    night = every.rsds.sel(time=every.time.dt.hour.isin(range(1, 8)))
    print(
        f"Daily values are kept to {max(worst.values()):.0e} of their size. The least flux or "
        f"wind is {float(every[['pr', 'sfcWind', 'rsds']].to_dataarray().min()):g}, the most hurs "
        f"{float(every.hurs.max()):g}, and the most rsds at night {float(night.max()):g}.\n"
    )


def gold_coast():
    """Give the 3-hourly series, with odd years corrected by even ones and the reverse."""
    observed = xr.load_dataset(DATA / "goldcoast_3h_obs.nc").pr
    raw = xr.load_dataset(DATA / "goldcoast_3h_model.nc").pr.sel(time=slice("2002", "2012"))

    def held_out(ref, **options):
        halves = []
        for parity in (0, 1):
            train = [each.sel(time=each.time.dt.year % 2 != parity) for each in (ref, raw)]
            halves.append(raw.bc.auto(*train, **options).sel(time=raw.time.dt.year % 2 == parity))
        return xr.concat(halves, "time").sortby("time")

    return {
        "observed": observed,
        "raw": raw,
        "daily ref": held_out(days_of(observed, steps=8)),
        "3-hourly ref": held_out(observed, time_zone=0),
    }


def model():
    series, rows = gold_coast(), {}
    for name, each in series.items():
        values = each.squeeze("site").to_series()
        rows[name] = {
            "distance": abs(np.sort(values) - np.sort(series["observed"].values.ravel())).mean(),
            "wet steps": (values >= WET / 3).mean(),
            "SD": values.std(),
            "99.9 %": values.quantile(0.999),
            "lag-1": values.autocorr(),
        }
    print("Gold Coast on held-out years, in mm/h. The distance from the observed is Wasserstein's.")
    print(pd.DataFrame(rows).T.round(3).to_string(), end="\n\n")


def speed(side=16):
    hours, daily = porto_alegre()
    steps = 0.05 * np.arange(side)
    grid = daily.squeeze("site", drop=True).expand_dims(lat=steps - 30.4, lon=steps - 51.5)
    grid = grid.transpose("time", ...).copy(deep=True)
    noise = np.random.default_rng(0).standard_normal(grid.pr.shape, np.float32)
    for name, each in grid.items():
        if name in ("pr", "sfcWind"):
            each.values *= np.exp(0.3 * noise)
        else:
            each.values += 0.3 * noise
    gauges = xr.load_dataset(DATA / "franconia.nc")
    cases = {
        f"Synthetic grid of {side**2} cells, pr": (grid[["pr"]], hours[["pr"]]),
        "The same, tas from three": (grid[["tas", "tasmin", "tasmax"]], hours[["tas"]]),
        "Half of it, 7 variables": (grid.isel(lat=slice(side // 2)), hours),
        "Franconia's 15 gauges": (days_of(gauges), gauges),
    }
    rows = {}
    with tempfile.TemporaryDirectory() as folder:

        def write(data, name="hours.nc"):
            xbias.write(data, Path(folder) / name, overwrite=True)

        for name, (days, ref) in cases.items():
            lazy = days.chunk()
            both = least_time(lambda d=lazy, r=ref: write(d.bc.disaggregate(r, time_zone=0)))
            ready = xr.load_dataset(Path(folder) / "hours.nc")
            alone = least_time(lambda data=ready: write(data, "again.nc"))
            rows[name] = {"making and writing": both, "writing alone": alone, "ratio": both / alone}
    print(pd.DataFrame(rows).T.round(2).to_string(), end="\n\n")


def figure():
    hours, daily = porto_alegre()
    found = each_year_from_the_others(daily, hours).squeeze("site")
    hours = hours.squeeze("site").where(found.notnull())
    drawn, (rain, warmth, tail) = panels(3, size=(3.6, 2.8))
    week = slice("2015-10-05", "2015-10-11")
    for label, data, colour in (
        ("Observed", hours, "#666666"),
        ("From daily values", found, COLOURS[0]),
    ):
        part = data.sel(time=week)
        days = np.arange(part.sizes["time"]) / 24
        rain.step(days, part.pr, color=colour, linewidth=1, label=label)
        warmth.plot(days, part.tas, color=colour, linewidth=1)
        falling = -np.sort(-data.pr.dropna("time").values)[:3000]
        tail.semilogx(np.arange(1, 3001) / (data.pr.count().item() / 8766), falling, color=colour)
    rain.set(title="Rain in one week", xlabel="Days from 5 October 2015", ylabel="mm/h")
    warmth.set(title="Temperature in that week", xlabel="Days from 5 October 2015", ylabel="°C")
    tail.set(title="Heavy rain, 2007 to 2023", xlabel="Hours a year with more", ylabel="mm/h")
    drawn.legend(loc="upper center", ncols=2, frameon=False)
    drawn.savefig(ROOT / "docs/figures/hours.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {each.__name__: each for each in (skill, model, speed, figure)}
    for name in sys.argv[1:] or ["skill", "model", "speed"]:
        parts[name]()

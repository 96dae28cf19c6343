"""What ``auto`` promises beyond the invariants of every method, under each of its rules."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import assert_same, run, save, write_job
from tests.synthetic import rain, series, temperature, trio

NAMES = ("obs_1979-2014", "model_1979-2014", "model_2065-2100")


@pytest.fixture(scope="module", params=[1, 2], ids="rule {}".format)
def rule(request):
    return request.param


@pytest.fixture(scope="module")
def germany(data, rule):
    ref, hist, sim = (xbias.open(data / "germany" / f"{name}.nc").load() for name in NAMES)
    fit = xbias.Auto(rule=rule).fit(ref, hist)
    return [each.astype(float) for each in (ref, hist, sim, fit.adjust(hist), fit.adjust(sim))]


def by_season(data):
    return data.groupby("time.season")


def yearly(data, extreme):
    return getattr(data.groupby("time.year"), extreme)().mean("year")


def test_germanys_means_extremes_and_order(germany, rule):
    ref, _, _, past, future = germany
    for name in ("pr", "rsds", "sfcWind", "hurs"):
        np.testing.assert_allclose(past[name].mean("time"), ref[name].mean("time"), rtol=0.02)
    for name in ("tas", "tasmin", "tasmax"):
        np.testing.assert_allclose(past[name].mean("time"), ref[name].mean("time"), atol=0.05)
    for name, extreme in (("tasmax", "max"), ("tasmin", "min")):
        # Rule 1 meets the yearly extremes with too many rare days; rule 2 is held to their count.
        found, observed = yearly(past[name], extreme), yearly(ref[name], extreme)
        np.testing.assert_allclose(found, observed, atol=0.3 if rule == 1 else 0.8)
    for name in ref if rule == 2 else ():
        rare = [(each[name] > ref[name].quantile(0.995, "time")).sum() for each in (past, ref)]
        assert 0.8 < rare[0] / rare[1] < 1.25
    assert ((future.tasmin <= future.tas) & (future.tas <= future.tasmax)).all()


def test_germanys_change_is_kept(germany):
    _, hist, sim, past, future = germany

    def changes(name, statistic, relate):
        return [
            relate(statistic(b[name]), statistic(a[name])) for a, b in ((hist, sim), (past, future))
        ]

    def mean(data):
        return by_season(data).mean()

    for name in ("tas", "tasmin", "tasmax"):
        np.testing.assert_allclose(*changes(name, mean, np.subtract), atol=0.05)
    np.testing.assert_allclose(*changes("pr", mean, np.divide), atol=0.01)
    np.testing.assert_allclose(
        *changes("pr", lambda x: by_season(x).quantile(0.99), np.divide), atol=0.04
    )
    np.testing.assert_allclose(
        *changes("pr", lambda x: mean(x >= 1 / 86_400), np.divide), atol=0.06
    )


def test_canadas_yearly_maxima(data, rule):
    ref, hist = (
        xbias.open(data / "canada" / name).pr.sel(time=slice("1976", "2005")).load()
        for name in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    )
    auto, qdm = (
        abs(yearly(each, "max") * 86_400 / yearly(ref, "max") - 1)
        for each in (hist.bc.auto(ref, rule=rule), hist.bc.qdm(ref))
    )
    assert (auto < qdm).all()
    # Only rule 1 fits the yearly maxima themselves, and so meets Amos's too.
    assert (auto < 0.06).sum() >= (3 if rule == 1 else 2)


@pytest.mark.parametrize(("wet", "scale"), [(0.8, 3.0), (0.25, 4.0)], ids=["too wet", "too dry"])
def test_it_beats_qdm_out_of_sample_with_thirty_years(wet, scale):
    ref, truth = (rain(1981, 2010, seed=n, wet=0.45, shape=(3, 4)) for n in (1, 2))
    hist, sim = (rain(1981, 2010, seed=n, wet=wet, scale=scale, shape=(3, 4)) for n in (3, 4))
    auto, qdm = (
        xbias.scores.distribution(
            truth, sim.bc.adjust(ref, hist, method=name), group="month"
        ).mean()
        for name in ("auto", "qdm")
    )
    for score in ("quantile_mae", "mae95"):
        assert auto[score] < 0.93 * qdm[score]


def test_the_smoothing_follows_the_evidence(rule):
    ref, hist = (temperature(1981, 2010, seed=n, shape=(1, 2)) for n in (1, 2))
    hist[:, 0, 1] += 4 * (hist.time.dt.month == 7)
    fit = xbias.Auto(rule=rule).fit(ref, hist)
    even, sharp = fit.dataset["mean_window"].values[0]
    assert sharp < (30 if rule == 1 else 35) < 90 < even  # Rule 2's bins are whole months.
    change = (fit.adjust(hist) - hist).groupby("time.month").mean()
    assert abs(change[:, 0, 0]).max() < 0.25
    assert change.sel(month=7)[0, 1] == pytest.approx(-4, abs=0.7)
    assert len(fit.plot_choices().axes) >= 2
    with pytest.raises(xbias.XbiasError, match="chose nothing"):
        xbias.QDM().fit(ref, hist).plot_choices()


def test_the_share_of_wet_days_can_rise_above_the_observed_one():
    ref, hist, sim = (rain(1981, 2010, seed=n, wet=w) for n, w in enumerate([0.3, 0.4, 0.52]))
    assert float((sim.bc.auto(ref, hist) > 0).mean()) == pytest.approx(0.39, abs=0.03)


def test_temperatures_in_other_units_stay_in_order_by_every_way_in(tmp_path):
    def near(low, gap):
        spread = gap * np.random.default_rng(0).random(low.shape)
        high = (low + spread - 273.15).assign_attrs(units="degC")
        return xr.Dataset({"tmin": low, "tasmax": high, "tas": low.copy(data=low + spread / 2)})

    made = [near(each, gap) for each, gap in zip(trio("tas"), (1, 4, 3), strict=True)]
    ref, hist, sim = save(tmp_path, **dict(zip(("ref", "hist", "sim"), made, strict=True)))
    out = sim.bc.auto(ref, hist)
    assert ((out.tmin <= out.tas + 1e-9) & (out.tas <= out.tasmax + 273.15 + 1e-9)).all()
    assert (sim.tmin.bc.auto(ref, hist) > out.tmin).any()
    xbias.Auto().fit(ref, hist).save(tmp_path / "fit.nc")
    fit = xbias.load_fit(tmp_path / "fit.nc")
    xr.testing.assert_equal(fit.adjust(sim), out)
    xr.testing.assert_equal(fit.adjust(sim.tmin), sim.tmin.bc.auto(ref, hist))
    run(write_job(tmp_path, {name: {} for name in sim}, method="auto"))
    assert_same(tmp_path / "out.nc", out)


AWKWARD = {
    "monthly": lambda data: data.resample(time="MS").mean(keep_attrs=True),
    "winters": lambda data: data.sel(time=data.time.dt.season == "DJF"),
    "gaps": lambda data: data.where(data.time.dt.dayofyear % 9 > 2),
    "360 days": lambda data: data.convert_calendar("360_day", align_on="year"),
    "one year": lambda data: data.sel(time="1991"),
}


@cache
def awkward(record):
    """Give ref and hist of both variables. xarray is slow to change their dates."""
    both = zip(trio("tas")[:2], trio("pr")[:2], strict=True)
    return [AWKWARD[record](xr.merge(each)) for each in both]


@pytest.mark.parametrize("record", AWKWARD)
@pytest.mark.parametrize("variable", ["tas", "pr"])
def test_awkward_records_get_the_observed_mean(record, variable, rule):
    ref, hist = (each[variable] for each in awkward(record))
    out = hist.bc.auto(ref, min_samples=5, rule=rule)
    xr.testing.assert_equal(out.notnull(), hist.notnull())
    np.testing.assert_allclose(
        out.mean("time"), ref.mean("time"), rtol=0.02 if variable == "pr" else 2e-4
    )


def test_sunshine_through_a_polar_night(rule):
    sun = np.cos(2 * np.pi * (np.arange(20 * 365) - 172) / 365).clip(-0.5) + 0.5
    ref, hist = (
        series(
            level * sun * np.random.default_rng(level).uniform(0.3, 1, sun.size),
            name="rsds",
            units="W m-2",
        )
        for level in (200, 260)
    )
    out = hist.bc.auto(ref, rule=rule)
    assert (out[sun == 0] == 0).all()
    monthly = [each.groupby("time.month").mean() for each in (out, ref)]
    np.testing.assert_allclose(*monthly, rtol=0.06, atol=1)


def test_its_rule_is_recorded_and_others_are_refused():
    ref, hist, sim = trio("tas")
    assert json.loads(sim.bc.auto(ref, hist).bc_settings)["rule"] == 2
    assert "persistence" not in sim.bc.auto(ref, hist, rule=1).bc_settings
    for options in ({"rule": 3}, {"pool": "all"}, {"group": "season"}, {"occurrence": xbias.TDA()}):
        with pytest.raises(xbias.XbiasError, match=next(iter(options))):
            xbias.Auto(**options)


def test_its_parts_are_options_of_qdm():
    ref, hist, sim = trio("pr")
    xr.testing.assert_equal(
        sim.bc.qdm(ref, hist, smooth=True, preserve_mean="season"), sim.bc.auto(ref, hist, rule=1)
    )
    assert not {"smooth", "tail"} & set(json.loads(sim.bc.qdm(ref, hist).bc_settings))
    light = rain(1981, 2010, seed=1, wet=1, shape=(3, 4)) ** 0.6
    heavy = rain(1981, 2010, seed=2, wet=1, shape=(3, 4)).assign_attrs(light.attrs)
    light = light.assign_attrs(units="mm/day")
    plain, tailed = (
        float(
            yearly(light.bc.qdm(heavy, group=None, tail=tail), "max").mean()
            / yearly(heavy, "max").mean()
        )
        for tail in (None, xbias.ParetoTail(0.95))
    )
    assert plain < 0.9
    assert tailed == pytest.approx(1, abs=0.03)


def test_a_fit_of_variables_with_different_nodes_is_saved_whole(tmp_path):
    ref, hist = (
        xr.merge([make(1991, 2000, seed=seed, shape=(1, 2)) for make in (rain, temperature)])
        for seed in (1, 2)
    )
    fit = xbias.Auto().fit(ref, hist)
    loaded = xbias.load_fit(fit.save(tmp_path / "fit.nc"))
    xr.testing.assert_equal(loaded.adjust(hist), fit.adjust(hist))
    xr.testing.assert_equal(loaded.dataset, fit.dataset)

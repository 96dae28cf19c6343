"""``persistence=True``: what it corrects, and what it keeps."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from tests.jobs.jobs import assert_same, run, save, write_job
from tests.methods.plausible import plausible
from tests.synthetic import trio
from xbias import XbiasError


def anomalies(data):
    values = data.transpose("time", ...).values.reshape(len(data.time), -1)
    month = data.time.dt.month.values - 1
    return values - np.array([np.nanmean(values[month == m], axis=0) for m in range(12)])[month]


def lag(data):
    found = anomalies(data)
    return np.nanmean(found[1:] * found[:-1]) / np.nanvar(found)


def spread_of_means(data, days):
    """Give the standard deviation of means over so many days, as a share of that of single days."""
    found = anomalies(data)[: len(data) // days * days]
    return found.reshape(-1, days, data[0].size).mean(1).std() / found.std()


def longest_dry_spell(data):
    run, longest = np.zeros((2, len(data) // 365, data[0].size))
    for day in (data.values < 1).reshape(len(run), 365, -1).swapaxes(0, 1):
        run = (run + 1) * day
        longest = np.maximum(longest, run)
    return longest.mean()


def biased(preset, bias, cells=6):
    """Give ref, hist, sim and the truth. The model's weather lasts 1.5 times as long, or less."""
    cases = ((0, 1981), (bias, 1981), (bias, 2051), (0, 2051))
    return [
        plausible(preset, seed=seed, bias=own, first=first, cells=cells)
        for seed, (own, first) in enumerate(cases)
    ]


@pytest.mark.parametrize("preset", ["temperature", "precipitation"])
@pytest.mark.parametrize(("method", "bias"), [("auto", 1), ("qdm", -1), ("dqm", 1), ("eqm", -1)])
def test_it_removes_most_of_the_error_at_each_time_scale(method, bias, preset):
    ref, hist, sim, truth = biased(preset, bias)
    before, after = (sim.bc.adjust(ref, hist, method=method, persistence=p) for p in (False, True))
    for measure in (lag, lambda x: spread_of_means(x, 7), lambda x: spread_of_means(x, 30)):
        assert abs(measure(after) - measure(truth)) < 0.6 * abs(measure(before) - measure(truth))


@pytest.mark.parametrize("bias", [-1, 1])
def test_dry_spells_get_the_observed_length(bias):
    ref, hist, sim, truth = biased("precipitation", bias)
    before, after = (sim.bc.auto(ref, hist, persistence=p) for p in (False, True))
    errors = [abs(longest_dry_spell(x) / longest_dry_spell(truth) - 1) for x in (before, after)]
    assert errors[1] < 0.06 < 0.1 < errors[0]


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.sampled_from(["temperature", "precipitation", "cloud cover"]))
def test_each_month_keeps_its_values_its_flags_and_its_gaps(seed, preset):
    ref, hist = (plausible(preset, seed=seed + n, bias=n, years=12, cells=2) for n in (0, 1))
    hist = hist.where(np.random.default_rng(seed).random(hist.shape) > 0.05)
    before, after = (hist.bc.qdm(ref, persistence=p, flags=True) for p in (False, True))
    assert (before[hist.name] != after[hist.name]).mean() > 0.2
    xr.testing.assert_equal(after[hist.name].isnull(), hist.isnull())
    month = hist.time.dt.month.values[:, None]
    before, after = (
        np.sort(1e4 * month + each[hist.name].values + 1j * each[f"{hist.name}_flag"].values, 0)
        for each in (before, after)
    )
    np.testing.assert_array_equal(after, before)


def test_the_trend_is_kept_while_the_years_vary_less():
    ref = plausible("temperature", seed=1, years=30, cells=4)
    raw = plausible("temperature", seed=2, years=90, cells=4)
    years = np.random.default_rng(3).normal(0, 1.5, (90, 4)) + 0.05 * np.arange(90)[:, None]
    raw += np.repeat(years, 365, axis=0)
    before, after = (
        raw.bc.auto(ref, persistence=p).values.reshape(90, 365, 4).mean(1) for p in (False, True)
    )
    trends = [np.polyfit(np.arange(90), each.mean(1), 1)[0] for each in (before, after)]
    assert trends[1] == pytest.approx(trends[0], rel=0.02)
    assert np.diff(after, axis=0).std() < 0.7 * np.diff(before, axis=0).std()


def test_days_without_snow_stay_so():
    ref, hist = (plausible("snow amount", seed=n, bias=n, years=12, cells=2) for n in (0, 1))
    before, after = (hist.bc.qdm(ref, persistence=p) for p in (False, True))
    assert (before != after).any()
    xr.testing.assert_equal(after == 0, before == 0)


def test_a_real_change_in_persistence_is_kept():
    ref, hist = (plausible("temperature", seed=seed) for seed in (1, 2))
    sim = plausible("temperature", seed=3, bias=1, first=2051)
    assert lag(sim.bc.auto(ref, hist)) - lag(ref) == pytest.approx(lag(sim) - lag(hist), rel=0.2)


def test_pooled_members_do_not_run_into_each_other():
    ref, *members, truth = biased("temperature", 1, cells=2)
    hist = xr.concat([each.assign_coords(time=ref.time) for each in members], "member")
    out = hist.bc.auto(ref, members="member")
    assert [lag(each) for each in out] == pytest.approx([lag(truth)] * 2, abs=0.025)


def test_temperatures_stay_in_order_and_a_job_gives_the_same(tmp_path):
    def pair(data):
        spread = np.random.default_rng(0).random(data.shape)
        return xr.Dataset({"tasmin": data, "tasmax": data.copy(data=data + spread)})

    ref, hist, sim = map(pair, trio("tas"))
    ref, hist, sim = save(tmp_path, ref=ref, hist=hist, sim=sim)
    out = sim.bc.qdm(ref, hist, persistence=True)
    assert (out.tasmin <= out.tasmax).all()
    run(write_job(tmp_path, {name: {} for name in sim}, method="qdm", persistence=True))
    assert_same(tmp_path / "out.nc", out)
    period = sim.bc.qdm(ref, hist, persistence=True, rolling=(2, 1), period="2055:2056")
    whole = sim.bc.qdm(ref, hist, persistence=True, rolling=(2, 1))
    xr.testing.assert_equal(period, whole.sel(time=period.time))


def test_pools_and_monthly_data_are_refused():
    ref, hist, _ = (each.resample(time="MS").mean(keep_attrs=True) for each in trio("tas"))
    with pytest.raises(XbiasError, match=r"persistence.*pool"):
        xbias.QDM(persistence=True, pool="all")
    with pytest.raises(XbiasError, match=r"order of days.*is monthly"):
        hist.bc.qdm(ref, persistence=True)


def test_real_correlations_between_cells_and_variables_are_kept(data):
    ref, hist = (
        xbias.open(data / "germany" / f"{name}_1979-2014.nc").load() for name in ("obs", "model")
    )
    before, after = (
        np.corrcoef(np.hstack([anomalies(each) for each in out.values()]).T)
        for out in (hist.bc.auto(ref, persistence=p) for p in (False, True))
    )
    assert 0 < np.abs(after - before).max() < 0.03


def test_it_combines_with_dependence_on_real_data(data):
    ref, hist, sim, truth = (
        xbias.open(data / "canada" / f"cccma_{name}.nc")[["tas", "pr", "huss"]].load()
        for name in ("ref", "hist", "sim", "truth")
    )
    without, both = (
        sim.bc.auto(ref, hist, dependence="correlation", persistence=p) for p in (False, True)
    )
    assert abs(lag(both.tas) - lag(truth.tas)) < 0.5 * abs(lag(without.tas) - lag(truth.tas))
    found, wanted = (
        np.corrcoef([anomalies(each[name])[:, 0] for name in sim]) for each in (both, truth)
    )
    np.testing.assert_allclose(found, wanted, atol=0.08)


def test_kugluktuks_years_vary_more_nearly_as_observed(data):
    ref, hist = (
        xbias.open(data / "canada" / name).tasmax.sel(time=slice("1976", "2005")).isel(location=1)
        for name in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    )
    observed, qdm, auto = (
        float(each.groupby("time.year").mean().std())
        for each in (ref, hist.load().bc.qdm(ref.load()), hist.bc.auto(ref))
    )
    assert abs(auto - observed) < 0.3 * abs(qdm - observed)

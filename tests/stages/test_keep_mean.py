"""Keeping the model's change in the mean."""

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.synthetic import rain, trio


def change(future, past, period="season"):
    def mean(data):
        data = data.astype(float)
        return data.mean("time") if period == "year" else data.groupby(f"time.{period}").mean()

    return 100 * (mean(future) / mean(past) - 1)


@pytest.fixture(scope="module")
def skewed():
    """A model whose heavy rain grows while its light rain fades: plain QDM alters its mean."""
    ref, hist, sim = trio("pr")
    return ref, hist, (sim**1.3 / 1.5).assign_attrs(sim.attrs)


@pytest.mark.parametrize("period", ["year", "season", "month"])
@pytest.mark.parametrize("method", [xbias.QDM, xbias.DQM])
def test_the_change_in_each_periods_mean_is_kept(skewed, method, period):
    ref, hist, sim = skewed
    plain, kept = method().fit(ref, hist), method(preserve_mean=period).fit(ref, hist)
    past, raw = plain.adjust(hist), change(sim, hist, period)
    assert abs(change(plain.adjust(sim), past, period) - raw).max() > 0.5
    np.testing.assert_array_equal(kept.adjust(hist), past)
    np.testing.assert_allclose(change(kept.adjust(sim), past, period), raw, atol=1e-4)
    np.testing.assert_array_equal(kept.adjust(sim) == 0, plain.adjust(sim) == 0)


def test_the_factor_has_no_step_at_the_edges_of_periods(skewed):
    ref, hist, sim = skewed
    factor = sim.bc.qdm(ref, hist, preserve_mean="season") / sim.bc.qdm(ref, hist)
    by_day = factor.groupby("time.dayofyear").mean()[:, 0, 0].dropna("dayofyear").values
    assert np.ptp(by_day) > 0.02
    assert np.abs(np.diff(by_day, append=by_day[0])).max() < np.ptp(by_day) / 20


def test_a_time_slice_with_the_training_years_dates_is_still_a_future(skewed):
    ref, hist, sim = skewed
    sim = sim[: hist.sizes["time"]].assign_coords(time=hist.time)
    fit = xbias.QDM(preserve_mean="season").fit(ref, hist)
    np.testing.assert_allclose(
        change(fit.adjust(sim), fit.adjust(hist)), change(sim, hist), atol=1e-4
    )


def test_a_nearly_dry_period_gets_a_bounded_factor_and_a_flag():
    ref, hist = rain(1991, 2000, seed=1), rain(1991, 2000, seed=2)
    summer = hist.time.dt.season == "JJA"
    hist = hist.where(~summer, hist / 300)
    sim = hist.where(~summer, hist * 40).assign_coords(time=rain(2051, 2060, seed=0).time)
    out, plain = sim.bc.qdm(ref, hist, preserve_mean="season", flags=True), sim.bc.qdm(ref, hist)
    assert 1.9 < (out.pr / plain).max() <= 2 + 1e-12
    assert (out.pr_flag[summer.values] & 32).all()
    assert not (out.pr_flag[sim.time.dt.month == 1] & 32).any()


@pytest.mark.parametrize("method", ["qdm", "dqm"])
def test_canada_in_one_run_and_in_two(data, method):
    ref = xr.load_dataset(data / "canada/ahccd_1950-2013.nc").pr
    model = xr.load_dataset(data / "canada/CanESM2_1950-2100.nc").pr
    periods = slice("2071", "2100"), slice("1976", "2005")
    raw = change(*(model.sel(time=each) for each in periods))
    options = {"method": method, "train": ("1976", "2005"), "preserve_mean": "season"}
    whole = model.bc.adjust(ref, **options)
    assert abs(change(*(whole.sel(time=each) for each in periods)) - raw).max() < 1
    apart = (model.sel(time=each).bc.adjust(ref, model, **options) for each in periods)
    assert abs(change(*apart) - raw).max() < 1


@pytest.mark.parametrize("method", [xbias.QDM, xbias.DQM])
def test_germany(data, method):
    names = ("obs_1979-2014.nc", "model_1979-2014.nc", "model_2065-2100.nc")
    ref, hist, sim = (xr.load_dataset(data / "germany" / name).pr for name in names)
    fit = method(preserve_mean="season").fit(ref, hist)
    assert abs(change(fit.adjust(sim), fit.adjust(hist)) - change(sim, hist)).max() < 1

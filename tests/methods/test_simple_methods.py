"""The moment methods, the delta method and the transforms, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, special, stats

import xbias
from tests.methods.reference import Reference
from tests.synthetic import rain, series, temperature, trio


def monthly(data, statistic="mean"):
    return getattr(data.groupby("time.month"), statistic)()


def on_days(table, like):
    return table.sel(month=like.time.dt.month).drop_vars("month")


def test_scaling_in_moving_windows():
    ref, hist, sim = (each[:, 0, 0] for each in trio("tas"))
    plain = Reference(group="dayofyear", window=31)
    bias = np.array(
        [r.mean() - h.mean() for r, h in zip(*map(plain.samples, (ref, hist)), strict=True)]
    )
    np.testing.assert_allclose(sim.bc.scaling(ref, hist), sim + bias[plain.groups(sim)], rtol=1e-12)


def test_variance_scaling_is_equation_one_of_lee_et_al():
    ref, hist, sim = trio("tas")
    ratio = on_days(monthly(ref, "std") / monthly(hist, "std"), sim)
    r, h, s = (on_days(monthly(each), sim) for each in (ref, hist, sim))
    out = sim.bc.variance_scaling(ref, hist, group="month")
    np.testing.assert_allclose(out, (sim - s) * ratio + s - h + r, rtol=1e-10)


def test_regression_pairs_dates_across_gaps_and_calendars():
    ref = temperature(1991, 2000, seed=1, calendar="standard")[:, 0, 0]
    hist = (0.6 * ref + 110 + np.random.default_rng(0).normal(size=len(ref))).assign_attrs(
        ref.attrs
    )
    ref, hist = ref.where(ref < 292)[100:], hist[:-50]
    both = xr.merge([ref.rename("y"), hist.rename("x")], join="inner").dropna("time")
    both = both.sel(time=both.time.dt.strftime("%m%d") != "0229")
    line, model = stats.linregress(both.x, both.y), hist.convert_calendar("noleap")
    out = model.bc.regression(ref, model, group=None)
    np.testing.assert_allclose(out, line.intercept + line.slope * model, rtol=1e-10)


def test_regression_refuses_a_calendar_without_real_dates():
    ref, hist = temperature(1991, 1995, seed=1), temperature(1991, 1995, seed=2, calendar="360_day")
    with pytest.raises(xbias.XbiasError, match=r"same dates.*360_day"):
        hist.bc.regression(ref)


def test_loci_matches_wet_day_frequency_and_intensity():
    ref, hist, _ = trio("pr")
    out = hist.bc.loci(ref, group="month", occurrence=xbias.Threshold("1 mm/d"))
    np.testing.assert_array_equal(monthly(out > 0), monthly(ref >= 1))
    np.testing.assert_allclose(monthly(out.where(out > 0)), monthly(ref.where(ref >= 1)), rtol=1e-9)


def test_power_equals_a_plain_root_search():
    ref, hist, _ = (each[:, 0, 0] for each in trio("pr"))
    plain, out = Reference(group="month", window=3), hist.bc.power(ref, group="month", window=3)
    for month, (r, h) in enumerate(zip(*map(plain.samples, (ref, hist)), strict=True)):
        power = optimize.brentq(
            lambda b, r=r, h=h: stats.variation(h**b) - stats.variation(r), 0.25, 4, xtol=1e-13
        )
        own = plain.groups(hist) == month
        np.testing.assert_allclose(
            out[own], r.mean() / (h**power).mean() * hist[own] ** power, rtol=1e-8
        )


@pytest.mark.parametrize(("true", "found"), [(1.4, 1.4), (9.0, 4.0), (0.05, 0.25)])
def test_power_recovers_a_known_exponent_within_its_limits(true, found):
    hist = series(np.random.default_rng(0).uniform(0.5, 1.5, 3650))
    fit = xbias.Power(group=None).fit(hist.copy(data=hist.values**true / 4), hist)
    assert fit.dataset["power"].item() == pytest.approx(found)


def test_cdft_of_a_shifted_and_stretched_normal_climate():
    normal = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(7300) + 0.5) / 7300))
    ref, hist, sim = (
        series(m + s * normal, name="tas", units="degC") for m, s in ((12, 2), (9, 3), (13, 4.5))
    )
    out = sim.bc.cdft(ref, hist, group=None, quantiles=np.linspace(0, 1, 7300))
    np.testing.assert_allclose(out, 12 + 4 + 2 * 1.5 * normal, atol=1e-9)


def test_delta_applies_the_change_in_the_mean_to_the_observations():
    ref, hist, sim = trio("tas")
    celsius = (ref - 273.15).assign_attrs(units="degC")
    out = sim.bc.delta(celsius, hist, group="month")
    assert out.time.equals(ref.time)
    assert out.units == "K"
    np.testing.assert_allclose(out, ref + on_days(monthly(sim) - monthly(hist), ref), rtol=1e-12)


def test_delta_applies_the_change_in_each_quantile():
    ref, hist, sim = (each[:, 0, 0] for each in trio("tas"))
    out = sim.bc.delta(ref, hist, group="month", change="quantile")
    np.testing.assert_allclose(out, Reference().qdm(sim, hist, ref), rtol=1e-12)


@pytest.fixture
def humidity():
    random = np.random.default_rng(0)
    return [
        series(random.normal(mean, 25, 3650).clip(0, top), name="hurs", units="%")
        for mean, top in ((85, 100), (55, 100), (65, 108))
    ]


def test_logit_space_is_finite_at_the_bounds_and_follows_its_formula(humidity):
    ref, hist, sim = humidity
    out = sim.bc.qdm(ref, hist, transform="logit", group="month")
    logits = [x.copy(data=special.logit((x.values.clip(0, 100) + 0.5) / 101)) for x in humidity]
    expected = (101 * special.expit(Reference().qdm(*logits)) - 0.5).clip(0, 100)
    np.testing.assert_allclose(out, expected, atol=1e-9)


def test_log_space_follows_its_formula(humidity):
    ref, hist, sim = humidity
    out = sim.bc.eqm(ref, hist, transform="log", group="month")
    expected = np.exp(Reference().eqm(*(np.log(each + 0.5) for each in humidity))) - 0.5
    np.testing.assert_allclose(out, expected.clip(0, 100), atol=1e-9)


def test_results_are_clipped_and_flagged_within_the_bounds_after_the_cast(humidity):
    ref, hist, sim = humidity
    out = (sim / 100).astype("f4").assign_attrs(units="1").bc.qdm(ref, hist, flags=True)
    assert out.hurs.max() == 1
    assert (out.hurs_flag[out.hurs < 1] & 8).sum() < (out.hurs_flag & 8).sum()
    tight = sim.astype("f4").bc.qdm(ref, hist, bounds=(40.1, 99.9)).astype(float)
    assert 40.1 <= tight.min() < 40.1001
    assert 99.8999 < tight.max() <= 99.9


def test_ratios_of_temperatures_are_taken_in_kelvin():
    kelvin = trio("tas")
    ref, hist, sim = ((each - 273.15).assign_attrs(units="degC") for each in kelvin)
    expected = kelvin[2].bc.qdm(*kelvin[:2], kind="*") - 273.15
    np.testing.assert_allclose(sim.bc.qdm(ref, hist, kind="*"), expected, atol=1e-9)


def test_log_space_limits_its_factor_as_ratios_do():
    ref, hist, sim = (series(np.full(3650, level)) for level in (20.0, 1.0, 11.0))
    out = sim.bc.qdm(ref, hist, transform="log", flags=True)
    np.testing.assert_allclose(out.pr, 20 + 5 * 10)
    assert (out.pr_flag & 4).all()


@pytest.mark.parametrize("change", ["mean", "quantile"])
def test_delta_without_a_change_returns_the_observations_even_of_a_dry_model(change):
    ref, hist = rain(1991, 2000, seed=1), rain(1991, 2000, seed=2, wet=0.1)
    np.testing.assert_allclose(hist.bc.delta(ref, change=change), ref, rtol=0, atol=0.05)

"""Rule 2 of ``auto`` on every preset, and where rule 1 went wrong."""

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.methods.plausible import PRESETS, Weather, plausible
from tests.synthetic import days, rain
from tests.warned import odd_on_purpose
from xbias.cf import presets

PROBABILITIES = (np.arange(100) + 0.5) / 100


def errors(found, truth):
    """Give the mean error of the monthly quantiles, over all of them and over the outer tenth."""
    month = truth.time.dt.month.values
    gaps = np.abs(
        [
            np.subtract(
                *(np.quantile(x.values[month == m], PROBABILITIES, 0) for x in (found, truth))
            )
            for m in range(1, 13)
        ]
    )
    return np.array([gaps.mean(), gaps[:, np.abs(PROBABILITIES - 0.5) > 0.45].mean()])


def test_every_preset_has_synthetic_weather():
    assert set(PRESETS) == {each.name for each in (*presets.PRESETS, *presets.BASIC_PRESETS)}


@odd_on_purpose
@pytest.mark.parametrize("bias", [-1, 1])
@pytest.mark.parametrize("preset", PRESETS)
def test_it_is_no_worse_than_qdm_on_other_years(preset, bias):
    ref, hist, sim, truth = (
        plausible(preset, seed=seed, bias=own, first=first, years=15, cells=6)
        for seed, (own, first) in enumerate([(0, 1981), (bias, 1981), (bias, 2051), (0, 2051)])
    )
    auto, qdm = (sim.bc.adjust(ref, hist, method=name) for name in ("auto", "qdm"))
    # Where a variable sits at a bound, auto has QDM's tables, and so is as good but for chance.
    assert (errors(auto, truth) < 1.03 * errors(qdm, truth)).all()
    assert auto.max() - truth.mean() < 1.25 * (max(qdm.max(), truth.max()) - truth.mean())


def test_a_warm_models_snowpack_stays_near_the_observed_one():
    ref, hist = (plausible("snow amount", seed=n, bias=n, years=30, cells=4) for n in (0, 1))
    out = hist.bc.auto(ref)
    assert (out.max("time") < 1.3 * ref.max("time")).all()
    assert ((hist > 20) & (out == 0)).mean() < 0.002


def test_the_smooth_tables_of_a_midwinter_snowpack_ascend():
    ref, hist = (plausible("snow amount", seed=n, bias=n, cells=3) for n in (0, 1))
    tables = xbias.Auto().fit(ref, hist).dataset
    assert tables.ref_quantiles.where(tables.at_bound == 0).diff("quantile").min() >= 0


def test_steady_warming_gives_no_sawtooth():
    raw = plausible("temperature", seed=1, bias=-1, first=1951, years=120, cells=4)
    ref = plausible("temperature", seed=2, bias=1, first=1951, years=30, cells=4)
    warming = 0.07 * np.maximum(np.arange(len(raw)) / 365 - 40, 0)[:, None]
    plain, warmed = (raw.copy(data=raw + w).bc.auto(ref, persistence=False) for w in (0, warming))
    added = (warmed - plain - warming).values.reshape(120, -1).mean(axis=1)
    assert np.abs(added[60:]).max() < 0.03
    assert np.abs(added).max() < 0.15  # A straight trend cannot follow the bend in year 40.


def test_it_is_no_worse_than_qdm_for_a_reanalysis():
    weather = plausible("temperature", seed=1, years=30)
    noise = plausible("temperature", seed=2, years=30) - plausible("temperature", seed=3, years=30)
    cycle = np.sin(6 * np.pi * np.arange(len(weather)) / 365)[:, None]
    reanalysis = weather.copy(data=0.9 * weather + 26 + 0.3 * cycle + 0.1 * noise)
    ref, hist, truth, sim = (
        each.sel(time=slice(*years))
        for years in (("1981", "1995"), ("1996", "2010"))
        for each in (weather, reanalysis)
    )
    auto, qdm = (errors(sim.bc.adjust(ref, hist, method=name), truth) for name in ("auto", "qdm"))
    assert (auto < qdm).all()


@odd_on_purpose
@pytest.mark.parametrize(
    ("preset", "spikes", "level", "limit"),
    [("temperature", [2025, 5665, 9335], 333, 0.3), ("precipitation", [2000], 400, 1.5)],
)
def test_spikes_in_hist_hardly_move_the_future(preset, spikes, level, limit):
    ref, hist, sim = (plausible(preset, seed=n, bias=n > 0, years=36, cells=2) for n in range(3))
    sim, spiked = sim.assign_coords(time=days(2065, 2100)), hist.copy()
    spiked[spikes] = level
    clean, moved = (sim.bc.auto(ref, h).groupby("time.year").max().mean() for h in (hist, spiked))
    assert abs(moved - clean) < limit


def test_a_dark_model_that_brightens_stays_under_the_clear_sky():
    ref, hist = (plausible("shortwave radiation", seed=n, bias=-n, cells=3) for n in (0, 1))
    sim = plausible("shortwave radiation", seed=2, bias=-1, first=2051, cells=3)
    sim *= 1.15
    clear = 210 + 150 * Weather(None, 20, 1, 0).summer
    out = sim.bc.auto(ref, hist, flags=True)
    assert (sim.bc.qdm(ref, hist) / clear).max() > 1.3
    assert (out.rsds / clear).max() < 1.15
    assert (out.rsds_flag & 8).any()


def test_a_dry_year_alone_is_looked_up_by_value():
    ref, hist = rain(1981, 2010, seed=1, wet=0.4), rain(1981, 2010, seed=2, wet=0.7, scale=4)
    sim = rain(2071, 2100, seed=3, wet=0.7, scale=4)
    sim.loc["2081"] *= 0.5
    with pytest.warns(xbias.XbiasWarning, match="looks it up in the distribution of hist"):
        alone = sim.loc["2081"].bc.auto(ref, hist)
    np.testing.assert_allclose(alone.sum(), sim.bc.auto(ref, hist).loc["2081"].sum(), rtol=0.1)


def test_rain_without_a_step_for_dry_days_gets_the_tables_of_qdm():
    ref, hist = rain(1981, 2000, seed=1, wet=0.02), rain(1981, 2000, seed=2, wet=0.05, scale=3)
    plain = {"occurrence": None, "preserve_mean": None, "persistence": False}
    xr.testing.assert_equal(hist.bc.auto(ref, **plain), hist.bc.qdm(ref, **plain))


def test_the_tails_of_real_humidity_are_met(data):
    ref, hist = (
        xbias.open(data / "germany" / f"{name}_1979-2014.nc").hurs.load()
        for name in ("obs", "model")
    )
    out = hist.bc.auto(ref)
    np.testing.assert_allclose((out > 97).sum(), (ref > 97).sum(), rtol=0.15)
    january = [each.sel(time=each.time.dt.month == 1).quantile(0.01) for each in (out, ref)]
    assert abs(january[0] - january[1]) < 3

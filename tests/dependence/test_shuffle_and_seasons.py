"""What reordering must not break: the seasonal cycle, maps, spells and the model's own years."""

import json
from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.special import ndtr

import xbias
from tests.synthetic import days, on_grid
from tests.warned import odd_on_purpose
from xbias.cf.sun import top_of_atmosphere


@cache
def climate(seed, link, *, latitude=53, wet=0.5, years=10, calendar="noleap"):
    """Synthetic weather of two neighbouring cells, which lasts, and has steep seasons."""
    time, random = days(1991, 1990 + years, calendar), np.random.default_rng(seed)
    day = np.asarray(time.dayofyear)[:, None, None]
    shared, own = random.normal(size=(3, len(time), 1, 1)), random.normal(size=(3, len(time), 1, 2))
    warmth, *others = lfilter([0.8], [1, -0.6], 0.95 * shared + 0.31 * own, axis=1)
    sun, dryness = (link * warmth + np.sqrt(1 - link**2) * each for each in others)
    fields = {
        "tas": (278 - 18 * np.cos(2 * np.pi * day / 365 - 0.3) + 3 * warmth, "K"),
        "rsds": (top_of_atmosphere(latitude, day) * (0.25 + 0.5 * ndtr(sun)), "W m-2"),
        "pr": (30 * (wet - ndtr(dryness)).clip(0), "mm/day"),
    }
    return xr.Dataset({n: on_grid(x, time, n, units) for n, (x, units) in fields.items()})


def between_neighbours(data):
    return np.corrcoef(data.values.reshape(-1, 2).T)[0, 1]


def from_day_to_day(data):
    return np.corrcoef(data.values[1:, 0, 0], data.values[:-1, 0, 0])[0, 1]


def rise_within_spring_months(data):
    spring = data.sel(time=data.time.dt.month.isin([2, 3, 4]))
    day = spring.time.dt.day
    return float(spring.where(day > 20).mean() - spring.where(day <= 10).mean())


@pytest.mark.parametrize("stage", ["correlation", "mbcn", "shuffle", "shuffle(group='season')"])
def test_sunlight_keeps_its_rise_within_each_month(stage):
    ref, model = climate(1, 0.6), climate(2, 0.2)
    out = model.bc.qdm(ref, dependence=stage)
    expected = rise_within_spring_months(ref["rsds"])
    assert rise_within_spring_months(out["rsds"]) == pytest.approx(expected, rel=0.25)
    assert (out["rsds"][:, 0, 0] < top_of_atmosphere(53, out.time.dt.dayofyear.values)).all()


@pytest.mark.parametrize(
    "stage", ["correlation", "mbcn", "shuffle", "correlation(group='season')", "mbcn(group=None)"]
)
@pytest.mark.parametrize("years", [2, 10])
def test_the_polar_night_stays_dark(stage, years):
    ref, hist = climate(1, 0.7, latitude=78), climate(2, -0.3, latitude=78)
    sim = climate(3, -0.3, latitude=78, years=years)
    plain, out = (sim.bc.qdm(ref, hist, dependence=each)["rsds"] for each in (None, stage))
    assert (out.values[sim["rsds"].values == 0] == 0).all()
    assert (out != plain).mean() > 0.3
    np.testing.assert_array_equal(np.sort(out, axis=0), np.sort(plain, axis=0))


@pytest.mark.parametrize("stage", ["correlation(group='season')", "mbcn(group=None)"])
def test_a_group_of_several_months_keeps_the_mean_of_each(stage):
    ref, model = climate(1, 0.7), climate(2, -0.3)
    plain, out = (
        model.bc.qdm(ref, dependence=d)["tas"].groupby("time.month") for d in (None, stage)
    )
    assert (abs(out.mean() - plain.mean()) < 0.31 * plain.std()).all()


@pytest.mark.parametrize(
    ("wet", "calendar", "gaps"), [(0.5, "noleap", 0), (0.1, "360_day", 0), (0.5, "standard", 0.03)]
)
def test_the_shuffle_gives_the_maps_and_spells_of_ref(wet, calendar, gaps):
    whole, model = climate(1, 0.6, wet=wet, calendar=calendar), climate(2, -0.2, wet=wet)
    ref = whole.where(np.random.default_rng(0).random(whole["pr"].shape) >= gaps)
    out = model.bc.qdm(ref, dependence="shuffle")["pr"]
    assert between_neighbours(out) == pytest.approx(between_neighbours(whole["pr"]), abs=0.1)
    assert from_day_to_day(out) == pytest.approx(from_day_to_day(whole["pr"]), abs=0.12)


def test_the_shuffle_keeps_the_wet_and_dry_months_of_each_run():
    ref, hist = climate(1, 0.3), climate(2, 0.3)
    runs = [climate(seed, 0.3) for seed in (3, 4)]
    one, other, raw = (
        each["pr"].resample(time="MS").mean().values.ravel()
        for each in (*(run.bc.qdm(ref, hist, dependence="shuffle") for run in runs), runs[0])
    )
    assert np.corrcoef(one, raw)[0, 1] > 0.8
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.4


def test_a_ref_of_more_years_than_are_kept_serves_a_station_that_closed_early():
    ref, model = climate(1, 0.7, years=52).isel(lon=0), climate(2, -0.3).isel(lon=0)
    ref = ref.where(ref.time.dt.year < 1995)
    with pytest.warns(xbias.XbiasWarning):
        out = model.bc.qdm(ref, model, dependence="shuffle")
    july = out.sel(time=out.time.dt.month == 7)
    assert xr.corr(july["tas"], july["rsds"]) > 0.5


@odd_on_purpose  # Without groups, a day in November can get the sun of June.
@pytest.mark.parametrize("stage", ["shuffle(match='rank')", "shuffle(group=None)"])
def test_the_shuffle_by_rank_warns_of_its_maps(stage):
    ref, model = climate(1, 0.6), climate(2, 0.2)
    with pytest.warns(xbias.XbiasWarning, match=r"each of the 2 cells .* shuffle\(match='date'\)"):
        out = model.bc.qdm(ref, dependence=stage)
    assert between_neighbours(out["pr"]) < 0.5
    alone = model.isel(lon=0).bc.qdm(ref.isel(lon=0), dependence=stage)
    xr.testing.assert_equal(alone, out.isel(lon=0))


def test_a_fit_that_records_no_match_goes_by_rank_and_says_so(tmp_path):
    ref, model = (each.isel(lon=0) for each in (climate(1, 0.6), climate(2, 0.2)))
    fit = xbias.QDM(dependence="shuffle(match='rank')").fit(ref, model)
    described = json.loads((stored := fit.dataset).attrs["xbias_fit"])
    for each in described.values():
        del each["settings"]["dependence"]["match"]
    stored.assign_attrs(xbias_fit=json.dumps(described)).to_netcdf(tmp_path / "fit.nc")
    with pytest.warns(xbias.XbiasWarning, match="flattens the seasonal cycle.*Fit it again"):
        out = xbias.load_fit(tmp_path / "fit.nc").adjust(model)
    xr.testing.assert_equal(out.compute(), fit.adjust(model))


def test_monthly_data_has_no_dates_to_borrow():
    ref, model = (climate(n, 0.5).resample(time="MS").mean(keep_attrs=True) for n in (1, 2))
    with pytest.warns(xbias.XbiasWarning, match="Use dependence='correlation'"):
        model.bc.qdm(ref, dependence="shuffle")
    with pytest.raises(xbias.XbiasError, match="needs daily data"):
        model.bc.qdm(ref, dependence="shuffle(match='date')")

"""ISIMIP3 and SDM: against ibicus, against a plain reading, and in hard cells."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import rain, series, temperature, trio, weather_trio
from tests.warned import odd_on_purpose
from xbias.kernels.flags import FIT_FAILED


@pytest.fixture(scope="module")
def germany(data):
    found = []
    for name in ("obs_1979-2014", "model_1979-2014", "model_2065-2100"):
        cell = xr.load_dataset(data / f"germany/{name}.nc").sel(lon=12.5, lat=53.5).astype(float)
        spread = (cell["tasmax"] - cell["tasmin"]).values
        cell["tasrange"] = "time", spread, {"units": "K"}
        cell["tasskew"] = "time", (cell["tas"] - cell["tasmin"]).values / spread, {"units": "1"}
        found.append(cell)
    return found


#: Beyond the rounding of the stored values. hurs is random, and scipy's Weibull fit is less exact.
TOLERANCES = {"hurs": 0.009, "sfcWind": 5e-4, "tasrange": 5e-4, "tasskew": 3e-7}


@pytest.mark.parametrize("name", ["tas", "pr", "rsds", *TOLERANCES])
def test_isimip_by_month_is_that_of_ibicus(data, germany, name):
    ref, hist, sim = (each[name] for each in germany)
    expected = xr.load_dataset(data / "expected/ibicus_isimip_germany.nc")
    out = sim.bc.isimip(ref, hist, group="month")
    np.testing.assert_allclose(out, expected[f"{name}_month"], 1e-7, TOLERANCES.get(name, 0))
    # The windows hold slightly other days, since ours have 365 places.
    miss = sim.bc.isimip(ref, hist).values - expected[f"{name}_window"].values
    assert miss.std() < 0.025 * out.std()


@pytest.mark.parametrize("name", ["tas", "pr"])
def test_sdm_is_that_of_ibicus(data, germany, name):
    ref, hist, sim = (each[name] for each in germany)
    expected = xr.load_dataset(data / "expected/ibicus_sdm_germany.nc")[f"{name}_whole"]
    np.testing.assert_allclose(sim.bc.sdm(ref, hist, group=None, rolling=None), expected, 1e-7)


def test_isimip_converts_the_temperatures_in_and_out(germany):
    ref, hist, sim = germany
    parts = sim[["tas", "tasrange", "tasskew"]].bc.isimip(ref, hist, group="month")
    out = sim[["tas", "tasmin", "tasmax"]].bc.isimip(ref, hist, group="month")
    low = parts["tas"] - parts["tasskew"] * parts["tasrange"]
    np.testing.assert_allclose(out["tasmin"], low, atol=1e-3)
    np.testing.assert_allclose(out["tasmax"], low + parts["tasrange"], atol=1e-3)
    assert out["tasmax"].bc_method == "isimip"


def plain_isimip_rain(o, h, s):
    """One window, in which the model has at least as many wet days as it needs."""
    po, ph, ps = (np.mean(each <= 0.1) for each in (o, h, s))
    assert po > ph > ps
    dry = round(len(s) * (po + ps - ph))
    x, h, wet = (np.sort(each[each > 0.1]) for each in (o, h, s))
    past, future = (np.quantile(each, np.linspace(0, 1, len(x))) for each in (h, wet))
    weight = (1 + np.cos(np.pi * ((x / past).clip(1, 9) - 1) / 8)) / 2
    target = weight * x * future / past + (1 - weight) * (x + future - past)
    target, left, out = target[target > 0.1], len(s) - dry, np.zeros(len(s))
    fits = [stats.gamma(*stats.gamma.fit(each, floc=0.1)) for each in (wet, target)]
    good = all(stats.kstest(e, f.cdf)[0] <= 0.15 for e, f in zip((wet, target), fits, strict=True))
    if good:
        mapped = fits[1].ppf(fits[0].cdf(np.quantile(wet, np.arange(left) / left)))
    else:
        mapped = np.quantile(target, np.linspace(0, 1, left))
    out[np.argsort(s)[dry:]] = mapped
    return out, good


@pytest.mark.parametrize("two_peaks", [False, True])
def test_isimip_maps_empirically_and_flags_where_a_gamma_does_not_fit(two_peaks):
    ref, hist, sim = (
        rain(1991, 1994, seed=seed, wet=wet, shape=(1, 1)).squeeze()
        for seed, wet in enumerate((0.4, 0.6, 0.7))
    )
    if two_peaks:
        ref = ref.copy(data=np.where(ref > 3, 40 + ref / 10, ref))
    expected, good = plain_isimip_rain(ref.values, hist.values, sim.values)
    out = sim.bc.isimip(ref, hist, group=None, flags=True)
    np.testing.assert_allclose(out["pr"], expected, rtol=1e-8)
    assert good != two_peaks
    np.testing.assert_array_equal(out["pr_flag"] == FIT_FAILED, (expected > 0) & two_peaks)


def plain_original_temperature(o, h, s, ks_limit):
    """One window without a trend, by the steps of the original program."""
    p = np.linspace(0, 1, 51)
    qo, qh, qs = (np.quantile(each, p) for each in (o, h, s))
    target = o + np.interp(o, qo, qs - qh)
    fits = [stats.norm(each.mean(), each.std()) for each in (s, target)]
    if max(stats.kstest(e, f.cdf)[0] for e, f in zip((s, target), fits, strict=True)) > ks_limit:
        return np.interp(s, qs, np.quantile(target, p)), False
    return fits[1].ppf(fits[0].cdf(s)), True


@pytest.mark.parametrize("ks_limit", [0.15, 0.5])
def test_isimip_takes_the_settings_of_the_original_program(ks_limit, tmp_path):
    o, h, s = np.random.default_rng(0).normal([[273], [270], [272]], [[4], [3], [3]], (3, 365))
    # Over melting ice, half of the days are near 0 degC.
    o = np.minimum(o, 273.15 + 0.02 * o % 0.2)
    ref, hist, sim = (series(each, name="tas", units="K") for each in (o, h, s))
    method = xbias.ISIMIP(group=None, ks_limit=ks_limit, quantiles=50, flags=True)
    out = xbias.load_fit(method.fit(ref, hist).save(tmp_path / "fit.nc")).adjust(sim)
    expected, fitted = plain_original_temperature(o, h, s, ks_limit)
    np.testing.assert_allclose(out["tas"], expected, rtol=0, atol=1e-8)
    assert fitted == (ks_limit == 0.5)
    assert ((out["tas_flag"] & FIT_FAILED == 0) == fitted).all()


@odd_on_purpose
def test_isimip_wets_dry_days_at_random_and_sdm_wets_none():
    ref, hist = (rain(1991, 2000, seed=n, wet=wet) for n, wet in enumerate((0.6, 0.2)))
    one, other = (hist.bc.isimip(ref, hist, seed=seed) for seed in (0, 1))
    assert float((one > 0).mean()) == pytest.approx(float((ref > 0.1).mean()), abs=0.01)
    assert 0.2 < ((one > 0) != (other > 0)).mean() < 0.6
    assert (hist.bc.sdm(ref, hist).values[hist.values == 0] == 0).all()


@pytest.mark.parametrize("method", ["isimip", "sdm"])
@pytest.mark.parametrize("dry", ["ref", "hist", "sim", "ref hist", "hist sim", "ref hist sim"])
@pytest.mark.parametrize("showers", [0, 3])
def test_dry_windows_work(method, dry, showers):
    inputs = dict(zip(("ref", "hist", "sim"), trio("pr", shape=(1, 1)), strict=True))
    for role in dry.split():
        july = np.flatnonzero(inputs[role].time.dt.month == 7)
        inputs[role][july] = 0
        inputs[role][july[:showers], 0, 0] = 2.0 + np.arange(showers)
    ref, hist, sim = inputs.values()
    out = sim.bc.adjust(ref, hist, method=method, group="month", flags=True)
    july = out.sel(time=out.time.dt.month == 7)
    assert 0 <= out["pr"].min(skipna=False) <= july["pr"].max() < 200
    if dry == "ref hist sim":
        assert (july["pr"] > 0).sum() <= showers + 1
    if method == "sdm":
        np.testing.assert_array_equal(july["pr_flag"] == FIT_FAILED, july["pr"] > 0)


@pytest.mark.parametrize("method", ["isimip", "sdm"])
def test_a_constant_model_gets_the_observed_level_and_a_flag(method):
    ref = temperature(1991, 2000, seed=1, shape=(1, 1))
    hist, sim = (xr.full_like(ref, level) for level in (280.1, 282.1))
    out = sim.bc.adjust(ref, hist, method=method, flags=True)
    assert float(out["tas"].mean()) == pytest.approx(float(ref.mean() + 2), abs=0.2)
    assert (out["tas_flag"] == FIT_FAILED).all()


@pytest.mark.parametrize("method", ["isimip", "sdm"])
def test_a_long_run_keeps_its_warming(method):
    ref = temperature(1981, 2010, seed=1, shape=(1, 1), calendar="standard")
    model = temperature(
        1981, 2070, seed=2, mean=280, spread=2, trend=0.05, shape=(1, 1), calendar="360_day"
    )
    out = model.bc.adjust(ref, method=method, train="1981:2010")
    raw, found = (each.values.reshape(9, -1).mean(axis=1) for each in (model, out))
    np.testing.assert_allclose(found - found[:3].mean(), raw - raw[:3].mean(), atol=0.15)
    assert float(found[:3].mean()) == pytest.approx(float(ref.mean()), abs=0.1)


def test_isimip_keeps_polar_night_dark_across_calendars():
    def sunshine(seed, most, calendar):
        like = temperature(1991, 1996, seed=seed, shape=(1, 1), calendar=calendar)
        sun = (0.3 - np.cos(2 * np.pi * like.time.dt.dayofyear / 365)).clip(0).values[:, None, None]
        values = most * sun * np.random.default_rng(seed).uniform(0.2, 1, like.shape)
        return like.copy(data=values).rename("rsds").assign_attrs(units="W m-2")

    ref, hist = sunshine(1, 250, "standard"), sunshine(2, 300, "360_day")
    out = hist.bc.isimip(ref, hist)
    assert (out.sel(time=out.time.dt.month == 1) == 0).all()
    assert float(out.mean(skipna=False)) == pytest.approx(float(ref.mean()), rel=0.03)


def with_snow(data, share):
    cold = (share * (281 - data["tasmin"]) / 8).clip(0, 1)
    return data.assign(prsn=data["pr"].copy(data=(data["pr"] * cold).values))


def snowy_trio():
    made = weather_trio(["pr", "tas", "tasmin", "tasmax", "hurs", "sfcWind"])
    ref, hist, sim = map(with_snow, made, (1, 0.5, 0.5))
    # A model with too few wet days, whose new ones have no share of snow of their own.
    for each in (hist, sim):
        each["prsn"], each["pr"] = (each[n].where(each["pr"] > 3, 0) for n in ("prsn", "pr"))
    return ref, hist, sim


@pytest.mark.parametrize("dependence", [None, "correlation"])
def test_isimip_keeps_all_its_variables_in_order_in_a_call_a_fit_and_a_job(tmp_path, dependence):
    ref, hist, sim = save(tmp_path, **dict(zip(("ref", "hist", "sim"), snowy_trio(), strict=True)))
    options = {"group": "month", "dependence": dependence}
    out = sim.bc.isimip(ref, hist, **options)
    assert ((out["tasmin"] <= out["tas"]) & (out["tas"] <= out["tasmax"])).all()
    assert ((out["prsn"] >= 0) & (out["prsn"] <= out["pr"])).all()
    assert out["hurs"].max() == 100
    past = hist.bc.isimip(ref, hist, **options)
    found, observed = (d.assign(prsn=d["prsn"] / d["pr"].where(d["pr"] > 0)) for d in (past, ref))
    for name in past:
        assert abs(found[name].mean() - observed[name].mean()) < 0.05 * observed[name].std(), name
    path = xbias.ISIMIP(**options).fit(ref, hist).save(tmp_path / "fit.nc")
    xr.testing.assert_equal(xbias.load_fit(path).adjust(sim).compute(), out)
    run(write_job(tmp_path, {name: {} for name in out}, method="isimip", **options))
    for name, values in out.items():
        np.testing.assert_array_equal(read(tmp_path / "out.nc")[name], values)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "+"}, "has settings of its own"),
        ({"ks_limit": 50}, "a number from 0 to 1"),
        ({"quantiles": [0.1, 0.9]}, "a whole number"),
        ({"pool": "all"}, "each cell's own days"),
        ({"occurrence": xbias.SSR()}, "its own rule for dry days"),
    ],
)
def test_isimip_refuses_what_it_would_ignore(options, words):
    ref, hist, sim = trio("pr")
    with pytest.raises(xbias.XbiasError, match=words):
        sim.bc.isimip(ref, hist, **options)


def test_a_value_at_the_threshold_is_dry_in_any_units():
    amounts = np.random.default_rng(0).gamma(0.5, 3, (3, 3650)).round(1)
    ref, hist, sim = map(series, amounts)
    flux = (ref / 86_400).astype("f4").assign_attrs(units="kg m-2 s-1")
    for method in ("isimip", "sdm"):
        one, other = (sim.bc.adjust(each, hist, method=method) for each in (ref, flux))
        np.testing.assert_allclose(one, other, rtol=1e-3)


def test_isimip_downscales_each_part_by_its_own_rule():
    names = ["tas", "tasmin", "tasmax"]
    ref, (_, hist, sim) = weather_trio(names)[0], weather_trio(names, shape=(3, 3))
    ref = ref.assign_coords(lat=[45.2], lon=[7.2, 7.6])
    low, high = (
        each["tas"]
        .isel(time=0, drop=True)
        .copy(data=heights)
        .assign_attrs(units="m")
        .rename("orog")
        for each, heights in ((hist, np.arange(9.0).reshape(3, 3) * 150), (ref, [[900.0, 200]]))
    )
    regrid = xbias.Regrid(
        "topographic", source_elevation=low, target_elevation=high, lapse_rate=-6.5
    )
    out = sim.bc.isimip(ref, hist, group="season", regrid=regrid)
    assert ((out["tasmin"] <= out["tas"]) & (out["tas"] <= out["tasmax"])).all()
    np.testing.assert_allclose((out.mean() - ref.mean()).to_array(), 3, atol=0.2)

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xbias
from xbias import XbiasError
from xbias.cf.quantity import describe
from xbias.cf.screening import (
    check_same_scale,
    check_units,
    fill_rule,
    sample_of,
    units_warnings,
    without_fills,
)

RANDOM = np.random.default_rng(0)
RAIN = RANDOM.gamma(0.6, 8, 3000) * (RANDOM.random(3000) < 0.5)
WARMTH = RANDOM.normal(12, 7, 3000)


def quantity(name, units, role="ref"):
    return describe(xr.DataArray(0, name=name, attrs={"units": units}), role)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("name", "units", "weather", "fills"),
    [
        ("pr", "mm/day", [0, -1e-6, 99.9, 1825], [-99.9, -9, 999.9, 9999, 3276.7, 1e10]),
        ("pr", "kg m-2 s-1", [0, 0.01], [-1, 99.9, 9999]),
        ("pr", "", [0, 999], [-99, 9999]),
        ("tas", "degC", [-89.2, 0, 56.7], [-99, -99.9, 99.9, 327.67, -3276.7]),
        ("tas", "degF", [-98.5, 99, 99.9], [-99, -99.9, 999]),
        ("tas", "0.1 degC", [-99, 99, -892], [-999, -9999]),
        ("tas", "K", [184, 330], [0, 999]),
        ("tas", "", [-40, 300], [-99.9, 9999]),
        ("psl", "hPa", [999, 999.9], [0, 9999]),
        ("psl", "Pa", [99999], [0, 999999]),
        ("hurs", "%", [99, 99.9, 104], [999]),
        ("discharge", "m3/s", [999, 9999], [-2]),
        ("unknown", "1", [-99, 9999, -1500], [-9.99e8]),
    ],
)
def test_fill_values_go_and_weather_stays(name, units, weather, fills, dtype):
    values = np.array([*weather, *fills, -9999, -999, 1e20, 9.97e36, np.inf, -np.inf], dtype)
    cleaned = fill_rule(quantity(name, units))(values)
    np.testing.assert_array_equal(cleaned[: len(weather)], values[: len(weather)])
    assert np.isnan(cleaned[len(weather) :]).all() and not np.isnan(values).any()


@pytest.mark.parametrize(
    ("name", "units", "values"),
    [
        ("tas", "degC", WARMTH + 273.15),
        ("tas", "K", WARMTH),
        ("tas", "degC", WARMTH * 10),
        ("pr", "kg m-2 s-1", RAIN),
        ("pr", "kg m-2 s-1", RAIN.round() * (RANDOM.random(3000) < 0.1) * 5),
        ("pr", "m", RAIN),
        ("hurs", "%", RANDOM.random(3000)),
        ("hurs", "1", RANDOM.random(3000) * 100),
        ("psl", "Pa", WARMTH + 1000),
    ],
)
def test_mislabelled_units_are_refused(name, units, values):
    with pytest.raises(XbiasError, match=r"mislabelled.*--ref-units"):
        check_units(sample_of(values), quantity(name, units))


@pytest.mark.parametrize("code", [0, -9999, 1e20, 655.35])
def test_a_sea_of_fill_values_is_not_mistaken_for_wrong_units(code):
    sample = sample_of(np.concatenate([WARMTH + 273.15, np.full(9000, code)]))
    check_units(sample, quantity("tas", "K"))
    assert units_warnings([sample, WARMTH], [quantity("tas", "K"), quantity("tas", "degC")]) == []


def test_a_gap_between_ref_and_hist():
    ref, hist = quantity("pr", "mm/day"), quantity("pr", "mm/day", "hist")
    check_same_scale(RAIN, ref, np.where(RAIN > 25, RAIN, RAIN * 1e-5), hist)
    with pytest.raises(XbiasError, match="86,400-fold"):
        check_same_scale(RAIN, ref, RAIN / 86_400, hist)


@pytest.mark.parametrize(
    ("name", "units", "samples", "doubt"),
    [
        ("pr", "mm/day", [RAIN / 86_400] * 2, "every day counts as dry"),
        ("pr", "mm/day", [RAIN / 25.4, RAIN], "25-fold"),
        ("tas", "degC", [(WARMTH - 9) * 1.8 + 32, WARMTH - 9], "K apart"),
    ],
)
def test_doubtful_units(name, units, samples, doubt):
    assert doubt in units_warnings(samples, [quantity(name, units)] * 2)[0]


@pytest.mark.parametrize("folder", ["canada", "germany", "river"])
def test_real_weather_passes_untouched(data, folder):
    for path in sorted((data / folder).glob("*.nc")):
        for held in xbias.open(path).data_vars.values():
            found, values = describe(held, "ref"), held.values
            check_units(sample_of(values), found)
            assert units_warnings([sample_of(values)], [found]) == []
            # The Raven model's code for a missing value, which the river's file does not declare.
            expected = np.where(values == -1.2345, np.nan, values)
            np.testing.assert_array_equal(fill_rule(found)(values), expected)


def test_fills_are_removed_from_lazy_data_too():
    pr = xr.DataArray([1.0, -9999.0], name="pr", attrs={"units": "mm/day"}).chunk()
    assert without_fills(pr, describe(pr, "ref")).isnull().values.tolist() == [False, True]


@pytest.mark.parametrize("scale", [np.float32(0.1), 0.1, np.float32(0.01)])
def test_a_scaled_fill_value_is_missing(scale):
    values = np.array([-32767, -32768, 120], "f4") * scale
    data = xr.DataArray(values.astype("f4"), name="pr", attrs={"units": "mm"})
    rule = replace(fill_rule(describe(data, "ref")), floor=-np.inf)
    assert np.isnan(rule(data.values)).tolist() == [True, True, False]


@pytest.mark.parametrize("units", ["mm", "kg m-2", "mm/month"])
def test_monthly_totals_are_not_held_to_daily_limits(units):
    time = xr.date_range("1981", periods=360, freq="MS")
    totals = np.random.default_rng(0).gamma(4, 275, 360)
    ref = xr.DataArray(totals, {"time": time}, name="pr", attrs={"units": units})
    ref[5] = 999
    sim = ref.copy()
    sim[7] = 9999
    result = sim.bc.scaling(ref, ref)
    assert result[5] == pytest.approx(999) and np.flatnonzero(result.isnull()).tolist() == [7]

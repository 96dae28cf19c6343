import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product

import pytest
import xarray as xr

from xbias import XbiasError
from xbias.cf import units as units_module
from xbias.cf.presets import PRESETS, find_preset, synonyms
from xbias.cf.quantity import describe
from xbias.cf.units import _USUAL_RATES, cf_spelling, conversion, is_unit, per_month

# fmt: off
#: A target unit; and for each value in it, the spellings of which 1 is that much.
SPELLINGS = {
    "mm/day": {
        1: ["mm", "MM", "mm/d", "mm d**-1", "mm day-1", "mm.d-1", "mm per day", "mmday-1", "kg m-2",
            "kg m-2 d-1", "mm/24h", "mm d⁻¹", "millimeters"],
        86_400: ["kg m-2 s-1", "kg/m2/s", "kg m**-2 s**-1", "kg/(m2 s)", "kg/m^2/s", "kgm-2s-1",
                 "mm/s", "kg m^{-2} s^{-1}"],
        1000: ["m", "m/day", "m of water equivalent"], 24: ["mm/h", "mm hr-1"],
        25.4: ["in", "inches"], 0.1: ["0.1 mm"],
    },
    "K": {
        274.15: ["degC", "degrees C", "Celsius", "deg_C", "°C", "C", "degrees_Celsius", "deg. C"],
        1: ["K", "Kelvin", "degK"], 255.92778: ["degF", "Fahrenheit", "°F"], 273.25: ["0.1 degC"],
    },
    "%": {100: ["1", "fraction", "(0 - 1)"], 1: ["percent", "pct"]},
    "m s-1": {1: ["m/s", "ms-1", "m s**-1"], 1 / 3.6: ["km/h", "kph"], 0.514444: ["knots", "kt"]},
    "W m-2": {1: ["W/m2", "Wm-2", "w/m^2"], 1 / 86_400: ["J m**-2"], 1e6 / 86_400: ["MJ/m2/day"]},
    "Pa": {100: ["hPa", "mb", "mbar"]},
}
# fmt: on


@pytest.mark.parametrize("target", SPELLINGS)
def test_spellings_in_use(target):
    for value, spellings in SPELLINGS[target].items():
        for units in spellings:
            assert conversion(units, target, daily_total=True)(1) == pytest.approx(value), units
            assert conversion(target, units, daily_total=True)(value) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("units", ["K", "m3 s-1", "rain", "degC/day", "mm/", "0 mm", "mm**"])
def test_what_is_not_precipitation(units):
    with pytest.raises(XbiasError, match="Units"):
        conversion(units, "mm/day", daily_total=True)


def test_monthly_totals_are_recognised():
    assert all(map(per_month, ["mm/month", "mm month-1", "mm per month", "mm/mon"]))
    assert not any(map(per_month, ["mm", "mm/day", "mol/mol", "kg mol-1"]))


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("dtr", {"standard_name": "air_temperature"}),
        ("x", {"standard_name": "air_temperature", "cell_methods": "time: range"}),
        ("tas", {"units_metadata": "temperature: difference"}),
        ("tas", {"standard_name": "air_temperature_anomaly"}),
    ],
)
def test_a_difference_is_not_offset(name, attrs):
    quantity = describe(xr.DataArray(0, name=name, attrs=attrs | {"units": "degC"}), "ref")
    assert quantity.conversion_to("K")(5) == 5 and quantity.conversion_to("degF")(5) == 9


def test_usual_names_find_their_preset():
    assert {synonyms(name)[0] for name in ["rr", "tp", "precip", "PRCP", "prAdjust"]} == {"pr"}
    assert {synonyms(name)[0] for name in ["tmax", "tx", "TMAX"]} == {"tasmax"}
    assert find_preset("v", {"standard_name": "precipitation_flux"}).kind == "*"
    assert find_preset("v", {}) is None
    names = [name for preset in PRESETS for same in preset.names for name in same]
    assert len(names) == len(set(names))


def test_missing_units_name_the_option():
    with pytest.raises(XbiasError, match="--ref-units"):
        describe(xr.DataArray(0, name="pr"), "ref").conversion_to("mm/day")


@pytest.mark.parametrize(
    ("units", "target"),
    [
        *((each, "m s-1") for each in ("mph", "kph", "kmh", "mm/hrs", "mm/mon", "MM/D")),
        *[("hpa", "Pa"), ("mb", "Pa"), ("w/m2", "W m-2"), ("Kg/m2/s", "kg m-2 s-1")],
    ],
)
def test_udunits_reads_what_is_written_as_xbias_does(units, target):
    from cf_units import Unit

    # The year of UDUNITS is the tropical one.
    expected = pytest.approx(conversion(units, target).scale, rel=1e-4)
    assert Unit(cf_spelling(units)).convert(1.0, target) == expected


def test_threads_share_one_registry(monkeypatch):
    slow_to_make = cache(lambda: time.sleep(0.05) or object())
    monkeypatch.setattr(units_module, "_made_registry", slow_to_make)
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: units_module._registry(), range(4)))) == 1


# fmt: off
UDUNITS = {
    "kg m-2 s-1": ["kg/(m2*s)", "kg/(m^2*s)", "(kg/m2)/s", "kg (m2 s)-1"],
    "kg m-2": ["Kilogram meter-2"],
    "W m-2": ["MJ/(m2*d)", "Watts/m2", "langleys/day", "W/(m^2)"],
    "m": ["Meter", "10-3 m", "10^-3 m", "10**-3 m", "US_survey_foot", "international_feet"],
    "m s-1": ["METERS PER SECOND", "m-s-1", "mm (day)-1", "mm/(3 h)", "Knots", "mm/common_year"],
    "Pa": ["Pascals", "HectoPascal", "Millibars", "mmhg"],
    "1": ["Percent", "10^-3"],
    "K": ["K @ 273.15", "degsC"],
}
# fmt: on


@pytest.mark.parametrize("target", UDUNITS)
def test_xbias_reads_spellings_as_udunits_does(target):
    from cf_units import Unit

    for units in UDUNITS[target]:
        expected = pytest.approx(Unit(units).convert(1.0, target), rel=1e-6)
        assert conversion(units, target)(1.0) == expected, units
        assert Unit(cf_spelling(units)).convert(1.0, target) == expected, units


@pytest.mark.parametrize(
    ("form", "like", "target"),
    [
        ("{}", "m", "m"),
        ("{}", "Pa", "Pa"),
        ("{}", "knot", "m s-1"),
        ("mm {}-1", "s", "m s-1"),
        ("{}/m2/day", "J", "W m-2"),
    ],
)
def test_every_word_that_is_read_is_written_for_udunits(form, like, target):
    from cf_units import Unit

    alike = units_module._registry().get_compatible_units(like, "root")
    words = {format(unit, style) for unit in alike for style in ("", "~")}
    spellings = [form.format(word) for word in words | ({"kWh", "MJ"} if like == "J" else set())]
    spellings = [units for units in spellings if is_unit(units) and units != "c"]
    assert len(spellings) > 5
    for units in spellings:
        expected = pytest.approx(conversion(units, target).scale, rel=1e-3)
        assert Unit(cf_spelling(units)).convert(1.0, target) == expected, units


@pytest.mark.parametrize("daily_total", [False, True])
def test_the_usual_rates_convert_to_the_last_bit_as_pint_does_it(daily_total):
    for source, target in product(_USUAL_RATES, repeat=2):
        by_pint = conversion(f"{source} ", target, daily_total=daily_total)
        assert conversion(source, target, daily_total=daily_total) == by_pint

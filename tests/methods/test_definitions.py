"""The compiled methods against their plain definitions."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias  # noqa: F401
from tests.methods.reference import Reference, rolling_years
from tests.synthetic import days
from xbias.core.seasons import rolling_spans

pytestmark = pytest.mark.filterwarnings("ignore::xbias.errors.XbiasWarning")

SEASONS = [
    ("dayofyear", 31),
    ("dayofyear", 91),
    ("month", 1),
    ("month", 3),
    ("season", 1),
    (None, 1),
]


def ragged(random, first, last, calendar, scale, *, ties, zeros, lost_years=()):
    """A synthetic series with missing values, missing steps and perhaps ties, in any order."""
    time = days(first, last, calendar)
    values = random.gamma(2.0, scale, len(time)) + 0.3 * (np.asarray(time.year) - first) + 0.5
    values = np.round(values * 2) / 2 if ties else values
    values[random.random(len(time)) < zeros] = 0
    values[random.random(len(time)) < 0.05] = np.nan
    kept = np.flatnonzero((random.random(len(time)) < 0.9) & ~np.isin(time.year, lost_years))
    kept = random.permutation(kept[random.integers(200) :])
    return xr.DataArray(values, {"time": time}, "time", "x").isel(time=kept)


@st.composite
def cases(draw, method):
    group, window = draw(st.sampled_from(SEASONS))
    options = {
        "kind": draw(st.sampled_from("+*")),
        "group": group,
        "window": window,
        "quantiles": draw(st.sampled_from([1, 2, 7, 50, (0.0, 0.1, 0.5, 0.93, 1.0)])),
        "estimator": draw(st.sampled_from(["linear", "median_unbiased"])),
        "max_factor": draw(st.sampled_from([1.2, 5])),
        "min_samples": draw(st.sampled_from([10, 48])),
    }
    if method != "eqm":
        options["rolling"] = draw(st.sampled_from([None, (3, 1), (3, 2), (30, 10)]))
    if method == "dqm":
        options["detrend"] = draw(st.integers(0, 2))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    calendar = st.sampled_from(["noleap", "standard", "360_day", "all_leap"])
    # DQM and CDF-t look up computed values, which meet tied nodes only by luck of rounding.
    exact = method in ("qdm", "eqm")
    zeros = draw(st.sampled_from([0, 0.3])) if exact else 0
    shape = {"ties": exact and draw(st.booleans()), "zeros": zeros}
    return options, (
        ragged(random, 1999, 2001, draw(calendar), 3.0, **shape),
        ragged(random, 1999, 2000, draw(calendar), 2.0, **shape),
        ragged(random, 2046, 2052, draw(calendar), 2.5, **shape, lost_years=[2048]),
    )


@pytest.mark.parametrize("interp", ["linear", "nearest", "pchip", "factor"])
@pytest.mark.parametrize("method", ["qdm", "eqm", "dqm", "cdft"])
@settings(max_examples=8)
@given(data=st.data())
def test_method_equals_its_plain_definition(method, interp, data):
    options, (ref, hist, sim) = data.draw(cases(method))
    if interp == "pchip":  # scipy's cubic is slow, so fewer values are compared.
        sim = sim.isel(time=np.flatnonzero(sim.time.dt.dayofyear.values % 360 < 8))
    expected = getattr(Reference(interp=interp, **options), method)(ref, hist, sim)
    out = sim.bc.adjust(ref, hist, method=method, interp=interp, **options)
    np.testing.assert_allclose(out, expected, rtol=1e-7, atol=1e-7)
    assert out.time.equals(sim.time)


@given(st.sets(st.integers(2000, 2060), min_size=1), st.integers(1, 12), st.integers(0, 20))
def test_rolling_windows_follow_the_definition(years, step, extra):
    years, rolling = sorted(years | set(range(2010, 2045))), (step + extra, step)
    found = {
        year: years[first:stop]
        for first, stop, own_first, own_stop in rolling_spans(np.array(years), rolling)
        for year in years[own_first:own_stop]
    }
    assert found == {year: rolling_years(year, years, rolling) for year in years}


def test_an_odd_year_left_over_goes_after_the_block():
    spans = rolling_spans(np.arange(2015, 2100), (20, 5))
    assert [2015 + each for each in spans[2]] == [2023, 2043, 2030, 2035]

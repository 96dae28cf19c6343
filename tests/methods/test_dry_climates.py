"""Deserts and dry seasons keep their rain. All data here is synthetic."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from tests.methods.cases import each_case
from tests.synthetic import rain, series
from xbias.cf.calendars import dates_of
from xbias.core import wet_nodes
from xbias.core.seasons import Steps
from xbias.core.series import Series
from xbias.methods.registry import make_method


def desert(seed, wet, scale=12.0, first=1981, years=30, shape=(6, 8)):
    made = rain(first, first + years - 1, seed=seed, wet=wet, scale=scale, shape=shape)
    return made.copy(data=made.values + 0.1 * (made.values > 0))


@cache
def deserts(wet, often, scale):
    """Give ref, hist and sim. The drier they are, the more cells it takes to average out chance."""
    shape = {0.005: (6, 8), 0.02: (4, 6), 0.1: (2, 4)}[wet]
    model = {"wet": wet * often, "scale": scale, "shape": shape}
    return desert(1, wet, shape=shape), desert(2, **model), desert(3, first=2051, **model)


def climate(data):
    """The total, the mean yearly maximum and the count of wet days, over all cells."""
    values = data.values.reshape(-1, 365, *data.shape[1:])
    return np.array([values.mean(), values.max(axis=1).mean(), (values >= 0.1).mean()])


@pytest.mark.parametrize("method", ["qdm", "dqm", "auto"])
@pytest.mark.parametrize("wet", [0.005, 0.02, 0.1])
@pytest.mark.parametrize(("often", "scale"), [(5, 3.0), (0.5, 6.0)], ids=["too wet", "too dry"])
def test_rain_is_kept_in_and_out_of_sample(method, wet, often, scale):
    ref, hist, sim = deserts(wet, often, scale)
    fit = make_method(method, {}).fit(ref, hist)
    assert climate(fit.adjust(hist))[0] == pytest.approx(climate(ref)[0], rel=0.05)
    ratios = climate(fit.adjust(sim)) / climate(ref)
    assert (np.abs(ratios - 1) < [0.1, 0.15, 0.15]).all(), ratios


@each_case(lambda method, variable, options: variable == "pr" and "quantiles" not in options)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), wet=st.sampled_from([0.001, 0.005, 0.03, 0.12, 0.6]))
def test_a_perfect_model_comes_back_unchanged(method, variable, options, seed, wet):
    observed = desert(seed, wet, years=15, shape=(2, 3))
    out = observed.bc.adjust(observed, observed, method=method, **options)
    if (method, wet) == ("isimip", 0.6):
        # As published, it lowers each window's wettest day to about the second wettest.
        assert abs(out - observed).sum() <= 0.03 * observed.sum()
        return
    # Between a table's last dry node and its first wet one, the smallest amounts may be dried.
    assert abs(out - observed).sum() <= 0.02 * observed.sum()
    np.testing.assert_allclose(out.max("time"), observed.max("time"), rtol=0.02)


@cache
def monsoon():
    hist = desert(3, 0.7, 3.0)
    rains, showers = desert(1, 0.5), desert(2, 0.02)
    month = hist.time.dt.month
    return rains.where(month.isin([6, 7, 8, 9]), showers).where(month > 3, 0), hist, month


@pytest.mark.parametrize("method", ["qdm", "dqm", "eqm", "cdft", "auto"])
def test_a_dry_season_keeps_its_own_rain(method):
    ref, hist, month = monsoon()
    out = hist.bc.adjust(ref, hist, method=method)
    assert (out[month == 2] == 0).all()
    # No smooth cycle follows rains that end in a day, so auto is looser in the months after them.
    for part, gap in ((month == 11, 0.25 if method == "auto" else 0.08), (month == 7, 0.08)):
        assert float(out[part].mean()) == pytest.approx(float(ref[part].mean()), rel=gap)


def test_the_change_in_a_desert_is_kept():
    ref, hist = desert(1, 0.01), desert(2, 0.05, 6.0)
    fit = xbias.QDM().fit(ref, hist)
    change = fit.adjust(hist.copy(data=1.3 * hist.values)).sum() / fit.adjust(hist).sum()
    assert float(change) == pytest.approx(1.3, rel=0.01)


def test_wet_windows_and_listed_probabilities_keep_the_usual_nodes():
    ref, hist = desert(1, 0.5, shape=(1, 2)), desert(2, 0.7, 3.0, shape=(1, 2))
    ref[:, 0, 1] = desert(3, 0.01, shape=(1, 1))[:, 0, 0].values
    listed = hist.bc.qdm(ref, quantiles=(np.arange(50) + 0.5) / 50)
    out = hist.bc.qdm(ref)
    np.testing.assert_array_equal(out[:, 0, 0], listed[:, 0, 0])
    assert listed[:, 0, 1].sum() < 0.5 * ref[:, 0, 1].sum() < 0.55 * out[:, 0, 1].sum()


def test_cross_validation_resolves_the_same_wet_days():
    ref, raw = desert(1, 0.01, years=12, shape=(1, 2)), desert(2, 0.3, 3.0, years=12, shape=(1, 2))
    ref[:, 0, 1] = desert(3, 0.5, years=12, shape=(1, 1))[:, 0, 0].values
    held_out = xbias.cross_validate(ref, raw, folds="year").sel(time="1992")
    expected = raw.sel(time="1992").bc.eqm(ref, raw, train=("1981", "1991"))
    np.testing.assert_allclose(held_out, expected, rtol=1e-9)


@given(st.integers(0, 2**32), st.sampled_from([1, 3, 11]), st.sampled_from([None, (2, 1)]))
def test_wet_days_are_counted_as_a_loop_counts_them(seed, window, rolling):
    data = rain(1991, 1993, seed=seed, wet=0.3, shape=(1, 1)).squeeze()
    data[seed % 300 :: 7] = np.nan
    steps = Steps.of(dates_of(data), "month", window)
    found = Series(data.values[steps.time_index][None], steps, "sim", dry=1.0).wet_days_by_span(
        rolling
    )
    month, year = data.time.dt.month.values - 1, data.time.dt.year.values - 1991
    for group, span in np.ndindex(found.shape[1:]):
        first, stop = steps.spans(rolling)[span, :2]
        near = np.minimum((month - group) % 12, (group - month) % 12) <= window // 2
        assert found[0, group, span] == (near & (year >= first) & (year < stop) & (data >= 1)).sum()


@given(st.floats(49, 900))
def test_a_value_at_the_depth_of_a_node_is_placed_at_that_node(reach):
    depths = wet_nodes._depths(np.array([reach]), 50)[0]
    places = wet_nodes.places(1 - depths / 929, np.array(930), np.array(reach), np.array(930), 50)
    np.testing.assert_allclose(places, [*range(49), 50], atol=1e-6)


@pytest.mark.parametrize("occurrence", [xbias.SSR(), xbias.TDA(), xbias.AddWetDays()], ids=str)
@pytest.mark.parametrize("method", ["qdm", "dqm", "eqm", "cdft"])
def test_a_season_that_the_model_dries_out_stays_dry(method, occurrence):
    ref, hist = desert(1, 0.5, shape=(1, 2)), desert(2, 0.25, shape=(1, 2))
    sim = desert(3, 0.25, first=2071, shape=(1, 2))
    month = sim.time.dt.month
    out = sim.where(month > 6, 0).bc.adjust(ref, hist, method=method, occurrence=occurrence)
    assert (out[month.isin([2, 3, 4, 5])] == 0).all()
    assert (out[month == 9] > 0).mean() == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("method", ["qdm", "dqm", "cdft"])
def test_a_sim_of_under_a_year_is_looked_up_in_hist(method):
    ref, hist = (
        desert(n, *each, shape=(1, 1)).squeeze(drop=True)
        for n, each in enumerate([(0.3, 8), (0.7, 2.5)])
    )
    fortnight = series(np.linspace(10, 30, 14), 2024)
    fit = make_method(method, {}).fit(ref, hist)
    for correct in (
        lambda: fortnight.bc.adjust(ref, hist, method=method),
        lambda: fit.adjust(fortnight),
    ):
        with pytest.warns(xbias.XbiasWarning, match="under a year.*distribution of hist"):
            out = correct()
        xr.testing.assert_identical(out, fortnight.bc.eqm(ref, hist))
        assert (out > 10).all()


def test_rain_of_under_five_years_is_warned_of(recwarn):
    ref, hist = desert(1, 0.5, shape=(1, 1)), desert(2, 0.7, shape=(1, 1))
    with pytest.warns(xbias.XbiasWarning, match="covers only 1981-01-01 to 1984-12-31"):
        hist.sel(time=slice("1981", "1984")).bc.qdm(ref, hist)
    winters = hist.sel(time=slice("1981-12", "1986-02"))
    winters[winters.time.dt.season == "DJF"].bc.qdm(ref, hist)
    hist.sel(time="1981").bc.eqm(ref, hist)
    assert not [each for each in recwarn if each.category is xbias.XbiasWarning]

"""The last check of a result: implausible values, odd shares of zeros, and spikes."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.correction.execute.unkind import LATITUDE, climate
from tests.downscaling import weather
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import rain, series, temperature, trio, weather_trio
from xbias.cf.sun import top_of_atmosphere
from xbias.kernels.flags import IMPLAUSIBLE

MONTHLY = xbias.Scaling(group="month", flags=True)


def told(call):
    """Give a call's computed result, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xbias.XbiasWarning)
        result = call()
        result = result.compute() if hasattr(result, "compute") else result
    return result, [str(each.message) for each in caught]


def flagged(out, name):
    return out[f"{name}_flag"] & IMPLAUSIBLE > 0


def with_value(data, value, *dates, **cell):
    data = data.copy(deep=True)
    for date in dates:
        data[{"time": data.indexes["time"].get_loc(date)} | cell] = value
    return data


@pytest.fixture(scope="module")
def spiked():
    """Two spikes in hist, and one in sim that the correction passes on in three cells."""
    ref, hist, sim = trio("tas")
    hist = with_value(hist, 330, "1993-01-05", "1997-01-09", lat=1, lon=2)
    return ref, hist, with_value(sim, 325, "2055-01-20", lat=0)


def by_job(folder, ref, hist, sim, **keys):
    save(folder, ref=ref, hist=hist, sim=sim)
    summary = run(write_job(folder, {sim.name: {}}, flags=True, **keys))
    for each in summary.warnings:
        warnings.warn(each, xbias.XbiasWarning, stacklevel=1)
    return read(folder / "out.nc")


WAYS = {
    "memory": lambda _, r, h, s: s.bc.adjust(r, h, method=MONTHLY),
    "one chunk": lambda _, r, h, s: s.chunk().bc.adjust(r, h, method=MONTHLY),
    "written": lambda folder, r, h, s: read(
        xbias.write(s.chunk(lon=1).bc.adjust(r, h, method=MONTHLY), folder / "out.nc")
    ),
    "saved fit": lambda folder, r, h, s: xbias.load_fit(
        MONTHLY.fit(r.chunk(lon=1), h).save(folder / "fit.nc")
    ).adjust(s),
    "pool": lambda _, r, h, s: s.bc.scaling(r, h, pool="all", flags=True),
    "period": lambda _, r, h, s: s.bc.adjust(r, h, method=MONTHLY, period="2055:2056"),
    "job": lambda *given: by_job(*given, method="scaling"),
    "pooled job": lambda *given: by_job(*given, method="scaling", pool="all"),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_in_flags_and_counts_the_same(tmp_path, spiked, way):
    out, messages = told(lambda: WAYS[way](tmp_path, *spiked))
    spikes, values = sorted(messages)
    assert re.match(
        "The hist variable 'tas' has spikes.*330 K on 1997-01-09, 330 K on 1993", spikes
    )
    assert re.match(r"scaling gives .* 'tas': 3 in all. The worst is 32\d.* on 2055-01-20", values)
    assert (
        flagged(out, "tas").sum() == flagged(out, "tas").sel(time="2055-01-20", lat=45).sum() == 3
    )
    assert out.tas.max() > 325  # It is left as it is.


def test_chunks_that_are_computed_apart_warn_alike(spiked):
    ref, hist, sim = spiked
    out = sim.chunk(lon=1).bc.scaling(ref, hist)
    messages = [text for chunk in out.data.to_delayed().flat for text in told(chunk.compute)[1]]
    (text,) = {each for each in messages if "implausible" in each}
    assert "'tas' in some cells" in text


def test_a_fit_without_a_summary_keeps_the_physical_limits(spiked, tmp_path):
    ref, hist, sim = trio("tas")
    saved = xr.load_dataset(MONTHLY.fit(ref, hist).save(tmp_path / "new.nc")).drop_vars("summary")
    saved.attrs["xbias_fit"] = saved.xbias_fit.replace(', "summary": "summary"', "")
    saved.drop_vars(["summary_input", "summary_statistic", "month_of_year"]).to_netcdf(
        tmp_path / "old.nc"
    )
    sim = with_value(spiked[2], 350, "2060-07-01", lat=1, lon=1)
    out, (text,) = told(lambda: xbias.load_fit(tmp_path / "old.nc").adjust(sim))
    assert flagged(out, "tas").sum() == 1
    assert "allow at most 338.1" in text


def test_folds_and_the_delta_method_name_the_right_input(spiked):
    ref, hist, sim = spiked
    _, (spikes, values) = told(lambda: xbias.cross_validate(ref, hist, method="eqm", pool="all"))
    assert "hist variable 'tas' has spikes" in spikes
    assert "'tas': 2 in all" in values
    _, (spikes, values) = told(lambda: sim.bc.delta(hist, ref))
    assert "ref variable 'tas' has spikes" in spikes
    assert "'tas': 2 in all" in values


def test_sdm_in_a_spring_that_snow_held_at_zero():
    ref, hist, sim = (temperature(1991, 2000, seed=s, spread=5, shape=(1, 1)) for s in range(3))
    held = hist.time.dt.month.isin([3, 4, 5]) & (hist > 280)
    hist = hist.where(~held, 280 + (hist - 280) / 20).assign_attrs(units="K")
    out, (text,) = told(lambda: sim.bc.sdm(ref, hist, flags=True))
    assert out.tas.max() > 340
    assert out.tas.where(~flagged(out, "tas")).max() < ref.max() + 15
    assert f"{int(flagged(out, 'tas').sum())} in all" in text


def test_ice_in_a_season_that_the_model_has_cleared():
    ref, hist = (climate("sea ice", 1991, 1, shift=shift, cells=1) for shift in (-1, 0.5))
    sim = climate("sea ice", 2071, 2, shift=1, cells=1)
    sim = sim.where(~sim.time.dt.month.isin(range(5, 11)), 0)
    out, _ = told(lambda: sim.bc.scaling(ref, hist, kind="+", flags=True))
    summer = out.sel(time=out.time.dt.month.isin([7, 8]))
    assert summer.siconc.min() > 10
    assert flagged(summer, "siconc").all()
    assert not flagged(out, "siconc").sel(time=out.time.dt.month == 1).any()


def test_a_perennial_river_that_stays_dry_and_its_remedy():
    ref, hist = (climate("discharge", 1991, seed, cells=1) for seed in (1, 2))
    hist = hist.copy(data=(hist - hist.median()).clip(0))
    _, (text,) = told(lambda: hist.bc.qdm(ref))
    assert "more zeros than ref has: 1 series. The worst has 50 %, against 0 % in ref" in text
    assert hist.bc.qdm(ref, occurrence=xbias.SSR("0.001 m3 s-1")).min() > 0


def test_zeros_that_the_models_own_change_explains_pass():
    ref, hist = (rain(1991, 2000, seed=seed, wet=0.6) for seed in (1, 2))
    assert (rain(2051, 2060, seed=3, wet=0.1).bc.qdm(ref, hist) == 0).mean() > 0.7
    _, (text,) = told(lambda: rain(1991, 2000, seed=3, wet=1).bc.scaling(ref))
    assert "fewer zeros" in text


@pytest.mark.parametrize("units", ["W m-2", "MJ m-2 day-1"])
def test_sunshine_is_held_to_the_top_of_the_atmosphere_on_its_own_day(tmp_path, units):
    scale = 1 if units == "W m-2" else 0.0864
    ref = climate("shortwave radiation", 1991, 1, years=3, cells=2)
    top = top_of_atmosphere(LATITUDE, np.array([302.0, 275.0]))
    # As much is possible on 2 October, and not on the 29th.
    sim = with_value(ref, top[0] + 10, "1991-10-29", "1991-10-02", station=1)
    assert top[0] + 10 < top[1]
    ref, sim = (each.copy(data=each * scale).assign_attrs(units=units) for each in (ref, sim))
    for call in (
        lambda: sim.bc.adjust(ref, ref, method=MONTHLY),
        lambda: by_job(tmp_path, ref, ref, sim, method="scaling"),
    ):
        out, _ = told(call)
        marked = flagged(out, "rsds")
        assert marked.sum() == marked.sel(time="1991-10-29", station=1) == 1


def test_plausible_parts_that_add_up_to_an_impossible_whole():
    ref, hist, sim = weather_trio(["tasmin", "tasmax"])
    hot = [
        each.assign({n: v.copy(data=v + 34) for n, v in each.items()}) for each in (ref, hist, sim)
    ]
    out, (text,) = told(lambda: hot[2].bc.temperature(*hot[:2], flags=True))
    assert "values of 'tasmax'" in text
    xr.testing.assert_equal(flagged(out, "tasmax"), out.tasmax > 338.15)
    assert flagged(out, "tasmax").any()


def test_flags_follow_values_that_are_reordered():
    ref, hist, sim = weather_trio(["tas", "hurs"])
    sim["tas"] = with_value(sim.tas, 325, "2055-01-20", lon=0)
    out, (text,) = told(lambda: sim.bc.scaling(ref, hist, dependence="shuffle", flags=True))
    assert "'tas': 1 in all" in text
    xr.testing.assert_equal(flagged(out, "tas"), out.tas > 320)


@pytest.mark.parametrize("by_batch", [False, True])
def test_downscaling_is_checked_on_the_fine_cells(tmp_path, by_batch):
    ref, hist, sim = weather.trio("tasmin", shape=(6, 6))
    ref = with_value(ref, 333, "1993-01-05", lat=4, lon=4)
    options = {"method": "qplad"}
    if by_batch:
        out, messages = told(lambda: by_job(tmp_path, ref, hist, sim, **options))
    else:
        out, messages = told(lambda: sim.bc.adjust(ref, hist, flags=True, **options))
    values, spikes = sorted(messages)
    assert "333 K on 1993-01-05" in spikes
    count = flagged(out, "tasmin").sum().item()
    assert out.tasmin.max() > 325 > 310 > out.tasmin.where(~flagged(out, "tasmin")).max()
    assert values.startswith(f"Downscaling by qplad gives implausible values of 'tasmin': {count}")


def test_monthly_totals_are_named_in_their_own_units():
    totals = rain(1951, 2000, seed=1, shape=(1, 1)).resample(time="MS").sum()
    ref, sim = (each.assign_attrs(units="mm/month") for each in (totals, totals.copy(deep=True)))
    sim[13] = 2800.0
    hist = ref.copy(data=ref / ref.time.dt.days_in_month).assign_attrs(units="mm/day")
    _, (text,) = told(lambda: sim.bc.scaling(ref, hist))
    assert "1 in all. The worst is 2800 mm/month on 1952-02-01" in text


@given(
    st.sampled_from(["gamma", "lognormal", "normal", "beta"]),
    st.floats(0.3, 3),
    st.floats(0.8, 2),
    st.sampled_from(["noleap", "360_day"]),
)
def test_a_model_that_is_only_scaled_is_never_doubted(tail, bias, change, calendar):
    """The correction undoes the scaling, so the result is ref with the model's change."""
    random, time = np.random.default_rng(0), xr.date_range("1991", periods=3600, calendar=calendar)
    draws = {"gamma": (0.7, 5), "lognormal": (0, 0.7), "normal": (20, 3), "beta": (2, 2)}[tail]
    ref = series(getattr(random, tail)(*draws, len(time)), name="x").assign_coords(time=time)
    hist, sim = (ref.copy(data=ref * factor) for factor in (bias, bias * change))
    out = sim.bc.scaling(ref, hist, kind="*", flags=True)
    assert not flagged(out, "x").any()


def test_sound_results_of_real_climates_are_not_doubted(data):
    pairs = 0
    for path in sorted(data.glob("world/*/obs.nc")):
        ref, model = xr.load_dataset(path), xr.load_dataset(path.with_name("model.nc"))
        for name in set(ref) & set(model):
            _, messages = told(lambda: model[name].bc.qdm(ref[name]))  # noqa: B023
            assert not re.search("implausible|spikes|zeros", " ".join(messages)), (path, name)
            pairs += 1
    assert pairs > 10


@given(
    st.sampled_from([-1, 1]), st.lists(st.integers(0, 3649), min_size=1, max_size=4, unique=True)
)
def test_spikes_of_either_sign_are_named_by_their_dates(sign, steps):
    ref, hist, _ = trio("tas", shape=(1, 1))
    ref[steps] += sign * 35
    _, messages = told(lambda: MONTHLY.fit(ref, hist))
    named = re.findall(r"\d{4}-\d\d-\d\d", " ".join(messages))
    assert sorted(named) == sorted(ref.time[steps].dt.strftime("%Y-%m-%d").values)


def test_a_storm_in_the_dry_season_is_no_spike_but_one_far_above_all_others_is():
    ref = rain(1981, 2010, seed=1, shape=(1, 1))
    ref = ref.where(ref.time.dt.month < 5, 0)
    MONTHLY.fit(with_value(ref, ref.max(), "1990-08-01"), ref)
    _, (text,) = told(lambda: MONTHLY.fit(with_value(ref, 500, "1990-08-01"), ref))
    assert "other values: 500 mm/day on 1990-08-01. " in text

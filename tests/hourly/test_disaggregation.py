"""Days to hours: what is kept, what is lent, and how awkward inputs fare."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from tests.compliance import cf_errors
from tests.hourly.cases import (
    assert_close,
    cycle,
    days_of,
    hours,
    later_days,
    on_grid,
    restamped,
    with_bounds,
)
from tests.synthetic import refuse_to_compute
from xbias import XbiasError, XbiasWarning
from xbias.cli.main import main
from xbias.hourly import graph, lending, rain
from xbias.hourly.courses import Daily, fitted
from xbias.hourly.humidity import converted
from xbias.kernels.hours import stretch


@pytest.fixture(scope="module")
def grid():
    daily = on_grid(later_days())
    daily["hurs"] = daily.hurs.clip(max=100)
    return daily, daily.bc.disaggregate(hours())


def test_a_grid_round_a_station_keeps_its_days_and_its_bounds(grid):
    daily, found = grid
    assert list(found) == ["pr", "tas", "hurs", "sfcWind", "rsds"]
    assert_close(days_of(found), daily[list(found)], 1e-4)
    assert_close(days_of(found.tas, "min"), daily.tasmin)
    assert_close(days_of(found.tas, "max"), daily.tasmax)
    assert found.drop_vars("tas").to_dataarray().min() >= 0 and found.hurs.max() <= 100
    # The island's nights span 09:00 to 15:00 UTC all year.
    assert found.rsds.sel(time=found.time.dt.hour.isin(range(9, 16))).max() == 0


def test_neighbours_and_variables_share_their_donor(grid):
    _, found = grid
    assert xr.corr(found.pr[:, 0, 0], found.pr[:, -1, -1]) > 0.9
    # In the observations the air is moist while it rains, also within a wet day.
    pr, hurs = (found[name].values[:, 1, 1].reshape(-1, 24) for name in ("pr", "hurs"))
    moist = hurs - hurs.mean(axis=1, keepdims=True) - (hurs.mean(axis=0) - hurs.mean())
    assert moist[pr > 0].mean() > 0.5


def test_it_is_lazy_and_no_value_depends_on_chunks_or_order(grid, monkeypatch):
    daily, found = grid
    monkeypatch.setattr(graph, "BLOCK_BYTES", 2 * 8760 * 24)
    monkeypatch.setattr(lending, "_BATCH", 1)
    turned = daily.isel(lat=slice(None, None, -1)).transpose("lon", "time", "lat")
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = turned.chunk(time=100, lon=3).bc.disaggregate(hours().chunk(time=9000))
    assert 1 < lazy.pr.data.npartitions < 12
    xr.testing.assert_equal(lazy.sortby("lat").transpose(*found.pr.dims, ...).compute(), found)


@pytest.mark.parametrize("names", [["tas"], ["tasmin", "tasmax"], ["tasmax"], ["tas", "tasmin"]])
def test_any_temperatures_give_the_cycle_without_a_jump_at_midnight(names):
    daily, truth = later_days("tas")[names], hours("tas", years="2005").tas
    found = daily.bc.disaggregate(hours("tas")).tas
    for name in names:
        assert_close(days_of(found, name[3:] or "mean"), daily[name])
    assert abs(cycle(found - truth) - float((found - truth).mean())).max() < 0.3
    steps = cycle(abs(found - found.shift(time=1)))
    assert steps[0] < 1.5 * (steps[1] + steps[-1]) / 2


def test_units_and_calendar_are_those_of_the_days():
    daily = later_days("pr", "tas")[["pr", "tas"]].isel(time=slice(360))
    plain = daily.bc.disaggregate(hours("pr", "tas"))
    daily["pr"] = (daily.pr * 24).assign_attrs(units="mm")
    daily["tas"] = (daily.tas + 273.15).assign_attrs(units="K")
    per_step = hours("pr", "tas").assign(pr=hours().pr.assign_attrs(units="kg m-2"))
    found = daily.bc.disaggregate(per_step)
    assert_close(days_of(found.pr, "sum"), daily.pr)
    assert_close(found.pr, plain.pr, 1e-3)
    assert found.pr.cell_methods == "time: sum" and found.tas.units == "K"
    time = xr.date_range("2400-01-01", periods=360, calendar="360_day")
    found = daily.pr.assign_coords(time=time).bc.disaggregate(per_step)
    assert str(found.time.values[59 * 24 + 5]) == "2400-02-30 05:00:00"


def test_clocks_and_stamps():
    daily, ref = later_days("pr", "rsds"), hours("pr", "rsds")
    wanted = daily.bc.disaggregate(ref)
    for other, options in [
        (restamped(ref, 1), {}),  # from 01:00 to 24:00
        (with_bounds(restamped(ref, 2), 2, -1), {}),
        (restamped(ref, 0.5), {}),
        (restamped(ref, 13), {"time_zone": 12, "ref_stamps": "end"}),
    ]:
        xr.testing.assert_equal(daily.bc.disaggregate(other, **options), wanted)
    with pytest.warns(XbiasWarning, match="out of step with the sun.*rsds peaks 6 h later"):
        late = daily.bc.disaggregate(restamped(ref, 6))
    assert abs(cycle(late.rsds) - np.roll(cycle(wanted.rsds), 6)).max() < 25


def test_days_may_start_at_nine():
    daily, ref = later_days("pr", "rsds"), hours("pr", "rsds")
    found = daily.bc.disaggregate(ref, day_start=9)
    assert found.time[0].dt.hour == 9
    assert_close(restamped(days_of(found), -9), daily, 1e-3)
    assert cycle(found.rsds)[:7].max() == 0
    xr.testing.assert_equal(with_bounds(daily, -9, 33).bc.disaggregate(ref), found)


def test_gaps_in_ref_and_in_the_days():
    ref, daily = hours().copy(deep=True), later_days()
    ref["rsds"] = ref.rsds.where(ref.rsds > 5)
    ref.pr[::100], ref.tas[::7] = -9999, np.nan
    ref = ref.drop_sel(time=ref.time.sel(time=slice("2002-03", "2002-08")))
    daily = daily.where(daily.time.dt.day != 9).drop_isel(time=range(100, 200))
    found = daily.bc.disaggregate(ref)
    assert_close(days_of(found), daily[list(found)], 1e-3)
    assert found.rsds.sel(time=found.time.dt.hour == 12).max() == 0


def test_a_masked_grid_lends_from_its_land_and_a_dead_gauge_from_its_neighbour():
    ref = hours("pr").reset_coords(drop=True).isel(time=slice(8760))
    ref = ref.expand_dims(lat=np.arange(6) / 10, lon=np.arange(6) / 10)
    daily = days_of(ref)
    land = xr.zeros_like(daily.pr.isel(time=0, drop=True), bool)
    land[1, 4] = True
    found = daily.bc.disaggregate(ref.where(land))
    assert_close(days_of(found), daily)
    assert xr.corr(found.pr[0, 0], ref.pr[1, 4]) > 0.95


def test_far_stations_and_members_have_their_own_donors():
    ref = hours("tas", station=["Harbour", "Pass"]).assign_coords(lat=("station", [-43.0, -33.0]))
    daily = later_days("tas", station=["Harbour", "Pass"]).assign_coords(lat=ref.lat)
    members = xr.concat([daily, daily.roll(time=3)], "member", data_vars="all", coords="minimal")
    alone = members.isel(member=1, station=[1]).bc.disaggregate(ref.isel(station=[1]))
    together = members.bc.disaggregate(ref)
    np.testing.assert_array_equal(together.tas.isel(member=1, station=[1]), alone.tas)


def test_humidity_comes_from_any_measure_and_stays_under_saturation():
    truth = hours("tas", "hurs", years="2005")
    truth["tdps"] = converted("tdps", truth).assign_attrs(units="degC", standard_name="")
    truth["ps"] = xr.full_like(truth.tas, 9e4).drop_attrs(deep=False).assign_attrs(units="Pa")
    truth["huss"] = converted("huss", truth).drop_attrs(deep=False).assign_attrs(units="1")
    daily = days_of(truth.drop_vars("hurs"))
    ref = hours("tas", "hurs")
    ref["ps"] = xr.full_like(ref.tas, 900).drop_attrs(deep=False).assign_attrs(units="hPa")
    found = daily.bc.disaggregate(ref)
    assert_close(days_of(found), daily, 1e-5)
    assert (found.tdps <= found.tas).all()
    assert converted("hurs", found.drop_vars("tdps")).max() <= 100.001
    assert converted("hurs", {"tas": 20.0, "tdps": 10.0}) == pytest.approx(52.5, abs=0.1)


def test_desert_air_does_not_dry_out_by_a_moist_donor():
    daily = later_days("hurs").hurs
    found = daily.copy(data=daily.values / 8).bc.disaggregate(hours("hurs"))
    assert found.min() > 0.3 * daily.min() / 8


def test_polar_night_keeps_its_twilight_at_noon():
    daily = later_days("rsds").assign_coords(lat=-80.0).sel(time="2005-06") * 0 + 0.5
    daily.rsds.attrs = hours().rsds.attrs
    with pytest.warns(XbiasWarning, match="km from the nearest place"):
        found = daily.bc.disaggregate(hours("rsds"))
    assert_close(days_of(found), daily)
    assert cycle(found.rsds)[4:21].max() == 0


def test_doubtful_days_are_told():
    daily = later_days("pr", "tas")
    with pytest.warns(XbiasWarning, match="3 times as wet"):
        (daily.pr * 10).assign_attrs(daily.pr.attrs).bc.disaggregate(hours())
    with pytest.warns(XbiasWarning, match="no course can have the mean"):
        found = daily.assign(tas=daily.tasmax).bc.disaggregate(hours("tas"))
    assert_close(days_of(found.tas, "min"), daily.tasmin)
    with pytest.warns(XbiasWarning, match="no record near"):
        assert daily.pr.bc.disaggregate(hours().pr.where(False)).isnull().all()


@pytest.mark.parametrize(
    ("message", "spoil"),
    [
        ("too short.*it has 0 whole days", lambda d, r: (d, r.sel(time="2001-01"))),
        (
            "wet days without a gap",
            lambda d, r: (d, r.assign(pr=r.pr * 0 + (r.pr >= np.sort(r.pr)[-2]))),
        ),
        ("no hours to lend", lambda d, r: (d, d)),
        ("Only daily data", lambda d, r: (r, r)),
        ("does not divide a day", lambda d, r: (d, r.isel(time=slice(None, None, 5)))),
        ("share no variable", lambda d, r: (d[["rsds"]], r[["pr"]])),
        ("has no position", lambda d, r: (d, r.reset_coords(drop=True))),
        ("dimension 'member'", lambda d, r: (d, r.expand_dims(member=2))),
    ],
)
def test_refusals(message, spoil):
    with xr.set_options(keep_attrs=True):
        daily, ref = spoil(later_days("pr", "rsds"), hours("pr", "rsds", years="2001"))
    with pytest.raises(XbiasError, match=message):
        daily.bc.disaggregate(ref)


def test_the_command_writes_cf_with_bounds_and_so_does_a_data_array(tmp_path):
    daily, ref = later_days("pr", "tas"), hours("pr", "tas")
    paths = [str(xbias.write(each, tmp_path / f"{n}.nc")) for n, each in enumerate((daily, ref))]
    files = ["--sim", paths[0], "--ref", paths[1], "-o", str(tmp_path / "out.nc")]
    with pytest.raises(SystemExit, match="0"):
        main(["disaggregate", *files, "--var", "tasmin", "tasmax", "--day-start", "9"])
    wanted = daily[["tasmin", "tasmax"]].bc.disaggregate(ref, day_start=9)
    assert cf_errors(tmp_path / "out.nc") == []
    xbias.write(wanted.tas, tmp_path / "array.zarr")
    for name in ("out.nc", "array.zarr"):
        with xbias.open(tmp_path / name) as found:
            xr.testing.assert_equal(found, wanted)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([4, 8, 24]), st.floats(0.01, 0.99))
def test_any_course_takes_any_mean_within_its_bounds(seed, steps, level):
    random = np.random.default_rng(seed)
    course = random.uniform(-0.5, 1.5, (steps, 9, 1)).clip(0, 1)
    mean = level * random.uniform(0, 1, (9, 2))
    found = fitted(course, np.zeros((8, 1)), Daily(mean), (0, 1), by_ratio=seed % 2)
    assert found.min() >= 0 and found.max() <= 1
    np.testing.assert_allclose(found.mean(axis=0), mean, atol=1e-12)
    mean = random.uniform(1.1 / steps, 1 - 1.1 / steps, (9, 2))
    daily = Daily(mean, 0 * mean, 0 * mean + 1)
    found = fitted(course, np.zeros((8, 1)), daily, (0, 1), by_ratio=False)
    np.testing.assert_allclose([found.mean(0), found.min(0), found.max(0)], daily, atol=1e-6)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(10, 400))
def test_a_wet_day_is_its_own_match_and_any_total_is_shared_out(seed, count):
    random = np.random.default_rng(seed)
    record = (random.gamma(0.1, 3, (count, 8)).round(1) + 0.1 * (np.arange(8) == 3)).astype("f4")
    wet = rain.RankedDays.of(record)
    ranks = wet.ranks(record, np.arange(count))
    own = wet.shared_out(record.mean(axis=1, keepdims=True), ranks, rain.wettest_first(record))
    np.testing.assert_allclose(own[..., 0], record, rtol=1e-4)
    totals = (10 ** random.uniform(-4, 2, (count, 1)) * [1, 0]).astype("f4")
    order = rain.wettest_first(random.random(record.shape))
    found = wet.shared_out(totals, ranks, order)
    np.testing.assert_allclose(found.mean(axis=1), totals, rtol=1e-5)
    for day in range(10):
        wanted = plainly_shared_out(wet, float(totals[day, 0]), ranks[day])
        np.testing.assert_allclose(found[day, order[day], 0], wanted, rtol=1e-5)


def plainly_shared_out(wet, total, rank):
    group = np.searchsorted(wet.edges, total, "right")
    alike = wet.days[wet.starts[group] : wet.starts[group + 1]]
    amounts = np.sort(alike[int(rank * len(alike))].astype(float))[::-1]
    traces = np.minimum(amounts, wet.days[wet.days > 0].min())
    if total < traces.mean() or (amounts == traces).all():
        return amounts * total / amounts.mean()
    return traces + (amounts - traces) * (total - traces.mean()) / (amounts - traces).mean()


@pytest.mark.parametrize("bends", [0, 1, 30])
def test_stretching_is_its_plain_definition(bends):
    random = np.random.default_rng(bends)
    values, (low, share) = random.normal(size=(8, 50)), random.random((2, 50))
    found = values.copy()
    stretch(found, low, low + 3, share, bends)
    for at, column in enumerate(values.T):
        s = (column - column.min()) / np.ptp(column)
        for _ in range(bends):
            bulge = s * (1 - s)
            s = s + bulge * np.clip((share[at] - s.mean()) / max(bulge.mean(), 1e-300), -1, 1)
        np.testing.assert_allclose(found[:, at], low[at] + 3 * s, atol=1e-6)

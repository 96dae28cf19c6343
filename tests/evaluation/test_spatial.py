"""The structure in space: against plain numpy, on unkind grids, and in the verdict."""

from functools import cache

import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from benchmarks.verdict_cases import perfect_model
from tests.synthetic import days
from xbias.demo.country import patterned_country
from xbias.errors import XbiasError
from xbias.evaluation.measuring import patches
from xbias.evaluation.measuring.spatial import _from_top
from xbias.evaluation.pages import report

pytestmark = pytest.mark.filterwarnings("ignore:.*no time step")
METRES = {"units": "m"}


def field(shape=(4, 4), years=4, seed=0, *, shared=0.8, name="pr", calendar="noleap"):
    """Synthetic weather on a plane with cells of 5 km, whose correlation is about ``shared``."""
    time = days(2001, 2000 + years, calendar)
    random = np.random.default_rng(seed)
    common, own = (random.standard_normal((len(time), *each)) for each in ((1, 1), shape))
    values = np.sqrt(shared) * common + np.sqrt(1 - shared) * own
    if name == "pr":
        values, units = 8 * values.clip(0) ** 1.5, "mm/day"
    else:
        season = 10 * np.cos(np.asarray(time.dayofyear) / 58.1)[:, None, None]
        values, units = 10 + 3 * values + season, "degC"
    coords = {d: (d, 5000.0 * np.arange(n), METRES) for d, n in zip("yx", shape, strict=True)}
    return xr.DataArray(
        values, {"time": time, **coords}, ("time", "y", "x"), name, {"units": units}
    )


def spatial(ref, adjusted=None, **options):
    adjusted = ref if adjusted is None else adjusted
    return xbias.evaluate(ref, adjusted, adjusted, **options).spatial()


def named(evaluation):
    return [each for each in evaluation.verdict().findings if each.topic == "area extremes"]


@cache
def country():
    return patterned_country(cells=12, model_cells=3, observed=(1991, 2000), modelled=(1991, 2000))


def test_the_figures_are_those_of_plain_numpy():
    ref, adjusted = field(), field(seed=1, shared=0.95)
    found = spatial(ref, adjusted)
    assert list(found["side"]) == [1, 2, 4] and list(found["scale"]) == [5, 10, 20]
    for name, data in (("ref", ref), ("adjusted", adjusted)):
        own, x = found.sel(data=name), data.values
        for side in (1, 2, 4):
            starts = range(5 - side)
            blocks = np.array([x[:, i : i + side, j : j + side] for i in starts for j in starts])
            means, wet = blocks.mean(axis=(2, 3)), (blocks >= 0.1).mean(axis=(2, 3))
            at = own.sel(scale=5 * side)
            assert at["area_p99"] == pytest.approx(np.quantile(means, 0.99, axis=1).mean(), 1e-5)
            yearly = means.reshape(-1, 365).max(axis=1)
            assert at["area_maximum"] == pytest.approx(yearly.mean(), 1e-5)
            if side > 1:
                counts = np.histogram(wet, [0, 1e-9, 0.2501, 0.5001, 0.7501, 0.9999, 1])[0]
                np.testing.assert_allclose(at["wet_share"], 100 * counts / wet.size)
                assert at["partly_wet"] == pytest.approx(100 * ((wet > 0) & (wet < 1)).mean())
        half = (2 * data["time.month"] + (data["time.day"] > 15)).rename("half")
        anomalies = data.groupby(half) - data.groupby(half).mean()
        neighbours = [
            xr.corr(anomalies, anomalies.shift({dim: 1}), "time").mean() for dim in ("y", "x")
        ]
        nearest = own.isel(distance=0)
        assert (nearest["distance"], nearest["pairs"]) == (5, 24)
        assert nearest["correlation"] == pytest.approx(float(np.mean(neighbours)), abs=1e-6)


@given(st.integers(0, 1000), st.integers(2, 900), st.floats(0, 0.9))
def test_the_top_of_rows_with_gaps_has_the_quantiles_of_numpy(seed, steps, gaps):
    random = np.random.default_rng(seed)
    values = random.gamma(0.3, size=(3, steps)).round(2)
    values[:, 2:][random.random((3, steps - 2)) < gaps] = np.nan
    expected = np.nanquantile(values, [0.985, 0.99, 0.995], axis=1).T
    np.testing.assert_allclose(_from_top(values, np.isfinite(values).sum(axis=1)), expected)


def test_temperature_has_both_tails_and_its_seasons_are_no_correlation():
    ref = field(name="tasmin", shared=0.3)
    kelvin = ref.copy(data=ref.values + 273.15).assign_attrs(units="K")
    found = spatial(ref, kelvin)
    np.testing.assert_allclose(found["correlation"], 0.3, atol=0.06)
    means = ref.mean(["y", "x"])
    np.testing.assert_allclose(found["area_p01"][:, -1], means.quantile(0.01), atol=1e-3)
    coldest = means.groupby("time.year").min().mean()
    np.testing.assert_allclose(found["area_minimum"][:, -1], coldest, atol=1e-3)
    assert "wet_share" not in found


def _degrees(data, names, attrs, lat=0.0):
    renamed = data.rename(y=names[0], x=names[1])
    along = 0.1 * np.arange(4)
    return renamed.assign_coords(
        {n: (n, at + along, a) for n, at, a in zip(names, (lat, 0), attrs, strict=True)}
    )


def _mapped(data, attrs):
    return data.assign_coords(crs=((), 0, attrs)).assign_attrs(grid_mapping="crs")


ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
_TURNED = [{"standard_name": f"grid_{n}itude", "units": "degrees"} for n in ("lat", "long")]


@pytest.mark.parametrize(
    ("placed", "km"),
    [
        (lambda x: _degrees(x, ("lat", "lon"), ({}, {}), lat=59.85), 11.12 / 2),
        (lambda x: _mapped(_degrees(x, ("rlat", "rlon"), _TURNED), ROTATED), 11.12),
        (lambda x: _mapped(x, pyproj.CRS(27700).to_cf()), 5),
        (lambda x: x.transpose("x", "time", "y").isel(y=slice(None, None, -1)), 5),
    ],
    ids=["rectilinear", "rotated", "projected", "turned about"],
)
def test_distances_are_in_kilometres(placed, km):
    found = spatial(placed(field(years=1)))
    assert found["distance"][0] == pytest.approx(km, rel=0.01)


@pytest.mark.filterwarnings("ignore::xbias.XbiasWarning")
@settings(max_examples=5)
@given(st.integers(0, 1000), st.floats(0, 0.4), st.floats(0, 0.4))
def test_coasts_and_gaps_of_ref_make_no_difference_to_a_perfect_result(seed, sea, gaps):
    whole, random = field((5, 6), years=3), np.random.default_rng(seed)
    hidden = (random.random(whole.shape[1:]) < sea) | (random.random(whole.shape) < gaps / 4)
    hidden[400:600, :2] = True
    ref = whole.where(~hidden).drop_isel(time=range(100, 150))
    found = spatial(ref, whole)
    assert found["area_p99"].notnull().all() and found["side"].size > 1
    xr.testing.assert_allclose(*(found.sel(data=n, drop=True) for n in ("ref", "adjusted")))


def test_gaps_are_carried_over_to_another_calendar():
    ref, model = field(calendar="standard"), field(seed=1, calendar="360_day")
    storms = model.where(model["time.month"] != 2, 500.0)
    ref = ref.where((ref["time.month"] != 2) | (ref["time.year"] == 2001) & (ref["time.day"] < 3))
    found = spatial(ref, storms)["area_p99"]
    np.testing.assert_allclose(found.sel(data="adjusted"), found.sel(data="ref"), rtol=0.3)


def test_cells_that_the_result_lacks_are_left_out_of_ref_too():
    ref = field()
    found = xbias.evaluate(ref, ref, ref.where(ref["x"] > 0)).spatial()
    xr.testing.assert_allclose(*(found.sel(data=n, drop=True) for n in ("ref", "adjusted")))
    assert found["areas"][0] == 12


def test_a_large_grid_is_sampled_in_the_same_patches_however_it_is_chunked(monkeypatch):
    monkeypatch.setattr(patches, "SIDES", (2, 4))
    ref, adjusted = (field((9, 13), years=2, seed=seed) for seed in (0, 1))
    ref = ref.where(ref["x"] > 0)
    eager = spatial(ref, adjusted)
    assert eager.patches == 3 and eager["areas"][0] == 48
    lazy = spatial(ref.chunk(time=400), adjusted.chunk(y=5, x=7), memory="300kB")
    xr.testing.assert_allclose(lazy, eager)


@given(st.integers(0, 1000), st.integers(1, 200), st.integers(1, 200), st.floats(0.001, 1))
def test_windows_hold_data_do_not_overlap_and_stay_few(seed, rows, columns, share):
    land = np.random.default_rng(seed).random((rows, columns)) < share
    land[0, 0], used = True, np.zeros(land.shape, int)
    for window in (windows := patches.windows_of(land)):
        assert land[window].any()
        used[window] += 1
    assert used.max() == 1 and len(windows) <= 9 and (used * land).sum() <= 3 * 32**2


def test_stations_have_circles_for_areas(monkeypatch):
    def stations(data):
        north, east = (each.ravel() / 111_195 for each in np.meshgrid(data["y"], data["x"]))
        coords = {"time": data["time"], "lat": ("station", north), "lon": ("station", east)}
        values = data.values.reshape(len(data), -1)
        return xr.DataArray(values, coords, ("time", "station"), "pr", data.attrs)

    ref, together = stations(field(years=10, shared=0.3)), stations(field(years=10, shared=1))
    found = xbias.evaluate(ref, together, together)
    widest = found.spatial().sel(data="ref", scale=200)
    assert widest["area_p99"] == pytest.approx(float(ref.mean("station").quantile(0.99)), 1e-5)
    assert found.spatial()["distance"][0] == pytest.approx(5, rel=0.01)
    assert "sites have theirs" in named(found)[0].text
    apart = [
        each.assign_coords(lat=200 * each["lat"], lon=200 * each["lon"]) for each in (ref, together)
    ]
    assert not named(xbias.evaluate(*apart, apart[1]))
    monkeypatch.setattr(patches, "_MOST_SITES", 4)
    assert spatial(ref)["areas"][0] == 12 and spatial(ref)["distance"].max() < 15


def test_what_has_no_structure_is_refused_and_is_still_judged():
    ref = field(years=2)
    for each in (ref.isel(x=0, y=0), ref.drop_vars(["x", "y"])):
        found = xbias.evaluate(each, each, each)
        assert "areas" not in {finding.kind for finding in found.verdict().findings}
        with pytest.raises(XbiasError, match="two or more cells"):
            found.spatial()
    with pytest.raises(XbiasError, match="share a cell of raw"):
        xbias.evaluate(ref, ref, ref).spatial(model_cells=True)
    with pytest.raises(XbiasError, match="Select one"):
        xbias.evaluate(ref, {"a": ref}, {"a": ref}).spatial()


def test_a_desert_and_monthly_data_give_figures_and_no_alarm():
    dry = 0 * field(years=3)
    dry[::200] = 5.0
    monthly = field(years=10).resample(time="MS").mean(keep_attrs=True)
    for each in (dry.assign_attrs(units="mm/day"), monthly):
        found = xbias.evaluate(each, each, each)
        assert not named(found) and found.plot("spatial").axes


def test_mapping_each_cell_of_a_coarse_model_is_a_problem_that_points_to_analogues(
    tmp_path, monkeypatch
):
    ref, raw = country().observations.pr, country().model.pr
    found = xbias.evaluate(ref, raw, raw.bc.qdm(ref, group="month"))
    (finding,) = named(found)
    assert finding.kind == "problem" and "downscale='analogues'" in finding.text
    assert "area extremes" in found.verdict().headline
    within = found.spatial(model_cells=True)
    assert within["correlation"].sel(data="ref") < 0.7 < 0.97 < within["correlation"][2]
    assert within["partly_wet"].sel(data="raw") == 0 and len(found.plot("spatial").axes) == 5
    assert found.plot("verdict").axes[1].get_title("left") == "area mean: 99th percentile"
    monkeypatch.setattr(report, "PLOTS", {"spatial": report.PLOTS["spatial"]})
    page = found.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 1 and f"<td>{float(within['area_p99'][2]):.1f}</td>" in page


def test_analogues_pass_and_are_not_advised_again():
    ref, raw = country().observations.pr, country().model.pr
    adjusted = raw.bc.qdm(ref, group="month", downscale="analogues")
    assert not named(xbias.evaluate(ref, raw, adjusted))
    together = raw.bc.qdm(ref, group="month").assign_attrs(adjusted.attrs)
    (finding,) = named(xbias.evaluate(ref, raw, together))
    assert "downscale" not in finding.text and "stays the model's" in finding.text


def test_cells_that_go_together_but_are_too_weak_are_not_called_inflated():
    ref = field(years=10, shared=0.5)
    means = ref.copy(data=np.broadcast_to(ref.values.mean((1, 2), keepdims=True), ref.shape))
    assert not named(xbias.evaluate(ref, means, means))


@pytest.mark.parametrize("years", [3, 10])
@pytest.mark.parametrize("name", ["pr", "tas"])
def test_other_weather_of_the_same_climate_raises_no_alarm(name, years):
    for seed in (1, 2, 3):
        ref, other = (field((4, 4), years, seed + n, shared=0.5, name=name) for n in (0, 10))
        assert not named(xbias.evaluate(ref, other, other.copy(data=1.1 * other.values)))


def test_default_qdm_of_observed_area_means_is_named(data):
    ref, raw, train, test = perfect_model("iberia", "pr")
    found = xbias.evaluate(ref, raw, raw.bc.qdm(ref, train=train), period=test)
    assert [each.kind for each in named(found)] == ["remains"]
    observed, _, mapped = (found.spatial(model_cells=True).isel(data=n) for n in range(3))
    assert 1.07 < mapped["area_p99"] / observed["area_p99"] < 1.12
    assert observed["correlation"] < 0.86 and mapped["correlation"] > 0.98

"""Downscaling by analogues: its definition, its promises, and unkind inputs."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from benchmarks.downscaling import CASES, block_means, held_out, observed, structure
from tests.downscaling import reference
from tests.downscaling.weather import SIDE, fine, means, trio
from tests.warned import odd_on_purpose
from xbias import XbiasError, XbiasWarning

# The synthetic daily range has so long a tail that some days are hotter than any on Earth.
pytestmark = odd_on_purpose

ANALOGUES = {"downscale": "analogues"}


def on_fine(coarse, like):
    return like.copy(data=coarse.values.repeat(SIDE, 1).repeat(SIDE, 2))


@pytest.mark.parametrize("name", ["pr", "tas"])
def test_values_equal_a_plain_reference(name):
    ref = fine(name, shape=(6, 9))
    hist = means(fine(name, seed=1, shape=(6, 9)))
    sim = means(fine(name, 2051, 2060, seed=2, shape=(6, 9), warming=3))
    found = reference.flat(sim.bc.eqm(ref, hist, **ANALOGUES))
    expected = reference.analogues(ref, sim.bc.eqm(means(ref), hist))
    # Single precision settles a near tie between two analogues differently now and then, which
    # also moves the factor of that decade a little.
    rtol = 2e-3 if name == "pr" else 0
    assert np.isclose(found, expected, rtol=rtol, atol=2e-3).all(axis=0).mean() > 0.98


@pytest.mark.parametrize("name", ["pr", "tas"])
def test_averages_of_a_ref_with_gaps_equal_a_plain_reference(name):
    ref, hist, _ = trio(name)
    ref = ref.where(np.random.default_rng(0).random(ref.shape) > 0.5)
    found = xbias.BCSD().fit(ref, hist).dataset["ref"].isel(lat=1, lon=2)
    assert found.isnull().any()
    np.testing.assert_allclose(found, reference.averaged(ref, 1, 2), rtol=1e-6)


@pytest.mark.parametrize("method", ["qdm", "dqm", "eqm", "auto"])
@pytest.mark.parametrize("name", ["pr", "tas"])
def test_each_coarse_cell_keeps_its_corrected_value(method, name):
    ref, hist, sim = trio(name)
    out = sim.bc.adjust(ref, hist, method=method, **ANALOGUES)
    coarse = sim.bc.adjust(means(ref), hist, method=method)
    assert (out.dims, out.dtype, out.units) == (sim.dims, sim.dtype, sim.units)
    xr.testing.assert_equal(out.notnull().all("time"), ref.notnull().all("time"))
    assert np.isclose(means(out), coarse, rtol=1e-4 * (name == "pr"), atol=2e-3).mean() > 0.999
    if name == "pr":
        dry = on_fine(coarse, out) == 0
        assert dry.mean() > 0.2
        assert out.where(dry).max() == 0


@pytest.mark.parametrize("case", CASES)
def test_real_observations_get_their_structure_back(case, data):
    file, name, side = CASES[case]
    truth = observed(data / file, name, side)
    wanted, found, plain = (
        structure(each, side)
        for each in (
            truth,
            held_out(truth, side, method="qdm", **ANALOGUES),
            held_out(truth, side, method="qdm"),
        )
    )
    assert found["correlation"] == pytest.approx(wanted["correlation"], abs=0.03)
    assert plain["correlation"] > wanted["correlation"] + 0.05
    assert found["area q99"] == pytest.approx(wanted["area q99"], rel=0.03)
    assert found["cell q99"] == pytest.approx(wanted["cell q99"], rel=0.05)
    assert found["wet and dry"] == pytest.approx(wanted["wet and dry"], abs=0.02)
    assert found["seam"] < 1.15 * wanted["seam"]


@pytest.mark.parametrize(("name", "most"), [("pr", 0.01), ("tas", 0.05)])
def test_a_rotated_model_keeps_its_change(name, most, data):
    ref = xbias.open(data / f"iberia/EOBS_Iberia_{name}.nc")[name].load()
    hist, sim = (
        xbias.open(data / f"iberia/CORDEX_Iberia_{name}{run}.nc")[name]
        .load()
        .coarsen(rlat=2, rlon=2)
        .mean(keep_attrs=True)
        for run in ("", "_rcp85")
    )
    with pytest.warns(XbiasWarning, match="outside the data's domain"):
        fit = xbias.Auto(**ANALOGUES).fit(ref, hist)
        past, future, raw_past, raw_future = (
            *(fit.adjust(each).mean("time") for each in (hist, sim)),
            *(each.mean("time").bc.regrid(ref, method="nearest") for each in (hist, sim)),
        )
    assert past.count() >= 320
    if name == "pr":
        change, raw = (
            future.mean() / past.mean(),
            (past * raw_future / raw_past).mean() / past.mean(),
        )
    else:
        change, raw = (future - past).mean(), (raw_future - raw_past + 0 * past).mean()
    assert float(change) == pytest.approx(float(raw), abs=most)


def test_each_fine_cell_gets_its_observed_mean():
    ref, model = xbias.example("fine_grid").pr, xbias.example("coarse_model").pr
    out = model.sel(time=slice("1995", "2014")).bc.auto(ref, **ANALOGUES)
    error = abs(86_400 * out.mean("time") / ref.mean("time") - 1)
    assert error.mean() < 0.005
    assert error.max() < 0.025


def test_a_lone_coarse_cell_serves(data):
    file, name, _ = CASES["germany pr"]
    truth = observed(data / file, name, 4)
    assert block_means(truth, 4).shape[1:] == (1, 1)
    out = held_out(truth, 4, method="qdm", **ANALOGUES)
    found, wanted = (np.corrcoef(reference.flat(each)).mean() for each in (out, truth))
    assert found == pytest.approx(wanted, abs=0.03)


@pytest.mark.parametrize("method", ["qdm", "auto", None])
def test_temperatures_stay_in_order(method):
    ref, hist, sim = map(xr.merge, zip(*map(trio, ("tasmin", "tasmax", "tas")), strict=True))
    out = (
        sim.bc.adjust(ref, hist, method=method, **ANALOGUES)
        .stack(cell=["lat", "lon"])
        .dropna("cell")
    )
    assert ((out.tasmin <= out.tas) & (out.tas <= out.tasmax)).all()
    assert float((out.tasmax - out.tasmin).mean()) == pytest.approx(
        float((ref.tasmax - ref.tasmin).mean()), rel=0.05
    )


def test_one_day_serves_tasmin_and_tasmax():
    """With the same departures in ref on every day, they must have the same in the result."""
    ref, hist, sim = trio("tasmin")
    highs = [each.copy(data=each + 20).rename("tasmax") for each in (ref, hist, sim)]
    highs[2] += np.random.default_rng(0).normal(0, 2, (sim.sizes["time"], 1, 1)).astype("f4")
    ref, hist, sim = (xr.merge(pair) for pair in zip((ref, hist, sim), highs, strict=True))
    ref["tasmax"].attrs = ref["tasmin"].attrs
    out = sim.bc.eqm(ref, hist, **ANALOGUES)
    spread = (out.tasmax - out.tasmin).isel(lat=slice(3, 6), lon=slice(3, 6)).std(["lat", "lon"])
    apart = sim.tasmax.bc.eqm(ref.tasmax, hist.tasmax, **ANALOGUES) - out.tasmin
    assert (
        spread.mean()
        < 0.35 * apart.isel(lat=slice(3, 6), lon=slice(3, 6)).std(["lat", "lon"]).mean()
    )


def test_a_missing_mountain_does_not_warm_its_coarse_cell():
    ref, hist, sim = trio("tas")
    ref = ref.copy()
    ref[:, 3:6, 3] -= 15
    gappy = ref.copy()
    gappy[: 3 * 365, 3:6, 3] = np.nan
    gappy = gappy.where(np.random.default_rng(0).random(ref.shape) > 0.1)
    whole, out = (sim.bc.qdm(each, hist, **ANALOGUES) for each in (ref, gappy))
    xr.testing.assert_equal(out.notnull(), whole.notnull())
    assert abs(out.mean("time") - whole.mean("time")).max() < 0.3
    assert abs(out.std("time") / whole.std("time") - 1).max() < 0.03


def test_a_season_that_a_cell_lacks_is_missing_and_said():
    ref, hist, sim = trio("tas")
    ref = ref.copy()
    ref[ref.time.dt.month.isin([5, 6, 7, 8, 9]).values, 4, 4] = np.nan
    with pytest.warns(XbiasWarning, match="hardly covers"):
        out = sim.bc.qdm(ref, hist, flags=True, **ANALOGUES).isel(lat=4, lon=4)
    lost = out.time.dt.month.isin([6, 7, 8]).values
    np.testing.assert_array_equal(out.tas.isnull(), lost)
    assert (out.tas_flag[lost] == 1).all()


def test_the_only_drizzle_of_a_desert_is_not_scaled_into_a_cloudburst():
    ref = xr.zeros_like(fine("pr"))
    ref[::40, 4, 4] = 0.9
    hist, sim = means(ref), xr.zeros_like(means(fine("pr", 2051, 2057)))
    sim[100::365, 1, 1] = 40
    out = sim.bc.eqm(ref, hist, kind="+", **ANALOGUES)
    assert float(means(out).max()) == pytest.approx(40, rel=0.01)
    # All of it in the cell that had the drizzle would be 360 mm.
    assert out.max() < 360 / 2


@pytest.mark.filterwarnings("ignore:.*(mislabelled|Check their units|counts as dry)")
@settings(max_examples=5)
@given(st.floats(-1, 2.6), st.floats(-1, 2.6), st.integers(0, 100))
def test_any_two_climates_give_finite_rain_without_absurd_peaks(onset, model_onset, seed):
    ref = fine("pr", onset=onset)
    gappy = ref.where(np.random.default_rng(seed).random(ref.shape) > 0.05)
    hist, sim = (means(fine("pr", seed=each, onset=model_onset)) for each in (1, 2))
    out = sim.bc.qdm(gappy, hist, **ANALOGUES)
    assert np.isfinite(out).all()
    assert 0 <= out.min() <= out.max() <= 3 * max(ref.max(), means(out).max())


def test_bounds_hold_and_are_flagged():
    ref, hist, sim = (
        (100 - 0.2 * (each - 270).clip(0) ** 1.5).rename("hurs").assign_attrs(units="%")
        for each in trio("tas")
    )
    out = sim.bc.qdm(ref, hist, flags=True, **ANALOGUES)
    assert out.hurs.max() == 100
    assert (out.hurs_flag & 8).any()


def test_masks_of_the_model_and_of_the_result():
    ref, hist, sim = trio("tas")
    land = xr.ones_like(sim[0], bool).drop_vars("time").copy()
    land[1, 1] = False
    wanted = ref[0].drop_vars("time").notnull() & (ref.lon < 11)
    masks = {"source_mask": land, "target_mask": wanted}
    out = sim.bc.qdm(ref, hist, **masks, **ANALOGUES)
    xr.testing.assert_equal(out.notnull().all("time"), wanted)
    at_sea = [each.where(land, 275).assign_attrs(units="K") for each in (hist, sim)]
    xr.testing.assert_equal(at_sea[1].bc.qdm(ref, at_sea[0], **masks, **ANALOGUES), out)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"downscale": "analog"}, "analogues"),
        ({"pool": "all"}, "pool cannot be used in downscaling"),
        ({"regrid": "bilinear"}, "regrid cannot be used in downscaling"),
        ({"method": "mbcn"}, "here is only 'pr'"),
        ({"method": "scaling"}, "only with auto, .*dqm, eqm, .*qdm"),
    ],
)
def test_options_that_do_not_go_with_it_are_refused(options, message):
    ref, hist, sim = trio("pr")
    with pytest.raises(XbiasError, match=message):
        sim.bc.adjust(ref, hist, **{"method": "qdm", **ANALOGUES, **options})


def test_inputs_that_cannot_be_downscaled_are_refused():
    ref, hist, sim = trio("pr")
    monthly = [each.resample(time="MS").mean() for each in (ref, hist, sim)]
    far = [each.assign_coords(lon=each.lon + 90) for each in (hist, sim)]
    for message, (one, other, model) in {
        "finer than the model": (means(ref), hist, sim),
        "needs daily data": monthly,
        "covers no cell of ref": (ref, *far),
        "2 along 'product'": (ref.expand_dims(product=["a", "b"]), hist, sim),
    }.items():
        with pytest.raises(XbiasError, match=message):
            model.bc.qdm(one, other, min_samples=5, **ANALOGUES)


@pytest.mark.filterwarnings("ignore:.*outside the data's domain")
@pytest.mark.filterwarnings("ignore:Mean of empty slice", "ignore:Degrees of freedom")
def test_a_real_summit_keeps_its_persistence(data):
    stations = xr.load_dataset(data / "germany" / "stations53.nc")
    ref, lat, lon = (
        stations.tasmin.transpose("time", ...),
        np.arange(48, 56, 2),
        np.arange(7, 16, 2),
    )
    apart = np.maximum(abs(ref.lat.values - lat[:, None, None]), abs(ref.lon.values - lon[:, None]))
    near = apart <= np.maximum(1, np.sort(apart)[..., 1:2])
    means = np.einsum("ts,yxs->tyx", ref.fillna(0), near) / np.einsum(
        "ts,yxs->tyx", 1.0 * ref.notnull(), near
    )
    coords = {"time": ref.time, "lat": 1.0 * lat, "lon": 1.0 * lon}
    raw = xr.DataArray(means, coords, name="tasmin", attrs=ref.attrs)

    def figures(series):
        by_month = series.sel(time=slice("1994", None)).groupby("time.month")
        found = (by_month - by_month.mean()).transpose("time", ...).values
        return np.nanmean(found[1:] * found[:-1], 0) / np.nanvar(found, 0), np.nanstd(found, 0)

    (before, _), (after, spread) = (
        figures(raw.bc.auto(ref, train="1979:1993", persistence=p, **ANALOGUES))
        for p in (False, True)
    )
    lag, observed_spread = figures(ref)
    assert np.nanmax(abs(after - lag)) < 0.09 < 0.2 < np.nanmax(abs(before - lag))
    assert np.nanmean(abs(spread - observed_spread)) < 0.1

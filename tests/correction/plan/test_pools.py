"""Pooled training, bands, and carrying a fit to other places."""

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.methods.cases import TERRAIN
from tests.synthetic import rain, temperature, trio
from xbias.correction.execute import pool_samples


def pooled_quantiles(data, cells, month, probabilities):
    values = data.values[data.time.dt.month == month][:, cells]
    return np.nanquantile(values, probabilities)


def test_tables_are_exact_and_use_the_cells_that_both_have():
    ref, hist, _ = trio("tas")
    ref[:, 0, 0], hist[:, 1, 2], ref[::7, 0, 1] = np.nan, np.nan, np.nan
    tables = xbias.EQM(pool=TERRAIN > 600, group="month").fit(ref, hist).dataset
    both = (ref.notnull().any("time") & hist.notnull().any("time")).values
    for label in (False, True):
        for name, source in (("ref_quantiles", ref), ("hist_quantiles", hist)):
            expected = pooled_quantiles(
                source, both & ((TERRAIN > 600) == label), 3, tables["quantile"]
            )
            np.testing.assert_allclose(
                tables[name].sel(pool=str(label), group=2), expected, rtol=1e-14
            )


@pytest.mark.parametrize("method", ["qdm", "dqm", "eqm", "cdft", "variance_scaling"])
def test_a_pool_of_one_cell_is_that_cell_alone(method):
    ref, hist, sim = (each[:, :1, :1] for each in trio("tas"))
    pooled, alone = (sim.bc.adjust(ref, hist, method=method, pool=pool) for pool in ("all", None))
    np.testing.assert_allclose(pooled, alone, rtol=1e-12)


@pytest.mark.parametrize("variable", ["pr", "tas"])
def test_large_pools_are_binned_within_the_stated_error_whatever_the_chunks(variable, monkeypatch):
    ref, hist, _ = trio(variable)
    ref = ref.round(1)
    step = xbias.SSR("0.1 mm/d") if variable == "pr" else None
    method = xbias.DQM(pool="all", quantiles=1000, window=11, occurrence=step)
    exact = method.fit(ref, hist).dataset
    monkeypatch.setattr(pool_samples, "EXACT_UP_TO", 0)
    monkeypatch.setattr(pool_samples, "_KEYS_BEFORE_MERGE", 1)
    binned = method.fit(ref, hist).dataset
    xr.testing.assert_identical(method.fit(ref.chunk(lat=1, lon=1), hist).dataset.compute(), binned)
    assert not binned.ref_quantiles.equals(exact.ref_quantiles)
    tolerance = {"rtol": 5e-4} if variable == "pr" else {"rtol": 0, "atol": 0.003}
    for name in ("ref_quantiles", "hist_quantiles", "ref_mean"):
        np.testing.assert_allclose(binned[name], exact[name], **tolerance)


def test_bands_have_open_classes_at_both_ends():
    ref, hist, _ = trio("tas")
    heights = TERRAIN.copy(data=[[-5, 399.9, 400], [3199, 3200, np.nan]])
    fit = xbias.EQM(pool=xbias.Bands(heights), group=None).fit(ref, hist)
    assert fit.dataset.pool_of_cell.values.tolist() == [[0, 0, 1], [7, 8, -1]]
    assert fit.dataset.pool.values[[0, 1, 8]].tolist() == [
        "below 400 m",
        "400 to 800 m",
        "3200 m and above",
    ]
    np.testing.assert_array_equal(fit.adjust(hist).isnull().all("time"), heights.isnull())


def test_a_band_without_training_data_borrows_the_nearest_with_a_flag():
    ref, hist, sim = trio("pr")
    fit = xbias.BandEQM(pool=xbias.Bands(TERRAIN)).fit(ref, hist)
    raised = fit.adjust(sim, elevation=TERRAIN.where(TERRAIN < 800, 3000), flags=True)
    np.testing.assert_array_equal(raised.pr, fit.adjust(sim))
    np.testing.assert_array_equal((raised.pr_flag & 16).all("time"), TERRAIN > 800)


def test_a_label_that_the_fit_never_saw_is_reported():
    ref, hist, sim = trio("tas")
    labels = TERRAIN.copy(data=[["coast", "coast", "hill"], ["coast", "hill", "hill"]])
    fit = xbias.QDM(pool=labels, group="season").fit(ref, hist)
    with pytest.warns(xbias.XbiasWarning, match="'peak'"):
        out = fit.adjust(sim, labels=labels.where(TERRAIN < 1000, "peak"))
    np.testing.assert_array_equal(out, fit.adjust(sim).where(TERRAIN < 1000))


def mountain(height, centre):
    """A synthetic cone, and the bias that a model has on it by height and side."""
    lat, lon = 45 + 0.02 * np.arange(14), 7 + 0.028 * np.arange(14)
    north, east = np.meshgrid(np.arange(14) - centre[0], np.arange(14) - centre[1], indexing="ij")
    metres = height * (1 - np.hypot(north, east) / 11)
    elevation = xr.DataArray(metres, {"lat": lat, "lon": lon}, attrs={"units": "m"})
    facing = xbias.slope_aspect(elevation).aspect
    windward = (facing >= 225) & (facing < 315)
    return elevation, (1 + 0.3 * (elevation // 400)) * xr.where(windward, 1.5, 1)


def test_a_known_bias_by_height_and_side_is_recovered_and_carries_to_other_terrain(tmp_path):
    (today, bias), (ice_age, other_bias) = mountain(1590, (6.4, 6.6)), mountain(1500, (5.6, 7.3))

    def weather(seed, factor=1):
        truth = rain(1991, 2000, seed=seed, shape=(14, 14)).assign_coords(today.coords)
        return (truth * factor).rename("pr").assign_attrs(units="mm/day")

    bands = xbias.Bands(today, aspect=True)
    fit = xbias.BandEQM(pool=bands, group=None).fit(weather(1), weather(2, bias))
    truth, sim = weather(3), weather(3, other_bias)
    out = xbias.load_fit(fit.save(tmp_path / "bands.nc")).adjust(sim, elevation=ice_age, flags=True)
    error = abs(out.pr.mean("time") / truth.mean("time") - 1)
    trained = ~(out.pr_flag & 16).any("time")
    assert trained.mean() > 0.9
    assert error.where(trained).max() < 0.08
    assert error.mean() < 0.025
    blind = sim.bc.band_eqm(weather(1), weather(2, bias), elevation=today, group=None)
    assert abs(blind.mean("time") / truth.mean("time") - 1).mean() > 0.1


def test_stations_train_a_fit_for_a_finer_grid():
    model = temperature(1991, 2000, seed=1, shape=(4, 4))
    where = {"lat": ("station", [45.2, 45.9, 46.3]), "lon": ("station", [7.3, 8.1, 7.6])}
    stations = xr.Dataset(
        coords=where | {"station": ["a", "b", "c"], "alt": ("station", [100, 300, 900])}
    )
    ref = model.bc.regrid(stations) + xr.DataArray([2, 2, -3], dims="station")
    dem = xr.DataArray(
        np.tile([200.0, 1000], (5, 3)),
        {"lat": np.linspace(45.3, 46.2, 5), "lon": np.linspace(7.2, 8.2, 6)},
        attrs={"units": "m"},
    )
    ref, dem = ref.assign_attrs(units="K").rename("tas"), dem.rename("elevation")
    for heights in (dem, stations.alt):
        out = model.bc.eqm(ref, elevation=heights, target=dem)
        np.testing.assert_allclose(
            out, model.bc.regrid(dem) + xr.where(dem > 800, -3, 2), atol=1e-6
        )

    fit = xbias.EQM(pool=xbias.Bands(dem)).fit(ref, model)
    raised = fit.adjust(model, target=stations, elevation=xr.full_like(dem, 900))
    np.testing.assert_allclose(raised, model.bc.regrid(stations) - 3, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*outside the data's domain")
def test_band_eqm_matches_each_bands_monthly_climate_in_iberia(data):
    ref, model = (
        xbias.open(data / f"iberia/{n}_Iberia_pr.nc").pr.compute() for n in ("EOBS", "CORDEX")
    )
    elevation = xbias.average_elevation(xbias.open_dem(data / "iberia/orography_eur11.nc"), ref)
    out = model.bc.band_eqm(ref, elevation=elevation)
    land = ref.notnull().all("time") & out.notnull().all("time")
    band = (elevation.clip(0) // 400).where(land).rename("band")

    def climate(values):
        return values.groupby("time.month").mean().groupby(band).mean()

    assert climate(ref).shape[-1] >= 4
    np.testing.assert_allclose(climate(out), climate(ref), rtol=0.03)
    for limit in (0.0999, 0.999):
        np.testing.assert_allclose(climate(out >= limit), climate(ref >= limit), atol=0.01)


def test_true_and_false_are_still_known_when_some_labels_are_missing():
    ref, hist, sim = trio("tas")
    fit = xbias.EQM(pool=TERRAIN > 600, group=None).fit(ref, hist)
    out = fit.adjust(sim, labels=(TERRAIN > 600).where(TERRAIN < 1000))
    np.testing.assert_array_equal(out, fit.adjust(sim).where(TERRAIN < 1000))

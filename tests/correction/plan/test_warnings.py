"""Inputs that can be corrected, but probably not as was meant."""

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import run, save, write_job
from tests.synthetic import rain, temperature, trio
from tests.warned import odd_on_purpose
from xbias.correction.fits.fit import fit_variables
from xbias.methods.registry import ByPreset


@pytest.mark.parametrize("pool", [None, "all"])
def test_a_record_padded_with_missing_years(pool):
    ref, hist, _ = trio("tas")
    ref[: 6 * 365, 0, 1] = np.nan
    with pytest.warns(xbias.XbiasWarning, match="under half of the training years, 1991-2000"):
        hist.bc.qdm(ref, pool=pool)


def test_tasmin_given_for_tasmax():
    ref, hist, sim = trio("tas")
    with pytest.warns(xbias.XbiasWarning, match="ref is 'tmin', hist is 'tasmax'"):
        sim.rename("tasmax").bc.qdm(ref.rename("tmin"), hist.rename("tasmax"))


def test_a_sim_on_another_scale_than_the_fit():
    ref, hist, sim = trio("pr")
    with pytest.raises(xbias.XbiasError, match="-fold gap"):
        xbias.QDM().fit(ref, hist).adjust(sim.copy(data=sim.values / 1000))


def test_delta_with_the_training_years_in_its_future():
    ref, model = temperature(1991, 2000, seed=1), temperature(1991, 2030, seed=2)
    with pytest.warns(xbias.XbiasWarning, match="training years too"):
        assert model.bc.delta(ref).bc_future == "1991-01-01 to 2030-12-31"


def test_a_fit_by_presets_of_both_extremes():
    ref, hist = (each.to_dataset(name="tasmin").assign(tasmax=each) for each in trio("tas")[:2])
    with pytest.warns(xbias.XbiasWarning, match="may cross"):
        fit_variables(ByPreset({}, together=False), ref, hist)


@pytest.mark.parametrize("role", [0, 1, 2])
def test_one_year_of_rain_in_other_units(role):
    inputs = list(trio("pr"))
    inputs[role][365:730] /= 86_400
    with pytest.warns(xbias.XbiasWarning, match="In (1992|2052) the .* is on another scale"):
        inputs[2].bc.qdm(*inputs[:2])


@pytest.mark.parametrize("regridded", [False, True])
def test_one_year_in_celsius_among_years_in_kelvin(regridded):
    ref, hist, sim = trio("tas")
    sim[365:730] -= 273.15
    ref = ref.assign_coords(lat=ref.lat + 0.1 * regridded)
    with pytest.warns(xbias.XbiasWarning, match="beyond 150 to 400 .* treated as missing"):
        assert sim.bc.qdm(ref, hist)[365:730].isnull().all()


@odd_on_purpose
def test_one_year_in_fahrenheit_among_years_in_celsius():
    ref, hist, sim = ((each - 273.15).assign_attrs(units="degC") for each in trio("tas"))
    sim[365:730] = 1.8 * sim[365:730] + 32
    with pytest.warns(xbias.XbiasWarning, match="In 2052 the sim"):
        sim.bc.qdm(ref, hist)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("level", [0, -30])
def test_ratios_of_signed_data_are_refused(lazy, level):
    ref, hist = (
        temperature(1991, 2000, seed=n, mean=level).rename("flux").assign_attrs(units="W m-2")
        for n in (1, 2)
    )
    with pytest.raises(xbias.XbiasError, match=r"% of the ref variable 'flux' is negative"):
        (hist.chunk() if lazy else hist).bc.qdm(ref, kind="*").compute()


def test_ratios_of_temperatures_under_freezing_are_taken_in_kelvin():
    ref, hist, sim = trio("tas")
    cold = [(each - 273.15).assign_attrs(units="degC") for each in (ref, hist, sim)]
    expected = sim.bc.qdm(ref, hist, kind="*")
    np.testing.assert_allclose(cold[2].bc.qdm(*cold[:2], kind="*") + 273.15, expected)


def test_a_threshold_above_the_data():
    ref, hist, _ = trio("pr")
    flux = (hist / 86_400).assign_attrs(units="kg m-2 s-1")
    with pytest.raises(xbias.XbiasError, match=r"is 8,640 mm/day .* every day would be dry"):
        flux.bc.qdm(ref, occurrence=xbias.SSR(0.1))
    with pytest.warns(xbias.XbiasWarning, match=r"is 8\.64 mm/day"):
        flux.bc.qdm(ref, occurrence=xbias.SSR(1e-4))
    with pytest.warns(xbias.XbiasWarning, match="above all of the ref variable"):
        hist.rename("x").bc.qdm(ref.rename("x"), kind="*", occurrence=xbias.Threshold(500))


def test_a_season_that_is_missing_in_ref():
    ref, hist, sim = trio("tas")
    summers = ref.where(ref.time.dt.month.isin(range(4, 11)))
    with pytest.warns(xbias.XbiasWarning, match="hardly covers, and will be NaN"):
        sim.bc.qdm(summers, hist)
    sim.where(sim.time.dt.month.isin(range(4, 11))).bc.qdm(summers, hist)


def test_crossed_extremes_are_counted_alike_by_every_way_in(tmp_path):
    low, high = trio("tas"), trio("tas")
    made = {
        role: xr.Dataset({"tasmin": a, "tasmax": b.copy(data=b.values + 3 * (role != "ref"))})
        for role, a, b in zip(("ref", "hist", "sim"), low, high, strict=True)
    }
    made["sim"]["tasmax"][:40] -= 2.9
    ref, hist, sim = save(tmp_path, **made)
    with pytest.warns(xbias.XbiasWarning, match="tasmin is above tasmax") as caught:
        out = sim.bc.scaling(ref, hist)
    assert (out.tasmin > out.tasmax + 1e-4).sum() == 240
    assert str(caught[0].message).startswith("On 240 cell-days")
    with pytest.warns(xbias.XbiasWarning, match="On 240 cell-days"):
        sim.chunk().bc.scaling(ref, hist).compute()
    job = write_job(
        tmp_path, {"tasmin": {}, "tasmax": {}}, method="scaling", output="{variable}.nc"
    )
    assert run(job).warnings == [str(caught[0].message)]


def test_a_truly_dry_model_passes_without_the_check_of_units(tmp_path):
    ref = rain(1991, 2010, seed=1, wet=0.02, scale=25)
    hist = rain(1991, 2010, seed=2, wet=1, scale=0.002)
    with pytest.raises(xbias.XbiasError, match="check_units=False"):
        hist.bc.qdm(ref)
    out = hist.bc.qdm(ref, check_units=False)
    assert float(out.mean()) == pytest.approx(float(ref.mean()), rel=0.05)
    xbias.QDM(check_units=False).fit(ref, hist).save(tmp_path / "fit.nc")
    xr.testing.assert_equal(xbias.load_fit(tmp_path / "fit.nc").adjust(hist).compute(), out)
    save(tmp_path, ref=ref, hist=hist, sim=hist)
    assert run(write_job(tmp_path, {"pr": {"check_units": False}})).warnings == []


def test_a_pool_is_trained_on_the_kind_of_value_that_it_is_applied_to():
    product = rain(1991, 2000, seed=1, shape=(3, 3))
    at = {"lat": ("station", [45.2, 45.8]), "lon": ("station", [7.2, 7.8]), "station": ["a", "b"]}
    values = product.values[:, [0, 2], [0, 2]]
    gauges = xr.DataArray(
        values, at | {"time": product.time}, ("time", "station"), "pr", product.attrs
    )
    out = product.bc.eqm(gauges, pool="all", target=product)
    assert float(out.quantile(0.99) / product.quantile(0.99)) == pytest.approx(1, abs=1e-6)
    with pytest.warns(xbias.XbiasWarning, match=r"trained on bilinear values .* has raw ones"):
        xbias.EQM(pool="all").fit(gauges, product).adjust(product)


def test_hist_of_another_model():
    ref, hist, sim = (each.to_dataset() for each in trio("tas"))
    hist.attrs = {"source_id": "A", "experiment_id": "historical"}
    with pytest.warns(xbias.XbiasWarning, match="hist is of 'A' and sim of 'B'"):
        sim.assign_attrs(source_id="B", experiment_id="ssp245").bc.qdm(ref, hist)
    sim.assign_attrs(source_id="A", experiment_id="ssp245").bc.qdm(ref, hist)

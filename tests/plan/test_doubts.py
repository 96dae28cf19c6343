"""Inputs that can be corrected, but probably not as was meant."""

import numpy as np
import pytest

import xbias
from tests.synthetic import temperature, trio
from xbias.fits.fit import fit_variables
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


def test_one_year_in_fahrenheit_among_years_in_celsius():
    ref, hist, sim = ((each - 273.15).assign_attrs(units="degC") for each in trio("tas"))
    sim[365:730] = 1.8 * sim[365:730] + 32
    with pytest.warns(xbias.XbiasWarning, match="In 2052 the sim"):
        sim.bc.qdm(ref, hist)

"""Inputs that can be corrected, but probably not as was meant."""

import numpy as np
import pytest

import xbias
from tests.synthetic import temperature, trio
from xbias.methods.fit import fit_variables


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
    with pytest.warns(xbias.XbiasWarning, match="another scale than the model"):
        xbias.QDM().fit(ref, hist).adjust(sim.copy(data=sim.values / 1000))


def test_delta_with_the_training_years_in_its_future():
    ref, model = temperature(1991, 2000, seed=1), temperature(1991, 2030, seed=2)
    with pytest.warns(xbias.XbiasWarning, match="training years too"):
        assert model.bc.delta(ref).bc_future == "1991-01-01 to 2030-12-31"


def test_a_fit_by_presets_of_both_extremes():
    ref, hist = (each.to_dataset(name="tasmin").assign(tasmax=each) for each in trio("tas")[:2])
    with pytest.warns(xbias.XbiasWarning, match="may cross"):
        fit_variables(None, ref, hist)

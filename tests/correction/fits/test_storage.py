"""Saved fits."""

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.methods.cases import TERRAIN
from tests.synthetic import temperature, trio


@pytest.fixture
def saved(tmp_path):
    ref, hist, _ = trio("tas")
    return xbias.QDM(group="month").fit(ref, hist).save(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.assign_attrs(xbias_fit_format=99), "format 99.*Upgrade xbias"),
        (lambda d: d.drop_attrs(), "is not a fit"),
        (lambda d: d.assign_attrs(xbias_fit="{"), "damaged"),
        (lambda d: d.drop_vars("ref_quantiles"), "damaged"),
        (lambda d: d.isel(group=slice(6)), "damaged"),
    ],
)
def test_a_file_that_is_not_a_whole_fit_is_refused(saved, damage, message):
    damage(xr.load_dataset(saved)).to_netcdf(saved.with_name("bad.nc"))
    with pytest.raises(xbias.XbiasError, match=message):
        xbias.load_fit(saved.with_name("bad.nc"))


def test_a_fit_is_not_replaced_by_accident_nor_by_its_own_result(saved):
    ref, hist, sim = trio("tas")
    with pytest.raises(xbias.XbiasError, match="exists"):
        xbias.EQM().fit(ref, hist).save(saved)
    with pytest.raises(xbias.XbiasError, match="would change the input"):
        xbias.write(xbias.load_fit(saved).adjust(sim), saved, overwrite=True)


def test_a_saved_fit_regrids_sim_with_the_lapse_rate_of_hist(tmp_path):
    ref = temperature(1991, 2000, seed=1)
    coarse = {"lat": np.linspace(44, 47, 5), "lon": np.linspace(6, 9, 5)}
    orography = xr.DataArray(np.random.default_rng(0).uniform(0, 2000, (5, 5)), coarse)

    def model(first, rate):
        flat = temperature(first, first + 9, seed=first, shape=(5, 5)).assign_coords(coarse)
        return (flat + rate * orography / 1000).rename("tas").assign_attrs(units="K")

    hist, sim = model(1991, -6), model(2051, -3)
    regrid = xbias.Regrid("topographic", source_elevation=orography, target_elevation=TERRAIN)
    expected = sim.bc.qdm(ref, hist, regrid=regrid)
    assert expected.regrid_lapse_rate == pytest.approx(-6, abs=0.1)
    loaded = xbias.load_fit(xbias.QDM(regrid=regrid).fit(ref, hist).save(tmp_path / "fit.nc"))
    with pytest.raises(xbias.XbiasError, match="source_elevation and target_elevation"):
        loaded.adjust(sim)
    np.testing.assert_array_equal(loaded.adjust(sim, regrid=regrid), expected)

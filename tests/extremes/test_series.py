import numpy as np
import pytest
import xarray as xr

from tests.extremes.synthetic import records
from xbias import ParameterMapping, XbiasError, XbiasWarning
from xbias.extremes import flags


def test_with_ref_equal_to_hist_the_series_is_unchanged():
    _, hist, sim = records(wet=0.7)
    np.testing.assert_allclose(sim.bc.parameter_mapping(hist, hist), sim, rtol=1e-7)


def test_series_has_the_projected_quantiles_in_the_order_of_sim():
    ref, hist, sim = records(days=20_000, wet=0.7)
    corrected, p = sim.bc.parameter_mapping(ref, hist), [0.6, 0.9, 0.99, 0.998]
    projected = ParameterMapping().fit(ref, hist).project(sim, bootstrap=0).quantile(p)
    expected = projected["quantile"].sel(series="projected")
    np.testing.assert_allclose(corrected.quantile(p), expected, rtol=0.07)
    assert (np.diff(corrected.values[np.argsort(sim.values)]) >= 0).all()
    assert (corrected[sim == 0] == 0).all()


@pytest.mark.filterwarnings("ignore:.*change_unlike_model")
def test_result_has_the_form_of_sim_eager_or_lazy():
    ref, hist, sim = records(stations=2, name="pr", units="mm/day")
    sim[0, 5] = np.nan
    expected = sim.bc.parameter_mapping(ref, hist)
    flux = (sim / 86400).astype("float32").assign_attrs(units="kg m-2 s-1", valid_max=1).T
    lazy = flux.chunk(station=1, time=500).bc.parameter_mapping(ref, hist)
    assert lazy.chunks and (lazy.dims, lazy.dtype, lazy.name) == (flux.dims, flux.dtype, "pr")
    assert (lazy.units, lazy.bc_method) == ("kg m-2 s-1", "parameter-mapping")
    assert "valid_max" not in lazy.attrs
    xr.testing.assert_allclose(lazy.T * 86400, expected, rtol=1e-4, atol=1e-4)
    xr.testing.assert_equal(expected.isnull(), sim.isnull())


def test_days_outside_the_season_are_missing():
    ref, hist, sim = records()
    corrected = sim.bc.parameter_mapping(ref, hist, months=[5, 6, 7, 8])
    np.testing.assert_array_equal(corrected.notnull(), sim.time.dt.month.isin([5, 6, 7, 8]))


def test_without_hist_the_model_trains_on_its_own_years():
    ref, hist, sim = records(days=3652)
    sim = sim.assign_coords(time=xr.date_range("1991", periods=sim.size))
    model = xr.concat([hist, sim], "time").to_dataset()
    found = model.bc.parameter_mapping(ref, period="1991:2000")
    xr.testing.assert_equal(found.discharge, sim.bc.parameter_mapping(ref, hist))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_site_without_a_fit_is_missing_flagged_and_warned_of(lazy):
    ref, hist, sim = records(stations=2)
    ref[1] = 0
    with pytest.warns(XbiasWarning, match="too_few_samples"):
        result = (sim.chunk() if lazy else sim).bc.parameter_mapping(ref, hist, flags=True).load()
    assert result.discharge_flag.values.tolist() == [0, flags.TOO_FEW_SAMPLES]
    assert result.discharge.count("time").values.tolist() == [3650, 0]


def test_an_unknown_option_is_refused():
    ref, hist, sim = records()
    with pytest.raises(XbiasError, match="Did you mean 'threshold'"):
        sim.bc.parameter_mapping(ref, hist, treshold=0.9)

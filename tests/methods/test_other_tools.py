"""Agreement with the results of xsdba and R on real data."""

from importlib import import_module

import numba
import numpy as np
import pytest
import xarray as xr

import xbias


@pytest.fixture(scope="module")
def cccma(data):
    ref, hist, sim = (xbias.open(data / f"canada/cccma_{r}.nc") for r in ("ref", "hist", "sim"))
    return ref, hist, sim, xr.load_dataset(data / "expected/r_cccma.nc")


@pytest.fixture(scope="module")
def canada(data):
    names = ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    return [xr.load_dataset(data / "canada" / name) for name in names]


def test_qdm_equals_xsdba_away_from_new_year(data, canada):
    observed, model = (each.tasmax for each in canada)
    out = model.sel(time=slice("2071", "2100")).bc.qdm(
        observed, model, train=("1976", "2005"), kind="+", window=31, quantiles=50, interp="nearest"
    )
    expected = xr.load_dataset(data / "expected/xsdba_qdm_canada.nc").tasmax
    inside = out.time.dt.dayofyear.isin(range(16, 351))
    np.testing.assert_allclose(out[inside], expected[inside], rtol=0, atol=1e-3)


def test_additive_qdm_equals_r(cccma):
    ref, hist, sim, expected = cccma
    out = sim.tas.bc.qdm(ref, hist, kind="+", group=None, quantiles=np.linspace(0, 1, 4745))
    error = np.abs(out.values - expected.qdm_tas.values)
    assert (error < 1e-9).mean() >= 0.994
    assert error.max() < 0.006


def test_multiplicative_qdm_equals_r(cccma):
    ref, hist, sim, expected = cccma
    nodes = np.linspace(0, 1, 4745)
    out = sim.huss.bc.qdm(ref, hist, kind="*", occurrence=None, group=None, quantiles=nodes)
    np.testing.assert_allclose(out, expected.qdm_huss, rtol=0, atol=1e-6)


def test_eqm_equals_r(cccma):
    ref, hist, sim, expected = cccma
    nodes = np.linspace(0, 1, 101)
    out = sim.tas.bc.eqm(
        ref, hist, kind="+", group=None, quantiles=nodes, estimator="median_unbiased"
    )
    np.testing.assert_allclose(out, expected.eqm_tas, rtol=0, atol=1e-12)


@pytest.fixture(scope="module")
def complete(canada):
    """Vancouver in the same units and without gaps, which xsdba needs."""
    observed, model = (each.sel(location="Vancouver").astype(float) for each in canada)
    model = model.assign(pr=model.pr * 86_400, tasmax=model.tasmax - 273.15)
    for each in (observed, model):
        each.pr.attrs, each.tasmax.attrs = {"units": "mm/d"}, {"units": "degC"}
    past, future = slice("1976", "2005"), slice("2071", "2100")
    return observed.sel(time=past).fillna(0), model.sel(time=past), model.sel(time=future)


@pytest.fixture(scope="module")
def xsdba():
    """xsdba compiles each kernel that has a signature on import, for 20 s. Few of them are used."""
    njit, guvectorize = numba.njit, numba.guvectorize

    def lazy_njit(*first, **options):
        return njit(*filter(callable, first), **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba, "njit", lazy_njit)
        patch.setattr(numba, "guvectorize", lambda _, layout, **rest: guvectorize(layout, **rest))
        return import_module("xsdba")


@pytest.mark.parametrize(("name", "kind"), [("tasmax", "+"), ("pr", "*")])
def test_scaling_equals_xsdba(xsdba, complete, name, kind):
    ref, hist, sim = (each[name] for each in complete)
    expected = xsdba.Scaling.train(ref, hist, group="time.month", kind=kind).adjust(sim)
    np.testing.assert_allclose(sim.bc.scaling(ref, hist, group="month"), expected, atol=1e-9)


def test_loci_equals_xsdba_on_wet_days(xsdba, complete):
    ref, hist, sim = (each.pr for each in complete)
    # xsdba's plotting position for the model's threshold differs; on tied values that is moot.
    hist = hist.copy(data=np.ceil(hist.values))
    # No gauge reading equals this threshold, which xsdba counts as dry and xbias as wet.
    trained = xsdba.LOCI.train(ref, hist, thresh="1.005 mm/d", group="time.month")
    expected = trained.adjust(sim, interp="nearest")
    step = xbias.Threshold("1.005 mm/d")
    fit = xbias.LOCI(group="month", occurrence=step, max_factor=100).fit(ref, hist)
    out = fit.adjust(sim)
    np.testing.assert_allclose(out, expected.where(expected >= 1.005, 0), rtol=1e-6)

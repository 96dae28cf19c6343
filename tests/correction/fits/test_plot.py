import dask
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.synthetic import rain, temperature
from xbias.methods.registry import METHODS, make_method


def curves(axes):
    return {line.get_label(): line.get_xydata().T for line in axes.lines[:-1]}


@pytest.mark.parametrize("name", METHODS)
def test_every_method_shows_the_bias_that_it_learned(name):
    warm = METHODS[name]._kinds == ("+",) or name in ("dqm", "cdft")
    ref = (temperature if warm else rain)(1991, 1996, seed=1, shape=(1, 2))
    hist = ref.copy(data=ref.values - 3 if warm else ref.values / 2)
    heights = (
        xr.full_like(ref[0].drop_vars("time"), 500).rename("elevation").assign_attrs(units="m")
    )
    options = {"band-eqm": {"elevation": heights}, "eqm-lin": {"tail": None}}.get(name, {})
    found = curves(make_method(name, options).fit(ref, hist).plot().axes[0])
    assert len(found) == 4
    for x, y in found.values():
        clear = x > 1
        learned = y[clear] - x[clear] if warm else y[clear] / x[clear]
        assert clear.any()
        np.testing.assert_allclose(learned, 3 if warm else 2, rtol=0.03)


def test_the_curve_is_what_adjust_does():
    ref, hist = rain(1991, 1996, seed=1), rain(1991, 1996, seed=2, scale=3)
    hist = (hist / 86_400).assign_attrs(units="kg m-2 s-1")
    fit = xbias.EQM(group="month", tail=xbias.LinearTail(0.9), occurrence=xbias.SSR()).fit(
        ref, hist
    )
    (axes,) = fit.plot(lat=45.4, lon=8).axes
    assert (axes.get_title("left"), axes.get_xlabel()) == ("lat 45.5, lon 8", "model pr (mm/day)")
    x, y = (each.sel(time="1993-07")[:, 1, 2] * 86_400 for each in (hist, fit.adjust(hist)))
    np.testing.assert_allclose(np.interp(x, *curves(axes)["Jul"])[x > 1], y[x > 1], rtol=0.03)


def test_pools_get_a_panel_each_and_a_winter_its_own_months(tmp_path):
    ref, hist = (temperature(1991, 1996, seed=seed) for seed in (1, 2))
    ref, hist = (each.isel(time=each["time.season"] == "DJF") for each in (ref, hist))
    labels = xr.where(ref[0].drop_vars("time") * 0 + ref["lon"] > 7.2, "east $^$", "west")
    path = xbias.QDM(pool=labels, group="month").fit(ref, hist).save(tmp_path / "fit.nc")
    figure = xbias.load_fit(path).plot()
    assert [axes.get_title("left") for axes in figure.axes] == [r"east \$^\$", "west"]
    assert list(curves(figure.axes[0])) == ["Jan", "Feb", "Dec"]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_lazy_fit_is_trained_only_where_it_is_drawn():
    ref, hist = (rain(1991, 1994, seed=seed, shape=(1, 6)) for seed in (1, 2))
    ref[:, :, 3] = np.nan
    read = set()

    def noted(chunk, block_id=None):
        read.add(block_id[2])
        return chunk

    lazy = ref.chunk(lon=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(noted, meta=lazy.data._meta))
    with dask.config.set(scheduler="synchronous"):
        figure = xbias.QDM(occurrence=xbias.TDA()).fit(lazy, hist.chunk(lon=1)).plot()
    assert read == {3, 4} and len(figure.axes) == 1


def test_an_unknown_selection_is_refused():
    ref = rain(1991, 1994, seed=1)
    fit = xbias.Scaling().fit(ref, ref)
    with pytest.raises(xbias.XbiasError, match="no coordinate 'latt'"):
        fit.plot(latt=45)
    with pytest.raises(xbias.XbiasError, match="Name one of"):
        fit.plot("tas")

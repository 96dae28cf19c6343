import io

import matplotlib as mpl
import numpy as np
import pytest

import xbias
from tests.extremes.synthetic import rain, records
from xbias.extremes.plots import mean_residual_life


def line(axes, label):
    return next(each for each in axes.lines if each.get_label().startswith(label)).get_xydata().T


def test_panels_show_the_tables_with_units_and_leave_matplotlib_alone():
    ref, hist, sim = records(wet=0.7)
    settings = dict(dict.items(mpl.rcParams))
    result = xbias.ParameterMapping().fit(ref, hist).project(sim, bootstrap=20)
    levels, qq, density, _ = result.plot().axes
    assert dict(dict.items(mpl.rcParams)) == settings
    periods, drawn = line(levels, "projected")
    table = result.return_level(periods).sel(series="projected")
    np.testing.assert_allclose(drawn, table.return_level)
    band = levels.collections[-1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(table.return_level_upper.max())
    sample, fitted = line(qq, "ref")
    assert sample.max() == ref.max() and np.median(fitted / sample) == pytest.approx(1, abs=0.05)
    assert levels.get_ylabel() == density.get_xlabel() == "discharge (m3 s-1)"


def test_the_models_change_is_drawn_beside_the_projected_one():
    ref, hist, sim = records()
    result = xbias.ParameterMapping().fit(ref, hist).project(sim, bootstrap=20)
    levels, change = result.plot("return_level", "change").axes
    periods, drawn = line(levels, "ref \N{MULTIPLICATION SIGN}")
    table = result.return_level(periods)
    np.testing.assert_allclose(drawn, table.return_level.sel(series="ref") * table.model_change)
    np.testing.assert_allclose(line(change, "model")[1], table.model_change)
    np.testing.assert_allclose(line(change, "projected")[1], table.projected_change)
    assert not levels.get_title("right")


def test_flags_are_named_in_the_plot():
    with pytest.warns(xbias.XbiasWarning, match="small_sample"):
        result = xbias.ParameterMapping().estimate(rain(days=1400), bootstrap=0)
    assert "small_sample" in result.plot("qq").axes[0].get_title("right")
    with pytest.raises(xbias.XbiasError, match="needs a projection"):
        result.plot("change")


def test_a_site_without_data_and_a_name_like_a_formula_are_drawn():
    ref = records(stations=2, name="$\\x$")[0].assign_coords(station=["$\\bad{$", "sea"])
    ref[1] = np.nan
    figure = xbias.ParameterMapping().estimate(ref, bootstrap=0).plot()
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert figure.axes[0].get_title("left") == "$\\bad{$\nReturn levels"
    assert [text.get_text() for text in figure.axes[4].texts] == ["no fit"]


def test_too_many_sites_and_unknown_panels_are_refused():
    result = xbias.ParameterMapping().estimate(records(stations=7)[0], bootstrap=0)
    with pytest.raises(xbias.XbiasError, match=r"up to 6 sites.*station"):
        result.plot()
    with pytest.raises(xbias.XbiasError, match="Did you mean 'density'"):
        result.isel(station=0).plot("densities")


def test_mean_residual_life_of_a_uniform_sample_is_half_of_what_is_left():
    thresholds, mean, error = mean_residual_life(np.linspace(0, 1, 10_001))
    np.testing.assert_allclose(mean, (1 - thresholds) / 2, atol=1e-4)
    assert error[0] == pytest.approx(12**-0.5 / 100, rel=1e-3)


def test_the_mixture_follows_the_salmon_rivers_floods_best(data):
    flow = xbias.open(data / "river/salmon_river.nc").qobs
    result = xbias.ParameterMapping(months=range(4, 9)).estimate(flow, bootstrap=0)
    table = result.compare_fits()
    assert table.converged.all() and table.tail_rmse.idxmin() == "mixture"
    assert table.tail_shape.sel(model="naveau_power") > 0.5
    assert len(result.plot("models").axes[0].get_legend().texts) == 4

"""Analogues with ``dependence``: reordered on the model's cells, with one donor day for all."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import xbias
from benchmarks.downscaling_dependence import ANALOGUES, errors, germany, stations
from tests.downscaling.weather import means, trio
from tests.warned import odd_on_purpose

pytestmark = odd_on_purpose

TOGETHER = ANALOGUES | {"dependence": "correlation"}


@cache
def inputs():
    """Synthetic rain and warmth, which go together in ref and not in the model."""
    ref, hist, sim = map(
        xr.merge, zip(*(trio(n, shape=(6, 9)) for n in ("pr", "tasmin")), strict=True)
    )
    return ref, *(each.assign(pr=each.pr.roll(time=365)) for each in (hist, sim))


def link(data):
    anomaly = data.tasmin.groupby("time.month") - data.tasmin.groupby("time.month").mean()
    return float(xr.corr(data.pr, anomaly, "time").mean())


@pytest.mark.parametrize("dependence", ["correlation", "mbcn", "shuffle"])
def test_the_fine_cells_average_to_the_reordered_coarse_ones_and_go_together(dependence):
    ref, hist, sim = inputs()
    out = sim.bc.adjust(ref, hist, dependence=dependence, **ANALOGUES)
    coarse = sim.bc.qdm(ref.map(means), hist, dependence=dependence)
    # Averages that differ by rounding may swap two days of nearly the same rank.
    for name in out:
        same = np.isclose(means(out[name]), coarse[name], atol=0.05, equal_nan=True)
        assert same.mean() > 0.98
    assert abs(link(sim)) < 0.05 and link(out) == pytest.approx(link(ref), abs=0.06)


def test_a_variable_that_a_coarse_cell_lacks_leaves_the_others_their_patterns():
    ref, hist, sim = inputs()
    out = sim.bc.adjust(ref.assign(tasmin=ref.tasmin.where(ref.lon < 9.9)), hist, **TOGETHER)
    found, observed = (each.pr[:, 3:, 6:] for each in (out, ref))
    unevenness = [
        float(each.std(["lat", "lon"]).mean() / each.mean()) for each in (found, observed)
    ]
    assert out.tasmin[..., 6:].isnull().all()
    assert unevenness[0] == pytest.approx(unevenness[1], rel=0.15)


@pytest.mark.parametrize("method", ["qplad", "bcsd"])
def test_the_published_ways_refuse_it(method):
    ref, hist, sim = inputs()
    with pytest.raises(xbias.XbiasError, match=f"dependence cannot be used with {method}"):
        sim.bc.adjust(ref, hist, method=method, dependence="correlation")


def test_six_real_variables_and_their_fine_patterns_go_together_as_observed(data):
    # Without dependence the errors are 0.07 and 0.16.
    assert (errors(*germany(data), TOGETHER) < 0.025).all()


@pytest.mark.filterwarnings("ignore:.*outside the data's domain")
def test_real_summits_keep_a_daily_range(data):
    ref, model = (each.sel(time=slice("1990", "1999")) for each in stations(data))
    out = model.bc.adjust(ref, **TOGETHER)
    # With patterns of differences, one station had none on 2 % of its days.
    assert (out.tasmax <= out.tasmin).mean("time").max() < 0.003

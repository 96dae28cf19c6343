import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xbias
from tests.synthetic import rain, series
from xbias.evaluation.pdm import gumbel_level


@pytest.fixture(scope="module")
def forcing():
    pr = rain(1991, 1992, seed=1, shape=(1, 1)).squeeze(drop=True)
    return pr, series(1.5 - 1.4 * np.cos(np.arange(730) / 58), name="pet")


def in_mm(model, run):
    return run["discharge"] * 86.4 / model.area


def plain_flow(model, pr, pet):
    """Integrate a row of buckets and the three stores in steps of a quarter of an hour."""
    shares = (np.arange(300) + 0.5) / 300
    capacity = model.cmax - (model.cmax - model.cmin) * shares ** (1 / model.b)
    depths = np.linspace(0, model.cmax, 2000)
    stored = np.minimum(depths[:, None], capacity).mean(axis=1)
    soil, first, second, ground, flows, dt = stored[-1] / 2, 0, 0, 0, [], 0.25
    for fall, demand in zip(*(np.repeat(np.tile(x / 24, 2), 96) for x in (pr, pet)), strict=True):
        drainage = max(soil - model.st, 0) ** model.bg / model.kg
        net = dt * (fall - demand * (1 - (1 - soil / stored[-1]) ** model.be) - drainage)
        wetted = soil + net
        if net > 0:
            wetted = np.interp(np.interp(soil, stored, depths) + net, depths, stored)
        out = first / model.k1, second / model.k2, ground**3 / model.kb
        first, soil = first + soil + net - wetted - dt * out[0], wetted
        second, ground = second + dt * (out[0] - out[1]), ground + dt * (drainage - out[2])
        flows.append(dt * (out[1] + out[2]))
    return np.roll(flows, 4 * model.delay).reshape(2, -1, 96)[1].sum(axis=1)


@pytest.mark.parametrize("model", [xbias.PDM(), xbias.PDM(cmax=90, cmin=20, b=0.8, be=2, st=15)])
def test_flow_matches_a_plain_integration(model, forcing):
    pr, pet = (each[:90] for each in forcing)
    expected = plain_flow(model, pr.values, pet.values)
    np.testing.assert_allclose(in_mm(model, model.run(pr, pet)), expected, rtol=0.02)


@given(
    cmax=st.floats(5, 900),
    b=st.floats(0, 3),
    k1=st.floats(0.5, 200),
    kb=st.floats(1, 1e6),
    kg=st.floats(1, 1e5),
    bg=st.floats(0.5, 2),
    delay=st.integers(0, 60),
)
def test_water_is_conserved(forcing, **parameters):
    (pr, pet), model = forcing, xbias.PDM(**parameters)
    run = model.run(pr, pet)
    left = (pr - run["evaporation"] - in_mm(model, run))[1:]
    np.testing.assert_allclose(left, run["storage"].diff("time"), atol=1e-9)
    assert (run["discharge"] >= -1e-12).all() and (run["evaporation"] <= pet + 1e-12).all()


def test_the_default_gives_a_steady_river_on_real_forcing(data):
    river = xbias.open(data / "river/salmon_river.nc")
    pr = (river["rain"] + river["snow"]).assign_attrs(units="mm/day")
    run = xbias.PDM().run(pr, river["pet"]).compute()
    balance = pr.mean() - run["evaporation"].mean() - in_mm(xbias.PDM(), run).mean()
    assert abs(balance) < 0.01
    assert 1 < run["Q5"] < run["Q50"] < run["Q99"] < run["Q_T20"] < 30
    assert "the high flow that is exceeded on 1 % of days" in run["Q99"].long_name
    maxima = run["discharge"].groupby("time.year").max()
    assert 1 <= (maxima > run["Q_T20"]).sum() <= 6


def test_a_missing_day_is_not_a_dry_day(forcing):
    pr, pet = forcing
    gap = xbias.PDM().run(pr.where(pr["time"] != pr["time"][500]), pet)["discharge"]
    assert gap.isnull().values.nonzero()[0].tolist() == [500]
    xr.testing.assert_equal(
        gap.dropna("time"), xbias.PDM().run(pr.drop_isel(time=500), pet)["discharge"]
    )


def test_the_return_level_is_that_of_a_gumbel_sample():
    maxima = stats.gumbel_r(10, 3).ppf((np.arange(2000) + 0.5) / 2000)
    found = gumbel_level(np.append(np.nan, maxima)[None], 20)
    assert found[0] == pytest.approx(stats.gumbel_r(10, 3).ppf(0.95), 1e-3)


def test_bad_input_is_refused(forcing):
    with pytest.raises(xbias.XbiasError, match="lacks 30 days"):
        xbias.PDM().run(forcing[0], forcing[1][30:])
    with pytest.raises(xbias.XbiasError, match="k1"):
        xbias.PDM(k1=0)


def test_q99_says_that_it_is_the_high_flow_wherever_it_is_printed(tmp_path):
    river = xbias.example("river").isel(time=slice(400))
    flows = xbias.PDM(area=400).run(river.pr, river.pet)[["Q1", "Q50", "Q99"]]
    note = "high flow, exceeded on 1 % of days; hydrologists' Q1"
    assert note in repr(flows) and note in repr(flows["Q99"])
    low, median, high = xbias.write(flows, tmp_path / "q.csv").read_text().splitlines()[1:]
    assert (
        high.endswith(f'"{note}"') and low.endswith("hydrologists' Q99\"") and median.endswith(",")
    )

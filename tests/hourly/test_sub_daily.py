"""Sub-daily models: their days are corrected as daily data is, and keep their own course."""

import dask
import numpy as np
import pytest
import xarray as xr

import xbias
from tests.hourly.cases import assert_close, cycle, days_of, hours, restamped, with_bounds
from tests.synthetic import refuse_to_compute
from xbias import XbiasError, XbiasWarning

YEARS = slice("2001", "2005")


@pytest.fixture(scope="module")
def model():
    return xbias.example("station_model_3h").sel(station="Valley")


@pytest.fixture(scope="module")
def ref():
    return hours(years=YEARS)


@pytest.fixture(scope="module")
def corrected(model, ref):
    return model.bc.qdm(ref)


def test_the_days_are_those_of_the_daily_correction(model, ref, corrected):
    assert_close(days_of(corrected, steps=8), days_of(model, steps=8).bc.qdm(days_of(ref)), 2e-3)
    assert corrected.time.variable.equals(model.time.variable)
    assert (corrected.time_bnds[:, 1] - corrected.time == np.timedelta64(3, "h")).all()
    assert corrected.drop_vars("tas").to_dataarray().min() >= 0 and corrected.hurs.max() <= 100
    assert cycle(corrected.rsds, 8)[3:5].max() == 0


def test_a_sub_daily_ref_corrects_the_cycle_and_the_wet_steps(model, ref, corrected):
    truth, by_days = days_of(ref, steps=3), model.bc.qdm(days_of(ref))
    assert abs(cycle(by_days.tas - truth.tas, 8)).max() > 1
    assert abs(cycle(corrected.tas - truth.tas, 8)).max() < 0.1
    assert (by_days.pr > 0).mean() > 1.3 * (truth.pr > 0).mean()
    assert float((corrected.pr > 0).mean()) == pytest.approx(float((truth.pr > 0).mean()), rel=0.08)
    assert float(corrected.pr.std()) == pytest.approx(float(truth.pr.std()), rel=0.1)


def test_rain_moves_to_the_observed_time_of_day(model, ref):
    evening = ref.pr * (1 + 0.7 * np.cos((ref.time.dt.hour - 19) * np.pi / 12))
    evening = evening.rename("pr").assign_attrs(ref.pr.attrs)
    wanted, found = cycle(days_of(evening, steps=3), 8), cycle(model.pr.bc.qdm(evening), 8)
    assert abs(found / found.mean() - wanted / wanted.mean()).max() < 0.25


def test_a_model_without_bias_comes_back(model):
    same = model[["pr", "tas", "sfcWind", "rsds"]]
    assert_close(same.bc.scaling(days_of(same, steps=8)), same, 0.02)


def test_laziness_chunks_period_and_flags(model, ref, corrected):
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = model[["pr", "tas"]].chunk(time=999).bc.qdm(ref, period="2003:2003", flags=True)
    found = lazy.compute()
    xr.testing.assert_equal(found[["pr", "tas"]], corrected[["pr", "tas"]].sel(time="2003"))
    assert found.pr_flag.shape == found.pr.shape and found.pr_flag.dtype == np.uint8


def test_a_saved_fit_of_days_serves(model, ref, tmp_path):
    days, observed = days_of(model.tas, steps=8), days_of(ref.tas)
    fit = xbias.load_fit(xbias.QDM().fit(observed, days).save(tmp_path / "fit.nc"))
    assert_close(fit.adjust(model.tas), model.tas.bc.qdm(observed), 1e-3)
    with pytest.raises(XbiasError, match="a fit holds only a correction of days"):
        xbias.QDM().fit(ref.tas, model.tas)


def test_amounts_gaps_and_stamps_at_the_end(model, ref, corrected):
    amounts = (3 * model.pr).assign_attrs(units="mm").to_dataset()
    found = with_bounds(restamped(amounts, 3), 3, 0).bc.qdm(ref)
    assert float(found.pr.sum()) == pytest.approx(3 * float(corrected.pr.sum()), rel=1e-3)
    assert (found.time_bnds[:, 1] == found.time).all()
    gappy = model.tas.where(np.arange(model.sizes["time"]) % 50 > 0)[3:]
    np.testing.assert_array_equal(gappy.bc.qdm(ref).isnull(), gappy.isnull())


def test_cycles_that_are_hours_apart(model, ref, corrected):
    local = restamped(ref.tas, 9)
    with pytest.warns(XbiasWarning, match="hours from the model's: tas peaks 9 h later"):
        model.tas.bc.qdm(local)
    assert_close(model.tas.bc.qdm(local, time_zone=9), corrected.tas)


def test_a_coarser_model_lends_its_steps_to_the_cells_of_ref(model, ref):
    def at(data, lat, lon):
        return data.reset_coords(drop=True).expand_dims(lat=lat, lon=lon).transpose("time", ...)

    coarse = at(model.tas, [-44.0, -43.0], [171.0, 172.0]).copy()
    coarse[:, 0] = coarse[:, 0].roll(time=1).values
    found = coarse.bc.scaling(at(days_of(ref.tas), [-43.9, -43.5, -43.1], [171.2, 171.4]))
    assert found.shape[1:] == (3, 2)
    peaks = [cycle(found[:, row, 0], 8).argmax() for row in (0, 2)]
    assert peaks == [cycle(coarse[:, row, 0], 8).argmax() for row in (0, 1)]


def test_delta_takes_the_steps_of_ref(model, ref):
    warmer = (model.tas + 2).assign_attrs(model.tas.attrs)
    assert_close(warmer.bc.delta(ref.tas, model.tas), ref.tas + 2, 1e-3)


def test_refusals(model, ref):
    with pytest.raises(XbiasError, match=r"time_zone .* only for a sub-daily model"):
        days_of(ref.tas).bc.qdm(days_of(ref.tas), time_zone=3)
    with pytest.raises(XbiasError, match="time_zone='Europe/Oslo' must be a number of hours"):
        model.bc.qdm(ref, time_zone="Europe/Oslo")
    with pytest.raises(XbiasError, match="an extreme over each step"):
        model.tas.rename("tasmax").bc.qdm(days_of(ref.tas).rename("tasmax"))
    with pytest.warns(XbiasWarning, match="only its days are corrected"):
        ref.tas.bc.qdm(model.tas)

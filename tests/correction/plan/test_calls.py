"""The forms that a call may take: datasets, members, periods, and what is refused."""

import json

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.methods.cases import TERRAIN
from tests.synthetic import rain, temperature, trio
from tests.warned import odd_on_purpose, without_fit_name
from xbias.methods.registry import make_method


@pytest.fixture(scope="module")
def datasets():
    return [xr.merge(pair) for pair in zip(trio("tas"), trio("pr"), strict=True)]


def test_a_dataset_call_corrects_each_shared_variable_by_its_preset(datasets):
    ref, hist, sim = datasets
    out = sim.assign(other=sim.tas * 2).bc.adjust(ref.rename(pr="precip"), hist)
    assert list(out) == ["tas", "pr"]
    xr.testing.assert_identical(out.tas, sim.tas.bc.dqm(ref, hist))
    xr.testing.assert_identical(out.pr, sim.pr.bc.qdm(ref.pr.rename("precip"), hist.pr))
    settings = json.loads(out.pr.bc_settings)
    assert (settings["kind"], settings["seed"], settings["rolling"]) == ("*", 0, [30, 10])
    assert settings["occurrence"] == {"name": "SSR", "threshold": "0.05 mm/d"}
    assert (out.pr.bc_method, out.pr.bc_period, out.pr.bc_version) == (
        "qdm",
        "1991-2000",
        xbias.__version__,
    )


def test_a_fit_of_several_variables_round_trips(datasets, tmp_path):
    ref, hist, sim = datasets
    fit = xbias.QDM(group="month").fit(ref, hist)
    assert {"tas_ref_quantiles", "pr_hist_quantiles"} <= set(fit.dataset)
    loaded = xbias.load_fit(fit.save(tmp_path / "fit.zarr"))
    xr.testing.assert_identical(
        without_fit_name(loaded.adjust(sim)), sim.bc.qdm(ref, hist, group="month")
    )
    with pytest.raises(xbias.XbiasError, match=r"The fit is for \['tas', 'pr'\]"):
        loaded.adjust(sim.tas.rename("tasmin"))


def test_without_hist_the_object_trains_on_the_common_years_or_on_train():
    ref, model = temperature(1981, 2000, seed=1), temperature(1991, 2020, seed=2, mean=280)
    for train, years in ((None, slice("1991", "2000")), (("1993", 1998), slice("1993", "1998"))):
        expected = model.bc.qdm(ref.sel(time=years), model.sel(time=years))
        xr.testing.assert_identical(model.bc.qdm(ref, train=train), expected)


def test_monthly_data_is_grouped_by_month_and_totals_mind_its_length():
    ref, hist, sim = (each.resample(time="MS").mean() for each in trio("pr"))
    out = sim.bc.qdm(ref, hist)
    assert json.loads(out.bc_settings)["group"] == "month"
    totals = (ref * ref.time.dt.days_in_month).rename("pr").assign_attrs(units="mm/month")
    np.testing.assert_allclose(sim.bc.qdm(totals, hist), out, rtol=1e-12)
    with pytest.raises(xbias.XbiasError, match="'mm/month' or 'mm/day'"):
        sim.bc.qdm(totals.assign_attrs(units="mm"), hist)


def test_whole_numbers_come_back_as_floats():
    ref, hist, sim = trio("tas")
    whole = sim.round().astype("i2")
    xr.testing.assert_equal(whole.bc.qdm(ref, hist), whole.astype("f4").bc.qdm(ref, hist))


@pytest.fixture(scope="module")
def ensemble():
    def members(first, last, seed):
        runs = [temperature(first, last, seed=seed + i, mean=279 + i) for i in range(3)]
        return xr.concat(runs, xr.DataArray(["r1", "r2", "r3"], dims="member"))

    return temperature(1991, 2000, seed=1), members(1991, 2000, 10), members(2051, 2060, 20)


def test_members_are_corrected_alone_and_matched_by_label(ensemble):
    ref, hist, sim = ensemble
    fit, shuffled = xbias.QDM().fit(ref, hist), sim.isel(member=[2, 0])
    for out in (shuffled.bc.qdm(ref, hist), fit.adjust(shuffled)):
        assert out.member.values.tolist() == ["r3", "r1"]
        for name in ("r3", "r1"):
            one = sim.sel(member=name)
            xr.testing.assert_equal(out.sel(member=name), one.bc.qdm(ref, hist.sel(member=name)))
            xr.testing.assert_equal(out.sel(member=name), fit.adjust(one))


@pytest.mark.parametrize("chunks", [None, {"member": 1, "lat": 1}])
def test_members_can_be_pooled_in_training(ensemble, chunks):
    ref, hist, sim = (
        each.chunk(chunks) if chunks and "member" in each.dims else each for each in ensemble
    )
    fit = xbias.QDM(members="member", group=None).fit(ref, hist)
    expected = ensemble[1].quantile(fit.dataset["quantile"], ["member", "time"])
    np.testing.assert_allclose(
        fit.dataset.hist_quantiles[:, :, 0], expected.transpose(..., "quantile")
    )
    out = sim.bc.qdm(ref, hist, members="member", group=None)
    xr.testing.assert_equal(out, fit.adjust(sim))
    assert float(out.sel(member="r3").mean() - out.sel(member="r1").mean()) == pytest.approx(
        2, abs=0.1
    )


def test_members_that_sim_lacks_are_refused(ensemble):
    ref, hist, sim = ensemble
    with pytest.raises(xbias.XbiasError, match="members='member'"):
        sim.isel(member=0, drop=True).bc.qdm(ref, hist)
    with pytest.raises(xbias.XbiasError, match="members='member'"):
        sim.bc.qdm(ref, hist, pool="all")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("qmd", {}, "Did you mean 'qdm'"),
        ("qdm", {"quantile": 5}, "Did you mean 'quantiles'"),
        ("qdm", {"kind": "x"}, "kind='x' is not one of"),
        ("qdm", {"group": "months"}, "Did you mean 'month'"),
        ("qdm", {"window": 30}, "window=30 must be an odd"),
        ("qdm", {"group": "month", "window": 13}, "from 1 to 11"),
        ("qdm", {"quantiles": 10**9}, "from 1 to 100,000"),
        ("qdm", {"quantiles": [0.5, 0.2]}, "rise strictly"),
        ("qdm", {"quantiles": [10, 50, 90]}, "rise strictly"),
        ("qdm", {"rolling": (5, 10)}, r"rolling=\(5, 10\)"),
        ("qdm", {"max_factor": 0.5}, "max_factor=0.5"),
        ("qdm", {"seed": -1}, "seed=-1"),
        ("qdm", {"occurrence": "SSR('-1 mm/d')"}, "positive amount"),
        ("qdm", {"occurrence": "SSR(__import__('os'))"}, "is not understood"),
        ("qdm", {"occurrence": {"name": "TDA", "c": 1}}, r"does not fit TDA\(threshold"),
        ("qdm", {"tail": "LinearTail"}, "cannot be used with qdm, only with eqm or dqm"),
        ("eqm", {"rolling": (20, 5)}, "rolling cannot be used with eqm"),
        ("qdm", {"preserve_mean": "season", "kind": "+"}, r"is for kind='\*'"),
        ("qdm", {"preserve_mean": "season", "pool": "all"}, "cannot be used with pool"),
        ("qdm", {"occurrence": "TDA", "pool": "all"}, "cannot be used with pool"),
        ("qdm", {"transform": "log", "kind": "*"}, "additive correction"),
        ("qdm", {"pool": "everything"}, "pool='everything'"),
        ("qdm", {"elevation": TERRAIN, "edges": [900, 400]}, "rising heights"),
        ("band-eqm", {}, "needs the terrain"),
        ("delta", {"pool": "all"}, "pool cannot be used with delta"),
        ("loci", {"occurrence": "TDA"}, "cannot be used with loci"),
        ("gamma-qm", {"occurrence": "SSR"}, "SSR cannot be used with gamma-qm"),
        ("gamma-qm", {"transform": "log"}, "this gamma-qm is multiplicative"),
        ("delta", {"change": "quantile", "occurrence": "SSR"}, "keeps the observed wet days"),
        ("delta", {"interp": "pchip"}, "interp cannot be used with change='mean'"),
        ("delta", {"members": "member"}, "members cannot be used with delta"),
    ],
)
def test_bad_options_are_refused_by_name(method, options, message):
    with pytest.raises(xbias.XbiasError, match=message):
        make_method(method, options)


def unknown(data):
    return data.rename("ozone")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda r, h, s: unknown(s).bc.qdm(unknown(r), unknown(h)),
            r"no preset.*'ozone'.*kind='\+'",
        ),
        (lambda r, h, s: s.bc.qdm(r, h, train=("1980", "2000")), "outside the ref.*1991-01-01"),
        (lambda r, h, s: s.bc.qdm(r), "no common years"),
        (lambda r, h, s: s.bc.qdm(r[:5], h[:5]), "too short"),
        (
            lambda r, h, s: s.bc.qdm(r.drop_attrs(), h),
            "ref variable 'tas' has no units.*--ref-units",
        ),
        (lambda r, h, s: s.bc.qdm(r.assign_attrs(units="degC"), h), "mislabelled"),
        (
            lambda r, h, s: s.chunk().bc.qdm(r.chunk().assign_attrs(units="degC"), h).compute(),
            "mislabelled",
        ),
        (
            lambda r, h, s: s.bc.qdm(r.resample(time="MS").mean(), h),
            "ref is monthly, hist is daily",
        ),
        (lambda r, h, s: s.bc.qdm(rain(1991, 2000, seed=0), h), "different variables"),
        (lambda r, h, s: s.bc.qdm(r.values, h), "not ndarray"),
        (lambda r, h, s: s.bc.qdm(r, h, members="run"), "members='run' is not a dimension"),
        (lambda r, h, s: s.bc.qdm(r, h, target=TERRAIN), "target needs a pooled fit"),
        (lambda r, h, s: s.bc.qdm(r, h, transform="logit"), "needs a lower and an upper bound"),
        (
            lambda r, h, s: s.bc.qdm(r, h, occurrence=xbias.SSR()),
            "does not suit the hist variable 'tas'",
        ),
        (
            lambda r, h, s: s.bc.qdm(r.assign_coords(lat=r.lat + 0.1), h, regrid=None),
            "different grids",
        ),
        (lambda r, h, s: s.bc.adjust(r, h, method=xbias.QDM(), seed=1), r"Give seed to QDM\("),
    ],
)
def test_bad_inputs_are_refused_with_the_cause(call, message):
    with pytest.raises(xbias.XbiasError, match=message):
        call(*trio("tas"))


def test_training_periods_that_barely_overlap_get_a_warning():
    ref, _, sim = trio("tas")
    with pytest.warns(xbias.XbiasWarning, match="barely overlap"):
        sim.bc.qdm(ref, sim)


def test_a_sim_too_short_to_rank_is_flagged():
    ref, hist, sim = trio("tas")
    out = sim[sim.time.dt.dayofyear <= 2][:4].bc.qdm(ref, hist, flags=True)
    assert np.isfinite(out.tas).all()
    assert (out.tas_flag & 1).all()


def test_a_flux_labelled_as_millimetres_in_every_input_gets_a_warning():
    ref, hist, sim = ((each / 86_400).assign_attrs(each.attrs) for each in trio("pr"))
    with pytest.warns(xbias.XbiasWarning, match="every day counts as dry"):
        sim.bc.qdm(ref, hist)
    with pytest.warns(xbias.XbiasWarning, match="suggest mislabelled units"):
        sim.chunk().bc.qdm(ref.chunk(), hist.chunk()).compute()


def test_mislabelled_lazy_data_is_refused_before_regridding_blanks_it():
    ref, hist, sim = trio("tas")
    ref = ref[:, :1, :2].assign_coords(lat=[45.2], lon=[7.2, 7.7]).stack(station=["lat", "lon"])
    ref = ref.reset_index("station")
    with pytest.raises(xbias.XbiasError, match=r"sim variable 'tas'.*mislabelled"):
        sim.assign_attrs(units="degC").chunk(time=999).bc.qdm(ref, hist).compute()


@odd_on_purpose
def test_a_fill_code_below_a_real_extreme_is_still_missing():
    ref, hist, sim = trio("pr")
    sim[10, 0, 0], sim[20, 0, 0] = 999, 1200
    out = sim.bc.qdm(ref, hist)[:, 0, 0]
    assert np.flatnonzero(out.isnull()).tolist() == [10]


@pytest.mark.parametrize("as_dataset", [False, True])
def test_a_member_of_length_one_stays_in_the_result(as_dataset):
    ref, hist, sim = trio("tas")
    single = sim.expand_dims(ensemble_member=[7], axis=1)
    out = (single.to_dataset() if as_dataset else single).bc.qdm(ref, hist)
    out = out.tas if as_dataset else out
    assert out.dims == single.dims
    np.testing.assert_array_equal(out.sel(ensemble_member=7), sim.bc.qdm(ref, hist))


def test_train_may_be_given_as_dates_of_any_calendar():
    ref, hist, _ = trio("tas")
    dates = tuple(hist.time.values[[365, 365 * 9 - 1]])
    xr.testing.assert_identical(hist.bc.qdm(ref, train=dates), hist.bc.qdm(ref, train="1992:1999"))

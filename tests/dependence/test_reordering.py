"""The stage for dependence: what it corrects, what it keeps, and every way in."""

import json
import runpy
from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from tests.jobs.jobs import assert_same, read, run, save, write_job
from tests.synthetic import refuse_to_compute, weather, weather_trio
from tests.warned import odd_on_purpose
from xbias.cf.calendars import dates_of
from xbias.cli.main import main
from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.methods.registry import METHODS

STAGES = ["correlation", "mbcn", "shuffle"]
each_stage = pytest.mark.parametrize("stage", STAGES)
PLAIN = ("pr", "tas", "hurs", "sfcWind")


@cache
def inputs(names=PLAIN):
    return [each.astype("f4") for each in weather_trio(names)]


def correlations(data):
    """Spearman's, in the first cell and averaged over the months."""
    values, month = np.array([data[n].isel(lat=0, lon=0) for n in sorted(data)]), month_of(data)
    return np.mean([pd.DataFrame(values.T[month == m]).corr("spearman") for m in set(month)], 0)


def month_of(data):
    return dates_of(data).month


def assert_same_values(out, plain, block):
    for name in plain:
        for own in np.unique(block):
            pair = (each[name].values[block == own] for each in (out, plain))
            np.testing.assert_array_equal(*(np.sort(each, axis=0) for each in pair))


@pytest.mark.parametrize(
    "stage",
    [*STAGES, xbias.Rotations(group="dayofyear", iterations=10), xbias.Correlation(window=3)],
)
def test_the_variables_go_together_as_in_ref_and_keep_their_values(stage):
    ref, hist, _ = inputs()
    sim = weather(2051, 2073, seed=3, model=True, warming=3.0)[list(PLAIN)]
    plain, out = sim.bc.qdm(ref, hist), sim.bc.qdm(ref, hist, dependence=stage)
    assert np.abs(correlations(plain) - correlations(ref)).max() > 0.7
    assert np.abs(correlations(out) - correlations(ref)).max() < 0.12
    decade = np.minimum((sim.time.dt.year - 2051) // 10, 1)
    assert_same_values(out, plain, (12 * decade + sim.time.dt.month).values)
    assert "dependence" not in plain["pr"].bc_settings
    assert json.loads(out["pr"].bc_settings)["dependence"]["variables"] == sorted(PLAIN)


@pytest.mark.parametrize("stage", ["correlation", "mbcn"])
def test_skill_out_of_sample(data, stage):
    scores = runpy.run_path(str(data.parent / "multivariate_scores.py"))["scores"]
    ref, hist, sim, truth = (
        xr.load_dataset(data / f"canada/cccma_{role}.nc")
        for role in ("ref", "hist", "sim", "truth")
    )
    out = sim.bc.qdm(ref, hist, dependence=stage)
    arrays = (each[list(sim)].to_array().values.T.astype(float) for each in (out, truth, sim))
    found = scores(*arrays, month_of(sim))
    assert found["spearman"] <= 0.085
    assert found["energy"] <= 0.035
    assert found["sequence"] > 0.9


def test_shuffle_borrows_the_ranks_that_r_borrows(data):
    names = ["tas", "huss", "rsds"]
    ref, hist, sim = (
        xr.load_dataset(data / f"canada/cccma_{role}.nc")[names].isel(time=slice(4380))
        for role in ("ref", "hist", "sim")
    )
    expected = xr.load_dataset(data / "expected/mbcn_cccma.nc")["r_r2d2"].transpose(..., "day12")
    stage = xbias.Shuffle(leader="tas", group=None)
    out = sim.bc.qdm(ref, hist, group=None, rolling=None, dependence=stage)
    # QDM's values differ a little from R's, so days are paired by their rank in the leader.
    found, wanted = (x[:, x[0].argsort()] for x in (out[names].to_array().values, expected.values))
    for one, other in zip(found, wanted, strict=True):
        assert np.median(np.abs(one - other)) < 0.01 * other.std()


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"delta"}))
@odd_on_purpose
def test_it_follows_any_method(method):
    ref, hist, sim = inputs(("pr", "sfcWind"))
    options = {"elevation": xr.full_like(ref["pr"][0], 9).assign_attrs(units="m").drop_vars("time")}
    options = options if method == "band-eqm" else {}
    plain, out = (
        sim.bc.adjust(ref, hist, method=method, dependence=stage, **options)
        for stage in (None, "correlation")
    )
    assert_same_values(out, plain, month_of(sim))
    assert correlations(out)[0, 1] > 0.4 > 0.2 > correlations(plain)[0, 1]


@pytest.mark.parametrize("method", [None, "auto", "mbcn"])
@pytest.mark.parametrize(
    "names", ["tasmin tasmax", "tasmin tas tasmax", "tas tasmax", "tasmin tas"]
)
def test_temperatures_never_cross(method, names):
    ref, hist, sim = inputs(("pr", *names.split()))
    highest = names.split()[-1]
    sim = sim.assign({highest: (sim[highest] - 273.15).assign_attrs(units="degC")})
    out = sim.bc.adjust(ref, hist, method=method, dependence="mbcn")
    out[highest] = out[highest].astype(float) + 273.15
    assert np.diff(out[names.split()].to_array(), axis=0).min() >= 0
    assert float(out[highest].mean()) == pytest.approx(float(ref[highest].mean() + 3), abs=0.3)


@each_stage
def test_chunks_orders_and_subsets_change_nothing(stage):
    ref, hist, sim = inputs()
    expected = sim.bc.qdm(ref, hist, dependence=stage, flags=True)
    with dask.config.set(scheduler=refuse_to_compute):
        turned = sim[list(PLAIN[::-1])].transpose("lon", "lat", "time").chunk(lon=1, time=999)
        lazy = turned.bc.qdm(ref.chunk(time=500), hist, dependence=stage, flags=True)
    xr.testing.assert_equal(lazy.compute().transpose(*expected["pr"].dims), expected)
    ref, hist, sim = (each.isel(lat=0, lon=1) for each in (ref, hist, sim))
    one = sim.bc.qdm(ref, hist, dependence=stage, flags=True)
    xr.testing.assert_equal(one, expected.isel(lat=0, lon=1))


@pytest.mark.parametrize("stage", ["correlation", "mbcn"])
def test_a_model_with_the_dependence_of_ref_keeps_its_days(stage):
    ref, _, sim = inputs(("tas", "sfcWind"))
    xr.testing.assert_equal(sim.bc.qdm(ref, ref, dependence=stage), sim.bc.qdm(ref, ref))


def test_flags_move_with_their_values():
    ref, hist, sim = inputs()
    plain, out = (sim.bc.qdm(ref, hist, dependence=d, flags=True) for d in (None, "mbcn"))
    marked = [each["tas"].values[each["tas_flag"].values > 0] for each in (plain, out)]
    assert len(marked[0])
    np.testing.assert_array_equal(*map(np.sort, marked))


@each_stage
@odd_on_purpose
def test_the_dry_days_of_two_variables_stay_independent(stage):
    """The model has too few wet days, so noise decides which of the dry ones become wet."""

    def showers(seed, wet):
        like, random = inputs()[0]["pr"], np.random.default_rng(seed)
        amounts = random.gamma(1, 4, (2, *like.shape)) * (random.random((2, *like.shape)) < wet)
        return xr.Dataset(
            {n: like.copy(data=x) for n, x in zip(("pr", "pet"), amounts, strict=True)}
        )

    ref, hist = showers(1, 0.5), showers(2, 0.1)
    assert correlations(hist.bc.qdm(ref, hist))[0, 1] > 0.3
    assert abs(correlations(hist.bc.qdm(ref, hist, dependence=stage))[0, 1]) < 0.07


@each_stage
@pytest.mark.filterwarnings("ignore::xbias.XbiasWarning")
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), calendar=st.sampled_from(["360_day", "standard"]))
def test_gaps_constants_and_odd_lengths_keep_every_value(stage, seed, calendar):
    random, made = np.random.default_rng(seed), []
    for role in range(3):
        data = weather(
            1991, 1994, seed=role, model=role > 0, calendar=calendar if role else "noleap"
        )
        data = data[list(PLAIN)].isel(time=slice(random.integers(200), random.integers(800, 1400)))
        for each in data.values():
            each[:, 0, 0] = each[:, 0, 0] if random.random() < 0.7 else each.median()
            each.values[
                random.random(each.shape) < random.choice([0, 0.2, 1], 2, p=[0.5, 0.4, 0.1])
            ] = np.nan
        made.append(data)
    ref, hist, sim = made
    plain, out = (sim.bc.eqm(ref, hist, dependence=each) for each in (None, stage))
    xr.testing.assert_equal(out.isnull(), plain.isnull())
    assert_same_values(out, plain, month_of(sim))


@each_stage
@pytest.mark.parametrize("lacking", [np.nan, 50.0])
def test_a_variable_that_a_station_lacks_does_not_stop_the_others(stage, lacking):
    ref, hist, sim = (each.copy(deep=True) for each in inputs())
    ref["hurs"][:, 0, 0] = lacking
    out, others = sim.bc.qdm(ref, hist, dependence=stage), ["pr", "tas", "sfcWind"]
    assert np.abs(correlations(out[others]) - correlations(ref[others])).max() < 0.12


@pytest.mark.filterwarnings("ignore:.*under half of the")
def test_variables_that_are_never_observed_together_are_left_and_flagged():
    ref, hist, sim = inputs(("tas", "sfcWind"))
    even = ref.time.dt.day % 2 == 0
    ref = ref.assign(tas=ref["tas"].where(even), sfcWind=ref["sfcWind"].where(~even))
    with pytest.warns(xbias.XbiasWarning, match="dependence is not corrected there"):
        out = sim.bc.qdm(ref, hist, dependence="mbcn", flags=True)
    np.testing.assert_array_equal(out["tas"], sim.bc.qdm(ref, hist)["tas"])
    assert (out["tas_flag"] & TOO_FEW_SAMPLES).all()


@pytest.mark.parametrize("members", [None, "member"])
def test_each_member_is_reordered_by_itself(members):
    ref, hist, sim = inputs(("tas", "sfcWind"))
    hist, sim = (
        xr.concat([each, each.roll(time=365)], "member").assign_coords(member=[1, 2])
        for each in (hist, sim)
    )
    options = {"dependence": "mbcn", "members": members}
    out = sim.bc.qdm(ref, hist, **options)
    xr.testing.assert_equal(xbias.QDM(**options).fit(ref, hist).adjust(sim), out)
    for member in (1, 2):
        found = correlations(out.sel(member=member, drop=True))
        assert np.abs(found - correlations(ref)).max() < 0.1


def test_monthly_data_is_reordered_among_the_years():
    made = (weather(1961, 2020, seed=n, model=n > 0, calendar="360_day") for n in range(2))
    made = (each[["tas", "sfcWind"]] for each in made)
    ref, hist = (each.coarsen(time=30).mean(keep_attrs=True) for each in made)
    out = hist.bc.qdm(ref, hist, dependence="correlation")
    assert np.abs(correlations(out) - correlations(ref)).max() < 0.1


def test_mbcn_is_qdm_with_the_stage_and_its_group_holds_for_both():
    ref, hist, sim = inputs()
    xr.testing.assert_equal(sim.bc.mbcn(ref, hist), sim.bc.qdm(ref, hist, dependence="mbcn"))
    by_season = sim.bc.qdm(ref, hist, group="season", dependence=xbias.Rotations(group="season"))
    xr.testing.assert_equal(sim.bc.mbcn(ref, hist, group="season"), by_season)
    assert xbias.MBCn(window=15).dependence == xbias.Rotations(group="dayofyear", window=15)


def test_the_leader_keeps_its_days():
    ref, hist, sim = inputs()
    plain = sim.bc.qdm(ref, hist)
    for stage, leader in (("shuffle", "tas"), ("shuffle(leader='wind')", "sfcWind")):
        out = sim.bc.qdm(ref, hist, dependence=stage)
        assert [name for name in out if out[name].equals(plain[name])] == [leader]


@each_stage
def test_fits_commands_and_jobs_give_the_same(stage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = inputs(("pr", "tasmin", "tasmax", "hurs"))
    ref, hist, sim = save(tmp_path, **dict(zip(("ref", "hist", "sim"), made, strict=True)))
    expected = sim.bc.qdm(ref, hist, dependence=stage)
    with dask.config.set(scheduler=refuse_to_compute):
        fit = xbias.QDM(dependence=stage).fit(ref.chunk(lon=1), hist)
    loaded = xbias.load_fit(fit.save("fit.zarr"))
    assert loaded.dataset["pr_dependence"].notnull().any()
    renamed = loaded.adjust(sim.rename(pr="precip")).compute()
    xr.testing.assert_equal(renamed.rename(precip="pr"), expected)
    with pytest.raises(xbias.XbiasError, match=r"sim has nothing for \['hurs'\]"):
        loaded.adjust(sim.drop_vars("hurs"))
    training = f"--ref ref.nc --hist hist.nc --method qdm --dependence {stage}"
    lines = [training, f"{training} --workers 0", "--fit fit.zarr --workers 0"]
    # The commands know no stage from another, so each tries one of them.
    line = lines[STAGES.index(stage)]
    with pytest.raises(SystemExit, match=r"^0?$"):
        main(f"adjust --sim sim.nc -o out.nc --overwrite {line}".split())
    xr.testing.assert_equal(
        read("out.nc")[list(expected)].drop_vars("time"), expected.drop_vars("time")
    )


def test_a_job_gives_each_variable_its_own_method(tmp_path):
    made = inputs(("pr", "tasmin", "tasmax", "hurs", "sfcWind"))
    ref, hist, sim = save(tmp_path, **dict(zip(("ref", "hist", "sim"), made, strict=True)))
    tables = {"pr": {"method": "eqm", "pool": "all"}, "tasmin": {}, "tasmax": {}}
    tables |= {"hurs": {"method": "isimip"}, "sfcWind": {"dependence": "none"}}
    run(write_job(tmp_path, tables, dependence="correlation"))
    out = read(tmp_path / "out.nc")[list(tables)]
    plain = sim.bc.adjust(ref, hist)
    np.testing.assert_array_equal(out["sfcWind"], plain["sfcWind"])
    plain["pr"] = sim["pr"].bc.eqm(ref, hist, pool="all")
    plain["hurs"] = sim["hurs"].bc.isimip(ref, hist)
    names = ["pr", "tasmin", "hurs"]
    assert_same_values(out, plain[names], month_of(sim))
    assert np.abs(correlations(out[names]) - correlations(ref[names])).max() < 0.12
    tables |= {"tasmin": {"method": "qdm"}, "tasmax": {"method": "dqm", "train": "1991:1995"}}
    with pytest.raises(xbias.XbiasError, match=r"(?s)need the same method.*train: .* set alike"):
        run(write_job(tmp_path, tables, dependence="correlation"))


def test_a_job_of_mbcn_serves_several_experiments(tmp_path):
    ref, hist, sim = inputs()
    ref, hist, sim, _ = save(tmp_path, ref=ref, hist=hist, sim_a=sim, sim_b=hist)
    files = {"sim": "sim_{experiment}.nc", "output": "out_{experiment}.nc"}
    run(write_job(tmp_path, {name: {} for name in PLAIN}, method="mbcn", flags=True, **files))
    assert_same(tmp_path / "out_a.nc", sim.bc.mbcn(ref, hist, flags=True))


@pytest.mark.parametrize("folds", [2, "year"])
def test_cross_validation_trains_the_stage_without_the_fold(folds):
    ref, hist, _ = inputs(("tas", "sfcWind"))
    out = xbias.cross_validate(ref, hist, method="mbcn", folds=folds)
    assert np.abs(correlations(out) - correlations(ref)).max() < 0.1
    if folds == 2:
        first = hist.sel(time=slice("1995")).bc.mbcn(ref, hist, train="1996:2000")
        xr.testing.assert_equal(out.sel(time=slice("1995")), first)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r, h, s: s["pr"].bc.mbcn(r, h), "here is only 'pr'"),
        (lambda r, h, s: s.bc.qdm(r, h, dependence="corelation"), "correlation"),
        (lambda r, h, s: s.bc.qdm(r, h, dependence=True), "must be 'correlation'"),
        (lambda r, h, s: s.bc.mbcn(r, h, dependence="shuffle"), "has its own dependence"),
        (lambda r, h, s: s.bc.delta(r, h, dependence="mbcn"), "the observed days"),
        (lambda r, h, s: s.bc.qdm(r, h, dependence="shuffle(leader='x')"), "leader='x' must be"),
        (lambda r, h, s: s.bc.qdm(r, h, dependence="mbcn(window=2)"), "an odd number"),
        (lambda r, h, s: s.bc.mbcn(r, h, pool="all", target=r), "target cannot be used"),
        (lambda r, h, s: xbias.MBCn(pool="all").fit(r, h), "A pooled fit serves other cells"),
        (
            lambda r, h, s: s.assign(pr=s["pr"].expand_dims(member=2)).bc.mbcn(r, h),
            "on the same cells and days",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(xbias.XbiasError, match=words):
        call(*inputs())


def test_a_job_saves_its_fit_and_another_runs_from_it(tmp_path):
    made = inputs(("pr", "tasmin", "tasmax"))
    save(tmp_path, **dict(zip(("ref", "hist", "sim"), made, strict=True)))
    tables = {"pr": {"method": "eqm", "group": "month"}, "tasmin": {}, "tasmax": {}}
    run(write_job(tmp_path, tables, dependence="correlation", save_fit="fit.nc"))
    tables["pr"].pop("group")
    later = {"ref": None, "hist": None, "fit": "fit.nc", "output": "later.nc"}
    run(write_job(tmp_path, tables, dependence="correlation", **later))
    xr.testing.assert_equal(read(tmp_path / "later.nc"), read(tmp_path / "out.nc"))

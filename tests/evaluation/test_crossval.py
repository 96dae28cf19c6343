from dataclasses import replace

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from tests.synthetic import rain, refuse_to_compute, temperature
from xbias.methods.registry import METHODS
from xbias.stages.pipeline import Pipeline

YEARS = list(range(1991, 1997))


def pair(make, **model):
    ref = make(1991, 1996, seed=1, shape=(1, 2), calendar="standard")
    ref[100:500, 0, 0] = np.nan
    raw = make(1991, 1996, seed=2, shape=(1, 2), calendar="360_day", **model)
    raw[700:720, 0, 1] = np.nan
    return ref, raw


def plain_loop(ref, raw, method, folds):
    parts = []
    for fold in folds:
        seen = [each.isel(time=~each["time.year"].isin(fold)) for each in (ref, raw)]
        parts.append(method.fit(*seen).adjust(raw.isel(time=raw["time.year"].isin(fold))))
    return xr.concat(parts, "time")


@settings(max_examples=12)
@given(
    make=st.sampled_from([rain, temperature]),
    digits=st.sampled_from([0, 9]),
    dtype=st.sampled_from(["f4", "f8"]),
    group=st.sampled_from(["dayofyear", "month", None]),
    quantiles=st.sampled_from([50, 3, (0, 0.4, 0.99, 1)]),
    interp=st.sampled_from(["linear", "nearest", "factor"]),
    estimator=st.sampled_from(["linear", "median_unbiased"]),
    occurrence=st.sampled_from(["auto", None]),
    min_samples=st.sampled_from([10, 130]),
)
@pytest.mark.filterwarnings("ignore:.*hardly covers")
def test_leaving_out_a_year_equals_the_plain_loop(make, digits, dtype, **options):
    ref, raw = (each.round(digits).astype(dtype) for each in pair(make))
    method = xbias.EQM(**options, flags=True)
    found = xbias.cross_validate(ref, raw, method=method, folds="year")
    xr.testing.assert_equal(found, plain_loop(ref, raw, method, [[year] for year in YEARS]))


@pytest.mark.parametrize(
    "options",
    [
        {"occurrence": xbias.Threshold(match=False)},
        {"kind": "+", "transform": "log"},
        {"occurrence": xbias.TDA()},
        {"interp": "pchip", "tail": xbias.LinearTail(0.9)},
        {"pool": "all", "group": "month"},
    ],
)
def test_parts_are_trained_without_the_fold_too(options):
    ref, raw = pair(rain, scale=3)
    found = xbias.cross_validate(ref, raw, method="eqm", folds=3, **options)
    expected = plain_loop(ref, raw, xbias.EQM(**options), np.split(np.array(YEARS), 3))
    xr.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"delta", "band-eqm"}))
def test_no_method_sees_the_fold_that_it_corrects(name):
    make = temperature if "+" in METHODS[name]._kinds and name != "eqm-lin" else rain
    ref, raw = (make(1991, 1996, seed=seed, shape=(1, 2)) for seed in (1, 2))
    changed = ref.copy(data=ref.values * np.where(ref["time.year"] < 1993, 1.02, 1)[:, None, None])
    one, other = (xbias.cross_validate(x, raw, method=name, folds=3) for x in (ref, changed))
    assert one.notnull().all()
    xr.testing.assert_equal(one.sel(time="1992"), other.sel(time="1992"))
    assert not one.sel(time="1995").equals(other.sel(time="1995"))


@pytest.mark.parametrize("method", ["qdm", "dqm", "cdft"])
def test_a_held_out_year_is_mapped_by_eqm_and_no_table_is_built(method, monkeypatch):
    ref, raw = pair(temperature, mean=280)
    expected = plain_loop(ref, raw, xbias.EQM(), [[year] for year in YEARS])
    monkeypatch.delattr(Pipeline, "train_screened")
    found = xbias.cross_validate(ref, raw, method=method, folds="year")
    xr.testing.assert_equal(found, expected)
    assert found.attrs["bc_method"] == method
    assert "each year left out" in found.attrs["bc_validation"]


def test_long_folds_and_split_samples_use_the_method_itself():
    ref, raw = (rain(1991, 2000, seed=seed, shape=(1, 2)) for seed in (1, 2))
    expected = plain_loop(ref, raw, xbias.QDM(), [range(1991, 1996), range(1996, 2001)])
    with dask.config.set(scheduler=refuse_to_compute):
        halves, split = (
            xbias.cross_validate(ref.chunk(lon=1), raw.chunk(time=999), folds=folds)
            for folds in (2, "1996:2000")
        )
    xr.testing.assert_equal(halves, expected)
    xr.testing.assert_equal(split, expected.sel(time=slice("1996", None)))


def test_a_winter_is_held_out_whole():
    ref, raw = (temperature(1991, 1996, seed=seed, shape=(1, 1)) for seed in (1, 2))
    ref, raw = (
        x.isel(time=x["time.season"] == "DJF").sel(time=slice("1991-12", "1996-02"))
        for x in (ref, raw)
    )
    changed = ref.copy()
    changed.loc["1993-12"] += 5
    one, other = (xbias.cross_validate(x, raw, folds="year") for x in (ref, changed))
    xr.testing.assert_equal(one.sel(time="1994-01"), other.sel(time="1994-01"))
    assert not one.sel(time="1993-01").equals(other.sel(time="1993-01"))


def test_a_region_is_corrected_by_the_other_regions():
    ref, raw = (rain(1991, 1994, seed=seed, shape=(2, 4)) for seed in (1, 2))
    regions = xr.ones_like(ref[0], int).drop_vars("time") * (ref["lon"] > 7.7)
    method = xbias.EQM(pool="all", group="month", flags=True)
    found = xbias.cross_validate(ref, raw, method=method, folds=regions)
    west, east = {"lon": slice(0, 2)}, {"lon": slice(2, 4)}
    for seen, held in ((west, east), (east, west)):
        xr.testing.assert_equal(found[held], method.fit(ref[seen], raw[seen]).adjust(raw[held]))
    with pytest.raises(xbias.XbiasError, match="need a pooled method"):
        xbias.cross_validate(ref, raw, folds=regions)


@pytest.mark.parametrize("members", [None, "member"])
def test_members_are_folded_alike(members):
    ref, *runs = (temperature(1991, 1996, seed=seed, shape=(1, 2)) for seed in range(3))
    raw, method = xr.concat(runs, "member"), xbias.EQM(members=members)
    found = xbias.cross_validate(ref, raw, method=method, folds=2)
    xr.testing.assert_equal(found, plain_loop(ref, raw, method, [YEARS[:3], YEARS[3:]]))


def test_compare_ranks_methods_and_averages_seeds():
    ref = rain(1991, 2000, seed=1, shape=(1, 2))
    raw = rain(1991, 2012, seed=2, wet=0.3, scale=3, shape=(1, 2))
    method = xbias.EQM(group="season", seed=4)
    found = xbias.compare({"scaling": "scaling", "EQM": method}, ref, raw, folds=2, seeds=2)
    assert found.ranking()["data"].values.tolist() == ["EQM", "scaling", "raw"]
    runs = [xbias.cross_validate(ref, raw, method=replace(method, seed=n), folds=2) for n in (4, 5)]
    wet = [xbias.indices(run)["WetDays"] for run in runs]
    assert not wet[0].equals(wet[1])
    xr.testing.assert_allclose(found.indices["WetDays"].sel(data="EQM", drop=True), sum(wet) / 2)
    whole = xbias.evaluate(ref, raw, raw.bc.scaling(ref)).signal.sel(data="adjusted", drop=True)
    xr.testing.assert_allclose(found.signal.sel(data="scaling", drop=True), whole)
    bases = [each.text for each in found.verdict().findings if each.kind == "basis"]
    assert bases == [
        "Cross-validated (2 folds of consecutive years).",
        "Cross-validated (2 folds of consecutive years). Averaged over 2 runs.",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2 folds"),
        ({"folds": "years"}, "must be 'year'"),
        ({"folds": ("1980", "2000")}, "not all"),
        ({"method": "delta"}, "no held-out days"),
    ],
)
def test_impossible_folds_are_refused(options, message):
    with pytest.raises(xbias.XbiasError, match=message):
        xbias.cross_validate(*pair(rain), **options)

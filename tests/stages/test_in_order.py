"""Variables that bound each other: auto keeps them in order, and named methods count inversions."""

import re
from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import days
from xbias.stages.in_order import RELATIONS, SortedVariables, relations_among

PAIRS = [("tdps", "tas"), ("prsn", "pr"), ("sfcWind", "sfcWindmax")]


@cache
def weather(is_model):
    """The model is warmer, drier in the air, and gustier. No input is out of order."""
    random, time = np.random.default_rng(is_model), days(1991, 1996)
    count = len(time)
    tas = 275 + 2 * is_model - 10 * np.cos(2 * np.pi * np.arange(count) / 365)
    tas += random.normal(0, 4, count)
    pr = np.where(random.random(count) < 0.5, 0, random.gamma(0.8, 5, count) + 0.1)
    wind = random.gamma(6, 0.6, count)
    fields = {
        "tas": (tas, "K"),
        "tdps": (tas - 273.15 - random.gamma(1.5, 3 if is_model else 1.2, count), "degC"),
        "pr": (pr / 86_400, "kg m-2 s-1"),
        "prsn": (pr * (1 / (1 + np.exp(tas - 274))).round(2), "mm/d"),
        "sfcWind": (wind, "m s-1"),
        "sfcWindmax": (wind + random.gamma(4, 0.7 if is_model else 0.1, count), "m s-1"),
    }
    variables = {name: ("time", x, {"units": units}) for name, (x, units) in fields.items()}
    return xr.Dataset(variables, {"time": time})


def inversions(out):
    same_units = out.assign(tdps=out.tdps + 273.15, pr=out.pr * 86_400)
    return [int((same_units[low] > same_units[high] * (1 + 2e-6)).sum()) for low, high in PAIRS]


def counted(messages):
    text = " ".join(map(str, messages))
    found = (re.search(rf"([\d,]+) cell-days[^;.]* {a} is above {b}\b", text) for a, b in PAIRS)
    return [int(each[1].replace(",", "")) for each in found]


@cache
def by_auto():
    return weather(True).bc.auto(weather(False))


def test_auto_keeps_several_families_in_order_and_moves_only_what_crosses():
    ref, hist, out = weather(False), weather(True), by_auto()
    alone = xr.Dataset({name: hist[name].bc.auto(ref) for name in hist})
    assert min(inversions(alone)) > 50
    assert inversions(out) == [0, 0, 0]
    moved = {name: int((abs(out[name] - alone[name]) > 1e-3).sum()) for name in out}
    assert [moved[name] for name in ("tas", "pr", "sfcWind")] == [0, 0, 0]
    assert [moved[n] for n in ("tdps", "prsn", "sfcWindmax")] == pytest.approx(
        inversions(alone), rel=0.05
    )


def test_a_saved_fit_and_a_job_keep_the_order(tmp_path):
    ref, hist = save(tmp_path, ref=weather(False), sim=weather(True))
    fit = xbias.load_fit(xbias.Auto().fit(ref, hist).save(tmp_path / "fit.nc"))
    assert fit.dataset.xbias_fit_format == 4
    xr.testing.assert_equal(fit.adjust(hist), by_auto())
    summary = run(write_job(tmp_path, {name: {} for name in hist}, method="auto", hist=None))
    assert not summary.warnings
    xr.testing.assert_equal(read(tmp_path / "out.nc"), by_auto())


def test_a_saved_fit_that_reorders_keeps_the_order(tmp_path):
    ref, hist = (weather(each)[["sfcWind", "sfcWindmax"]] for each in (False, True))
    fit = xbias.Auto(dependence="correlation").fit(ref, hist)
    out = xbias.load_fit(fit.save(tmp_path / "fit.nc")).adjust(hist)
    xr.testing.assert_equal(out, fit.adjust(hist))
    assert (out.sfcWind <= out.sfcWindmax).all()


def test_a_named_method_counts_the_inversions_in_memory_lazily_and_in_a_job(tmp_path):
    ref, hist = save(tmp_path, ref=weather(False), sim=weather(True))
    for sim in (hist, hist.chunk()):
        with pytest.warns(xbias.XbiasWarning, match="by the method auto") as caught:
            out = sim.bc.qdm(ref).compute()
        assert counted(each.message for each in caught) == inversions(out)
    assert min(inversions(out)) > 50
    keys = {"method": "qdm", "hist": None, "output": "{variable}.nc"}
    summary = run(write_job(tmp_path, {name: {} for name in hist}, **keys))
    assert counted(summary.warnings) == inversions(out)


def test_a_job_corrects_a_variable_with_options_of_its_own_apart(tmp_path):
    save(tmp_path, ref=weather(False), sim=weather(True))
    variables = {"pr": {}, "prsn": {"seed": 3}}
    (text,) = run(write_job(tmp_path, variables, method="auto", hist=None)).warnings
    assert "the corrected prsn is above pr" in text


def test_the_depth_of_fresh_snow_is_not_cut_to_the_water_in_it():
    ref, hist = (weather(each)[["pr", "prsn"]] for each in (False, True))
    ref, hist = (each.assign(prsn=each.prsn.assign_attrs(units="cm")) for each in (ref, hist))
    with pytest.warns(xbias.XbiasWarning, match="In ref itself 'prsn' is far above 'pr'"):
        out = hist.bc.auto(ref)
    xr.testing.assert_equal(out.prsn, hist.prsn.bc.auto(ref))


def test_variables_of_other_dimensions_are_corrected_apart():
    hist = weather(True)[["pr", "prsn"]]
    out = hist.assign(pr=hist.pr.expand_dims(member=[1, 2])).bc.auto(weather(False))
    assert (out.pr.dims, out.prsn.dims) == (("member", "time"), ("time",))


def test_anomalies_have_no_order():
    ref, hist = (weather(each)[["tas", "tdps"]] for each in (False, True))
    ref, hist = (each - each.mean() for each in (ref, hist))
    for each in (*ref.values(), *hist.values()):
        each.attrs = {"units": "K", "units_metadata": "temperature: difference"}
    for out in (hist.bc.auto(ref), hist.bc.qdm(ref)):
        assert (out.tdps > out.tas).mean() > 0.3


@given(st.sampled_from(RELATIONS), st.integers(0, 1000))
def test_any_of_a_family_end_in_order_and_keep_their_gaps(family, seed):
    random = np.random.default_rng(seed)
    names = sorted({name for each in family for name in each[:2]})
    held = random.permutation(names)[: random.integers(2, len(names) + 1)].tolist()
    parts = {n: np.where(random.random(200) < 0.2, np.nan, random.normal(size=200)) for n in held}
    joint = SortedVariables.of(held)
    out = {name: joint.join(name, parts) for name in held}
    for low, high, _ in relations_among(held):
        assert not (out[low] > out[high]).any()
    for name in held:
        np.testing.assert_array_equal(np.isnan(out[name]), np.isnan(parts[name]))
        np.testing.assert_array_equal(joint.join(name, out), out[name])

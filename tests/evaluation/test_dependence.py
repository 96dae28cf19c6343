"""The evaluation of how variables go together."""

import runpy
from functools import cache

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import run, save, write_job
from tests.synthetic import weather

NAMES = ["pr", "tasmax", "sfcWind"]


@cache
def inputs():
    return [weather(1991, 2008, seed=n, model=n > 0)[NAMES] for n in range(2)]


def topics(verdict, kind):
    return {each.topic for each in verdict.findings if each.kind == kind}


def test_the_scores_are_those_of_the_definitions(data):
    scores = runpy.run_path(str(data.parent / "multivariate_scores.py"))["scores"]
    ref, raw = (xr.load_dataset(data / f"canada/cccma_{role}.nc") for role in ("ref", "hist"))
    adjusted = raw.bc.mbcn(ref)
    found = xbias.evaluate(ref, raw, adjusted).dependence()
    ref, raw, adjusted = (
        each[list(ref)].to_pandas().astype(float) for each in (ref, raw, adjusted)
    )
    month = np.array([day.month for day in ref.index])
    for name, own in (("raw", raw), ("adjusted", adjusted)):
        plain = scores(*(each[found["variable"].values].values for each in (own, ref, raw)), month)
        assert found["energy_distance"].sel(data=name).item() == pytest.approx(
            plain["energy"], 1e-4
        )
        assert found["correlation_error"].sel(data=name).item() == pytest.approx(plain["spearman"])
    summer = ref["tas"].groupby(month).mean().nlargest(3).index
    hot = adjusted["tas"].values > ref["tas"].groupby(month).transform("quantile", 0.9).values
    share = (hot & (adjusted["pr"].values < 1))[np.isin(month, summer)].mean()
    assert found["hot_and_dry"].sel(data="adjusted").item() == pytest.approx(100 * share)


def test_the_verdict_tells_of_dependence_that_is_left_fixed_or_broken():
    ref, raw = inputs()
    fixed = raw.bc.qdm(ref, dependence="correlation")
    left = xbias.evaluate(ref, raw, raw.bc.qdm(ref)).verdict()
    assert not left.problems
    assert "dependence" in topics(left, "remains")
    assert "dependence='correlation'" in str(left)
    assert not topics(xbias.evaluate(ref, raw, fixed).verdict(), "remains")
    # A variable that is a year out of step, though the model had the dependence right.
    right = weather(1991, 2008, seed=5)[NAMES]
    broken = right.assign(sfcWind=right["sfcWind"].roll(time=365))
    found = topics(xbias.evaluate(ref, right, broken).verdict(), "problem")
    assert found == {"dependence", "shifted dates"}


def test_hot_days_that_are_all_dry_are_noticed():
    ref, raw = (each[["pr", "tasmax"]] for each in inputs())
    heat = ref["tasmax"].copy(data=ref["tasmax"].values + 3 * np.sqrt(ref["pr"].values))
    ref = ref.assign(tasmax=heat)
    found = xbias.evaluate(ref, raw, raw.bc.qdm(ref)).verdict()
    assert "hot and dry days" in topics(found, "remains")
    assert "joint distribution" not in topics(found, "remains")
    assert "joint distribution" in topics(xbias.evaluate(ref, raw, raw).verdict(), "remains")


def test_lazy_inputs_other_units_and_members_give_the_same():
    ref, raw = inputs()
    adjusted = raw.bc.qdm(ref)
    expected = xbias.evaluate(ref, raw, adjusted).dependence()
    flux = ref.assign(pr=(ref["pr"] / 86_400).assign_attrs(units="kg m-2 s-1"))
    raw, adjusted = (each.expand_dims(member=[1, 2]).chunk(lon=1) for each in (raw, adjusted))
    xr.testing.assert_allclose(xbias.evaluate(flux, raw, adjusted).dependence(), expected)


def test_one_variable_has_no_dependence():
    ref, raw = (each["pr"] for each in inputs())
    with pytest.raises(xbias.XbiasError, match="two or more variables"):
        xbias.evaluate(ref, raw, raw).plot("dependence")


def test_the_report_of_a_job_judges_each_reordered_variable_in_its_own_units(tmp_path):
    ref, raw = (each[NAMES[:2]].isel(time=slice(6 * 365)) for each in inputs())
    save(tmp_path, ref=ref, sim=raw)
    run(write_job(tmp_path, {name: {} for name in ref}, hist=None, method="mbcn", report=True))
    page = (tmp_path / "out.html").read_text()
    assert "No serious problem" in page
    assert "How the variables go together" in page

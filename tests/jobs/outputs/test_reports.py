import re

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import trio
from xbias.demo.country import synthetic_country
from xbias.errors import XbiasError
from xbias.evaluation import evaluating
from xbias.evaluation.verdict import Verdict
from xbias.jobs.outputs import report_series


@pytest.fixture
def evaluated(monkeypatch):
    """What a report is given, without the cost of drawing it."""
    seen = {}

    def write_report(ref, raw, adjusted, path, **options):
        seen.update(ref=ref.load(), raw=raw.load(), adjusted=adjusted.load())
        path.write_text("page")
        return Verdict(())

    monkeypatch.setattr(evaluating, "write_report", write_report)
    return seen


@pytest.fixture
def country(tmp_path):
    made = synthetic_country(cells=9, model_cells=4, observed=(1991, 1992), modelled=(1991, 1994))
    hist, sim = (made.model.sel(time=slice(*years)) for years in (("1991", "1992"), ("1993", None)))
    fine = made.terrain["elevation"].isel(lat=[3, 4], lon=[3, 4])
    return save(tmp_path, ref=made.observations, hist=hist, sim=sim, target=fine)[:3]


def test_a_future_is_evaluated_with_its_past_on_thinned_cells(
    tmp_path, country, evaluated, monkeypatch
):
    monkeypatch.setattr(report_series, "MOST_CELLS", 20)
    monkeypatch.setattr(report_series, "_SERIES_IN_CHUNK", 4)
    ref, hist, sim = country
    job = write_job(tmp_path, {"tasmin": {}, "tasmax": {}}, report=True, group="month")
    (outcome,) = run(job).outcomes
    assert outcome.report == tmp_path / "out.html" and "one cell in 2" in outcome.verdict
    cells = {dim: evaluated["ref"][dim] for dim in ("lat", "lon")}
    ref_max = ref["tasmax"].sel(cells).transpose(..., "time")
    np.testing.assert_allclose(evaluated["ref"]["tasmax"], ref_max, atol=1e-5)
    for model in (hist, sim):
        wanted = {
            "raw": model.bc.regrid(ref),
            "adjusted": model.bc.temperature(ref, hist, group="month"),
        }
        for role, data in wanted.items():
            expected = (
                data["tasmax"]
                .sel(cells)
                .transpose(..., "time")
                .where(ref_max.notnull().any("time"))
            )
            found = evaluated[role]["tasmax"].sel(time=model["time"])
            np.testing.assert_allclose(found, expected, atol=1e-4)
    assert run(job).outcomes[0].verdict == outcome.verdict


def test_a_thinned_report_has_the_structure_in_space_of_the_whole_grid(
    tmp_path, country, monkeypatch
):
    monkeypatch.setattr(report_series, "MOST_CELLS", 20)
    monkeypatch.setattr("xbias.evaluation.measuring.patches.SIDES", (2, 3))
    seen = []

    def write(self, path, *_):
        seen.append(self.spatial())
        path.write_text("page")
        return Verdict(())

    monkeypatch.setattr(xbias.Evaluation, "_write", write)
    ref, hist, _ = (each["pr"] for each in country)
    (outcome,) = run(write_job(tmp_path, {"pr": {}}, report=True, group="month")).outcomes
    whole = xbias.evaluate(ref, hist, hist.bc.qdm(ref, hist, group="month")).spatial()
    assert "one cell in 2" in outcome.verdict and whole.patches == 3
    xr.testing.assert_allclose(seen[0], whole, rtol=1e-4)


def test_a_result_on_a_target_is_evaluated_on_the_cells_of_ref(tmp_path, country, evaluated):
    run(
        write_job(
            tmp_path, {"pr": {"pool": "all", "group": "month"}}, report=True, target="target.nc"
        )
    )
    assert read(tmp_path / "out.nc").sizes["lat"] == 2 and evaluated["adjusted"].sizes["lat"] == 9


def test_an_output_is_written_even_if_it_can_have_no_report(tmp_path, country):
    summary = run(write_job(tmp_path, {"pr": {"method": "delta"}}, report=True))
    assert summary.outcomes[0].report is None and "no report for out.nc" in summary.warnings[0]
    assert (tmp_path / "out.nc").exists()


def test_the_index_lists_the_reports_of_earlier_runs_and_the_failures(tmp_path, monkeypatch):
    monkeypatch.setattr("xbias.evaluation.pages.report.PLOTS", {})
    ref, hist, sim = trio("tas")
    save(tmp_path, ref=ref, hist=hist, **{"a_low": sim, "a_high": sim.copy(data=sim.values + 2)})
    keys = {"sim": "{model}_{experiment}.nc", "output": "out/{model}/{experiment}.nc"}
    job = write_job(tmp_path, {"tas": {}}, report=True, method="scaling", **keys)
    assert run(job).index_page == str(tmp_path / "out/a/job.index.html")
    save(tmp_path, b_low=sim, c_low=sim.rename("other"))
    summary = run(job, ok=False)
    assert [each.status for each in summary.outcomes].count("up to date") == 2
    index = (tmp_path / "out/job.index.html").read_text(encoding="utf-8")
    assert re.findall('href="./(.*?)"', index) == ["a/high.html", "a/low.html", "b/low.html"]
    assert "any of the 3 results. 1 could not be judged" in index and "c/low.nc has no" in index
    high, low, _ = map(float, re.findall(r"2051-2062</td><td>\S+ → (\S+?)<", index))
    assert high - low == pytest.approx(2, abs=0.011)
    assert "<h1>b, low: tas by scaling" in (tmp_path / "out/b/low.html").read_text(encoding="utf-8")
    (tmp_path / "out/job.index.html").write_text("mine")
    with pytest.raises(XbiasError, match="is no index page"):
        run(job)

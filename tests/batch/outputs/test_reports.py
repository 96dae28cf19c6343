import numpy as np
import pytest

from tests.batch.jobs import read, run, save, write_job
from xbias.batch.outputs import reports
from xbias.demo.country import synthetic_country
from xbias.evaluation import evaluating
from xbias.evaluation.verdict import Verdict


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
    monkeypatch.setattr(reports, "MOST_CELLS", 20)
    monkeypatch.setattr(reports, "_CELLS_IN_BLOCK", 4)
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

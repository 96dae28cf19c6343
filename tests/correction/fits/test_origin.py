"""A fit records what it was trained on, and a result which fit made it."""

import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import temperature

REF, HIST, SIM = (temperature(1991, 1993, seed=seed).to_dataset() for seed in range(3))
CORDEX = {"model_id": "RCA4", "driving_model_id": "MPI-M-MPI-ESM-LR", "experiment_id": "historical"}
METHOD = xbias.Scaling(group="month")


@pytest.mark.parametrize(
    ("trained", "other", "same"),
    [
        ({"source_id": "A"}, {"source_id": "B"}, {"source_id": "A", "variant_label": "r2i1p1f1"}),
        (CORDEX, CORDEX | {"driving_model_id": "B"}, CORDEX | {"driving_model_id": "MPI-ESM-LR"}),
        ({"source_id": "A"}, {"model_id": "B"}, {}),
    ],
)
def test_a_fit_of_another_model_is_named(tmp_path, trained, other, same):
    fit = METHOD.fit(REF, HIST.assign_attrs(trained))
    for each in (fit, xbias.load_fit(fit.save(tmp_path / "fit.nc"))):
        each.adjust(SIM.assign_attrs(same))
        with pytest.warns(xbias.XbiasWarning, match="was trained on '.+' and sim is of 'B'"):
            each.adjust(SIM.assign_attrs(other))


def test_a_single_variable_remembers_its_model(tmp_path):
    xbias.write(HIST.assign_attrs(source_id="A"), tmp_path / "a.nc")
    fit = METHOD.fit(REF.tas, xbias.open(tmp_path / "a.nc").tas.sel(time=slice("1992", None)))
    with pytest.warns(xbias.XbiasWarning, match="trained on 'A' and sim is of 'B'"):
        fit.adjust(SIM.tas.expand_dims(model=["A", "B"]).sel(model="B"))


def test_a_result_names_its_fit_even_if_that_was_replaced(tmp_path):
    xbias.write(HIST.assign_attrs(source_id="A", title="Run"), tmp_path / "a.nc")
    fit, path, ids = METHOD.fit(REF, xbias.open(tmp_path / "a.nc")), tmp_path / "fit.nc", set()
    for _ in range(2):
        out = xbias.load_fit(fit.save(path, overwrite=True)).adjust(SIM).compute()
        assert out.tas.bc_fit == "fit.nc, trained on A; Run; a.nc"
        assert out.tas.bc_fit_id == xr.load_dataset(path).xbias_fit_id
        ids.add(out.tas.bc_fit_id)
    assert len(ids) == 2
    assert not {"bc_fit", "bc_fit_id"} & set(out.bc.scaling(REF).tas.attrs)


def test_a_job_notices_one_fit_for_two_models(tmp_path):
    save(tmp_path, a=SIM, b=SIM.assign_attrs(source_id="B"))
    METHOD.fit(REF, HIST.assign_attrs(source_id="A")).save(tmp_path / "fit.nc")
    keys = {"ref": None, "hist": None, "sim": "{model}.nc", "models": ["a", "b"]}
    job = write_job(tmp_path, {"tas": {}}, fit="fit.nc", output="out_{model}.nc", **keys)
    shared, stated = sorted(run(job).warnings)
    assert "serves the models a, b" in shared
    assert stated.startswith("b: The fit fit.nc was trained on 'A' and sim is of 'B'")
    assert read(tmp_path / "out_b.nc").bc_fit.startswith("fit.nc, trained on A")

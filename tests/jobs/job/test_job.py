import pickle

import pytest

import xbias
from tests.jobs.jobs import run, write_job
from xbias.compute.budget import Resources
from xbias.errors import option, spelled, unspelled
from xbias.jobs.job.expansion import batches_of
from xbias.jobs.job.schema import read_job


def outputs_of(path):
    return [output for batch in batches_of(read_job(path), path) for output in batch]


def refusal(path):
    with pytest.raises(xbias.XbiasError) as caught:
        outputs_of(path)
    return str(caught.value)


def test_all_wrong_keys_are_reported_together(tmp_path):
    variables = {"pr": {"quantile": 50, "memory": "2GB"}}
    text = refusal(write_job(tmp_path, variables, output=None, modles=["a"], workers="two"))
    for expected in (
        "5 problem(s)",
        "modles: there is no such key. Did you mean 'models'?",
        "variables.pr.quantile: there is no such key. Did you mean 'quantiles'?",
        "variables.pr.memory: it is for the whole job",
        "output: this key is needed",
        "workers = 'two': should be a valid integer",
    ):
        assert expected in text


@pytest.mark.parametrize(
    ("variables", "keys", "expected"),
    [
        ({"pr": {"method": "qmd"}, "tas": {"window": 4}}, {}, ["Did you mean 'qdm'", "window=4"]),
        ({"pr": {}}, {"sim": "{modle}.nc", "output": "x.grib"}, ["mean 'model'", "x.grib"]),
        ({"pr": {}}, {"ref": None, "train": "1990"}, ["ref: this key", "not a period"]),
        ({"pr": {}}, {"models": ["a", "../b"]}, ["it needs {model}", "'../b' cannot"]),
        ({"pr": {}}, {"models": ["a", "b"], "sim": "{model}.nc"}, ["the same name"]),
        ({"pr": {"windw": 3}}, {"report_": True}, ["mean 'window'", "mean 'report'"]),
        ({"pr": {}}, {"sim": "{model}/*.nc"}, ["no file matches"]),
        ({"pr": {}}, {"years_per_file": 5, "bc_info": "x"}, ["{years}", "cordex_adjust"]),
        ({"pet": {"derive": "penman", "ref_units": "%"}}, {}, ["ref_units belongs in"]),
        ({"pr": {"wind_height": 2}}, {}, ["goes with derive"]),
        ({"pr": {"source_mask": "land.nc"}}, {}, ["There is no file"]),
        ({"tasmin": {"window": 3}, "tasmax": {"window": 5}}, {}, ["need the same window"]),
        ({"pr": {"method": "qmd", "quantile": 3}}, {}, ["mean 'qdm'", "mean 'quantiles'"]),
        ({"pr": {"method": "qmd"}}, {"memory": 8}, ["mean 'qdm'", "memory = 8"]),
        (
            {"tasmin": {}, "tasmax": {"bounds": [270, 310]}, "tas": {"tau": 0.9, "ref": "x.nc"}},
            {},
            ["3 problem", "tasmax.bounds: in the", "tas.tau: in the", "tas.ref: tas is not read"],
        ),
    ],
)
def test_wrong_settings(tmp_path, variables, keys, expected):
    text = refusal(write_job(tmp_path, variables, **keys))
    assert all(each in text for each in expected), text


def test_unreadable_job_files(tmp_path):
    assert "There is no job file" in refusal(tmp_path / "job.toml")
    (tmp_path / "job.toml").write_text("ref = obs.nc")
    assert "not valid TOML" in refusal(tmp_path / "job.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_job_file_in_any_form_of_unicode(tmp_path, encoding):
    text = 'ref = "a.txt"\r\ncolumns = "date,pr"\r\noutput = "Bodø.nc"\r\nvariables = "pr"\r\n'
    (tmp_path / "job.toml").write_bytes(text.encode(encoding))
    job = read_job(tmp_path / "job.toml")
    assert (job.output, job.columns) == ("Bodø.nc", "date,pr")
    (tmp_path / "job.toml").write_bytes(text.encode("cp1252"))
    assert "line 3. Save the file as UTF-8" in refusal(tmp_path / "job.toml")


def test_models_and_experiments_are_found_beside_the_job_file(tmp_path):
    folder = tmp_path / "run [1]"
    names = ["A-1/pr_ssp1_2015", "A-1/pr_ssp1_2016", "A-1/pr_ssp5_2015", "B[2]/pr_ssp1_2015"]
    for name in [*names, "C/tas_ssp1_2015"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.nc").touch()
    keys = {"sim": "{model}/{variable}_{experiment}_*.nc", "output": "{model}_{experiment}.nc"}
    found = outputs_of(write_job(folder, {"pr": {}}, **keys))
    assert [each.path for each in found] == [
        folder / name for name in ("A-1_ssp1.nc", "A-1_ssp5.nc", "B[2]_ssp1.nc")
    ]
    files = [path for each in found for path in each.requests[0].inputs["sim"][0].files()]
    assert files == [folder / f"{name}.nc" for name in names]


def test_a_variable_overrides_the_job_and_a_method_switches_the_recipe_off(tmp_path):
    variables = {"pr": {"rolling": "none"}, "tasmin": {}, "tasmax": {"window": 15}}
    (output,) = outputs_of(write_job(tmp_path, variables, rolling=[20, 10]))
    assert output.variables["pr"].options == {"rolling": None}
    assert output.variables["tasmin"].options == {"rolling": (20, 10), "window": 15}
    assert output.variables["tasmin"] is output.variables["tasmax"]
    (output,) = outputs_of(write_job(tmp_path, variables, method="qdm"))
    assert [order.names for order in output.requests] == [(name,) for name in variables]


def test_the_memory_budget_sets_the_workers():
    assert Resources("2GB", 2).local_share() == (2, 475_000_000)
    assert Resources("1GB").local_share() == (0, 550_000_000)
    for resources, expected in [
        (Resources("2GB", 3), "too little for 3 worker"),
        (Resources("500MB"), "Allow 850 MB"),
        (Resources("8"), "not a size"),
        (Resources("lots"), "not a size"),
    ]:
        with pytest.raises(xbias.XbiasError, match=expected):
            resources.local_share()


def test_wrong_resources_are_reported_with_the_other_problems(tmp_path):
    with pytest.raises(xbias.XbiasError, match=r"(?s)2 problem.*not a size.*mean 'qdm'"):
        run(write_job(tmp_path, {"pr": {}}, method="qmd", memory="lots"))


def test_the_recipe_takes_keys_in_the_tables_that_they_act_on(tmp_path):
    variables = {"tasmin": {"bounds": [200, 320]}, "tasmax": {"ref": "x.nc"}, "tas": {"window": 15}}
    (output,) = outputs_of(write_job(tmp_path, variables))
    (order,) = output.requests
    assert order.options == {"bounds": (200, 320), "window": 15}
    assert order.inputs["ref"][1].patterns == (str(tmp_path / "x.nc"),)


@pytest.mark.parametrize("names", [("pr", "tas"), ("tas", "pr")])
def test_models_are_found_from_every_variable(tmp_path, names):
    for name in ("A_low_pr", "A_high_pr", "B_low_pr", "C_low_tas", "C_high_tas"):
        (tmp_path / f"{name}.nc").touch()
    keys = {"sim": "{model}_{experiment}_{variable}.nc", "output": "o/{model}_{experiment}.nc"}
    job = write_job(tmp_path, {name: {} for name in names}, experiments=["low", "high"], **keys)
    summary = run(job, dry_run=True, ok=False)
    found = {each.output.path.stem for each in summary.outcomes}
    assert found == {"A_low", "A_high", "B_low", "C_low", "C_high"}
    assert summary.warnings == ["B has no sim files for high, so gets no such output."]


def test_remedies_name_job_keys():
    error = xbias.XbiasError(f"a/--hist.nc: {option('sim_units', 'pass')} or {option('ref_var')}.")
    error = pickle.loads(pickle.dumps(error))
    assert str(error) == "a/--hist.nc: pass --sim-units or --ref-var."
    in_a_job = spelled(unspelled(error), job=True)
    assert in_a_job == "a/--hist.nc: set the job key sim_units or ref_var."

"""Jobs whose runs come from an intake-esm catalogue, and settings for single models."""

import gzip
import json

import pytest

import xbias
from tests.jobs.jobs import write_job
from xbias.jobs.job.expansion import batches_of
from xbias.jobs.job.schema import read_job

HEADER = "source_id,experiment_id,member_id,table_id,variable_id,grid_label,version,zstore"
RUNS = [
    f"{model},{experiment},{member},{table},tas,gn,20200101"
    for model, member in [("A", "r1"), ("A", "r2"), ("NA", "r1")]
    for experiment in ("historical", "ssp245", "ssp585")
    for table in ("day", "Amon")
]
OUTPUT = "{model}_{experiment}_{member}.nc"


def table(runs=RUNS, header=HEADER):
    return "\n".join([header, *(f"{run},{run.replace(',', '_')}.zarr" for run in runs)])


def outputs(folder, runs=RUNS, more="", query='table_id = "day"', **keys):
    """Expand a job on a catalogue of ``runs``, and give each output by its name."""
    (folder / "rows.csv").write_text(table(runs))
    described = {"catalog_file": "rows.csv", "assets": {"column_name": "zstore", "format": "zarr"}}
    (folder / "cmip6.json").write_text(json.dumps(described))
    keys = {"catalogue": "cmip6.json", "hist": None, "sim": None, "output": OUTPUT} | keys
    job = write_job(folder, {"tas": {"quantiles": 20}}, **keys)
    job.write_text(f"{job.read_text()}\n[query]\n{query}\n{more}")
    return {each.path.stem: each for batch in batches_of(read_job(job), job) for each in batch}


def stores(output, role):
    (read,) = output.requests[0].inputs[role]
    return [path.rpartition("/")[2].removesuffix(".zarr") for path in read.patterns]


def test_runs_are_found_and_paired_with_their_own_past(tmp_path):
    newer = ["A,ssp245,r1,day,tas,gn,v20210101", "A,ssp245,r1,day,tas,gn,9"]
    found = outputs(tmp_path, RUNS + newer, query='table_id = "d*"\nexperiment_id = "ssp245"')
    assert list(found) == ["A_ssp245_r1", "A_ssp245_r2", "NA_ssp245_r1"]
    assert stores(found["A_ssp245_r1"], "sim") == ["A_ssp245_r1_day_tas_gn_v20210101"]
    assert stores(found["A_ssp245_r2"], "hist") == ["A_historical_r2_day_tas_gn_20200101"]
    assert found["A_ssp245_r1"].requests[0].inputs["sim"][0].patterns[0].startswith(str(tmp_path))


def test_whole_runs_and_pooled_members(tmp_path):
    both = {
        "hist": "catalogue:historical",
        "sim": ["catalogue:historical", "catalogue:{experiment}"],
    }
    found = outputs(tmp_path, models=["A"], experiments=["ssp585"], pool_members=True, **both)
    assert [each[:15] for each in stores(found["A_ssp585_r2"], "sim")] == [
        "A_historical_r2",
        "A_ssp585_r2_day",
    ]
    assert [each[13:15] for each in stores(found["A_ssp585_r2"], "hist")] == ["r1", "r2"]


def test_what_one_run_lacks_or_has_twice_stops_only_that_run(tmp_path):
    runs = [run for run in RUNS if not run.startswith("A,historical,r2")]
    runs.append("NA,ssp245,r1,day,tas,gr,20200101")
    found = outputs(tmp_path, runs, experiments=["ssp245"])
    problems = [each.requests[0].problem for each in found.values()]
    assert problems[0] is None and "no row for A historical r2 tas" in problems[1]
    assert "grid_label 'gn', 'gr'" in problems[2]
    more = '[for_model.NA]\nquery = { grid_label = "gn" }'
    assert (
        outputs(tmp_path, runs, more, experiments=["ssp245"])["NA_ssp245_r1"].requests[0].problem
        is None
    )


@pytest.mark.parametrize("form", ["inline", "utf-16", "gzip"])
def test_regional_models_and_files_of_several_variables(tmp_path, form):
    names = ["driving_model_id", "model_id", "experiment_id", "variable", "uri"]
    rows = [
        ["G", rcm, experiment, "['pr', 'tas']", f"s3://b/{rcm}/{experiment}/{year}.zarr"]
        for rcm in ("R1", "R2")
        for experiment in ("historical", "rcp85")
        for year in (1, 2)
    ]
    text = "\r\n".join(";".join(row) for row in [names, *rows])
    name = {"inline": "c.json", "utf-16": "c.csv", "gzip": "c.csv.gz"}[form]
    inline = {
        "assets": {"column_name": "uri"},
        "catalog_dict": [dict(zip(names, r, strict=True)) for r in rows],
    }
    raw = {"inline": json.dumps(inline).encode(), "gzip": gzip.compress(text.encode())}
    (tmp_path / name).write_bytes(raw.get(form) or text.encode(form))
    keys = {"catalogue": name, "experiments": ["rcp85"], "output": "{model}.nc"}
    found = outputs(tmp_path, query='variable = "tas"', **keys)
    assert list(found) == ["G_R1", "G_R2"]
    (sim,) = found["G_R2"].requests[0].inputs["sim"]
    assert sim.patterns == ("s3://b/R2/rcp85/1.zarr", "s3://b/R2/rcp85/2.zarr")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"query": 'table = "day"'}, "no column 'table'. Did you mean 'table_id'"),
        ({"query": 'table_id = ["day", "Aman"]'}, "no row has table_id = 'Aman'. Did you mean"),
        ({"query": ""}, "table_id 'day', 'Amon'"),
        ({"models": ["B"]}, "no row of the catalogue matches"),
        ({"catalogue": "absent.json"}, "There is no file"),
        ({"catalogue": "job.toml"}, "cannot be read as a table|no usual column"),
        (
            {"catalogue": None, "sim": "catalogue:ssp245"},
            "(?s)query: it goes with.*with a catalogue",
        ),
        ({"runs": ["..,ssp245,r1,day,tas,gn,1"]}, "cannot be part of an output's name"),
        ({"runs": ["A,historical,r1,day,tas,gn,reference::x"]}, "no plain URL"),
        ({"more": "[for_model.AA]"}, "for_model.AA: the job has no such model. Did you mean 'A'"),
        ({"more": "[for_model.A]\nquantile = 3"}, "for_model.A.quantile: there is no such key"),
        ({"more": "[for_model.A]\nreport = true"}, "for_model.A.report: it is for the whole job"),
        ({"more": "[for_model.A.variables.pr]"}, "variables.pr: the job has no such variable"),
        ({"more": "[for_model.A]\nquantiles = -1"}, "for_model.A: variables.tas: quantiles"),
    ],
)
def test_what_is_refused(tmp_path, keys, said):
    with pytest.raises(xbias.XbiasError, match=said):
        outputs(tmp_path, **keys)


def test_a_models_own_keys_win_and_leave_the_others_alone(tmp_path):
    more = """
        [for_model.A]
        members = ["r2"]
        experiments = ["ssp585"]
        quantiles = 30
        train = "1991:2000"
        [for_model.A.variables.tas]
        sim_units = "degC"
    """
    plain, found = (outputs(tmp_path, more=each, experiments=["ssp245"]) for each in ("", more))
    assert list(found) == ["NA_ssp245_r1", "A_ssp585_r2"]
    (own,), (other,) = found["A_ssp585_r2"].requests, found["NA_ssp245_r1"].requests
    assert (own.options, own.train) == ({"quantiles": 30}, "1991:2000")
    assert (
        own.inputs["sim"][0].how.units == "degC" and own.inputs["ref"][0] is other.inputs["ref"][0]
    )
    assert repr(other) == repr(plain["NA_ssp245_r1"].requests[0])

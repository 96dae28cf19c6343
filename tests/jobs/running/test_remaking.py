"""What is up to date stays so, on the disk, and each output that is made again has its reason."""

import asyncio
import hashlib
import json
import os
from pathlib import Path

import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import assert_same, run, save, write_job
from tests.synthetic import rain
from xbias.compute import writing
from xbias.correction.execute.flag_counts import flag_counts
from xbias.jobs import requests, summary
from xbias.jobs.outputs import ledger

VARIABLES = {"pr": {"method": "scaling", "group": "month"}}


@pytest.fixture
def job(tmp_path):
    folder = tmp_path / "project"
    save(folder, **{n: rain(1991, 1992, seed=at) for at, n in enumerate(["ref", "hist", "sim"])})
    return write_job(folder, VARIABLES)


def outcome(job, **options):
    said = []
    (found,) = run(job, said=said, **options).outcomes
    assert (f"out.nc: {found.reason}" in "\n".join(said)) == bool(found.reason)
    return found.status, found.reason


def test_a_moved_project_is_up_to_date(job, tmp_path):
    save(job.parent, land=rain(1991, 1991, seed=1)[0].drop_vars("time").drop_attrs() * 0 + 1)
    (job.parent / "jobs").mkdir()
    keys = {role: f"../{role}*.nc" for role in ("ref", "hist", "sim")}
    run(write_job(job.parent / "jobs", VARIABLES, source_mask="../land.nc", **keys))
    moved = job.parent.rename(tmp_path / "moved")
    assert outcome(moved / "jobs/job.toml") == ("up to date", None)
    os.utime(moved / "land.nc", ns=(0, 0))
    assert outcome(moved / "jobs/job.toml") == ("written", "source_mask changed")


def test_files_alike_in_name_size_and_time_are_told_apart(job):
    for seed, name in enumerate("ab", 5):
        save(job.parent, **{f"{name}/sim": rain(1991, 1992, seed=seed)})
        os.utime(job.parent / name / "sim.nc", ns=(0, 0))
    (link := job.parent / "latest").symlink_to("a")
    run(write_job(job.parent, VARIABLES, sim="latest/sim.nc"))
    link.unlink()
    link.symlink_to("b")
    assert outcome(job) == ("written", "sim changed")


def test_each_reason(job):
    assert outcome(job) == ("written", None)
    for role in ("ref", "sim"):
        os.utime(job.parent / f"{role}.nc", ns=(0, 0))
    assert outcome(job, dry_run=True) == ("planned", "ref and sim changed")
    assert outcome(job) == ("written", "ref and sim changed")
    assert outcome(write_job(job.parent, VARIABLES, keep_bits=9))[1] == "the settings changed"
    (job.parent / "out.nc").unlink()
    assert "deleted" in outcome(job)[1]
    record = json.loads((job.parent / "job.summary.json").read_text())
    assert "deleted" in record["outputs"][0]["reason"]


def test_only_a_new_revision_of_the_results_remakes(job, monkeypatch):
    run(job)
    for module in (requests, ledger, summary):
        monkeypatch.setattr(module, "__version__", "99.0", raising=False)
    assert outcome(job) == ("up to date", None)
    for module in (requests, ledger):
        monkeypatch.setattr(module, "RESULTS_REVISION", module.RESULTS_REVISION + 1)
    assert "results differ" in outcome(job)[1]


def test_a_record_of_the_first_release_is_the_jobs_own(job):
    """The record and its stamp are as release d04b52e wrote them."""
    (output := job.parent / "out.nc").write_text("an outdated output")
    state = repr((".", output.stat().st_size, output.stat().st_mtime_ns))
    files = {"out.nc": hashlib.sha256(state.encode()).hexdigest()[:32]}
    made = {"key": "0" * 32, "job": "job.toml", "files": files, "counts": {}, "verdict": None}
    made |= {"warnings": [], "repaired": {}}
    (job.parent / ".xbias").mkdir()
    (job.parent / ".xbias/out.nc.json").write_text(json.dumps({"format": 1, "made": [made]}))
    status, reason = outcome(job)
    assert status == "written" and "version of xbias whose results differ" in reason
    assert outcome(job) == ("up to date", None)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("in_job", [True, False])
def test_every_file_is_on_the_disk_before_it_has_its_name(job, monkeypatch, name, in_job):
    output, synced, fsync = job.parent / name, [], os.fsync

    def noting(handle):
        synced.append((os.fstat(handle).st_ino, output.exists()))
        fsync(handle)

    monkeypatch.setattr(os, "fsync", noting)
    if in_job:
        run(write_job(job.parent, VARIABLES, output=name))
    else:
        xbias.write(rain(1991, 1992, seed=1), output)
    assert {(each.stat().st_ino, False) for each in [output, *output.rglob("*")]} <= set(synced)
    assert (job.parent.stat().st_ino, True) in synced


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_task_that_lays_out_a_file_may_run_twice(job, monkeypatch, name):
    create = writing.lay_out
    monkeypatch.setattr(writing, "lay_out", lambda *given: [create(*given), create(*given)][1])
    run(write_job(job.parent, VARIABLES, output=name))
    ref, hist, sim = (xbias.open(job.parent / f"{role}.nc") for role in ("ref", "hist", "sim"))
    assert_same(job.parent / name, sim.bc.scaling(ref, hist, group="month"))


def test_a_job_and_its_output_on_different_drives(job, monkeypatch):
    def across_drives(path, start):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    monkeypatch.setattr(os.path, "relpath", across_drives)
    assert [outcome(job)[0] for _ in range(2)] == ["written", "up to date"]
    record = json.loads((job.parent / ".xbias/out.nc.json").read_text())
    assert Path(record["made"][0]["job"]) == job


def test_a_job_runs_inside_an_event_loop(job):
    async def notebook_cell():
        return outcome(job)

    assert asyncio.run(notebook_cell()) == ("written", None)


def test_members_are_not_counted_as_cells(job):
    sim = xr.concat([rain(1991, 1992, seed=seed) for seed in range(4)], "member")
    sim[:, :, 0, 0], sim[0, :, 1, 1] = float("nan"), float("nan")
    (sim,) = save(job.parent, sim=sim)
    (found,) = run(job).outcomes
    ref, hist = (xbias.open(job.parent / f"{role}.nc") for role in ("ref", "hist"))
    here = flag_counts(sim.bc.scaling(ref, hist, group="month", flags=True).compute())
    for counts in (found.counts["pr"], here["pr"]):
        assert (counts["cells"], counts["cells_with_data"], counts["values"]) == (6, 5, 19 * 730)
    assert "of 6 cells, with 4 series each" in found.plan

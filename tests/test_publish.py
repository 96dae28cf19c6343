"""What a killed process leaves is cleared, and what a live one writes is not."""

import errno
import os
import subprocess
import sys
import time
import uuid

import locket
import pytest

from tests.jobs.jobs import run, save, write_job
from tests.synthetic import temperature
from xbias import publish
from xbias.digest import digest
from xbias.publish import publishing, work_folder

WRITER = """
from xbias.publish import publishing
with publishing("out.nc", overwrite=True) as partial:
    partial.write_text("half")
    print(flush=True)
    input()
"""


def write(folder):
    with publishing(folder / "other.txt", overwrite=True) as partial:
        partial.write_text("whole")


def hidden(folder):
    return {path.name for path in folder.glob(".*")}


def age(folder, days=8):
    for path in folder.rglob("*"):
        os.utime(path, (time.time() - days * 86_400,) * 2)


def test_work_is_cleared_once_its_process_is_dead(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        age(tmp_path)
        write(tmp_path)
        assert [each.read_text() for each in tmp_path.glob(".*/*.partial")] == ["half"]
        writer.kill()
    write(tmp_path)
    assert list(tmp_path.iterdir()) == [tmp_path / "other.txt"]


def test_work_of_this_process_is_left_alone(tmp_path):
    with work_folder(tmp_path, "out.nc") as work:
        write(tmp_path)
        assert work.exists()
    assert not hidden(tmp_path)


def test_work_without_a_lock_of_this_machine_is_cleared_after_a_week(tmp_path):
    unfinished = [
        ".out.nc.0123abcd.partial/host-00000000",
        ".out.zarr.0123abcd.replaced/.zgroup",
        ".old.nc.0123abcd.partial",
        f".0123456789ab-{uuid.uuid4().hex}.partial",
        ".xbias-a_1b2c3d/tmpa1b2c3d4/0",
    ]
    kept = [".xbias/a.json", ".xbias-settings/mine", ".notes.partial", ".a.0123abcd.partial/busy"]
    for path in (tmp_path / name for name in unfinished + kept):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    age(tmp_path, days=6)
    write(tmp_path)
    assert len(hidden(tmp_path)) == len(unfinished + kept)
    age(tmp_path)
    (tmp_path / kept[-1]).write_text("is still being written")
    write(tmp_path)
    assert hidden(tmp_path) == {name.split("/")[0] for name in kept}


def test_a_disk_without_locks(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locket, "lock_file", refuse)
    with work_folder(tmp_path, "out.nc") as work:
        write(tmp_path)
        assert work.exists() and (tmp_path / "other.txt").read_text() == "whole"


@pytest.fixture
def job(tmp_path):
    save(tmp_path, **{role: temperature(1991, 1992, seed=1) for role in ("ref", "hist", "sim")})
    keys = {"output": "out/tas.nc", "save_fit": "out/fit.nc", "method": "scaling"}
    return write_job(tmp_path, {"tas": {}}, **keys)


def test_a_job_clears_its_own_files_of_each_release_at_once(job):
    (out := job.with_name("out")).mkdir()
    first = digest("tas.nc", str(job.with_name(".job.toml.scratch")))[:12]
    second = digest("fit.nc", "../.job.toml.scratch")[:12]
    others = f".0123456789ab-{uuid.uuid4().hex}.partial"
    for name in (f".{first}-1.partial", f"..{second}-1.nc.0123abcd.partial", others):
        (out / name).touch()
    run(job)
    assert hidden(out) == {".xbias", others}

    # As a run leaves it that is killed just after its last output has got its name.
    (left := out / ".tas.nc.0123abcd.partial").mkdir()
    publish._locked_here(left).touch()
    assert {each.status for each in run(job).outcomes} == {"up to date"}
    assert not left.exists()

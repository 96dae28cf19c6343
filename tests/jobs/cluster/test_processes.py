"""Runs in processes of their own: killed, short of a worker, and on a separate cluster."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

import xbias
from tests.jobs.jobs import assert_same, run, save, write_job
from tests.synthetic import rain
from xbias.compute.budget import Resources
from xbias.compute.cluster.workers import Workers
from xbias.jobs.job.expansion import batches_of
from xbias.jobs.job.schema import read_job
from xbias.jobs.run_job import run_job
from xbias.jobs.summary import Listener

# So many quantiles make the tiles last long enough to be interrupted.
OPTIONS = {"quantiles": 400}
CELLS = 16 * 20


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    made = {
        role: rain(1991, 1993, seed=seed, scale=3 + seed, shape=(16, 20)).astype("f4")
        for seed, role in enumerate(["ref", "hist", "sim"])
    }
    ref, hist, sim = save(folder, **made)
    return {role: str(folder / f"{role}.nc") for role in made}, sim.bc.adjust(ref, hist, **OPTIONS)


@pytest.fixture
def job(inputs, tmp_path):
    return write_job(tmp_path, {"pr": OPTIONS}, output="out.zarr", **inputs[0])


@contextmanager
def started(*arguments, **options):
    command = [sys.executable, "-m", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in [*process.children(recursive=True), process]:
                each.kill()
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def wait_for_a_tile(job, process):
    key = batches_of(read_job(job), job)[0][0].requests[0].key
    results = job.parent / ".job.toml.scratch" / key
    wait_for(lambda: any(results.glob("*.piece")) or process.poll() is not None)
    assert process.poll() is None


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_run_resumes(job, inputs):
    with started("xbias", "run", job, "--workers", 1) as process:
        wait_for_a_tile(job, process)
        family = process.children(recursive=True)
        process.suspend()
        with pytest.raises(xbias.XbiasError, match="Another run is at work"):
            run(job)
        process.kill()
        process.wait()
        wait_for(lambda: all(map(has_ended, family)))
    assert not (job.parent / "out.zarr").exists()
    summary = run(job)
    assert summary.values_read == 0 and 0 < summary.cells_reused < CELLS
    assert summary.cells_reused + summary.cells_corrected == CELLS
    assert {path.name for path in job.parent.iterdir()} == {
        *("job.toml", "job.summary.json", "out.zarr", ".xbias")
    }
    assert_same(job.parent / "out.zarr", inputs[1])


def test_a_killed_worker_is_replaced_and_nothing_listens_beyond_loopback(job, inputs):
    with started("xbias", "run", job, "--workers", 1) as process:
        wait_for_a_tile(job, process)
        listening = {
            each: [c.laddr.ip for c in each.net_connections("tcp") if c.status == "LISTEN"]
            for each in [process, *process.children(recursive=True)]
        }
        (worker,) = (each for each, ips in listening.items() if ips and each != process)
        worker.kill()
        assert not (job.parent / "out.zarr").exists()
        assert process.wait(120) == 0
    assert {ip for ips in listening.values() for ip in ips} == {"127.0.0.1"}
    assert_same(job.parent / "out.zarr", inputs[1])


def test_a_frozen_worker_is_replaced(job, inputs):
    with started("xbias", "run", job, "--workers", 1, stderr=subprocess.PIPE) as process:
        wait_for_a_tile(job, process)
        (worker,) = (
            each for each in process.children(recursive=True) if each.net_connections("tcp")
        )
        worker.suspend()
        said = process.communicate(timeout=120)[1].decode()
    assert process.returncode == 0 and f"process id {worker.pid} was frozen" in said
    assert_same(job.parent / "out.zarr", inputs[1])


def test_sigterm_to_every_process_with_a_long_tmpdir(job):
    """SLURM signals all processes of a job at once."""
    (temporary := job.parent / ("t" * 90)).mkdir()
    options = {"stderr": subprocess.PIPE, "env": os.environ | {"TMPDIR": str(temporary)}}
    with started("xbias", "run", job, "--workers", 1, **options) as process:
        wait_for_a_tile(job, process)
        for each in [process, *process.children(recursive=True)]:
            each.terminate()
        said = process.communicate(timeout=120)[1].decode()
    assert process.returncode == 128 + signal.SIGTERM
    assert [line for line in said.splitlines() if "% done" not in line] == [
        "Stopped. The same command goes on from the work that is finished."
    ]
    assert not any(temporary.iterdir()) and not (job.parent / "out.zarr").exists()
    assert run(job).cells_reused > 0


def test_a_separate_cluster_with_two_workers(job, inputs, tmp_path):
    from distributed import Client

    file = tmp_path / "scheduler.json"
    common = ("--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard")
    common += ("--dashboard-address", "127.0.0.1:0")
    worker = ("dask", "worker", *common, "--no-nanny", "--nthreads", 1, "--memory-limit", "2GB")
    worker += ("--local-directory", tmp_path / "workers")
    with (
        started("dask", "scheduler", *common, "--port", 0),
        started(*worker),
        started(*worker),
    ):
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            summary = run_job(job, Listener(print, print), resources={"scheduler": address})
            executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert not summary.failures, summary.problems()
    assert len(executed) == 2 and min(executed.values()) > 0
    assert_same(job.parent / "out.zarr", inputs[1])


def test_the_coordinator_does_not_keep_the_arguments_of_finished_tasks():
    from distributed import LocalCluster

    async def sent(workers):
        assert await workers.run(len, bytes(1000)) == 1000
        return list((await workers.ready()).scheduler_comm.recent_message_log)

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with (
        LocalCluster(n_workers=1, protocol="tcp://", **local) as cluster,
        Workers(Resources(scheduler=cluster.scheduler_address)) as workers,
    ):
        assert asyncio.run(sent(workers)) == []

"""Running a job file, on workers that start while the rest of xbias is imported."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import fields
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xbias.compute.budget import Resources
from xbias.compute.cluster.workers import Workers
from xbias.errors import XbiasError
from xbias.jobs.job.schema import Job, read_job
from xbias.jobs.log import RunLog
from xbias.publish import publishing
from xbias.remote.access import using_options
from xbias.remote.fetching import looking_once

if TYPE_CHECKING:
    from xbias.jobs.summary import Listener, Summary


def run_job(
    path: Path,
    listener: "Listener",
    *,
    overwrite: bool = False,
    dry_run: bool = False,
    log: Path | None = None,
    resources: Mapping[str, Any] | None = None,
) -> "Summary":
    """Run a job file. The ``log`` and ``resources`` of the command line win over the file's."""
    with ExitStack() as exits:
        # A log that is given here also gets the faults of the job file.
        job = None if log else read_job(path)
        if job and job.log and not dry_run:
            log = path.absolute().parent / Path(job.log).expanduser()
        kept = RunLog(log)
        listener = exits.enter_context(kept.of_run(path, listener))
        job = job or read_job(path)
        exits.enter_context(using_options(job.storage_options))
        exits.enter_context(looking_once())
        summary = _run(job, path, listener, overwrite, dry_run, resources)
        kept.conclude(summary)
    return summary


def _run(
    job: Job,
    path: Path,
    listener: "Listener",
    overwrite: bool,
    dry_run: bool,
    resources: Mapping[str, Any] | None,
) -> "Summary":
    folder = path.absolute().parent.resolve()
    given = {each.name: getattr(job, each.name) for each in fields(Resources)}
    given["scratch"] = job.scratch and folder / Path(job.scratch).expanduser()
    resources = {name: value for name, value in (resources or {}).items() if value is not None}
    if "scheduler" in resources:
        given |= {"workers": None, "dashboard": None}
    elif "workers" in resources:
        given["scheduler"] = None
    allowed = Resources(**given | resources)
    with _workers_for(job, path, allowed) as workers:
        workers.start()
        # Imported while the workers start.
        from xbias.compute.budget import limited
        from xbias.jobs.audit import audit, earlier_audits
        from xbias.jobs.hours import HourlyOutputs
        from xbias.jobs.job.expansion import batches_of
        from xbias.jobs.job.levels import JobLevels
        from xbias.jobs.outputs.index_page import Overview
        from xbias.jobs.running.engine import RunSettings, noting_warnings, run
        from xbias.jobs.summary import Summary

        record = folder / Path(job.summary or f"{path.stem}.summary.json").expanduser()
        if record.suffix != ".json":
            raise XbiasError(f"summary = {job.summary!r} must end in .json.")
        settings = RunSettings(allowed.scratch_for(path), overwrite, dry_run, folder / path.name)
        with noting_warnings(early := Summary([]), listener, settings):
            batches = batches_of(job, path, levels=(levels := JobLevels(job, path)))
            overview = Overview(job, path, list(chain(*batches)), record, overwrite=overwrite)
            hours = HourlyOutputs(job, path, list(chain(*batches)))
        audited = earlier_audits(record)
        if not dry_run:
            # If this run is killed, an earlier one's success must not stand for it.
            record.unlink(missing_ok=True)
            overview.remove()
        summary = run(batches, workers, settings, listener)
        summary.recall(early.warnings, {})
        summary.never_reached = levels.never_reached
    if dry_run:
        hours.make(summary, settings, listener)
    else:
        with noting_warnings(summary, listener, settings):
            with limited(allowed.memory, allowed.workers, settings.scratch):
                overview.write(summary, listener)
                hours.make(summary, settings, listener)
            audit(summary.outcomes, audited, checksums=job.checksums)
        with publishing(record, overwrite=True) as partial:
            partial.write_text(json.dumps(summary.as_json(), indent=2) + "\n")
    return summary


def _workers_for(job: Job, path: Path, allowed: Resources) -> Workers:
    """Refuse wrong resources together with the job's other problems."""
    try:
        return Workers(allowed)
    except XbiasError as error:
        from xbias.jobs.job.expansion import batches_of

        batches_of(job, path, [str(error)])
        raise

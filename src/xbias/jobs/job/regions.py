"""What a job's table of changes by region needs of its keys and of its outputs."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from xbias.jobs.job.levels import has_period
from xbias.jobs.job.patterns import path_of
from xbias.jobs.job.schema import Job
from xbias.jobs.requests import Batch, Output, Request

_PAST = "historical"


def region_problems(job: Job) -> Iterator[str]:
    if job.regions is None:
        yield from ["region_names: it goes with regions."] * (job.region_names is not None)
        return
    if not job.indices or job.indices_baseline is None:
        yield (
            "regions: the table of changes needs indices = true and indices_baseline, with "
            "indices_period or indices_warming_level."
        )
    if job.warming_level is not None or has_period(job):
        yield (
            "regions: the table of changes is made from whole runs. In place of period or "
            "warming_level, give indices_period or indices_warming_level."
        )


def past_output(
    job: Job, folder: Path, output: Output, values: Mapping[str, str | None]
) -> Output | None:
    """Give an output for the corrected hist, if the regions' series lack those years otherwise.

    ``values`` filled in the name of ``output``. The indices correct hist in any case.
    """
    pasts = {name: output.indexed[request][0] for name, request in output.variables.items()}
    if all(_files(pasts[name]) <= _files(own) for name, own in output.variables.items()):
        return None
    path = path_of(folder, job.output, {**values, "experiment": _PAST})
    if "{experiment}" not in job.output:
        path = path.with_stem(f"{path.stem}_{_PAST}")
    return Output(
        path, pasts, output.form, model=output.model, experiment=_PAST, member=output.member
    )


def without_repeated_pasts(batch: Batch) -> Batch:
    """Keep each past once, and not at all if the job writes that file as one of its experiments."""
    kept = {
        (each.path, *each.requests): each for each in sorted(batch, key=lambda o: bool(o.indexed))
    }
    return [each for each in batch if each.indexed or each in kept.values()]


def _files(request: Request) -> set[str]:
    return {pattern for each in request.inputs["sim"] for pattern in each.patterns}

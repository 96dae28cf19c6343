"""An output's report, evaluated from the series that the scratch store still holds.

Its cost is bounded by using every n-th row and column of a large grid, and a few compact windows
of it for the structure in space.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from xbias.cf.calendars import Period
from xbias.compute.cluster.workers import all_of
from xbias.compute.executor import Executor
from xbias.compute.results import ToKeep
from xbias.errors import XbiasError
from xbias.jobs.outputs.report_series import Cut, Inputs, ReportedVariable, land_of, thinned
from xbias.jobs.requests import Output, Request
from xbias.jobs.running.correcting import Finished

if TYPE_CHECKING:
    from xbias.evaluation.naming import RunName

#: The report of one variable takes about as long as correcting this many values.
_COST = 500_000_000
_PATCH_COPIES = 3


def report_cost(output: Output) -> float:
    return _COST * len(output.variables) if output.evaluated else 0


def report_path(output: Output) -> Path:
    return output.path.with_name(f"{output.stem or 'report'}.html")


async def measured(
    executor: Executor,
    output: Output,
    results: Mapping[Request, Finished],
    counts: Mapping[str, Any],
    work: str,
) -> "Report":
    """Measure the cells of the report of ``output``, on all workers."""
    variables = [
        ReportedVariable(name, [results[each] for each in output.evaluated[request]])
        for name, request in output.variables.items()
    ]
    first = variables[0].runs[-1].correction
    if any(each.runs[-1].correction.cells != first.cells for each in variables):
        raise XbiasError("The variables differ in their cells.")
    land = reduce(or_, (land_of(each.runs[-1], each.name) for each in variables))
    sample, stride = thinned(land, first.series_in_cell)
    windows = _windows(land) if stride > 1 else []

    async def on(cut: Cut, *, observed_only: bool) -> Inputs:
        return _merged(
            [await each.on(executor, cut, observed_only=observed_only) for each in variables]
        )

    inputs = await on(sample, observed_only=False)
    sampled = f" (sampled at one cell in {stride} along each axis)" if stride > 1 else ""
    inputs[0].attrs["title"] = first.labels[variables[0].name].attrs["bc_observation"] + sampled
    inputs[1].attrs = _run_name(output, results[output.requests[0]].correction.labels)._asdict()

    future = output.requests[0].options["period"] if output.warming_level else None
    lazy = await executor.workers.run(_measures_of, inputs, future)
    # Only now, since measuring refuses a model without observed years.
    in_windows = await all_of(on(cut, observed_only=True) for cut in windows)
    patches = [(each, land.isel(cut)) for each, cut in zip(in_windows, windows, strict=True)]
    # dask's names tell the measures of one report from those of another.
    wanted = [ToKeep(work, {each.data.name: each}) for each in lazy.values()]
    measures = {
        name: kept.variables[each.data.name].lazy(each.chunksizes)
        for (name, each), kept in zip(lazy.items(), await executor.keep(wanted, work), strict=True)
    }
    size = _patch_bytes([*in_windows, inputs][0], land, windows, first.time)
    return Report(inputs, future, patches, measures, counts, sampled, size)


@dataclass(frozen=True)
class Report:
    """A report whose cells are measured. The rest is one task."""

    inputs: Inputs
    #: The years of a warming level, in which the change ends.
    future: Period | None
    #: The inputs and the land of each window.
    windows: Sequence[tuple[Inputs, xr.Variable]]
    measures: Mapping[str, xr.Variable]
    counts: Mapping[str, Any]
    #: What the headline says of the thinning.
    sampled: str
    task_bytes: int

    def write(self, path: Path, memory: int) -> str:
        """Write the page, and give its headline."""
        import dask

        from xbias.evaluation.evaluating import write_report

        page = path.with_suffix(".html")
        with dask.config.set(scheduler="synchronous"):
            verdict = write_report(
                *self.inputs,
                page,
                counts=self.counts,
                measures=self.measures,
                windows=self.windows,
                future=self.future,
                memory=memory,
            )
        page.rename(path)
        return verdict.headline + self.sampled


def _measures_of(inputs: Inputs, future: Period | None) -> dict[str, xr.Variable]:
    from xbias.evaluation.evaluating import measures_of

    return measures_of(*inputs, future=future)


def _windows(land: xr.Variable) -> list[Cut]:
    """Give the patches in which an evaluation of the whole grid would measure its structure."""
    from xbias.evaluation.measuring.patches import windows_of

    found = windows_of(land.values) if land.ndim == 2 else []
    return [dict(zip(land.dims, each, strict=True)) for each in found]


def _patch_bytes(inputs: Inputs, land: xr.Variable, windows: Sequence[Cut], time: Any) -> int:
    """A patch is read whole, however little memory is allowed."""
    from xbias.evaluation.measuring.patches import SIDES

    sizes = [land.isel(each).size for each in windows]
    cells = max(sizes, default=min(int(land.sum()), SIDES[-1] ** 2))
    return _PATCH_COPIES * 4 * cells * max(each.sizes[time] for each in inputs)


def _merged(variables: Sequence[Inputs]) -> Inputs:
    ref, raw, adjusted = (
        xr.merge(role, compat="override", join="exact") for role in zip(*variables, strict=True)
    )
    return ref, raw, adjusted


def _run_name(output: Output, labels: xr.Dataset) -> "RunName":
    from xbias.evaluation.naming import RunName, name_of

    known, sim = name_of(labels, labels), output.requests[0].inputs["sim"][0]
    model = output.model or known.model or sim.files()[-1].stem
    scenario = output.experiment or known.scenario
    # So that the index page keeps the levels apart.
    level = f" at {output.warming_level:g} K" if output.warming_level else ""
    return RunName(" ".join(filter(None, (model, output.member))), (scenario + level).strip())

"""From finished corrections to a published output."""

from collections.abc import Awaitable, Iterator, Mapping, Sequence
from math import prod
from operator import call
from typing import Any

import numpy as np

from xbias.batch.outputs import indices, reports
from xbias.batch.outputs.files import (
    Field,
    create,
    dataset_of,
    dressed,
    files_of,
    fill_netcdf,
    fill_zarr,
    shares,
    stored_name,
    write_table,
)
from xbias.batch.outputs.ledger import Ledger, LedgerEntry
from xbias.batch.requests import Output, Request
from xbias.batch.staging.scratch import Piece, ScratchTable
from xbias.batch.staging.staged_plan import StagedPlan
from xbias.batch.staging.workspace import Workspace, all_of
from xbias.cf.axes import time_dim
from xbias.cf.store import is_zarr
from xbias.errors import XbiasError, warn
from xbias.execute.flag_counts import COUNTED
from xbias.publish import remove


async def deliver(
    workspace: Workspace,
    output: Output,
    plans: Mapping[Request, StagedPlan],
    results: Mapping[Request, Awaitable[Sequence[Piece]]],
    ledger: Ledger,
    costs: tuple[float, float],
    warnings: list[str],
) -> LedgerEntry:
    """Lay out the output's files while its ``results`` are computed, then fill and publish them."""
    corrections = [plans[request] for request in output.requests]
    dataset, form = dataset_of(output, corrections), output.form
    files, time = files_of(output, dataset), time_dim(dataset)
    stored = dressed(dataset, form, corrections[0].ref.attrs)
    pieces: dict[Request, Sequence[Piece]] = {}
    cost, indices_cost = costs

    def fields(steps: range) -> Iterator[Field]:
        for name, request in output.variables.items():
            for suffix in ("", "_flag") if request.flags else ("",):
                variable = dataset[name + suffix]
                table = ScratchTable.of(pieces.get(request, ()), name + suffix, variable.dtype)
                label = stored_name(name, form) + suffix
                yield Field(label, table, variable.dims, time, plans[request].frame, steps, form)

    def creations() -> Iterator[tuple[Any, ...]]:
        for path, steps in files.items() if not is_table else ():
            part = stored.isel({time: slice(steps.start, steps.stop)})
            yield partials[path], is_zarr(path), part, list(fields(steps))

    def fillings() -> Iterator[tuple[Any, ...]]:
        for path, steps in files.items():
            held = list(fields(steps))
            if is_table:
                yield write_table, partials[path], stored, held
            elif not is_zarr(path):
                yield fill_netcdf, partials[path], held
            else:
                for each in held:
                    for share in shares(each, workspace.workers.count):
                        yield fill_zarr, partials[path], each, share

    async def write() -> None:
        size = sum(prod(each.sizes.values()) for each in fields(range(dataset.sizes[time])))
        await workspace.workers.map(
            call, fillings(), lambda n: workspace.meter.advance(cost * n / size)
        )

    async def evaluate() -> str | None:
        if not output.evaluated:
            return None
        try:
            finished = {
                request: (plans[request], await results[request]) for request in output.needs
            }
            return await reports.report(workspace, output, finished, counts, partials[page])
        except XbiasError as error:
            # The corrected data is worth having without it.
            warn(f"There is no report for {output.path.name}. {error}")
            return None
        finally:
            workspace.meter.advance(reports.report_cost(output))

    async def write_indices() -> None:
        if output.indexed:
            finished = {request: await results[request] for request in output.needs}
            workers, path = workspace.workers, partials[indices.indices_path(output)]
            await workers.run(*indices.task_of(output, plans, finished, path, workers.room))
            workspace.meter.advance(indices_cost)

    is_table, page = output.path.suffix.lower() == ".csv", reports.report_path(output)
    partials = ledger.partials(
        [*files, page, *[indices.indices_path(output)] * bool(output.indexed)]
    )
    try:
        await workspace.workers.map(create, creations(), lambda _: None)
        pieces.update({request: await results[request] for request in output.requests})
        counts = {n: _counts(n, plans[o], pieces[o]) for n, o in output.variables.items()}
        verdict, *_ = await all_of([evaluate(), write(), write_indices()])
        made = {path: each for path, each in partials.items() if path != page or verdict}
        sources = {each.source for o in output.needs for each in plans[o].supplies.values()}
        repaired = {name: n for name, n in workspace.summary.repaired.items() if name in sources}
        return ledger.publish(made, counts, verdict, warnings, repaired)
    finally:
        for partial in partials.values():
            remove(partial)


def _counts(name: str, correction: StagedPlan, pieces: Sequence[Piece]) -> dict[str, int]:
    totals = np.sum([[0] * len(COUNTED), *(piece.notes[name] for piece in pieces)], axis=0).tolist()
    series = correction.frame.size * correction.frame.series_in_cell
    return dict(zip(COUNTED, totals, strict=True)) | {"cells": series}

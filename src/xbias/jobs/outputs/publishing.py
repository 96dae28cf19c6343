"""From finished corrections to a published output."""

import asyncio
from collections.abc import Awaitable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from math import prod
from pathlib import Path

import numpy as np

from xbias.cf.axes import time_dim
from xbias.correction.execute.flag_counts import COUNTED
from xbias.errors import XbiasError, warn
from xbias.jobs.outputs import indices, reports
from xbias.jobs.outputs.files import Field, dataset_of, dressed, files_of, stored_name
from xbias.jobs.outputs.ledger import Ledger, LedgerEntry
from xbias.jobs.outputs.writing import FileWriter
from xbias.jobs.requests import Output, Request
from xbias.jobs.staging.scratch import Piece, ScratchTable
from xbias.jobs.staging.staged_plan import StagedPlan
from xbias.jobs.staging.workspace import Workspace, all_of
from xbias.publish import flush
from xbias.space.digest import digest

_FILES_TO_A_WORKER = 4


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
    stored = dressed(dataset, output, corrections[0].ref.attrs)
    pieces: dict[Request, Sequence[Piece]] = {}
    cost, indices_cost = costs

    def fields(steps: range) -> Iterator[Field]:
        for name, request in output.variables.items():
            for suffix in ("", "_flag") if request.flags else ("",):
                variable = dataset[name + suffix]
                table = ScratchTable.of(pieces.get(request, ()), name + suffix, variable.dtype)
                label = stored_name(name, form) + suffix
                yield Field(label, table, variable.dims, time, plans[request].frame, steps, form)

    def writer(path: Path) -> FileWriter:
        part = stored.isel({time: slice(files[path].start, files[path].stop)})
        return FileWriter(workspace.workers, path, partials[path], folder, part)

    async def write() -> None:
        size = sum(prod(each.sizes.values()) for each in fields(range(dataset.sizes[time])))

        def advance(values: int) -> None:
            workspace.meter.advance(cost * values / size)

        # With many files, each worker has some of its own to compress.
        count = workspace.workers.count
        shared = count > 1 and len(files) < _FILES_TO_A_WORKER * count
        await all_of(
            each.fill(list(fields(files[each.path])), advance, shared=shared) for each in writers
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

    page, passing = reports.report_path(output), digest("writing", output.path)
    folder = workspace.store.open(passing)[0]
    beside = [page, indices.indices_path(output)] if output.indexed else [page]
    with ExitStack() as exits:
        exits.callback(workspace.drop, passing)
        partials = exits.enter_context(ledger.partials([*files, *beside]))
        writers = [writer(path) for path in files]
        await all_of(each.lay_out(list(fields(files[each.path]))) for each in writers)
        pieces.update({request: await results[request] for request in output.requests})
        counts = {n: _counts(n, plans[o], pieces[o]) for n, o in output.variables.items()}
        verdict, *_ = await all_of([evaluate(), write(), write_indices()])
        made = {path: each for path, each in partials.items() if path != page or verdict}
        await all_of(asyncio.to_thread(flush, each) for each in made.values())
        sources = {each.source for o in output.needs for each in plans[o].supplies.values()}
        repaired = {name: n for name, n in workspace.summary.repaired.items() if name in sources}
        return ledger.publish(made, counts, verdict, warnings, repaired)


def _counts(name: str, correction: StagedPlan, pieces: Sequence[Piece]) -> dict[str, int]:
    totals = np.sum([[0] * len(COUNTED), *(piece.notes[name] for piece in pieces)], axis=0).tolist()
    return dict(zip(COUNTED, totals, strict=True)) | {"cells": correction.frame.size}

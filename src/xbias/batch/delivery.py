"""From finished corrections to a published output."""

from collections.abc import Awaitable, Iterator, Mapping, Sequence
from math import prod
from operator import call
from typing import Any

import numpy as np

from xbias.batch import outputs, reports
from xbias.batch.ledger import Entry, Ledger
from xbias.batch.orders import Order, Output
from xbias.batch.outputs import Field
from xbias.batch.planning import Correction
from xbias.batch.scratch import Piece, Table
from xbias.batch.stock import Stock, all_of
from xbias.cf.axes import time_dim
from xbias.cf.store import is_zarr
from xbias.errors import XbiasError, warn
from xbias.methods.summary import COUNTED
from xbias.publish import remove


async def deliver(
    stock: Stock,
    output: Output,
    plans: Mapping[Order, Correction],
    results: Mapping[Order, Awaitable[Sequence[Piece]]],
    ledger: Ledger,
    cost: float,
    warnings: list[str],
) -> Entry:
    """Lay out the output's files while its ``results`` are computed, then fill and publish them."""
    corrections = [plans[order] for order in output.orders]
    dataset, form = outputs.dataset_of(output, corrections), output.form
    files, time = outputs.files_of(output, dataset), time_dim(dataset)
    stored = outputs.dressed(dataset, form, corrections[0].ref.attrs)
    pieces: dict[Order, Sequence[Piece]] = {}

    def fields(steps: range) -> Iterator[Field]:
        for name, order in output.variables.items():
            for suffix in ("", "_flag") if order.flags else ("",):
                variable = dataset[name + suffix]
                table = Table.of(pieces.get(order, ()), name + suffix, variable.dtype)
                label = outputs.stored_name(name, form) + suffix
                yield Field(label, table, variable.dims, time, plans[order].frame, steps, form)

    def creations() -> Iterator[tuple[Any, ...]]:
        for path, steps in files.items() if not is_table else ():
            part = stored.isel({time: slice(steps.start, steps.stop)})
            yield partials[path], is_zarr(path), part, list(fields(steps))

    def fillings() -> Iterator[tuple[Any, ...]]:
        for path, steps in files.items():
            held = list(fields(steps))
            if is_table:
                yield outputs.write_table, partials[path], stored, held
            elif not is_zarr(path):
                yield outputs.fill_netcdf, partials[path], held
            else:
                for each in held:
                    for share in outputs.shares(each, stock.workers.count):
                        yield outputs.fill_zarr, partials[path], each, share

    async def write() -> None:
        size = sum(prod(each.sizes.values()) for each in fields(range(dataset.sizes[time])))
        await stock.workers.map(call, fillings(), lambda n: stock.meter.advance(cost * n / size))

    async def evaluate() -> str | None:
        if not output.evaluated:
            return None
        try:
            finished = {order: (plans[order], await results[order]) for order in output.needs}
            return await reports.report(stock, output, finished, counts, partials[page])
        except XbiasError as error:
            # The corrected data is worth having without it.
            warn(f"There is no report for {output.path.name}. {error}")
            return None
        finally:
            stock.meter.advance(reports.report_cost(output))

    is_table, page = output.path.suffix.lower() == ".csv", reports.report_path(output)
    partials = ledger.partials([*files, page])
    try:
        await stock.workers.map(outputs.create, creations(), lambda _: None)
        pieces.update({order: await results[order] for order in output.orders})
        counts = {n: _counts(n, plans[o], pieces[o]) for n, o in output.variables.items()}
        verdict, _ = await all_of([evaluate(), write()])
        made = {path: each for path, each in partials.items() if path != page or verdict}
        sources = {each.source for o in output.needs for each in plans[o].supplies.values()}
        repaired = {name: n for name, n in stock.summary.repaired.items() if name in sources}
        return ledger.publish(made, counts, verdict, warnings, repaired)
    finally:
        for partial in partials.values():
            remove(partial)


def _counts(name: str, correction: Correction, pieces: Sequence[Piece]) -> dict[str, int]:
    totals = np.sum([[0] * len(COUNTED), *(piece.notes[name] for piece in pieces)], axis=0).tolist()
    series = correction.frame.size * correction.frame.series_in_cell
    return dict(zip(COUNTED, totals, strict=True)) | {"cells": series}

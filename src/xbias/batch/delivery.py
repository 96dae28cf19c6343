"""From finished corrections to a published output."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from xbias.batch import outputs
from xbias.batch.ledger import Entry, Ledger
from xbias.batch.orders import Order, Output
from xbias.batch.outputs import Field
from xbias.batch.planning import Correction
from xbias.batch.scratch import Piece, Table
from xbias.batch.stock import Stock
from xbias.cf.axes import time_dim
from xbias.cf.store import is_zarr
from xbias.kernels.flags import MEANINGS
from xbias.publish import remove

Results = Mapping[Order, tuple[Correction, Sequence[Piece]]]


async def deliver(
    stock: Stock, output: Output, results: Results, ledger: Ledger, cost: float
) -> Entry:
    corrections = [results[order][0] for order in output.orders]
    dataset, form = outputs.dataset_of(output, corrections), output.form
    files, time = outputs.files_of(output, dataset), time_dim(dataset)
    stored = outputs.dressed(dataset, form, corrections[0].ref_attributes)

    def fields(steps: range) -> Iterator[Field]:
        for name, order in output.variables.items():
            correction, pieces = results[order]
            for suffix in ("", "_flag") if order.flags else ("",):
                variable = dataset[name + suffix]
                table = Table.of(pieces, name + suffix, variable.dtype)
                label = outputs.stored_name(name, form) + suffix
                yield Field(label, table, variable.dims, time, correction.frame, steps, form)

    partials = ledger.partials(files)

    def calls() -> Iterator[tuple[Any, ...]]:
        for path, steps in files.items():
            held, partial = list(fields(steps)), partials[path]
            if path.suffix.lower() == ".csv":
                yield outputs.write_table, partial, stored, held
                continue
            outputs.create(partial, path, stored, held)
            if is_zarr(path):
                shares = ((each, share) for each in held for share in outputs.shares(each))
                yield from ((outputs.fill_zarr, partial, *share) for share in shares)
            else:
                yield outputs.fill_netcdf, partial, held

    size = sum(prod(each.sizes.values()) for each in fields(range(dataset.sizes[time])))
    try:
        await stock.workers.map(
            _call, calls(), lambda done: stock.meter.advance(cost * done / size)
        )
        counts = {name: _counts(name, *results[order]) for name, order in output.variables.items()}
        return ledger.publish(partials, counts)
    finally:
        for partial in partials.values():
            remove(partial)


def _call(function: Any, path: Path, *arguments: Any) -> int:
    return function(path, *arguments)


def _counts(name: str, correction: Correction, pieces: Sequence[Piece]) -> dict[str, int]:
    keys = ("cells", "cells_with_data", "values", *MEANINGS.values())
    totals = np.sum([[0] * len(keys), *(piece.notes[name] for piece in pieces)], axis=0).tolist()
    series = correction.frame.size * correction.frame.series_in_cell
    return dict(zip(keys, totals, strict=True)) | {"cells": series}

"""Bringing tiles of a tasmin and a tasmax that were corrected apart to the count of crossings."""

from collections.abc import Awaitable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from xbias.batch.requests import Output, Request
from xbias.batch.staging.scratch import Piece, ScratchTable
from xbias.batch.staging.staged_plan import StagedPlan
from xbias.batch.staging.workspace import Workspace
from xbias.cf.units import Conversion
from xbias.execute.crossing import (
    conversion_between,
    corrected_apart,
    count_crossed,
    warn_of_crossed,
)


async def watch_crossing(
    workspace: Workspace,
    outputs: Sequence[Output],
    plans: Mapping[Request, StagedPlan],
    results: Mapping[Request, Awaitable[Sequence[Piece]]],
) -> None:
    for experiment in dict.fromkeys(each.experiment for each in outputs):
        made = {
            n: r
            for each in outputs
            if each.experiment == experiment
            for n, r in each.variables.items()
        }
        pair = corrected_apart({n: plans[r].task.results[n] for n, r in made.items()})
        if pair is None:
            continue
        low, high = (plans[made[str(name)]].labels[name] for name in pair)
        if low.dims != high.dims or not all(
            low[dim].variable.equals(high[dim].variable) for dim in low.dims
        ):
            continue
        tables = []
        # A failed correction is reported with its output.
        with suppress(Exception):
            tables = [
                ScratchTable.of(await results[made[str(v.name)]], str(v.name), v.dtype)
                for v in (low, high)
            ]
        if tables:
            steps = len(plans[made[str(pair[0])]].first.sim.steps)
            runs = workspace.tiles(np.flatnonzero(tables[0].holds(low.size // steps)), 32 * steps)
            calls, counts = (
                ((tables, ids, steps, conversion_between(low, high)) for ids in runs),
                list[int](),
            )
            await workspace.workers.map(_count, calls, counts.append)
            warn_of_crossed(sum(counts), experiment or "the result")


def _count(
    tables: Sequence[ScratchTable], ids: np.ndarray, steps: int, conversion: Conversion
) -> int:
    low, high = (table.read(ids, range(steps)) for table in tables)
    return count_crossed(low, high, conversion)

"""Bringing tiles of variables that were corrected apart to the count of their crossings."""

from collections.abc import Awaitable, Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xbias.correction.execute.inversions import Pair, corrected_apart, warn_of_inversions
from xbias.jobs.requests import Output, Request
from xbias.jobs.staging.scratch import Piece, ScratchTable
from xbias.jobs.staging.staged_plan import StagedPlan
from xbias.jobs.staging.workspace import Workspace


async def watch_crossing(
    workspace: Workspace,
    outputs: Sequence[Output],
    plans: Mapping[Request, StagedPlan],
    results: Mapping[Request, Awaitable[Sequence[Piece]]],
) -> None:
    for experiment in dict.fromkeys(each.experiment for each in outputs):
        made: dict[Hashable, Request] = {
            n: r
            for each in outputs
            if each.experiment == experiment
            for n, r in each.variables.items()
        }
        labels: dict[Hashable, xr.DataArray] = {n: plans[r].labels[n] for n, r in made.items()}
        for pairs in corrected_apart(
            {n: plans[r].task.results[n] for n, r in made.items()}, labels
        ):
            # Series are stored in the order of their variable's dimensions.
            pairs = [each for each in pairs if labels[each.low].dims == labels[each.high].dims]
            counts = []
            for pair in pairs:
                try:
                    pieces = [await results[made[name]] for name in pair[:2]]
                except Exception:  # A failed correction is reported with its output.
                    counts.append(0)
                    continue
                tables = [
                    ScratchTable.of(own, str(name), labels[name].dtype)
                    for own, name in zip(pieces, pair[:2], strict=True)
                ]
                counts.append(await _crossed(workspace, pair, tables, plans[made[pair.low]]))
            warn_of_inversions(pairs, counts, experiment or "the result")


async def _crossed(
    workspace: Workspace, pair: Pair, tables: Sequence[ScratchTable], plan: StagedPlan
) -> int:
    series, counts = plan.frame.size * plan.frame.series_in_cell, list[int]()
    runs = workspace.tiles(np.flatnonzero(tables[0].holds(series)), 32 * plan.steps)
    calls = ((pair, tables, ids, plan.steps) for ids in runs)
    await workspace.workers.map(_count, calls, counts.append)
    return sum(counts)


def _count(pair: Pair, tables: Sequence[ScratchTable], ids: np.ndarray, steps: int) -> int:
    return pair.count_inversions(*(table.read(ids, range(steps)) for table in tables))

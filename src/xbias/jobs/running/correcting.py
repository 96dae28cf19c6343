"""Computing into the scratch store the corrections and fits that share their training."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from math import prod
from typing import Any

import xarray as xr

from xbias.cf.axes import holds_dates
from xbias.compute.executor import Executor
from xbias.compute.findings import REPAIRS, BlockFinding, note_all
from xbias.compute.graph import Graph
from xbias.compute.results import Kept, StoredVariable, ToKeep, is_storable
from xbias.compute.scratch import Piece
from xbias.correction.execute.bridge import run_plan, sharing_training
from xbias.correction.execute.flag_counts import counts_in, tallies_of
from xbias.correction.fits.fit import fit_variables
from xbias.correction.fits.storage import to_save
from xbias.correction.plan.labels import labelled
from xbias.errors import XbiasError
from xbias.io.maps import with_maps
from xbias.jobs.requests import Output, Request
from xbias.jobs.running.inputs import RequestInputs
from xbias.jobs.running.planning import Correction
from xbias.space.regrid import Estimate
from xbias.space.tiling import common_tiles

#: Beside the names of the variables, which cannot hold a slash.
_TALLY, _LAPSE_RATE = "{}/tally", "{}/lapse rate"


@dataclass(frozen=True, eq=False)
class Finished:
    """A correction whose results are in the scratch store."""

    correction: Correction
    variables: Mapping[str, StoredVariable]
    counts: Mapping[str, dict[str, int]]
    #: The values that a formula had to repair, by input.
    repaired: dict[str, int]
    #: The cells that were corrected now, and by an earlier run that did not finish.
    cells_corrected: int
    cells_reused: int

    def series(self, name: Hashable) -> xr.Variable:
        """Give a variable lazily, in tiles of whole series."""
        cells = self.correction.cells
        tiles = common_tiles(tuple(cells.values()), self.correction.series_in_cell)
        return self.variables[str(name)].lazy(dict(zip(cells, tiles, strict=True)))


async def read_inputs(executor: Executor, correction: Correction) -> None:
    """Store what a correction reads, so that a damaged file stops only what rests on it."""
    arrays = [each.data.data for each in correction.sources() if each.data.chunks]
    await executor.gather_for(Graph.of(arrays), correction.request.training_key)
    _require_unchanged(correction.request)


def _require_unchanged(request: Request) -> None:
    for each in (each for held in request.inputs.values() for each in held):
        if each.state() != each.key:
            raise XbiasError(f"{each} changed during the run. Run the job again.")


async def correct(
    executor: Executor,
    corrections: Sequence[Correction],
    fits: Mapping[Output, RequestInputs],
    cost: float,
    *,
    by_step: bool,
) -> dict[Request | Output, Any]:
    """Give each request as ``Finished``, and each fit as the Dataset to save."""
    # A fit trains on the whole of its period, whatever the outputs need of it.
    for files in (
        each for fit in fits for held in fit.requests[0].inputs.values() for each in held
    ):
        executor.steps_needed.pop(files.key, None)
    requests = [*(each.request for each in corrections), *(fit.requests[0] for fit in fits)]
    # A lone sim is corrected faster while its tables are in the processor's cache.
    with sharing_training() if requests[1:] else nullcontext():
        datasets = {fit: _fit_dataset(fit.requests[0], inputs) for fit, inputs in fits.items()}
        results = [labelled(each.plan, run_plan(each.plan)) for each in corrections]
    tallies = list(map(tallies_of, results))
    results = [c.days.with_steps(each) for c, each in zip(corrections, results, strict=True)]  # type: ignore[misc]
    wanted = [_to_keep(*each, by_step) for each in zip(corrections, results, tallies, strict=True)]
    wanted += [ToKeep(fit.key, _tables_in(dataset)) for fit, dataset in datasets.items()]
    training = sum(each.size for own in fits.values() for each in own.data["ref"].values())
    executor.meter.total += training
    kept = await executor.keep(wanted, requests[0].training_key, cost + training)
    for fit in fits:
        _require_unchanged(fit.requests[0])

    found: dict[Request | Output, Any] = {}
    for correction, tally, each in zip(corrections, tallies, kept, strict=False):
        found[correction.request] = _finished(correction, tally, each)
    for (fit, dataset), each in zip(datasets.items(), kept[len(corrections) :], strict=True):
        note_all(_with_files(each.findings, fit.requests[0]))
        tables = {n: v.lazy(dataset[n].variable.chunksizes) for n, v in each.variables.items()}
        found[fit] = dataset.assign(
            {n: dataset[n].variable.copy(data=v.data) for n, v in tables.items()}
        )
    return found


def _fit_dataset(request: Request, inputs: RequestInputs) -> xr.Dataset:
    chooser, data = request.chooser(with_maps(inputs.options)), inputs.data
    return to_save(fit_variables(chooser, data["ref"], data["hist"], train=request.train)._trained)


def _tables_in(fit: xr.Dataset) -> dict[str, xr.Variable]:
    """Leave out the series that some fits hold, which are in the store already."""
    times = {dim for dim in fit.dims if dim in fit.coords and holds_dates(fit[dim])}
    variables = fit.data_vars.variables.items()
    return {
        str(n): each for n, each in variables if is_storable(each) and times.isdisjoint(each.dims)
    }


def _to_keep(
    correction: Correction, result: xr.Dataset, tallies: xr.Dataset, by_step: bool
) -> ToKeep:
    variables = {str(name): result[name].variable for name in correction.labels.data_vars}
    variables |= {_TALLY.format(name): each.variable for name, each in tallies.items()}
    for name, each in correction.plan.variables.results.items():
        adjustment = correction.plan.adjustments[each.parts[0]]
        rate = adjustment.sim.regridding and adjustment.sim.regridding[0].lapse_rate
        if isinstance(rate, Estimate) and hasattr(rate.value, "dask") and each.attrs is None:
            variables[_LAPSE_RATE.format(name)] = xr.Variable((), rate.value)
    return ToKeep(correction.request.key, variables, correction.time, by_step)


def _finished(correction: Correction, tallies: xr.Dataset, kept: Kept) -> Finished:
    findings, stored = _with_files(kept.findings, correction.request), kept.variables
    note_all(findings)
    repaired: dict[str, int] = {}
    for each in (each for each in findings if each.unit == REPAIRS):
        repaired[each.headline] = repaired.get(each.headline, 0) + each.number
    for name, label in correction.labels.items():
        if (rate := stored.get(_LAPSE_RATE.format(name))) is not None:
            label.attrs["regrid_lapse_rate"] = float(rate.loaded())
    loaded = tallies.copy(data={n: stored[_TALLY.format(n)].loaded().data for n in tallies})
    counts = {n: {key: int(v) for key, v in own.items()} for n, own in counts_in(loaded).items()}

    def cells_in(pieces: Sequence[Piece]) -> int:
        name = next(iter(counts))
        series = sum(each.series for p in pieces for each in p.segments if each.name == name)
        return min(series // correction.series_in_cell, prod(correction.cells.values()))

    return Finished(correction, stored, counts, repaired, cells_in(kept.new), cells_in(kept.reused))


def _with_files(findings: Sequence[BlockFinding], request: Request) -> list[BlockFinding]:
    """A formula knows its input only by its role, but a job has many of each."""
    files = {role: " and ".join(map(str, held)) for role, held in request.inputs.items()}
    return [
        each._replace(headline=files.get(each.headline, each.headline))
        if each.unit == REPAIRS
        else each
        for each in findings
    ]

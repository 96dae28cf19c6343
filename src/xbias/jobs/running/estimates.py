"""Checking a planned correction against a sample of its inputs, and estimating its size."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from xbias.compute.budget import size_text
from xbias.compute.cluster.workers import all_of
from xbias.compute.executor import TRANSFER_COST, Executor
from xbias.compute.graph import Graph, values_of
from xbias.compute.slabs import NeededInput, Slab, sample_of_pieces
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.plan import checked
from xbias.errors import warn
from xbias.jobs.requests import Batch, Output, Request
from xbias.jobs.running.planning import Correction


@dataclass
class CostEstimate:
    #: The series with data, and the values of one result.
    series: int
    values: float
    cost: float
    #: Whether the samples gave a warning.
    already_warned: bool
    #: The bytes of each scratch entry that it needs, and the work of each slab that it reads.
    entries: dict[str, float]
    reading: dict[str, float]


@dataclass
class Forecast:
    """The estimates of a run's requests, by their keys."""

    estimates: dict[str, CostEstimate] = field(default_factory=dict)

    def entries_of(self, output: Output) -> set[str]:
        return {key for request in output.needs for key in self.estimates[request.key].entries}

    def work(self, outputs: Sequence[Output]) -> float:
        """Add up the reading and correcting, with what several outputs share counted once."""
        needed = {each.key: self.estimates[each.key] for o in outputs for each in o.needs}.values()
        reading = {slab: cost for each in needed for slab, cost in each.reading.items()}
        return sum(reading.values()) + sum(each.cost for each in needed)

    def scratch_bytes(self, batches: Sequence[Batch], at_once: int) -> float:
        """Give the most that is stored at a time: an entry stays from its first use to its last."""
        sizes = {
            key: size for each in self.estimates.values() for key, size in each.entries.items()
        }
        uses = [{key for each in batch for key in self.entries_of(each)} for batch in batches]
        return max(
            sum(sizes[key] for key in set().union(*uses[: at + at_once]) & set().union(*uses[at:]))
            for at in range(len(uses))
        )

    def describe(
        self, output: Output, corrections: Mapping[Request, Correction]
    ) -> tuple[float, str]:
        """Give an output's bytes before compression, and its methods and extent in words."""
        size = sum(
            self.estimates[each.key].values * corrections[each].first.dtype.itemsize
            for each in output.variables.values()
        )
        methods = dict.fromkeys(
            f"{name} by {each.pipeline.method._name}{_placing(each)}"
            for request in output.requests
            for name, each in corrections[request].plan.adjustments.items()
        )
        first = corrections[output.requests[0]]
        period, members = next(iter(first.labels.values())).attrs["bc_period"], first.series_in_cell
        return size, (
            f"{'; '.join(methods)}; trained on {period}; "
            f"{first.steps * first.days.steps_per_day:,} steps in about "
            f"{self.estimates[first.request.key].series // members:,} of "
            f"{prod(first.cells.values()):,} cells"
            + f", with {members:,} series each"
            * (members > 1)
        )


def _placing(adjustment: Adjustment) -> str:
    if adjustment.coarse is not None:
        return ", downscaled"
    sim = adjustment.sim
    return f", regridded ({sim.data.attrs['regrid_method']})" if sim.regridding else ""


async def survey(executor: Executor, correction: Correction, *, keep: bool) -> CostEstimate:
    """Read a slab of each input. With ``keep`` that is stored, and so not read again."""
    for key, steps in correction.steps_read():
        known = executor.steps_needed.get(key, steps)
        executor.steps_needed[key] = range(
            min(known.start, steps.start), max(known.stop, steps.stop)
        )
    graph = Graph.of([each.data.data for each in correction.sources() if each.data.chunks])
    inputs = {
        each.gathering.name: each for each in executor.inputs_of(graph) if each.gathering.origin
    }
    found = await all_of(_sample(executor, each, keep=keep) for each in inputs.values())
    samples, shares = (dict(zip(inputs, each, strict=True)) for each in zip(*found, strict=True))
    by_role = {which: samples.get(each.name) for which, each in correction.gatherings.items()}
    if correction.days.steps_per_day > 1:
        by_role = {}  # Samples of steps say little of days, which the blocks check instead.
    plan = checked(
        correction.plan, lambda source: by_role.get((source.role, str(source.data.name)))
    )

    # Of the inputs that are on the result's own cells, the one with most sea sets the land.
    own = {each.as_read.role for each in correction.sources() if each.regridding is None}
    land = [shares.get(g.name) for (role, _), g in correction.gatherings.items() if role in own]
    cells = round(prod(correction.cells.values()) * min(filter(None, land), default=1))
    series = cells * correction.series_in_cell
    values = series * correction.steps * correction.days.steps_per_day
    cost = series * sum(len(each.dates) for each in correction.sources())

    size = correction.first.dtype.itemsize + correction.request.flags
    entries: dict[str, float] = {
        correction.request.key: len(plan.variables.results) * values * size
    }
    entries[correction.request.training_key] = 0
    reading: dict[str, float] = {}
    for name, each in inputs.items():
        assert each.gathering.origin is not None
        stored = sum(slab.size for slab in each.slabs) * (shares[name] or 1)
        entries[each.gathering.origin.key] = stored * each.dtype.itemsize
        reading |= {slab.label: TRANSFER_COST * slab.size for slab in each.slabs}
    return CostEstimate(series, values, cost, plan.already_warned, entries, reading)


async def _sample(
    executor: Executor, needed: NeededInput, *, keep: bool
) -> tuple[np.ndarray, float]:
    """Give a spread of the values of one slab, and the share of those that is not missing."""
    origin, workers, slab = needed.gathering.origin, executor.workers, _middle(needed.slabs)
    assert origin is not None

    async def read() -> tuple[np.ndarray, int]:
        if needed.task_bytes > workers.most_room:
            warn(
                f"Decoding a chunk of {origin.files} takes about {size_text(needed.task_bytes)}, "
                f"but a task has {size_text(workers.most_room)}. Allow more memory, or store it in "
                "smaller chunks."
            )
        if keep:
            return sample_of_pieces(await executor.gather(needed, [slab], origin.key))
        tasks = Graph.of([needed.gathering.source], slab.keys).tasks
        return await workers.run(partial(_sample_alone, slab), tasks, size=needed.task_bytes)

    sample, count = await executor.once(origin.key, ("sample", slab.label), read)
    return sample, count / (slab.size * slab.wanted.mean())


def _middle(slabs: list[Slab]) -> Slab:
    return slabs[len(slabs) // 2]


def _sample_alone(slab: Slab, tasks: dict[object, object]) -> tuple[np.ndarray, int]:
    with tempfile.TemporaryDirectory(prefix="xbias-") as folder:
        return sample_of_pieces([slab.store(Path(folder), values_of(tasks, slab.keys))])

"""Checking a planned correction against a sample of its inputs, and estimating its size."""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from xbias.compute.limits import size_text
from xbias.correction.plan.plan import Plan, checked
from xbias.errors import warn
from xbias.jobs.staging.fine_routes import Averaged
from xbias.jobs.staging.slabs import Derived
from xbias.jobs.staging.staged_plan import StagedPlan
from xbias.jobs.staging.workspace import READING_COST, Workspace, all_of


@dataclass
class CostEstimate:
    #: The series with data, and the values of one result.
    series: int
    values: float
    cost: float
    #: Whether the samples gave a warning.
    already_warned: bool
    #: The bytes of each scratch entry that it needs, and the work of each slab that it reads.
    entries: dict[str, float] = field(default_factory=dict)
    reading: dict[tuple[str, str], float] = field(default_factory=dict)


async def survey(
    workspace: Workspace, correction: StagedPlan, plan: Plan, *, keep: bool
) -> CostEstimate:
    """Read a slab of each input. With ``keep`` that is staged, and so not read again."""
    inputs = correction.inputs
    for staged, _ in inputs.values():
        if staged.task_bytes > workspace.workers.most_room:
            warn(
                f"Decoding a chunk of {staged.source} takes about {size_text(staged.task_bytes)}, "
                f"but a task has {size_text(workspace.workers.most_room)}. Allow more memory, or "
                "store it in smaller chunks."
            )
    found = await all_of(
        workspace.sample(staged, steps, keep=keep) for staged, steps in inputs.values()
    )
    samples = {staged.key: each for (staged, _), each in zip(inputs.values(), found, strict=True)}
    spreads = {source: samples[staged.key][0] for source, (staged, _) in inputs.items()}
    already_warned = checked(
        plan, lambda source: spreads.get((source.role, str(source.data.name)))
    ).already_warned

    part, frame = correction.first, correction.frame
    everywhere = np.ones(prod(correction.supplies[part.sim.source].shape), bool)
    cells = int(part.sim.reached(everywhere).sum())
    # Unless the model is regridded to cells of its own, the input with most sea sets the land.
    picked = {route.role for route in (*part.series, part.sim) if route.plan is None}
    shares = [samples[staged.key][1] for (role, _), (staged, _) in inputs.items() if role in picked]
    cells = min(cells, round(frame.size * min(filter(None, shares), default=1)))
    series = cells * frame.series_in_cell
    values = series * correction.steps
    handled = sum(
        route.values_in_cell for each in correction.parts.values() for route in each.routes
    )
    estimate = CostEstimate(series, values, cells * handled, already_warned)

    results = len(correction.task.results)
    size = correction.dtype.itemsize + correction.request.flags
    estimate.entries = {correction.request.key: results * values * size}
    estimate.entries |= _of_downscaling(correction, series)
    estimate.entries.setdefault(correction.training_key(), 0)
    tables = [
        (each, range(each.variable.shape[-1]))
        for p in (correction.coarse or correction).parts.values()
        for each, _ in p.saved.values()
    ]
    for staged, steps in [*inputs.values(), *tables]:
        slabs = {(staged.key, each.label): each.size for each in staged.slabs_for(steps)}
        share = samples[staged.key][1] if staged.key in samples else 1
        stored = sum(slabs.values()) * (share or 1) * staged.dtype.itemsize
        estimate.entries[staged.key] = max(stored, estimate.entries.get(staged.key, 0))
        estimate.reading |= {slab: READING_COST * count for slab, count in slabs.items()}
    for supply in correction.supplies.values():
        if isinstance(supply, Derived):
            each = estimate.entries[supply.ingredients[0].key]
            estimate.entries[supply.key] = each * len(supply.formula.results)
    return estimate


def _of_downscaling(correction: StagedPlan, series: int) -> dict[str, float]:
    """Give the bytes of the entries on the model's cells, for ``series`` on the fine ones."""
    if correction.coarse is None or correction.fine is None:
        return {}
    series = min(series, correction.coarse.frame.size * correction.frame.series_in_cell)
    steps = {correction.step_key(n): step for n, step in enumerate(correction.fine.steps[:-1])}
    steps |= {s.key: s.step for s in correction.supplies.values() if isinstance(s, Averaged)}
    size = len(correction.first.sim.steps) * len(correction.parts) * (correction.dtype.itemsize + 1)
    return {correction.coarse.key: series * size} | {
        key: series * sum(length * dtype.itemsize for length, dtype in step.gives.values())
        for key, step in steps.items()
    }

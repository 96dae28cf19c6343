"""Checking a planned correction against a sample of its inputs, and estimating its size."""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from xbias.batch.planning import Correction
from xbias.batch.resources import size_text
from xbias.batch.staging import Derived
from xbias.batch.stock import READING_COST, Stock, all_of
from xbias.errors import warn
from xbias.methods.inputs import check_samples


@dataclass
class Estimate:
    #: The series with data, and the values of one result.
    series: int
    values: float
    cost: float
    #: The bytes of each scratch entry that it needs, and the work of each slab that it reads.
    entries: dict[str, float] = field(default_factory=dict)
    reading: dict[tuple[str, str], float] = field(default_factory=dict)


async def survey(stock: Stock, correction: Correction, *, keep: bool) -> Estimate:
    """Read a slab of each input. With ``keep`` that is staged, and so not read again."""
    inputs = [each for same in correction.raw.values() for each in same]
    for staged, _, _ in inputs:
        if staged.task_bytes > stock.workers.most_room:
            warn(
                f"Decoding a chunk of {staged.source} takes about {size_text(staged.task_bytes)}, "
                f"but a task has {size_text(stock.workers.most_room)}. Allow more memory, or store "
                "it in smaller chunks."
            )
    found = await all_of(stock.sample(staged, steps, keep=keep) for staged, steps, _ in inputs)
    samples = {staged.key: each for (staged, _, _), each in zip(inputs, found, strict=True)}
    for same in correction.raw.values():
        spreads = [samples[staged.key][0] for staged, _, _ in same]
        for doubt in check_samples(spreads, [quantity for _, _, quantity in same]):
            warn(doubt)

    part, frame = correction.first, correction.frame
    everywhere = np.ones(prod(correction.supplies[part.sim.role].shape), bool)
    cells = int(part.sim.reached(everywhere).sum())
    # Unless the model is regridded to cells of its own, the input with most sea sets the land.
    picked = {feed.role for feed in (*part.training, part.sim) if feed.plan is None}
    shares = [samples[staged.key][1] for staged, _, q in inputs if q.role in picked]
    cells = min(cells, round(frame.size * min(filter(None, shares), default=1)))
    series = cells * frame.series_in_cell
    values = series * len(part.sim.steps)
    handled = sum(feed.values_in_cell for each in correction.parts.values() for feed in each.feeds)
    estimate = Estimate(series, values, cells * handled)

    results = len(correction.combination or correction.parts)
    size = part.dtype.itemsize + correction.order.flags
    estimate.entries = {correction.order.key: results * values * size}
    estimate.entries.setdefault(correction.training_key(), 0)
    tables = [(each, range(each.variable.shape[-1])) for each in correction.saved.values()]
    for staged, steps in [(staged, steps) for staged, steps, _ in inputs] + tables:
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

"""Settling which parts of a plan are reordered together, and whether they can be."""

from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np

from xbias.cf.presets import synonyms
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.placing import cell_dims
from xbias.correction.plan.sources import Source
from xbias.correction.plan.training import Training
from xbias.dependence.ways import Shuffle
from xbias.errors import XbiasError, warn


def with_dependence(trainings: Mapping[str, Training]) -> dict[str, Training]:
    """Tell the stage of each part who the others are."""
    records = {name: each.record for name, each in trainings.items()}
    first = next(iter(records.values()))
    if (stage := first.method._dependence) is None:
        return dict(trainings)
    for name, each in records.items():
        if each.method.dependence != stage:
            raise XbiasError(
                f"{name!r} has dependence={each.method.dependence!r}, but {first.quantity.name!r} "
                f"has {stage!r}. Variables that are reordered together need the same."
            )
    # A share of snow is unknown on dry days, so it stays on its day while the amounts move.
    names = [name for name, each in records.items() if not each.method._fills_gaps(each.quantity)]
    if len(names) < 2:
        raise XbiasError(
            f"dependence reorders several variables together, but here is only {names[0]!r}. Pass "
            "Datasets in which ref and sim share two or more, or leave dependence out."
        )
    # By name, so that the order of a Dataset's variables changes nothing.
    variables = sorted((records[name].quantity.name for name in names), key=synonyms)
    stage = stage._resolved(tuple(variables), first.step)
    for role in range(2):
        _require_alike([each.series[role] for each in trainings.values() if each.series])
    return {
        name: replace(
            trainings[name],
            record=replace(
                each, method=replace(each.method, dependence=stage if name in names else None)
            ),
        )
        for name, each in records.items()
    }


def check_dependence(adjustments: Mapping[str, Adjustment]) -> None:
    reordered = [each for each in adjustments.values() if each.pipeline.dependence]
    _require_alike([each.sim for each in reordered])
    if reordered and isinstance(stage := reordered[0].pipeline.dependence, Shuffle):
        _warn_of_shuffle_by_rank(stage, reordered[0].sim)
    downscaled = [(each.sim, *each.series) for each in adjustments.values() if each.coarse]
    for sources in zip(*downscaled, strict=True):
        _require_alike(list(sources), "Downscaling")


def _warn_of_shuffle_by_rank(stage: Shuffle, sim: Source) -> None:
    cells = prod(sim.data.sizes[dim] for dim in cell_dims(sim.data, [sim.time], "sim"))
    is_daily = sim.dates.step == "daily"
    remedy = "shuffle(match='date')" if is_daily else "dependence='correlation'"
    if stage.match is None and is_daily and stage.group:
        warn(
            "This fit holds the shuffle of an earlier version, which flattens the seasonal cycle "
            "within each group, and gives neighbouring cells unrelated weather. Fit it again."
        )
    elif cells > 1 and stage._scrambles:
        warn(
            f"The shuffle by rank gives each of the {cells:,} cells the weather of another "
            f"observed day, so maps are noise and area extremes are far too low. Use {remedy}."
        )


def _require_alike(sources: list[Source], what: str = "dependence") -> None:
    for other in sources[1:]:
        first = sources[0]
        sizes = [dict(each.data.sizes) for each in (first, other)]
        if sizes[0] != sizes[1] or not np.array_equal(first.dates.key, other.dates.key):
            raise XbiasError(
                f"{what} needs all variables on the same cells and days, but the "
                f"{first.quantity} has {sizes[0]} ({first.dates.span}) and {other.quantity.name!r} "
                f"has {sizes[1]} ({other.dates.span}). Select what they share."
            )

"""The plan: plain data that says what is to be done. Every way in makes it here."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.quantity import Quantity
from xbias.core.joint import Joint
from xbias.core.method import Chooser, Method
from xbias.core.seasons import group_codes
from xbias.correction.plan.adjustment import Adjustment, Destination, line_up
from xbias.correction.plan.checks import (
    VALUES_SAMPLED,
    Sampler,
    check_values,
    even_if_lazy,
    if_in_memory,
    level_warnings,
    warn_of,
    warnings_against_tables,
)
from xbias.correction.plan.sources import Source, require_ref, tidied
from xbias.correction.plan.training import Training, prepare
from xbias.correction.plan.variables import Result, Variables, grouped
from xbias.dependence.planning import check_dependence, with_dependence
from xbias.stages.in_order import method_of_part


@dataclass(frozen=True, eq=False)
class Plan:
    """The correction of one variable, or of several that go together."""

    variables: Variables
    #: For each part of the variables.
    adjustments: Mapping[str, Adjustment]
    #: Whether the user has been warned of the inputs' levels, so that blocks need not warn again.
    already_warned: bool = False
    #: The steps of sim that the results have. The others only fill their rolling windows.
    kept: slice | np.ndarray = field(default_factory=lambda: slice(None))

    @property
    def coarse(self) -> "Plan | None":
        """If it downscales: the correction of each part on the model's cells, for all steps."""
        parts = {name: each.coarse for name, each in self.adjustments.items() if each.coarse}
        variables = replace(self.variables, results={name: Result((name,)) for name in parts})
        return Plan(variables, parts, self.already_warned) if parts else None


def plans_for(
    sim: Data,
    ref: Data,
    hist: Data | None,
    chooser: Chooser,
    *,
    train: Period | None = None,
    target: Data | None = None,
    wanted: Collection[str] | None = None,
    sampler: Sampler = if_in_memory,
) -> list[Plan]:
    """Plan to train and adjust each variable that sim shares with ref."""
    require_ref(ref)
    return [
        checked(
            plan_of(each, trainings_of(each, chooser, train, target), Destination(target)), sampler
        )
        for each in grouped(tidied(ref=ref, hist=hist, sim=sim), chooser, wanted)
    ]


def trainings_of(
    variables: Variables, chooser: Chooser, train: Period | None, target: Data | None = None
) -> dict[str, Training]:
    trainings = {}
    for group in variables.groups:
        for name, sources in group.parts.items():
            method = _method_of(chooser, list(sources.values())[-1].quantity, group.joint)
            trainings[name] = prepare(method, sources, train, target)
    return with_dependence(trainings)


def _method_of(chooser: Chooser, quantity: Quantity, joint: Joint | None) -> Method:
    return method_of_part(chooser._for(quantity, joint), quantity, joint)


def plan_of(
    variables: Variables, trainings: Mapping[str, Training], destination: Destination
) -> Plan:
    """Plan to adjust the sim of ``variables``, whether ``trainings`` are learnt already or not."""
    parts = variables.parts.items()
    adjustments = {n: line_up(trainings[n], each["sim"], destination) for n, each in parts}
    check_dependence(adjustments)
    return Plan(variables, adjustments)


def checked(plan: Plan, sampler: Sampler) -> Plan:
    """Check the levels of the inputs against each other, and against any tables that are given."""
    already_warned = check_variables(plan.variables, sampler)
    for name, adjustment in plan.adjustments.items():
        sim = plan.variables.parts[name]["sim"]
        # With a fit, the variables have no hist of their own.
        sample = None if "ref" in plan.variables.parts[name] else sampler(sim)
        trained = adjustment.coarse or adjustment
        already_warned |= sample is not None and warn_of(
            _warnings_against_fit(sample, sim, trained)
        )
    return replace(plan, already_warned=already_warned)


def check_variables(variables: Variables, sampler: Sampler) -> bool:
    return any([check_values(*each.values(), sampler=sampler) for each in variables.read])  # noqa: C419


def _warnings_against_fit(sample: np.ndarray, sim: Source, adjustment: Adjustment) -> list[str]:
    """Compare sim with the fit's hist. What is dear to get is left to the blocks."""
    method, stored = adjustment.record.method, adjustment.training.stored
    if adjustment.series:
        hist = adjustment.series[1]
        known = (even_if_lazy if stored else if_in_memory)(hist)
        return (
            [] if known is None else level_warnings([known, sample], [hist.quantity, sim.quantity])
        )
    specs, dates = adjustment.pipeline.specs, adjustment.sim.dates
    tables = {
        name: each.transpose(..., *specs[name].dims) for name, each in adjustment.tables.items()
    }
    level = method._hist_level(tables)
    if level.values.chunks and not (stored and level.values.size <= VALUES_SAMPLED):
        return []
    level = level._replace(values=level.values.compute(scheduler="synchronous").values)
    level = level.in_seasons(group_codes(dates, method.group), dates.month)
    return warnings_against_tables(sample, sim.quantity, level, adjustment.pipeline)

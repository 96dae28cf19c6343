"""Planning one request of a job, just as a call in Python would. No series is read."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.presets import synonyms
from xbias.compute.gathering import Gathering, gatherings_under
from xbias.correction.execute.flag_counts import unflagged
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.labels import labelled
from xbias.correction.plan.placing import cell_dims
from xbias.correction.plan.plan import Plan
from xbias.correction.plan.sources import Source, shared_variables, tidied
from xbias.errors import XbiasError
from xbias.hourly.sub_daily import ByDays
from xbias.io.maps import with_maps
from xbias.jobs.requests import Request
from xbias.jobs.running.inputs import RequestInputs


@dataclass(frozen=True, eq=False)
class Correction:
    request: Request
    inputs: RequestInputs
    plan: Plan
    days: ByDays

    @classmethod
    def of(cls, request: Request, inputs: RequestInputs) -> "Correction":
        data = inputs.data | {"sim": _with_stand_ins(request, inputs.data["sim"])}
        days = request.days(data)
        plan, *others = request.plans(days, with_maps(inputs.options), lambda source: None)
        if (fit := request.fit) and (others or set(request.names) - set(plan.variables.results)):
            raise XbiasError(
                f"The job corrects {', '.join(request.names)} together, but {fit._files[0]} was "
                "not trained so. Give the job the method and dependence that the fit was made with."
            )
        if request.derive:
            # The units and levels to check are those of the ingredients.
            read = tuple(shared_variables(tidied(**inputs.raw)))
            plan = replace(plan, variables=replace(plan.variables, read=read))
        return cls(request, inputs, plan, days)

    @property
    def first(self) -> Adjustment:
        return next(iter(self.plan.adjustments.values()))

    @property
    def time(self) -> Hashable:
        return self.first.sim.time

    @cached_property
    def cells(self) -> dict[Hashable, int]:
        data = self.first.sim.data
        dims = cell_dims(data, [self.time], "sim")
        return {dim: size for dim, size in data.sizes.items() if dim in dims}

    @property
    def series_in_cell(self) -> int:
        sim = self.first.sim
        return sim.data.size // len(sim.dates) // prod(self.cells.values())

    @property
    def steps(self) -> int:
        """The length of the result, in days if it is sub-daily."""
        return len(self.first.sim.dates[self.plan.kept])

    @cached_property
    def labels(self) -> xr.Dataset:
        """The result's coordinates and attributes, round values that are never computed."""
        import dask.array

        templates = {}
        for name, result in self.plan.variables.results.items():
            like = self.plan.adjustments[result.parts[0]]
            sizes = {**like.sim.data.sizes, like.sim.time: self.steps}
            values, flags = (
                xr.Variable(sizes, dask.array.empty(tuple(sizes.values()), chunks=-1, dtype=each))
                for each in (like.dtype, np.uint8)
            )
            templates[name] = values, flags
        labels: Any = self.days.with_steps(labelled(self.plan, templates))
        return labels if self.request.flags else unflagged(labels)

    @cached_property
    def gatherings(self) -> dict[tuple[str, str], Gathering]:
        """Its inputs, by role and variable."""
        return {
            (role, each.name): gatherings_under(self.inputs.raw[role][each.name].data)[0]
            for role, held in self.request.inputs.items()
            for each in held
        }

    def sources(self) -> Iterator[Source]:
        """Give all the series that the correction reads."""
        for adjustment in self.plan.adjustments.values():
            if adjustment.coarse is not None:
                yield from adjustment.series
            own = adjustment.coarse or adjustment
            yield from (own.sim, *own.series)
            yield from (own.training.series or ()) if own.trains_pools else ()

    def steps_read(self) -> Iterator[tuple[str, range]]:
        """Give the key of each input, with steps of it that the correction needs."""
        if self.days.steps_per_day > 1:  # Its sources are days that are made of the inputs.
            origins = filter(None, (each.origin for each in self.gatherings.values()))
            yield from ((each.key, range(len(each.dates))) for each in origins)
            return
        for source in self.sources():
            whole = source.as_read
            steps = np.flatnonzero(np.isin(whole.dates.key, source.dates.key))
            for (role, _), each in self.gatherings.items():
                if role == whole.role and each.origin is not None:
                    yield each.origin.key, range(steps[0], steps[-1] + 1)


def _with_stand_ins(request: Request, sim: xr.Dataset) -> xr.Dataset:
    """A fit gives the variables that sim has, so one that is only made, as tas is, needs one."""
    like = next(iter(sim.values())).variable
    units = {key: value for key, value in like.attrs.items() if key == "units"}
    made = {
        name: xr.Variable(like.dims, like.data, {**each.joint.attributes[usual], **units})
        for each in (request.fit._trained if request.fit else ())
        for name in set(request.names) - set(sim)
        if each.joint and (usual := synonyms(name)[0]) in each.joint.attributes
    }
    return sim.assign(made)

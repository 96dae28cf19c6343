"""Following a plan back to its inputs: what to stage, and how each tile reads it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.calendars import dates_of
from xbias.cf.presets import synonyms
from xbias.cf.provenance import sources_of
from xbias.core.options import PET, names_of
from xbias.core.tables import Tables
from xbias.correction.execute.blocks import Task
from xbias.correction.execute.flag_counts import unflagged
from xbias.correction.execute.pool_samples import Pooler, pools_of
from xbias.correction.fits.fit import Fit
from xbias.correction.fits.trained import all_parts
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.formula import Formula
from xbias.correction.plan.labels import labelled
from xbias.correction.plan.plan import Plan
from xbias.correction.plan.sources import shared_variables, tidied
from xbias.correction.plan.training import Training
from xbias.derived.pet import pet_formula
from xbias.downscaling.steps import AVERAGED
from xbias.errors import XbiasError, unspelled
from xbias.io import joining
from xbias.io.maps import with_maps
from xbias.io.terrain import open_dem
from xbias.jobs.requests import InputFiles, Request
from xbias.jobs.staging.fine_routes import Averaged, FineRoutes
from xbias.jobs.staging.routes import Route, SeriesFrame, marked, unmarked
from xbias.jobs.staging.slabs import Box, Derived, Staged
from xbias.space.digest import digest
from xbias.space.regrid import Regrid

_ELEVATION_OF = {"ref": "target_elevation", "hist": "source_elevation", "sim": "source_elevation"}
#: Margins are rounded to this many cells, so that variables with other stencils share a staging.
_MARGIN = 16
_TABLE_STEP = "__table_entry"

Supply = Staged | Derived | Averaged


@dataclass(frozen=True, eq=False)
class PoolTraining:
    """ref and hist on the training cells, which need not be those of the result."""

    pooler: Pooler
    routes: tuple[Route, ...]
    pools: np.ndarray


@dataclass(eq=False)
class StagedPart:
    """An adjustment, with routes through the scratch store in place of its lazy arrays."""

    frame: SeriesFrame
    sim: Route
    series: tuple[Route, ...]
    pools: np.ndarray | None
    latitude: np.ndarray | None
    #: The tables of the pools, or how to train them.
    pooled: PoolTraining | Tables | None = None
    #: The tables of each cell, with the shape of one cell's.
    saved: dict[str, tuple[Staged, tuple[int, ...]]] = field(default_factory=dict)
    #: While a lapse rate is yet to be estimated: the regridding, and one step of raw hist.
    unknown_rate: tuple[Regrid, xr.DataArray] | None = None

    @property
    def learning(self) -> tuple[Route, ...]:
        return self.pooled.routes if isinstance(self.pooled, PoolTraining) else self.series

    @property
    def routes(self) -> tuple[Route, ...]:
        return (*dict.fromkeys((*self.learning, *self.series)), self.sim)

    def set_lapse_rate(self, rate: float) -> None:
        for route in self.routes:
            route.plan = route.plan and replace(route.plan, lapse_rate=rate)
        self.unknown_rate = None


@dataclass(eq=False)
class StagedPlan:
    """A request, planned and traced to the store."""

    request: Request
    task: Task
    parts: dict[str, StagedPart]
    #: The result's coordinates and attributes, round values that are never computed.
    labels: xr.Dataset
    sim: xr.Dataset
    #: Empty with a saved fit.
    ref: xr.Dataset
    #: The global attributes that each variable of sim came with.
    file_attributes: dict[str, Mapping[Any, Any]] = field(default_factory=dict)
    #: By role and variable: where the routes read from; and the inputs, with their steps.
    supplies: dict[tuple[str, str], Supply] = field(default_factory=dict)
    inputs: dict[tuple[str, str], tuple[Staged, range]] = field(default_factory=dict)
    #: If it downscales: the correction on the model's cells, and the steps that follow it.
    coarse: "StagedPlan | None" = None
    fine: FineRoutes | None = None
    #: Whether it is such a correction itself.
    is_coarse: bool = False

    @property
    def key(self) -> str:
        """Name the scratch entry of its results."""
        return digest(self.request.key, "coarse") if self.is_coarse else self.request.key

    def step_key(self, number: int) -> str:
        return digest(self.key, "step", number)

    @property
    def routes(self) -> list[Route]:
        """All that it reads of its inputs."""
        found = [route for part in self.parts.values() for route in part.routes]
        if self.coarse is not None and self.fine is not None:
            found += [*self.coarse.routes, *self.fine.refs.values()]
        return [route for route in found if route.role != AVERAGED]

    @property
    def frame(self) -> SeriesFrame:
        return self.first.frame

    @property
    def first(self) -> StagedPart:
        return next(iter(self.parts.values()))

    @property
    def steps(self) -> int:
        """The length of the result."""
        return len(self.first.sim.steps[self.task.steps])

    @property
    def dtype(self) -> np.dtype:
        return next(iter(self.task.parts.values())).dtype

    def training_key(self) -> str:
        """Name what is trained. Plans that agree in it are trained once for all."""
        if self.request.fit is not None:
            return self.request.key
        if self.coarse is not None:
            return self.coarse.training_key()
        routes = [route for part in self.parts.values() for route in part.learning]
        read = [(self.supplies[each.source].key, each.signature) for each in routes]
        # A short sim may be corrected by a plainer method, which trains fewer tables.
        methods = [part.pipeline.method._name for part in self.task.parts.values()]
        return digest(self.request.settings, read, methods)

    def labelled(self) -> xr.Dataset:
        """Give the result's coordinates and attributes, with any lapse rate that is known now."""
        labels = self.labels.copy()
        for name, result in self.task.results.items():
            routes = self.parts[result.parts[0]].routes
            plan = next(each.plan for each in reversed(routes) if each.role == "sim")
            if plan and isinstance(plan.lapse_rate, float) and result.attrs is None:
                labels[name].attrs["regrid_lapse_rate"] = plan.lapse_rate
        return labels if self.request.flags else unflagged(labels)


def inputs_of(
    request: Request, opened: Mapping[InputFiles, xr.Dataset]
) -> tuple[dict[str, xr.Dataset], dict[str, Any], dict[str, Any], dict[str, Formula]]:
    """Give each role as it is read and as it is corrected, the options left, and any formulas."""
    raw = {role: _joined(inputs, opened) for role, inputs in request.inputs.items()}
    options = dict(request.options)
    derived = _pet_formulas(request, raw, options) if request.derive else {}
    data = tidied(**{r: derived[r].apply(d, r) if derived else d for r, d in raw.items()})
    return raw, data, options, derived


def stage_plan(
    request: Request, opened: Mapping[InputFiles, xr.Dataset]
) -> tuple[StagedPlan, Plan]:
    """Plan a request on its opened inputs, and trace the plan. No series is read."""
    raw, data, options, derived = inputs_of(request, opened)
    plan = _traceable_plan(request, data, with_maps(options))
    if derived:
        read = tuple(shared_variables(tidied(**raw)))
        plan = replace(plan, variables=replace(plan.variables, read=read, formulas=derived))
    parts = {name: _part(request, name, each) for name, each in plan.adjustments.items()}
    ref = raw.get("ref", xr.Dataset())
    staged = StagedPlan(request, Task.of(plan, seen=False), parts, _labels(plan), raw["sim"], ref)
    staged.file_attributes = {each.name: opened[each].attrs for each in request.inputs["sim"]}
    if (coarse := plan.coarse) is not None:
        parts = {name: _part(request, name, each) for name, each in coarse.adjustments.items()}
        task = Task.of(coarse, seen=False)
        staged.coarse = replace(staged, task=task, parts=parts, is_coarse=True)
        staged.fine = FineRoutes.of(plan, staged.frame, staged.coarse.frame)
    for role in request.inputs:
        formulas = [each.formulas[role] for each in plan.variables.groups if role in each.formulas]
        _supply(staged, role, raw[role], opened, formulas)
    for name, each in plan.adjustments.items():
        # The saved fits of some methods hold ref and hist.
        fine, held = each.training.fine, each.training.series or ()
        for source in ((fine.source, *held[1:]) if fine else held) if request.fit else ():
            own = _whole(source.data.variable, source.time, request, name, source.role)
            staged.supplies[source.role, str(source.data.name)] = own
            staged.inputs[source.role, str(source.data.name)] = own, range(len(source.dates))
        if fine is not None and staged.fine is not None:
            step, route = fine.averaging, staged.fine.refs[name]
            whole, nesting = staged.supplies[route.source], fine.nesting
            rule = nesting.key, step.ratios, step.drizzle
            key = digest(AVERAGED, whole.key, route.name, route.steps, rule)
            averaged = Averaged(step, key, nesting.coarse.shape, whole.source, step.dtype)
            staged.supplies[AVERAGED, route.name] = averaged
    return staged, plan


def _traceable_plan(request: Request, data: dict[str, Any], options: Mapping[str, Any]) -> Plan:
    """Plan on inputs whose members are marked, so that the routes can tell which were chosen."""

    def traceable(training: Training) -> Training:
        marks = (s.data.assign_coords(marked(s, None)) for s in training.series or ())
        series: Any = tuple(
            replace(s, data=d) for s, d in zip(training.series or (), marks, strict=True)
        )
        return replace(training, series=series or None)

    members = options.get("members")
    if (fit := request.fit) is not None:
        members = next(iter(all_parts(fit._trained).values())).record.method.members
        trained = [
            replace(t, parts={n: traceable(p) for n, p in t.parts.items()}) for t in fit._trained
        ]
        request = replace(request, fit=Fit(trained))
    for role, each in data.items():
        data[role] = each.assign_coords(marked(shared_variables({role: each})[0][role], members))
    like = next(iter(data["sim"].values())).variable
    # A fit gives the variables that sim has, so one that is only made, as tas is, needs a stand-in.
    units = {key: value for key, value in like.attrs.items() if key == "units"}
    made = {
        name: {**each.joint.attributes[synonyms(name)[0]], **units}
        for each in (fit._trained if fit else ())
        for name in set(request.names) - set(data["sim"])
        if each.joint and synonyms(name)[0] in each.joint.attributes
    }
    for name, attrs in {**made, **request.attributes}.items():
        data["sim"][name] = xr.Variable(like.dims, like.data, attrs)
    plan, *others = request.plans(data, options, lambda source: None)
    if fit and (others or set(request.names) - set(plan.variables.results)):
        raise XbiasError(
            f"The job corrects {', '.join(request.names)} together, but {fit._files[0]} was not "
            "trained so. Give the job the method and dependence that the fit was made with."
        )
    return plan


def _part(request: Request, name: str, adjustment: Adjustment) -> StagedPart:
    pipeline, training, frame = (
        adjustment.pipeline,
        adjustment.training,
        SeriesFrame.of(adjustment.sim),
    )
    sim, *series = (
        Route.of(each, frame, pipeline) for each in (adjustment.sim, *adjustment.series)
    )
    pools, latitude = (
        None if each is None else frame.flat(each)
        for each in (adjustment.pools, adjustment.latitude)
    )
    part = StagedPart(frame, sim, tuple(series), pools, latitude)
    if adjustment.trains_pools:
        assert training.series is not None
        own = SeriesFrame.of(training.series[1], pipeline.method.members)
        routes = tuple(Route.of(each, own, pipeline) for each in training.series)
        part.pooled = PoolTraining(
            Pooler.of(training, compares=True), routes, own.flat(pools_of(training))
        )
    elif pools is not None:
        part.pooled = {table: each.values for table, each in adjustment.tables.items()}
    else:
        for table, each in adjustment.tables.items():
            # A cell's table is staged like a series, with its entries for steps.
            sizes = pipeline.sizes(pipeline.specs[table])
            flat = (
                each.stack({_TABLE_STEP: list(sizes)})
                if sizes
                else each.set_dims((*each.dims, _TABLE_STEP))
            )
            part.saved[table] = (
                _whole(flat, _TABLE_STEP, request, name, table),
                tuple(sizes.values()),
            )
    plans = [route.plan for route in part.routes if route.plan and route.plan.relief]
    if any(not isinstance(plan.lapse_rate, float) for plan in plans):
        assert training.series is not None and isinstance(pipeline.method.regrid, Regrid)
        hist = training.series[1].as_read
        part.unknown_rate = pipeline.method.regrid, hist.data.isel({hist.time: 0}, drop=True)
    return part


def _whole(variable: xr.Variable, time: Any, request: Request, *names: str) -> Staged:
    """Stage all of an array of a saved fit."""
    box = tuple((0, size) for dim, size in variable.sizes.items() if dim != time)
    lazy = variable if variable.chunks else variable.chunk()
    return Staged(lazy, time, str(request.other_files[-1]), digest(request.key, *names), box)


def _labels(plan: Plan) -> xr.Dataset:
    import dask.array

    hollow = {}
    for name, result in plan.variables.results.items():
        like = plan.adjustments[result.parts[0]]
        sizes = {**like.sim.data.sizes, like.sim.time: len(like.sim.dates[plan.kept])}
        values, flags = (
            xr.Variable(sizes, dask.array.empty(tuple(sizes.values()), chunks=-1, dtype=each))
            for each in (like.dtype, np.uint8)
        )
        hollow[name] = values, flags
    return unmarked(labelled(plan, hollow))


def _supply(
    plan: StagedPlan,
    role: str,
    data: xr.Dataset,
    opened: Mapping[InputFiles, xr.Dataset],
    formulas: Iterable[Formula],
) -> None:
    """Say what to stage of a role's inputs, and what to derive from them."""
    inputs, parts = plan.request.inputs[role], plan.parts.values()
    # hist and sim may be the same files, which are then staged once.
    roles = [other for other, held in plan.request.inputs.items() if held == inputs]
    routes = [route for route in plan.routes if route.role in roles]
    steps = span(route for route in routes if route.role == role)
    whole = role != "ref" and any(part.unknown_rate for part in parts)
    staged = _staged(role, inputs, data, opened, None if whole else routes)
    plan.inputs |= {(role, name): (each, steps) for name, each in staged.items()}
    plan.supplies |= {(role, name): each for name, each in staged.items()}
    for formula in formulas:
        ingredients = tuple(staged[str(each.name)] for each in formula.ingredients)
        settings = digest(plan.request.derive, list(formula.results), *formula.parameters)
        source = " and ".join(each.source for each in ingredients)
        derived = Derived(formula, ingredients, steps, source, settings)
        plan.supplies |= {(role, name): derived for name in formula.results}


def span(routes: Iterable[Route]) -> range:
    ends = [end for route in routes for end in route.steps[[0, -1]].tolist()]
    return range(min(ends), max(ends) + 1)


def _joined(inputs: tuple[InputFiles, ...], opened: Mapping[InputFiles, xr.Dataset]) -> xr.Dataset:
    """Join a role's variables into one lazy Dataset, all in the layout of the first."""
    parts = [joining.Part(Path(each.patterns[0]), opened[each]) for each in inputs]
    data = joining.join(parts).copy()
    dims = data[inputs[0].name].dims
    for each in inputs:
        variable = data[each.name].variable
        if set(variable.dims) != set(dims):
            raise XbiasError(
                f"{each.name!r} has the dimensions {variable.dims} in {each.patterns[0]}, but "
                f"{inputs[0].name!r} has {dims}. Give both the same."
            )
        data[each.name] = (variable if variable.chunks else variable.chunk()).transpose(*dims)
    data.encoding["sources"] = sources_of(*(part.data for part in parts))
    return data


def _pet_formulas(
    request: Request, raw: Mapping[str, xr.Dataset], options: dict[str, Any]
) -> dict[str, Formula]:
    """Build each role's formula, and take the options that are its own out of ``options``."""
    own = {name: options.pop(name) for name in names_of(PET) if name in options}
    take = options.get if options.get("regrid") == "topographic" else options.pop
    heights = {name: take(name, None) for name in set(_ELEVATION_OF.values())}
    formulas = {}
    for role, data in raw.items():
        height = heights[_ELEVATION_OF[role]]
        elevation = open_dem(height) if isinstance(height, str | Path) else height
        try:
            formula = pet_formula(data, role, elevation=elevation, **own)
        except XbiasError as error:
            remedy = f" Set {_ELEVATION_OF[role]}." if "needs the elevation" in str(error) else ""
            raise XbiasError(unspelled(error) + remedy) from None
        formulas[role] = replace(formula, results={request.names[0]: formula.results["pet"]})
    return formulas


def _staged(
    role: str,
    inputs: tuple[InputFiles, ...],
    data: xr.Dataset,
    opened: Mapping[InputFiles, xr.Dataset],
    routes: list[Route] | None,
) -> dict[str, Staged]:
    time, staged = time_dim(data, role), {}
    shape = [size for dim, size in data[inputs[0].name].sizes.items() if dim != time]
    box = tuple((0, size) for size in shape) if routes is None else _box(shape, routes)
    dates = dates_of(data, role).key
    for each in inputs:
        variable, own = data[each.name].variable, opened[each][each.name].variable
        moved = each != inputs[0] and getattr(own.data, "name", None) != variable.data.name
        made_from = digest(each.key, inputs[0].key) if moved else each.key
        staged[each.name] = Staged(variable, time, str(each), made_from, box, dates)
    return staged


def _box(shape: list[int], routes: list[Route]) -> Box:
    """Bound the series that are needed, if that leaves out most: a country in a continent."""
    whole = tuple((0, size) for size in shape)
    if not shape:
        return whole
    low, high = np.array(shape), np.zeros(len(shape), int)
    for route in routes:
        cells, members = (
            np.unravel_index(ids.ravel(), shape) for ids in (route.needed(), route.members)
        )
        low = np.minimum(low, np.min(cells, axis=1) + np.min(members, axis=1))
        high = np.maximum(high, np.max(cells, axis=1) + np.max(members, axis=1))
    low, high = low // _MARGIN * _MARGIN, np.minimum((high // _MARGIN + 1) * _MARGIN, shape)
    box = tuple(zip(low.tolist(), high.tolist(), strict=True))
    return box if 2 * np.prod(high - low) < np.prod(shape) else whole

"""From staged series to the cells of a result: by picking them out, or by regridding."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from xbias.cf.matching import match_cells
from xbias.correction.execute.arrays import Layout
from xbias.correction.execute.operands import keyed_operands
from xbias.correction.plan.placing import cell_dims, named_for_regridding, template
from xbias.correction.plan.sources import Source
from xbias.jobs.staging.scratch import ScratchTable
from xbias.space.digest import digest
from xbias.space.plan import RegridPlan, Stencil
from xbias.space.regrid import plan_for
from xbias.stages.pipeline import Pipeline

#: Source values that are regridded at once, however many cells a tile's stencil reads.
REGRID_BYTES = 16 * 2**20
_MARK = "__first_series_of_"


@dataclass(frozen=True)
class SeriesFrame:
    """The dimensions of a result apart from time: its cells, and others such as members."""

    cells: Mapping[Hashable, int]
    others: Mapping[Hashable, int]

    @classmethod
    def of(cls, source: Source, pooled: Hashable | None = None) -> "SeriesFrame":
        data = source.data
        sizes = {dim: n for dim, n in data.sizes.items() if dim not in (source.time, pooled)}
        dims = cell_dims(data, (source.time, pooled), source.role)
        cells = {dim: n for dim, n in sizes.items() if dim in dims}
        return cls(cells, {dim: n for dim, n in sizes.items() if dim not in cells})

    @property
    def size(self) -> int:
        return prod(self.cells.values())

    @property
    def series_in_cell(self) -> int:
        return prod(self.others.values())

    def flat(self, variable: xr.Variable, more: Mapping[Hashable, int] | None = None) -> np.ndarray:
        """Arrange as (cells, *others, *more), with length 1 along the others that it lacks."""
        rest = {dim: variable.sizes.get(dim, 1) for dim in self.others} | dict(more or {})
        return variable.set_dims({**self.cells, **rest}).values.reshape(-1, *rest.values())


def series_numbers(sizes: Mapping[Hashable, int]) -> xr.Variable:
    return xr.Variable(list(sizes), np.arange(prod(sizes.values())).reshape([*sizes.values()]))


def _offsets(source: Source, dims: Mapping[Hashable, int]) -> xr.Variable:
    """Number a staged source's series along ``dims``, at the start of the other dimensions."""
    sizes = {dim: n for dim, n in source.data.sizes.items() if dim != source.time}
    return series_numbers(sizes).isel({dim: 0 for dim in sizes if dim not in dims})


def marked(source: Source, pooled: Hashable | None) -> dict[str, xr.Variable]:
    """Give a coordinate with each member's place in the store, by which a selection is followed."""
    cells = SeriesFrame.of(source, pooled).cells
    others = {d: n for d, n in source.data.sizes.items() if d not in (*cells, source.time)}
    return {_MARK + source.role: _offsets(source, others)} if others else {}


def unmarked(data: xr.Dataset) -> xr.Dataset:
    return data.drop_vars([name for name in data.coords if str(name).startswith(_MARK)])


@dataclass(frozen=True)
class Cut:
    """A route for one tile."""

    #: (cells, *others, members): the series to read. With a stencil, the cells are the source's.
    ids: np.ndarray
    keys: np.ndarray
    stencil: Stencil | None

    def read(self, table: ScratchTable, steps: np.ndarray) -> np.ndarray:
        """Give the tile's values as (cells, *others, members, steps)."""
        if self.stencil is None:
            return table.read(self.ids.ravel(), steps).reshape(*self.ids.shape, len(steps))
        out = np.empty((len(self.keys), *self.ids.shape[1:], len(steps)), table.dtype)
        length = max(REGRID_BYTES // (max(len(self.ids), len(out)) * out.itemsize), 1)
        for member in np.ndindex(self.ids.shape[1:]):
            for at in range(0, len(steps), length):
                values = table.read(self.ids[:, *member], steps[at : at + length])
                out[:, *member, at : at + length] = self.stencil(values)
        return out


@dataclass(eq=False)
class Route:
    """One of ref, hist and sim, on the cells of a frame."""

    #: The role whose files it is read from, and the variable there.
    role: str
    name: str
    steps: np.ndarray
    layout: Layout
    keys: np.ndarray
    #: A series is the sum of a number from each: (*others, members), and (cells,). With a
    #: plan, those cells are the source's.
    members: np.ndarray
    cells: np.ndarray
    plan: RegridPlan | None

    @classmethod
    def of(cls, placed: Source, frame: SeriesFrame, pipeline: Pipeline) -> "Route":
        """Trace a source that a plan has lined up back to the series of its input."""
        if placed.cut_from is not None:
            whole, index = placed.cut_from
            wide = {dim: whole.data.sizes.get(dim, size) for dim, size in frame.cells.items()}
            chosen = series_numbers(wide).isel(index).values.ravel()
            return cls.of(whole, replace(frame, cells=wide), pipeline)._to(chosen)
        raw, (values, keys) = placed.as_read, keyed_operands(placed, pipeline)
        member, pooled = keys.core[0], pipeline.method.members
        members = {member: values.variable.sizes[member]}
        mark = placed.data.coords.get(_MARK + raw.role, xr.DataArray(0)).variable
        if placed.role != "sim" and pooled in mark.dims:
            mark = xr.Variable([member if dim == pooled else dim for dim in mark.dims], mark.data)
        others = {dim: values.variable.sizes.get(dim, 1) for dim in frame.others}

        own = SeriesFrame.of(raw, pooled).cells
        cells, plan = _offsets(raw, own), None
        if placed.regridding is None:
            here = {d: n for d, n in frame.cells.items() if d in placed.data.dims}
            probe = template(raw.grid, own).copy(data=cells.values)
            matched = match_cells(probe, template(placed.grid, here), raw.role, "the result")
            assert matched is not None
            cells = matched.variable.set_dims(frame.cells)
        else:
            regrid, target = placed.regridding
            plan = _in_order(plan_for(regrid, *named_for_regridding(raw), target), frame)
            cells = cells.transpose(*plan.source.dims)
        return cls(
            raw.role,
            str(raw.data.name),
            np.flatnonzero(np.isin(raw.dates.key, placed.dates.key)),
            Layout.of(placed, pipeline),
            frame.flat(keys.variable, members),
            mark.set_dims(others | members).values,
            cells.values.ravel(),
            plan,
        )

    def _to(self, chosen: np.ndarray) -> "Route":
        """Keep only some cells of the frame."""
        if self.plan is None:
            return replace(self, keys=self.keys[chosen], cells=self.cells[chosen])
        return replace(self, keys=self.keys[chosen], plan=_with_rows(self.plan, chosen))

    @property
    def source(self) -> tuple[str, str]:
        return self.role, self.name

    @property
    def signature(self) -> str:
        weights = self.plan and self.plan.links.key
        return digest(self.name, self.steps, self.keys, self.members, self.cells, weights)

    @property
    def values_in_cell(self) -> int:
        return self.members.size * len(self.steps)

    def needed(self) -> np.ndarray:
        """List the first series of the source's cells that any tile may read."""
        if self.plan is None:
            return self.cells
        links = self.plan.links
        used = np.bincount(links.weights.indices, minlength=1).nonzero()[0]
        return self.cells[links.donors[used if used.size else slice(1)].ravel()]

    def reached(self, held: np.ndarray) -> np.ndarray:
        """Tell which cells of the frame can have data, given the series that are ``held``."""
        has_data = np.zeros(len(self.cells), bool)
        for first in np.unique(self.members):
            has_data |= held[self.cells + first]
        if self.plan is None:
            return has_data
        links = self.plan.links
        return abs(links.weights) @ has_data[links.donors].any(axis=1).astype(float) > 0

    def cut(self, cells: np.ndarray) -> Cut:
        stencil = self.plan.stencil(cells) if self.plan else None
        firsts = self.cells[cells if stencil is None else stencil.source_cells]
        return Cut(np.add.outer(firsts, self.members), self.keys[cells], stencil)


def _in_order(plan: RegridPlan, frame: SeriesFrame) -> RegridPlan:
    """Number the plan's target cells as the frame does, which may have x before y."""
    if tuple(plan.target.dims) == tuple(frame.cells):
        return plan
    sizes = dict(zip(plan.target.dims, plan.target.shape, strict=True))
    return _with_rows(plan, series_numbers(sizes).set_dims(frame.cells).values.ravel())


def _with_rows(plan: RegridPlan, rows: np.ndarray) -> RegridPlan:
    links = replace(plan.links, weights=plan.links.weights[rows], key=digest(plan.links.key, rows))
    relief = plan.relief and replace(plan.relief, target_km=plan.relief.target_km[rows])
    return replace(plan, links=links, relief=relief)

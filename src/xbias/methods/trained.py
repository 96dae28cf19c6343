"""One variable's tables, and adjusting a sim with them. There are three kinds."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes, holds_dates
from xbias.cf.matching import match_cells
from xbias.cf.provenance import STALE_ATTRIBUTES
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError, warn
from xbias.methods import bridge
from xbias.methods.delta import Delta
from xbias.methods.inputs import Data, Source, source_of, with_bounds
from xbias.methods.method import Method
from xbias.methods.placing import cells_of, covers_only_part, for_members_of, place, template
from xbias.methods.pooled import train_pools
from xbias.methods.tables import BORROWED, TableSpec
from xbias.methods.training import Record, Training
from xbias.space.fields import find_elevation
from xbias.space.pools import AllCells, Bands, Labels, Pool
from xbias.space.regrid import Regrid

_GROUP_MEANINGS = {
    "dayofyear": "place in the year, from 0",
    "month": "month, from 0",
    "season": "season, from 0 for December to February",
    None: "the whole year",
}


@dataclass(frozen=True)
class Destination:
    """Where the result of a pooled fit goes, and the map that gives its cells their pools."""

    target: Data | None = None
    elevation: Data | None = None
    labels: xr.DataArray | None = None

    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value is not None]


@dataclass(frozen=True, eq=False)
class Trained(ABC):
    record: Record
    tables: xr.Dataset
    regrid: Regrid | None

    @staticmethod
    def kind_for(method: Method) -> "type[Trained]":
        return Pooled if method.pool else Observed if isinstance(method, Delta) else PerCell

    @classmethod
    def of(cls, training: Training) -> "Trained":
        kind = cls.kind_for(training.record.method)
        return kind(training.record, kind._learn(training), training.regrid)

    @classmethod
    @abstractmethod
    def _learn(cls, training: Training) -> xr.Dataset: ...

    @abstractmethod
    def adjust(self, sim: Source, destination: Destination) -> tuple[Source, bridge.Corrected]:
        """Return sim on the cells of the result, and its corrected values."""

    def result(self, sim: Source, destination: Destination) -> xr.Dataset:
        """Check sim, correct it and label the result."""
        self.record.check_sim(sim)
        return self.record.label(*self.adjust(sim, destination))

    def _matched(
        self, sim: Source, cells: xr.DataArray, own: set[Hashable]
    ) -> tuple[Source, dict[Hashable, xr.DataArray]]:
        """Bring sim and the tables onto the same cells and members."""
        tables: dict[Hashable, Any] = dict(self.tables.data_vars)
        if covers_only_part(sim, cells):
            tables = {n: match_cells(t, cells_of(sim), "the fit", "sim") for n, t in tables.items()}
        else:
            sim = place(sim, cells, self.tables.coords.to_dataset(), self.regrid, "the fit")
        return sim, {n: for_members_of(sim, table, "the fit", own) for n, table in tables.items()}


def refuse_destination(destination: Destination) -> None:
    if given := destination.given():
        raise XbiasError(
            f"{given[0]} needs a pooled fit. Without pool, each cell has tables of its own and the "
            "result is on ref's cells."
        )


def _labelled(
    record: Record, tables: dict[str, xr.Variable], specs: dict[str, TableSpec], grid: xr.Dataset
) -> xr.Dataset:
    for name, table in tables.items():
        units = record.quantity.units if specs[name].has_units else "1"
        table.attrs = {"long_name": specs[name].long_name} | ({"units": units} if units else {})
    used = {dim for spec in specs.values() for dim in spec.dims}
    if clash := used & set(grid.dims):
        raise XbiasError(
            f"The fit needs the dimension name {clash.pop()!r}. Rename it in the data."
        )
    labels = {dim: each for dim, each in record.method._coordinates().items() if dim in used}
    dataset = xr.Dataset(tables, coords=grid.drop_vars(used, errors="ignore").coords)
    dataset = dataset.assign_coords(labels)
    dataset["group"].attrs["long_name"] = _GROUP_MEANINGS[record.method.group]
    return dataset


def _training_grid(training: Training) -> xr.Dataset:
    """Give the coordinates of ref's cells and of hist's members, unless those are pooled."""
    ref, hist = training.ref.grid, training.hist.grid
    extra = {n: c.variable for n, c in hist.coords.items() if c.dims and n not in ref.coords}
    return ref.assign_coords(extra).drop_dims(training.record.method.members or [], errors="ignore")


class PerCell(Trained):
    """Each cell has tables of its own."""

    @classmethod
    def _learn(cls, training: Training) -> xr.Dataset:
        pipeline = training.record.pipeline
        tables = bridge.train(pipeline, training.ref, training.hist)
        return _labelled(training.record, tables, pipeline.specs, _training_grid(training))

    def adjust(self, sim: Source, destination: Destination) -> tuple[Source, bridge.Corrected]:
        refuse_destination(destination)
        sim, tables = self.line_up(sim)
        return sim, bridge.adjust(self.record.pipeline, tables, sim)

    def line_up(self, sim: Source) -> tuple[Source, dict[str, xr.Variable]]:
        """Give sim and the tables, both on the cells and members of the result."""
        samples, pipeline = self.tables["samples"], self.record.pipeline
        placed = set(find_axes(samples, "the fit").dims) or set(samples.dims) & set(sim.data.dims)
        cells = template(self.tables, {d: n for d, n in samples.sizes.items() if d in placed})
        own: set[Hashable] = {dim for spec in pipeline.specs.values() for dim in spec.dims}
        sim, tables = self._matched(sim, cells, own)
        return sim, {name: tables[name].variable for name in pipeline.specs}


class Pooled(Trained):
    """Each pool has tables, which serve any cell that can be given a pool."""

    @classmethod
    def _learn(cls, training: Training) -> xr.Dataset:
        record, ref, hist = training.record, training.ref, training.hist
        pool, members = record.method.pool, record.method.members
        assert isinstance(pool, Pool)
        cells = cells_of(ref, members)
        for dim in set(hist.data.dims) - {*cells.dims, hist.time, members}:
            if cells.dims and hist.data.sizes[dim] > 1:
                raise XbiasError(
                    f"pool would merge the dimension {dim!r} of hist too. Say so with "
                    f"members={dim!r}, or select one of its entries."
                )
        numbers = pool._assign(cells, ref.grid)
        tables = train_pools(record.pipeline, ref, hist, numbers, pool._distances())
        grid = xr.Dataset() if isinstance(pool, AllCells) else _training_grid(training)
        dataset = _labelled(record, tables, record.pipeline.specs | {"borrowed": BORROWED}, grid)
        if not isinstance(pool, AllCells):
            numbers.attrs = {"long_name": "pool of each training cell, from 0; -1 for none"}
            dataset["pool_of_cell"] = numbers
        return dataset.assign_coords(pool=np.array(pool._names, object))

    def adjust(self, sim: Source, destination: Destination) -> tuple[Source, bridge.Corrected]:
        sim, numbers, _ = self.line_up(sim, destination)
        return sim, bridge.adjust(self.record.pipeline, self.pool_tables, sim, numbers)

    @property
    def pool_tables(self) -> dict[str, xr.Variable]:
        names = [*self.record.pipeline.specs, "borrowed"]
        return {name: self.tables[name].variable for name in names}

    def line_up(
        self, sim: Source, destination: Destination
    ) -> tuple[Source, xr.Variable, Data | None]:
        """Give sim on the cells of the result, their pools, and any map that names those cells."""
        for name in destination.given():
            if not isinstance(found := getattr(destination, name), xr.DataArray | xr.Dataset):
                raise XbiasError(f"{name} must be an xarray object, not {type(found).__name__}.")
        pool = self._pool_for(destination)
        maps = (destination.target, destination.elevation, destination.labels)
        target = next((each for each in maps if each is not None), None)
        if target is not None:
            cells, target = _cells_of_target(target)
            sim = place(sim, cells, target, self.regrid, "the target")
        if target is None and not isinstance(pool, AllCells):
            sim, numbers = self._training_pools(sim)
        else:
            grid = sim.grid
            if destination.elevation is not None and (own := find_elevation(grid)) is not None:
                grid = grid.drop_vars([own.name])  # New terrain wins over the stations' altitudes.
            numbers = pool._assign(cells_of(sim), grid)
        return sim, numbers, target

    def _training_pools(self, sim: Source) -> tuple[Source, xr.Variable]:
        numbers = self.tables["pool_of_cell"].compute()
        only_pools = replace(self, tables=with_bounds(numbers.to_dataset(), self.tables))
        sim, found = only_pools._matched(sim, numbers, set())
        return sim, found["pool_of_cell"].variable

    def _pool_for(self, destination: Destination) -> Pool:
        pool = self.record.method.pool
        assert isinstance(pool, Pool)
        wanted = {Bands: "elevation", Labels: "labels"}.get(type(pool))
        for name in set(destination.given()) - {"target", wanted}:
            raise XbiasError(
                f"{name} does not apply to this fit, whose pools are {pool._names[:3]}."
            )
        if isinstance(pool, Bands) and destination.elevation is not None:
            return pool._on(destination.elevation)
        if isinstance(pool, Bands) and destination.target is not None:
            # The altitudes of stations, or of a saved fit, say nothing of the target's cells.
            own = find_elevation(destination.target)
            if own is not None and (pool.elevation is None or len(pool.elevation.dims) < 2):
                return pool._on(own)
        if isinstance(pool, Labels) and destination.labels is not None:
            return replace(pool, labels=Labels.of(destination.labels).labels)
        if wanted and destination.target is not None and getattr(pool, wanted) is None:
            raise XbiasError(f"A saved fit needs {wanted} to find the pools of the target's cells.")
        return pool


def _cells_of_target(target: Data) -> tuple[xr.DataArray, Data]:
    target = tidy(target, "the target")  # type: ignore[type-var]
    dims = find_axes(target, "the target").dims or [
        dim for dim in target.dims if dim not in target.coords or not holds_dates(target[dim])
    ]
    return template(target.coords.to_dataset(), {dim: target.sizes[dim] for dim in dims}), target


class Observed(Trained):
    """The delta method keeps ref and hist themselves, since ref is what it changes."""

    @classmethod
    def _learn(cls, training: Training) -> xr.Dataset:
        series = {}
        for source in (training.ref, training.hist):
            data = source.data.drop_vars(
                name
                for name, each in source.data.coords.items()
                if name != source.time and source.time in each.dims
            ).rename({source.time: f"{source.role}_time"})
            data.attrs = {k: v for k, v in data.attrs.items() if k not in STALE_ATTRIBUTES}
            series[source.role] = data
        return with_bounds(xr.merge([series], compat="override", join="exact"), training.ref.coords)

    def adjust(self, sim: Source, destination: Destination) -> tuple[Source, bridge.Corrected]:
        refuse_destination(destination)
        sim, past, changed, result = self.swap_roles(sim)
        pipeline = self.record.pipeline
        return result, bridge.correct(pipeline, sim.as_role("ref"), past, changed, like=sim)

    def swap_roles(self, sim: Source) -> tuple[Source, Source, Source, Source]:
        """Give sim on the fit's cells, hist, ref in the role of sim, and the result's labels."""
        quantity = self.record.quantity
        first, last = self.record.trained_on
        in_training = (sim.dates.key >= first) & (sim.dates.key <= last)
        if in_training.any() and not in_training.all():
            warn(
                f"delta takes all of sim, {sim.dates.span}, as the future, training years too. "
                "Select the future period as sim, and pass the model's past as hist."
            )
        own: set[Hashable] = {"ref_time", "hist_time"}
        sizes = {dim: n for dim, n in self.tables["ref"].sizes.items() if dim not in own}
        sim, tables = self._matched(sim, template(self.tables, sizes), own)
        cells = cells_of(sim)
        observed = tables["ref"].rename(ref_time=sim.time).drop_vars(cells.coords, errors="ignore")
        observed = observed.expand_dims(
            {d: n for d, n in cells.sizes.items() if d not in observed.dims}
        )
        observed = observed.transpose(*(d for d in sim.data.dims if d in observed.dims), ...)
        observed = observed.assign_coords(cells.coords)
        past, changed = (
            source_of(data, replace(quantity, role=role, units=data.attrs.get("units")), data)
            for role, data in (("hist", tables["hist"]), ("sim", observed))
        )
        data = changed.data.rename(sim.data.name)
        data.attrs = sim.data.attrs | {"bc_future": sim.dates.span}
        return sim, past, changed, replace(sim, data=data, dates=changed.dates)

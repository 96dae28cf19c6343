"""Bringing inputs onto the same cells, by matching them or else by regridding."""

from collections.abc import Collection, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data, find_axes, find_cell_axes, has_role, holds_dates
from xbias.cf.labels import listing
from xbias.cf.matching import match_cells
from xbias.cf.presets import find_preset
from xbias.cf.quantity import Quantity
from xbias.cf.screening import check_units, sample_of
from xbias.cf.tidy import tidy
from xbias.compute.gathering import gathered, input_tiles
from xbias.correction.plan.sources import Source, with_bounds
from xbias.errors import XbiasError, warn
from xbias.space.grid import places_of
from xbias.space.regrid import Regrid
from xbias.space.tiling import for_a_correction

#: The size of a lazy model's chunks before it is regridded.
_COARSE_CHUNK = "16MiB"


def template(grid: xr.Dataset, sizes: Mapping[Hashable, int]) -> xr.DataArray:
    """Make an array without data that stands for a set of cells."""
    coords = {name: c for name, c in grid.coords.variables.items() if set(c.dims) <= set(sizes)}
    empty = np.broadcast_to(np.float32(0), tuple(sizes.values()))
    return xr.DataArray(empty, dims=list(sizes), coords=coords)


def cells_of(source: Source, pooled: Hashable | None = None) -> xr.DataArray:
    """Stand for the cells of ``source``, leaving out time and the ``pooled`` dimension."""
    sizes = {dim: n for dim, n in source.data.sizes.items() if dim not in (source.time, pooled)}
    return template(source.grid, sizes)


def cell_dims(data: xr.DataArray, skip: Collection[Hashable], role: str) -> list[Hashable]:
    """Tell the dimensions of cells from those of members and levels. ``skip`` has time."""
    dims = [dim for dim in data.dims if dim not in skip]
    placed = [dim for dim in find_cell_axes(data, role).dims if dim in dims]
    return placed or [dim for dim in dims if not has_role(data, dim, "member")]


def latitude_of(data: Data, source: str) -> xr.Variable | None:
    """Give the true latitude of each cell, if the coordinates or a grid mapping tell it."""
    axes = find_cell_axes(data, source)
    if axes.lat is not None:
        return data.coords.variables[axes.lat].to_base_variable().compute()
    if axes.grid_mapping is None:
        return None
    places = places_of(data, source)
    return xr.Variable(places.dims, places.lonlat()[1].reshape(places.shape))


def place(
    source: Source,
    cells: xr.DataArray,
    target: Any,
    regrid: Regrid | None,
    whose: str,
) -> Source:
    """Put ``source`` on ``cells``, which are those of ``target`` and belong to ``whose``."""
    matched = match_cells(source.data, cells, source.role, whose)
    if matched is not None:
        _warn_of_lost_stations(source, matched, whose)
        if set(matched.dims) <= set(source.data.dims):
            matched = matched.transpose(*source.data.dims, missing_dims="ignore")
        return _moved(source, matched, [target.coords.to_dataset(), source.coords])
    if regrid is None:
        raise XbiasError(
            f"{source.role} {dict(source.data.sizes)} and {whose} {dict(cells.sizes)} are on "
            "different grids, and regrid=None. Leave regrid at 'auto', or regrid the model first."
        )
    return regridded(source, target, regrid)


def regridded(source: Source, target: Any, regrid: Regrid) -> Source:
    donors = [target.coords.to_dataset(), source.coords]
    variable, name = named_for_regridding(source.with_data(_as_series(source)))
    with for_a_correction(partial(_check_units, quantity=source.quantity)):
        moved = _moved(source, regrid(variable, target)[name].rename(source.data.name), donors)
    return moved.changed(regridding=(regrid, target), before_regridding=source)


def named_for_regridding(source: Source) -> tuple[xr.Dataset, str]:
    """Give the variable with its bounds, and the name that it has there."""
    name, preset = source.quantity.name, source.quantity.preset
    if preset and find_preset(name, source.data.attrs) is None:
        # Only another input says what the variable is, and the regridding has to know too.
        name = preset.names[0][0]
    return with_bounds(source.data.to_dataset(name=name), source.coords), name


def trained_regrid(regrid: object, hist: Source) -> Regrid | None:
    """Give a method's ``regrid``, with any lapse rate estimated from hist."""
    if not isinstance(regrid, Regrid):
        return None
    return regrid.trained_on(hist.data.rename(hist.quantity.name))


def _as_series(source: Source) -> xr.DataArray:
    """Gather whole series while the data is still coarse."""
    data = source.data
    if data.chunks is None or len(data.chunksizes[source.time]) == 1:
        return data
    chunks = {dim: -1 if dim == source.time else _COARSE_CHUNK for dim in data.dims}
    tiles = input_tiles(data.variable, chunks, set(data.dims) - {source.time})
    return data.copy(deep=False, data=gathered(data.variable, tiles, [source.time]).data)


def _check_units(values: np.ndarray, quantity: Quantity) -> None:
    check_units(sample_of(values), quantity)


def _moved(source: Source, data: xr.DataArray, donors: list[xr.Dataset]) -> Source:
    return source.changed(data=data, coords=with_bounds(data.coords.to_dataset(), *donors))


def fit_ref_to(ref: Source, model: Source, pooled: Hashable | None) -> Source:
    """Keep only the model's cells of ref, if the model is on some of ref's cells."""
    return cut_to(ref, model, pooled) if covers_only_part(model, cells_of(ref, pooled)) else ref


def cut_to(source: Source, model: Source, pooled: Hashable | None) -> Source:
    """Keep the cells of ``source`` that the model is on."""
    part = match_cells(source.data, cells_of(model, pooled), source.role, model.role)
    assert part is not None
    return _moved(source, part, [model.coords, source.coords])


def covers_only_part(model: Source, cells: xr.DataArray) -> bool:
    """Tell whether the model's cells are a selection of ``cells``."""
    if all(model.data.sizes.get(dim) == size for dim, size in cells.sizes.items()):
        return False
    try:
        part = match_cells(cells, cells_of(model), "ref", model.role)
    except XbiasError:
        return False
    return part is not None and part.size < cells.size


def serving(sim: Source, source: Source, pooled: Hashable | None = None) -> Source:
    """Keep the members of ``source`` that sim has, and all along the ``pooled`` dimension."""
    return source.with_data(for_members_of(sim, source.data, source.role, {source.time, pooled}))


def for_members_of(
    sim: Source, trained: xr.DataArray, role: str, own: Collection[Hashable]
) -> xr.DataArray:
    """Select from ``trained`` the members that sim has. The dimensions ``own`` are left alone."""
    if set(trained.dims) <= {*own, *find_axes(sim.data, "sim").dims}:
        return trained
    cells = cells_of(sim, *(dim for dim in own if dim in sim.data.dims and dim != sim.time))
    if set(trained.dims) - set(own) - set(find_axes(cells, "sim").dims):
        matched = match_cells(trained, cells, role, "sim")
        trained = trained if matched is None else matched
    for dim in [dim for dim in trained.dims if dim not in own and dim not in sim.data.dims]:
        label = sim.data.coords[dim].item() if dim in sim.data.coords else None
        if dim in trained.coords and label in trained[dim].values.tolist():
            trained = trained.sel({dim: label})
        elif trained.sizes[dim] == 1 and (label is None or dim not in trained.coords):
            trained = trained.isel({dim: 0})
        elif label is not None:
            raise XbiasError(f"{role} has no {dim} {label!r}, which sim is. Train on that one too.")
        else:
            placed, own_axes = dim in find_axes(trained, role).dims, find_axes(cells, "sim")
            unknown = [d for d in cells.dims if not has_role(cells, d, "member")]
            if placed and unknown and not own_axes.dims:
                raise XbiasError(
                    f"sim has no latitude and longitude that xbias recognises along "
                    f"{listing(unknown)}, so it cannot be put on the cells of {role}. Assign it "
                    "the coordinates 'lat' and 'lon'."
                )
            raise XbiasError(
                f"{role} has a dimension {dim!r} that sim lacks. Select one of its entries"
                + (", or average them." if placed else f", or pool them with members={dim!r}.")
            )
    return trained


def _warn_of_lost_stations(source: Source, matched: xr.DataArray, whose: str) -> None:
    if matched.size < source.data.size and source.role == "sim":
        kept, held = matched.size // len(source.dates), source.data.size // len(source.dates)
        if len(find_axes(source.data, source.role).dims) < 2:
            warn(f"Only {kept} of the {held} series of sim are in {whose}; the rest are left out.")


def cells_of_target(target: Data) -> tuple[xr.DataArray, Data]:
    target = tidy(target, "the target")  # type: ignore[type-var]
    dims = find_axes(target, "the target").dims or [
        dim for dim in target.dims if dim not in target.coords or not holds_dates(target[dim])
    ]
    return template(target.coords.to_dataset(), {dim: target.sizes[dim] for dim in dims}), target


def smoothing_of(source: Source) -> str:
    """Name the regridding that has averaged a source's cells, if any has."""
    method = source.data.attrs["regrid_method"] if source.regridding else "nearest"
    return "" if method == "nearest" else method

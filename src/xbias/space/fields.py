"""Masks and elevations, brought onto the cells that they are to describe."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import USUAL_NAMES, Data, find_axes
from xbias.cf.screening import FillRule
from xbias.cf.tidy import tidy
from xbias.cf.units import conversion
from xbias.errors import XbiasError
from xbias.space.grid import Grid, Places, places_of
from xbias.space.overlap import overlaps
from xbias.space.plan import Mask
from xbias.space.weights import Scheme, weights_between

_GRAVITY = 9.80665
_ELEVATION_STANDARD_NAMES = ("surface_altitude", "height_above_mean_sea_level", "altitude")
#: A cell with less of its area known than this touches the known part only by rounding.
_LEAST_KNOWN = 0.001
_BATCH_OVERLAPS = 2_000_000
#: Land lies between these heights in metres; sea floors reach the lower one.
_LOWEST, _HIGHEST = -11_100.0, 8_900.0


def find_elevation(data: Data) -> xr.DataArray | None:
    """Find the variable or coordinate that says that it holds the height of the ground."""
    if isinstance(data, xr.DataArray):
        candidates = [data, *data.coords.values()]
    else:
        candidates = [data[name] for name in data.variables]
    for each in candidates:
        named = str(each.name).lower() in USUAL_NAMES["elevation"]
        if named or each.attrs.get("standard_name") in _ELEVATION_STANDARD_NAMES:
            return each
    return None


def static_field(field: object, role: str) -> xr.DataArray:
    """Return the one variable in ``field``, loaded, with only its horizontal dimensions."""
    if not isinstance(field, xr.DataArray | xr.Dataset):
        raise XbiasError(f"{role} must be an xarray DataArray, not {type(field).__name__}.")
    if isinstance(field, xr.Dataset):
        whole = tidy(field, role)
        dims = set(find_axes(whole, role).dims)
        names = [name for name, each in whole.data_vars.items() if dims <= set(each.dims)]
        if len(names) != 1:
            raise XbiasError(f"{role} holds the variables {names}. Select one of them.")
        found = whole[names[0]]
    else:
        found = tidy(field, role)
    horizontal = find_axes(found, role).dims
    if horizontal:
        extra = {dim: size for dim, size in found.sizes.items() if dim not in horizontal}
        if any(size != 1 for size in extra.values()):
            raise XbiasError(
                f"{role} must be one map, but also has the dimensions {extra}. Select along them."
            )
        found = found.squeeze(list(extra), drop=True)
    return found.compute()


def in_metres(field: object, role: str) -> xr.DataArray:
    """Read heights in any unit of length, or as geopotential. Without units they are metres."""
    named = find_elevation(tidy(field, role)) if isinstance(field, xr.Dataset) else None
    found = static_field(field if named is None else named, role)
    units = str(found.attrs.get("units", "")).strip()
    scale = 1.0
    if units.lower() not in ("", "m", "gpm", "masl", "m asl", "m a.s.l."):
        try:
            scale = conversion(units, "m").scale
        except XbiasError:
            try:
                scale = conversion(units, "m2 s-2").scale / _GRAVITY
            except XbiasError:
                raise XbiasError(f"{role} is in {units!r}, which is not a height.") from None
    # 999 m is a height like any other, so high codes count only above the highest summit.
    fills = FillRule(low=-450 / scale, high=_HIGHEST / scale)
    values = fills(found.values.astype(np.result_type(found.dtype, np.float32))) * scale
    if ((values < _LOWEST) | (values > _HIGHEST)).any():
        raise XbiasError(
            f"{role} runs from {np.nanmin(values):g} to {np.nanmax(values):g} m, which no ground "
            "does. Correct its 'units' attribute, or mask its fill value."
        )
    metres = found.copy(data=values)
    metres.attrs["units"], metres.encoding = "m", {}
    metres.attrs.pop("actual_range", None)
    return metres


def on_cells(field: xr.DataArray, places: Places, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Return flat values at ``places``, and where ``field`` covers them.

    A field on another grid is averaged over each cell, or interpolated to each point.
    """
    axes, everywhere = find_axes(field, role), np.ones(places.size, bool)
    if axes.lat is None and axes.grid_mapping is None and _labelled_alike(field, places):
        return field.transpose(*places.dims).values.ravel().astype(np.float64), everywhere
    own = places_of(field, role)
    values = field.transpose(*own.dims).values.reshape(-1)
    if own == places:
        return values.astype(np.float64), everywhere
    sums = np.zeros((3, places.size))
    for cells, weights in _weights_in_batches(own, places):
        found = values[weights.indices]
        rows = np.repeat(np.arange(cells.size), np.diff(weights.indptr))
        for total, part in zip(sums, (1, ~np.isnan(found), np.nan_to_num(found)), strict=True):
            total[cells] = np.bincount(rows, weights.data * part, cells.size)
    whole, known, weighted = sums
    if not whole.any():
        raise XbiasError(
            f"{role} ({own.extent()}) covers none of the cells that it is for ({places.extent()})."
        )
    return weighted / np.where(known > _LEAST_KNOWN * whole, known, np.nan), whole > 0


def _labelled_alike(field: xr.DataArray, places: Places) -> bool:
    return dict(field.sizes) == dict(zip(places.dims, places.shape, strict=True)) and all(
        np.array_equal(field[dim].values, places.labels.get(dim, []))
        for dim in places.dims
        if dim in field.coords
    )


def _weights_in_batches(own: Places, places: Places) -> Iterator[tuple[np.ndarray, Any]]:
    """The weights from a fine DEM are many times its size, so they are never all held at once."""
    if isinstance(own, Grid) and isinstance(places, Grid):
        x, _, inside = own.locate(*places.lonlat())
        cells = np.flatnonzero(inside)
        batch = max(int(_BATCH_OVERLAPS / (places.cell_degrees / own.cell_degrees + 1) ** 2), 1)
        for first in range(0, cells.size, batch):
            part = cells[first : first + batch]
            yield part, overlaps(own, places, part, x[part])
    else:
        scheme = (
            Scheme("bilinear") if isinstance(own, Grid) else Scheme("nearest", max_distance=0.1)
        )
        yield np.arange(places.size), weights_between(own, places, scheme)


def land_mask(field: object, places: Places, role: str) -> tuple[Mask, np.ndarray]:
    """Read flags, fractions or percentages: land is at least half land. NaN is sea."""
    found = static_field(field, role)
    share = np.nan_to_num(FillRule()(found.values.astype(np.float64)))
    if share.min() < -0.001 or share.max() > 100.1:
        raise XbiasError(
            f"{role} runs from {share.min():g} to {share.max():g}, but must be True, 1 or 100 % "
            "on land and 0 at sea. For a field that is missing at sea, pass field.notnull()."
        )
    if share.max() > 1.001:
        if share.max() < 50:
            raise XbiasError(
                f"{role} reaches {share.max():g}: it is neither a land fraction nor a percentage "
                "with any land. Pass True for land, as in mask == 1."
            )
        share = share / 100
    values, covered = on_cells(found.copy(data=share), places, role)
    land = values >= 0.5 - 1e-9
    if not land.any():
        raise XbiasError(f"{role} marks no cell as land. It must be True, 1 or 100 % on land.")
    return Mask(land), covered

"""Masks and elevations, brought onto the cells that they are to describe."""

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes
from xbias.cf.screening import FillRule
from xbias.cf.tidy import tidy
from xbias.cf.units import conversion
from xbias.errors import XbiasError
from xbias.space.grid import Data, Grid, Places, places_of
from xbias.space.plan import Mask, Plan, link
from xbias.space.weights import Scheme

_GRAVITY = 9.80665
_ELEVATION_STANDARD_NAMES = ("surface_altitude", "height_above_mean_sea_level", "altitude")
_ELEVATION_NAMES = (
    "elevation",
    "elev",
    "alt",
    "altitude",
    "orog",
    "orography",
    "hsurf",
    "hgt",
    "dem",
)
#: Land lies between these heights in metres; sea floors reach the lower one.
_LOWEST, _HIGHEST = -11_100.0, 8_900.0


def find_elevation(data: Data) -> xr.DataArray | None:
    """Find the variable or coordinate that says that it holds the height of the ground."""
    if isinstance(data, xr.DataArray):
        candidates = [data, *data.coords.values()]
    else:
        candidates = [data[name] for name in data.variables]
    for each in candidates:
        named = str(each.name).lower() in _ELEVATION_NAMES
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
    found = static_field(field, role)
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
    return metres


def on_cells(field: xr.DataArray, places: Places, role: str) -> tuple[np.ndarray, np.ndarray]:
    """Return flat values at ``places``, and where ``field`` covers them.

    A field on another grid is averaged over each cell, or interpolated to each point.
    """
    axes, everywhere = find_axes(field, role), np.ones(places.size, bool)
    same_sizes = dict(field.sizes) == dict(zip(places.dims, places.shape, strict=True))
    if axes.lat is None and axes.grid_mapping is None and same_sizes and axes.x is None:
        return field.transpose(*places.dims).values.ravel().astype(np.float64), everywhere
    own = places_of(field, role)
    values = field.transpose(*own.dims).values.reshape(-1)
    if own == places:
        return values.astype(np.float64), everywhere
    if isinstance(own, Grid):
        scheme = Scheme("conservative" if isinstance(places, Grid) else "bilinear")
    else:
        scheme = Scheme("nearest", max_distance=0.1)
    try:
        links = link(own, places, scheme)
    except XbiasError:
        raise XbiasError(
            f"{role} ({own.extent()}) covers none of the cells that it is for ({places.extent()})."
        ) from None
    stencil = Plan(scheme.name, own, places, links, FillRule(low=-np.inf)).stencil(
        np.arange(places.size)
    )
    result = stencil(values[stencil.source_cells, None].astype(np.float64))
    return result[:, 0], np.diff(stencil.starts) > 0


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

"""Pools: sets of cells that are trained together and share one transfer function."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xbias.cf.axes import find_axes
from xbias.cf.matching import match_cells
from xbias.errors import XbiasError, require_choice, warn
from xbias.reprs import short_repr
from xbias.space.fields import find_elevation, in_metres, static_field
from xbias.space.regrid import regrid
from xbias.space.terrain import average_elevation, slope_aspect

NO_POOL = -1
_LOWEST_EDGE, _HIGHEST_EDGE = 400.0, 3200.0
_ASPECTS = ("north", "east", "south", "west", "flat")
_MOST_POOLS = 2000
_BOOLEANS = {"False": "0", "True": "1"}


class Pool(ABC):
    """A rule that gives each cell a pool."""

    @property
    @abstractmethod
    def _names(self) -> list[str]: ...

    @abstractmethod
    def _assign(self, cells: xr.DataArray, grid: xr.Dataset) -> xr.Variable:
        """Number the pool of each of ``cells``, whose coordinates with bounds are ``grid``."""

    @abstractmethod
    def _settings(self) -> Any:
        """Describe the pools, without the map, as JSON can hold them."""

    def _distances(self) -> np.ndarray:
        """Say how unlike each two pools are; infinite if neither may stand in for the other."""
        return np.full((len(self._names),) * 2, np.inf)


@dataclass(frozen=True)
class AllCells(Pool):
    @property
    def _names(self) -> list[str]:
        return ["all"]

    def _assign(self, cells: xr.DataArray, grid: xr.Dataset) -> xr.Variable:
        return xr.Variable((), np.int32(0))

    def _settings(self) -> str:
        return "all"


@dataclass(frozen=True, eq=False)
class Labels(Pool):
    """One pool for each label of a map."""

    labels: xr.DataArray | None = field(repr=False)
    names: tuple[str, ...]

    @classmethod
    def of(cls, labels: xr.DataArray) -> "Labels":
        labels = static_field(labels, "pool")
        names = tuple(str(name) for name in _spelled(labels)[1])
        if not 0 < len(names) <= _MOST_POOLS:
            raise XbiasError(
                f"pool has {len(names):,} different labels, but needs 1 to {_MOST_POOLS:,}. "
                "For classes of height, pass xbias.Bands(elevation)."
            )
        return cls(labels, names)

    @property
    def _names(self) -> list[str]:
        return list(self.names)

    def _assign(self, cells: xr.DataArray, grid: xr.Dataset) -> xr.Variable:
        assert self.labels is not None
        labels = match_cells(self.labels, cells, "pool", "the data")
        if labels is None or not set(labels.dims) <= set(cells.dims):
            raise XbiasError(
                f"The labels of pool {dict(self.labels.sizes)} are not on the cells of the data "
                f"{dict(cells.sizes)}. Regrid them first, with method='nearest'."
            )
        codes, found = _spelled(labels)
        known = {name: number for number, name in enumerate(self.names)}
        # True becomes 1 as soon as any label is missing.
        known |= {digit: known[word] for word, digit in _BOOLEANS.items() if word in known}
        if unknown := [name for name in found if name not in known]:
            warn(f"The fit has no pool for the labels {unknown[:5]}, whose cells will be NaN.")
        numbers = np.array([*(known.get(name, NO_POOL) for name in found), NO_POOL], np.int32)
        return xr.Variable(labels.dims, numbers[codes].reshape(labels.shape))

    def _settings(self) -> dict[str, Any]:
        return {"name": "Labels", "names": list(self.names)}


def _spelled(labels: xr.DataArray) -> tuple[np.ndarray, list[str]]:
    """Give each cell's index among the distinct labels (-1 if missing), and those as text."""
    codes, distinct = pd.factorize(labels.values.ravel(), sort=True)
    # A map of whole numbers comes back from a file as floats if any cell is missing.
    whole = distinct.dtype.kind == "f" and (distinct == np.round(distinct)).all()
    return codes, [str(name) for name in (distinct.astype(np.int64) if whole else distinct)]


@dataclass(frozen=True, eq=False)
class Bands(Pool):
    """Pools by elevation and slope orientation (Velasquez et al.).

    Parameters
    ----------
    elevation : xarray.DataArray or xarray.Dataset
        The height of the ground. On another grid it is averaged over each cell. Stations use their
        own altitude if they have one.
    step : float or None, default 400
        The height of a band in metres, from 400 to 3,200 m, with an open class at either end.
    edges : sequence of float, optional
        The edges of the bands in metres, in place of ``step``.
    aspect : bool, default False
        Split each band into north, east, south, west and flat. With ``step=None`` those five are
        the only pools.

    Examples
    --------
    >>> ref, model = xbias.example("grid").pr, xbias.example("grid_model").pr
    >>> elevation = xbias.example("terrain").elevation
    >>> corrected = model.bc.eqm(ref, group="month", pool=xbias.Bands(elevation))
    """

    elevation: xr.DataArray | xr.Dataset | None = field(repr=False)
    _: KW_ONLY
    step: float | None = 400
    edges: tuple[float, ...] | None = None
    aspect: bool = False

    def __repr__(self) -> str:
        stepped = isinstance(self.step, Real) and self.step >= 10
        usual = tuple(map(float, self._stepped_edges())) if stepped else ()
        return short_repr(self, edges=lambda _: usual)

    def __post_init__(self) -> None:
        require_choice("aspect", self.aspect, (False, True))
        if self.elevation is not None:
            object.__setattr__(self, "elevation", in_metres(self.elevation, "elevation"))
        edges = np.asarray(self._stepped_edges() if self.edges is None else self.edges)
        usable = edges.ndim == 1 and edges.dtype.kind in "fiu" and np.isfinite(edges).all()
        if not usable or (np.diff(edges) <= 0).any() or edges.size > _MOST_POOLS // len(_ASPECTS):
            raise XbiasError(f"edges={self.edges!r} must be up to 400 rising heights in metres.")
        if edges.size == 0 and not self.aspect:
            raise XbiasError("Bands needs a step, edges or aspect=True. For one pool, use 'all'.")
        object.__setattr__(self, "edges", tuple(edges.astype(float).tolist()))

    def _stepped_edges(self) -> list[float]:
        if self.step is None:
            return []
        if not isinstance(self.step, Real) or not self.step >= 10:
            raise XbiasError(f"step={self.step!r} must be a height of 10 m or more, or None.")
        return [*np.arange(_LOWEST_EDGE, _HIGHEST_EDGE, self.step), _HIGHEST_EDGE]

    def _on(self, elevation: xr.DataArray | xr.Dataset) -> "Bands":
        return replace(self, elevation=elevation)

    @property
    def _names(self) -> list[str]:
        if not self.edges:
            return list(_ASPECTS)
        between = [f"{low:g} to {high:g} m" for low, high in pairwise(self.edges)]
        heights = [f"below {self.edges[0]:g} m", *between, f"{self.edges[-1]:g} m and above"]
        return [f"{h}, {side}" for h in heights for side in _ASPECTS] if self.aspect else heights

    def _assign(self, cells: xr.DataArray, grid: xr.Dataset) -> xr.Variable:
        if not isinstance(self.elevation, xr.DataArray):
            raise XbiasError("Bands has no elevation. Pass a DataArray of heights.")
        height = self._height(self.elevation, cells, grid)
        number = np.searchsorted(self.edges or (), height.values, side="right")
        if self.aspect:
            if height.ndim == 2:
                facing = slope_aspect(height)["aspect"]
            else:
                facing = slope_aspect(self.elevation)["aspect"]
                facing = regrid(facing, grid, method="nearest", land_aware=False)
            side = (facing.transpose(*height.dims).values + 45) % 360 // 90
            number = number * len(_ASPECTS) + np.nan_to_num(side, nan=_ASPECTS.index("flat"))
        return xr.Variable(height.dims, np.where(height.isnull(), NO_POOL, number).astype(np.int32))

    @staticmethod
    def _height(elevation: xr.DataArray, cells: xr.DataArray, grid: xr.Dataset) -> xr.DataArray:
        at_stations = len(find_axes(cells).dims) < 2
        if at_stations and elevation.ndim == 2 and (own := find_elevation(grid)) is not None:
            return in_metres(own, "the stations' altitude")
        matched = match_cells(elevation, cells, "elevation", "the data")
        if matched is not None and set(matched.dims) <= set(cells.dims):
            return matched
        return average_elevation(elevation, grid)

    def _distances(self) -> np.ndarray:
        sides = len(_ASPECTS) if self.aspect else 1
        height, side = np.divmod(np.arange(len(self._names)), sides)
        turns = np.abs(side[:, None] - side)
        turns = np.where(
            (side[:, None] == 4) | (side == 4), turns > 0, np.minimum(turns, 4 - turns)
        )
        # Height matters most: any side of the same band is nearer than another band.
        return np.abs(height[:, None] - height) + turns / 10

    def _settings(self) -> dict[str, Any]:
        return {"name": "Bands", "edges": list(self.edges or ()), "aspect": self.aspect}


def as_pool(pool: Any) -> Pool | None:
    """Read the ``pool`` option."""
    if pool is None or isinstance(pool, Pool):
        return pool
    if isinstance(pool, xr.DataArray):
        return Labels.of(pool)
    if isinstance(pool, str) and pool == "all":
        return AllCells()
    raise XbiasError(
        f"pool={pool!r} must be None, 'all', xbias.Bands(...) or a DataArray of labels."
    )

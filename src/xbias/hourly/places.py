"""Which site lends its hours to each cell, and which sites share a donor day."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import xarray as xr

from xbias.cf.axes import find_cell_axes, time_dim
from xbias.cf.matching import match_cells
from xbias.errors import XbiasError, XbiasWarning, warn
from xbias.space.frames import EARTH_RADIUS_KM, unit_vectors
from xbias.space.grid import places_of

#: Sites within a box of this side share their donor days.
AREA_KM = 150
#: The most cells of an area by whose weather a donor day is chosen; and for each such anchor, the
#: most cells round it that are tried in turn, since it may lie in the sea.
ANCHORS, _CANDIDATES = 16, 16
_FAR_KM = 300


@dataclass(frozen=True, eq=False)
class CellNumbers:
    """The series of a variable, numbered in C order over all its dimensions but time."""

    numbers: xr.DataArray
    role: str

    @classmethod
    def of(cls, data: xr.DataArray, role: str) -> "CellNumbers":
        time = time_dim(data, role)
        sizes = {dim: size for dim, size in data.sizes.items() if dim != time}
        coords = data.coords.to_dataset().drop_dims([time]).coords
        numbers = np.arange(prod(sizes.values())).reshape(tuple(sizes.values()))
        return cls(xr.DataArray(numbers, coords, tuple(sizes)), role)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numbers.shape

    @cached_property
    def other_dims(self) -> list[Hashable]:
        """The dimensions that are not horizontal, such as members."""
        horizontal = find_cell_axes(self.numbers, self.role).dims
        return [dim for dim in self.numbers.dims if dim not in horizontal]

    @cached_property
    def horizontal(self) -> xr.DataArray:
        """The numbers of the first member. Those of another differ by its ``offsets``."""
        return self.numbers.isel(dict.fromkeys(self.other_dims, 0), drop=True)

    @cached_property
    def offsets(self) -> xr.DataArray:
        return self.numbers.isel(dict.fromkeys(self.horizontal.dims, 0), drop=True)

    @cached_property
    def lonlat(self) -> np.ndarray:
        """The position of each series as (series, 2), which is NaN where it is unknown."""
        try:
            places = places_of(self.horizontal.coords.to_dataset(), self.role)
        except XbiasError:
            return np.full((self.numbers.size, 2), np.nan)
        shape = places.shape if places.dims else ()
        each = (xr.Variable(places.dims, values.reshape(shape)) for values in places.lonlat())
        return np.column_stack([self.spread(values).ravel() for values in each]).astype(float)

    def spread(self, values: xr.Variable) -> np.ndarray:
        return values.set_dims(dict(self.numbers.sizes)).values

    def points(self, numbers: np.ndarray) -> np.ndarray:
        """Place series in space, in km."""
        return EARTH_RADIUS_KM * unit_vectors(*self.lonlat[numbers].T)


@dataclass(frozen=True, eq=False)
class Areas:
    """The sites that lend their hours, in areas. A group is one member's cells in one area."""

    #: The numbers of the sites that are used. All else here counts sites by their place in this.
    sites: np.ndarray
    site_lonlat: np.ndarray
    #: In the shape of the cells.
    site_of_cell: np.ndarray
    group_of_cell: np.ndarray
    area_of_group: np.ndarray
    #: As (groups, anchors, candidates), and their sites as (areas, anchors, candidates).
    anchor_cells: np.ndarray
    anchor_sites: np.ndarray

    @classmethod
    def of(cls, sites: CellNumbers, cells: CellNumbers) -> "Areas":
        if several := [dim for dim in sites.other_dims if sites.numbers.sizes[dim] > 1]:
            raise XbiasError(
                f"ref has the dimension {several[0]!r}, which is not one of places. Select one of "
                "its entries, or give it the coordinates lat and lon."
            )
        used, site_of_cell = np.unique(lenders(sites, cells), return_inverse=True)
        area_of_site = _areas_of(sites.points(used))
        # Area by area, so that a block of sites serves few of them.
        order = np.argsort(area_of_site, kind="stable")
        used, area_of_site = used[order], area_of_site[order]
        site_of_cell = np.argsort(order)[site_of_cell.ravel()]
        area_of_cell, places = area_of_site[site_of_cell], cells.horizontal.values.ravel()
        members = (places[area_of_cell[places] == area] for area in range(area_of_site[-1] + 1))
        anchors = np.array([each[_anchors_of(cells.points(each))] for each in members])
        offsets = cells.offsets.values.ravel()
        member_of_cell = np.searchsorted(offsets, cells.spread(cells.offsets.variable).ravel())
        return cls(
            used,
            sites.lonlat[used],
            site_of_cell.reshape(cells.shape),
            (area_of_cell * len(offsets) + member_of_cell).reshape(cells.shape),
            np.arange(len(anchors)).repeat(len(offsets)),
            (anchors[:, None] + offsets[:, None, None]).reshape(-1, ANCHORS, _CANDIDATES),
            site_of_cell[anchors],
        )


def lenders(sites: CellNumbers, cells: CellNumbers) -> np.ndarray:
    """Give each cell the number of its own series among ``sites``, or else of the nearest.

    Of members that the cells lack, the first serves.
    """
    offsets = sites.offsets
    for dim in sites.other_dims:
        own, theirs = offsets.get_index(dim), cells.numbers.indexes.get(dim)
        if theirs is not None and theirs.isin(own).all():
            offsets = offsets.isel({dim: own.get_indexer(theirs)})
        elif cells.numbers.sizes.get(dim) != len(own):
            offsets = offsets.isel({dim: 0})
    return cells.spread(_same_or_nearest(sites, cells) + offsets.variable)


def _same_or_nearest(sites: CellNumbers, cells: CellNumbers) -> xr.Variable:
    from scipy.spatial import KDTree

    have, want = sites.horizontal, cells.horizontal
    points, wanted = sites.points(have.values.ravel()), cells.points(want.values.ravel())
    placed, known = np.isfinite(points[:, 0]), np.isfinite(wanted[:, 0])
    can_search = placed.any() and known.any()
    if have.size == 1 and not can_search:
        return xr.Variable((), 0)
    if have.size > 1:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", XbiasWarning)
                same = match_cells(have, want, sites.role, cells.role)
            if same is not None and set(same.dims) <= set(want.dims):
                return same.variable
        except XbiasError:
            if not can_search:
                raise
    if not can_search:
        raise XbiasError(
            f"The places of {sites.role} are not those of {cells.role}, and the nearest cannot be "
            "found without positions. Give both the coordinates lat and lon."
        )
    # In order of position, so that a tie does not depend on the order of the sites.
    order = np.flatnonzero(placed)[np.lexsort(points[placed].T)]
    distance, nearest = KDTree(points[order]).query(np.nan_to_num(wanted))
    if distance[known].max() > _FAR_KM:
        warn(
            f"A cell is {distance[known].max():,.0f} km from the nearest place of {sites.role}, "
            "whose hours may be those of another climate. Check the coordinates."
        )
    return xr.Variable(want.dims, have.values.ravel()[order[nearest]].reshape(want.shape))


def _areas_of(points: np.ndarray) -> np.ndarray:
    """Number the area of each point, by halving until each fits into a box of ``AREA_KM``."""
    areas, waiting, count = np.zeros(len(points), int), [np.arange(len(points))], 0
    points = np.nan_to_num(points)
    while waiting:
        members = waiting.pop()
        low, high = points[members].min(axis=0), points[members].max(axis=0)
        axis = np.argmax(high - low)
        if high[axis] - low[axis] > AREA_KM:
            below = points[members, axis] < (low[axis] + high[axis]) / 2
            waiting += [members[below], members[~below]]
        else:
            areas[members], count = count, count + 1
    return areas


def _anchors_of(points: np.ndarray) -> np.ndarray:
    """Choose points that are spread out, the most central first, as (anchors, candidates).

    If there are too few, they repeat.
    """
    if not np.isfinite(points).all():
        points = np.arange(len(points), dtype=float)[:, None]
    order = np.lexsort(points.T)
    points = points[order]
    chosen = [np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < min(ANCHORS * _CANDIDATES, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        gaps[chosen[-1]] = -1
        chosen.append(gaps.argmax())
    spread = points[chosen]
    nearest = np.linalg.norm(spread[:, None] - spread[:ANCHORS], axis=2).argmin(axis=1)
    rows = [np.resize(order[chosen][nearest == each], _CANDIDATES) for each in np.unique(nearest)]
    return np.resize(rows, (ANCHORS, _CANDIDATES))

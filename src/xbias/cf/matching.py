"""Recognising the same cells, stations and members in two arrays."""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import xarray as xr

from xbias.cf.axes import Axes, find_cell_axes, has_role, holds_dates
from xbias.cf.keys import cell_keys
from xbias.cf.labels import listing, plain_labels
from xbias.cf.positions import distance_km, locate_on_axis, locate_points, spacing_km
from xbias.cf.projections import same_projection
from xbias.errors import XbiasError, warn

__all__ = ["cell_keys", "match_cells"]

#: For each horizontal dimension of the data, the position of each of like's cells along it.
Indexers = dict[Hashable, xr.Variable]

#: Farther apart than this, two points are not a station and the model cell that holds it.
_FAR_KM = 300
_HORIZONTAL = ("station", "lat", "lon", "y", "x")
_ABSENT, _AMBIGUOUS = -1, -2
_METRES = {"km": 1000.0, "kilometer": 1000.0, "kilometers": 1000.0, "kilometre": 1000.0}


@dataclass(frozen=True)
class _Side:
    array: xr.DataArray
    source: str
    axes: Axes

    @property
    def size(self) -> int:
        return prod(self.array.sizes[dim] for dim in self.axes.dims)

    @property
    def names(self) -> list[Hashable]:
        """The coordinates that identify a cell."""
        places = (self.axes.lat, self.axes.lon, self.axes.y, self.axes.x)
        return [name for name in places if name is not None] + list(self.axes.labels)

    def pair(self, *roles: str) -> list[xr.Variable] | None:
        names = [getattr(self.axes, role) for role in roles]
        if None in names:
            return None
        return [self.array[name].variable.to_base_variable().compute() for name in names]

    def spread(self, variable: xr.Variable) -> np.ndarray:
        """The value of a coordinate at every cell."""
        return variable.set_dims({dim: self.array.sizes[dim] for dim in self.axes.dims}).values


def match_cells(
    data: xr.DataArray, like: xr.DataArray, source: str, like_source: str
) -> xr.DataArray | None:
    """Lazily put ``data`` on the cells of ``like``, with its horizontal coordinates and names.

    Returns None for different grids, or a grid against stations. Raises if ``data`` lacks some of
    like's stations or members; those that only ``data`` has are left out. Time, and dimensions
    that only one side has, are left alone.
    """
    ours = _Side(data, source, find_cell_axes(data, source))
    theirs = _Side(like, like_source, find_cell_axes(like, like_source))
    ours, theirs = _with_labels_like(ours, theirs), _with_labels_like(theirs, ours)
    if ours.names and theirs.names:
        indexers = _locate(ours, theirs)
        if indexers is None:
            return None
        data = _take(ours, theirs, indexers)
        return _match_other_dims(data, theirs, source, done=theirs.axes.dims)
    for known, bare in ((ours, theirs), (theirs, ours)):
        unplaced = [
            dim
            for dim, size in bare.array.sizes.items()
            if dim in known.axes.dims or any(has_role(bare.array, dim, r) for r in _HORIZONTAL)
            if size > 1 and dim not in bare.array.coords
        ]
        if known.names and unplaced:
            raise XbiasError(
                f"{bare.source} has no coordinates along {listing(unplaced)}, so its cells cannot "
                f"be matched with those of {known.source}. Give it {listing(known.names)} too."
            )
    return _match_other_dims(data, theirs, source, done=())


def _with_labels_like(side: _Side, other: _Side) -> _Side:
    """Take a coordinate of any name for labels, if it holds names of the other side's stations."""
    if side.axes.labels or len(side.axes.dims) > 1 or not (other.axes.labels and other.axes.dims):
        return side
    known = {each for name in other.axes.labels for each in plain_labels(other.array[name].values)}
    for name, held in side.array.coords.items():
        is_text = held.ndim == 1 and held.dtype.kind in "OSU" and not holds_dates(held)
        if not is_text or side.axes.dims not in ((), held.dims):
            continue
        if not known.isdisjoint(plain_labels(held.values)):
            if side.names and _by_place(side, other):
                return side
            return replace(side, axes=replace(side.axes, dims=held.dims, labels=(name,)))
    return side


def _locate(ours: _Side, theirs: _Side) -> Indexers | None:
    if ours.size == theirs.size == 1:
        _warn_if_unlike(ours, theirs)
        return {dim: xr.Variable((), 0) for dim in ours.axes.dims}
    if ours.axes.labels and theirs.axes.labels:
        # Numbers that only count the stations say less than their positions do.
        if not (_is_named(ours) and _is_named(theirs)) and (found := _by_place(ours, theirs)):
            return found
        return _by_label(ours, theirs)
    are_points = [len(side.axes.dims) == 1 or side.axes.labels for side in (ours, theirs)]
    if theirs.axes.labels and not are_points[0]:
        return None
    found = _by_place(ours, theirs)
    if found is None and all(are_points) and (ours.axes.labels or theirs.axes.labels):
        raise XbiasError(
            f"The stations of {theirs.source} cannot be found in {ours.source}: one has "
            f"{listing(theirs.names)} and the other {listing(ours.names)}, and they do not lie at "
            "the same points. Give both a 'station_id' coordinate."
        )
    if found is None and all(are_points):
        _refuse_missing_points(ours, theirs)
    return found


def _is_count(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "fiu" and any(
        np.array_equal(labels.ravel(), np.arange(labels.size) + first) for first in (0, 1)
    )


def _is_named(side: _Side) -> bool:
    return not all(_is_count(side.array[name].values) for name in side.axes.labels)


def _warn_if_unlike(ours: _Side, theirs: _Side) -> None:
    """One series is taken for the other's counterpart, whatever it is called."""
    labels = [
        [label for name in side.axes.labels for label in side.array[name].values.ravel()]
        for side in (ours, theirs)
    ]
    plain = [set(plain_labels(np.array(each, dtype=object))) for each in labels]
    if all(labels) and plain[0].isdisjoint(plain[1]):
        warn(
            f"{ours.source} is station {listing(labels[0][:1])} and {theirs.source} is station "
            f"{listing(labels[1][:1])}. They are treated as the same place."
        )
    else:
        _warn_if_far(ours, theirs, {dim: xr.Variable((), 0) for dim in ours.axes.dims})


def _distances(ours: _Side, theirs: _Side, indexers: Indexers) -> np.ndarray | None:
    here, there = ours.pair("lat", "lon"), theirs.pair("lat", "lon")
    if here is None or there is None:
        return None
    taken = [each.isel(indexers, missing_dims="ignore") for each in here]
    return distance_km(*(theirs.spread(each) for each in (*taken, *there)))


def _warn_if_far(ours: _Side, theirs: _Side, indexers: Indexers) -> None:
    distances = _distances(ours, theirs, indexers)
    if distances is not None and (distances > _FAR_KM).any():
        warn(
            f"Points that are paired in {ours.source} and {theirs.source} lie up to "
            f"{np.nanmax(distances):,.0f} km apart. Check their labels, latitudes and longitudes."
        )


def _by_label(ours: _Side, theirs: _Side) -> Indexers:
    pairs = [(ours.array[a], theirs.array[b]) for b in theirs.axes.labels for a in ours.axes.labels]
    if _is_named(ours) and _is_named(theirs):
        pairs = [pair for pair in pairs if not any(_is_count(each.values) for each in pair)]
    tried = [(_positions(have.values, want.values), have, want) for have, want in pairs]
    positions, have, want = min(tried, key=lambda each: (each[0] < 0).sum())
    _require_all(positions, have, want, "stations", ours.source, theirs.source)
    indexer = xr.Variable(want.dims, positions.reshape(want.shape))
    indexers = dict.fromkeys(ours.axes.dims, indexer)
    _warn_if_far(ours, theirs, indexers)
    return indexers


def _positions(have: np.ndarray, want: np.ndarray) -> np.ndarray:
    """Find each wanted label: as written if all are there, else whatever its case and padding."""
    for spell in (lambda labels: labels.ravel().tolist(), plain_labels):
        held, wanted = spell(have), spell(want)
        counts = Counter(held), Counter(wanted)
        where = {label: position for position, label in enumerate(held)}
        positions = np.array(
            [
                _AMBIGUOUS if max(counts[0][x], counts[1][x]) > 1 else where.get(x, _ABSENT)
                for x in wanted
            ],
            dtype=np.int64,
        )
        if (positions >= 0).all():
            break
    return positions


def _require_all(
    positions: np.ndarray, have: xr.DataArray, want: xr.DataArray, what: str, *sources: str
) -> None:
    wanted = want.values.ravel()
    if (positions == _ABSENT).any():
        raise XbiasError(
            f"{sources[0]} lacks {what} that {sources[1]} has: "
            f"{listing(wanted[positions == _ABSENT])}. It has {listing(have.values)}. "
            f"Select the {what} that both have, or give them the same labels."
        )
    if (positions == _AMBIGUOUS).any():
        raise XbiasError(
            f"Several {what} are called {listing(wanted[positions == _AMBIGUOUS][:1])} in "
            f"{sources[0]} or {sources[1]}. Give each a label of its own."
        )


def _by_place(ours: _Side, theirs: _Side) -> Indexers | None:
    here, there = ours.pair("y", "x"), theirs.pair("y", "x")
    if here and there and _same_projection(ours, theirs):
        found = _along_axes(here, there, cyclic="degree" in str(here[1].attrs.get("units")))
        if found is not None and _agrees_on_earth(ours, theirs, found):
            return _unless_coarser(found, theirs)
    here, there = ours.pair("lat", "lon"), theirs.pair("lat", "lon")
    if here is None or there is None:
        return _along_lone_axes(ours, theirs)
    if _are_axes(here):
        found = _along_axes(here, there, cyclic=True)
    else:
        flat = locate_points(*map(ours.spread, here), *map(theirs.spread, there))
        if (flat < 0).any():
            return None
        along = np.unravel_index(flat, [ours.array.sizes[dim] for dim in ours.axes.dims])
        found = {
            dim: _thinned(xr.Variable(theirs.axes.dims, positions))
            for dim, positions in zip(ours.axes.dims, along, strict=True)
        }
    return None if found is None else _unless_coarser(found, theirs)


def _along_lone_axes(ours: _Side, theirs: _Side) -> Indexers | None:
    """A transect or a zonal mean has no place on the Earth, and needs none to be matched."""
    roles = [role for role in _HORIZONTAL[1:] if getattr(ours.axes, role) is not None]
    here, there = ours.pair(*roles), theirs.pair(*roles)
    if not here or not there or ours.pair("y", "x") or ours.pair("lat", "lon"):
        return None
    found: Indexers = {}
    for role, have, want in zip(roles, here, there, strict=True):
        if max(have.ndim, want.ndim) > 1:
            return None
        positions = locate_on_axis(have.values, want.values, cyclic=role == "lon")
        if (positions < 0).any():
            return None
        found |= dict.fromkeys(have.dims, xr.Variable(want.dims, positions))
    is_whole = len(found) == len(ours.axes.dims) == len(theirs.axes.dims)
    return found if is_whole and _same_projection(ours, theirs) else None


def _are_axes(pair: list[xr.Variable]) -> bool:
    return max(each.ndim for each in pair) <= 1 and set(pair[0].dims).isdisjoint(pair[1].dims)


def _along_axes(
    here: list[xr.Variable], there: list[xr.Variable], *, cyclic: bool
) -> Indexers | None:
    if not _are_axes(here):
        same = all(
            a.shape == b.shape and np.allclose(a, b) for a, b in zip(here, there, strict=True)
        )
        steps = zip(here[0].dims, there[0].dims, here[0].shape, strict=False)
        return {a: xr.Variable(b, np.arange(size)) for a, b, size in steps} if same else None
    found = {}
    for have, want, wraps in zip(here, there, (False, cyclic), strict=True):
        scales = [_METRES.get(str(each.attrs.get("units")), 1.0) for each in (have, want)]
        if not ("units" in have.attrs and "units" in want.attrs):
            scales = [1.0, 1.0]
        positions = locate_on_axis(have.values * scales[0], want.values * scales[1], cyclic=wraps)
        if (positions < 0).any():
            return None
        if have.ndim:
            found[have.dims[0]] = _thinned(xr.Variable(want.dims, positions))
    return found


def _thinned(indexer: xr.Variable) -> xr.Variable:
    """Drop the dimensions along which a two-dimensional indexer does not change."""
    for dim in sorted(indexer.dims, key=indexer.sizes.__getitem__):
        if indexer.ndim > 1 and (indexer == indexer.isel({dim: 0})).all():
            indexer = indexer.isel({dim: 0})
    return indexer


def _unless_coarser(indexers: Indexers, theirs: _Side) -> Indexers | None:
    """A grid whose centres fall on every second or third of ours is still another grid."""
    if len(indexers) == len(theirs.axes.dims) == 2:
        for indexer in indexers.values():
            steps = np.diff(np.unique(indexer.values))
            if steps.size and steps.min() > 1:
                return None
    return indexers


def _same_projection(ours: _Side, theirs: _Side) -> bool:
    if ours.axes.grid_mapping is None or theirs.axes.grid_mapping is None:
        return True
    return same_projection(*(side.array[side.axes.grid_mapping].attrs for side in (ours, theirs)))


def _agrees_on_earth(ours: _Side, theirs: _Side, indexers: Indexers) -> bool:
    """y and x may be mere counts, or of two projections; latitude and longitude then tell."""
    if all(
        side.axes.grid_mapping is not None and not _is_count(side.array[side.axes.y].values)
        for side in (ours, theirs)
    ):
        return True
    distances, here = _distances(ours, theirs, indexers), ours.pair("lat", "lon")
    if distances is None or here is None:
        return True
    # Two makers' latitudes for one projected grid differ by their datum, some 100 m.
    return not (distances > max(0.25 * spacing_km(*map(ours.spread, here)), 0.2)).any()


def _refuse_missing_points(ours: _Side, theirs: _Side) -> None:
    here, there = ours.pair("lat", "lon"), theirs.pair("lat", "lon")
    if here is None or there is None or _are_axes(here) or _are_axes(there):
        return
    lat, lon = map(theirs.spread, there)
    absent = locate_points(ours.spread(here[0]), ours.spread(here[1]), lat, lon) < 0
    if absent.any() and not absent.all():
        raise XbiasError(
            f"{ours.source} lacks {absent.sum()} of the {absent.size} points of {theirs.source}, "
            f"such as latitude {lat[absent][0]:g}, longitude {lon[absent][0]:g}. Select the points "
            "that both have."
        )


def _take(ours: _Side, theirs: _Side, indexers: Indexers) -> xr.DataArray:
    data, like = ours.array, theirs.array
    horizontal = set(ours.axes.dims)
    # A bare table of stations should not cost the result its latitude and longitude.
    kept = (ours.axes.lat, ours.axes.lon) if theirs.names == list(theirs.axes.labels) else ()
    data = data.drop_vars(
        name
        for name, held in data.coords.variables.items()
        if name in (*ours.names, ours.axes.grid_mapping) or horizontal.intersection(held.dims)
        if name not in kept or name in data.xindexes
    )
    along = [indexer.dims for indexer in indexers.values() if indexer.ndim]
    if all(len(dims) == 1 for dims in along) and len(set(along)) == len(along):
        data = data.isel({dim: _as_slice(indexer.values) for dim, indexer in indexers.items()})
        names = {dim: indexer.dims[0] for dim, indexer in indexers.items() if indexer.ndim}
    else:
        names = {f"__{dim}": dim for dim in theirs.axes.dims}
        data = data.isel(
            {
                dim: xr.Variable([f"__{each}" for each in indexer.dims], indexer.values)
                for dim, indexer in indexers.items()
            }
        )
    if names := {old: new for old, new in names.items() if old in data.dims and old != new}:
        # Through passing names, since y and x may have to swap.
        data = data.swap_dims({old: f"___{new}" for old, new in names.items()})
        data = data.swap_dims({f"___{new}": new for new in names.values()})
    data = data.expand_dims([dim for dim in theirs.axes.dims if dim not in data.dims])
    foreign = [
        name
        for name, held in like.coords.variables.items()
        if name not in (*theirs.names, theirs.axes.grid_mapping)
        if not (held.dims and set(held.dims) <= set(theirs.axes.dims))
    ]
    data = data.assign_coords(like.coords.to_dataset().drop_vars(foreign).coords)
    data.attrs = {key: value for key, value in ours.array.attrs.items() if key != "grid_mapping"}
    if theirs.axes.grid_mapping is not None:
        data.attrs["grid_mapping"] = theirs.axes.grid_mapping
    return data


def _as_slice(positions: np.ndarray) -> np.ndarray | slice | int:
    """Prefer a slice, which copies nothing and keeps dask's chunks."""
    if positions.ndim == 0:
        return int(positions)
    for step in (1, -1):
        if positions.size and (np.diff(positions) == step).all():
            stop = int(positions[-1]) + step
            return slice(int(positions[0]), None if stop < 0 else stop, step)
    return positions


def _match_other_dims(
    data: xr.DataArray, theirs: _Side, source: str, done: Collection[Hashable]
) -> xr.DataArray:
    like = theirs.array
    members = [[d for d in each.dims if has_role(each, d, "member")] for each in (data, like)]
    if len(members[0]) == len(members[1]) == 1 and members[0] != members[1]:
        data = data.drop_vars(members[1], errors="ignore").rename({members[0][0]: members[1][0]})
    for dim in like.dims:
        if dim in done or dim not in data.dims or _is_time(data, dim) or _is_time(like, dim):
            continue
        if dim in data.coords and dim in like.coords:
            positions = _positions(data[dim].values, like[dim].values)
            what = "members" if dim in members[1] else f"values of {dim!r}"
            _require_all(positions, data[dim], like[dim], what, source, theirs.source)
            data = data.isel({dim: _as_slice(positions)})
        elif data.sizes[dim] != like.sizes[dim]:
            raise XbiasError(
                f"{dim!r} has length {data.sizes[dim]} in {source} and {like.sizes[dim]} in "
                f"{theirs.source}, and no labels to match them by. Give both a coordinate."
            )
        if dim in like.coords:
            data = data.assign_coords({dim: like[dim].variable})
    return data


def _is_time(data: xr.DataArray, dim: Hashable) -> bool:
    return dim == "time" or (dim in data.coords and holds_dates(data[dim]))

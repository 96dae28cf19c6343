"""Where the cells of an xarray object lie on the Earth."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from xbias.cf.axes import Axes, Data, find_axes, find_cell_axes
from xbias.cf.units import conversion
from xbias.digest import digest
from xbias.errors import XbiasError, warn
from xbias.space.axis import Axis, make_axis
from xbias.space.frames import (
    EARTH_RADIUS_KM,
    Frame,
    Mapped,
    Mesh,
    Pair,
    frame_of_mapping,
    unit_vectors,
)
from xbias.space.topology import Fold, without_placeholders

#: A grid mapping may differ from lat and lon by this part of a cell, or by a change of datum.
_PART_OF_CELL, _DATUM_KM = 0.05, 0.3


class Places:
    """Cells as points, numbered in C order over ``dims``. Equal if they lie in the same places."""

    #: The coordinates of the dimensions, as the data has them.
    labels: dict[Hashable, np.ndarray]

    def __init__(self, dims: tuple[Hashable, ...], lon: np.ndarray, lat: np.ndarray) -> None:
        self.dims, self.shape = dims, lon.shape
        self._lonlat = lon.ravel(), lat.ravel()
        self.key = digest(lon, lat)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def lonlat(self, cells: np.ndarray | slice = slice(None)) -> Pair:
        return self._lonlat[0][cells], self._lonlat[1][cells]

    def points(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        return unit_vectors(*self.lonlat(cells))

    def usable(self, points: np.ndarray) -> np.ndarray:
        """Tell which cells, whose ``points`` these are, have a position and repeat no other."""
        return np.isfinite(points).all(axis=1)

    def extent(self) -> str:
        lon, lat = self.lonlat(np.linspace(0, self.size - 1, 997).astype(int))
        west, south = np.fmin.reduce(lon), np.fmin.reduce(lat)
        east, north = np.fmax.reduce(lon), np.fmax.reduce(lat)
        return f"longitudes {west:.1f} to {east:.1f}, latitudes {south:.1f} to {north:.1f}"

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Places) and self.key == other.key


class Grid(Places):
    """Cells with edges: rectangles in the plane of ``frame``, with ``dims`` as (y, x)."""

    def __init__(self, dims: tuple[Hashable, ...], frame: Frame, y: Axis, x: Axis) -> None:
        self.dims, self.shape = dims, (y.rank.size, x.rank.size)
        self.frame, self.y, self.x = frame, y, x
        self.key = digest(frame.key, y.centres, y.edges, y.rank, x.centres, x.edges, x.rank)

    def lonlat(self, cells: np.ndarray | slice = slice(None)) -> Pair:
        flat = np.arange(*cells.indices(self.size)) if isinstance(cells, slice) else cells
        row, column = np.divmod(flat, self.shape[1])
        y, x = self.y.centres[self.y.rank[row]], self.x.centres[self.x.rank[column]]
        lon, lat = self.frame.to_globe(x, y)
        if isinstance(self.frame, Mesh) and self.frame.has_gaps:
            lon, lat = np.where(self.frame.placed[row, column], (lon, lat), np.nan)
        return lon, lat

    @property
    def fold(self) -> Fold | None:
        return self.frame.fold if isinstance(self.frame, Mesh) else None

    def usable(self, points: np.ndarray) -> np.ndarray:
        usable = super().usable(points).reshape(self.shape)
        if isinstance(self.frame, Mesh):
            usable &= self.x.order[self.x.rank] == np.arange(self.shape[1])
        if self.fold is not None:
            usable[self.y.centres > self.fold.row] = False
        return usable.ravel()

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x and y in the grid's plane, and whether that is within its outer edges."""
        x, y = self.frame.to_plane(lon, lat)
        x = self.x.near(x)
        inside = self.x.holds(x) & self.y.holds(y)
        if isinstance(self.frame, Mapped) and not self.frame.angular:
            # Far from its centre a projection can fold over, and put a point anywhere.
            middle, least_cosine = self._cap
            inside &= ~(unit_vectors(lon, lat) @ middle < least_cosine)
        if isinstance(self.frame, Mesh) and self.frame.has_gaps:
            row, column = (
                axis.order[np.searchsorted(axis.edges[1:-1], each[inside])]
                for axis, each in ((self.y, y), (self.x, x))
            )
            inside[inside] = self.frame.placed[row, column]
        return x, y, inside

    @cached_property
    def _cap(self) -> tuple[np.ndarray, float]:
        spread = (np.linspace(axis.edges[0], axis.edges[-1], 9) for axis in (self.x, self.y))
        points = unit_vectors(*self.frame.to_globe(*np.meshgrid(*spread)))
        radius = np.arccos(np.clip((points @ points[4, 4]).min(), -1, 1))
        return points[4, 4], float(np.cos(np.minimum(1.5 * radius + 0.01, np.pi)))

    @cached_property
    def cell_degrees(self) -> float:
        """About how long the longest side of a cell is, in degrees of a great circle."""
        if self.frame.angular:
            return float(max(np.diff(axis.edges).max() for axis in (self.x, self.y)))
        if isinstance(self.frame, Mesh):
            steps = (np.linalg.norm(np.diff(self.frame.points, axis=a), axis=-1) for a in (0, 1))
            return float(np.degrees(max(np.fmax.reduce(step, axis=None) for step in steps)))
        metres = max(np.diff(axis.edges).max() for axis in (self.x, self.y))
        return float(np.degrees(metres / 1000 / EARTH_RADIUS_KM))


def places_of(data: Data, source: str) -> Places:
    """Read the geometry of tidy ``data`` from its coordinates, the 2-D ones only if needed."""
    places = _read(data, source)
    places.labels = {dim: data[dim].values for dim in places.dims if dim in data.coords}
    return places


def _read(data: Data, source: str) -> Places:
    axes = find_axes(data, source)
    if any(data.sizes[dim] == 0 for dim in axes.dims):
        raise XbiasError(f"There are no cells in {source}: its sizes are {dict(data.sizes)}.")
    if axes.x is not None and axes.y is not None and axes.grid_mapping is not None:
        grid = _mapped_grid(data, axes, source)
        gap = _misplacement(grid, data, axes)
        if grid is not None and not gap:
            return grid
        if isinstance(grid, Grid) and gap > EARTH_RADIUS_KM * np.radians(grid.cell_degrees) / 2:
            warn(
                f"The grid mapping of {source} puts cells up to {gap:,.1f} km from its own "
                "latitudes and longitudes. Those are used; drop them if they are what is wrong."
            )
    if axes.lat is None or axes.lon is None:
        axes = find_cell_axes(data, source)
        if axes.x is not None and axes.y is not None and axes.grid_mapping is not None:
            frame, scale = _frame_and_scale(data, axes, source)
            if scale is not None:
                x, y = _broadcast(data, (axes.x, axes.y), axes.dims)
                return Places(axes.dims, *frame.to_globe(x * scale, y * scale))
        raise XbiasError(
            f"Nothing places {source} on the Earth: its coordinates {list(data.coords)} hold "
            "neither latitude and longitude, nor x and y with a CF grid mapping. Open it with "
            "xbias.open or xarray.open_dataset(..., decode_coords='all'), "
            "or assign 'lat' and 'lon'."
        )
    lat, lon = data[axes.lat], data[axes.lon]
    if lat.ndim == lon.ndim == 1 and lat.dims != lon.dims:
        return _rectangular(data, (axes.lat, axes.lon), Frame(), 1.0, source)
    dims = axes.dims or lat.dims
    if len(dims) > 2 or not {*lat.dims, *lon.dims} <= set(dims):
        raise XbiasError(
            f"The latitude of {source} has the dimensions {lat.dims}. Select along those that are "
            "not horizontal."
        )
    lons, lats = _broadcast(data, (axes.lon, axes.lat), dims)
    _check_latitudes(lats, axes.lat, source)
    if len(dims) < 2 or min(lats.shape) < 2:
        return Places(dims, lons, lats)
    return _mesh_grid(dims, *without_placeholders(lons, lats), source)


def _mesh_grid(dims: tuple[Hashable, ...], lon: np.ndarray, lat: np.ndarray, source: str) -> Grid:
    if np.isnan(lon).all():
        raise XbiasError(f"No cell of {source} has a latitude and a longitude.")
    mesh, (rows, columns) = Mesh(lon, lat), (np.arange(float(n)) for n in lat.shape)
    circle = mesh.points.shape[1]
    x = make_axis(columns, "x", period=circle * mesh.wraps)
    # Of repeated columns the outer ones are copies, which models often leave empty.
    x.order[: (columns.size - circle) // 2] += circle
    return Grid(dims, mesh, make_axis(rows, "y"), x)


def _broadcast(
    data: Data, names: tuple[Hashable, Hashable], dims: tuple[Hashable, ...]
) -> list[np.ndarray]:
    sizes = {dim: data.sizes[dim] for dim in dims}
    return [data[name].variable.set_dims(sizes).values.astype(np.float64) for name in names]


def _frame_and_scale(data: Data, axes: Axes, source: str) -> tuple[Frame, float | None]:
    """Return the frame, and the factor from x and y to its units: None if they do not fit it."""
    units = str(data[axes.x].attrs.get("units", "")).strip()
    across = str(data[axes.y].attrs.get("units", "")).strip()
    metres = _metres_in(units)
    if units and across and _metres_in(across) != metres:
        raise XbiasError(
            f"{axes.x!r} of {source} is in {units!r} and {axes.y!r} in {across!r}. Give both in "
            "the same units."
        )
    frame = frame_of_mapping(data[axes.grid_mapping].attrs, metres or 1.0, source)
    if not isinstance(frame, Mapped):
        return frame, 1.0 if metres is None and axes.lat is None else None
    if frame.angular:
        return frame, 1.0 if metres is None else None
    if units and metres is None and axes.lat is None:
        raise XbiasError(
            f"The coordinate {axes.x!r} of {source} is in {units!r}, but its grid mapping is a "
            "projection. Give x and y in 'm' or 'km'."
        )
    return frame, metres if units else frame.metres_per_unit


def _metres_in(units: str) -> float | None:
    try:
        return conversion(units, "m").scale if units and "deg" not in units.lower() else None
    except XbiasError:
        return None


def _mapped_grid(data: Data, axes: Axes, source: str) -> Places | None:
    frame, scale = _frame_and_scale(data, axes, source)
    return None if scale is None else _rectangular(data, (axes.y, axes.x), frame, scale, source)


def mapping_error_km(data: Data, source: str) -> float:
    """How far a grid mapping misplaces cells, if so far that their lat and lon are used; else 0."""
    axes = find_axes(data, source)
    if None in (axes.x, axes.y, axes.grid_mapping):
        return 0.0
    return _misplacement(_mapped_grid(data, axes, source), data, axes)


def _misplacement(grid: Places | None, data: Data, axes: Axes) -> float:
    if not isinstance(grid, Grid) or axes.lat is None or axes.lon is None:
        return 0.0
    given = data[axes.lon].variable, data[axes.lat].variable
    if any(set(each.dims) != set(grid.dims) for each in given):
        return 0.0
    spread = [np.unique(np.linspace(0, size - 1, 9).astype(int)) for size in grid.shape]
    taken = (each.isel(dict(zip(grid.dims, spread, strict=True))) for each in given)
    lon, lat = without_placeholders(*(_values_now(each.transpose(*grid.dims)) for each in taken))
    known = np.abs(lat) <= 90
    if np.unique(lon[known] + 1j * lat[known]).size < min(3, lon.size):
        return 0.0
    cells = np.ravel_multi_index(np.ix_(*spread), grid.shape).ravel()[known]
    chords = np.linalg.norm(unit_vectors(lon[known], lat[known]) - grid.points(cells), axis=-1)
    gap = EARTH_RADIUS_KM * np.nan_to_num(chords, nan=2.0).max()
    both = np.r_[lon[known], lat[known]]
    rounding = [
        step for step in (0.1, 0.01) if np.abs(both / step - np.rint(both / step)).max() < 0.01
    ]
    degrees = max([_PART_OF_CELL * grid.cell_degrees, *rounding])
    return float(gap) if gap > max(_DATUM_KM, EARTH_RADIUS_KM * np.radians(degrees)) else 0.0


def _values_now(coordinate: xr.Variable) -> np.ndarray:
    """Read a lazy coordinate here, so that building a lazy result sends nothing to a cluster."""
    # It fails for one that was persisted on a cluster, which only that cluster can give.
    with suppress(ValueError, TypeError):
        coordinate = coordinate.compute(scheduler="sync")
    return coordinate.values.astype(np.float64).ravel()


def _rectangular(
    data: Data, names: tuple[Hashable, Hashable], frame: Frame, scale: float, source: str
) -> Places:
    dims = tuple(data[name].dims[0] for name in names)
    values = [data[name].values.astype(np.float64) * scale for name in names]
    bounds = [_bounds(data, name, scale) for name in names]
    if frame.angular:
        _check_latitudes(values[0], names[0], source)
    steps = [np.abs(np.diff(each)).min() for each in values if each.size > 1]
    if not steps and any(each is None for each in bounds):
        return Places(dims, *frame.to_globe(values[1][None], values[0][None]))
    y, x = (
        make_axis(
            values[n],
            f"{names[n]!r} of {source}",
            bounds=bounds[n],
            period=360.0 * n * frame.angular,
            lone_width=steps[0] if steps else 1.0,
        )
        for n in (0, 1)
    )
    if frame.angular:
        edges = np.clip(y.edges, -90, 90)
        # A Gaussian grid's inferred edges stop just short of the poles.
        for end, inner in ((0, 1), (-1, -2)):
            if x.wraps and 90 - abs(edges[end]) < 0.75 * abs(edges[end] - edges[inner]):
                edges[end] = np.copysign(90, edges[end])
        y = replace(y, edges=edges)
    return Grid(dims, frame, y, x)


def bounds_name(coordinate: xr.DataArray) -> Hashable | None:
    return coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))


def _bounds(data: Data, name: Hashable, scale: float) -> np.ndarray | None:
    found = data.coords.get(bounds_name(data[name]))
    if found is None or found.ndim != 2 or found.size != 2 * data[name].size:
        return None
    return found.transpose(*data[name].dims, ...).values.astype(np.float64) * scale


def _check_latitudes(values: np.ndarray, name: Hashable, source: str) -> None:
    if (np.abs(values) > 90.001).any():
        raise XbiasError(
            f"The latitude {name!r} of {source} reaches {np.nanmax(np.abs(values)):g}. Give it in "
            "degrees, and check that it is not swapped with the longitude."
        )

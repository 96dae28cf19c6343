"""The planes in which grids are rectangular, and the way between each and the globe.

Longitudes and latitudes count as the same on every datum, as is usual for climate data.
"""

import json
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from xbias.cf.projections import crs_of, parameters_of
from xbias.digest import digest
from xbias.errors import XbiasError
from xbias.space.topology import Fold, columns_in_circle, find_fold, with_rim

EARTH_RADIUS_KM = 6371.0

Pair = tuple[np.ndarray, np.ndarray]


def unit_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Turn degrees into points on the unit sphere, along a new last axis."""
    lon, lat = np.radians(lon), np.radians(lat)
    with np.errstate(invalid="ignore"):
        ring = np.cos(lat)
        return np.stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)], axis=-1)


def search_tree(points: np.ndarray) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


def nearest_points(tree: Any, points: np.ndarray, count: int) -> Pair:
    """Return the great-circle distances in km and the indices of the ``count`` nearest points."""
    # On regular grids ties are the rule. A shift of millimetres settles them by place, where the
    # tree would settle them by the order of the cells in the file.
    chords, found = tree.query(points + np.array([3.1e-10, 5.3e-10, 7.9e-10]), k=min(count, tree.n))
    shape = (len(points), min(count, tree.n))
    distances = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))
    return distances.reshape(shape), found.reshape(shape).astype(np.int32)


class Frame:
    """Plain longitude and latitude; the base of the other frames."""

    #: Whether x and y are degrees on a sphere.
    angular = True
    #: What identifies the frame.
    key = "lonlat"

    def to_plane(self, lon: np.ndarray, lat: np.ndarray) -> Pair:
        return lon, lat

    def to_globe(self, x: np.ndarray, y: np.ndarray) -> Pair:
        return x, y


class Mapped(Frame):
    """A rotated pole (x and y in degrees) or a map projection (x and y in metres)."""

    def __init__(self, crs: Any) -> None:
        self.crs, self.key, self.angular = crs, crs.to_wkt(), not crs.is_projected
        self.metres_per_unit = 1.0 if self.angular else crs.axis_info[0].unit_conversion_factor

    @cached_property
    def _transformer(self) -> Any:
        import pyproj

        if self.angular:
            return pyproj.Transformer.from_crs(self.crs.source_crs, self.crs, always_xy=True)
        return pyproj.Proj(self.crs)

    def to_plane(self, lon: np.ndarray, lat: np.ndarray) -> Pair:
        x, y = _finite(*self._transformer.transform(lon, lat))
        return x * self.metres_per_unit, y * self.metres_per_unit

    def to_globe(self, x: np.ndarray, y: np.ndarray) -> Pair:
        x, y = x / self.metres_per_unit, y / self.metres_per_unit
        return _finite(*self._transformer.transform(x, y, direction="INVERSE"))


class Mesh(Frame):
    """A grid known only by its cells' longitudes and latitudes: x and y count columns and rows."""

    angular = False

    def __init__(self, lon: np.ndarray, lat: np.ndarray) -> None:
        self.key = digest(lon, lat)
        points = unit_vectors(lon, lat)
        #: Which cells of the file have a position.
        self.placed = ~np.isnan(points[..., 0])
        self.has_gaps = not self.placed.all()
        circle = columns_in_circle(points)
        self.wraps = circle > 0
        points = points[:, : circle or None]
        self._cells = np.flatnonzero(self.placed[:, : circle or None])
        #: Each column once, with a rim of positions inside any gap.
        self.points = np.ascontiguousarray(with_rim(points) if self.has_gaps else points)

    @cached_property
    def _tree(self) -> Any:
        return search_tree(self.points.reshape(-1, 3)[self._cells])

    @cached_property
    def fold(self) -> Fold | None:
        """Where the top of a tripolar grid meets itself."""
        return find_fold(self.points, self._tree, self._cells) if self.wraps else None

    def to_plane(self, lon: np.ndarray, lat: np.ndarray, *, to_coast: bool = False) -> Pair:
        """With ``to_coast``, a point deep in a gap is put on the nearest cell with a position."""
        from xbias.kernels.geometry import locate_on_mesh

        points = unit_vectors(lon, lat).reshape(-1, 3)
        start = self._cells[self._tree.query(np.nan_to_num(points))[1]]
        nearest = np.divmod(start, self.points.shape[1])
        y, x = (index.astype(np.float64) for index in nearest)
        locate_on_mesh(self.points, self.wraps, points, x, y)
        if to_coast and self.has_gaps:
            y, x = np.where(np.isnan(x) & ~np.isnan(points[:, 0]), nearest, (y, x))
        if self.fold is not None:
            x, y = np.where(y > self.fold.row, self.fold.mirrored(x, y), (x, y))
        return x.reshape(lon.shape), y.reshape(lon.shape)

    def to_globe(self, x: np.ndarray, y: np.ndarray) -> Pair:
        height, width = self.points.shape[:2]
        i = np.floor(x if self.wraps else np.clip(x, 0, width - 2)).astype(int)
        j = np.floor(np.clip(y, 0, height - 2)).astype(int)
        s, t = (x - i)[..., None], (y - j)[..., None]
        below, above = (
            self.points[row, i % width] * (1 - s) + self.points[row, (i + 1) % width] * s
            for row in (j, j + 1)
        )
        a, b, c = np.moveaxis(below * (1 - t) + above * t, -1, 0)
        return np.degrees(np.arctan2(b, a)), np.degrees(np.arctan2(c, np.hypot(a, b)))


def frame_of_mapping(attrs: Mapping[Any, Any], metres_per_unit: float, source: str) -> Frame:
    """Read a CF grid mapping, whose false easting and northing are in the units of x and y."""
    import pyproj

    plain = parameters_of(attrs)
    try:
        for name in {"false_easting", "false_northing"} & set(plain):
            plain[name] = float(plain[name]) * metres_per_unit
        return _frame_of_json(json.dumps(plain, sort_keys=True, default=str))
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        raise XbiasError(
            f"The grid mapping {plain.get('grid_mapping_name')!r} of {source} cannot be read "
            f"({type(error).__name__}: {error}). Complete its CF attributes, or drop it to use "
            "2-D latitudes and longitudes."
        ) from error


@lru_cache(maxsize=16)
def _frame_of_json(text: str) -> Frame:
    crs = crs_of(json.loads(text))
    return Mapped(crs) if crs.is_projected or crs.is_derived else Frame()


def _finite(x: np.ndarray, y: np.ndarray) -> Pair:
    """PROJ marks what it cannot transform by infinity; NaN passes through arithmetic quietly."""
    x, y = np.asarray(x), np.asarray(y)
    failed = ~(np.isfinite(x) & np.isfinite(y))
    return np.where(failed, np.nan, x), np.where(failed, np.nan, y)

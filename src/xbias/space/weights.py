"""Weights: a sparse (target cells, source cells) matrix whose rows sum to 1 or are empty."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from xbias.errors import XbiasError
from xbias.space.frames import Mesh, nearest_points, search_tree, unit_vectors
from xbias.space.grid import Grid, Places

#: Weights this far below the largest of their row come from rounding in the coordinates.
_NEGLIGIBLE = 1e-6
#: A target nearer than this (km) to a source point is that point.
_SAME_PLACE = 0.001
_LEAST_STATION_REACH = 100.0


@dataclass(frozen=True)
class Scheme:
    """A way to interpolate: "nearest", "bilinear", "conservative" or "idw", with its settings."""

    name: str
    neighbours: int = 9
    power: float = 2.0
    max_distance: float | None = None


@lru_cache(maxsize=4)
def weights_between(source: Places, target: Places, scheme: Scheme) -> sparse.csr_array:
    """Build the weights, once for each pair of grids. The caller must not change them."""
    lon, lat = target.lonlat()
    if isinstance(source, Grid):
        x, y, inside = source.locate(lon, lat)
    elif scheme.name in ("nearest", "idw"):
        inside = np.isfinite(lon + lat)
    else:
        raise XbiasError(
            f"method={scheme.name!r} needs a grid, but the data is at {source.size} separate "
            "points. Use 'idw' or 'nearest'."
        )
    if scheme.name == "conservative" and not isinstance(target, Grid):
        raise XbiasError(
            "method='conservative' needs cells with an area, but the target is points. "
            "Use 'bilinear' or 'nearest'."
        )
    cells = np.flatnonzero(inside)
    if cells.size == 0:
        return sparse.csr_array((target.size, source.size))
    if isinstance(source, Grid) and scheme.name == "bilinear":
        rows = _bilinear(source, x[cells], y[cells])
    elif isinstance(source, Grid) and isinstance(target, Grid) and scheme.name == "conservative":
        from xbias.space.overlap import overlaps

        rows = overlaps(source, target, cells, x[cells])
    else:
        rows = _by_distance(source, lon[cells], lat[cells], scheme)
    if isinstance(source, Grid) and isinstance(source.frame, Mesh) and source.frame.has_gaps:
        rows.data *= source.frame.placed.ravel()[rows.indices]
    rows = _normalised(rows)
    counts = np.zeros(target.size, np.int64)
    counts[cells] = np.diff(rows.indptr)
    starts = np.r_[0, np.cumsum(counts)]
    index = np.int32 if max(source.size, starts[-1]) < 2**31 else np.int64
    parts = (rows.data, rows.indices.astype(index), starts.astype(index))
    return sparse.csr_array(parts, shape=(target.size, source.size))


def _bilinear(source: Grid, x: np.ndarray, y: np.ndarray) -> sparse.csr_array:
    last = np.inf if source.fold is None else int(source.fold.row)
    (rows, down), (columns, across) = source.y.between(np.minimum(y, last)), source.x.between(x)
    cells = rows[:, :, None].astype(np.int64) * source.shape[1] + columns[:, None, :]
    weights = down[:, :, None] * across[:, None, :]
    cells, weights = cells.reshape(-1, 4), weights.reshape(-1, 4)
    if source.fold is not None and source.fold.row > last:
        # The row after the last before the fold is that same one, backwards.
        share = np.clip(y - last, 0, 1)[:, None]
        columns, across = source.x.between(source.x.near(source.fold.column - x))
        cells = np.hstack([cells, np.int64(last * source.shape[1]) + columns])
        weights = np.hstack([weights * (1 - share), across * share])
    return _equal_rows(cells, weights, source.size)


def _by_distance(
    source: Places, lon: np.ndarray, lat: np.ndarray, scheme: Scheme
) -> sparse.csr_array:
    points = source.points()
    placed = np.flatnonzero(source.usable(points))
    if placed.size == 0:
        raise XbiasError("No point of the data has a latitude and a longitude.")
    tree = search_tree(points[placed])
    count = scheme.neighbours if scheme.name == "idw" else 1
    distances, found = nearest_points(tree, unit_vectors(lon, lat), count)
    distances = np.maximum(distances, _SAME_PLACE)
    weights = (distances[:, :1] / distances) ** scheme.power
    weights[(distances[:, :1] == _SAME_PLACE) & (distances > _SAME_PLACE)] = 0
    if scheme.max_distance is not None:
        weights[distances > scheme.max_distance] = 0
    elif not isinstance(source, Grid):
        widest_gap = nearest_points(tree, tree.data, 2)[0].max()
        weights[distances[:, 0] > max(widest_gap, _LEAST_STATION_REACH)] = 0
    return _equal_rows(placed[found], weights, source.size)


def _equal_rows(cells: np.ndarray, weights: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    return sparse.csr_array((weights.ravel(), cells.ravel(), starts), shape=(len(cells), width))


def _normalised(matrix: sparse.csr_array) -> sparse.csr_array:
    largest = matrix.max(axis=1).toarray().ravel()
    matrix.data[matrix.data < _NEGLIGIBLE * np.repeat(largest, np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix

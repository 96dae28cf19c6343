"""The plane in which areas are measured: x is the longitude, and y the sine of the latitude.

Areas in it are in proportion to those on the sphere. Cells and polygons are both drawn in it, with
their curved sides followed in short steps.
"""

from collections.abc import Iterator

import numpy as np

from xbias.space.frames import EARTH_RADIUS_KM, Frame, Mesh, Pair
from xbias.space.grid import Grid

KM2_PER_UNIT = EARTH_RADIUS_KM**2 * np.pi / 180
#: In steps of this many degrees, the side of a cell strays by under a metre.
_STEP_DEGREES = 0.05
_MOST_STEPS = 64
_BATCH_VERTICES = 1 << 18


def closed_rings(lon: np.ndarray, lat: np.ndarray) -> Pair:
    """Draw rings (rings, vertices) without a jump at the date line, closing those round a pole."""
    # From its vertex nearest to the pole, the way to the pole crosses no side of a ring.
    count = lon.shape[1]
    order = (np.abs(lat).argmax(axis=1)[:, None] + np.arange(count + 1)) % count
    x = np.unwrap(np.take_along_axis(lon, order, axis=1), period=360, axis=1)
    y = np.sin(np.radians(np.take_along_axis(lat, order, axis=1)))
    goes_round = np.abs(x[:, -1] - x[:, 0]) > 180
    if not goes_round.any():
        return x, y
    closing = np.where(goes_round, np.sign(y.mean(axis=1)), y[:, 0])
    return np.column_stack([x, x[:, -1], x[:, 0]]), np.column_stack([y, closing, closing])


def cell_outlines(grid: Grid, cells: np.ndarray) -> Iterator[tuple[np.ndarray, Pair]]:
    """Give some of ``cells`` at a time, with their outlines. Cells without one are left out."""
    for batch in _in_batches(cells, 4):
        steps = _steps_needed(grid, batch)
        for count in np.unique(steps):
            for some in _in_batches(batch[steps == count], 4 * count):
                lon, lat = _round_cells(grid, some, count)
                known = np.isfinite(lon + lat).all(axis=1)
                if type(grid.frame) is Frame:
                    # Its cells are rectangles here, and may be over half a circle wide.
                    yield some, (lon, np.sin(np.radians(lat)))
                elif known.any():
                    yield some[known], closed_rings(lon[known], lat[known])


def cell_areas(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Give the areas of ``cells`` in km², by the shoelace formula."""
    areas = np.zeros(grid.size)
    for some, (x, y) in cell_outlines(grid, cells):
        dx, dy = x - x[:, :1], y - y[:, :1]
        twice = (dx * np.roll(dy, 1, axis=1) - dy * np.roll(dx, 1, axis=1)).sum(axis=1)
        areas[some] = np.abs(twice) / 2 * KM2_PER_UNIT
    return areas[cells]


def distinct_cells(grid: Grid) -> np.ndarray:
    """List the cells that have a position, and repeat no other at a seam or a fold."""
    if isinstance(grid.frame, Mesh):
        return np.flatnonzero(grid.usable(grid.points()))
    return np.flatnonzero(
        np.tile(grid.x.order[grid.x.rank] == np.arange(grid.shape[1]), grid.shape[0])
    )


def _in_batches(cells: np.ndarray, vertices: int) -> Iterator[np.ndarray]:
    size = _BATCH_VERTICES // vertices
    return (cells[first : first + size] for first in range(0, cells.size, size))


def _steps_needed(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Choose a power of two for each cell. Near a pole even a small one spans many degrees."""
    if type(grid.frame) is Frame:
        return np.ones(cells.size, int)
    lon, lat = _round_cells(grid, cells, 1)
    sides = np.maximum(np.abs((np.diff(lon) + 180) % 360 - 180), np.abs(np.diff(lat)))
    # The side of a mesh's cell bends at its middle.
    least = 2 if isinstance(grid.frame, Mesh) else 1
    steps = np.clip(np.nan_to_num(sides).max(axis=1) / _STEP_DEGREES, least, _MOST_STEPS)
    return 2 ** np.ceil(np.log2(steps)).astype(int)


def _round_cells(grid: Grid, cells: np.ndarray, steps: int) -> Pair:
    """Give the longitudes and latitudes round each cell, with ``steps`` vertices to a side."""
    row, column = np.divmod(cells, grid.shape[1])
    row, column = grid.y.rank[row, None], grid.x.rank[column, None]
    # The cells on the fold of a tripolar grid end there: their other halves are their twins'.
    y_edges = grid.y.edges if grid.fold is None else np.minimum(grid.y.edges, grid.fold.row)
    along, low, high = np.arange(steps) / steps, np.zeros(steps), np.ones(steps)
    x = grid.x.edges[column] + np.diff(grid.x.edges)[column] * np.r_[along, high, 1 - along, low]
    y = y_edges[row] + np.diff(y_edges)[row] * np.r_[low, along, high, 1 - along]
    return grid.frame.to_globe(x, y)

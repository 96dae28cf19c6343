"""The areas that the cells of two grids share."""

import numpy as np
from scipy import sparse

from xbias.kernels.geometry import overlap_areas
from xbias.space.frames import Mesh, Pair, unit_vectors
from xbias.space.grid import Grid

#: A side of a target cell is curved in the source's plane; it is followed in steps this long.
_STEP_DEGREES = 0.25
#: A cell on the very corner of the source has a quarter of its area inside.
_LEAST_SHARE = 0.2
_BATCH_VERTICES = 1 << 19


def overlaps(source: Grid, target: Grid, cells: np.ndarray, x: np.ndarray) -> sparse.csr_array:
    """Return the area that each of the target's ``cells`` shares with each source cell.

    ``x`` places their centres in the source's plane. Rows are in proportion to true area, and are
    empty where the source holds too little of the cell to speak for it.
    """
    straight = source.frame.angular and source.frame.key == target.frame.key
    steps = int(np.ceil(target.cell_degrees / (90 if straight else _STEP_DEGREES) - 1e-6))
    steps = min(max(steps, 1), 32)
    batch = _BATCH_VERTICES // (4 * steps)
    parts = []
    for first in range(0, cells.size, batch):
        part = slice(first, first + batch)
        outline = _outlines(source, target, cells[part], steps)
        if source.fold is not None:
            outline = _unfolded(source, *outline, *source.locate(*target.lonlat(cells[part]))[:2])
        parts.append(_shared_areas(source, *_equal_area(source, *outline, x[part])))
    return sparse.vstack(parts, format="csr")


def _outlines(source: Grid, target: Grid, cells: np.ndarray, steps: int) -> Pair:
    """Return the vertices round each cell in the source's plane, projecting shared ones once."""
    row, column = np.divmod(cells, target.shape[1])
    up, down = np.arange(steps), np.arange(steps, 0, -1)
    low, high = np.zeros(steps, int), np.full(steps, steps)
    i = target.x.rank[column, None] * steps + np.r_[up, high, down, low]
    j = target.y.rank[row, None] * steps + np.r_[low, up, high, down]
    width = target.x.centres.size * steps + 1
    vertices, back = np.unique(j * width + i, return_inverse=True)
    y, x = (
        np.interp(index / steps, np.arange(axis.edges.size), axis.edges)
        for index, axis in zip(np.divmod(vertices, width), (target.y, target.x), strict=True)
    )
    if source.frame.key != target.frame.key:
        lon, lat = target.frame.to_globe(x, y)
        if isinstance(source.frame, Mesh):
            x, y = source.frame.to_plane(lon, lat, to_coast=True)
        else:
            x, y = source.frame.to_plane(lon, lat)
    return x[back].reshape(i.shape), y[back].reshape(i.shape)


def _unfolded(source: Grid, x: np.ndarray, y: np.ndarray, *centres: np.ndarray) -> Pair:
    """Continue outlines past a fold: of a vertex's two places, take the nearer to its centre."""
    assert source.fold is not None
    period, (centre_x, centre_y) = source.x.period, (each[:, None] for each in centres)
    here, there = (
        np.hypot((xs - centre_x + period / 2) % period - period / 2, ys - centre_y)
        for xs, ys in ((x, y), source.fold.mirrored(x, y))
    )
    x, y = np.where(there < here, source.fold.mirrored(x, y), (x, y))
    return x, y


def _equal_area(source: Grid, x: np.ndarray, y: np.ndarray, centre_x: np.ndarray) -> Pair:
    """Make outlines continuous across the seam, and replace latitude by its sine."""
    period = source.x.period
    if period:
        x = np.column_stack([x, x[:, 0]])
        y = np.column_stack([y, y[:, 0]])
        x[:, 1:] -= period * np.cumsum(np.round(np.diff(x) / period), axis=1)
        x -= period * np.round((x.mean(axis=1) - centre_x) / period)[:, None]
    if source.frame.angular:
        y = np.sin(np.radians(y))
        round_pole = np.abs(x[:, -1] - x[:, 0]) > period / 2
        if round_pole.any():
            # Such an outline ends a full circle from its start; it is closed along the pole.
            closing = np.where(round_pole, np.sign(y.mean(axis=1)), y[:, 0])
            x, y = np.column_stack([x, x[:, -1], x[:, 0]]), np.column_stack([y, closing, closing])
    return x, y


def _shared_areas(source: Grid, x: np.ndarray, y: np.ndarray) -> sparse.csr_array:
    matrix, covered = _areas_in_plane(source, x, y)
    if source.fold is not None:
        other_x, other_y = source.fold.mirrored(x, y)
        centre = other_x.mean(axis=1, keepdims=True)
        beyond, more = _areas_in_plane(source, other_x + source.x.near(centre) - centre, other_y)
        matrix, covered = matrix + beyond, covered + more
    dx, dy = x - x[:, :1], y - y[:, :1]
    whole = np.abs((dx * np.roll(dy, 1, axis=1) - dy * np.roll(dx, 1, axis=1)).sum(axis=1)) / 2
    matrix.data *= np.repeat(covered >= _LEAST_SHARE * whole, np.diff(matrix.indptr))
    return matrix


def _areas_in_plane(
    source: Grid, x: np.ndarray, y: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Give overlaps in proportion to true area, and each outline's total in the plane."""
    x_edges, y_edges, period = source.x.edges, source.y.edges, source.x.period
    file_column = source.x.order
    if source.frame.angular:
        y_edges = np.sin(np.radians(y_edges))
    if source.fold is not None:
        y_edges = np.minimum(y_edges, source.fold.row)
    if period:
        # Three copies of the axis, with an empty cell (-1) for what each lacks of a full circle.
        x_edges = np.maximum.accumulate(np.r_[x_edges - period, x_edges, x_edges + period])
        file_column = np.r_[file_column, -1, file_column, -1, file_column]
    spans = np.column_stack([*_span(y, y_edges), *_span(x, x_edges)])
    spans[np.isnan(x + y).any(axis=1)] = 0
    counts = (spans[:, 1] - spans[:, 0]) * (spans[:, 3] - spans[:, 2])
    rows, columns = np.empty((2, counts.sum()), np.int32)
    areas = np.empty(rows.size)
    x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
    overlap_areas(x, y, x_edges, y_edges, spans, rows, columns, areas)

    areas[file_column[columns] < 0] = 0
    rows, columns = source.y.order[rows], np.maximum(file_column[columns], 0)
    matrix = sparse.csr_array(
        (areas, rows.astype(np.int64) * source.shape[1] + columns, np.r_[0, np.cumsum(counts)]),
        shape=(len(x), source.size),
    )
    covered = matrix.sum(axis=1)
    if not source.frame.angular:
        matrix.data *= _area_scale(source, source.y.rank[rows], source.x.rank[columns])
    return matrix, covered


def _span(vertices: np.ndarray, edges: np.ndarray) -> Pair:
    first = np.searchsorted(edges[1:], vertices.min(axis=1), side="right")
    return first, np.maximum(np.searchsorted(edges[:-1], vertices.max(axis=1)), first)


def _area_scale(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the relative true area of the plane at these cells. It is smooth, so is sampled."""
    from scipy.ndimage import map_coordinates

    axes = (grid.y, grid.x)
    samples = [np.linspace(0, a.centres.size - 1, min(a.centres.size, 128)) for a in axes]
    y, x = np.meshgrid(
        *(
            np.interp(s, np.arange(a.centres.size), a.centres)
            for s, a in zip(samples, axes, strict=True)
        ),
        indexing="ij",
    )
    half = min(np.diff(a.edges).min() for a in axes) / 2
    west, east, south, north = (
        unit_vectors(*grid.frame.to_globe(x + dx, y + dy))
        for dx, dy in ((-half, 0), (half, 0), (0, -half), (0, half))
    )
    scale = np.linalg.norm(np.cross(east - west, north - south), axis=-1)
    scale = np.nan_to_num(scale / np.nanmean(scale), nan=1.0)
    places = [
        index * ((s.size - 1) / max(s[-1], 1))
        for index, s in zip((rows, columns), samples, strict=True)
    ]
    return map_coordinates(scale, places, order=1, mode="nearest")

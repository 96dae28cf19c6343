"""Polygons in the plane of ``plane.py``, and the areas that they share with cells."""

from typing import Any

import numpy as np
import pyproj
import shapely
from scipy import sparse

from xbias.errors import XbiasError
from xbias.regions.plane import KM2_PER_UNIT, cell_outlines, closed_rings, distinct_cells
from xbias.space.frames import Mapped
from xbias.space.grid import Grid

#: A side is straight in its own coordinates. It is followed in steps of about a kilometre.
_STEP_DEGREES, _STEP_METRES = 0.01, 1000.0
#: A side that jumps the date line is taken to go the short way, if that is within this angle.
_SHORT_WAY = 30.0
#: Cutting a cell out of a polygon takes time in proportion to the polygon's vertices.
_MOST_VERTICES = 128


def drawn(geometry: Any, to_globe: pyproj.Transformer, subject: str) -> Any:
    """Draw a polygon or a multipolygon in the plane, between -180 and 180 degrees."""
    parts = []
    for polygon in _polygons_in(geometry)[0]:
        shell, *holes = (_inside(ring, to_globe, subject) for ring in shapely.get_rings(polygon))
        parts.append(shapely.difference(shell, shapely.union_all(holes)) if holes else shell)
    whole = shapely.union_all(parts)
    if not whole.area > 0:
        raise XbiasError(
            f"{subject} has no area. A region must be a polygon; for values at points, use "
            ".bc.regrid."
        )
    return whole


def transformer_to(grid: Grid, crs: pyproj.CRS) -> pyproj.Transformer:
    """Lead from ``crs`` to longitudes and latitudes on the datum that the grid's own are on."""
    is_projected = isinstance(grid.frame, Mapped) and not grid.frame.angular
    globe = pyproj.crs.GeographicCRS(datum=grid.frame.crs.datum) if is_projected else "EPSG:4326"  # type: ignore[attr-defined]
    return pyproj.Transformer.from_crs(crs, globe, always_xy=True)


def cell_polygons(grid: Grid, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give polygons between -180 and 180 degrees, and the cell that each is, or is a part of."""
    found = [_cells_drawn(some, *outlines) for some, outlines in cell_outlines(grid, cells)]
    polygons, owners = map(np.concatenate, zip(*found, strict=True))
    return polygons, owners


def shared_areas(pieces: np.ndarray, regions: np.ndarray, count: int, grid: Grid) -> Any:
    """Give the km² of (regions, cells). ``regions`` has the region that each piece is part of."""
    shapely.prepare(pieces)
    tree, total = shapely.STRtree(pieces), sparse.csr_array((count, grid.size))
    for some, outlines in cell_outlines(grid, _cells_near(grid, shapely.total_bounds(pieces))):
        shapes, cells = _cells_drawn(some, *outlines)
        at_shape, at_piece = tree.query(shapes)
        meets = shapely.intersects(pieces[at_piece], shapes[at_shape])
        at_shape, at_piece = at_shape[meets], at_piece[meets]
        shared, piece = shapes[at_shape], pieces[at_piece]
        is_cut = ~shapely.covers(piece, shared)
        shared[is_cut] = shapely.intersection(piece[is_cut], shared[is_cut])
        places = regions[at_piece], cells[at_shape]
        total += sparse.csr_array((shapely.area(shared) * KM2_PER_UNIT, places), total.shape)
    return total


def _inside(ring: Any, to_globe: pyproj.Transformer, subject: str) -> Any:
    """Draw what one ring encloses."""
    points, crs = shapely.get_coordinates(ring), to_globe.source_crs
    assert crs is not None and to_globe.target_crs is not None
    step = _STEP_METRES / crs.axis_info[0].unit_conversion_factor
    if crs.is_geographic:
        points[:, 0], step = _without_jumps(points[:, 0], subject), _STEP_DEGREES
    _on_globe(points, to_globe, subject)  # Before absurd coordinates make countless steps.
    points = shapely.get_coordinates(shapely.segmentize(shapely.linestrings(points), step))
    lon, lat = _on_globe(points[:-1], to_globe, subject)
    x, y = closed_rings(lon[None], lat[None])
    # Sides along a parallel or a meridian are straight here too, and need no steps.
    outline = shapely.simplify(shapely.linestrings(x[0], y[0]), 1e-13, preserve_topology=False)
    points = shapely.get_coordinates(outline)
    polygon = shapely.Polygon(points if len(points) > 3 else None)
    return shapely.union_all(_within_one_circle(np.array([polygon]))[0])


def _on_globe(points: np.ndarray, to_globe: Any, subject: str) -> tuple[np.ndarray, np.ndarray]:
    lon, lat = (np.asarray(each) for each in to_globe.transform(*points.T))
    is_far = to_globe.source_crs.is_geographic & (np.abs(points[:, 0]) > 720)
    if (wrong := ~np.isfinite(lon) | ~(np.abs(lat) <= 90.001) | is_far).any():
        x, y = points[wrong.argmax()]
        raise XbiasError(
            f"{subject} has the point x={x:g}, y={y:g}, which is not on the Earth in "
            f"{to_globe.source_crs.name}. Check that the file states its projection, and that "
            "the longitude comes first."
        )
    meridian = to_globe.target_crs.prime_meridian
    east = np.degrees(meridian.longitude * meridian.unit_conversion_factor)
    return lon + east, np.clip(lat, -90, 90)


def _without_jumps(lon: np.ndarray, subject: str) -> np.ndarray:
    """Continue a closed ring's longitudes across the date line, or refuse a doubtful side."""
    steps = np.diff(lon)
    short = (steps + 180) % 360 - 180
    is_whole_circle = np.abs(np.abs(steps) - 360) < 1e-6
    # From 180 to -180 is all the way round, unless the ring is just passing the date line there.
    is_small = (steps != 0) & (np.abs(steps) < _SHORT_WAY)
    is_passing = np.roll(is_small, 1) & np.roll(is_small, -1)
    jumps = (np.abs(steps) > 180) & (np.abs(steps) < 360 + 1e-6) & (is_passing | ~is_whole_circle)
    is_box = np.unique(lon).size == 2
    if (doubtful := jumps & (is_box | (np.abs(short) > _SHORT_WAY))).any():
        start, end = lon[doubtful.argmax() :][:2]
        raise XbiasError(
            f"{subject} has a side from the longitude {start:g} to {end:g}, which could go either "
            f"way round the Earth. For the short way, write {start + short[doubtful.argmax()]:g} "
            f"for {end:g}. For the long way, add a point in between."
        )
    return lon - 360 * np.r_[0, np.cumsum(np.sign(steps) * jumps)]


def _cells_drawn(cells: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    polygons, owners = _within_one_circle(shapely.polygons(np.stack([x, y], -1)))
    return polygons, cells[owners]


def _within_one_circle(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mend polygons that cross themselves, and cut them at the date line. Give their origins."""
    is_valid = shapely.is_valid(polygons)
    polygons[~is_valid] = shapely.make_valid(polygons[~is_valid])
    polygons, owners = _polygons_in(polygons)
    west, _, east, _ = shapely.bounds(polygons).T
    found = [(polygons[:0], owners[:0])]
    for turn in range(int(west.min(initial=0) // 360), int(east.max(initial=0) // 360) + 2):
        low, high = 360 * turn - 180, 360 * turn + 180
        here = (east > low) & (west < high)
        parts, is_cut = polygons[here], ((west < low) | (east > high))[here]
        parts[is_cut] = shapely.intersection(parts[is_cut], shapely.box(low, -2, high, 2))
        parts, of = _polygons_in(parts)
        shift = np.array([360.0 * turn, 0])
        moved = shapely.transform(parts, lambda xy, shift=shift: xy - shift) if turn else parts
        found.append((moved, owners[here][of]))
    polygons, owners = map(np.concatenate, zip(*found, strict=True))
    return polygons, owners


def _polygons_in(geometries: Any) -> tuple[np.ndarray, np.ndarray]:
    """Take the plain polygons out of any geometries, with the index of the one that held each."""
    parts = np.atleast_1d(np.asarray(geometries, object))
    owners = np.arange(parts.size)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts, of = shapely.get_parts(parts, return_index=True)
        owners = owners[of]
    keep = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    return parts[keep], owners[keep]


def in_small_pieces(polygons: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve polygons along their longer side, until none has many vertices."""
    pieces, of = _polygons_in(polygons)
    owners, done = owners[of], []
    while pieces.size:
        west, south, east, north = shapely.bounds(pieces).T
        width, height = np.radians(east - west), north - south
        is_small = shapely.get_num_coordinates(pieces) <= _MOST_VERTICES
        is_small |= np.maximum(width, height) < 1e-9
        done.append((pieces[is_small], owners[is_small]))
        x, y, is_wide = (west + east) / 2, (south + north) / 2, width > height
        halves = [
            shapely.box(west, south, np.where(is_wide, x, east), np.where(is_wide, north, y)),
            shapely.box(np.where(is_wide, x, west), np.where(is_wide, south, y), east, north),
        ]
        cut = [shapely.intersection(pieces[~is_small], half[~is_small]) for half in halves]
        pieces, of = _polygons_in(np.concatenate(cut))
        owners = np.tile(owners[~is_small], 2)[of]
    pieces, owners = map(np.concatenate, zip(*done, strict=True))
    return pieces, owners


def _cells_near(grid: Grid, bounds: np.ndarray) -> np.ndarray:
    """List the cells that may reach into a box of the plane."""
    cells, reach = distinct_cells(grid), 2 * grid.cell_degrees
    lon, lat = grid.lonlat(cells)
    south, north = np.degrees(np.arcsin(np.clip(bounds[1::2], -1, 1))) + np.array([-reach, reach])
    across = reach / np.cos(np.radians(min(max(-south, north), 90)))
    west, width = bounds[0] - across, bounds[2] - bounds[0] + 2 * across
    with np.errstate(invalid="ignore"):
        is_beside = (width >= 360) | ((lon - west) % 360 <= width)
    return cells[(lat >= south) & (lat <= north) & is_beside]

"""Where points and polygons fall on a grid."""

import numpy as np

from xbias.kernels.compile import inlined, kernel


@kernel
def locate_on_mesh(
    mesh: np.ndarray, wraps: bool, points: np.ndarray, columns: np.ndarray, rows: np.ndarray
) -> None:
    """Refine ``columns`` and ``rows`` in place to the fractional indices of ``points``.

    ``mesh`` (rows, columns, 3) and ``points`` (n, 3) are unit vectors. Newton's method inverts
    the bilinear surface through the mesh, which is continued past its rim. NaN marks a failure.
    """
    height, width = mesh.shape[0], mesh.shape[1]
    for n in range(points.shape[0]):
        u, v, found = columns[n], rows[n], False
        for _ in range(20):
            i = int(np.floor(u)) if wraps else min(max(int(np.floor(u)), 0), width - 2)
            j = min(max(int(np.floor(v)), 0), height - 2)
            s, t = u - i, v - j
            left, right = i % width, (i + 1) % width
            uu = uv = vv = up = vp = pp = uq = vq = pq = 0.0
            for k in range(3):
                a, b = mesh[j, left, k], mesh[j, right, k]
                c, d = mesh[j + 1, left, k], mesh[j + 1, right, k]
                along_u = (b - a) * (1 - t) + (d - c) * t
                along_v = (c - a) * (1 - s) + (d - b) * s
                place = a + (b - a) * s + along_v * t
                # The offset from the point is small, so its products keep their digits.
                offset, q = place - points[n, k], points[n, k]
                uu, uv, vv = uu + along_u**2, uv + along_u * along_v, vv + along_v**2
                up, vp, pp = up + along_u * offset, vp + along_v * offset, pp + offset * q
                uq, vq, pq = uq + along_u * q, vq + along_v * q, pq + place * q
            # Only what lies across the point's own direction counts.
            uu, uv, vv = uu - uq * uq, uv - uq * vq, vv - vq * vq
            up, vp = up - uq * pp, vp - vq * pp
            determinant = uu * vv - uv * uv
            du, dv = (uv * vp - vv * up) / determinant, (uv * up - uu * vp) / determinant
            if not (abs(du) + abs(dv) < 1e6 and pq > 0):
                break
            u, v = u + du, v + dv
            if abs(du) + abs(dv) < 1e-8:
                found = True
                break
        columns[n], rows[n] = (u, v) if found else (np.nan, np.nan)


@inlined
def _area_under(
    xa: float, ya: float, xb: float, yb: float, west: float, east: float, south: float, north: float
) -> float:
    """The part of a rectangle that lies under the segment a-b, negative if it runs west."""
    start, end = min(max(xa, west), east), min(max(xb, west), east)
    if start == end:
        return 0.0
    slope, height = (yb - ya) / (xb - xa), north - south
    first, second = ya - south + slope * (start - xa), ya - south + slope * (end - xa)
    low, high = min(first, second), max(first, second)
    bottom, top = min(max(low, 0.0), height), min(max(high, 0.0), height)
    if bottom == top:
        return (end - start) * top
    crossing = (top - bottom) * (top + bottom) / 2 + max(high - height, 0.0) * height
    return (end - start) * crossing / (high - low)


@kernel
def overlap_areas(
    x: np.ndarray,
    y: np.ndarray,
    x_edges: np.ndarray,
    y_edges: np.ndarray,
    spans: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    areas: np.ndarray,
) -> None:
    """Intersect polygons with the rectangles between ``x_edges`` and ``y_edges``.

    Polygon n has the vertices ``x[n]``, ``y[n]``, and meets the rectangles in the rows
    ``spans[n, 0:2]`` and the columns ``spans[n, 2:4]``. Each gets one entry in ``rows``,
    ``columns`` and ``areas``. By Green's theorem, an overlap is the sum of the signed areas under
    the polygon's sides, so no polygon is ever clipped.
    """
    entry = 0
    for n in range(x.shape[0]):
        for j in range(spans[n, 0], spans[n, 1]):
            south, north = y_edges[j], y_edges[j + 1]
            for i in range(spans[n, 2], spans[n, 3]):
                west, east = x_edges[i], x_edges[i + 1]
                area = 0.0
                xa, ya = x[n, x.shape[1] - 1], y[n, x.shape[1] - 1]
                for k in range(x.shape[1]):
                    area += _area_under(xa, ya, x[n, k], y[n, k], west, east, south, north)
                    xa, ya = x[n, k], y[n, k]
                rows[entry], columns[entry], areas[entry] = j, i, abs(area)
                entry += 1

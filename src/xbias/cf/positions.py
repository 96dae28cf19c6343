"""Finding the same coordinate values again, despite rounding and the choice of longitudes."""

import numpy as np

_EARTH_RADIUS_KM = 6371.0
#: Centres that differ by less than this part of a cell are the same centre, rounded.
_PART_OF_CELL = 0.02
#: Positions written with three decimals, or in single precision, agree to within this.
_SAME_POINT_KM = 0.1


def locate_on_axis(have: np.ndarray, want: np.ndarray, *, cyclic: bool) -> np.ndarray:
    """Return the position in ``have`` of each value of ``want``, or -1."""
    have, want = np.ravel(have).astype(np.float64), np.asarray(want, np.float64)
    if have.shape == want.shape and np.array_equal(have, want):
        return np.arange(have.size)
    if have.size == 0:
        return np.full(want.shape, -1)
    rounding = 4e-7 * max(np.abs(have).max(), 360.0 if cyclic else 1.0)
    gaps = np.diff(np.unique(have))
    tolerance = max(rounding, _PART_OF_CELL * gaps.min()) if gaps.size else rounding
    if cyclic:
        start = have.min() - tolerance
        want = (want - start) % 360 + start
    order = np.argsort(have, kind="stable")
    ranks = np.searchsorted((have[order][1:] + have[order][:-1]) / 2, want)
    positions = order[ranks]
    return np.where(np.abs(have[positions] - want) <= tolerance, positions, -1)


def locate_points(
    lat: np.ndarray, lon: np.ndarray, wanted_lat: np.ndarray, wanted_lon: np.ndarray
) -> np.ndarray:
    """Return the flat position among (lat, lon) of each wanted point, or -1."""
    tolerance = _SAME_POINT_KM
    if lat.ndim == 2:
        spacing = spacing_km(lat, lon)
        tolerance = max(min(tolerance, 0.25 * spacing), _PART_OF_CELL * spacing)
    if lat.shape == wanted_lat.shape:
        same_gaps = np.array_equal(np.isnan(lat + lon), np.isnan(wanted_lat + wanted_lon))
        apart = distance_km(lat, lon, wanted_lat, wanted_lon)
        # Neighbouring stations may be closer than the tolerance, so theirs is the strict one.
        if same_gaps and not (apart > (tolerance if lat.ndim == 2 else 0.005)).any():
            return np.arange(lat.size).reshape(lat.shape)
    from scipy.spatial import KDTree

    # Points without a position are put far from the Earth, and from each other.
    have = np.nan_to_num(_in_space(lat, lon).reshape(-1, 3), nan=1e6)
    want = np.nan_to_num(_in_space(wanted_lat, wanted_lon), nan=-1e6)
    tree = KDTree(have, balanced_tree=False)
    apart, positions = tree.query(want, distance_upper_bound=tolerance)
    return np.where(np.isfinite(apart), positions, -1)


def distance_km(
    lat: np.ndarray, lon: np.ndarray, other_lat: np.ndarray, other_lon: np.ndarray
) -> np.ndarray:
    """The straight-line distance between points, which is the way over land at short range."""
    return np.linalg.norm(_in_space(lat, lon) - _in_space(other_lat, other_lon), axis=-1)


def spacing_km(lat: np.ndarray, lon: np.ndarray) -> float:
    """The usual distance between neighbours along the closer axis; 0 for a single point."""
    spacings = []
    for axis in range(lat.ndim):
        line = tuple(slice(None) if a == axis else n // 2 for a, n in enumerate(lat.shape))
        steps = distance_km(lat[line][1:], lon[line][1:], lat[line][:-1], lon[line][:-1])
        if np.isfinite(steps).any():
            spacings.append(float(np.nanmedian(steps)))
    return min(spacings, default=0.0)


def _in_space(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    north, east = np.radians(lat, dtype=np.float64), np.radians(lon, dtype=np.float64)
    from_axis = np.cos(north)
    parts = [from_axis * np.cos(east), from_axis * np.sin(east), np.sin(north)]
    return _EARTH_RADIUS_KM * np.stack(parts, axis=-1)

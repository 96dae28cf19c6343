"""Compact samples of ref's cells, the areas within them, and reading their series."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xbias.climate_indices.cellwise import SeriesReader
from xbias.climate_indices.timeline import Timeline
from xbias.compute.computing import computed
from xbias.errors import XbiasError
from xbias.evaluation.measuring.geography import Geography
from xbias.evaluation.measuring.layout import MapLayout
from xbias.space.frames import EARTH_RADIUS_KM, unit_vectors
from xbias.space.grid import places_of

#: The sides of the square blocks of a grid, in cells. The largest is that of a patch.
SIDES = (2, 4, 8, 16, 32)
MOST_PATCHES = 3
#: The diameters of the circles round a site, and the fewest sites that make one an area.
_DIAMETERS_KM, _FEWEST_IN_CIRCLE = (10, 25, 50, 100, 200), 3
#: Sites further apart are no area, even if they were given the same series.
_WIDEST_MODEL_CELL_KM = 600
#: In one patch: the sites, and the blocks of one size.
_MOST_SITES, _MOST_BLOCKS = 400, 128


@dataclass(frozen=True, eq=False)
class Patch:
    """Cells that lie close together. Arrays are of those that have data."""

    #: For ref, raw and each correction, the series that it is cut from.
    scored: Sequence[tuple[SeriesReader, Timeline]]
    indexers: dict[Hashable, slice | np.ndarray]
    #: Which cells of the cut have data, in its shape.
    has_data: np.ndarray
    #: Positions in km, along three axes on the globe and two on a plane.
    points: np.ndarray
    weights: np.ndarray
    #: The distance between neighbours in a grid, and 0 for sites.
    spacing: float

    def distances(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        from scipy.spatial.distance import cdist

        straight = cdist(self.points[cells], self.points[cells])
        if self.points.shape[1] == 2:
            return straight
        return 2 * EARTH_RADIUS_KM * np.arcsin((straight / (2 * EARTH_RADIUS_KM)).clip(max=1))

    def areas(self) -> Iterator[tuple[int, np.ndarray]]:
        """Give each size, in cells or km, that has areas, and their members as (areas, cells)."""
        if self.has_data.ndim == 1:
            apart = self.distances()
            for size in _DIAMETERS_KM:
                members = np.unique(apart <= size / 2, axis=0)
                if (enough := members.sum(axis=1) >= _FEWEST_IN_CIRCLE).any():
                    yield size, members[enough]
            return
        for side in SIDES:
            rows, columns = (
                _overlapping(at, length, side)
                for at, length in zip(self.has_data.nonzero(), self.has_data.shape, strict=True)
            )
            members = (rows[:, None] & columns).reshape(-1, len(self.points))
            if (enough := members.sum(axis=1) >= side**2 / 2).any():
                yield side, members[enough][spread_over(int(enough.sum()), _MOST_BLOCKS)]


def _overlapping(places: np.ndarray, length: int, side: int) -> np.ndarray:
    """Blocks overlap by half, so that it matters little where the model's edges lie."""
    room = max(length - side, 0)
    starts = np.linspace(0, room, ceil(2 * room / side) + 1).round()[:, None]
    return (places >= starts) & (places < starts + side)


def model_cells(raw: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Give the members of each cell of a coarser model, as (areas, cells).

    They are known by their equal series, so an interpolated model has none.
    """
    from scipy.spatial.distance import cdist

    # Sums of parts of the record stand for the series, which regridding may have rounded.
    sums = np.stack([np.nansum(x, axis=1, dtype=float) for x in np.array_split(raw, 32, axis=1)], 1)
    is_same = cdist(sums, sums, "chebyshev") <= 1e-6 * np.abs(sums).max()
    varies = np.fmin.reduce(raw, axis=1) < np.fmax.reduce(raw, axis=1)
    group = (is_same & (distances < _WIDEST_MODEL_CELL_KM)).argmax(axis=1)
    members = (group == np.unique(group)[:, None]) & varies
    counts = members.sum(axis=1)
    # At the edge of its grid, even an interpolated model gives a few cells the same series.
    is_coarser = counts[counts > 1].sum() >= len(raw) / 2
    usual = np.median(np.bincount(group)[group])
    return members[(counts >= max(usual / 2, 2)) & is_coarser]


def spread_over(count: int, most: int) -> np.ndarray:
    """Pick up to ``most`` of ``count`` things, evenly."""
    kept = min(count, most)
    return ((np.arange(kept) + 0.5) * count / max(kept, 1)).astype(int)


def windows_of(has_data: np.ndarray) -> list[tuple[slice, ...]]:
    """Cover a small grid's data with squares. Of a large one, choose a few that are well filled."""
    side = SIDES[-1]
    cuts = [
        [slice(at, at + side) for at in range(each.start, each.stop, side)]
        for each in _trimmed(has_data, (slice(0, None),) * 2)
    ]
    windows = [_trimmed(has_data, each) for each in product(*cuts) if has_data[each].any()]
    windows = [each for each in windows if min(has_data[each].shape) > 1] or windows
    filled = np.array([has_data[each].sum() for each in windows])
    if filled.sum() <= MOST_PATCHES * side**2 and len(windows) <= 3 * MOST_PATCHES:
        return windows
    least = min(filled.max() / 2, np.sort(filled)[-MOST_PATCHES])
    fuller = np.flatnonzero(filled >= least)
    return [windows[at] for at in fuller[spread_over(len(fuller), MOST_PATCHES)]]


def _trimmed(has_data: np.ndarray, window: tuple[slice, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(cut.start + int(at.min()), cut.start + int(at.max()) + 1)
        for cut, at in zip(window, has_data[window].nonzero(), strict=True)
    )


def patches_of(
    scored: Sequence[tuple[SeriesReader, Timeline]], geography: Geography, has_data: np.ndarray
) -> list[Patch]:
    """Sample the cells that have data. There are no patches if nothing says where they lie."""
    if has_data.sum() < 2 or has_data.ndim > 2 or geography.plane is None:
        return []
    numbers, patches = np.arange(has_data.size).reshape(has_data.shape), []
    windows: Sequence[tuple[slice | np.ndarray, ...]]
    if has_data.ndim == 2:
        windows = windows_of(has_data)
    else:
        windows = _neighbourhoods(np.flatnonzero(has_data), _points(geography, numbers[has_data]))
    for window in windows:
        points = _points(geography, numbers[window])
        if (held := has_data[window] & np.isfinite(points).all(axis=-1)).sum() > 1:
            indexers: dict[Hashable, Any] = dict(zip(geography.dims, window, strict=True))
            weights = geography.weights[window][held]
            patches.append(Patch(scored, indexers, held, points[held], weights, _spacing(points)))
    return patches


def _neighbourhoods(sites: np.ndarray, points: np.ndarray) -> list[tuple[np.ndarray]]:
    """Give all of a small network, and of a large one the sites nearest to a few others."""
    found, left = list[tuple[np.ndarray]](), np.flatnonzero(np.isfinite(points).all(axis=1))
    while len(left) > 1 and len(found) < MOST_PATCHES:
        centre = left[len(left) // (2 * (MOST_PATCHES - len(found)))]
        order = np.linalg.norm(points[left] - points[centre], axis=1).argsort(kind="stable")
        found.append((sites[np.sort(left[order[:_MOST_SITES]])],))
        left = np.sort(left[order[_MOST_SITES:]])
    return found


def _points(geography: Geography, cells: np.ndarray) -> np.ndarray:
    """Give the positions of the numbered cells in km, along a new last axis, or NaN."""
    if geography.lat_lon is not None:
        lat, lon = (each.flat[cells].astype(float) for each in geography.lat_lon)
        return EARTH_RADIUS_KM * unit_vectors(lon, lat)
    with suppress(XbiasError):
        points = places_of(geography.grid, "ref").points(cells.ravel())
        return EARTH_RADIUS_KM * points.reshape(*cells.shape, 3)
    layout = MapLayout.of(geography, 1)
    y, x = layout.y.flat[cells], layout.x.flat[cells]
    if layout.suffix == "°":  # Distances are the same about any pole.
        return EARTH_RADIUS_KM * unit_vectors(x, y)
    return np.stack([y, x], axis=-1) * (1 if layout.suffix == " km" else np.nan)


def _spacing(points: np.ndarray) -> float:
    steps = [np.linalg.norm(np.diff(points, axis=n), axis=-1) for n in (0, 1) if points.ndim == 3]
    usual = [np.nanmedian(each) for each in steps if np.isfinite(each).any()]
    return float(np.prod(usual) ** (1 / len(usual))) if usual else 0.0


def read_series(patches: Sequence[Patch], series: int) -> Iterator[np.ndarray]:
    """Give (cells, steps) of each patch, in the evaluated years. Of members, the first is taken."""
    cuts = []
    for patch in patches:
        reader, timeline = patch.scored[series]
        variable, time = reader.source.data.variable, reader.source.time
        others = {dim: 0 for dim in variable.dims if dim not in (time, *patch.indexers)}
        assert reader.layout.steps.time_index is not None
        steps = reader.layout.steps.time_index[timeline.steps]
        span = slice(steps.min(), steps.max() + 1)
        cut = variable.isel(others | patch.indexers | {time: span}).transpose(*patch.indexers, time)
        cuts.append((cut.data, steps - span.start))
    # In one go, since an input that is stored by time is read whole for any cell.
    together = {
        n: ([f"{n} {k}" for k in range(each.ndim)], each) for n, (each, _) in enumerate(cuts)
    }
    arrays = [each.values for each in computed(xr.Dataset(together))[0].values()]
    for patch, (_, steps) in zip(patches, cuts, strict=True):
        reader, timeline = patch.scored[series]
        layout, block = reader.layout, arrays.pop(0)
        values = np.empty((patch.has_data.sum(), len(steps)), np.float32)
        for row, cell in zip(values, zip(*patch.has_data.nonzero(), strict=True), strict=True):
            row[:] = block[cell][steps]
        del block
        values = layout.fills(values)
        values *= np.broadcast_to(layout.scale, len(layout.steps))[timeline.steps]
        values += layout.offset
        values[np.isinf(values)] = np.nan
        yield values
        del values

"""How a curvilinear grid joins up with itself, and where it has no positions.

Global ocean grids repeat columns at their seam, fold over at the top, and leave out blocks of land.
All functions take the cells' unit vectors, as (rows, columns, 3) with NaN for those left out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

#: Of the step between cells: two centres nearer than this are the same cell.
_SAME_CELL = 0.3
_MOST_REPEATED = 4
#: Cells this far into a gap get a position, so that the coast's own cells have all their corners.
_RIM = 2


@dataclass(frozen=True)
class Fold:
    """The place (x, y) is also (``column - x``, ``2 * row - y``), in counts of cells."""

    column: float
    row: float

    def mirrored(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.column - x, 2 * self.row - y


def without_placeholders(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blank both coordinates where one is missing, or where many lie at (0, 0) or (-1, -1)."""
    missing = ~np.isfinite(lon + lat)
    for code in (0, -1):
        at_code = (lon == code) & (lat == code)
        # A grid may have a true cell there, and repeat it at the seam.
        if at_code.sum() > 2:
            missing |= at_code
    return np.where(missing, np.nan, lon), np.where(missing, np.nan, lat)


def _apart(one: np.ndarray, other: np.ndarray) -> float:
    """The mean distance between the pairs of cells that both have a position."""
    distances = np.linalg.norm(one - other, axis=-1)
    known = distances[~np.isnan(distances)]
    return float(known.mean()) if known.size else np.nan


def columns_in_circle(points: np.ndarray) -> int:
    """Count the distinct columns of a grid that goes round the Earth; 0 if it does not."""
    width = points.shape[1]
    step = _apart(points[:, 1], points[:, 0])
    for repeated in range(1, min(_MOST_REPEATED, width - 4) + 1):
        if _apart(points[:, -repeated:], points[:, :repeated]) < _SAME_CELL * step:
            return width - repeated
    meets = width > 3 and 0.5 * step < _apart(points[:, -1], points[:, 0]) < 1.5 * step
    return width if meets else 0


def find_fold(points: np.ndarray, tree: Any, cells: np.ndarray) -> Fold | None:
    """See whether the row after the last would be an earlier row, backwards.

    ``tree`` searches the flat ``cells`` of a grid that goes round the Earth.
    """
    height, width = points.shape[:2]
    columns = np.flatnonzero(np.isfinite(points[-2:]).all(axis=(0, 2)))
    if columns.size < 4:
        return None
    last, before = points[-1, columns], points[-2, columns]
    distances, found = tree.query(2 * last - before)
    row, column = np.divmod(cells[found], width)
    hits = distances <= _SAME_CELL * np.linalg.norm(last - before, axis=-1)
    twins = np.column_stack([(column + columns) % width, row])[hits]
    kinds, counts = np.unique(twins, axis=0, return_counts=True)
    if 2 * counts.max(initial=0) <= columns.size:
        return None
    total, twin_row = kinds[counts.argmax()]
    return Fold(float(total), (height + float(twin_row)) / 2)


def with_rim(points: np.ndarray) -> np.ndarray:
    """Continue the rows and columns in straight lines a little way into the gaps."""
    points = points.copy()
    # Twice for each ring, since its corners follow only from its sides.
    for _ in range(2 * _RIM):
        padded = np.pad(points, ((2, 2), (2, 2), (0, 0)), constant_values=np.nan)
        j, i = np.nonzero(np.isnan(points[..., 0]))
        guesses = np.stack(
            [
                2 * padded[j + 2 + dj, i + 2 + di] - padded[j + 2 + 2 * dj, i + 2 + 2 * di]
                for dj, di in ((0, 1), (0, -1), (1, 0), (-1, 0))
            ]
        )
        known = ~np.isnan(guesses[..., 0]).all(axis=0)
        total = np.nansum(guesses[:, known], axis=0)
        points[j[known], i[known]] = total / np.linalg.norm(total, axis=-1, keepdims=True)
    return points

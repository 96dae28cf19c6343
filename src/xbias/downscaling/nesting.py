"""Which fine cells lie in which coarse cell, and which coarse cells lie round them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from xbias.digest import digest
from xbias.kernels.sparse import weighted_means
from xbias.space.grid import Grid, Places
from xbias.space.weights import Scheme, weights_between

#: Fine cells that are worked on at once, which then stay in the processor's cache.
_BATCH = 16
_CORNERS = 4
#: Depth reaches 1 this much faster than the way from a coarse cell's edge to its centre does.
_STEEPNESS, _LEAST_DEPTH = 1.5, 0.1


def corner_weights(coarse: Places, fine: Places) -> sparse.csr_array:
    """Give (fine, coarse) weights: bilinear, or the nearest if the coarse cells have no edges."""
    scheme = Scheme("bilinear" if isinstance(coarse, Grid) else "nearest")
    return weights_between(coarse, fine, scheme)


def _in_map_order(matrix: sparse.csr_array, columns: Places) -> sparse.csr_array:
    """Order each row from the south-west, so that sums do not depend on how a file is stored."""
    place = matrix.indices
    if isinstance(columns, Grid):
        place = np.add.outer(columns.y.rank * columns.shape[1], columns.x.rank).ravel()[place]
    order = np.lexsort((place, np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))))
    entries = matrix.data[order], matrix.indices[order], matrix.indptr.copy()
    return sparse.csr_array(entries, shape=matrix.shape)


@dataclass(frozen=True, eq=False)
class NestedPatch:
    """The cells that one task reads. Rows count within ``coarse``. Small, and safe to pickle."""

    #: Flat cells; the coarse ones ascend.
    coarse: np.ndarray
    fine: np.ndarray
    #: For each fine cell: the row of the coarse cell that it lies in, and the weights of those
    #: round it; its area; and how deep inside it lies, from near 0 at an edge to 1.
    owners: np.ndarray
    weights: sparse.csr_array
    areas: np.ndarray
    depths: np.ndarray
    #: Its number among the fine cells of its coarse cell, which is the same in every patch.
    numbers: np.ndarray
    #: If the task is for coarse cells: the row of each, and the rows of its neighbours.
    wanted: np.ndarray
    neighbours: list[np.ndarray]

    def batches(self) -> Iterator[slice]:
        return (slice(at, at + _BATCH) for at in range(0, len(self.fine), _BATCH))

    def only(self, kept: np.ndarray) -> "NestedPatch":
        """Keep the marked fine cells."""
        of_cells = ("fine", "owners", "weights", "areas", "depths", "numbers")
        return replace(self, **{name: getattr(self, name)[kept] for name in of_cells})

    @cached_property
    def places(self) -> np.ndarray:
        """For each fine cell, the place of its coarse cell among the wanted ones."""
        found = np.zeros(len(self.coarse), np.int64)
        found[self.wanted] = np.arange(len(self.wanted))
        return found[self.owners]

    def corners(self, batch: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the weights of some fine cells as kernels take them: starts, rows and values."""
        starts = self.weights.indptr[batch.start : batch.stop + 1].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        rows = self.weights.indices[entries].astype(np.int32)
        return starts - starts[0], rows, self.weights.data[entries].copy()


class Smoothed:
    """A field on a patch's coarse cells, interpolated from those that have a value."""

    def __init__(self, patch: NestedPatch, values: np.ndarray) -> None:
        self.patch, self.values = patch, np.require(values, requirements=["C", "W"])
        self.has_gaps = np.isnan(values.min(axis=1))

    def __getitem__(self, batch: slice) -> np.ndarray:
        starts, rows, weights = self.patch.corners(batch)
        out = np.empty((len(starts) - 1, self.values.shape[1]), self.values.dtype)
        weighted_means(self.values, self.has_gaps, starts, rows, weights, out)
        return out


@dataclass(frozen=True, eq=False)
class Nesting:
    """A fine cell belongs to the coarse cell with the nearest centre, however the grids lie."""

    coarse: Places
    fine: Places
    weights: sparse.csr_array
    #: For each fine cell. The owner is -1 for one that is outside.
    owners: np.ndarray
    depths: np.ndarray

    @classmethod
    def of(cls, coarse: Places, fine: Places) -> "Nesting":
        weights = _in_map_order(corner_weights(coarse, fine), coarse)
        # Their last bits come from the order of the file too.
        weights.data = weights.data.round(9)
        for row in np.flatnonzero(np.diff(weights.indptr) > _CORNERS):  # At the fold of a grid.
            own = weights.data[weights.indptr[row] : weights.indptr[row + 1]]
            own[own.argsort(kind="stable")[:-_CORNERS]] = 0
        weights.eliminate_zeros()
        counts, first = np.diff(weights.indptr), weights.indptr[:-1]
        padded = np.zeros((fine.size, max(counts.max(), 2)))
        padded[np.arange(padded.shape[1]) < counts[:, None]] = weights.data
        # Rounded, so that a centre on an edge goes the same way in any precision.
        largest, inside = padded.round(3).argmax(axis=1), counts > 0
        owners = np.full(fine.size, -1)
        owners[inside] = weights.indices[(first + largest)[inside]]
        second, most = np.sort(padded[inside], axis=1)[:, -2:].T
        depths = np.zeros(fine.size)
        depths[inside] = (_STEEPNESS * (most - second) / (most + second)).clip(_LEAST_DEPTH, 1)
        return cls(coarse, fine, weights, owners, depths)

    @property
    def key(self) -> str:
        return digest(self.coarse.key, self.fine.key)

    @property
    def most_in_cell(self) -> int:
        return int(np.diff(self._members.indptr).max())

    @cached_property
    def _members(self) -> sparse.csr_array:
        cells = np.flatnonzero(self.owners >= 0)
        entries = np.ones(len(cells), bool), (self.owners[cells], cells)
        shape = self.coarse.size, self.fine.size
        return _in_map_order(sparse.csr_array(entries, shape=shape), self.fine)

    @cached_property
    def _numbers(self) -> np.ndarray:
        members, numbers = self._members, np.zeros(self.fine.size, np.int64)
        numbers[members.indices] = (
            np.arange(members.nnz) - members.indptr[self.owners[members.indices]]
        )
        return numbers

    @cached_property
    def _neighbours(self) -> sparse.csr_array:
        """Coarse cells are neighbours if they share a fine cell's weight."""
        return _in_map_order((self.weights.T @ self.weights).tocsr(), self.coarse)

    @cached_property
    def _areas(self) -> np.ndarray:
        fine = self.fine
        if not (isinstance(fine, Grid) and fine.frame.angular):
            return np.ones(fine.size)
        heights, widths = np.diff(np.sin(np.radians(fine.y.edges))), np.diff(fine.x.edges)
        return np.outer(heights[fine.y.rank], widths[fine.x.rank]).ravel()

    def with_land(self) -> np.ndarray:
        """Tell the coarse cells that own any fine cell."""
        return np.diff(self._members.indptr) > 0

    def round(self, cells: np.ndarray, *, fine: bool) -> np.ndarray:
        """List the coarse cells that a task for these fine or coarse ``cells`` reads."""
        near = (self.weights if fine else self._neighbours)[cells].indices
        return np.unique(near) if fine else np.union1d(near, cells)

    def patch(self, cells: np.ndarray, *, fine: bool) -> NestedPatch:
        """Cut out what a task for these fine or coarse ``cells`` needs. Fine ones need an owner."""
        coarse, wanted, neighbours = self.round(cells, fine=fine), cells[:0], []
        if not fine:
            wanted, near = np.searchsorted(coarse, cells), self._neighbours[cells]
            neighbours = np.split(np.searchsorted(coarse, near.indices), near.indptr[1:-1])
            cells = self._members[cells].indices
        rows = self.weights[cells]
        entries = rows.data, np.searchsorted(coarse, rows.indices), rows.indptr
        return NestedPatch(
            coarse,
            cells,
            np.searchsorted(coarse, self.owners[cells]),
            sparse.csr_array(entries, shape=(len(cells), len(coarse))),
            self._areas[cells],
            self.depths[cells],
            self._numbers[cells],
            wanted,
            neighbours,
        )

"""Regridding on numpy arrays: which source cells a set of target cells needs, and their values."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from xbias.cf.screening import FillRule
from xbias.digest import digest
from xbias.errors import XbiasError
from xbias.kernels.sparse import fill_from_donors, weighted_means
from xbias.kernels.transfer import all_within
from xbias.space.frames import Mesh, nearest_points, search_tree
from xbias.space.grid import Grid, Places
from xbias.space.weights import Scheme, weights_between

#: A missing value is sought among this many nearest cells, the cell itself included: a disc of
#: three cells' radius. The limit lets a chunk know what to read before it has seen any value.
DONORS = 37


@dataclass(frozen=True, eq=False)
class Mask:
    """Flat flags, True on land, that are compared by content and so can key a cache."""

    land: np.ndarray

    def __hash__(self) -> int:
        return hash(self.land.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mask) and np.array_equal(self.land, other.land)


@dataclass(frozen=True, eq=False)
class Links:
    """What ties target cells to source cells, whatever the variable."""

    #: (target cells, ``used``), with sea cells replaced by land and masked targets left empty.
    weights: sparse.csr_array
    #: The flat source cells that carry weight, and for each the cells that can stand in for it.
    used: np.ndarray
    donors: np.ndarray
    #: Whether a missing value is left out of a mean, rather than making it missing.
    skips_missing: bool
    #: The share of the target's unmasked cells that the source does not cover.
    uncovered: float
    key: str


@lru_cache(maxsize=4)
def link(
    source: Places,
    target: Places,
    scheme: Scheme,
    *,
    fill: bool = False,
    skips_missing: bool = True,
    source_mask: Mask | None = None,
    target_mask: Mask | None = None,
) -> Links:
    """Fold the masks into the weights. With ``fill``, find the stand-ins for missing values."""
    weights = weights_between(source, target, scheme)
    covered = np.diff(weights.indptr) > 0
    # A cell without a position is no place that the source could have covered.
    has_gaps = isinstance(target, Grid) and isinstance(target.frame, Mesh) and target.frame.has_gaps
    wanted = np.isfinite(target.lonlat()[0]) if has_gaps else np.ones(target.size, bool)
    if target_mask is not None:
        weights = sparse.diags_array(target_mask.land.astype(np.float64)).tocsr() @ weights
        weights.eliminate_zeros()
        wanted &= target_mask.land
    covered = covered[wanted]
    if not covered.any():
        raise XbiasError(
            f"The data ({source.extent()}) covers no cell of the target ({target.extent()}). "
            "Check the coordinates and grid mappings of both."
        )
    used, columns = _renumbered(weights.indices, source.size)
    donors = used[:, None]
    if source_mask is not None or (fill and isinstance(source, Grid)):
        points = source.points()
        usable = source.usable(points)
        land = np.flatnonzero(usable if source_mask is None else usable & source_mask.land)
        tree = search_tree(points[land])
        if source_mask is not None:
            sea = ~source_mask.land[used]
            used[sea] = land[nearest_points(tree, points[used[sea]], 1)[1][:, 0]]
            used, columns = _renumbered(used[columns], source.size)
        donors = used[:, None]
        if fill and isinstance(source, Grid):
            batches = np.array_split(used, used.size // 100_000 + 1)
            land = land.astype(used.dtype)
            donors = np.vstack([land[nearest_points(tree, points[b], DONORS)[1]] for b in batches])
            # Cells can coincide, as at a pole; each must still come first in its own list.
            donors[:, 0] = used
    masks = (mask and mask.land for mask in (source_mask, target_mask))
    # scipy sorts and merges entries in place, which must not reach the cached weights.
    parts = weights.data.copy(), columns, weights.indptr.copy()
    return Links(
        sparse.csr_array(parts, shape=(target.size, used.size)),
        used,
        donors,
        skips_missing,
        float(1 - covered.mean()),
        digest(source.key, target.key, scheme, fill, skips_missing, *masks),
    )


def _renumbered(cells: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Do what ``np.unique(cells, return_inverse=True)`` does, without sorting a long list."""
    if cells.size < size // 16:
        distinct, places = np.unique(cells, return_inverse=True)
        return distinct, places.astype(np.int32)
    present = np.zeros(size, bool)
    present[cells] = True
    return np.flatnonzero(present), np.cumsum(present, dtype=np.int32)[cells] - np.int32(1)


@dataclass(frozen=True, eq=False)
class Relief:
    """The elevation adjustment: heights in km, and the change per km (see ``space.lapse``)."""

    kind: str
    source_km: np.ndarray
    target_km: np.ndarray

    def moved(self, values: np.ndarray, change: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        if self.kind == "+":
            return np.add(values, change.astype(values.dtype)[:, None], out=out)
        return np.multiply(values, np.exp(change).astype(values.dtype)[:, None], out=out)


@dataclass(frozen=True, eq=False)
class Stencil:
    """All that is needed to regrid onto some target cells. Small, and safe to pickle."""

    #: The flat source cells to read, ascending. Empty if no target cell is covered.
    source_cells: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    donors: np.ndarray
    skips_missing: bool
    fills: FillRule
    relief: Relief | None
    lapse_rate: float | None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Turn (``source_cells``, steps) into (target cells, steps). ``values`` is not changed."""
        if values.ndim != 2 or len(values) != self.source_cells.size:
            raise ValueError(f"Expected ({self.source_cells.size}, steps), not {values.shape}.")
        values = np.ascontiguousarray(values, result_dtype(values.dtype))
        is_clean = all_within(_writable(values).ravel(), self.fills.low, self.fills.high)
        values = values if is_clean else self.fills(values)
        if self.relief is not None:
            if self.lapse_rate is None:
                raise ValueError("The lapse rate is not known yet: use RegridPlan.computed().")
            values = self.relief.moved(values, -self.lapse_rate * self.relief.source_km, None)
        gaps = np.zeros(len(values), np.int64)
        if self.relief is not None or not is_clean:
            gaps += np.bitwise_count(np.packbits(np.isnan(values), axis=1)).sum(1, np.int64)
        own = self.donors[:, 0]
        if self.donors.shape[1] > 1 and gaps[own].any():
            filled = np.empty((own.size, values.shape[1]), values.dtype)
            fill_from_donors(_writable(values), gaps, _writable(self.donors), filled)
            values, columns, skip = filled, self.columns, np.isnan(filled).any(axis=1)
        else:
            columns, skip = own[self.columns], gaps > 0
        out = np.empty((self.starts.size - 1, values.shape[1]), values.dtype)
        starts, weights = _writable(self.starts), _writable(self.weights)
        skip = np.asarray(skip) & self.skips_missing
        weighted_means(_writable(values), skip, starts, _writable(columns), weights, out)
        if self.relief is not None and self.lapse_rate is not None:
            self.relief.moved(out, self.lapse_rate * self.relief.target_km, out)
        return out


def result_dtype(dtype: np.dtype) -> np.dtype:
    """Integers cannot hold a mean, nor NaN."""
    return np.result_type(dtype, np.float32).newbyteorder("=")


def _writable(array: np.ndarray) -> np.ndarray:
    """Arrays that cross between processes can be read-only, which would compile a kernel again."""
    return np.require(array, requirements=["C", "W"])


@dataclass(frozen=True, eq=False)
class RegridPlan:
    """How one variable gets from ``source`` to ``target``.

    Cells are numbered in C order over ``source.dims`` and ``target.dims``::

        stencil = plan.computed().stencil(target_cells)
        result = stencil(model[stencil.source_cells])  # (cells, time) in and out
    """

    method: str
    source: Places
    target: Places
    links: Links
    fills: FillRule = field(default_factory=FillRule)
    relief: Relief | None = None
    #: A number, or a lazy 0-d array while it awaits estimation.
    lapse_rate: Any = None

    def computed(self) -> "RegridPlan":
        """Return the plan with its lapse rate as a number, which may read the whole source."""
        return self if self.relief is None else replace(self, lapse_rate=float(self.lapse_rate))

    def stencil(self, target_cells: np.ndarray) -> Stencil:
        """Cut out the part for these flat target cells, which may come in any order."""
        links, cells = self.links, np.asarray(target_cells, np.intp).ravel()
        rows = links.weights[cells]
        used, columns = _renumbered(rows.indices, links.used.size)
        needed, donors = _renumbered(links.donors[used].ravel(), self.source.size)
        relief = self.relief and Relief(
            self.relief.kind, self.relief.source_km[needed], self.relief.target_km[cells]
        )
        return Stencil(
            needed,
            rows.indptr.astype(np.int64),
            columns,
            rows.data,
            donors.reshape(used.size, links.donors.shape[1]),
            links.skips_missing,
            self.fills,
            relief,
            self.lapse_rate if isinstance(self.lapse_rate, float) else None,
        )

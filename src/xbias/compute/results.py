"""Storing lazy variables tile by tile, to be read in other chunks or by a later run."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbias.compute import scratch
from xbias.compute.findings import FINDINGS, BlockFinding, taken
from xbias.compute.graph import Key
from xbias.compute.scratch import Piece
from xbias.compute.stored import Box, SeriesLayout, StoredArray, boxes_of, is_missing
from xbias.compute.transposing import take_rows
from xbias.digest import digest

#: Where a chunk begins, along each dimension that is cut.
Tile = frozenset[tuple[Hashable, int]]


class Chunk(NamedTuple):
    name: str
    key: Key
    box: Box


def by_tile(variables: Mapping[str, xr.Variable]) -> dict[Tile, list[Chunk]]:
    """Put together the chunks of dask variables that are of the same cells."""
    tiles: dict[Tile, list[Chunk]] = {}
    for name, variable in variables.items():
        array = variable.data
        cut = [axis for axis, sizes in enumerate(array.chunks) if sizes[1:]]
        for at, box in boxes_of(array.chunks).items():
            tile = frozenset((variable.dims[axis], box[axis].start) for axis in cut)
            tiles.setdefault(tile, []).append(Chunk(name, (array.name, *at), box))
    return tiles


def is_storable(variable: xr.Variable) -> bool:
    return variable.chunks is not None and variable.dtype.kind in "biuf" and variable.size > 0


@dataclass(frozen=True, eq=False)
class ToKeep:
    """Lazy variables of which each tile goes into one piece."""

    #: The entry of the scratch store. It identifies the values, which a later run will trust.
    entry: str
    variables: Mapping[str, xr.Variable]
    #: The dimension that series run along, if they have it. Else that is their chunks' longest.
    time: Hashable | None = None
    #: Whether they will be read as maps rather than as series.
    by_step: bool = False

    @cached_property
    def layouts(self) -> dict[str, SeriesLayout]:
        return {
            name: SeriesLayout(each.shape or (1,), self._axis_of(each))
            for name, each in self.variables.items()
        }

    def _axis_of(self, variable: xr.Variable) -> int:
        if self.time in variable.dims:
            return variable.dims.index(self.time)
        return int(np.argmax(variable.data.chunksize or 1))

    @cached_property
    def tiles(self) -> dict[Tile, tuple[str, list[Chunk]]]:
        """Give the label and the chunks of each piece."""
        return {
            tile: (digest(self.layouts, [(each.name, each.box) for each in chunks]), chunks)
            for tile, chunks in by_tile(self.variables).items()
        }

    def stored(self, pieces: Sequence[Piece]) -> dict[str, "StoredVariable"]:
        return {
            name: StoredVariable(each.dims, StoredArray.of(pieces, name, layout, each.dtype))
            for (name, each), layout in zip(
                self.variables.items(), self.layouts.values(), strict=True
            )
        }


@dataclass(frozen=True)
class StoredVariable:
    dims: tuple[Hashable, ...]
    array: StoredArray

    def isel(self, indexers: Mapping[Any, slice]) -> "StoredVariable":
        box = tuple(indexers.get(dim, slice(None)) for dim in self.dims)
        return StoredVariable(self.dims, self.array.part(box))

    def lazy(self, chunks: Mapping[Any, Any]) -> xr.Variable:
        """Read it in ``chunks``, with any dimension that they lack whole."""
        if not self.dims:
            return self.loaded()
        return xr.Variable(self.dims, self.array.lazy([chunks.get(dim, -1) for dim in self.dims]))

    def loaded(self) -> xr.Variable:
        values = np.require(self.array.read(), requirements="W")
        return xr.Variable(self.dims, values if self.dims else values[0])


@dataclass(frozen=True)
class Kept:
    variables: dict[str, StoredVariable]
    #: What the tasks found on the way, in this run or an earlier one.
    findings: list[BlockFinding]
    #: The tiles that were computed now, and those of an earlier run.
    new: list[Piece]
    reused: list[Piece]


def store_tile(
    folder: Path,
    label: str,
    parts: Sequence[tuple[str, Box, SeriesLayout]],
    by_step: bool,
    blocks: Iterator[Any],
) -> Piece:
    """Store a chunk of each variable. Series that are blank are left out, and read as such."""
    with scratch.writing(folder, label) as writer:
        for name, box, layout in parts:
            box = box or (slice(0, 1),)
            values = layout.rows(np.atleast_1d(next(blocks)))
            rows = _not_blank(values)
            numbers, start = layout.numbers(box).ravel()[rows], box[layout.axis].start
            writer.add(name, numbers, [take_rows(values, rows)], start=start, by_step=by_step)
            del values
        writer.notes[FINDINGS] = taken()
    return writer.piece


def _not_blank(series: np.ndarray) -> np.ndarray:
    if series.dtype.kind != "f":
        return np.flatnonzero(series.any(axis=1))
    doubtful = np.flatnonzero(np.isnan(series[:, 0]))
    blank = [row for row in doubtful if is_missing(series[row])]
    return np.delete(np.arange(len(series)), blank)

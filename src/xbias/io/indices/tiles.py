"""Cutting series into tiles of cells, and reading those from files that are stored by time."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from itertools import pairwise, product
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.correction.plan.sources import series_names
from xbias.publish import work_folder

#: Some cells, as a slice of each dimension that all the series have.
CellTile = dict[Hashable, slice]
#: Gives the values of one variable in a tile, in the order of its dimensions.
TileReader = Callable[[str, CellTile], np.ndarray]
#: The indices of a cell and year, in every season and in all their copies.
_RESULT_BYTES_A_YEAR = 2500


def _slices(sizes: tuple[int, ...]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum((0, *sizes)).tolist())]


def tiles_of(data: xr.Dataset, room: int) -> list[CellTile]:
    """Cut the cells into tiles whose series and indices take about ``room`` bytes."""
    from dask.array.core import normalize_chunks

    time, series = time_dim(data), [data[name] for name in series_names(data)]
    dims = [d for d in series[0].dims if d != time and all(d in each.dims for each in series)]
    shape, years = tuple(data.sizes[d] for d in dims), len(np.unique(data[time].dt.year))
    # Twice the series, since reading joins their chunks.
    size = sum(
        2 * each.nbytes + each.size // data.sizes[time] * years * _RESULT_BYTES_A_YEAR
        for each in series
    )
    if size <= room or not dims:
        return [{}]
    most = max(room * prod(shape) // size, 1)
    # Equal tiles, so that each is one chunk of the output.
    sides = [each[0] for each in normalize_chunks("auto", shape, limit=most, dtype=np.uint8)]
    cuts = map(_slices, normalize_chunks(tuple(sides), shape))
    return [dict(zip(dims, each, strict=True)) for each in product(*cuts)]


@contextmanager
def tile_reader(data: xr.Dataset, tiles: list[CellTile], folder: Path) -> Iterator[TileReader]:
    """Read tiles of lazy data. Chunks that span many tiles are first sorted into ``folder``.

    Otherwise a file of daily maps would be decompressed again for every tile.
    """
    cells = prod(part.stop - part.start for part in tiles[0].values())
    wide = [
        name
        for name in map(str, series_names(data))
        if data[name].chunks
        and prod(max(data[name].chunksizes[dim]) for dim in tiles[0]) > 2 * cells
    ]
    with work_folder(folder, "xbias-indices") as scratch:

        def file_of(name: str, tile: CellTile) -> Path:
            corner = "-".join(str(part.start) for part in tile.values())
            return scratch / f"{wide.index(name)}-{corner}"

        def read(name: str, tile: CellTile) -> np.ndarray:
            part = data[name].variable.isel(tile)
            if name in wide:
                return np.fromfile(file_of(name, tile), part.dtype).reshape(part.shape)
            return part.compute(scheduler="synchronous").values

        for name in wide:
            _sort_into_tiles(data[name].variable, [(t, file_of(name, t)) for t in tiles])
        yield read


def _sort_into_tiles(variable: xr.Variable, files: list[tuple[CellTile, Path]]) -> None:
    whole = {dim: slice(0, size) for dim, size in variable.sizes.items()}
    spans = [np.array([(s.start, s.stop) for s in (whole | tile).values()]).T for tile, _ in files]
    for (start, stop), (_, path) in zip(spans, files, strict=True):
        # Written out in full: a mapped file that meets a full disk kills the process.
        np.zeros(stop - start, variable.dtype).tofile(path)
    for block in product(*map(_slices, variable.chunks or ())):
        values = variable[block].compute(scheduler="synchronous").values
        first, last = np.array([(part.start, part.stop) for part in block]).T
        for (start, stop), (_, path) in zip(spans, files, strict=True):
            low, high = np.maximum(start, first), np.minimum(stop, last)
            if (low < high).all():
                target = np.memmap(path, variable.dtype, "r+", shape=tuple(stop - start))
                into = tuple(map(slice, low - start, high - start))
                target[into] = values[tuple(map(slice, low - first, high - first))]

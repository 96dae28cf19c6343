"""Gathering whole series from chunks in time, in a way that can later be led over the disk."""

from collections.abc import Collection, Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.compute.limits import cluster_client, size_text
from xbias.errors import warn

#: A gathering's layer of the graph has this attribute, in plain types that any scheduler can read.
MARK = "xbias_gathering"
#: Several inputs are gathered, and each is held twice.
_COPIES, _SURELY_FITS = 4, 500_000_000


def gathered(
    variable: xr.Variable, chunks: Mapping[Hashable, Any], whole: Collection[Hashable]
) -> xr.Variable:
    """Rechunk. If that joins chunks along a dimension of ``whole``, mark it for ``spilled``."""
    if not any(len(variable.chunksizes.get(dim, ())) > 1 for dim in whole):
        return variable.chunk(chunks)
    source = variable.data
    if _is_too_large(source.nbytes):
        # As a task, so that it speaks only if the graph is computed as it stands.
        warning = partial(_warn_of_memory, size=source.nbytes)
        variable = variable.copy(deep=False, data=source.map_blocks(warning, meta=source._meta))
    result = variable.chunk(chunks)
    mark = source.name, source.chunks, result.data.chunks, source.dtype.str
    setattr(result.data.dask.layers[result.data.name], MARK, mark)
    return result


def _is_too_large(size: int) -> bool:
    # A cluster leads a large rechunking over the disk by itself.
    if size < _SURELY_FITS or cluster_client() is not None:
        return False
    from distributed.system import MEMORY_LIMIT

    return _COPIES * size > MEMORY_LIMIT


def _warn_of_memory(block: np.ndarray, size: int) -> np.ndarray:
    warn(
        f"An input of {size_text(size)} is stored by time, and dask holds all of it to gather its "
        "series. That may not fit in memory. Write the result with xbias.write, which uses the "
        "disk instead, or take fewer cells with region."
    )
    return block

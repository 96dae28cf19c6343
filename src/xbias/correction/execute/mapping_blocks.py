"""Calling a function of whole series on each block of cells.

It does the work of ``apply_ufunc(dask="parallelized")``, which would first copy every block.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from operator import getitem
from typing import Any

import numpy as np

#: The sizes of a result's core dimensions, and its type.
Output = tuple[dict[str, int], np.dtype]


def map_blocks(
    function: Callable[..., Any], cores: Sequence[int], outputs: Sequence[Output], *arrays: Any
) -> Any:
    """Take dask arrays whose last axes are whole: for each, as many as ``cores`` says.

    The other axes are cells, which broadcast. Several results are given as a tuple.
    """
    import dask.array

    count = max(each.ndim - core for each, core in zip(arrays, cores, strict=True))
    cells = tuple(f"cells {axis}" for axis in range(count))
    labelled = [
        (each, (*cells[count - each.ndim + core :], *(f"{n} {axis}" for axis in range(core))))
        for n, (each, core) in enumerate(zip(arrays, cores, strict=True))
    ]
    results = dask.array.blockwise(
        partial(_on_blocks, function),
        cells,
        *chain(*labelled),
        token="correct",
        concatenate=False,
        meta=np.empty((0,) * count, object),
    )
    parted = tuple(
        dask.array.blockwise(
            getitem,
            (*cells, *sizes),
            *(results, cells, number, None),
            new_axes=sizes,
            meta=np.empty((0,) * (count + len(sizes)), dtype),
        )
        for number, (sizes, dtype) in enumerate(outputs)
    )
    return parted if parted[1:] else parted[0]


def _on_blocks(function: Callable[..., Any], *listed: Any) -> tuple[np.ndarray, ...]:
    found = function(*map(_only_block, listed))
    return found if isinstance(found, tuple) else (found,)


def _only_block(listed: Any) -> np.ndarray:
    """dask lists the blocks along each core dimension, and there is one."""
    while isinstance(listed, list):
        (listed,) = listed
    return np.asarray(listed)

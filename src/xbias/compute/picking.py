"""Picking some cells out of a chunk. From the scratch store, only those cells are read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Self

import numpy as np

from xbias.compute.stored import StoredArray


class _NeverCopied(np.ndarray):
    """dask copies a small part of a chunk to free the rest, which would fill a broadcast array."""

    def copy(self, *_: object, **__: object) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Pick:
    """A task that gives cells of a chunk as (cells, all their values)."""

    #: (cells, the leading axes of the chunk), in C order and each once.
    positions: np.ndarray

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        chunk, (cells, ndim) = np.asarray(chunk), self.positions.shape
        taken = chunk if cells == prod(chunk.shape[:ndim]) else chunk[*self.positions.T]
        return taken.reshape(cells, prod(chunk.shape[ndim:]))

    def from_store(
        self, stored: StoredArray, view: Callable[[np.ndarray], np.ndarray]
    ) -> Callable[[], np.ndarray] | None:
        """Give a task that reads what this picks from a ``view`` of a stored chunk, if it can.

        The view is taken of the number of each value's series, and of its step, to see where it
        leads. It must leave the steps as the last axis.
        """
        axis, along = stored.layout.axis, stored.index[stored.layout.axis]
        others = [each for each in range(stored.ndim) if each != axis]
        series, steps = (
            np.asarray(view(np.broadcast_to(each, stored.shape).view(_NeverCopied)))
            for each in (
                np.expand_dims(stored.layout.numbers(stored.index), axis),
                np.expand_dims(np.arange(along.start, along.stop, along.step), others),
            )
        )
        ndim = self.positions.shape[1]
        if steps.ndim <= ndim or _varies_along(steps) != [steps.ndim - 1] or series.strides[-1]:
            return None
        own_steps = steps[(0,) * (steps.ndim - 1)]
        if (stride := own_steps[1] - own_steps[0]) < 0:
            return None
        run = range(own_steps[0], own_steps[-1] + 1, stride)
        return partial(_read_cells, stored, self(series[..., 0]), run)


def _varies_along(array: np.ndarray) -> list[int]:
    return [axis for axis, size in enumerate(array.shape) if size > 1 and array.strides[axis]]


def _read_cells(stored: StoredArray, series: np.ndarray, steps: range) -> np.ndarray:
    rows = stored.read_series(series.ravel(), np.arange(steps.start, steps.stop, steps.step))
    return rows.reshape(len(series), -1)

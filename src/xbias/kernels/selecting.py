"""Two steps that numpy does in three times as long, and that ``auto`` takes many times."""

import numpy as np

from xbias.kernels.bits import choose
from xbias.kernels.compile import kernel


def take_columns(table: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Give ``table[:, columns]`` as float64. The columns are not checked, and not negative."""
    out = np.empty((len(table), len(columns)))
    _take_columns(np.ascontiguousarray(table, float), np.asarray(columns, np.uint32), out)
    return out


@kernel
def _take_columns(table: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    for row in range(table.shape[0]):
        for at in range(np.uint64(columns.size)):
            out[row, at] = table[row, columns[at]]


def masked(values: np.ndarray, kept: np.ndarray, factor: float) -> np.ndarray:
    """Multiply the ``values`` that are not ``kept`` by ``factor``, such as 0 or NaN."""
    assert kept.shape == values.shape
    out = np.empty(values.shape)
    _masked(values.ravel(), kept.ravel(), factor, out.ravel())
    return out


@kernel
def _masked(values: np.ndarray, kept: np.ndarray, factor: float, out: np.ndarray) -> None:
    for i in range(np.uint64(values.size)):
        out[i] = values[i] * choose(kept[i], 1.0, factor)

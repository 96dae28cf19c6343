"""Whether a result's maps lie one cell beside raw's.

Neighbouring cells have nearly the same weather, so such a result passes every check of one cell.
But its days then match raw's in the next cell better than in its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xbias.climate_indices.cellwise import SeriesReader
from xbias.climate_indices.timeline import Timeline
from xbias.evaluation.measuring.patches import Patch, read_series

#: The side of the square of cells that is read, and the steps to the cells next to one.
_SIDE = 12
_OFFSETS = [(row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column]
#: The gain in correlation must be this share of what a shift gives, and this many standard errors
#: over the years, half of them in each. Below the least correlation, it follows neither cell.
_OF_A_SHIFT, _STANDARD_ERRORS, _LEAST_CORRELATION = 0.5, 5, 0.3
_FEWEST_STEPS = 30


class Displacement(NamedTuple):
    """The years in which a result has the weather of raw's cell that is ``offset`` from its own."""

    years: np.ndarray
    offset: tuple[int, int]
    #: The correlation of its rises and falls with those of raw's own cell, and of the other.
    own: float
    other: float


def displacements(
    patch: Patch, paired: Sequence[tuple[SeriesReader, Timeline]]
) -> list[Displacement | None]:
    """Judge each correction in a patch of a grid. ``paired`` has raw, and then the corrections."""
    dates = paired[0][1].dates
    if len(dates) < _FEWEST_STEPS:
        return []
    patch = replace(_fullest_square(patch), scored=paired)
    found = []
    with np.errstate(all="ignore"):
        raw = _changes(patch, 0)
        for series in range(1, len(paired)):
            found.append(_displacement(raw, _changes(patch, series), dates.year[1:]))
    return found


def _fullest_square(patch: Patch) -> Patch:
    sides = np.minimum(patch.has_data.shape, _SIDE)
    filled = np.lib.stride_tricks.sliding_window_view(patch.has_data, tuple(sides)).sum(axis=(2, 3))
    corner = np.unravel_index(filled.argmax(), filled.shape)
    square = tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))
    indexers = {
        dim: slice(whole.start + part.start, whole.start + part.stop)  # type: ignore[union-attr]
        for (dim, whole), part in zip(patch.indexers.items(), square, strict=True)
    }
    return replace(patch, indexers=dict(indexers), has_data=patch.has_data[square])


def _changes(patch: Patch, series: int) -> np.ndarray:
    """Give the sign of each step's change, which corrections keep: (rows, columns, steps)."""
    values = next(read_series([patch], series))
    signs = np.zeros((*patch.has_data.shape, values.shape[1] - 1), np.int8)
    signs[patch.has_data] = (values[:, 1:] > values[:, :-1]).view(np.int8) - (
        values[:, 1:] < values[:, :-1]
    )
    return signs


def _displacement(raw: np.ndarray, result: np.ndarray, years: np.ndarray) -> Displacement | None:
    labels, starts, counts = np.unique(years, return_index=True, return_counts=True)

    def yearly(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts) / counts

    found, largest = None, 0.0
    for offset in _OFFSETS:
        own, other, apart, moving = _agreements(raw, result, offset)
        gain = yearly(other - own)
        proof = gain / np.sqrt((yearly((other - own) ** 2) - gain**2) / counts)
        own, other = (yearly(each) / yearly(moving) for each in (own, other))
        shifted = (gain > _OF_A_SHIFT * other * yearly(apart)) & (other > _LEAST_CORRELATION)
        shifted &= (counts >= _FEWEST_STEPS) & (proof > _STANDARD_ERRORS / 2)
        if np.linalg.norm(proof[shifted]) > _STANDARD_ERRORS and gain[shifted].sum() > largest:
            largest = gain[shifted].sum()
            found = Displacement(
                labels[shifted], offset, own[shifted].mean(), other[shifted].mean()
            )
    return found


def _agreements(raw: np.ndarray, result: np.ndarray, offset: tuple[int, int]) -> list[np.ndarray]:
    """Sum over the cells, for each step: the result's agreement with raw's own cell and with the
    other, how far those two of raw are apart, and the cells in which the result changes.
    """
    here, there = (
        tuple(
            slice(max(sign * step, 0), size + min(sign * step, 0))
            for step, size in zip(offset, raw.shape[:2], strict=True)
        )
        for sign in (-1, 1)
    )
    is_land = raw[here].any(axis=-1) & raw[there].any(axis=-1)
    moves, own, other = (each[is_land] for each in (result[here], raw[here], raw[there]))
    terms = moves * own, moves * other, np.abs(moves * (own - other)), np.abs(moves)
    return [each.sum(axis=0, dtype=np.int16).astype(float) for each in terms]

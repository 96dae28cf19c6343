"""Sharing a day's precipitation among its steps.

A donor day says *when* it rains: the order of the steps from the wettest down. *How* the total is
shared among them comes from an observed day with nearly that total, because a shower that is scaled
up is no storm. Of such days, the one is taken whose concentration has the rank that the donor's has
among days of its own total. Concentration is the sum of the squared shares of the steps.

Arrays are (days, steps), and a total is the mean of a day's steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.errors import XbiasError, warn
from xbias.kernels.hours import share_out

FEWEST_WET_DAYS = 10
_MOST_SCALING = 3
#: A class of totals has a quarter as many days as lie above it, within these limits.
_SMALLEST_CLASS, _FEWEST_CLASSES = 5, 50
#: In hours: how quickly the chance of rain fades before and after a wet step.
_FADING = 2
#: What rain in a step adds to the score of the steps round it, before it fades.
_NEAR = 0.07
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class RankedDays:
    """A record's wet days, in classes of similar totals, and by concentration within each."""

    days: np.ndarray
    #: The least total of each class but the first.
    edges: np.ndarray
    #: Each day's class plus half its concentration, which rises.
    keys: np.ndarray
    #: Where each class begins, and where the last one ends.
    starts: np.ndarray

    @classmethod
    def of(cls, record: np.ndarray) -> "RankedDays":
        totals = record.mean(axis=1)
        wet = np.flatnonzero(totals > 0)
        edges = _class_edges(np.sort(totals[wet])).astype(float)
        classes = np.searchsorted(edges, totals[wet], "right")
        keys = classes + _concentration(record[wet], wet) / 2
        order = np.argsort(keys)
        starts = np.searchsorted(keys[order], np.arange(len(edges) + 2))
        return cls(record[wet[order]], edges, keys[order], starts)

    def __len__(self) -> int:
        return len(self.days)

    def require_enough(self, largest: float, quantity: Quantity) -> None:
        """Refuse too few days, and warn if they are to serve a total far above their own."""
        if len(self) < FEWEST_WET_DAYS:
            raise XbiasError(
                f"ref is too short to lend its hours to the {quantity}: it needs "
                f"{FEWEST_WET_DAYS} wet days without a gap, and at some place has {len(self)}. "
                "Use a longer record."
            )
        if largest > _MOST_SCALING * self.days.mean(axis=1).max():
            warn(
                f"Some days of the {quantity} are over {_MOST_SCALING} times as wet as any in ref. "
                "They take the course of a lesser storm, so their peaks may be too high."
            )

    def ranks(self, record: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Rank the concentration of wet ``days`` of a record in their classes, from 0 to 1."""
        courses = record[days]
        classes = np.searchsorted(self.edges, courses.mean(axis=1), "right")
        below = np.searchsorted(self.keys, classes + _concentration(courses, days) / 2)
        start, size = self.starts[classes], np.diff(self.starts)[classes]
        return (np.minimum(below - start, size - 1) + 0.5) / size

    def shared_out(self, totals: np.ndarray, ranks: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Split ``totals`` of (days, cells) into (days, steps, cells).

        Each day has the rank of its concentration, and the ``order`` of its steps by wetness.
        """
        steps = np.zeros((*order.shape, totals.shape[1]), totals.dtype)
        share_out(totals, ranks, order, self.edges, self.starts, *self._falling, steps)
        return steps

    @cached_property
    def _falling(self) -> tuple[np.ndarray, np.ndarray, float]:
        falling = -np.sort(-self.days, axis=1).astype(float)
        least = falling[falling > 0].min()
        traces = np.minimum(falling, least)
        return (
            falling,
            np.column_stack([traces.mean(axis=1), (falling - traces).mean(axis=1)]),
            least,
        )


def _class_edges(totals: np.ndarray) -> np.ndarray:
    largest, counts = max(len(totals) // _FEWEST_CLASSES, _SMALLEST_CLASS), [_SMALLEST_CLASS]
    while counts[-1] <= len(totals) - _SMALLEST_CLASS:
        counts.append(counts[-1] + min(max(counts[-1] // 4, _SMALLEST_CLASS), largest))
    # Totals that differ only by rounding belong together.
    edges = np.unique(totals[len(totals) - np.array(counts[:-1], int)]) * np.float32(1 - 1e-5)
    _, first = np.unique(np.searchsorted(totals, edges), return_index=True)
    return edges[first][edges[first] > totals[:1].sum()]


def _concentration(courses: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The number of the day breaks ties, as between all days with one wet step."""
    shares = courses / courses.sum(axis=1, keepdims=True)
    return np.einsum("ds,ds->d", shares, shares) + 1e-5 * (days * _GOLDEN_RATIO % 1)


def wet_stand_ins(record: np.ndarray) -> np.ndarray:
    """Give each day itself if it is wet, or else the next wet one. The record must have one."""
    wet = np.flatnonzero(record.sum(axis=1) > 0)
    return wet[np.minimum(np.searchsorted(wet, np.arange(len(record))), len(wet) - 1)]


def wetness(courses: np.ndarray, nearby: np.ndarray | None = None) -> np.ndarray:
    """Score each step: by its own rain, and then by how near it is to rain here or ``nearby``."""
    steps = np.arange(courses.shape[1])
    fading = np.exp(-abs(steps - steps[:, None]) * 24 / len(steps) / _FADING).astype(courses.dtype)
    around = courses if nearby is None else courses + nearby / 4
    return courses + np.einsum("ds,st->dt", around, fading) * _NEAR


def wettest_first(scores: np.ndarray) -> np.ndarray:
    return np.argsort(-scores, axis=1)

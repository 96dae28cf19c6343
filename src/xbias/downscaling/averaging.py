"""Averaging ref over each cell of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xbias.cf.calendars import Dates
from xbias.cf.quantity import Quantity
from xbias.cf.screening import fill_rule
from xbias.downscaling.drizzle import Drizzle
from xbias.downscaling.nesting import NestedPatch
from xbias.downscaling.steps import AVERAGED, REF, Key, PatchReader, Step, months_of
from xbias.kernels.downscaling.means import add_observed

#: A day counts if this share of a coarse cell's land has a value.
_LEAST_SHARE = 0.25
#: The cells that have a value stand for others that are at most this much wetter or drier.
_MOST_FACTOR = 2.0


@dataclass(frozen=True, eq=False)
class Averaging(Step):
    """A day with gaps is the usual mean of all the cells, plus the anomaly of those at hand.

    A plain mean would jump whenever a mountain is missing.
    """

    name: str
    dates: Dates
    quantity: Quantity
    ratios: bool
    dtype: np.dtype
    drizzle: Drizzle | None
    #: With drizzle: the key of each fine cell.
    keys: np.ndarray

    @property
    def reads(self) -> Sequence[Key]:
        return [(REF, self.name)]

    @property
    def gives(self) -> Mapping[Key, tuple[int, np.dtype]]:
        return {(AVERAGED, self.name): (len(self.dates), self.dtype)}

    def run(self, patch: NestedPatch, read: PatchReader) -> Mapping[Key, np.ndarray]:
        month, cells = months_of(self.dates), len(patch.wanted)
        fills = fill_rule(self.quantity)
        daily, monthly = np.zeros((cells, 3, len(month))), np.zeros((cells, 2, 12))
        for batch in patch.batches():
            values = np.require(fills(read(REF, self.name, batch)), self.dtype, ["C", "W"])
            if self.drizzle is not None:
                keys = self.keys[patch.fine[batch]]
                values = self.drizzle(values, self.quantity, keys, self.dates, "ref")
            add_observed(
                values, month, patch.places[batch], patch.areas[batch].copy(), daily, monthly
            )
        means = np.empty((cells, len(month)), self.dtype)
        for out, (total, expected, area), (whole, land) in zip(means, daily, monthly, strict=True):
            usual, at_hand = (whole / land)[month], expected / area
            if self.ratios:
                factor = np.where(usual == at_hand, 1, usual / at_hand)
                out[:] = total / area * factor.clip(1 / _MOST_FACTOR, _MOST_FACTOR)
            else:
                out[:] = total / area + (usual - at_hand)
            out[area < _LEAST_SHARE * land[month]] = np.nan
        return {(AVERAGED, self.name): means}

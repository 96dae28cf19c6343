"""The spatial disaggregation of BCSD: interpolated anomalies on the fine climatology."""

from collections.abc import Sequence

import numpy as np

from xbias.downscaling.nesting import NestedPatch, Smoothed
from xbias.downscaling.steps import (
    AVERAGED,
    CORRECTED,
    FINE,
    REF,
    FinePart,
    PatchReader,
    Step,
    StepOfParts,
    mean_by,
)
from xbias.errors import warn

#: A day of the year that was never observed takes the mean of those that lie this near.
_REACH = 15
#: A value is suspect if it is this many times both the cell's record and the coarse cells' value.
_DOUBTFUL = 3
#: So is the loss of this share of a coarse cell's total.
_MOST_LOST = 0.02


def bcsd_steps(parts: Sequence[FinePart]) -> list[Step]:
    return [Disaggregating(parts)]


def _climatology(part: FinePart, values: np.ndarray) -> np.ndarray:
    """Give the mean of each day of the year, at each step of sim."""
    means = mean_by(values, part.ref.dates.place, 365)
    if np.isnan(means).any():
        near = np.stack([np.roll(means, by, axis=1) for by in range(-_REACH, _REACH + 1)])
        means = np.where(np.isnan(means), np.nansum(near, 0) / np.isfinite(near).sum(0), means)
    return means.astype(part.dtype)[:, part.sim.dates.place]


class Disaggregating(StepOfParts):
    is_fine = True
    reads_kinds = (REF, AVERAGED, CORRECTED)
    gives_kinds = (FINE,)

    def of_part(
        self, part: FinePart, patch: NestedPatch, read: PatchReader
    ) -> Sequence[np.ndarray]:
        corrected = read.values(CORRECTED, part)
        usual = _climatology(part, read.values(AVERAGED, part))
        doubtful = False
        if part.ratios:
            anomalies = corrected / np.where(usual == 0, np.inf, usual)
            lost = np.nansum(corrected, axis=1, where=usual == 0)
            doubtful = bool((lost > _MOST_LOST * np.nansum(corrected, axis=1)).any())
        else:
            anomalies = corrected - usual
        smooth, level = Smoothed(patch, anomalies), Smoothed(patch, corrected)
        out = np.empty((len(patch.fine), corrected.shape[1]), part.dtype)
        for batch in patch.batches():
            ref = read.values(REF, part, batch)
            out[batch] = (np.multiply if part.ratios else np.add)(
                smooth[batch], _climatology(part, ref)
            )
            if part.ratios and not doubtful:
                most = np.fmax(level[batch], np.fmax.reduce(ref, axis=1, keepdims=True))
                doubtful = bool((out[batch] > _DOUBTFUL * most).any())
        if doubtful:
            # Without figures, so that Python shows it once and not once a tile.
            warn(
                f"bcsd divides {part.name!r} by the mean of each day of the year, which in some "
                "cells is 0 or tiny by chance. There it loses rain, or makes peaks far above the "
                "record. Unless you must match BCSD, use qdm with downscale='analogues'."
            )
        return [out]

"""The fine step of QPLAD: each day borrows the pattern of the observed day of its rank."""

from collections.abc import Sequence

import numpy as np

from xbias.core.seasons import Steps, group_codes
from xbias.core.series import Series
from xbias.downscaling.nesting import NestedPatch
from xbias.downscaling.steps import (
    AVERAGED,
    CORRECTED,
    FINE,
    RAW,
    REF,
    FinePart,
    PatchReader,
    Step,
    StepOfParts,
    by_amount,
    mean_by,
    months_of,
)
from xbias.kernels.downscaling.search import days_of_rank

_DAYS, _SCALE = "days", "scale"


def qplad_steps(parts: Sequence[FinePart]) -> list[Step]:
    return [RankingDays(parts), Borrowing(parts)]


class RankingDays(StepOfParts):
    """Finds each day's analogue, and how far the corrected value is from that day's."""

    reads_kinds = (AVERAGED, RAW, CORRECTED)
    gives_kinds = (_DAYS, _SCALE)

    def of_part(
        self, part: FinePart, patch: NestedPatch, read: PatchReader
    ) -> Sequence[np.ndarray]:
        method, dates = part.pipeline.method, part.sim.dates
        ref, raw, corrected = (read.values(kind, part)[patch.wanted] for kind in self.reads_kinds)
        if part.drizzle is not None:
            # The same noise as in the correction, and so the same ranks.
            keys = part.keys[RAW][patch.coarse[patch.wanted], read.member]
            raw = part.drizzle(
                raw.astype(float), part.pipeline.context.quantity, keys, dates, "sim"
            )
        steps = Steps.of(dates, method.group, method.window or 1)
        ordered = np.ascontiguousarray(raw[:, steps.time_index], float)
        tau = Series(ordered, steps, "sim").ranks(getattr(method, "rolling", None))[0]
        groups, days = group_codes(part.ref.dates, method.group), np.empty(tau.shape, np.int64)
        for series, ranks, out in zip(ref, tau, days, strict=True):
            order = by_amount(series)
            found = np.full(len(ranks), -1)
            days_of_rank(order, groups[order], ranks, steps.starts, steps.half, found)
            out[steps.time_index] = found
        analogue = np.where(days < 0, np.nan, np.take_along_axis(ref, days, axis=1))
        if not part.ratios:
            return [days, corrected - analogue]
        # An analogue of 0 has no pattern. It is marked by its day, and its scale is the value.
        return [np.where(analogue == 0, -1, days), corrected / np.where(analogue == 0, 1, analogue)]


class Borrowing(StepOfParts):
    is_fine = True
    reads_kinds = (REF, AVERAGED, CORRECTED, _DAYS, _SCALE)
    gives_kinds = (FINE,)

    def of_part(
        self, part: FinePart, patch: NestedPatch, read: PatchReader
    ) -> Sequence[np.ndarray]:
        averaged, corrected = read.values(AVERAGED, part), read.values(CORRECTED, part)
        scale = read(_SCALE, part.name)
        days, quantity = (
            np.fmax(read(_DAYS, part.name), -1).astype(np.int32),
            part.pipeline.context.quantity,
        )
        out = np.empty((len(patch.fine), scale.shape[1]), part.dtype)
        for batch in patch.batches():
            owners, ref = patch.owners[batch], read.values(REF, part, batch)
            if part.drizzle is not None:
                keys = part.keys[REF][patch.fine[batch]]
                ref = part.drizzle(ref, quantity, keys, part.ref.dates, "ref")
            analogue = np.take_along_axis(
                _filled(part, ref, averaged[owners]), days[owners], axis=1
            )
            if part.ratios:
                values = scale[owners] * np.where(days[owners] < 0, 1, analogue)
            else:
                values = scale[owners] + analogue
            if part.drizzle is not None:
                # Noise times noise would pass the limit on one dry day in 25.
                dry, limit = np.maximum(analogue, corrected[owners]), part.drizzle.limit(quantity)
                values[np.minimum(values, dry) < limit] = 0
            values[np.isnan(ref).all(axis=1)] = np.nan
            out[batch] = values
        return [out]


def _filled(part: FinePart, ref: np.ndarray, averaged: np.ndarray) -> np.ndarray:
    """Fill gaps from the coarse cell, by the fine one's usual departure from it in that month."""
    gaps, month = np.isnan(ref), months_of(part.ref.dates)
    if not gaps.any():
        return ref
    own, coarse = (
        mean_by(np.where(np.isnan(ref + averaged), np.nan, each), month, 12)
        for each in (ref, averaged)
    )
    if part.ratios:
        return np.where(gaps, averaged * np.where(coarse == 0, 1, own / coarse)[:, month], ref)
    return np.where(gaps, averaged + (own - coarse)[:, month], ref)

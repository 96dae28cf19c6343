"""Downscaling by analogues: each day borrows the fine pattern of like days that were observed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xbias.downscaling.memory import Memory, filters_length, remembers
from xbias.downscaling.nesting import NestedPatch, Smoothed
from xbias.downscaling.steps import (
    AVERAGED,
    CORRECTED,
    FINE,
    REF,
    FinePart,
    Key,
    PatchReader,
    Step,
    StepOfParts,
    by_amount,
    mean_by,
    months_of,
)
from xbias.kernels.downscaling.means import add_drafts
from xbias.kernels.downscaling.patterns import blend, centre
from xbias.kernels.downscaling.search import nearest_days

#: In days: a run of sim's that shares its season, and how far that reaches from the run's middle.
_RUN, _SEASON = 10, 30
#: The observed days of like amount among which the surroundings decide.
_SHORTLIST = 64
#: A cell's own value counts as much as this many of its neighbours'.
_OWN_WEIGHT = 2
#: The years on either side that tell the climate of a day of sim.
_CLIMATE_REACH = 15
#: An analogue's departures are scaled by this at most. Any more rain falls as it usually does.
MOST_SCALE = 2.0
#: The limits of the two residual corrections of a coarse cell's mean: smooth, and in its interior.
_RESIDUAL_FACTORS, _INTERIOR_FACTORS = (0.5, 2.0), (0.25, 1.3)

#: A fine cell's mean over this many years is made its usual one, by at most this factor: in a
#: desert one storm can make a decade's rain, and must not be scaled away.
_DECADE, _MOST_CENTRING = 10, 1.15

_DAYS: Key = ("days", "")
#: These strings name series in the scratch store, so they stay.
_RESIDUAL, _GAIN, _INTERIOR = "mending", "gain", "deep"
_FILTERS = "filters"


def analogue_steps(parts: Sequence[FinePart]) -> list[Step]:
    return [ChoosingDays(parts), SmoothResidual(parts), InteriorResidual(parts), Spreading(parts)]


@dataclass(frozen=True, eq=False)
class ChoosingDays(Step):
    """Finds one observed day for each day and coarse cell, which serves all the parts."""

    parts: Sequence[FinePart]

    @property
    def reads(self) -> Sequence[Key]:
        return [(kind, part.name) for part in self.parts for kind in (AVERAGED, CORRECTED)]

    @property
    def gives(self) -> Mapping[Key, tuple[int, np.dtype]]:
        return {_DAYS: (len(self.parts[0].sim.dates), np.dtype(np.float32))}

    def run(self, patch: NestedPatch, read: PatchReader) -> Mapping[Key, np.ndarray]:
        first, features = self.parts[0], [_features(part, read) for part in self.parts]
        centres = first.sim.dates.place // _RUN * _RUN + _RUN // 2
        days = np.full((len(patch.wanted), len(centres)), np.nan, np.float32)
        for out, own, near in zip(days, patch.wanted, patch.neighbours, strict=True):
            held = features
            if first.pipeline.dependence:
                # A variable that a cell lacks must not cost the others their analogues.
                held = [pair for pair in features if not np.isnan(pair[1][own]).all()]
            spreads = [_spread(ref[own]) for ref, _ in held]
            if not held or np.isnan(spreads).any():
                continue
            (ref, ref_amounts), (sim, amounts) = (
                _surroundings(role, spreads, own, near) for role in zip(*held, strict=True)
            )
            order = by_amount(ref_amounts)
            places = first.ref.dates.place[order]
            nearest_days(
                ref, ref_amounts, order, places, sim, amounts, centres, _SEASON, _SHORTLIST, out
            )
        return {_DAYS: days}


def _features(part: FinePart, read: PatchReader) -> tuple[np.ndarray, np.ndarray]:
    """Give ref and sim as they are compared: roots of amounts, or anomalies from their climates."""
    ref, sim = read.values(AVERAGED, part), read.values(CORRECTED, part)
    if part.ratios:
        return np.sqrt(ref), np.sqrt(sim)
    # Or every day of a warmer climate would borrow from the same few hot ones.
    years, year = np.unique(part.sim.dates.year, return_inverse=True)
    codes = year * 12 + months_of(part.sim.dates)
    monthly = mean_by(sim, codes, 12 * len(years)).reshape(len(sim), -1, 12)
    climate = np.empty_like(monthly)
    for at, each in enumerate(years):
        near = monthly[:, np.abs(years - each) <= _CLIMATE_REACH]
        climate[:, at] = np.nansum(near, axis=1) / np.isfinite(near).sum(axis=1)
    change = climate - mean_by(ref, months_of(part.ref.dates), 12)[:, None]
    return ref, sim - np.nan_to_num(change).astype(sim.dtype).reshape(len(sim), -1)[:, codes]


def _spread(series: np.ndarray) -> float:
    held = series[~np.isnan(series)]
    return (float(held.std(dtype=float)) or 1.0) if held.size else np.nan


def _surroundings(
    fields: Sequence[np.ndarray], spreads: Sequence[float], own: int, near: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows that days are compared by, and each day's amount."""
    rows, amounts = [], np.zeros(fields[0].shape[1], np.float32)
    for field, spread in zip(fields, spreads, strict=True):
        found = field[near]
        found = np.divide(found, spread, out=found).astype(np.float32, copy=False)
        centre = found[near == own][0]
        if np.isnan(found.min()):
            found = np.where(np.isnan(found), centre, found)
        found[near == own] *= np.float32(np.sqrt(_OWN_WEIGHT))
        amounts += centre
        rows.append(found)
    return (np.vstack(rows) if rows[1:] else rows[0]), amounts


def _decades(year: np.ndarray) -> np.ndarray:
    """Cut the steps into runs of 10 to 19 years. Fewer years are weather, and give no run."""
    firsts = np.flatnonzero(np.diff(year, prepend=year[0] - 1))
    count = len(firsts) // _DECADE
    return np.append(firsts[: count * _DECADE : _DECADE], len(year)) if count else firsts[:0]


@dataclass(frozen=True, eq=False)
class _Drafting(StepOfParts):
    """A step that blends the patterns. That is cheaper to repeat than the result is to store."""

    @property
    def reads(self) -> Sequence[Key]:
        return [*super().reads, _DAYS, *(self._filters if self._has_residual else ())]

    @property
    def _has_residual(self) -> bool:
        """Whether it comes after the first of these steps."""
        return _RESIDUAL in self.reads_kinds

    @property
    def _filters(self) -> dict[Key, tuple[int, np.dtype]]:
        parts = filter(remembers, self.parts)
        return {(_FILTERS, part.name): (filters_length(part), np.dtype(float)) for part in parts}

    def memory(self, part: FinePart, patch: NestedPatch, read: PatchReader) -> Memory | None:
        if not remembers(part):
            return None
        filters = read(_FILTERS, part.name) if self._has_residual else None
        return Memory.of(part, patch, *_features(part, read), filters)

    def drafts(
        self, part: FinePart, patch: NestedPatch, read: PatchReader, memory: Memory | None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Give the fine values of a few cells at a time, whose means are not yet the coarse."""
        smooth, smooth_ref = (
            Smoothed(patch, read.values(CORRECTED, part)),
            Smoothed(patch, read.values(AVERAGED, part)),
        )
        days = np.fmax(read(*_DAYS), -1).astype(np.int32, order="C")
        residual = Smoothed(patch, read(_RESIDUAL, part.name)) if self._has_residual else None
        quantity, fewest = part.pipeline.context.quantity, part.pipeline.method.min_samples
        dry = quantity.preset and quantity.units and quantity.preset.dry
        least = quantity.amount(dry) if dry else 0
        ref_month, month = months_of(part.ref.dates), months_of(part.sim.dates)
        decades = _decades(part.sim.dates.year)
        for batch in patch.batches():
            values, ref, around = smooth[batch], read.values(REF, part, batch), smooth_ref[batch]
            rule = (*patch.corners(batch), MOST_SCALE * part.ratios, fewest)
            expected = np.empty_like(values)
            blend(ref, around, ref_month, values, month, days, *rule, expected)
            if memory:
                memory.add(batch, ref, around, values, expected)
            if residual and part.ratios:
                values *= residual[batch]
                values *= values >= least
            elif residual:
                values += residual[batch]
            if residual:
                centre(values, expected, decades, _MOST_CENTRING * part.ratios)
            yield batch, values

    def means(
        self, part: FinePart, patch: NestedPatch, read: PatchReader, memory: Memory | None
    ) -> list[np.ndarray]:
        """Give each wanted cell's coarse value, its drafts' mean, and the mean of their depths."""
        corrected = read.values(CORRECTED, part)
        sums = np.zeros((len(patch.wanted), 3, corrected.shape[1]))
        for batch, values in self.drafts(part, patch, read, memory):
            areas, depths = patch.areas[batch].copy(), patch.depths[batch].copy()
            add_drafts(values, patch.places[batch], areas, depths, part.ratios, sums)
        sums[:, :2] /= sums[:, 2:]
        return [corrected[patch.wanted], sums[:, 0], sums[:, 1]]


class SmoothResidual(_Drafting):
    """Finds how far each coarse cell's drafts miss its value, to be interpolated smoothly."""

    reads_kinds = (REF, AVERAGED, CORRECTED)
    gives_kinds = (_RESIDUAL,)

    @property
    def gives(self) -> Mapping[Key, tuple[int, np.dtype]]:
        return {**super().gives, **self._filters}

    def kinds_given(self, part: FinePart) -> tuple[str, ...]:
        return (_RESIDUAL, _FILTERS) if remembers(part) else (_RESIDUAL,)

    def of_part(
        self, part: FinePart, patch: NestedPatch, read: PatchReader
    ) -> Sequence[np.ndarray]:
        memory = self.memory(part, patch, read)
        wanted, mean, _ = self.means(part, patch, read, memory)
        filters = [memory.filters[patch.wanted]] if memory else []
        if not part.ratios:
            return [wanted - mean, *filters]
        return [np.where(mean == 0, 1, wanted / mean).clip(*_RESIDUAL_FACTORS), *filters]


class InteriorResidual(_Drafting):
    """Finds what is still missing. That is added inside each coarse cell, off its edges."""

    reads_kinds = (*SmoothResidual.reads_kinds, _RESIDUAL)
    gives_kinds = (_GAIN, _INTERIOR)

    def of_part(
        self, part: FinePart, patch: NestedPatch, read: PatchReader
    ) -> Sequence[np.ndarray]:
        wanted, mean, depth = self.means(part, patch, read, self.memory(part, patch, read))
        interior = (wanted - mean) / depth
        if not part.ratios:
            return [np.ones_like(wanted), interior]
        interior = interior.clip(_INTERIOR_FACTORS[0] - 1, _INTERIOR_FACTORS[1] - 1)
        gain = np.where(mean > 0, wanted / (mean + interior * depth), np.nan)
        return [gain, gain * interior]


class Spreading(_Drafting):
    is_fine = True
    reads_kinds = (*InteriorResidual.reads_kinds, *InteriorResidual.gives_kinds)
    gives_kinds = (FINE,)

    def of_part(
        self, part: FinePart, patch: NestedPatch, read: PatchReader
    ) -> Sequence[np.ndarray]:
        corrected = read.values(CORRECTED, part)
        gain, interior = read(_GAIN, part.name), read(_INTERIOR, part.name)
        # Where the drafts are all dry, the coarse cell's drizzle falls evenly.
        even = np.where(np.isnan(gain), corrected, 0) if part.ratios else None
        if part.ratios:
            gain, interior = (np.where(np.isnan(each), 0, each) for each in (gain, interior))
        out = np.empty((len(patch.fine), corrected.shape[1]), part.dtype)
        for batch, drafts in self.drafts(part, patch, read, self.memory(part, patch, read)):
            cells = zip(out[batch], drafts, patch.owners[batch], patch.depths[batch], strict=True)
            for row, draft, owner, depth in cells:
                np.multiply(interior[owner], float(depth), out=row)
                if even is not None:
                    row += gain[owner]
                    row *= draft
                row += draft if even is None else even[owner]
        return [out]

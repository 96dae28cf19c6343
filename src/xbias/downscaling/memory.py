"""The persistence of a fine cell's departures, which analogues of single days would lose."""

from dataclasses import dataclass

import numpy as np

from xbias.cf.calendars import Dates
from xbias.downscaling.nesting import NestedPatch, Smoothed
from xbias.downscaling.steps import FinePart, mean_by, months_of
from xbias.kernels.downscaling.memory import add_memory, fit_memory

#: A fine cell's filter is a slope for each month, and then the weights of yesterday and of today.
_FILTER_SIZE = 12 + 2


def remembers(part: FinePart) -> bool:
    """Rain's patterns are new each day, and memory would wet its dry days."""
    method, quantity = part.pipeline.method, part.pipeline.context.quantity
    has_dry_days = quantity.preset and quantity.units and quantity.preset.dry
    return bool(getattr(method, "persistence", False)) and not has_dry_days


def filters_length(part: FinePart) -> int:
    """Give the length of the series in which a coarse cell holds its fine cells' filters."""
    return part.most_in_cell * _FILTER_SIZE


@dataclass(frozen=True, eq=False)
class Memory:
    """The filters of a patch's fine cells. The first pass fits them for the later ones."""

    part: FinePart
    patch: NestedPatch
    #: The coarse anomalies of the result on the fine cells, and those of ref if it is to fit.
    sim: Smoothed
    ref: Smoothed | None
    #: (coarse cells, ``filters_length``).
    filters: np.ndarray

    @classmethod
    def of(
        cls,
        part: FinePart,
        patch: NestedPatch,
        ref: np.ndarray,
        sim: np.ndarray,
        filters: np.ndarray | None,
    ) -> "Memory":
        """Take the coarse series as analogues compare them: in one climate, and ratios as roots."""
        usual = mean_by(ref, months_of(part.ref.dates), 12).astype(ref.dtype)

        def anomalies(values: np.ndarray, dates: Dates) -> Smoothed:
            return Smoothed(patch, values - usual[:, months_of(dates)])

        own = anomalies(sim, part.sim.dates)
        if filters is not None:
            return cls(part, patch, own, None, np.ascontiguousarray(filters))
        unknown = np.full((len(sim), filters_length(part)), np.nan)
        return cls(part, patch, own, anomalies(ref, part.ref.dates), unknown)

    def add(
        self,
        batch: slice,
        ref: np.ndarray,
        smooth_ref: np.ndarray,
        values: np.ndarray,
        expected: np.ndarray,
    ) -> None:
        """Give ``values`` less ``expected`` the memory of ``ref`` less ``smooth_ref``, in place."""
        part, cells = self.part, (self.patch.owners[batch], self.patch.numbers[batch])
        filters = self.filters.reshape(len(self.filters), -1, _FILTER_SIZE)
        if part.ratios:
            expected = np.sqrt(expected)
            np.sqrt(values, out=values)
        anomalies, days = self.sim[batch], _days(part.sim.dates)
        if self.ref:
            departures = np.sqrt(ref) - np.sqrt(smooth_ref) if part.ratios else ref - smooth_ref
            _, observed = _fit(departures, self.ref[batch], _days(part.ref.dates))
            slopes, own = _fit(values - expected, anomalies, days)
            filters[cells] = np.column_stack([slopes, *_weights(observed, own)])
        found = filters[cells]
        slopes, (kept, fresh) = found[:, :12].copy(), found[:, 12:].T.copy()
        add_memory(values, expected, anomalies, *days, slopes, kept, fresh)
        if part.ratios:
            # Where the coarse cells have no snow or no sun, yesterday's brings none.
            np.square(np.maximum(values, 0) * (expected > 0), out=values)


def _weights(observed: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For autoregressive rests, these give the observed autocorrelation and keep the variance."""
    kept = np.fmax((observed - own) / (1 - observed * own), 0)
    return kept, np.sqrt((1 - kept**2) * (1 - kept * own) / (1 + kept * own))


def _fit(
    departures: np.ndarray, anomalies: np.ndarray, days: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    slopes, autocorrelation = np.empty((len(departures), 12)), np.empty(len(departures))
    fit_memory(departures, anomalies, *days, slopes, autocorrelation)
    return slopes, autocorrelation


def _days(dates: Dates) -> tuple[np.ndarray, np.ndarray]:
    """Give each step's month, and whether it is the day after the step before."""
    return months_of(dates), np.diff(dates.ordinal, prepend=dates.ordinal[0]) == 1

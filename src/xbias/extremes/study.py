"""The study of each site in numpy arrays: three fits, their resamples and the mapping."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.cf.screening import FillRule
from xbias.cf.units import Conversion
from xbias.extremes import flags, plausibility
from xbias.extremes.mapping import map_by_ratios, map_parameters
from xbias.kernels import mixture, mixture_fit, noise
from xbias.kernels.resampling import cut_blocks, fit_resamples

SERIES = ("ref", "hist", "sim", "projected")
#: What is counted for each series, beside its flag.
COUNTS = {
    "sample_size": "number of days with data",
    "block_length": "most days in a block of the bootstrap",
    "resamples_failed": "number of resamples left out because a fit failed",
    "resamples_out_of_range": "number of resamples left out because they mapped out of range",
    "resamples_repaired": "number of resamples with a covariance made positive definite",
}
_SIZE, _BLOCK, _FAILED, _OUT_OF_RANGE, _REPAIRED = range(len(COUNTS))
_FLAG_OF_STATUS = {
    mixture_fit.CONVERGED: 0,
    mixture_fit.TOO_FEW: flags.TOO_FEW_SAMPLES,
    mixture_fit.NOT_CONVERGED: flags.NOT_CONVERGED,
}
_TOLERATED_LOSS = 0.05
_DAYS_IN_MONTH = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
#: Sets these random numbers apart from those drawn for other purposes.
_PURPOSE = 0xB007


@dataclass(frozen=True, eq=False)
class RecordLayout:
    """How to read the values of one series, and the day count and month of each."""

    quantity: Quantity
    fills: FillRule
    to_ref_units: Conversion
    day: np.ndarray
    month: np.ndarray

    @cached_property
    def chronological(self) -> np.ndarray:
        return np.argsort(self.day, kind="stable")

    def read(self, values: np.ndarray) -> np.ndarray:
        """Give values in the units of ref, with NaN for those that are missing."""
        return self.to_ref_units(self.fills(values).astype(np.float64))


class StudyArrays(NamedTuple):
    """Arrays of (sites..., series, ...). Draw 0 is the estimate, and the rest are resamples."""

    draws: np.ndarray
    covariance: np.ndarray
    counts: np.ndarray
    flag: np.ndarray
    #: The least value that counts as wet.
    dry: np.ndarray


@dataclass(frozen=True, eq=False)
class Study:
    """The study of ref alone, or of ref, hist and sim, all cut to one season."""

    layouts: tuple[RecordLayout, ...]
    months: tuple[int, ...]
    mapping: str
    threshold: float
    transition: float
    min_samples: int
    dry: float
    #: Whether the variable is known not to be negative, so that negative values are noise.
    known_positive: bool
    bootstrap: int
    block: int | str
    seed: int

    @property
    def series(self) -> tuple[str, ...]:
        return SERIES if len(self.layouts) > 1 else SERIES[:1]

    @property
    def days_per_year(self) -> float:
        return sum(_DAYS_IN_MONTH[month - 1] for month in self.months)

    def __call__(self, keys: np.ndarray, *records: np.ndarray) -> StudyArrays:
        """Study sites known by ``keys``. Records have time last, and broadcast."""
        sites = np.broadcast_shapes(keys.shape, *(each.shape[:-1] for each in records))
        records = tuple(np.broadcast_to(each, (*sites, each.shape[-1])) for each in records)
        keys = np.array(np.broadcast_to(keys, sites), np.uint64, order="C").reshape(-1, 1)
        streams = [
            noise.streams(keys, np.uint64(self.seed), np.uint64(_PURPOSE + role)).reshape(sites)
            for role in range(len(records))
        ]
        shape = (*sites, len(self.series))
        outcome = StudyArrays(
            np.full((*shape, self.bootstrap + 1, len(mixture.PARAMETERS)), np.nan),
            np.full((*shape, 4, 4), np.nan),
            np.zeros((*shape, len(COUNTS)), np.int32),
            np.full(shape, flags.NO_DATA, flags.DTYPE),
            np.full(shape, self.dry, np.float64),
        )
        held = np.all([np.isfinite(each).any(-1) for each in records], axis=0)
        for site in map(tuple, np.argwhere(held)):
            read = [how.read(each[site]) for how, each in zip(self.layouts, records, strict=True)]
            if not any(np.isnan(each).all() for each in read):
                at_site = StudyArrays(*(each[site] for each in outcome))
                self._study_site(read, [each[site] for each in streams], at_site)
        return outcome

    def _study_site(
        self, records: list[np.ndarray], streams: list[np.uint64], out: StudyArrays
    ) -> None:
        covariances = np.full((len(records), self.bootstrap + 1, 4, 4), np.nan)
        if self.mapping == "ratio" and len(records) > 1:
            # Under a fixed limit, a factor on sim would turn drizzle into wet days. That moves the
            # threshold, and with it the tail shape.
            out.dry[SERIES.index("sim")] *= _intensity_ratio(*records[1:])
        for role, (record, stream) in enumerate(zip(records, streams, strict=True)):
            self._fit(role, record, stream, covariances[role], out)
        if len(records) > 1:
            ref, hist, sim, projected = out.draws
            if self.mapping == "ratio":
                projected[:] = map_by_ratios(ref, hist, sim, self.days_per_year)
                repaired = np.zeros(len(ref), bool)
            else:
                projected[:], repaired = map_parameters(ref, hist, sim, *covariances[:2])
            outside = np.isfinite(projected[:, 0]) & ~mixture.in_range(projected)
            out.flag[-1] = np.bitwise_or.reduce(out.flag[:-1])
            out.flag[-1] |= (
                flags.OUT_OF_RANGE * outside[0] | flags.COVARIANCE_REPAIRED * repaired[0]
            )
            out.counts[-1, [_OUT_OF_RANGE, _REPAIRED]] = outside[1:].sum(), repaired[1:].sum()
        out.counts[:, _FAILED] = np.isnan(out.draws[:, 1:, 0]).sum(-1)
        lost = out.counts[:, _FAILED] + out.counts[:, _OUT_OF_RANGE]
        estimated = mixture.in_range(out.draws[:, 0])
        out.flag[estimated & (lost > _TOLERATED_LOSS * self.bootstrap)] |= flags.RESAMPLES_LOST
        out.draws[~mixture.in_range(out.draws) | ~estimated[:, None]] = np.nan
        days = out.counts[:, _SIZE]
        out.flag[:] |= plausibility.suspect_flags(out.draws[:, 0], days, self.days_per_year)

    def _fit(
        self,
        role: int,
        record: np.ndarray,
        stream: np.uint64,
        covariances: np.ndarray,
        out: StudyArrays,
    ) -> None:
        steps = self.layouts[role].chronological
        present = steps[np.isfinite(record)[steps]]
        values, day = record[present], self.layouts[role].day[present]
        out.counts[role, _SIZE] = values.size
        if not self.known_positive and values.min() < -1e-3 * values.max():
            out.flag[role] = flags.NEGATIVE_VALUES
            return
        length = 1
        if self.bootstrap:
            length = block_length(values, day) if self.block == "auto" else int(self.block)
            out.counts[role, _BLOCK] = length
        blocks = cut_blocks(day, length)
        wet = np.flatnonzero(is_wet(values, out.dry[role]))
        order = wet[np.argsort(values[wet])]
        status = fit_resamples(
            values[order],
            np.log(values[order]),
            blocks[order],
            np.bincount(blocks),
            stream,
            self.threshold,
            self.transition,
            self.min_samples,
            out.draws[role],
            covariances,
        )
        out.covariance[role] = covariances[0] / max(wet.size, 1)
        in_month = np.bincount(self.layouts[role].month[present], minlength=13)[list(self.months)]
        uneven = in_month.min() < in_month.max() / 2
        out.flag[role] = _FLAG_OF_STATUS[status] | flags.UNEVEN_MONTHS * uneven


def is_wet(values: np.ndarray, dry: float) -> np.ndarray:
    # The margin keeps a value recorded as exactly `dry` wet after a change of units.
    return values > dry * (1 - 1e-5)


def _intensity_ratio(hist: np.ndarray, sim: np.ndarray) -> float:
    """Compare sim with hist by the mean day weighted by its amount, which ignores drizzle."""
    positive = [each[each > 0] for each in (hist, sim)]
    if not all(each.size for each in positive):
        return 1.0
    before, after = (np.average(each, weights=each) for each in positive)
    return after / before


def block_length(values: np.ndarray, day: np.ndarray) -> int:
    """Choose the days in a block from ``r``, the autocorrelation of consecutive days.

    ``(2 r / (1 - r^2))^(2/3) n^(1/3)`` gives the least mean squared error in the variance of the
    mean of a first-order autoregression. It is held to a year and to a twentieth of the record.
    """
    anomalies = values - values.mean()
    products = (anomalies[1:] * anomalies[:-1])[np.diff(day) == 1]
    if products.size == 0 or products.mean() <= 0:
        return 1
    r = min(products.mean() / anomalies.var(), 0.9999)
    best = (2 * r / (1 - r * r)) ** (2 / 3) * values.size ** (1 / 3)
    return max(1, min(round(best), 365, values.size // 20))

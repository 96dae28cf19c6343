"""Flagging and counting the values of one variable that nothing explains. No value is changed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xbias.cf.calendars import Dates, format_date
from xbias.cf.limits import most_sunshine, physical_limits
from xbias.cf.quantity import Quantity
from xbias.compute.findings import BlockFinding, amount_text, note
from xbias.correction.execute.arrays import scale_and_offset
from xbias.correction.execute.plausibility import expectations
from xbias.correction.execute.plausibility.inputs import Summariser
from xbias.correction.execute.plausibility.summary import MonthlySummary, Months
from xbias.kernels.flags import IMPLAUSIBLE
from xbias.kernels.monthly import any_outside
from xbias.stages.in_order import SHARES
from xbias.stages.pipeline import Pipeline

_SERIES_AT_ONCE = 32
_TO_STAY_ABOVE_ZERO = "Differences can end below the bound of 0. Try ratios, with the kind '*'."
_TO_CORRECT_ZEROS = (
    "To correct their share, use qdm with the occurrence SSR and an amount that counts as zero."
)


@dataclass(frozen=True, eq=False)
class Allowance:
    """What the inputs allow of some series, in the units of the tables."""

    #: (series, 12), with NaN for no limit.
    low: np.ndarray
    high: np.ndarray
    #: The result's own least and greatest of each month, which spare most values a closer look.
    extremes: tuple[np.ndarray, np.ndarray]
    #: If the sun limits them. It broadcasts against the result's cells.
    latitude: np.ndarray | None = None
    ref: MonthlySummary | None = None

    def after_reordering(self) -> "Allowance":
        """Any value may have moved to another month."""
        return replace(self, extremes=_in_any_month(*self.extremes))


def _in_any_month(lowest: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the extremes along the last axis as (series, 12)."""
    least, most = np.fmin.reduce(lowest, axis=-1), np.fmax.reduce(highest, axis=-1)
    return np.tile(least.reshape(-1, 1), 12), np.tile(most.reshape(-1, 1), 12)


@dataclass(frozen=True, eq=False)
class Check:
    """The check of one variable. Summaries and limits are in the units of the tables."""

    pipeline: Pipeline
    #: What messages say has made the result.
    maker: str
    #: The result's name and units, and its dates.
    quantity: Quantity
    dates: Dates

    @cached_property
    def _to_tables(self) -> tuple[np.ndarray, float]:
        """The scale of each step, and the offset."""
        scale, offset = scale_and_offset(self.quantity, self.trained.units, self.dates)
        return np.broadcast_to(scale, len(self.dates)), offset

    @property
    def trained(self) -> Quantity:
        """The variable in the units of the tables."""
        return self.pipeline.context.quantity

    def expect(self, summaries: np.ndarray, latitude: np.ndarray | None) -> Allowance:
        """Take (series, 4, ...) summaries of ref, hist, sim and the result. Note odd zeros."""
        ref, hist, sim, result = map(MonthlySummary.of, summaries.swapaxes(0, 1))
        if self.pipeline.method._training_domain == "observations":
            ref, sim = sim, ref  # The delta method trains on sim, and adjusts ref.
        low, high = np.full((2, *ref.size.shape), np.nan)
        if self.trained.name in SHARES:
            return Allowance(low, high, result[:2])
        summariser, ratios = Summariser(self.pipeline), self.pipeline.method.kind == "*"
        with np.errstate(all="ignore"):
            if summariser.records:
                high[:] = expectations.greatest_amount(ref, hist, sim, summariser.records)
            else:
                headroom = summariser.leap or np.inf
                low, high = expectations.seasonal_limits(ref, hist, sim, headroom, ratios=ratios)
            if summariser.zero > 0:
                if self.trained.kind == "*":
                    trace = np.maximum(expectations.where_ended(ref, hist, sim), summariser.zero)
                    high = np.fmin(high, trace)
                self._note_zeros(*expectations.odd_zeros(ref, hist, sim, result))
        return Allowance(low, high, result[:2], latitude, ref)

    def expect_nothing(self, values: np.ndarray) -> Allowance:
        """Leave a result (..., steps) to the physical limits alone."""
        scale, offset = self._to_tables
        lowest, highest = (each * scale[0] + offset for each in _in_any_month(values, values))
        no_limit = np.full(lowest.shape, np.nan)
        return Allowance(no_limit, no_limit, (lowest, highest))

    def flag(self, values: np.ndarray, flags: np.ndarray | None, expected: Allowance) -> None:
        """Note the implausible values of a result (..., steps), and mark them in any ``flags``."""
        shape, (scale, offset) = (1, *values.shape[:-1]), self._to_tables
        months = Months(self.dates, self.quantity.step, self.pipeline.method.group)
        rows = values.reshape(-1, values.shape[-1])
        for series, low, high in self._limits_by_day(expected, months, shape):
            lowest, highest = (each[series].T[months.of_day] for each in expected.extremes)
            doubtful_days = ((lowest < low) | (highest > high)).any(axis=1)
            steps = np.flatnonzero(doubtful_days[months.days])
            days = months.days[steps]
            if any_outside(rows, series, steps, days, scale[steps], float(offset), low, high):
                at = (*np.unravel_index(series, shape), steps[:, None])
                own = values[None][at] * scale[steps, None] + offset
                wrong = (own < low[days]) | (own > high[days])
                allowed = own.clip(low[days], high[days])
                self._note_values(own[wrong], allowed[wrong], steps[wrong.nonzero()[0]])
                if flags is not None:
                    flags[None][at] |= wrong * np.uint8(IMPLAUSIBLE)

    def _limits_by_day(
        self, expected: Allowance, months: Months, shape: tuple[int, ...]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Give a few series at a time that may pass their limits, and those as (365, series)."""
        least, most = physical_limits(self.trained)
        low, high = np.fmax(expected.low, least), np.fmin(expected.high, most)
        lowest, highest = expected.extremes
        suspects = np.flatnonzero(((lowest < low) | (highest > high)).any(axis=1))
        if expected.latitude is not None:
            latitude = np.broadcast_to(expected.latitude, shape).ravel()
            suspects = np.flatnonzero(~np.isnan(highest).all(axis=1))
        for start in range(0, len(suspects), _SERIES_AT_ONCE):
            series = suspects[start : start + _SERIES_AT_ONCE]
            ceiling = high[series].T[months.of_day]
            if expected.latitude is not None:
                ceiling = np.fmin(ceiling, most_sunshine(self.trained, latitude[series]).T)
            yield series, low[series].T[months.of_day], ceiling

    def _note_values(self, values: np.ndarray, allowed: np.ndarray, steps: np.ndarray) -> None:
        worst = np.abs(values - allowed).argmax()
        step, other = steps[worst], "qdm" if self.pipeline.method._name == "auto" else "auto"
        scale, offset = self._to_tables
        value, limit = ((x[worst] - offset) / scale[step] for x in (values, allowed))
        example = (
            f"is {amount_text(value, self.quantity.units)} on {format_date(self.dates.key[step])}, "
            f"where ref, the model's own change and physical limits allow "
            f"{'at most' if value > limit else 'no less than'} {limit:.4g}"
        )
        note(
            BlockFinding(
                f"{self.maker} gives implausible values of {self.quantity.name!r}",
                "They are left as they are, and marked if flags is set. Look for spikes in the "
                f"inputs, and for a season in which hist is stuck or far from ref; or try {other}.",
                [(float(abs(value - limit)), example)],
                len(values),
                "in all",
            )
        )

    def _note_zeros(self, shares: np.ndarray, distance: np.ndarray) -> None:
        for how, odd in (("more", distance), ("fewer", -distance)):
            if count := np.count_nonzero(odd > 0):
                ref, hist, sim, found = (f"{100 * x:.0f} %" for x in shares[:, odd.argmax()])
                example = f"has {found}, against {ref} in ref, {hist} in hist and {sim} in sim"
                headline = f"{self.maker} gives {self.quantity.name!r} far {how} zeros than ref has"
                worst = [(float(odd.max()), example)]
                is_clipped = how == "more" and self.pipeline.method.kind == "+"
                remedy = _TO_STAY_ABOVE_ZERO if is_clipped else _TO_CORRECT_ZEROS
                note(BlockFinding(headline, remedy, worst, int(count), "series"))

"""Summarising ref, hist and sim while they are in the cache, and naming their spikes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xbias.cf.calendars import format_date
from xbias.cf.quantity import Quantity
from xbias.compute.findings import EXAMPLES_SHOWN, BlockFinding, amount_text, note
from xbias.core.occurrence import ROUNDING_SLACK
from xbias.core.series import Series
from xbias.correction.execute.arrays import Layout
from xbias.correction.execute.plausibility.spikes import SpikeRule, spikes_in
from xbias.correction.execute.plausibility.summary import Months
from xbias.downscaling.option import Downscaler
from xbias.stages.pipeline import Pipeline

#: The presets with long tails, and how many times ref's record a value may be. A variable without
#: a preset is taken for rain, if it is corrected by ratios.
_RECORDS = {"precipitation": 3, "discharge": 3, "runoff": 3, "snow amount": 2, "snow depth": 2}
_LEAP_IN_KELVIN = 10
_SWAPPED_BY_DELTA = {"ref": "sim", "sim": "ref"}


@dataclass(frozen=True, eq=False)
class Summariser:
    """It takes (cells, steps) in the units of the tables, and gives (cells, 4, 12)."""

    pipeline: Pipeline

    @cached_property
    def records(self) -> float | None:
        """For an amount with a long tail: how many times ref's record a value may be."""
        trained = self.pipeline.context.quantity
        if known := trained.preset or trained.basic:
            return None if trained.difference else _RECORDS.get(known.name)
        return _RECORDS["precipitation"] if self.pipeline.method.kind == "*" else None

    @cached_property
    def leap(self) -> float | None:
        """For a temperature: more than weather ever breaks a record by."""
        trained = self.pipeline.context.quantity
        if trained.units and trained.preset and trained.preset.name == "temperature":
            return _LEAP_IN_KELVIN / trained.conversion_to("K").scale
        return None

    @cached_property
    def _spike_rule(self) -> SpikeRule:
        """The longer a variable's tail, the wider the gap must be."""
        if self.records:
            return SpikeRule(3, wet=self.zero)
        return SpikeRule(2) if self.leap is None else SpikeRule(1, self.leap)

    @cached_property
    def zero(self) -> float:
        """Values under this count as zeros. It is -inf for a variable that has none."""
        context, step = self.pipeline.context, self.pipeline.occurrence
        if not (self.records or context.quantity.bounds[0] == 0):
            return -np.inf
        limits, preset = [float(np.finfo(np.float32).tiny)], context.quantity.preset
        if preset and preset.dry and context.quantity.units:
            limits.append(context.quantity.amount(preset.dry) * ROUNDING_SLACK)
        if step and step.threshold != "min":
            limits.append(step._limit(context))
        return max(limits)

    def of_result(self, values: np.ndarray, months: Months) -> np.ndarray:
        return months.summarise(values, self.zero)[:, :4]

    def of_series(self, series: Series, layout: Layout) -> np.ndarray:
        role, method = layout.role, self.pipeline.method
        if method._training_domain == "observations":
            role = _SWAPPED_BY_DELTA.get(role, role)
        # The spikes of an averaged ref are named on the fine cells, where the user can find them.
        is_averaged = role == "ref" and isinstance(method, Downscaler) and method._downscales
        trained_on = None if role == "sim" or is_averaged else replace(layout.quantity, role=role)
        return self.of_input(series.values, layout.months, trained_on)

    def of_input(
        self, values: np.ndarray, months: Months, trained_on: Quantity | None = None
    ) -> np.ndarray:
        """Leave out spikes, which explain nothing. Name those of an input that is trained on."""
        summary = months.summarise(values, self.zero)
        spikes = spikes_in(values, months, summary, self._spike_rule)
        for cell, steps in spikes.items():
            rest = values[cell].copy()
            rest[steps] = np.nan
            summary[cell] = months.summarise(rest[None], self.zero)[0]
            if trained_on is not None:
                dates = months.dates.key[steps]
                self._note_spikes(trained_on, values[cell, steps], dates, np.nanmean(rest))
        return summary[:, :4]

    def _note_spikes(
        self, quantity: Quantity, values: np.ndarray, dates: np.ndarray, usual: float
    ) -> None:
        shown = self.pipeline.context.quantity.conversion_to(quantity.units)(values)
        examples = [
            (float(size), f"{amount_text(value, quantity.units)} on {format_date(date)}")
            for size, value, date in zip(np.abs(values - usual), shown, dates, strict=True)
        ]
        note(
            BlockFinding(
                f"The {quantity} has spikes, far from all its other values",
                "They are trained on, and can distort the extremes. If they are errors, set them "
                "to NaN.",
                sorted(examples)[-EXAMPLES_SHOWN - 1 :],
            )
        )

"""The power transformation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xbias.core.method import Level
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import BEYOND_TABLE
from xbias.kernels.power import match_variation
from xbias.methods.public import PublicMethod


@dataclass(frozen=True, kw_only=True)
class Power(PublicMethod):
    """The power transformation, ``a x^b``.

    ``b`` matches the coefficient of variation of ref, and ``a`` its mean.
    ``b`` stays between 0.25 and 4. Above the largest value of hist, the last correction holds.

    References
    ----------
    Leander and Buishand (2007), doi:10.1016/j.jhydrol.2006.08.006.
    """

    _name = "power"
    _corrects = ("mean", "spread")
    _reach = 0
    _kinds = ("*",)

    def _specs(self) -> dict[str, TableSpec]:
        return {
            "power": TableSpec(("group",), "the exponent", has_units=False),
            "hist_largest": TableSpec(("group",), "largest value of hist"),
            "corrected_largest": TableSpec(("group",), "what the largest value of hist becomes"),
        }

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        return Level(tables["hist_largest"] / 2, "large")

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        observed, steps = ref.amounts.clip(0), hist.steps
        mean = ref.mean(observed)
        hist = hist.with_values(hist.amounts.clip(0))
        largest = hist.quantiles(np.ones(1))[..., 0]
        weights = np.ones(len(steps)) if hist.weights is None else hist.weights.astype(float)
        power, raised_mean = np.empty((2, *mean.shape))
        variation = ref.mean(observed**2) / mean**2
        match_variation(
            np.log(hist.values), weights, steps.starts, steps.half, variation, power, raised_mean
        )
        corrected = np.where(largest > 0, mean * largest**power / raised_mean, 0.0)
        return {"power": power, "hist_largest": largest, "corrected_largest": corrected}

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        largest = lookup.by_step("hist_largest", sim)
        qh = np.minimum(sim.amounts.clip(0), largest)
        share = np.where(largest > 0, qh / largest, 0.0)
        qr = lookup.by_step("corrected_largest", sim) * share ** lookup.by_step("power", sim)
        lookup.flag(sim.amounts > largest, BEYOND_TABLE)
        return self._correct(sim.amounts, qr, qh, lookup.flags)

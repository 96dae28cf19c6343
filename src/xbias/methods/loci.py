"""Local intensity scaling."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.method import Level
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError
from xbias.methods.public import PublicMethod
from xbias.stages.dry_days import Threshold


@dataclass(frozen=True, kw_only=True)
class LOCI(PublicMethod):
    """Local intensity scaling (Schmidli et al. 2006).

    ``occurrence=Threshold(t)`` finds the model's own threshold ``c``. Wet days become
    ``t + s (x - c)``, with ``s`` the ratio of the mean wet-day excesses of ref and hist.

    References
    ----------
    Schmidli et al. (2006), doi:10.1002/joc.1287.
    """

    _name = "loci"
    _corrects = ("mean", "wet")
    _reach = 0
    _kinds = ("*",)

    def __post_init__(self) -> None:
        super().__post_init__()
        step = self.occurrence
        if step != "auto" and not (isinstance(step, Threshold) and step.match):
            raise XbiasError(
                f"occurrence={step!r} cannot be used with loci, which is built on matching the "
                "share of wet days. Use xbias.Threshold(threshold)."
            )

    def _default_occurrence(self, quantity: Quantity) -> Threshold:
        return Threshold()

    def _specs(self) -> dict[str, TableSpec]:
        return {
            f"{role}_intensity": TableSpec(("group",), f"mean of the wet days of {role}")
            for role in ("ref", "hist")
        }

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        # As if the amounts were exponential.
        return Level(tables["hist_intensity"] * np.log(100), "large")

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        return {
            f"{role}_intensity": series.mean(np.where(series.values > 0, series.values, np.nan))
            for role, series in (("ref", ref), ("hist", hist))
        }

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        assert isinstance(self.occurrence, Threshold)
        wet = context.quantity.amount(self.occurrence.threshold)
        cut = np.nan_to_num(lookup["drizzle_threshold"], posinf=0.0)
        qr = sim.by_step(np.nan_to_num(lookup["ref_intensity"] - wet))
        qh = sim.by_step(np.nan_to_num(lookup["hist_intensity"] - cut))
        return wet + self._correct(sim.values - sim.by_step(cut), qr, qh, lookup.flags)

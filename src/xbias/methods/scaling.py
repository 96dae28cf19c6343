"""Correction of the mean."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.methods.public import PublicMethod

MEAN_SPECS = {f"{role}_mean": TableSpec(("group",), f"mean of {role}") for role in ("ref", "hist")}


@dataclass(frozen=True, kw_only=True)
class Scaling(PublicMethod):
    """Correction of the mean.

    The result is ``x + mean(ref) - mean(hist)``, or ``x * mean(ref) / mean(hist)`` for
    ``kind="*"``. Above the mean of hist the factor is limited to ``max_factor``.
    """

    _name = "scaling"
    _corrects: ClassVar[tuple[str, ...]] = ("mean",)
    _reach = 0
    _example_variable = "tas"  # On rain it leaves the model's drizzle, and warns of that.

    def _specs(self) -> dict[str, TableSpec]:
        return MEAN_SPECS

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        return {"ref_mean": ref.mean(self._level(ref)), "hist_mean": hist.mean(self._level(hist))}

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        qr, qh = lookup.by_step("ref_mean", sim), lookup.by_step("hist_mean", sim)
        return self._correct(self._level(sim), qr, qh, lookup.flags)

"""Correction of the mean and the variance."""

from dataclasses import dataclass

import numpy as np

from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import FACTOR_LIMITED
from xbias.methods.scaling import Scaling
from xbias.stages.keep_mean import UsesRolling


@dataclass(frozen=True, kw_only=True)
class VarianceScaling(UsesRolling, Scaling):
    """Variance scaling (Lee et al. 2024, equation 1).

    ``(x - mean(sim)) * sd(ref) / sd(hist) + mean(sim) - mean(hist) + mean(ref)``, with the mean
    of sim taken in the rolling window, so that its trend is not scaled too.
    """

    _name = "variance-scaling"
    _corrects = ("mean", "spread")
    _reach = 1
    _kinds = ("+",)

    def _specs(self) -> dict[str, TableSpec]:
        return super()._specs() | {
            f"{role}_deviation": TableSpec(("group",), f"standard deviation of {role}")
            for role in ("ref", "hist")
        }

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        return super()._train(ref, hist, context) | {
            f"{role}_deviation": np.sqrt(series.covariance(series.values, series.values).clip(0))
            for role, series in (("ref", ref), ("hist", hist))
        }

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        wanted, found = lookup["ref_deviation"], lookup["hist_deviation"]
        factor = np.where(wanted == found, 1.0, wanted / found)
        lookup.flag(sim.by_step(factor > self.max_factor), FACTOR_LIMITED)
        total, count = sim.totals(sim.values, self.rolling)
        anomaly = sim.values - sim.by_step(total / count, self.rolling)
        stretch = sim.by_step(np.minimum(factor, self.max_factor) - 1)
        return super()._apply(sim, lookup, context) + stretch * anomaly

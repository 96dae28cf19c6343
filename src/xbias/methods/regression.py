"""Linear regression, for a model that runs in step with the observations."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError
from xbias.kernels.flags import FACTOR_LIMITED
from xbias.methods.public import PublicMethod


@dataclass(frozen=True, kw_only=True)
class Regression(PublicMethod):
    """``a + b x``, by least squares of ref on hist over the dates that both have.

    Only for synchronous series, such as a reanalysis or a hindcast. A free-running model is
    uncorrelated with the observed weather, and would be flattened to its mean.
    """

    _name = "regression"
    _corrects = ("mean",)
    _reach = 0
    _kinds = ("+",)
    _refused: ClassVar[dict[str, str]] = {"pool": "it pairs the days of one place"}

    def _specs(self) -> dict[str, TableSpec]:
        return {
            "slope": TableSpec(("group",), "slope of ref on hist", has_units=False),
            "ref_mean": TableSpec(("group",), "mean of ref on the shared dates"),
            "hist_mean": TableSpec(("group",), "mean of hist on the shared dates"),
        }

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        observed = _on_dates_of(hist, ref)
        modelled = np.where(np.isnan(observed), np.nan, hist.values)
        observed[np.isnan(modelled)] = np.nan
        variance = hist.covariance(modelled, modelled)
        return {
            "samples": hist.totals(modelled)[1][..., 0],
            "slope": np.where(variance > 0, hist.covariance(modelled, observed) / variance, 1.0),
            "ref_mean": hist.mean(observed),
            "hist_mean": hist.mean(modelled),
        }

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        slope = lookup["slope"]
        lookup.flag(sim.by_step(np.abs(slope) > self.max_factor), FACTOR_LIMITED)
        anomaly = sim.values - lookup.by_step("hist_mean", sim)
        limited = sim.by_step(slope.clip(-self.max_factor, self.max_factor))
        return lookup.by_step("ref_mean", sim) + limited * anomaly


def _on_dates_of(hist: Series, ref: Series) -> np.ndarray:
    """Give ref's value on the date of each step of hist, or NaN."""
    model, observed = hist.steps.dated, ref.steps.dated
    both = (
        f"ref covers {observed.span} ({observed.calendar}) and hist {model.span} ({model.calendar})"
    )
    keys = [
        dates.key // 100 if dates.step == "monthly" else dates.key for dates in (model, observed)
    ]
    order = np.argsort(keys[1])
    index = order[np.searchsorted(keys[1], keys[0], sorter=order).clip(max=len(order) - 1)]
    paired = keys[1][index] == keys[0]
    if not paired.any() or (model.calendar == "360_day") != (observed.calendar == "360_day"):
        raise XbiasError(
            f"regression needs the same dates in ref and hist, but {both}. For a free-running "
            "model use variance_scaling or a quantile method."
        )
    if len(np.unique(keys[1])) < len(keys[1]):
        raise XbiasError("regression cannot pool members of ref. Select one, or take their mean.")
    return np.where(paired, np.take(ref.values, index, axis=1), np.nan)

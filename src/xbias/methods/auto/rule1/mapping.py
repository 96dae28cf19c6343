"""Quantile mapping on smooth tables, by a value's rank in sim or by its place in hist."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from xbias.core.mapping import QuantileMapping
from xbias.core.method import Level, Method
from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError
from xbias.methods.auto.rule1 import amounts, change_shrinkage, differences, wet_days
from xbias.methods.auto.rule1.peaks import ramp_to
from xbias.stages.cycles import binned
from xbias.stages.dry_days import SSR
from xbias.stages.keep_mean import UsesRolling

_FEWEST_NODES = 20
#: Shrink more for precipitation: its yearly maxima are noisier.
_PEAK_INFLATION = {"+": 0.2, "*": 1.0}
_MEAN = {"hist_mean": TableSpec(("group",), "mean of hist")}
_CHOICES = {
    f"{part}_window": TableSpec(
        (), f"days in a window that smooths the {words} as much", False, since=2
    )
    for part, words in (("mean", "bias of the mean"), ("shape", "bias of the spread"))
}


@dataclass(frozen=True, kw_only=True)
class SmoothMapping(UsesRolling, QuantileMapping):
    """A value is looked up by its place in hist, as for a sim that is too short to rank."""

    _name = "smooth-eqm"
    _ranks: ClassVar[bool] = False
    _refused: ClassVar[dict[str, str]] = {
        "pool": "it smooths by the noise of each cell's own years",
        "transform": "it chooses the space to smooth in itself",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        step = self.occurrence
        wrong = {
            "group": self.group not in ("auto", "dayofyear", "month"),
            "quantiles": not (isinstance(self.quantiles, int) and self.quantiles >= _FEWEST_NODES),
            "interp": self.interp != "linear",
            "estimator": self.estimator != "linear",
            "occurrence": step not in (None, "auto")
            and not (isinstance(step, SSR) and step._can_pool),
        }
        for name in (name for name, is_wrong in wrong.items() if is_wrong):
            raise XbiasError(
                f"{name}={getattr(self, name)!r} cannot be used with smooth tables. They are by "
                f"day or by month, have a count of {_FEWEST_NODES} or more nodes that are read "
                "linearly, and take SSR with an amount or no step for dry days."
            )

    @property
    def _follows_wet_days(self) -> bool:
        return False

    @property
    def _probabilities(self) -> np.ndarray:
        return (amounts if self.kind == "*" else differences).nodes_of(self.quantiles).probabilities

    def _specs(self) -> dict[str, TableSpec]:
        return (
            super()._specs()
            | _CHOICES
            | (wet_days.SPECS | change_shrinkage.SPECS | _MEAN if self.kind == "*" else {})
        )

    def _hist_level(self, tables: Mapping[str, Any]) -> Level | None:
        # The quantiles of ratios crowd in the tail of the wet days, so they are no sample of hist.
        is_ratio = self.kind == "*"
        return Level(tables["hist_mean"], "mean") if is_ratio else super()._hist_level(tables)

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        tables = (
            self._train_ratios(ref, hist)
            if self.kind == "*"
            else self._train_differences(ref, hist)
        )
        for role in ("ref", "hist") if context.single else ():
            tables[f"{role}_quantiles"][:] = tables[f"{role}_quantiles"].astype(np.float32)
        return tables

    def _train_differences(self, ref: Series, hist: Series) -> Tables:
        tables = differences.train(ref, hist, len(self._probabilities))
        past = hist.with_values(
            self._shift(hist, Lookup.of(tables, hist.values), None, by_rank=True)
        )
        table, shares = (
            tables["ref_quantiles"],
            differences.nodes_of(len(self._probabilities)).shares,
        )
        change = sum(
            sign * ramp_to(ref, past, inflation=_PEAK_INFLATION["+"], sign=sign)(sign * table)
            for sign in (1, -1)
        )
        table += change - (change * shares).sum(axis=2, keepdims=True)
        return tables

    def _train_ratios(self, ref: Series, hist: Series) -> Tables:
        tables = wet_days.train(ref, hist) | {"hist_mean": hist.mean(hist.amounts)}
        lookup = Lookup.of(tables, hist.values)
        observed = _only(ref, ref.values, ref.values >= wet_days.least_wet(ref))
        excess, threshold, shifted = self._amounts(hist, lookup)
        modelled = _only(hist, shifted, excess.values >= threshold)
        tables |= amounts.train(observed, modelled, len(self._probabilities))

        ref, past = ref.with_values(ref.amounts), self._scale(hist, lookup, None, by_rank=True)[0]
        factor, tables["mean_window"] = amounts.level(
            ref, hist.with_values(past), binned(observed).counts
        )
        past *= hist.by_step(factor)
        ramp = ramp_to(ref, hist.with_values(past), inflation=_PEAK_INFLATION["*"], least_start=0.5)
        total = np.nansum(past, axis=1)
        same_total = np.nan_to_num(total / (total + np.nansum(ramp(past), axis=1)), nan=1.0)
        tables |= change_shrinkage.train(
            hist.with_values((past + ramp(past)) * same_total[:, None])
        )
        table = tables["ref_quantiles"] * factor[..., None]
        return tables | {"ref_quantiles": (table + ramp(table)) * same_total[:, None, None]}

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        if self.kind == "+":
            return self._shift(sim, lookup, self.rolling, by_rank=self._ranks)
        out, exceedance = self._scale(sim, lookup, self.rolling, by_rank=self._ranks)
        if exceedance is not None:
            change_shrinkage.shrink(sim.with_values(out), exceedance, lookup, self.rolling)
            np.maximum(out, wet_days.least_wet(sim) * (out > 0), out=out)
        return out

    def _shift(self, sim: Series, lookup: Lookup, rolling: Rolling, *, by_rank: bool) -> np.ndarray:
        if not by_rank:
            return self._map(sim, self._places_of_values(sim, lookup), lookup)
        tau, size = self._rank(differences.anomalies(sim, rolling), lookup, rolling)
        # Each value stands for the middle of its share, or the table's ends would weigh too much.
        tau += (0.5 - tau) / sim.by_step(size, rolling)
        return self._map(sim, self._places_of_ranks(tau), lookup)

    def _amounts(self, series: Series, lookup: Lookup) -> tuple[Series, np.ndarray, np.ndarray]:
        """Give the excess, the threshold of each step, and the amount that a wet day counts as."""
        excess, least = wet_days.excess_of(series, lookup["dry_depth"]), wet_days.least_wet(series)
        threshold = lookup.by_step("wet_threshold", series)
        shifted = excess.values - np.minimum(threshold, 0)
        np.maximum(shifted, 0, out=shifted)
        shifted += least
        return excess, threshold, shifted

    def _scale(
        self, sim: Series, lookup: Lookup, rolling: Rolling, *, by_rank: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Give the corrected values; and by rank, the share of the wet days above each."""
        excess, threshold, shifted = self._amounts(sim, lookup)
        exceedance = None
        scaled = replace(sim, values=shifted, dry=None)
        if by_rank:
            exceedance, sizes = self._rank(excess, lookup, rolling)
            wet_days_wanted = wet_days.share_for(excess, threshold, sizes, lookup, rolling) * sizes
            # From a rank to the share of the wet days that lie above the middle of the value's own.
            exceedance *= sim.by_step((1 - sizes) / wet_days_wanted, rolling)
            exceedance += sim.by_step((sizes - 0.5) / wet_days_wanted, rolling)
            wet, places = exceedance < 1, amounts.places_of(exceedance, len(self._probabilities))
            wet &= threshold < np.inf
            wet &= True if sim.dry is not None else sim.values > 0
        else:
            wet, places = excess.values >= threshold, self._places_of_values(scaled, lookup).clip(0)
        out = self._map(scaled, places, lookup)
        np.maximum(out, wet_days.least_wet(sim), out=out)
        np.multiply(lookup.flags, wet, out=lookup.flags)
        return np.where(wet, out, 0.0 * sim.values), exceedance


@dataclass(frozen=True, kw_only=True)
class SmoothDeltaMapping(SmoothMapping):
    """A value is looked up by its rank in sim, which keeps the model's change in each quantile."""

    _name = "smooth tables"
    _ranks = True

    def _without_change(self) -> Method:
        return self._as(SmoothMapping)


def _only(series: Series, values: np.ndarray, wet: np.ndarray) -> Series:
    return replace(series, values=np.where(wet, values, np.nan), dry=None, complete=False)

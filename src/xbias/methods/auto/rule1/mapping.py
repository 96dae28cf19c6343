"""Quantile mapping on smooth tables: rule 1 of ``auto``, and ``qdm(smooth=True)``.

A value ``x`` is corrected as in quantile delta mapping (Cannon et al. 2015,
doi:10.1175/JCLI-D-14-00754.1), by the quantiles of ref and hist at a probability ``tau``::

    kind "+":  x + Qref(tau) - Qhist(tau)
    kind "*":  x * Qref(tau) / Qhist(tau) on a wet day, and 0 on a dry one

``tau`` is the rank of ``x`` in sim, or for a short sim its probability in hist. For ratios, it and
the tables are of the wet days alone. The smoothing of the tables is xbias's own:

- ``differences`` and ``amounts`` smooth the bias round the year and from node to node.
- ``wet_days`` decides which days of the model are wet.
- ``peaks`` moves the mean yearly extremes of the corrected hist towards ref's.
- ``change_shrinkage`` takes sampling noise out of the model's change in precipitation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from xbias.core.mapping import QuantileMapping
from xbias.core.method import Level, Method
from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError
from xbias.methods.auto.rule1 import amounts, change_shrinkage, differences, wet_days
from xbias.methods.auto.rule1.peaks import ramp_to
from xbias.methods.auto.rule1.shapes import Nodes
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


class _ModelRain(NamedTuple):
    """The model's days as the tables of ratios see them. Each is (cells, steps)."""

    #: The amount less the least wet one. Dry days are spread at random below 0.
    excess: Series
    #: The excess from which a day is wet. Below 0, it wets some dry days.
    threshold: np.ndarray
    #: What a day counts as if it is wet: raised by a negative threshold, so that it is positive.
    amount: np.ndarray

    @classmethod
    def of(cls, series: Series, lookup: Lookup) -> "_ModelRain":
        excess = wet_days.excess_of(series, lookup["dry_depth"])
        threshold = lookup.by_step("wet_threshold", series)
        amount = excess.values - np.minimum(threshold, 0)
        np.maximum(amount, 0, out=amount)
        amount += wet_days.least_wet(series)
        return cls(excess, threshold, amount)

    @property
    def reaches_threshold(self) -> np.ndarray:
        return self.excess.values >= self.threshold


@dataclass(frozen=True, kw_only=True)
class SmoothMapping(UsesRolling, QuantileMapping):
    """A value is looked up by its place in hist, as for a sim that is too short to rank."""

    _name = "smooth-eqm"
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
    def _nodes(self) -> Nodes:
        return (amounts if self.kind == "*" else differences).nodes_of(self.quantiles)

    @property
    def _probabilities(self) -> np.ndarray:
        return self._nodes.probabilities

    def _specs(self) -> dict[str, TableSpec]:
        of_ratios = wet_days.SPECS | change_shrinkage.SPECS | _MEAN if self.kind == "*" else {}
        return super()._specs() | _CHOICES | of_ratios

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        # The quantiles of ratios crowd in the tail of the wet days, so they are no sample of hist.
        is_ratio = self.kind == "*"
        return Level(tables["hist_mean"], "mean") if is_ratio else super()._hist_level(tables)

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        train = self._train_ratios if self.kind == "*" else self._train_differences
        tables = train(ref, hist)
        if context.single:
            # As a saved fit holds them, so that it gives the same values.
            for name in ("ref_quantiles", "hist_quantiles"):
                tables[name][:] = tables[name].astype(np.float32)
        return tables

    def _train_differences(self, ref: Series, hist: Series) -> Tables:
        """Smooth the tables, and then bend both ends of ref's to meet its yearly extremes."""
        tables = differences.train(ref, hist, len(self._probabilities))
        corrected = hist.with_values(
            self._shift_by_rank(hist, Lookup.of(tables, hist.values), None)
        )
        table, inflation = tables["ref_quantiles"], _PEAK_INFLATION["+"]
        rise_of_maxima = ramp_to(ref, corrected, inflation=inflation)(table)
        fall_of_minima = ramp_to(ref, corrected, inflation=inflation, sign=-1)(-table)
        bend = rise_of_maxima - fall_of_minima
        mean_bend = (bend * self._nodes.shares).sum(axis=2, keepdims=True)
        table += bend - mean_bend
        return tables

    def _train_ratios(self, ref: Series, hist: Series) -> Tables:
        """Match ref in four steps: its wet days, their amounts, its totals and its maxima."""
        tables = wet_days.train(ref, hist) | {"hist_mean": hist.mean(hist.amounts)}
        # It shares ``tables``, and so sees each table that is added below.
        lookup = Lookup.of(tables, hist.values)

        rain = _ModelRain.of(hist, lookup)
        wet_ref = _only(ref, ref.values, ref.values >= wet_days.least_wet(ref))
        wet_hist = _only(hist, rain.amount, rain.reaches_threshold)
        tables |= amounts.train(wet_ref, wet_hist, len(self._probabilities))

        observed = ref.with_values(ref.amounts)
        corrected, _ = self._scale_by_rank(hist, lookup, None)
        seasonal_factor, tables["mean_window"] = amounts.level(
            observed, hist.with_values(corrected), binned(wet_ref).counts
        )
        corrected *= hist.by_step(seasonal_factor)
        table = tables["ref_quantiles"] * seasonal_factor[..., None]

        corrected, tables["ref_quantiles"] = _with_observed_maxima(
            observed, hist.with_values(corrected), table
        )
        return tables | change_shrinkage.train(hist.with_values(corrected))

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        if self.kind == "+":
            return self._map(sim, self._places_of_values(sim, lookup), lookup)
        rain = _ModelRain.of(sim, lookup)
        places = self._places_of_values(replace(sim, values=rain.amount, dry=None), lookup).clip(0)
        return self._scale(sim, rain, rain.reaches_threshold, places, lookup)

    def _shift_by_rank(self, sim: Series, lookup: Lookup, rolling: Rolling) -> np.ndarray:
        tau, size = self._rank(differences.anomalies(sim, rolling), lookup, rolling)
        # Each value stands for the middle of its share, or the table's ends would weigh too much.
        tau += (0.5 - tau) / sim.by_step(size, rolling)
        return self._map(sim, self._places_of_ranks(tau), lookup)

    def _scale_by_rank(
        self, sim: Series, lookup: Lookup, rolling: Rolling
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the corrected values, and their exceedance probabilities among the wet days."""
        rain = _ModelRain.of(sim, lookup)
        exceedance = self._exceedance(rain, lookup, rolling)
        # An infinite threshold marks a season in which ref has no rain.
        wet = (exceedance < 1) & (rain.threshold < np.inf)
        if sim.dry is None:
            wet &= sim.values > 0  # Without noise, dry days are tied and none can be chosen.
        places = amounts.places_of(exceedance, len(self._probabilities))
        return self._scale(sim, rain, wet, places, lookup), exceedance

    def _exceedance(self, rain: _ModelRain, lookup: Lookup, rolling: Rolling) -> np.ndarray:
        """Give ``((1 - tau) (n - 1) + 1/2) / w``, which is 1 or more on a day that is to be dry.

        A value has the rank ``tau`` among the ``n`` days of its window, and ``w`` are to be wet.
        """
        tau, days = self._rank(rain.excess, lookup, rolling)
        wet = wet_days.share_for(rain.excess, rain.threshold, days, lookup, rolling) * days
        tau *= rain.excess.by_step((1 - days) / wet, rolling)
        tau += rain.excess.by_step((days - 0.5) / wet, rolling)
        return tau

    def _scale(
        self, sim: Series, rain: _ModelRain, wet: np.ndarray, places: np.ndarray, lookup: Lookup
    ) -> np.ndarray:
        """Multiply the ``wet`` days by the ratio at their ``places``, and dry the others."""
        out = self._map(replace(sim, values=rain.amount, dry=None), places, lookup)
        np.maximum(out, wet_days.least_wet(sim), out=out)
        np.multiply(lookup.flags, wet, out=lookup.flags)
        return np.where(wet, out, 0.0 * sim.values)  # The product keeps sim's gaps.


@dataclass(frozen=True, kw_only=True)
class SmoothDeltaMapping(SmoothMapping):
    """A value is looked up by its rank in sim, which keeps the model's change in each quantile."""

    _name = "smooth tables"

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        if self.kind == "+":
            return self._shift_by_rank(sim, lookup, self.rolling)
        out, exceedance = self._scale_by_rank(sim, lookup, self.rolling)
        change_shrinkage.shrink(sim.with_values(out), exceedance, lookup, self.rolling)
        # A wet day stays wet.
        return np.maximum(out, wet_days.least_wet(sim) * (out > 0), out=out)

    def _without_change(self) -> Method:
        return self._as(SmoothMapping)


def _with_observed_maxima(
    ref: Series, corrected: Series, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move the corrected hist and ref's ``table`` towards ref's yearly maxima. Keep the total."""
    ramp = ramp_to(ref, corrected, inflation=_PEAK_INFLATION["*"], least_start=0.5)
    added, total = ramp(corrected.values), np.nansum(corrected.values, axis=1)
    same_total = np.nan_to_num(total / (total + np.nansum(added, axis=1)), nan=1.0)
    values = (corrected.values + added) * same_total[:, None]
    return values, (table + ramp(table)) * same_total[:, None, None]


def _only(series: Series, values: np.ndarray, wet: np.ndarray) -> Series:
    return replace(series, values=np.where(wet, values, np.nan), dry=None, complete=False)

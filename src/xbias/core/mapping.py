"""What the quantile-mapping methods share: two tables of quantiles, and the look-up in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xbias.core import validation, wet_nodes
from xbias.core.method import Level, Method
from xbias.core.options import default_of
from xbias.core.seasons import Rolling
from xbias.core.series import ESTIMATORS, Series, flat
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import require_choice
from xbias.kernels import correction
from xbias.kernels import lookup as kernels
from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.kernels.mapping import map_values


@dataclass(frozen=True, kw_only=True)
class QuantileMapping(Method):
    """A method that corrects a value by a pair of quantiles, ``qr`` of ref and ``qh`` of hist."""

    _maps_noise = True

    quantiles: int | tuple[float, ...] | np.ndarray = default_of("quantiles")
    estimator: str = default_of("estimator")
    interp: str = default_of("interp")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("interp", self.interp, ("linear", "nearest", "pchip", "factor"))
        validation.settle(self, quantiles=validation.quantile_nodes(self.quantiles))

    @property
    def _probabilities(self) -> np.ndarray:
        if isinstance(self.quantiles, int):
            return (np.arange(self.quantiles) + 0.5) / self.quantiles
        return np.array(self.quantiles)

    def _coordinates(self) -> dict[str, np.ndarray]:
        return super()._coordinates() | {"quantile": self._probabilities}

    @property
    def _follows_wet_days(self) -> bool:
        """Whether nodes may move to a window's few wet days. Listed probabilities never do."""
        return isinstance(self.quantiles, int) and (self.kind == "*" or bool(self.occurrence))

    def _specs(self) -> dict[str, TableSpec]:
        note = ", at other probabilities where wet_reach is not 0" if self._follows_wet_days else ""
        specs = {
            f"{role}_quantiles": TableSpec(
                ("group", "quantile"), f"quantiles of {role}{note}", compact=True
            )
            for role in ("ref", "hist")
        }
        reach = TableSpec(
            ("group",), "values above the lowest node, if few are wet", False, since=2
        )
        return specs | ({"wet_reach": reach} if self._follows_wet_days else {})

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        return Level(tables["hist_quantiles"], "sample")

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        tables = {}
        if self._follows_wet_days:
            tables["wet_reach"] = wet_nodes.reach_of(ref, hist, len(self._probabilities))
            tables["samples"] = np.minimum(ref.counts, hist.counts)
        for role, series in (("ref", ref), ("hist", hist)):
            tables[f"{role}_quantiles"] = self._table(series, tables, single=context.single)
        if self.kind == "*" and np.any(tables.get("wet_reach", 0)):
            wet_nodes.share_top_factor(ref, hist, tables)
            if context.single:
                tables["ref_quantiles"][:] = tables["ref_quantiles"].astype(np.float32)
        return tables

    def _table(
        self, series: Series, tables: Mapping[str, np.ndarray], *, single: bool
    ) -> np.ndarray:
        """Take quantiles at the nodes that ``tables`` have."""
        wanted = self._probabilities
        if "wet_reach" in tables and tables["wet_reach"].any():
            reach = np.nan_to_num(tables["wet_reach"])
            wanted = wet_nodes.probabilities(
                series, reach, tables["samples"], wanted, self.estimator
            )
        return series.quantiles(wanted, self.estimator, single=single)

    def _few_wet(self, series: Series, lookup: Lookup) -> np.ndarray | None:
        """Mark the steps whose tables follow the wet days, if there are any."""
        few = lookup["wet_reach"] > 0 if "wet_reach" in lookup.tables else np.zeros(1, bool)
        return series.by_step(few) if few.any() else None

    def _rank(
        self, series: Series, lookup: Lookup, rolling: Rolling
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give ranks and the sizes of their windows, and flag the windows that are too small."""
        tau, sizes = series.ranks(rolling)
        if (thin := (sizes > 0) & (sizes < self.min_samples)).any():
            lookup.flag(series.by_step(thin, rolling), TOO_FEW_SAMPLES)
        return tau, sizes

    def _places_of_ranks(self, tau: np.ndarray) -> np.ndarray:
        """Turn ranks into places in the tables. ``tau`` may be overwritten."""
        places = tau.ravel()
        kernels.places_of_ranks(places, self._probabilities)
        return places.reshape(tau.shape)

    def _places_of_values(self, series: Series, lookup: Lookup) -> np.ndarray:
        """Find the place of each value in Qhist."""
        table, starts = lookup.tables["hist_quantiles"], series.steps.starts
        places = np.empty_like(series.values)
        kernels.places_in_table(series.values, table, lookup.rows, starts, places)
        if self.interp == "pchip":
            kernels.bend_places(places, table, self._probabilities, lookup.rows, starts)
        if (few := self._few_wet(series, lookup)) is not None:
            # The dry days under the lowest node are not beyond what the table knows.
            np.maximum(places, 0, out=places, where=few)
        return places

    def _pairs(
        self, places: np.ndarray, starts: np.ndarray, lookup: Lookup
    ) -> tuple[np.ndarray, np.ndarray]:
        """Look up ``qr`` and ``qh`` at each place. Group ``g`` begins at ``starts[g]``."""
        (ref, hist), rows = _quantile_tables(lookup), lookup.rows
        qr, qh = np.empty_like(places), np.empty_like(places)
        if self.interp == "pchip":
            for table, out in ((ref, qr), (hist, qh)):
                kernels.look_up_cubic(places, table, self._probabilities, rows, starts, out)
        else:
            group = np.repeat(np.arange(len(starts) - 1, dtype=np.uint32), np.diff(starts))
            nearest, room = self.interp == "nearest", kernels.room_for_pairs()
            kernels.look_up(places, group, ref, hist, rows, nearest, room, qr, qh)
        if self.interp == "factor" and self.kind == "*":
            kernels.look_up_factor(places, ref, hist, rows, starts, qh, qr)
        return qr, qh

    def _map(self, series: Series, places: np.ndarray, lookup: Lookup) -> np.ndarray:
        """Correct each value by the pair at its place. ``places`` may be overwritten."""
        if self.interp in ("linear", "nearest") and self.transform != "log":
            map_values(
                series.values,
                places,
                *_quantile_tables(lookup),
                lookup.rows,
                series.steps.narrow[0],
                self.interp == "nearest",
                self.kind == "*",
                self.max_factor,
                -np.inf if series.dry is None else series.dry,
                lookup.flags,
                kernels.room_for_pairs(),
            )
            return places
        qr, qh = self._pairs(places, series.steps.starts, lookup)
        flags, nodes = lookup.flags.ravel(), lookup.tables["hist_quantiles"].shape[-1]
        correction.flag_beyond(places.ravel(), nodes, flags)
        out = self._correct(series.values, qr, qh, lookup.flags)
        if series.dry is not None:
            x, dry = series.values.ravel(), flat(series.dry)
            correction.keep_dry(x, qr.ravel(), qh.ravel(), dry, out.ravel(), flags)
        return out


def _quantile_tables(lookup: Lookup) -> tuple[np.ndarray, np.ndarray]:
    """Give the tables of ref and hist in one piece each, as the look-up reads them."""
    ref, hist = lookup.tables["ref_quantiles"], lookup.tables["hist_quantiles"]
    return np.ascontiguousarray(ref, float), np.ascontiguousarray(hist, float)

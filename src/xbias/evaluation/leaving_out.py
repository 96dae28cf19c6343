"""Correcting each fold of a batch of cells with tables that were trained on the other folds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xbias.climate_indices.timeline import Season, years_of
from xbias.core.seasons import Steps
from xbias.core.series import ESTIMATORS, Series
from xbias.core.tables import Lookup
from xbias.core.wet_nodes import FEW_WET_DAYS
from xbias.evaluation.folds import fold_numbers
from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.kernels.leave_out import held_out_nodes
from xbias.methods.eqm import EQM
from xbias.stages.dry_days import SSR, Threshold
from xbias.stages.pipeline import Pipeline


@dataclass(frozen=True, eq=False)
class LeavingOut(Pipeline):
    """A pipeline whose "tables" are ref and hist themselves. Every year is in one of ``folds``."""

    season: Season
    folds: list[np.ndarray]

    @cached_property
    def plain(self) -> Pipeline:
        return Pipeline(self.method, self.context)

    @cached_property
    def sorts_once(self) -> bool:
        """Whether the quantiles are all that is trained, and a value needs just two of them."""
        method, step = self.method, self.occurrence
        untrained = step is None or (isinstance(step, SSR | Threshold) and not step._specs())
        kind = type(method)
        if not isinstance(method, EQM) or (kind._train, kind._apply) != (EQM._train, EQM._apply):
            return False
        return untrained and not (method.tail or method.persistence) and method.interp != "pchip"

    def train(self, ref: Series, hist: Series) -> Any:
        return ref, hist

    def adjust(
        self, sim: Series, tables: Any, rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        ref, hist = tables
        with np.errstate(all="ignore"):
            slow = (
                self._has_few_wet_days(ref, hist)
                if self.sorts_once
                else np.ones(len(sim.values), bool)
            )
            out, flags = np.empty_like(sim.values), np.empty(sim.values.shape, np.uint8)
            for cells, correct in ((slow, self._fold_by_fold), (~slow, self._sorted_once)):
                if cells.all():
                    return correct(ref, hist, sim)
                if cells.any():
                    out[cells], flags[cells] = correct(
                        *(each.of_cells(cells) for each in (ref, hist, sim))
                    )
        return out, flags

    def _has_few_wet_days(self, *series: Series) -> np.ndarray:
        """Tell the cells that could have such a window in some fold. Their nodes are their own."""
        few = np.zeros(len(series[0].values), bool)
        for each in map(self.screen, series) if self.widens else ():
            longest = max(map(len, self.folds)) + 1
            held_out = np.ceil(each.steps.window_sizes / len(each.steps.years)) * longest
            if ((each.wet_days - held_out) / each.counts >= FEW_WET_DAYS)[each.counts > 0].all():
                continue
            for fold in range(len(self.folds)):
                rest = each.select(self._fold_of(each) != fold)
                few |= (rest.wet_days / rest.counts < FEW_WET_DAYS).any(axis=1)
        return few

    def _fold_of(self, series: Series) -> np.ndarray:
        return fold_numbers(years_of(series.steps.dated, self.season), self.folds)

    def _fold_by_fold(
        self, ref: Series, hist: Series, sim: Series
    ) -> tuple[np.ndarray, np.ndarray]:
        out, flags = np.empty_like(sim.values), np.empty(sim.values.shape, np.uint8)
        in_ref, in_hist, in_sim = map(self._fold_of, (ref, hist, sim))
        for fold in range(len(self.folds)):
            tables = self.plain.train(ref.select(in_ref != fold), hist.select(in_hist != fold))
            own = in_sim == fold
            out[:, own], flags[:, own] = self.plain.adjust(sim.select(own), tables)
        return out, flags

    def _sorted_once(self, ref: Series, hist: Series, sim: Series) -> tuple[np.ndarray, np.ndarray]:
        method, transform, screened = self.method, self.transform, self.screen(sim)
        assert isinstance(method, EQM)
        ref, hist, x = self.screen(ref), self.screen(hist), screened
        if transform:
            ref, hist, x = map(transform.forward, (ref, hist, x))
        shape, own_fold = x.values.shape, self._fold_of(x)
        places, counts = np.empty(shape), np.empty((2, *shape), np.int64)
        tables = {}
        for count, (role, series) in zip(counts, (("hist", hist), ("ref", ref)), strict=True):
            nodes = tables[f"{role}_quantiles"] = np.empty((*shape, 2))
            held_out_nodes(
                series.values,
                series.steps.cuts,
                series.steps.half,
                self._fold_of(series),
                method._probabilities,
                ESTIMATORS[method.estimator],
                self.context.single,
                x.steps.starts,
                own_fold,
                x.values,
                role == "hist",
                places,
                nodes,
                count,
            )
        # Each step is now a group of its own, with a table of two nodes.
        beyond = places > len(method._probabilities) - 1
        places = np.where(beyond, 2.0, np.where(places < 0, -1.0, places % 1))
        alone = Steps(np.arange(shape[1]), np.zeros(shape[1], np.int64), shape[1], 0)
        lookup = Lookup.of(tables, x.values)
        out = method._map(replace(x, steps=alone), places, lookup)
        out = transform.backward(out) if transform else out
        if self.occurrence:
            self.occurrence._after(out, screened, lookup, self.context)
        untrained, missing = counts.min(axis=0) < method.min_samples, np.isnan(sim.values)
        out[untrained | missing] = np.nan
        lookup.flags[untrained], lookup.flags[missing] = TOO_FEW_SAMPLES, 0
        return out, lookup.flags

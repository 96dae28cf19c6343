"""A method and its parts, run in order on one batch of cells."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from xbias.core.method import Method
from xbias.core.occurrence import Occurrence
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import BORROWED_POOL, TOO_FEW_SAMPLES
from xbias.stages.keep_mean import MeanKeeper
from xbias.stages.transform import Transform

_BORROWED = TableSpec(("group",), "whether the tables are the nearest trained pool's", False)


@dataclass(frozen=True)
class Pipeline:
    """Occurrence step, transform, method, and keeping of the mean, for one variable."""

    #: With every default resolved.
    method: Method
    context: Context
    #: Whether a row of tables is a pool's, and not a cell's.
    pooled: bool = field(default=False, kw_only=True)

    @cached_property
    def occurrence(self) -> Occurrence | None:
        step = self.method.occurrence
        return step if isinstance(step, Occurrence) else None

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return self.method._bounds(self.context.quantity)

    @cached_property
    def transform(self) -> Transform | None:
        name = self.method.transform
        return Transform.of(name, self.bounds, self.context.quantity) if name else None

    @cached_property
    def keeper(self) -> MeanKeeper | None:
        return MeanKeeper.of(self.method)

    @cached_property
    def specs(self) -> dict[str, TableSpec]:
        counted = "values in the window, in whichever of ref and hist has fewer"
        own = self.method._specs()
        if self.transform:
            own = {
                name: spec._replace(
                    has_units=False, long_name=f"{spec.long_name} in {self.method.transform} space"
                )
                for name, spec in own.items()
            }
        return (
            {"samples": TableSpec(("group",), counted, has_units=False)}
            | own
            | (self.occurrence._specs() if self.occurrence else {})
            | (self.keeper.specs() if self.keeper else {})
            | ({"borrowed": _BORROWED} if self.pooled else {})
        )

    def sizes(self, spec: TableSpec) -> dict[str, int]:
        """Give the dimensions of one cell's table."""
        labels = self.method._coordinates()
        return {dim: len(labels[dim]) for dim in spec.dims}

    def for_tasks(self) -> Self:
        """Leave out the masks and terrain, which only planning needs."""
        return replace(self, method=self.method._for_tasks())

    def dtype(self, spec: TableSpec) -> type[np.floating]:
        return np.float32 if spec.compact and self.context.single else np.float64

    def screen(self, series: Series) -> Series:
        return self.occurrence._screen(series, self.context) if self.occurrence else series

    def train(self, ref: Series, hist: Series) -> Tables:
        tables = self.train_screened(self.screen(ref), self.screen(hist))
        if self.keeper:
            with np.errstate(all="ignore"):
                past = replace(hist, role="sim")
                tables |= self.keeper.train(
                    hist, self._correct(past, Lookup.of(tables, past.values))
                )
        return tables

    def train_screened(self, ref: Series, hist: Series) -> Tables:
        """Train on series that have been through ``screen``, as a pool's have."""
        tables = {"samples": np.minimum(ref.counts, hist.counts)}
        # Empty windows divide by zero; they end as NaN with a flag.
        with np.errstate(all="ignore"):
            if step := self.occurrence:
                tables |= step._train(ref, hist, self.context)
                ref, hist = (
                    step._before(s, Lookup.of(tables, s.values), self.context) for s in (ref, hist)
                )
            if self.transform:
                ref, hist = self.transform.forward(ref), self.transform.forward(hist)
            learned = self.method._train(ref, hist, self.context)
        tables["samples"] = learned.pop("samples", tables["samples"])
        untrained = tables["samples"] < self.method.min_samples
        if untrained.any():
            for name, table in learned.items():
                if self.specs[name].dims[:1] == ("group",):
                    table[untrained] = np.nan
        return tables | learned

    def adjust(
        self, sim: Series, tables: Tables, rows: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return corrected values, not yet clipped to the bounds, and their flags."""
        lookup = Lookup.of(tables, sim.values, rows)
        with np.errstate(all="ignore"):
            out = self._correct(sim, lookup)
            if self.keeper:
                self.keeper.apply(out, sim, lookup, self.context)
        if "borrowed" in tables:
            lookup.flag(lookup.by_step("borrowed", sim) > 0, BORROWED_POOL)
        if sim.has_gaps:
            missing = np.isnan(sim.values)
            out[missing], lookup.flags[missing] = np.nan, 0
        return out, lookup.flags

    def _correct(self, sim: Series, lookup: Lookup) -> np.ndarray:
        step, transform, context = self.occurrence, self.transform, self.context
        if step:
            sim = step._before(self.screen(sim), lookup, context)
        if transform:
            out = transform.backward(self.method._apply(transform.forward(sim), lookup, context))
        else:
            out = self.method._apply(sim, lookup, context)
        if step:
            step._after(out, sim, lookup, context)
        untrained = ~(lookup["samples"] >= self.method.min_samples)
        if untrained[:, np.diff(sim.steps.starts) > 0].any():
            where = sim.by_step(untrained)
            out[where], lookup.flags[where] = np.nan, TOO_FEW_SAMPLES
        return out

"""A method and its parts, run in order on one batch of cells."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from xbias.core.dependence import DEPENDENCE, Dependence
from xbias.core.method import Method
from xbias.core.occurrence import Occurrence
from xbias.core.series import Series
from xbias.core.tables import SUMMARY, SUMMARY_SPEC, Context, Lookup, Tables, TableSpec
from xbias.errors import warn
from xbias.kernels.flags import BORROWED_POOL, TOO_FEW_SAMPLES
from xbias.stages import widening
from xbias.stages.clear_sky import ClearSky
from xbias.stages.keep_mean import MeanKeeper
from xbias.stages.persistence.stage import Persistence
from xbias.stages.stage import Stage
from xbias.stages.transform import Transform

_BORROWED = TableSpec(("group",), "whether the tables are the nearest trained pool's", False)
_WET_DAYS = TableSpec(("group",), "wet days of hist", False, since=2)
#: In fewer years than this, a dry window or a rank tells of weather and not of climate.
YEARS_OF_A_CLIMATE = 5


@dataclass(frozen=True)
class Pipeline:
    """Occurrence step, transform, method and the stages after it, for one variable."""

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
    def dependence(self) -> Dependence | None:
        """The stage that follows it, together with other variables."""
        return self.method._dependence

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return self.method._bounds(self.context.quantity)

    @cached_property
    def transform(self) -> Transform | None:
        name = self.method.transform
        return Transform.of(name, self.bounds, self.context.quantity) if name else None

    @cached_property
    def stages(self) -> list[Stage]:
        """Those that work on the method's result, in their order."""
        kinds = (Persistence, MeanKeeper, ClearSky)
        return [stage for kind in kinds if (stage := kind.of(self.method, self.context.quantity))]

    @cached_property
    def widens(self) -> bool:
        return "wet_reach" in self.method._specs()

    @cached_property
    def specs(self) -> dict[str, TableSpec]:
        """Describe the tables of a fit."""
        stage = None if self.pooled else self.dependence
        return self.own_specs | ({DEPENDENCE: stage._spec()} if stage else {})

    @cached_property
    def own_specs(self) -> dict[str, TableSpec]:
        """Describe the tables that ``train`` gives, and the summary that goes with them."""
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
            | {name: spec for stage in self.stages for name, spec in stage.specs().items()}
            | (
                {"hist_wet_days": _WET_DAYS}
                if self.occurrence and self.occurrence._wets_days
                else {}
            )
            | (widening.SPECS if self.widens else {})
            | ({"borrowed": _BORROWED} if self.pooled else {})
            | {SUMMARY: SUMMARY_SPEC}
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
        if self.stages:
            # Only a step for dry days tells roles apart. Without one, hist keeps what it remembers.
            as_sim = replace(hist, role="sim") if self.occurrence else hist
            with np.errstate(all="ignore"):
                corrected = self._correct(as_sim, Lookup.of(tables, hist.values))
                for stage in self.stages:
                    tables |= stage.train(ref, hist, corrected)
        return tables

    def train_screened(self, ref: Series, hist: Series) -> Tables:
        """Train on series that have been through ``screen``, as a pool's have."""
        tables = self._train_windows(ref, hist)
        if self.widens:
            with np.errstate(all="ignore"):
                windows = widening.choose_windows(
                    ref, hist, len(self.method._coordinates()["quantile"])
                )
            for cells, groups, wide in widening.widened(windows, ref, hist):
                for name, table in self._train_windows(*wide).items():
                    if self.specs[name].dims[:1] == ("group",):
                        tables[name][cells[groups.nonzero()[0]], groups.nonzero()[1]] = table[
                            groups
                        ]
            tables["wide_window"] = windows
        return tables

    def _train_windows(self, ref: Series, hist: Series) -> Tables:
        tables = {"samples": np.minimum(ref.counts, hist.counts)}
        # Empty windows divide by zero; they end as NaN with a flag.
        with np.errstate(all="ignore"):
            if step := self.occurrence:
                tables |= {"hist_wet_days": hist.wet_days.copy()} if step._wets_days else {}
                tables |= step._train(ref, hist, self.context)
                ref, hist = (
                    step._before(s, Lookup.of(tables, s.values), self.context) for s in (ref, hist)
                )
            if self.transform:
                ref, hist = self.transform.forward(ref), self.transform.forward(hist)
            learned = self.method._train(ref, hist, self.context)
        tables["samples"] = learned.pop("samples", tables["samples"])
        untrained = tables["samples"] < self.method.min_samples
        if untrained.any() and not self.method._keeps_series:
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
            for stage in self.stages:
                stage.apply(out, sim, lookup, self.context)
        if "borrowed" in tables:
            lookup.flag(lookup.by_step("borrowed", sim) > 0, BORROWED_POOL)
        if sim.has_gaps and not self.method._fills_gaps(self.context.quantity):
            missing = np.isnan(sim.values)
            out[missing], lookup.flags[missing] = np.nan, 0
        return out, lookup.flags

    def _correct(self, sim: Series, lookup: Lookup) -> np.ndarray:
        out = self._correct_windows(sim, lookup)
        for cells, groups, (wide,) in (
            widening.widened(lookup["wide_window"], sim) if self.widens else ()
        ):
            own, where = (
                Lookup.of(lookup.tables, wide.values, lookup.rows[cells]),
                wide.by_step(groups),
            )
            out[cells] = np.where(where, self._correct_windows(wide, own), out[cells])
            lookup.flags[cells] = np.where(where, own.flags, lookup.flags[cells])
        return out

    def _correct_windows(self, sim: Series, lookup: Lookup) -> np.ndarray:
        step, transform, context = self.occurrence, self.transform, self.context
        if step:
            screened = self.screen(sim)
            sim = step._before(screened, lookup, context)
        if transform:
            out = transform.backward(self.method._apply(transform.forward(sim), lookup, context))
        else:
            out = self.method._apply(sim, lookup, context)
        if step:
            step._after(out, sim, lookup, context)
            if step._wets_days:
                self._keep_dry_windows(out, screened, lookup)
        untrained = ~(lookup["samples"] >= self.method.min_samples)
        if untrained[:, np.diff(sim.steps.starts) > 0].any():
            where = sim.by_step(untrained)
            out[where], lookup.flags[where] = np.nan, TOO_FEW_SAMPLES
            untrained[:, list(context.untrained_groups)] = False
            if not np.isnan(sim.values[sim.by_step(untrained)]).all():
                # Without figures, so that Python shows it once and not once a batch.
                warn(
                    f"In some cells, steps of sim {context.quantity.name!r} fall in parts of the "
                    "year that ref or hist hardly covers, and will be NaN. Select the trained "
                    "season."
                )
        return out

    def _keep_dry_windows(self, out: np.ndarray, sim: Series, lookup: Lookup) -> None:
        """Where hist had wet days and sim has none, the model's rain has ended. Add none."""
        rolling = getattr(self.method, "rolling", None)
        if hasattr(self.method, "rolling") or len(sim.steps.years) >= YEARS_OF_A_CLIMATE:
            ended = (sim.wet_days_by_span(rolling) == 0) & (lookup["hist_wet_days"] > 0)[..., None]
            if ended.any():
                where = sim.by_step(ended, rolling)
                out[where], lookup.flags[where] = 0.0, 0

"""What ISIMIP and SDM share: they compare all the values of a window in ref, hist and sim."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from xbias.cf.presets import synonyms
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.kernels.parametric.windows import gather_windows, slide_windows
from xbias.methods.public import PublicMethod
from xbias.stages.keep_mean import UsesRolling


@dataclass(frozen=True, eq=False)
class Detrended:
    """A series, and the straight line that is taken from each of its windows."""

    series: Series
    #: The time of each step, and (cells, 2, groups): each line's level at time 0, and its slope.
    when: np.ndarray
    lines: np.ndarray
    #: What the values were divided by, if anything: (cells, days of the year).
    envelope: np.ndarray | None = field(default=None, kw_only=True)

    @classmethod
    def not_at_all(cls, series: Series, envelope: np.ndarray | None = None) -> "Detrended":
        lines = np.zeros((len(series.values), 2, series.steps.group_count))
        return cls(series, np.zeros(len(series.steps)), lines, envelope=envelope)

    def trend(self, cell: int) -> np.ndarray:
        level, slope = self.lines[cell][:, self.series.steps.group]
        return level + slope * self.when

    def sorted_windows(self, cell: int) -> np.ndarray:
        """Give (groups, places): each window's values in order, and then inf."""
        steps = self.series.steps
        rows = np.empty((steps.group_count, steps.window_sizes.max()))
        values, lines = self.series.values[cell], np.nan_to_num(self.lines[cell])
        if steps.group_count > 12:
            slide_windows(values, self.when, lines, steps.group, steps.half, rows)
        else:
            gather_windows(values, self.when, lines, steps.starts, steps.half, rows)
            rows.sort()
        return rows


@dataclass(frozen=True, kw_only=True)
class WholeWindows(UsesRolling, PublicMethod):
    """A method whose fit is ref and hist themselves, which are smaller than their windows."""

    _refused: ClassVar = {
        "pool": "it compares each cell's own days",
        "occurrence": "it has its own rule for dry days",
        "transform": "it has its own distribution for each variable",
    }

    @property
    def _keeps_series(self) -> bool:
        return True

    @property
    def _draws(self) -> bool:
        return True

    def _specs(self) -> dict[str, TableSpec]:
        return {}

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        past: Any = {"ref": self._prepared(ref, context), "hist": self._prepared(hist, context)}
        counts = (past[role].series.counts for role in ("ref", "hist"))
        return past | {"samples": np.minimum(*counts)}

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        past: Any = [lookup.tables["ref"], lookup.tables["hist"]]
        out, year, spans = np.empty_like(sim.values), sim.steps.year_index, []
        # Decides among equal values, where only some of them are to be dry.
        noise = sim.random(context.seed, f"ties of {synonyms(context.quantity.name)[0]}")
        for first, stop, own_first, own_stop in sim.steps.spans(self.rolling):
            inside = (year >= first) & (year < stop)
            future = self._prepared(sim if inside.all() else sim.select(inside), context)
            spans.append((future, inside, (year >= own_first) & (year < own_stop)))
        for cell in range(len(out)):
            windows = [each.sorted_windows(cell) for each in past]
            for future, inside, own in spans:
                series, wanted, trend = future.series, own[inside], future.trend(cell)
                values = np.where(wanted, series.values[cell] - trend, np.nan)
                thin = (series.counts[cell] < self.min_samples)[series.steps.group]
                flags = thin * np.uint8(TOO_FEW_SAMPLES)
                rows = (*windows, future.sorted_windows(cell), series.steps.starts)
                self._map_windows(rows, noise[cell, inside], values, flags, context)
                values = self._restored(values + trend, past[0], past[1], future, cell)
                out[cell, own], lookup.flags[cell, own] = values[wanted], flags[wanted]
        return out

    @abstractmethod
    def _prepared(self, series: Series, context: Context) -> Detrended:
        """Bring ref, hist or some years of sim into the form in which they are compared."""

    @abstractmethod
    def _map_windows(
        self,
        rows: tuple[np.ndarray, ...],
        noise: np.ndarray,
        values: np.ndarray,
        flags: np.ndarray,
        context: Context,
    ) -> None:
        """Correct ``values`` in place, given the windows of the three and where groups start."""

    @abstractmethod
    def _restored(
        self, values: np.ndarray, ref: Detrended, hist: Detrended, sim: Detrended, cell: int
    ) -> np.ndarray:
        """Finish one cell's corrected values, which have sim's trend again."""

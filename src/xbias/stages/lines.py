"""A straight line through the years of each seasonal and rolling window."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xbias.core.seasons import Rolling, Steps
from xbias.kernels.selecting import take_columns
from xbias.kernels.trends import read_lines, window_lines


class Lines(NamedTuple):
    """Each is (cells, groups, spans). A line passes through ``mean`` in the year ``centre``."""

    mean: np.ndarray
    centre: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows of some steps. It needs no season order of them."""

    steps: Steps
    rolling: Rolling

    @cached_property
    def own(self) -> np.ndarray:
        """Each step's index into a table of (groups, spans)."""
        steps, spans = self.steps, self.steps.spans(self.rolling)
        return (steps.group * len(spans) + steps.span_index(spans)).astype(np.uint32)

    @cached_property
    def _year(self) -> np.ndarray:
        return self.steps.elapsed[self.steps.year_index]

    def fit(self, values: np.ndarray) -> Lines:
        """Fit what is not NaN in ``values`` (cells, steps) by least squares."""
        steps = self.steps
        windows = steps.elapsed, steps.group_count, steps.half, steps.spans(self.rolling)
        return Lines(*window_lines(values, steps.year_and_group, *windows))

    def read(self, lines: Lines) -> np.ndarray:
        """Give each step the value of its window's line in its year: (cells, steps)."""
        cells = len(lines.slope)
        starts, out = lines.mean - lines.slope * lines.centre, np.empty((cells, len(self.steps)))
        starts, slopes = (np.ascontiguousarray(e).reshape(cells, -1) for e in (starts, lines.slope))
        read_lines(starts, slopes, self.own, self._year, out)
        return out

    def by_step(self, table: np.ndarray) -> np.ndarray:
        """Spread a table of (cells, groups, spans) over the steps."""
        return take_columns(table.reshape(len(table), -1), self.own)

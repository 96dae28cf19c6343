"""A few cells' series in season order, and the statistics that methods take of them."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xbias.core.seasons import Rolling, Steps
from xbias.kernels import noise, order, sums, trends
from xbias.kernels.ranks import window_ranks
from xbias.kernels.selecting import masked
from xbias.kernels.sorting import Sorted, sort_rows

ESTIMATORS = {"linear": 1.0, "median_unbiased": 1 / 3}


@dataclass(frozen=True, eq=False)
class Series:
    """float64 ``values`` (cells, steps), with NaN where data is missing."""

    values: np.ndarray
    steps: Steps
    role: str
    #: (cells, members): the identity of each series, for random numbers.
    keys: np.ndarray | None = None
    #: A pool is one row in which each value stands for this many days.
    weights: np.ndarray | None = None
    #: One number, or like ``values``: under it a value is the noise that stands for a dry day.
    dry: np.ndarray | float | None = None
    #: What an amount of 0 has become, in a transform's space.
    zero: float = 0.0
    #: Whether it is known, without looking, that no value is missing.
    complete: bool = False
    #: What ``presorted`` keeps. It is ignored once the series has other values.
    kept_order: Sorted | None = None

    @property
    def has_gaps(self) -> bool:
        return not self.complete and bool(np.isnan(self.values.min()))

    def with_values(self, values: np.ndarray) -> "Series":
        return replace(self, values=values, complete=False)

    def presorted(self) -> "Series":
        """Sort now, for all the quantiles and ranks that will be taken, in any windows."""
        return replace(self, kept_order=self.ascending())

    def ascending(self) -> Sorted:
        kept = self.kept_order
        return kept if kept and kept.source is self.values else sort_rows(self.values)

    def select(self, keep: np.ndarray) -> "Series":
        """Keep the steps where the boolean ``keep`` is true."""
        dry = self.dry
        return replace(
            self,
            values=np.compress(keep, self.values, axis=1),
            steps=self.steps.select(keep),
            weights=None if self.weights is None else self.weights[keep],
            dry=np.compress(keep, dry, axis=1) if isinstance(dry, np.ndarray) else dry,
        )

    def of_cells(self, cells: np.ndarray) -> "Series":
        keys = None if self.keys is None else self.keys[cells]
        dry = self.dry[cells] if isinstance(self.dry, np.ndarray) else self.dry
        return replace(self, values=self.values[cells], keys=keys, dry=dry)

    @cached_property
    def remembered(self) -> dict[object, np.ndarray]:
        """What a method found of hist in training, and can use again to correct hist."""
        return {}

    @cached_property
    def amounts(self) -> np.ndarray:
        """The values, with 0 in place of the noise on dry days."""
        if self.dry is None:
            return self.values
        return masked(self.values, self.values >= self.dry, 0.0)

    @cached_property
    def counts(self) -> np.ndarray:
        """(cells, groups): the number of values in each window."""
        if self.weights is None and not self.has_gaps:
            return np.full(
                (len(self.values), self.steps.group_count), self.steps.window_sizes, float
            )
        return self.totals(self.values)[1][..., 0]

    @cached_property
    def wet_days(self) -> np.ndarray:
        """(cells, groups): the number of values above those of dry days in each window."""
        return self.wet_days_by_span(None)[..., 0]

    def wet_days_by_span(self, rolling: Rolling) -> np.ndarray:
        limit = np.nextafter(self.zero, np.inf) if self.dry is None else self.dry
        if self.weights is not None:
            return self.totals((self.values >= limit).astype(float), rolling)[0]
        steps, spans = self.steps, self.steps.spans(rolling)
        return sums.window_counts(self.values, limit, steps.cuts, steps.half, spans)

    def totals(self, values: np.ndarray, rolling: Rolling = None) -> tuple[np.ndarray, np.ndarray]:
        """Sum and count what is not NaN in ``values`` by window: (cells, groups, spans)."""
        if self.weights is None:
            return self._totals(values, rolling)
        present = np.where(np.isnan(values), np.nan, self.weights)
        return self._totals(values * present, rolling)[0], self._totals(present, rolling)[0]

    def _totals(self, values: np.ndarray, rolling: Rolling) -> tuple[np.ndarray, np.ndarray]:
        steps, spans = self.steps, self.steps.spans(rolling)
        return sums.window_sums(values, steps.cuts, steps.half, spans)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average what is not NaN in ``values`` by window: (cells, groups)."""
        total, count = self.totals(values)
        return (total / count)[..., 0]

    def covariance(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Give the population covariance by window of two arrays with the same gaps."""
        # Measured from a value of their own, so that a constant gives exactly 0.
        one, other = (each - np.fmin.reduce(each, axis=1, keepdims=True) for each in (one, other))
        return self.mean(one * other) - self.mean(one) * self.mean(other)

    def by_step(self, table: np.ndarray, rolling: Rolling = None) -> np.ndarray:
        """Spread a table of (cells, groups) or (cells, groups, spans) over the steps."""
        cuts, spans = self.steps.cuts, self.steps.spans(rolling)
        repeats = cuts[:, spans[:, 3]] - cuts[:, spans[:, 2]]
        return np.repeat(table.reshape(len(table), -1), repeats.ravel(), axis=1)

    def quantiles(
        self, probabilities: np.ndarray, estimator: str = "linear", *, single: bool = False
    ) -> np.ndarray:
        """Take exact quantiles by window: (cells, groups, nodes).

        ``probabilities`` are (nodes,) or the result's shape. For a pool they must ascend.
        """
        steps, alpha = self.steps, ESTIMATORS[estimator]
        out = np.empty((len(self.values), steps.group_count, probabilities.shape[-1]))
        if self.weights is None:
            rows, wanted = self.ascending(), np.array(probabilities, ndmin=3)
            order.window_quantiles(rows, steps.cuts, steps.half, wanted, alpha, single, out)
            return out
        wanted = np.broadcast_to(probabilities, out.shape)[0].copy()
        ascending = np.argsort(self.values[0])[: np.count_nonzero(~np.isnan(self.values))]
        values, weights, group = (
            each[ascending] for each in (self.values[0], self.weights, steps.group)
        )
        order.weighted_quantiles(values, weights, group, steps.half, wanted, alpha, out[0])
        return out.astype(np.float32).astype(np.float64) if single else out

    def ranks(self, rolling: Rolling) -> tuple[np.ndarray, np.ndarray]:
        """Give each value's ``tau`` in its window, and window sizes (cells, groups, spans)."""
        steps = self.steps
        return window_ranks(
            self.ascending(), *steps.narrow, steps.cuts, steps.half, steps.spans(rolling)
        )

    def trend(self, values: np.ndarray, rolling: Rolling, degree: int, floor: float) -> np.ndarray:
        """Give, for each step, the polynomial through the yearly means of its window."""
        steps = self.steps
        windows = steps.elapsed, steps.group_count, steps.half, steps.spans(rolling)
        return trends.window_polynomials(values, steps.year_and_group, *windows, degree, floor)

    def random(self, seed: int, purpose: str) -> np.ndarray:
        """Draw on [0, 1) for each value, from its seed, purpose, cell, member and date."""
        draws = np.empty_like(self.values)
        noise.fill_uniform(*self.counters(seed, purpose), draws)
        return draws

    def counters(self, seed: int, purpose: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give what the noise kernels hash: the streams, and each step's member and date."""
        assert self.keys is not None and self.steps.member is not None
        salt = np.uint64(zlib.crc32(purpose.encode()))
        started = noise.streams(self.keys, np.uint64(seed), salt)
        return started, self.steps.member, self.steps.dated.key.view(np.uint64)


def flat(limit: np.ndarray | float) -> np.ndarray | float:
    """Give one limit, or a limit for each value, as kernels take it."""
    return limit.ravel() if isinstance(limit, np.ndarray) else float(limit)


def is_single(dtype: np.dtype) -> bool:
    """Tell whether float32 holds every value of ``dtype``."""
    return np.result_type(dtype, np.float32).itemsize == 4

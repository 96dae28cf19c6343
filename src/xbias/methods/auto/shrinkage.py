"""The principle of rule 2: the bias is smooth, except as far as the data reject that.

A smooth bias is fitted first. What it misses is added back by ``share_beyond_noise``, so a misfit
within the sampling noise is dropped, and one far beyond it gives QDM's own table.

A bias is a difference, or for ``kind="*"`` the logarithm of a ratio.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xbias.core.series import Series
from xbias.kernels.nodes import interpolate, sum_neighbours
from xbias.methods.auto.rule1.shapes import Nodes
from xbias.stages.cycles import Cycle, average, binned, by_group, smoothed
from xbias.stages.sampling import (
    MONTHS,
    Statistic,
    beyond_noise,
    finite,
    monthly_quantiles,
    share_beyond_noise,
    shared_days,
    shrunk,
    slopes,
    with_neighbours,
)

#: A misfit is judged together with those of this many nodes on either side.
_NEIGHBOURS = 4
#: A month with fewer values tells nothing of its shape, and a node needs this many beyond it.
_FEWEST_IN_MONTH, _FEWEST_BEYOND = 9, 3
#: The count of days beyond a rare value, which at most this share of the year's days pass, may miss
#: the observed count by this share. Meeting it exactly would copy the chance of a few hot summers.
_RARE, _COUNT_TOLERANCE = 0.02, 0.14


def shrunk_cycle(
    values: np.ndarray, variance: np.ndarray, prior_scale: np.ndarray | float
) -> Cycle:
    """Smooth (cells, months) round the year, and add back what that misses beyond the noise."""
    cycle, window = smoothed(values, variance, prior_scale, wary=False)
    return Cycle(cycle + beyond_noise(values - cycle, variance), window)


def shrunk_change(change: np.ndarray, variance: np.ndarray, prior_scale: float) -> np.ndarray:
    """Shrink the model's change (cells, months, spans), which is as noisy as the bias was."""
    cells, _, spans = change.shape
    rows = change.transpose(0, 2, 1).reshape(-1, MONTHS)
    cycle = shrunk_cycle(rows, np.repeat(variance, spans, axis=0), prior_scale).values
    return cycle.reshape(cells, spans, MONTHS).transpose(0, 2, 1)


class MeasuredNodes(NamedTuple):
    """The first and last node of each (cell, group) that rest on more than single days.

    The outer ones may be spikes, so they follow these.
    """

    first: np.ndarray
    last: np.ndarray

    @classmethod
    def of(cls, probabilities: np.ndarray, counts: np.ndarray) -> "MeasuredNodes":
        least = _FEWEST_BEYOND / counts
        first, stop = (np.searchsorted(probabilities, each) for each in (least, 1 - least))
        return cls(first, stop - 1)

    @property
    def exist(self) -> np.ndarray:
        return self.first <= self.last


def among_neighbours(
    table: np.ndarray, reach: int = _NEIGHBOURS, measured: MeasuredNodes | None = None
) -> np.ndarray:
    """Average each node of (cells, groups, nodes) with those near it, the nearest the most."""
    nodes, weights = table.shape[-1], reach + 1.0 - np.abs(np.arange(-reach, reach + 1))
    rows, out = np.ascontiguousarray(table).reshape(-1, nodes), np.empty(table.shape)
    ends = measured or (np.zeros(len(rows)), np.full(len(rows), nodes))
    first, last = (each.ravel().clip(0, nodes - 1).astype(np.uint64) for each in ends)
    sum_neighbours(rows, first, last, weights, np.zeros(nodes + 2 * reach), out.reshape(rows.shape))
    out /= np.convolve(np.ones(nodes), weights)[reach:-reach]
    return out


@dataclass(frozen=True, eq=False)
class Distributions:
    """The distributions of ref and hist, month by month."""

    #: Both are best presorted.
    ref: Series
    hist: Series
    nodes: Nodes
    ratios: bool

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Go to the scale on which a bias is a difference."""
        return np.log(values) if self.ratios else values

    def corrected(self, table: np.ndarray, bias: np.ndarray) -> np.ndarray:
        return table * np.exp(bias) if self.ratios else table + bias

    @cached_property
    def counts(self) -> np.ndarray:
        """(cells, months): the values in whichever of the two has fewer."""
        return shared_days(self.ref, self.hist)

    @cached_property
    def monthly(self) -> list[tuple[np.ndarray, Statistic]]:
        """For ref and for hist, the scaled quantiles and the shares of the values up to them."""
        found = (
            monthly_quantiles(each, self.nodes.probabilities) for each in (self.ref, self.hist)
        )
        return [(self.scaled(table), shares) for table, shares in found]

    def shape(self, prior_scale: np.ndarray | float, usable: np.ndarray | bool = True) -> "Shape":
        """Fit the bias of the spread, the skew and the tails, as polynomials in the rank.

        Each polynomial's weight is a smooth cycle through the ``usable`` months, whose standard
        deviation is expected to be ``prior_scale`` over its degree.
        """
        usable = usable & (self.counts >= _FEWEST_IN_MONTH)
        weights = self._weights(*self.monthly[0]) - self._weights(*self.monthly[1])
        counts = np.where(usable, self.counts, 0.0)
        variance = with_neighbours(weights.variance, counts)
        values = np.where(usable[..., None], weights.value, np.nan)
        whole = Statistic(values, weights.errors, weights.years).mean(counts[..., None])
        yearly = shrunk(whole.value, finite(whole.variance))

        seasonal, windows = np.empty_like(values), []
        for degree in range(1, self.nodes.degree + 1):
            at = np.s_[..., degree - 1]
            cycle, window = smoothed(values[at], variance[at], prior_scale / degree, wary=False)
            seasonal[at] = cycle - average(cycle, counts)
            windows.append(window)
        polynomials = self.nodes.polynomials[1:]
        return Shape(yearly @ polynomials, seasonal @ polynomials, windows[0])

    def _weights(self, table: np.ndarray, shares: Statistic) -> Statistic:
        """Project a table on the polynomials from the first degree up: (cells, months, degrees)."""
        projection = self.nodes.polynomials[1:] * self.nodes.weights
        slope = finite(slopes(table, self.nodes.probabilities, 1))
        errors = (projection * slope[:, :, None]) @ shares.errors
        return Statistic(finite(table) @ projection.T, errors, shares.years)

    def misfit(self, past: Series) -> np.ndarray:
        """Give what ``past``, the corrected hist, still misses of ref beyond the noise.

        The two are compared in QDM's own windows: (cells, groups, nodes).
        """
        probabilities = self.nodes.probabilities
        observed, found = (
            each.quantiles(probabilities, "median_unbiased") for each in (self.ref, past)
        )
        misfit = finite(self.scaled(observed) - self.scaled(found))
        squared = finite(misfit**2 / by_group(self._variance_of_quantiles(), misfit.shape[1]))
        measured = MeasuredNodes.of(probabilities, np.minimum(self.ref.counts, past.counts))
        kept = share_beyond_noise(among_neighbours(squared, measured=measured), 1.0)
        kept[~measured.exist] = 0
        kept *= among_neighbours(misfit, 2, measured)
        return kept

    def whole_year(
        self, observed: Series, past: Series, chance_days: int
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Give the bias that ``past`` still has over all its days, as a function of the value.

        The whole year has enough days to tell of the rarest weather, which no window has. A count
        of rare days that is off by up to ``chance_days`` is left alone.
        """
        probabilities = self.nodes.probabilities
        years = [binned(each, most=1) for each in (observed, past)]
        wanted, found = (each.quantiles(probabilities, "median_unbiased") for each in years)
        counts = np.minimum(*(each.counts for each in years))
        measured = MeasuredNodes.of(probabilities, counts)
        gap = finite(self.scaled(wanted) - self.scaled(found))
        gap = among_neighbours(gap, measured=measured) * measured.exist[..., None]
        slope = finite(slopes(self.scaled(wanted), probabilities, _NEIGHBOURS))
        exceedance = np.minimum(probabilities, 1 - probabilities)
        by_chance = chance_days / counts[..., None]
        allowed = np.maximum(_COUNT_TOLERANCE * exceedance.clip(0, _RARE), by_chance) * slope
        gap -= gap.clip(-allowed, allowed)

        def at(table: np.ndarray) -> np.ndarray:
            out, below = np.empty(table.shape), np.zeros(table.shape[-1], np.uint64)
            interpolate(np.ascontiguousarray(table), finite(found[:, 0]), gap[:, 0], below, out)
            return out

        return at

    def _variance_of_quantiles(self) -> np.ndarray:
        """Give the variance of the gap between ref's monthly quantiles and the corrected hist's."""
        (table, observed), (_, modelled) = self.monthly
        slope = slopes(table, self.nodes.probabilities, _NEIGHBOURS)
        # Even where the two share their weather, the wet days that they hold differ a little.
        variance = np.maximum((observed - modelled).variance, 0.1 * observed.variance) * slope**2
        counts = np.where(self.counts >= _FEWEST_IN_MONTH, self.counts, 0.0)
        # A variance that is unknown becomes too large for any misfit.
        return among_neighbours(np.fmin(with_neighbours(variance, counts), 1e30))


@dataclass(frozen=True, eq=False)
class Shape:
    """The bias at each node apart from its mean, for the whole year and each month's departure."""

    #: (cells, 1, nodes) and (cells, months, nodes).
    yearly: np.ndarray
    seasonal: np.ndarray
    #: (cells,): the days in a moving window that would smooth the spread's bias as much.
    window: np.ndarray

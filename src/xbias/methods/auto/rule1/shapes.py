"""The shape of a table of quantiles, as a few polynomials whose weights follow the seasons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xbias.stages.cycles import around, average, smoothed


@dataclass(frozen=True, eq=False)
class Nodes:
    """The probabilities of a table, and what its shape is measured in."""

    probabilities: np.ndarray
    #: The polynomials are in ``score``, orthonormal with each node's share times its ``stress``.
    score: np.ndarray
    stress: np.ndarray | float
    degree: int

    @cached_property
    def shares(self) -> np.ndarray:
        """The weight of each node in the mean of a table that is read linearly."""
        return np.diff([0, *(self.probabilities[1:] + self.probabilities[:-1]) / 2, 1])

    @cached_property
    def weights(self) -> np.ndarray:
        return self.shares * self.stress / (self.shares * self.stress).sum()

    @cached_property
    def polynomials(self) -> np.ndarray:
        """(degrees, nodes), from the constant up."""
        root = np.sqrt(self.weights)[:, None]
        return (np.linalg.qr(root * np.vander(self.score, self.degree + 1, True))[0] / root).T

    def project(self, table: np.ndarray, degree: int) -> np.ndarray:
        return (table * (self.weights * self.polynomials[degree])).sum(axis=-1)

    def variances(self, table: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Give the sampling variance of each weight, for independent days: (degrees, cells, bins).

        It is that of the weight's influence function, taken from five bins.
        """
        density = self.polynomials * self.weights / self.shares
        between = (density[:, 1:] + density[:, :-1]) / 2
        steps, upper = np.nan_to_num(np.diff(table, axis=2)), self.shares[1:]
        found = []
        for each in between:
            influence = np.cumsum(steps * each, axis=2)
            weighted = influence * upper
            of_one = (weighted * influence).sum(axis=2) - weighted.sum(axis=2) ** 2
            found.append(around(of_one * count, 2) / around(count, 2) / count)
        return np.array(found)

    def seasons(
        self,
        table: np.ndarray,
        variances: np.ndarray,
        count: np.ndarray,
        degrees: range,
        prior_scale: np.ndarray | float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the smooth departure of (cells, bins, nodes) from the year's table.

        Also give the window of the lowest degree.
        """
        departure, windows = np.zeros_like(table), []
        for degree in degrees:
            cycle, window = smoothed(
                self.project(table, degree), variances[degree], prior_scale / max(degree, 1)
            )
            departure += (cycle - average(cycle, count))[..., None] * self.polynomials[degree]
            windows.append(window)
        return departure, windows[0]

    def significant(
        self, gap: np.ndarray, variances: np.ndarray, rest: np.ndarray | float
    ) -> np.ndarray:
        """Shrink the shape of a year's ``gap`` (cells, nodes) where its noise could explain it.

        ``variances`` are those of each degree, and ``rest`` that of all finer detail together.
        """
        kept = self.project(gap, 0)[:, None] * self.polynomials[0]
        left = gap - kept
        for degree in range(1, self.degree + 1):
            weight, polynomial = self.project(gap, degree), self.polynomials[degree]
            kept += (weight * _shrinkage_weight(weight**2, variances[degree]))[:, None] * polynomial
            left -= weight[:, None] * polynomial
        return kept + left * _shrinkage_weight((left**2 * self.weights).sum(axis=1), rest)[:, None]


def _shrinkage_weight(square: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    return np.nan_to_num(square / (square + variance), nan=1.0)


def over_the_year(variances: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Give the variance of the year's mean of each row of (degrees, cells, bins)."""
    weights = count / count.sum(axis=1, keepdims=True)
    return np.where(np.isfinite(variances), variances * weights**2, 0.0).sum(axis=2)

"""One site of a study, in memory: what plots and the comparison of models work from."""

from dataclasses import dataclass

import numpy as np

from xbias.extremes.alternatives import MODELS, Fitted, fit_alternative
from xbias.kernels import mixture


@dataclass(frozen=True, eq=False)
class Site:
    """The data and the fits of one site, by the name of their series."""

    label: str
    name: str
    units: str | None
    days_per_year: float
    confidence: float
    #: The values above zero, in rising order.
    wet: dict[str, np.ndarray]
    #: The estimate and its resamples, for the series that have one.
    draws: dict[str, np.ndarray]

    @property
    def in_units(self) -> str:
        return f" ({self.units})" if self.units else ""

    @property
    def quantity(self) -> str:
        return self.name + self.in_units

    def fitted_quantiles(self, series: str) -> np.ndarray:
        """The mixture's counterpart of each wet value."""
        row = self.draws[series][0]
        return mixture.level(row, plotting_positions(self.wet[series].size) * row[mixture.WET])

    def compare_fits(self) -> dict[str, Fitted]:
        """Fit the other models to ref's wet values, and list them after the mixture."""
        wet, row = self.wet["ref"], self.draws["ref"][0]
        own = Fitted(
            tail_shape=row[mixture.XI],
            log_likelihood=np.log(mixture.density(row, wet) / row[mixture.WET]).sum(),
            parameter_count=4,
            converged=True,
            quantiles=self.fitted_quantiles("ref"),
        )
        probabilities = 1 - plotting_positions(wet.size)
        return {"mixture": own, **{m: fit_alternative(m, wet, probabilities) for m in MODELS}}


def plotting_positions(size: int) -> np.ndarray:
    """The expected probability of exceeding each of ``size`` values in rising order."""
    return np.arange(size, 0, -1) / (size + 1)

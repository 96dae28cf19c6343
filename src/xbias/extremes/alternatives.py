"""Models of the whole distribution that need no threshold, to compare with the mixture.

They are those of section 4.3.1 of Lee et al. (2024), fitted to one site's positive values.
``G`` is the generalised Pareto distribution from zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, special

#: Density at values, given the parameters other than the Pareto's, and its density and CDF there.
Density = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
_GRID_SIZE = 2001


@dataclass(frozen=True)
class ThresholdFreeModel:
    """A density, with starts and bounds for its own parameters (positive ones as logarithms)."""

    density: Density
    starts: tuple[tuple[float, ...], ...]
    bounds: tuple[tuple[float, float], ...]
    normalised: bool = True


@dataclass(frozen=True)
class ModelFit:
    """The maximum of a model's likelihood, and its quantiles at the probabilities asked for."""

    tail_shape: float
    log_likelihood: float
    parameter_count: int
    converged: bool
    quantiles: np.ndarray


def _power(_: np.ndarray, own: np.ndarray, g: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Naveau et al.: the CDF is ``G^k``."""
    power = np.exp(own[0])
    return power * below ** (power - 1) * g


def _two_powers(x: np.ndarray, own: np.ndarray, g: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Naveau et al.: the CDF is ``p G^k1 + (1 - p) G^k2``."""
    share = special.expit(own[2])
    return share * _power(x, own[:1], g, below) + (1 - share) * _power(x, own[1:], g, below)


def _frigessi(x: np.ndarray, own: np.ndarray, g: np.ndarray, _: np.ndarray) -> np.ndarray:
    """Frigessi et al.: a Weibull gives way to the Pareto with the weight of a Cauchy CDF."""
    shape, scale, centre, width = np.exp(own[0]), np.exp(own[1]), own[2], np.exp(own[3])
    weight = 0.5 + np.arctan((x - centre) / width) / np.pi
    log_z = shape * np.log(x / scale)
    return (1 - weight) * shape / x * np.exp(log_z - np.exp(log_z)) + weight * g


_POWER = (-5, 8)
MODELS = {
    "naveau_power": ThresholdFreeModel(_power, ((0,),), (_POWER,)),
    "naveau_two_powers": ThresholdFreeModel(
        _two_powers, ((-0.3, 1, 0), (0.5, 2.5, 1)), (_POWER, _POWER, (-8, 8))
    ),
    # The weight tends to become a step; its last bound keeps it wide enough to integrate.
    "frigessi": ThresholdFreeModel(
        _frigessi,
        ((0, -0.5, 1, 0), (0.5, -1, 0.3, -1)),
        ((-1.5, 3), (-6, 4), (0, 5), (-2.5, 5)),
        normalised=False,
    ),
}


def fit_alternative(name: str, wet: np.ndarray, probabilities: np.ndarray) -> ModelFit:
    """Fit the model called ``name`` to positive values by maximum likelihood."""
    model, unit = MODELS[name], wet.mean()
    values, counts = np.unique(wet / unit, return_counts=True)
    # Even in the logarithm where the data lie, and stretching out to hold all of a heavy tail.
    logs = np.sinh(np.linspace(-np.arcsinh(150), np.arcsinh(60), _GRID_SIZE))

    def density(x: np.ndarray, point: np.ndarray) -> np.ndarray:
        return model.density(x, point[2:], *_pareto(x, point[0], np.exp(point[1])))

    def on_grid(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(density(np.exp(logs), point) * np.exp(logs))

    def cost(point: np.ndarray) -> float:
        mass = 1.0 if model.normalised else integrate.simpson(on_grid(point), x=logs)
        found = np.maximum(np.nan_to_num(density(values, point) / mass), 1e-300)
        return -float(counts @ np.log(found)) / wet.size

    bounds = [(-0.9, 3), (-10, 5), *model.bounds]
    with np.errstate(all="ignore"):
        searches = [
            optimize.minimize(
                cost, [0.2, -0.3, *own], method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12}
            )
            for own in model.starts
        ]
        best = min(searches, key=lambda search: search.fun)
        # Summed from the top, so that small exceedance probabilities keep their precision.
        above = integrate.cumulative_trapezoid(on_grid(best.x)[::-1], -logs[::-1], initial=0)
    held = above > 0
    quantiles = np.interp(
        np.log1p(-probabilities), np.log(above[held] / above[-1]), logs[::-1][held]
    )
    return ModelFit(
        tail_shape=float(best.x[0]),
        log_likelihood=-wet.size * float(best.fun + np.log(unit)),
        parameter_count=len(best.x),
        converged=bool(best.success),
        quantiles=unit * np.exp(quantiles),
    )


def _pareto(x: np.ndarray, shape: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
    inside = shape * x > -scale
    hazard = np.log1p(shape * x / scale) / shape if shape else x / scale
    hazard = np.where(inside, hazard, np.inf)
    return np.exp(-(1 + shape) * hazard) / scale, -np.expm1(-hazard)

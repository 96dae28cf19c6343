"""The Weibull and generalised Pareto mixture of Lee et al. (2024), with a point mass at zero.

Above zero its density is ``wet * h(x)``, where

    h(x) = [(1 - pi) (1 - kappa) f(x) / F(u) + pi kappa g(x)] / d

``f`` and ``F`` are the Weibull's, ``g`` is the Pareto density above ``u``, ``pi`` rises linearly
from 0 at ``u`` to 1 at ``u + delta``, and ``d`` makes ``h`` integrate to one.

A distribution is a row of numbers in the order of ``PARAMETERS``. Probabilities are those of
exceedance throughout, which keeps their precision in the tail.
"""

import math

import numpy as np

from xbias.kernels.compile import kernel

PARAMETERS = (
    "bulk_shape",
    "bulk_scale",
    "tail_shape",
    "tail_scale",
    "threshold",
    "transition_width",
    "tail_fraction",
    "wet_fraction",
)
BETA, LAMBDA, XI, SIGMA, THRESHOLD, WIDTH, KAPPA, WET = range(len(PARAMETERS))
#: The parameters that have the units of the data.
DIMENSIONAL = [LAMBDA, SIGMA, THRESHOLD, WIDTH]
DENSITY, EXCEEDANCE, LEVEL = range(3)

# Gauss-Legendre quadrature on [0, 1].
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
NODES, WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


def in_range(parameters: np.ndarray) -> np.ndarray:
    """Tell which rows describe a distribution."""
    positive = parameters[..., [BETA, LAMBDA, SIGMA, THRESHOLD, KAPPA, WET]] > 0
    bounded = (parameters[..., WIDTH] >= 0) & (parameters[..., KAPPA] < 1)
    return positive.all(-1) & bounded & np.isfinite(parameters).all(-1)


def density(parameters: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The density of the part above zero, which integrates to the wet fraction."""
    return _apply(DENSITY, parameters, values)


def exceedance(parameters: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The probability of a value greater than each of ``values``."""
    return _apply(EXCEEDANCE, parameters, values)


def level(parameters: np.ndarray, exceedances: np.ndarray) -> np.ndarray:
    """The value exceeded with each probability. Uniform numbers give a random sample."""
    return _apply(LEVEL, parameters, exceedances)


def _apply(function: int, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Evaluate rows (..., 8) at points (..., k). A row out of range gives NaN."""
    points = np.atleast_1d(points)
    shape = np.broadcast_shapes(parameters.shape[:-1], points.shape[:-1])
    rows, points = (
        np.array(np.broadcast_to(each, (*shape, each.shape[-1])), np.float64, order="C")
        for each in (parameters, points)
    )
    points[~in_range(rows)] = np.nan
    count = math.prod(shape)
    _evaluate(
        function, rows.reshape(count, len(PARAMETERS)), points.reshape(count, points.shape[-1])
    )
    return points


@kernel
def _evaluate(function: int, rows: np.ndarray, points: np.ndarray) -> None:
    for i in range(len(rows)):
        row = rows[i]
        above = _mass_above(row, row[THRESHOLD])
        # The probability of a unit of the mixture's mass: wet / d.
        unit = row[WET] / (1 - row[KAPPA] + above)
        for j in range(points.shape[1]):
            point = points[i, j]
            if math.isnan(point):
                continue
            if function == DENSITY:
                points[i, j] = unit * _mass_density(row, point) if point > 0 else 0.0
            elif function == LEVEL:
                points[i, j] = _level(row, point / unit, above) if point < row[WET] else 0.0
            elif point >= row[THRESHOLD]:
                points[i, j] = unit * _mass_above(row, point)
            elif point >= 0:
                below = -math.expm1(-((point / row[LAMBDA]) ** row[BETA])) * _bulk_weight(row)
                points[i, j] = row[WET] - unit * below
            else:
                points[i, j] = 1.0


@kernel
def _bulk_weight(row: np.ndarray) -> float:
    return (row[KAPPA] - 1) / math.expm1(-((row[THRESHOLD] / row[LAMBDA]) ** row[BETA]))


@kernel
def _hazard(row: np.ndarray, excess: float) -> float:
    """Minus the logarithm of the Pareto's exceedance probability."""
    scaled = excess / row[SIGMA]
    if abs(row[XI]) < 1e-100:
        return scaled
    return math.log1p(row[XI] * scaled) / row[XI] if row[XI] * scaled > -1 else math.inf


@kernel
def _growth(rate: float, hazard: float) -> float:
    """``(exp(rate * hazard) - 1) / rate``, and its limit at a rate of zero."""
    return hazard if abs(rate) < 1e-100 else math.expm1(rate * hazard) / rate


@kernel
def _mass_density(row: np.ndarray, value: float) -> float:
    excess, total = value - row[THRESHOLD], 0.0
    ramp = 0.0 if excess < 0 else 1.0 if excess >= row[WIDTH] else excess / row[WIDTH]
    if ramp < 1:
        z = (value / row[LAMBDA]) ** row[BETA]
        total += (1 - ramp) * _bulk_weight(row) * row[BETA] / value * z * math.exp(-z)
    if ramp > 0:
        hazard = _hazard(row, excess)
        if hazard < math.inf:
            total += ramp * row[KAPPA] * math.exp(-(1 + row[XI]) * hazard) / row[SIGMA]
    return total


@kernel
def _mass_above(row: np.ndarray, value: float) -> float:
    """The mass, before division by ``d``, above a value that is at least the threshold."""
    excess, width = value - row[THRESHOLD], row[WIDTH]
    hazard = _hazard(row, excess)
    if excess >= width:
        return row[KAPPA] * math.exp(-hazard)
    # By parts, both ramped densities become integrals of exceedance probabilities.
    ramp, rate = excess / width, row[XI] - 1
    tail_area = row[SIGMA] * (_growth(rate, _hazard(row, width)) - _growth(rate, hazard))
    span, bulk_area = math.log1p((width - excess) / value), 0.0
    for k in range(len(NODES)):
        node = value * math.exp(span * NODES[k])
        bulk_area += span * WEIGHTS[k] * node * math.exp(-((node / row[LAMBDA]) ** row[BETA]))
    bulk = (1 - ramp) * math.exp(-((value / row[LAMBDA]) ** row[BETA])) - bulk_area / width
    tail = ramp * math.exp(-hazard) + tail_area / width
    return _bulk_weight(row) * max(bulk, 0.0) + row[KAPPA] * tail


@kernel
def _level(row: np.ndarray, mass: float, above_threshold: float) -> float:
    """The value that has ``mass`` above it."""
    if mass > above_threshold:
        below = max(1 - row[KAPPA] + above_threshold - mass, 0.0) / _bulk_weight(row)
        return min(row[LAMBDA] * (-math.log1p(-below)) ** (1 / row[BETA]), row[THRESHOLD])
    low, high = row[THRESHOLD], row[THRESHOLD] + row[WIDTH]
    if mass <= _mass_above(row, high):
        return low + row[SIGMA] * _growth(row[XI], -math.log(mass / row[KAPPA]))
    # Newton's method inside the transition, bisecting whenever a step leaves the bracket.
    value = (low + high) / 2
    for _ in range(60):
        surplus = _mass_above(row, value) - mass
        low, high = (value, high) if surplus > 0 else (low, value)
        step = surplus / _mass_density(row, value)
        if abs(step) < 1e-13 * value:
            break
        value = value + step if low < value + step < high else (low + high) / 2
    return value

"""The two ways of carrying the model's change in the parameters over to the observations."""

import numpy as np

from xbias.kernels.mixture import (
    BETA,
    KAPPA,
    LAMBDA,
    SIGMA,
    THRESHOLD,
    WET,
    WIDTH,
    XI,
    in_range,
    level,
)

MAPPINGS = ("linear", "ratio")
#: Eigenvalues under this share of the largest are raised to it.
_SMALLEST_EIGENVALUE = 1e-8
#: The return period of the rarer of the two levels through which the ratio mapping lays its tail.
_ANCHOR_YEARS = 100
#: How far that tail's shape may lie from ref's plus the model's difference.
_SHAPE_LEEWAY = 0.5


def matrix_power(covariance: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Return ``P L^power P'`` of each matrix, and whether it had to be made positive definite.

    Raising the low eigenvalues gives the nearest such matrix in the Frobenius norm.
    """
    eigenvalues, vectors = np.linalg.eigh((covariance + covariance.mT) / 2)
    floor = _SMALLEST_EIGENVALUE * np.abs(eigenvalues).max(-1, keepdims=True)
    powers = np.maximum(eigenvalues, floor) ** power
    return vectors * powers[..., None, :] @ vectors.mT, (eigenvalues < floor).any(-1)


def map_parameters(
    ref: np.ndarray,
    hist: np.ndarray,
    sim: np.ndarray,
    ref_covariance: np.ndarray,
    hist_covariance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Project rows of parameters (n, 8), and tell for which a covariance needed repair.

    These are equations 9 to 11 of Lee et al. (2024):
    ``theta = theta_ref + A (theta_sim - theta_hist)``, with ``A = S_ref^(1/2) S_hist^(-1/2)``.

    Symmetric roots change with the units, so ref's scales are measured in ref's threshold and
    the model's in hist's. The covariances must be those of one wet value: a longer record
    would otherwise shrink or swell the change. The result may lie out of range.
    """
    projected = np.full(ref.shape, np.nan)
    repaired = np.zeros(len(ref), bool)
    fitted = np.isfinite(ref + hist + sim).all(-1)
    ref, hist, sim = ref[fitted], hist[fitted], sim[fitted]
    ref_unit, model_unit = _unit(ref), _unit(hist)
    root, ref_repaired = matrix_power(ref_covariance[fitted] / _outer(ref_unit), 0.5)
    inverse_root, hist_repaired = matrix_power(hist_covariance[fitted] / _outer(model_unit), -0.5)
    change = (sim - hist)[:, :4] / model_unit

    rows = ref.copy()
    rows[:, :4] += ref_unit * (root @ inverse_root @ change[..., None])[..., 0]
    for index in (THRESHOLD, KAPPA, WET):
        rows[:, index] *= sim[:, index] / hist[:, index]
    rows[:, WET] = np.minimum(rows[:, WET], 1)
    rows[:, WIDTH] = rows[:, THRESHOLD] * _relative_width(ref, hist, sim)
    projected[fitted], repaired[fitted] = rows, ref_repaired | hist_repaired
    return projected, repaired


def map_by_ratios(
    ref: np.ndarray, hist: np.ndarray, sim: np.ndarray, days_per_year: float
) -> np.ndarray:
    """Project rows of parameters (n, 8) so that levels change by the model's ratio.

    A factor on sim is then the same factor on every level of the projection.
    """
    rows = ref.copy()
    positive = [BETA, LAMBDA, SIGMA, THRESHOLD, KAPPA, WET]
    rows[:, positive] *= sim[:, positive] / hist[:, positive]
    rows[:, XI] += sim[:, XI] - hist[:, XI]
    # Where every day is wet, the days in the tail still grow in number as the model's do.
    rows[:, KAPPA] *= np.maximum(rows[:, WET], 1)
    rows[:, WET] = np.minimum(rows[:, WET], 1)
    rows[:, WIDTH] = rows[:, THRESHOLD] * _relative_width(ref, hist, sim)

    rare = 1 / (_ANCHOR_YEARS * days_per_year)
    halfway = np.sqrt(rare * rows[:, KAPPA] * rows[:, WET])
    exceedances = np.column_stack([halfway, np.full_like(halfway, rare)])
    with np.errstate(all="ignore"):
        wanted = level(ref, exceedances) * level(sim, exceedances) / level(hist, exceedances)
        laid = _with_tail_through(rows.copy(), exceedances, wanted)
    # A tail can reach only levels above its threshold. Other rows keep the parameters' own ratios.
    found = (wanted[:, 0] > rows[:, THRESHOLD]) & (halfway > 2 * rare) & in_range(laid)
    return np.where(found[:, None], laid, rows)


def _with_tail_through(rows: np.ndarray, exceedances: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Set the tail's shape and scale so that it has two levels, or if it cannot, the lower one."""
    step = np.log(exceedances[:, 0] / exceedances[:, 1])
    threshold = rows[:, [THRESHOLD]]
    limits = rows[:, XI] - _SHAPE_LEEWAY, rows[:, XI] + _SHAPE_LEEWAY

    def shape(levels: np.ndarray) -> np.ndarray:
        # One and two equal steps into a Pareto tail, the excesses are as 1 to 1 + exp(xi * step).
        near, far = (levels - threshold).T
        return np.log(np.maximum(far / near - 1, 1e-12)) / step

    # That is exact but for the transition, whose small effect a few rounds take out.
    for _ in range(4):
        rows[:, XI] = np.clip(
            rows[:, XI] + shape(wanted) - shape(level(rows, exceedances)), *limits
        )
        rows[:, SIGMA] *= ((wanted - threshold) / (level(rows, exceedances) - threshold))[:, 0]
    return rows


def _unit(rows: np.ndarray) -> np.ndarray:
    unit = np.ones((len(rows), 4))
    unit[:, [LAMBDA, SIGMA]] = rows[:, [THRESHOLD]]
    return unit


def _outer(unit: np.ndarray) -> np.ndarray:
    return unit[:, :, None] * unit[:, None, :]


def _relative_width(*rows: np.ndarray) -> np.ndarray:
    """Narrow by a ratio and widen by a difference, since ties can make any width zero."""
    ref, hist, sim = (each[:, WIDTH] / each[:, THRESHOLD] for each in rows)
    return np.divide(ref * sim, hist, out=ref + sim - hist, where=sim < hist)

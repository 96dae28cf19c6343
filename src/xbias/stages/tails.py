"""Tails: what replaces the table of quantiles for the largest values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xbias.core import validation
from xbias.core.mapping import QuantileMapping
from xbias.core.options import default_of
from xbias.core.seasons import Steps
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError
from xbias.kernels.flags import BEYOND_TABLE, FACTOR_LIMITED, TOO_FEW_SAMPLES

FOLDS = 5
_CANDIDATES = np.arange(60, 96) / 100
#: A tail is summarised by this many evenly spaced quantiles.
_TAIL_GRID = (np.arange(200) + 0.5) / 200
#: Shapes outside this range are sampling noise in daily weather, and would explode the tail.
_SHAPE_RANGE = (-0.25, 0.4)


@dataclass(frozen=True)
class Tail(ABC):
    """A rule for values from ``T = Qhist(tau)`` up, which starts from ``Qref(tau)``."""

    tau: float | str

    def __post_init__(self) -> None:
        validation.settle(self, tau=validation.number("tau", self.tau, 0.01, 0.9999))

    def _coordinates(self) -> dict[str, np.ndarray]:
        return {}

    def _specs(self) -> dict[str, TableSpec]:
        return {
            f"{role}_tail_start": TableSpec(("group",), f"quantile of {role} where the tail starts")
            for role in ("ref", "hist")
        }

    @abstractmethod
    def _train(
        self, method: QuantileMapping, tables: Tables, ref: Series, hist: Series, context: Context
    ) -> Tables: ...

    @abstractmethod
    def _apply(self, method: QuantileMapping, out: np.ndarray, sim: Series, lookup: Lookup) -> None:
        """Replace the tail of ``out``, which the table has mapped from ``sim``."""


def _tail_start(method: QuantileMapping, tables: Tables, tau: np.ndarray | float) -> Tables:
    """Look the start of the tail up in the tables, so that it joins them without a step."""
    cells, groups, _ = tables["ref_quantiles"].shape
    places = method._places_of_ranks(np.zeros((cells, groups)) + tau)
    qr, qh = method._pairs(places, np.arange(groups + 1), Lookup.of(tables, places))
    # A table that follows a few wet days reaches the largest of them, and tau lies among the dry.
    qh = np.where(tables.get("wet_reach", 0) > 0, np.inf, qh)
    return {"ref_tail_start": qr, "hist_tail_start": qh}


def _in_tail(method: QuantileMapping, sim: Series, start: np.ndarray) -> np.ndarray:
    # In an arid window the tail starts among the dry days, which it must leave alone.
    inside = sim.values >= (start if sim.dry is None else np.maximum(start, sim.dry))
    return inside & (sim.values > 0) if method.kind == "*" else inside


@dataclass(frozen=True)
class LinearTail(Tail):
    """``x + Qref(tau) - Qhist(tau)`` from ``Qhist(tau)`` up (Holthuijzen et al. 2022).

    ``tau="cv"`` picks tau from 0.60 to 0.95 for each cell or pool, by five-fold cross-validation
    on consecutive years. The fit keeps the choice as ``tau`` and the curve as ``tau_mae95``.

    Parameters
    ----------
    tau : float or 'cv', default 0.79
        The probability at which the tail begins. The default suited the paper's data; prefer 'cv'.

    References
    ----------
    Holthuijzen et al. (2022), doi:10.1007/s00704-022-04035-2.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.pr.bc.eqm(ref, tail=xbias.LinearTail(0.95))
    """

    tau: float | str = 0.79

    def __post_init__(self) -> None:
        if self.tau != "cv":
            super().__post_init__()

    def _coordinates(self) -> dict[str, np.ndarray]:
        return {"tau_candidate": _CANDIDATES}

    def _specs(self) -> dict[str, TableSpec]:
        chosen = {
            "tau": TableSpec((), "probability at which the tail starts", has_units=False),
            "tau_mae95": TableSpec(("tau_candidate",), "cross-validated MAE95"),
        }
        return super()._specs() | (chosen if self.tau == "cv" else {})

    def _train(
        self, method: QuantileMapping, tables: Tables, ref: Series, hist: Series, context: Context
    ) -> Tables:
        if not isinstance(self.tau, str):
            return _tail_start(method, tables, self.tau)
        curve = _cross_validate(method, ref, hist, context)
        best = _CANDIDATES[np.nan_to_num(curve, nan=np.inf).argmin(axis=1)]
        tau = np.where(np.isnan(curve).all(axis=1), LinearTail.tau, best)
        return _tail_start(method, tables, tau[:, None]) | {"tau": tau, "tau_mae95": curve}

    def _apply(self, method: QuantileMapping, out: np.ndarray, sim: Series, lookup: Lookup) -> None:
        _add_offset(method, out, sim, lookup)


def _add_offset(method: QuantileMapping, out: np.ndarray, sim: Series, lookup: Lookup) -> None:
    start = lookup.by_step("hist_tail_start", sim)
    inside = _in_tail(method, sim, start)
    np.add(sim.values, lookup.by_step("ref_tail_start", sim) - start, out=out, where=inside)
    lookup.flags[inside] &= ~np.uint8(FACTOR_LIMITED)


def fold_of(steps: Steps) -> np.ndarray:
    """Number each step's run of consecutive years, from 0 to 4."""
    if steps.dates is None:  # A pool's sample keeps folds in place of years.
        return steps.year
    if len(steps.years) < FOLDS:
        raise XbiasError(
            f"tau='cv' needs {FOLDS} or more training years, but there are {len(steps.years)}. "
            "Give tau as a number."
        )
    return steps.year_index * FOLDS // len(steps.years)


def _cross_validate(
    method: QuantileMapping, ref: Series, hist: Series, context: Context
) -> np.ndarray:
    """Give the MAE95 of held-out years for each candidate: (cells, candidates).

    The mapping is monotone, so the held-out model's upper quantiles are mapped, not its days.
    """
    cells, groups = len(ref.values), ref.steps.group_count
    upper = 0.95 + 0.05 * _TAIL_GRID
    group = np.repeat(np.arange(groups), upper.size)
    steps = Steps(group, np.zeros_like(group), groups, 0)
    total, count = np.zeros((2, cells, _CANDIDATES.size))
    for fold in range(FOLDS):
        kept = (series.select(fold_of(series.steps) != fold) for series in (ref, hist))
        tables = QuantileMapping._train(method, *kept, context)  # type: ignore[call-arg, arg-type]
        observed, modelled = (
            series.select(fold_of(series.steps) == fold).quantiles(upper).reshape(cells, -1)
            for series in (ref, hist)
        )
        held, lookup = Series(modelled, steps, "sim"), Lookup.of(tables, modelled)
        mapped = method._map(held, method._places_of_values(held, lookup), lookup)
        for index, tau in enumerate(_CANDIDATES):
            out = mapped.copy()
            _add_offset(method, out, held, Lookup.of(_tail_start(method, tables, tau), out))
            error = np.abs(out - observed)
            total[:, index] += np.nansum(error, axis=1)
            count[:, index] += np.count_nonzero(~np.isnan(error), axis=1)
    return total / count


@dataclass(frozen=True)
class ParetoTail(Tail):
    """Generalised Pareto distributions above ``tau``, mapped one onto the other.

    Both are fitted by L-moments (Hosking and Wallis 1987), with the shape kept between -0.25 and
    0.4. They are used as far as the rarest training value; from there the last correction holds.

    Parameters
    ----------
    tau : float, default 0.95
        The probability at which the tail begins.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.pr.bc.eqm(ref, tail=xbias.ParetoTail(0.95))
    """

    tau: float | str = 0.95

    def _specs(self) -> dict[str, TableSpec]:
        specs = super()._specs()
        for role in ("ref", "hist"):
            specs[f"{role}_tail_scale"] = TableSpec(("group",), f"Pareto scale of {role}")
            specs[f"{role}_tail_shape"] = TableSpec(("group",), f"Pareto shape of {role}", False)
        return specs | {"tail_samples": TableSpec(("group",), "values in the tail", False)}

    def _train(
        self, method: QuantileMapping, tables: Tables, ref: Series, hist: Series, context: Context
    ) -> Tables:
        tau = float(self.tau)
        learned = _tail_start(method, tables, tau)
        learned["tail_samples"] = (1 - tau) * np.minimum(ref.counts, hist.counts)
        for role, series in (("ref", ref), ("hist", hist)):
            upper = series.quantiles(tau + (1 - tau) * _TAIL_GRID, method.estimator)
            excess = (upper - learned[f"{role}_tail_start"][..., None]).clip(0)
            mean, shape = fit_pareto(excess)
            learned[f"{role}_tail_shape"], learned[f"{role}_tail_scale"] = shape, mean * (1 - shape)
        return learned

    def _apply(self, method: QuantileMapping, out: np.ndarray, sim: Series, lookup: Lookup) -> None:
        self._replace(method, out, sim, lookup, None)

    def _replace(
        self,
        method: QuantileMapping,
        out: np.ndarray,
        sim: Series,
        lookup: Lookup,
        ranks: np.ndarray | None,
    ) -> None:
        """Find each value in the tail of hist: by its size, or by its ``ranks`` in sim."""
        start = lookup.by_step("hist_tail_start", sim)
        if ranks is not None:
            start = np.where((ranks > self.tau) & np.isfinite(start), -np.inf, np.inf)
        inside = _in_tail(method, sim, start)
        fitted = (lookup["hist_tail_scale"] > 0) & (lookup["tail_samples"] >= method.min_samples)
        lookup.flag(inside & ~sim.by_step(fitted), TOO_FEW_SAMPLES)
        cell, step = np.nonzero(inside & sim.by_step(fitted))
        x, at = sim.values[cell, step], (cell, sim.steps.group[step])
        ref, hist = (
            [lookup[f"{role}_tail_{part}"][at] for part in ("start", "scale", "shape")]
            for role in ("ref", "hist")
        )
        longest = np.log1p(lookup["tail_samples"][at])
        if ranks is None:
            qh = np.minimum(x, pareto_level(longest, *hist))
            log_period, beyond = _pareto_log_period(qh, *hist), x > qh
        else:
            log_period = np.minimum(
                np.log((1 - float(self.tau)) / (1 - ranks[cell, step])), longest
            )
            qh, beyond = pareto_level(log_period, *hist), log_period == longest
        flags = np.where(beyond, BEYOND_TABLE, 0).astype(np.uint8)
        out[cell, step] = method._correct(x, pareto_level(log_period, *ref), qh, flags)
        lookup.flags[cell, step] = flags


def fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and the shape, by L-moments, of evenly spaced quantiles along the last axis."""
    grid = (np.arange(excess.shape[-1]) + 0.5) / excess.shape[-1]
    mean, spread = excess.mean(axis=-1), (excess * (2 * grid - 1)).mean(axis=-1)
    return mean, np.where(spread > 0, 2 - mean / spread, 0.0).clip(*_SHAPE_RANGE)


def pareto_level(
    log_period: np.ndarray, start: np.ndarray, scale: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Give the value that a share ``exp(-log_period)`` of the tail exceeds."""
    return start + scale * np.where(shape == 0, log_period, np.expm1(shape * log_period) / shape)


def _pareto_log_period(
    level: np.ndarray, start: np.ndarray, scale: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    excess = (level - start) / scale
    return np.where(shape == 0, excess, np.log1p(shape * excess) / shape)


@dataclass(frozen=True, kw_only=True)
class HasTail(QuantileMapping):
    """A quantile mapping whose largest values may follow a rule of their own."""

    tail: Tail | None = default_of("tail")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.tail, Tail | None):
            raise XbiasError(
                f"tail={self.tail!r} must be None, xbias.LinearTail(...) or xbias.ParetoTail(...)."
            )

    def _coordinates(self) -> dict[str, np.ndarray]:
        return super()._coordinates() | (self.tail._coordinates() if self.tail else {})

    def _specs(self) -> dict[str, TableSpec]:
        return super()._specs() | (self.tail._specs() if self.tail else {})

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        tables = super()._train(ref, hist, context)
        return tables | self.tail._train(self, tables, ref, hist, context) if self.tail else tables

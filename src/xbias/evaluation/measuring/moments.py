"""Scores of paired values, from weighted sums that can be added up piece by piece."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr

#: A variance under this share of the mean square is rounding.
_FLAT = 1e-13


def sums_of(
    ref: xr.Variable, sim: xr.Variable, weights: xr.Variable | float, dims: Collection[Hashable]
) -> dict[str, xr.Variable]:
    """Sum along ``dims`` over the pairs in which both have a value."""
    ref, sim = ref.astype(np.float64), sim.astype(np.float64)
    error = sim - ref
    paired = error.notnull()
    weight = paired * weights
    ref, sim, error = (each.where(paired, 0) for each in (ref, sim, error))
    nonzero = ref != 0
    terms = {
        "weight": 1,
        "ref": ref,
        "sim": sim,
        "ref2": ref * ref,
        "sim2": sim * sim,
        "product": ref * sim,
        "absolute": abs(error),
        "squared": error * error,
        "size": abs(ref),
        "nonzero": nonzero,
        "relative": abs(error) * nonzero / abs(ref).where(nonzero, 1),
    }
    return {name: (weight * term).sum(list(dims), skipna=False) for name, term in terms.items()}


def scores_of(sums: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    mean = {name: total / _positive(sums["weight"]) for name, total in sums.items()}
    ref_variance, sim_variance = (
        _positive(mean[f"{name}2"] - mean[name] ** 2, _FLAT * mean[f"{name}2"])
        for name in ("ref", "sim")
    )
    covariance = mean["product"] - mean["ref"] * mean["sim"]
    return {
        "ref": mean["ref"],
        "value": mean["sim"],
        "size": mean["size"],
        "bias": mean["sim"] - mean["ref"],
        "mae": mean["absolute"],
        "rmse": mean["squared"] ** 0.5,
        "mape": 100 * sums["relative"] / _positive(sums["nonzero"]),
        "correlation": (covariance / (ref_variance * sim_variance) ** 0.5).clip(-1, 1),
        "std_ratio": (sim_variance / ref_variance) ** 0.5,
        "nse": 1 - mean["squared"] / ref_variance,
    }


def residuals(size: Any, before: Any, after: Any) -> dict[str, Any]:
    """Give the residual biases, from the errors ``before`` and ``after`` a correction."""
    gain = before - after
    found = {"rb_o": 1 - gain / size.where(size > 0), "rb_mb": 1 - gain / before.where(before > 0)}
    for each in found.values():
        each.attrs = {"units": "1"}
    return found


def _positive(values: xr.Variable, least: xr.Variable | float = 0) -> xr.Variable:
    return values.where(values > least)

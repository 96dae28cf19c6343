"""Scores of model output against observations. All are lazy if their inputs are.

``sim`` is converted to ref's units and matched with its cells. Missing values are left out.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes, holds_dates
from xbias.cf.calendars import dates_of
from xbias.cf.matching import match_cells
from xbias.cf.quantity import describe
from xbias.cf.screening import without_fills
from xbias.climate_indices import samples
from xbias.correction.plan.sources import tidied
from xbias.errors import XbiasError, require_choice
from xbias.evaluation.measuring import moments
from xbias.evaluation.measuring.geography import area_weights
from xbias.evaluation.measuring.score_tasks import (
    checked_bins,
    distances_by_part,
    holm,
    kolmogorov_smirnov,
    steps_by_part,
)

__all__ = [
    "compare_errors",
    "distribution",
    "ks_test",
    "paired",
    "pattern",
    "residual_bias",
]

Dims = Hashable | Sequence[Hashable]
_PAIRED = ("bias", "mae", "rmse", "mape", "correlation", "r2", "nse")


def __dir__() -> list[str]:
    return __all__


def paired(
    ref: xr.DataArray, sim: xr.DataArray, *, dim: Dims = "time", above: float | None = None
) -> xr.Dataset:
    """Score values that belong together, such as a reanalysis and the days that it describes.

    Parameters
    ----------
    ref, sim : xarray.DataArray
        The observations and the model. Only the labels that both have are used.
    dim : str or sequence of str, default "time"
        The dimensions along which the pairs lie.
    above : float, optional
        Count only the pairs in which ref exceeds this quantile, such as 0.95.

    Returns
    -------
    xarray.Dataset
        With ``e = sim - ref``: ``bias = mean(e)``, ``mae = mean|e|``, ``rmse = sqrt(mean(e^2))``,
        ``mape = 100 mean|e / ref|`` where ref is not 0, Pearson's ``correlation``, its square
        ``r2``, and ``nse = 1 - mean(e^2) / var(ref)``.

    References
    ----------
    Nash and Sutcliffe (1970), doi:10.1016/0022-1694(70)90255-6.
    """
    dims = _dims(dim, ref)
    ref, sim = _joined(ref, _like(ref, sim), dims)
    if above is not None:
        _check_probability("above", above)
        whole = ref.chunk(dict.fromkeys(dims, -1)) if ref.chunks else ref
        ref = ref.where(ref > whole.quantile(above, dims).drop_vars("quantile"))
    return _paired(ref, sim, 1.0, dims)


def pattern(ref: xr.DataArray, sim: xr.DataArray) -> xr.Dataset:
    """Score one map against another, weighting each cell by its area. Stations count equally.

    Parameters
    ----------
    ref, sim : xarray.DataArray
        The observed and the modelled map, on the same cells.

    Returns
    -------
    xarray.Dataset
        The scores of ``paired``. Its ``correlation`` is then the centred pattern correlation.
    """
    dims = list(find_axes(_array(ref, "ref"), "ref").dims)
    if not dims:
        raise XbiasError(f"ref has no cells or stations among {list(ref.dims)}. Use paired.")
    ref, sim = _joined(ref, _like(ref, sim), dims)
    return _paired(ref, sim, area_weights(ref), dims)


def distribution(
    ref: xr.DataArray,
    sim: xr.DataArray,
    *,
    group: str | None = None,
    folds: int | str | None = None,
    pool: bool = False,
    above: float = 0.95,
    bins: int | Sequence[float] = samples.PERKINS_BINS,
) -> xr.Dataset:
    """Compare the distributions of two series, whose days and calendars need not match.

    Parameters
    ----------
    ref, sim : xarray.DataArray
        The observations and the model. Without ``folds`` both are used whole.
    group : {None, "month", "season"}
        Score each month or season on its own.
    folds : int or "year", optional
        Score each fold of the shared years on its own, as ``cross_validate`` cuts them.
    pool : bool, default False
        Merge all the cells into one sample.
    above : float, default 0.95
        The quantile at which the tail begins.
    bins : int or sequence of float, default 50
        The number of bins across ref's range, or their edges, for the Perkins score.

    Returns
    -------
    xarray.Dataset
        ``quantile_mae`` is the mean of ``|Qsim(p) - Qref(p)|`` at 1,000 even probabilities.
        ``mae95`` is the same in the tail, at as many probabilities as the longer series has values
        there. ``r2``, ``nse``, ``r2_95`` and ``nse95`` are of the same quantiles. ``perkins`` is
        the sum over the bins of the smaller of the two shares.

    References
    ----------
    Holthuijzen et al. (2022), doi:10.1007/s00704-022-04035-2.
    Perkins et al. (2007), doi:10.1175/JCLI4253.1.
    """
    require_choice("group", group, (None, "month", "season"))
    _check_probability("above", above)
    inputs = tidied(ref=_array(ref, "ref"), sim=_array(sim, "sim"))
    ref = without_fills(inputs["ref"], describe(inputs["ref"], "ref", inputs["sim"]))  # type: ignore[arg-type]
    sim = _like(ref, inputs["sim"])  # type: ignore[arg-type]
    parts, labels = steps_by_part(ref, sim, group, folds)
    cells = [dim for dim in ref.dims if dim not in _times(ref)] if pool else []
    pair = [
        each.drop_vars(_times(each)).rename({_times(each)[0]: f"__{n}"})
        for n, each in enumerate((ref, sim))
    ]
    core = [[*cells, f"__{n}"] for n in range(2)]
    pair = [
        each.drop_vars([n for n, c in each.coords.items() if set(c.dims) & set(own)])
        for each, own in zip(pair, core, strict=True)
    ]
    names = ["quantile_mae", "r2", "nse", "mae95", "r2_95", "nse95", "perkins"]
    task = partial(distances_by_part, parts, len(cells), above, checked_bins(bins))
    sizes = {"__part": len(parts), "__score": len(names)}
    found = _apply(task, pair, core, sizes)
    shape = found.shape[:-2] + tuple(map(len, labels.values()))
    dims, units = (*found.dims[:-2], *labels), _units(ref)
    return xr.Dataset(
        {
            name: (dims, found.data[..., n].reshape(shape), units if "mae" in name else {})
            for n, name in enumerate(names)
        },
        coords={**found.coords, **labels},
    )


def residual_bias(ref: xr.DataArray, raw: xr.DataArray, adjusted: xr.DataArray) -> xr.Dataset:
    """Give how much of the bias of an index is left. A value under 1 is a gain.

    Parameters
    ----------
    ref, raw, adjusted : xarray.DataArray
        The index in the observations, and in the model before and after correction.

    Returns
    -------
    xarray.Dataset
        With ``gain = |raw - ref| - |adjusted - ref|``: ``rb_o = 1 - gain / |ref|`` and
        ``rb_mb = 1 - gain / |raw - ref|``. Each is NaN where it would divide by 0.

    References
    ----------
    Van de Velde et al. (2021), doi:10.3390/w13111573.
    """
    before, after = (abs(_like(ref, each) - ref) for each in (raw, adjusted))
    return xr.Dataset(moments.residuals(abs(ref), before, after)).drop_attrs(deep=False)


def ks_test(
    ref: xr.DataArray, sim: xr.DataArray, *, dim: Hashable = "year", family: Dims | None = None
) -> xr.Dataset:
    """Test whether two samples come from one distribution (Kolmogorov-Smirnov).

    Parameters
    ----------
    ref, sim : xarray.DataArray
        The samples. Their values should be independent, as yearly indices are and days are not.
    dim : str, default "year"
        The dimension along which each sample lies.
    family : str or sequence of str, optional
        The dimensions whose tests are adjusted together; by default those that only sim has.

    Returns
    -------
    xarray.Dataset
        The ``statistic``, its ``p``, and ``p_holm``, which is ``p`` adjusted for the family.

    References
    ----------
    Holm (1979), A simple sequentially rejective multiple test procedure, Scand. J. Stat., 65-70.
    """
    _dims(dim, ref, sim)
    along = [d for d in sim.dims if d not in ref.dims] if family is None else _dims(family, sim)
    ref, sim = (
        each.drop_vars([dim], errors="ignore").rename({dim: f"__{n}"})
        for n, each in enumerate((ref, sim))
    )
    pair = [ref, _like(ref, sim)]
    test = np.vectorize(kolmogorov_smirnov, [float], signature="(m),(n)->(k)")
    found = _apply(test, pair, [["__0"], ["__1"]], {"__result": 2})
    statistic, p = found.isel(__result=0), found.isel(__result=1)
    adjusted = _apply(partial(holm, len(along)), [p], [along], {d: p.sizes[d] for d in along})
    return xr.Dataset({"statistic": statistic, "p": p, "p_holm": adjusted.transpose(*p.dims)})


def compare_errors(
    errors: xr.DataArray, *, between: Hashable = "method", level: float = 0.95
) -> xr.Dataset:
    """Compare each two methods by a one-way model of the logarithms of their errors.

    Parameters
    ----------
    errors : xarray.DataArray
        Positive errors, which are computed if lazy. Other dimensions, such as folds, are repeats.
    between : str, default "method"
        The dimension of the methods.
    level : float, default 0.95
        The probability of the credible interval.

    Returns
    -------
    xarray.Dataset
        For each ``pair``: the ``ratio`` of the first's error to the second's, its interval from
        ``low`` to ``high``, and whether they ``differ``, which is when that excludes 1.

    Notes
    -----
    With one variance and the prior ``1 / variance``, a difference of mean logarithms is Student's t
    about the observed one, with the scale ``s sqrt(1/n1 + 1/n2)``.

    References
    ----------
    Holthuijzen et al. (2022), doi:10.1007/s00704-022-04035-2.
    """
    from scipy.stats import t

    _dims(between, errors)
    _check_probability("level", level)
    values = errors.transpose(between, ...).values.reshape(errors.sizes[between], -1)
    if (values <= 0).any():
        raise XbiasError(f"Errors must be positive to take their logs, not {np.nanmin(values):g}.")
    logs = np.log(values)
    count = (~np.isnan(logs)).sum(axis=1)
    if len(logs) < 2 or count.min() < 2:
        raise XbiasError(
            f"compare_errors needs at least 2 entries along {between!r}, with 2 errors each, but "
            f"they have {count.tolist()}. Score each fold on its own, with folds."
        )
    mean, freedom = samples.mean(logs), count.sum() - len(logs)
    variance = np.nansum((logs - mean[:, None]) ** 2) / freedom
    first, second = np.array(list(combinations(range(len(logs)), 2))).T
    centre = mean[first] - mean[second]
    half = t.ppf((1 + level) / 2, freedom) * np.sqrt(
        variance / count[first] + variance / count[second]
    )
    names = errors[between].values
    columns = {"ratio": centre, "low": centre - half, "high": centre + half}
    return xr.Dataset(
        {name: ("pair", np.exp(each)) for name, each in columns.items()}
        | {"differ": ("pair", np.abs(centre) > half)},
        coords={"pair": [f"{names[a]} / {names[b]}" for a, b in zip(first, second, strict=True)]},
    )


def _array(data: object, role: str) -> xr.DataArray:
    if not isinstance(data, xr.DataArray):
        raise XbiasError(
            f"{role} must be a DataArray, not {type(data).__name__}. Select one variable."
        )
    return data


def _dims(dim: Dims, *arrays: xr.DataArray) -> list[Hashable]:
    dims = list(dim) if isinstance(dim, list | tuple) else [dim]
    for array in arrays:
        for lacking in set(dims) - set(_array(array, "Each input").dims):
            raise XbiasError(f"{lacking!r} is not among the dimensions {list(array.dims)}.")
    return dims


def _times(data: xr.DataArray) -> list[Hashable]:
    return [dim for dim in data.dims if dim in data.coords and holds_dates(data[dim])]


def _units(ref: xr.DataArray) -> dict[str, str]:
    return {key: ref.attrs[key] for key in ["units"] if key in ref.attrs}


def _check_probability(option: str, value: object) -> None:
    if not isinstance(value, float) or not 0 < value < 1:
        raise XbiasError(f"{option}={value!r} must be a probability between 0 and 1, such as 0.95.")


def _like(ref: xr.DataArray, sim: xr.DataArray) -> xr.DataArray:
    """Give sim in ref's units, on its cells. Arithmetic drops units, so either may lack them."""
    ours, theirs = describe(_array(sim, "sim"), "sim", _array(ref, "ref")), describe(ref, "ref")
    matched = match_cells(sim, ref, "sim", "ref")
    if matched is None:
        raise XbiasError("sim and ref are on different grids. Use sim.bc.regrid(ref) first.")
    if None in (ours.units, theirs.units) or ours.units == theirs.units:
        return matched
    return ours.conversion_to(theirs.units)(matched.astype(np.float64))


def _joined(
    ref: xr.DataArray, sim: xr.DataArray, dims: list[Hashable]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Keep the labels that both have; of a time axis, the dates, at whatever hour."""
    _dims(dims, sim)
    for dim in set(_times(ref)) & set(_times(sim)) & set(dims):
        ref = without_fills(ref, describe(ref, "ref"))
        dates = [dates_of(each[dim]) for each in (ref, sim)]
        if all(each.step == "daily" for each in dates):
            ref, sim = (
                x.assign_coords({dim: d.key}) for x, d in zip((ref, sim), dates, strict=True)
            )
    ref, sim = xr.align(ref, sim, join="inner")
    if not ref.size:
        raise XbiasError(f"ref and sim have no labels in common along {dims}. Use distribution.")
    return ref, sim


def _paired(
    ref: xr.DataArray, sim: xr.DataArray, weights: xr.Variable | float, dims: list[Hashable]
) -> xr.Dataset:
    found = moments.scores_of(moments.sums_of(ref.variable, sim.variable, weights, dims))
    found["r2"] = found["correlation"] ** 2
    for name in _PAIRED:
        in_units = name in ("bias", "mae", "rmse")
        found[name].attrs = _units(ref) if in_units else {"units": "%" if name == "mape" else "1"}
    coords = {**sim.coords, **ref.coords}
    kept = {n: c.variable for n, c in coords.items() if not set(c.dims) & set(dims)}
    return xr.Dataset({name: found[name] for name in _PAIRED}, coords=kept)


def _apply(
    task: Callable[..., np.ndarray],
    arrays: list[xr.DataArray],
    core: list[list[Any]],
    sizes: dict[Any, int],
) -> xr.DataArray:
    whole = [
        each.chunk({dim: -1 if dim in own else "auto" for dim in each.dims})
        if any(len(each.chunksizes.get(dim, ())) > 1 for dim in own)
        else each
        for each, own in zip(arrays, core, strict=True)
    ]
    return xr.apply_ufunc(
        task,
        *whole,
        input_core_dims=core,
        output_core_dims=[list(sizes)],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes, "meta": np.empty(0), "allow_rechunk": True},
        keep_attrs="drop",
    )

"""The corrected series: sim, moved from its own fitted distribution to the projected one."""

from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.provenance import STALE_ATTRIBUTES, with_history
from xbias.core import validation
from xbias.correction.execute.operands import Operand, chunked, on_own_time
from xbias.correction.plan.adjustment import result_dtype
from xbias.correction.plan.sources import Source, require_ref, shared_variables, tidied, with_bounds
from xbias.errors import XbiasError, suggestion
from xbias.extremes import flags as site_flags
from xbias.extremes.bridge import DRAW, PARAMETER
from xbias.extremes.method import ParameterMapping, calibrate, fit_sites, lined_up
from xbias.extremes.study import Study, is_wet
from xbias.kernels import mixture


def parameter_mapping(
    sim: Data,
    ref: Data,
    hist: Data | None = None,
    *,
    train: Period | None = None,
    period: Period | None = None,
    flags: bool = False,
    **options: Any,
) -> Data:
    """Correct each variable that sim shares with ref, as ``Accessor.parameter_mapping`` says."""
    known = [each.name for each in fields(ParameterMapping)]
    for option in options.keys() - set(known):
        known += ["train", "period", "flags"]
        raise XbiasError(
            f"parameter_mapping has no option {option!r}, only {known}.{suggestion(option, known)}"
        )
    require_ref(ref)
    method, flags = ParameterMapping(**options), validation.switch("flags", flags)
    results = [
        _corrected(method, lined_up(calibrate(method, found, train), found["sim"], period), flags)
        for found in shared_variables(tidied(ref=ref, hist=hist, sim=sim))
    ]
    if isinstance(sim, xr.DataArray) and not flags:
        return next(iter(results[0].data_vars.values())).rename(sim.name)
    dataset = xr.merge(results, compat="override", join="exact", combine_attrs="override")
    own = sim.attrs if isinstance(sim, xr.Dataset) else {}
    return dataset.assign_attrs(with_history(own, results[0].attrs["history"]))


def _corrected(method: ParameterMapping, sources: list[Source], flags: bool) -> xr.Dataset:
    sim, result = sources[-1], fit_sites(method, sources, bootstrap=0)
    fits, study, name = result.arrays, result.study, sim.quantity.name
    flag = fits["flag"].variable.isel(series=-1)
    operands = [
        on_own_time(sim, sim.role),
        Operand(fits["draws"].variable.isel({DRAW: 0}), ("series", PARAMETER)),
        Operand(flag, ()),
        Operand(fits["dry"].variable.isel(series=study.series.index("sim")), ()),
    ]
    in_season, dtype = np.isin(sim.dates.month, study.months), result_dtype(sim)
    matched = xr.apply_ufunc(
        partial(_match_block, study, in_season, dtype, flag.chunks is None),
        *chunked(operands),
        input_core_dims=[operand.core for operand in operands],
        output_core_dims=[operands[0].core],
        dask="parallelized",
        dask_gufunc_kwargs={"meta": np.empty(0, dtype)},
    )
    values = xr.Variable((*matched.dims[:-1], sim.time), matched.data).transpose(*sim.data.dims)
    kept = {key: value for key, value in sim.data.attrs.items() if key not in STALE_ATTRIBUTES}
    history = result.attrs["history"]
    values.attrs = with_history(kept, history)
    values.attrs |= {key: value for key, value in result.attrs.items() if key != "history"}
    values.encoding = dict(fits.encoding)
    variables = {name: values}
    if flags:
        values.attrs["ancillary_variables"] = f"{name}_flag"
        variables[f"{name}_flag"] = xr.Variable(flag.dims, flag.data, site_flags.attributes())
    return with_bounds(xr.Dataset(variables, sim.data.coords, {"history": history}), sim.coords)


def _match_block(
    study: Study,
    in_season: np.ndarray,
    dtype: np.dtype,
    whole: bool,
    sim: np.ndarray,
    rows: np.ndarray,
    flag: np.ndarray,
    dry: np.ndarray,
) -> np.ndarray:
    site_flags.warn_of(flag, counted=whole)
    layout, out = study.layouts[-1], np.full(sim.shape, np.nan, dtype)
    back = layout.to_ref_units
    for site in map(tuple, np.argwhere(np.isfinite(rows[..., -1, 0]))):
        values = np.where(in_season, layout.read(sim[site]), np.nan)
        wet, (*_, fitted, projected) = is_wet(values, dry[site]), rows[site]
        matched = np.where(np.isnan(values), np.nan, 0.0)
        matched[wet] = mixture.level(projected, mixture.exceedance(fitted, values[wet]))
        out[site] = np.clip((matched - back.offset) / back.scale, *layout.quantity.bounds)
    return out

"""The fits of all sites, and how labelled tables with intervals are read from them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xbias.cf.quantity import Quantity
from xbias.cf.units import cf_spelling
from xbias.compute.computing import computed
from xbias.errors import XbiasError
from xbias.extremes import flags, intervals, plausibility
from xbias.extremes.bridge import COLUMN, COUNT, DRAW, PARAMETER, ROW
from xbias.extremes.study import COUNTS, Study
from xbias.kernels import mixture, noise

LONG_NAMES = (
    "shape of the Weibull bulk",
    "scale of the Weibull bulk",
    "shape of the generalised Pareto tail",
    "scale of the generalised Pareto tail",
    "value at which the tail begins",
    "width of the transition from bulk to tail",
    "share of the values above zero that exceed the threshold",
    "share of the values that are above zero",
)
_CHANGE_WORDS = ("ratio of projected to ref", "ratio of sim to hist")
_SAMPLING = 0x5A3F

#: Evaluates rows of parameters at points, as ``mixture.level`` does.
Evaluate = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class SiteFits:
    """What a study found at each site, lazy or in memory, in the units of ref."""

    #: The fields of ``StudyArrays``, and each site's ``key``.
    arrays: xr.Dataset
    #: The data of each series but the projected one, with its own time dimension.
    records: Mapping[str, xr.DataArray]
    study: Study
    quantity: Quantity
    confidence: float
    attrs: Mapping[str, Any]

    @property
    def units(self) -> str | None:
        return self.quantity.units and cf_spelling(self.quantity.units)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of the sites."""
        return self.arrays["flag"].dims[:-1]

    @property
    def is_lazy(self) -> bool:
        return self.arrays["flag"].chunks is not None

    def loaded(self) -> "SiteFits":
        return replace(self, arrays=computed(self.arrays)[0])

    def isel(self, indexers: Mapping[Any, Any]) -> "SiteFits":
        records = {
            name: record.isel(indexers, missing_dims="ignore")
            for name, record in self.records.items()
        }
        return replace(self, arrays=self.arrays.isel(indexers), records=records)

    def site_flags(self) -> np.ndarray:
        return np.bitwise_or.reduce(self.arrays["flag"].values, axis=-1)

    def draws(self) -> xr.DataArray:
        """The estimates and their resamples. Lazy ones warn of problems as they are computed."""
        if not self.is_lazy:
            return self.arrays["draws"]
        return xr.apply_ufunc(
            _with_warnings,
            self.arrays["draws"],
            self.arrays["flag"],
            input_core_dims=[["series", DRAW, PARAMETER], ["series"]],
            output_core_dims=[["series", DRAW, PARAMETER]],
            dask="parallelized",
            output_dtypes=[float],
        )

    def parameters(self) -> xr.Dataset:
        variables: dict[str, xr.DataArray] = {}
        ends = _over(intervals.interval, self.draws(), [DRAW], [[]] * 3, confidence=self.confidence)
        errors = self._standard_errors()
        for index, name in enumerate(mixture.PARAMETERS):
            units = self.units if index in mixture.DIMENSIONAL else "1"
            parts = [each.isel({PARAMETER: index}) for each in (*ends, errors)]
            variables |= self._with_interval(name, LONG_NAMES[index], units, parts[:3])
            variables[f"{name}_standard_error"] = labelled(
                parts[3], f"standard error of the {LONG_NAMES[index]}", units
            )
        for index, (name, long_name) in enumerate(COUNTS.items()):
            variables[name] = labelled(self.arrays["counts"].isel({COUNT: index}), long_name, "1")
        return self._table(variables, "Parameters")

    def wald_test(self) -> xr.Dataset:
        from scipy.special import ndtr

        shape = self.draws().isel({DRAW: 0, PARAMETER: mixture.XI})
        variance = self._standard_errors().isel({PARAMETER: mixture.XI}) ** 2
        hist, sim = {"series": "hist"}, {"series": "sim"}
        change = shape.sel(sim, drop=True) - shape.sel(hist, drop=True)
        statistic = change / (variance.sel(sim, drop=True) + variance.sel(hist, drop=True)) ** 0.5
        p_value = xr.apply_ufunc(ndtr, -statistic, dask="parallelized", output_dtypes=[float])
        flag = self.arrays["flag"].sel(sim, drop=True) | self.arrays["flag"].sel(hist, drop=True)
        variables = {
            "tail_shape_change": labelled(change, "tail shape of sim less that of hist", "1"),
            "wald_statistic": labelled(statistic, "Wald statistic of the change in shape", "1"),
            "wald_p_value": labelled(p_value, "one-sided p-value for a heavier tail in sim", "1"),
        }
        return self._table(variables, "Test of the tail shape", flag)

    def sample(self, size: int, seed: int) -> xr.DataArray:
        drawn = xr.apply_ufunc(
            _sample,
            self.draws().isel({DRAW: 0}),
            self.arrays["key"],
            kwargs={"size": size, "seed": seed},
            input_core_dims=[["series", PARAMETER], []],
            output_core_dims=[["series", "sample"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"sample": size}},
        ).transpose("series", "sample", ...)
        name = self.quantity.name
        return labelled(drawn.rename(name), f"random sample of {name}", self.units)

    def levels(self, at: xr.DataArray, exceedances: np.ndarray, name: str) -> xr.Dataset:
        """Tabulate the levels with these daily exceedances and, if projected, their changes."""
        changes: dict[str, xr.DataArray] = {}
        if "sim" in self.study.series:
            # The two changes take the place of the series.
            parts = self._along(_changes, ["series"], at, exceedances, {"_change": 2})
            for index, change in enumerate(plausibility.CHANGES):
                words = f"{_CHANGE_WORDS[index]} in the {name.replace('_', ' ')}"
                ends = [each.isel(_change=index) for each in parts]
                changes |= self._with_interval(change, words, "1", ends)
        return self.tabulate(mixture.level, at, exceedances, name, self.units, changes)

    def tabulate(
        self,
        function: Evaluate,
        at: xr.DataArray,
        points: np.ndarray,
        name: str,
        units: str | None,
        beside: Mapping[str, xr.DataArray] | None = None,
    ) -> xr.Dataset:
        """Tabulate ``function`` of each draw at ``points``, which ``at`` labels."""
        long_name = f"{name.replace('_', ' ')} of {self.quantity.name}"
        parts = self._along(function, [], at, points, {})
        variables = self._with_interval(name, long_name, units, parts)
        table = self._table(variables, long_name, beside=beside)
        table = table.assign_coords({at.name: (at.name, np.atleast_1d(at), at.attrs)})
        return table if at.ndim else table.isel({at.name: 0})

    def _along(
        self,
        function: Evaluate,
        used: list[str],
        at: xr.DataArray,
        points: np.ndarray,
        made: Mapping[str, int],
    ) -> list[xr.DataArray]:
        """Give estimate and interval of a function that turns the dimensions used to those made."""
        parts = _over(
            _tabulate,
            self.draws(),
            [*used, DRAW, PARAMETER],
            [[*made, at.name]] * 3,
            {**made, at.name: at.size},
            evaluate=function,
            points=np.atleast_1d(points),
            confidence=self.confidence,
        )
        return [each.transpose(at.name, ...) for each in parts]

    def _standard_errors(self) -> xr.DataArray:
        if self.study.bootstrap:
            return _over(intervals.standard_error, self.draws(), [DRAW], [[]])
        covariance, sizes = self.arrays["covariance"], {PARAMETER: len(mixture.PARAMETERS)}
        return _over(_information_errors, covariance, [ROW, COLUMN], [[PARAMETER]], sizes)

    def _with_interval(
        self, name: str, long_name: str, units: str | None, parts: Sequence[xr.DataArray]
    ) -> dict[str, xr.DataArray]:
        variables = {name: labelled(parts[0], long_name, units)}
        for end, part in zip(("lower", "upper"), parts[1:], strict=True):
            words = f"{end} end of the {100 * self.confidence:g} % interval of the {long_name}"
            variables[f"{name}_{end}"] = labelled(part, words, units)
        variables[name].attrs["ancillary_variables"] = f"{name}_lower {name}_upper flag"
        return variables

    def _table(
        self,
        variables: dict[str, xr.DataArray],
        title: str,
        flag: xr.DataArray | None = None,
        beside: Mapping[str, xr.DataArray] | None = None,
    ) -> xr.Dataset:
        flag = (self.arrays["flag"] if flag is None else flag).copy(deep=False)
        flag.attrs = flags.attributes()
        attrs = {"title": title[0].upper() + title[1:], **self.attrs}
        table = xr.Dataset({**variables, "flag": flag, **(beside or {})}, attrs=attrs)
        table = table.transpose("series", ..., missing_dims="ignore")
        # The writer takes a file's provenance from its variables.
        next(iter(table.data_vars.values())).attrs.update(self.attrs)
        mappings = [name for name in table.coords if "grid_mapping_name" in table[name].attrs]
        for variable in table.data_vars.values():
            if mappings:
                variable.attrs["grid_mapping"] = mappings[0]
            variable.encoding = {"sources": self.arrays.encoding["sources"]}
        return table


def labelled(data: xr.DataArray, long_name: str, units: str | None) -> xr.DataArray:
    copy = data.copy(deep=False)
    copy.attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return copy


def points(name: str, given: ArrayLike, low: float, high: float, meaning: str) -> xr.DataArray:
    """Check the numbers at which a table is asked for."""
    found = np.asarray(given)
    usable = found.dtype.kind in "fiu" and found.ndim <= 1 and found.size > 0
    if not (usable and ((found > low) & (found < high)).all()):
        raise XbiasError(f"{name}={given!r} must be a number or a list of numbers: {meaning}.")
    return xr.DataArray(found.astype(float), dims=[name][: found.ndim], name=name)


def cdf(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return 1 - mixture.exceedance(rows, values)


def _changes(draws: np.ndarray, exceedances: np.ndarray) -> np.ndarray:
    levels = np.moveaxis(mixture.level(draws, exceedances), -3, 0)
    return np.moveaxis(plausibility.changes(levels), 0, -3)


def _with_warnings(draws: np.ndarray, flag: np.ndarray) -> np.ndarray:
    flags.warn_of(np.bitwise_or.reduce(flag, axis=-1), counted=False)
    return draws


def _over(
    function: Callable[..., Any],
    data: xr.DataArray,
    dims: list[str],
    outputs: list[list[Any]],
    sizes: Mapping[Any, int] | None = None,
    **options: Any,
) -> Any:
    """Apply a numpy function along ``dims``, lazily if ``data`` is lazy."""
    return xr.apply_ufunc(
        function,
        data,
        kwargs=options,
        input_core_dims=[dims],
        output_core_dims=outputs,
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": sizes or {}},
    )


def _tabulate(
    draws: np.ndarray, evaluate: Evaluate, points: np.ndarray, confidence: float
) -> tuple[np.ndarray, ...]:
    # A few points at a time: every resample of a grid at every point would not fit in memory.
    groups = np.array_split(points, -(-len(points) // 8))
    parts = [intervals.interval(evaluate(draws, group).mT, confidence) for group in groups]
    return tuple(np.concatenate(each, -1) for each in zip(*parts, strict=True))


def _information_errors(covariance: np.ndarray) -> np.ndarray:
    errors = np.full((*covariance.shape[:-2], len(mixture.PARAMETERS)), np.nan)
    errors[..., :4] = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return errors


def _sample(rows: np.ndarray, keys: np.ndarray, size: int, seed: int) -> np.ndarray:
    keys = np.array(np.broadcast_to(keys, rows.shape[:-2]), np.uint64, order="C").reshape(-1, 1)
    started = noise.streams(keys, np.uint64(seed), np.uint64(_SAMPLING))
    series = np.arange(rows.shape[-2], dtype=np.uint64)
    counters = ((series[:, None] << 32) + np.arange(size, dtype=np.uint64)).ravel()
    uniform = np.empty((len(keys), counters.size))
    noise.fill_uniform(started, np.zeros(counters.size, np.uint64), counters, uniform)
    return mixture.level(rows, 1 - uniform.reshape(*rows.shape[:-1], size))

"""The result of a study, and the tables that are read from it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xbias.cf.quantity import Quantity
from xbias.cf.units import cf_spelling
from xbias.errors import XbiasError, require_choice, warn
from xbias.extremes import flags, intervals
from xbias.extremes.bridge import COLUMN, COUNT, DRAW, PARAMETER, ROW
from xbias.extremes.study import COUNTS, Study
from xbias.kernels import mixture, noise
from xbias.methods import validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xbias.extremes.site import Site

MOST_SITES_PLOTTED = 6
_LONG_NAMES = (
    "shape of the Weibull bulk",
    "scale of the Weibull bulk",
    "shape of the generalised Pareto tail",
    "scale of the generalised Pareto tail",
    "value at which the tail begins",
    "width of the transition from bulk to tail",
    "share of the values above zero that exceed the threshold",
    "share of the values that are above zero",
)
_DEFAULT_PLOTS = ("return_level", "qq", "density", "mean_residual_life")
_SAMPLING = 0x5A3F


@dataclass(frozen=True, eq=False, repr=False)
class Extremes:
    """Fitted distributions of each site, with their resamples, in the units of ref.

    Tables have a dimension ``series``: "ref", "hist", "sim" and "projected", the observations
    as they would be in the climate of sim. Each has a ``flag``, and is lazy if the data was.
    """

    _fits: xr.Dataset
    #: The data of each series but the projected one, with its own time dimension.
    _records: Mapping[str, xr.DataArray]
    _study: Study
    _quantity: Quantity
    _confidence: float
    _attrs: Mapping[str, Any]
    #: The days a year of the season studied, which turn a return period into a probability.
    days_per_year: float

    @property
    def parameters(self) -> xr.Dataset:
        """Each parameter with ``_lower``, ``_upper`` and ``_standard_error``, and the counts."""
        variables: dict[str, xr.DataArray] = {}
        ends = self._interval(self._fits["draws"])
        errors = self._standard_errors()
        for index, name in enumerate(mixture.PARAMETERS):
            units = self._units if index in mixture.DIMENSIONAL else "1"
            parts = [each.isel({PARAMETER: index}) for each in (*ends, errors)]
            variables |= self._with_interval(name, _LONG_NAMES[index], units, parts[:3])
            variables[f"{name}_standard_error"] = _labelled(
                parts[3], f"standard error of the {_LONG_NAMES[index]}", units
            )
        for index, (name, long_name) in enumerate(COUNTS.items()):
            variables[name] = _labelled(self._fits["counts"].isel({COUNT: index}), long_name, "1")
        return self._table(variables, "Parameters")

    @property
    def covariance(self) -> xr.DataArray:
        """The inverse of the observed information, which takes the days to be independent."""
        names = list(mixture.PARAMETERS[:4])
        covariance = self._fits["covariance"].assign_coords({ROW: names, COLUMN: names})
        return _labelled(covariance, "covariance of the estimates", None)

    def quantile(self, probability: ArrayLike) -> xr.Dataset:
        """The value not exceeded with each daily ``probability``, and its interval."""
        at = _points("probability", probability, 0, 1, "between 0 and 1")
        at.attrs = {"long_name": "daily probability of not being exceeded", "units": "1"}
        return self._evaluate(mixture.level, at, 1 - at.values, "quantile", self._units)

    def return_level(self, return_period: ArrayLike) -> xr.Dataset:
        """The value exceeded on one day in each ``return_period`` (years), and its interval.

        Its daily probability of being exceeded is ``1 / (return_period * days_per_year)``.
        """
        day = 1 / self.days_per_year
        at = _points("return_period", return_period, day, np.inf, "years, longer than a day")
        at.attrs = {"long_name": "return period", "units": "year"}
        return self._evaluate(mixture.level, at, day / at.values, "return_level", self._units)

    def cdf(self, value: ArrayLike) -> xr.Dataset:
        """The daily probability of not exceeding each ``value``, and its interval."""
        at = self._values(value)
        return self._evaluate(_cdf, at, at.values, "probability", "1")

    def density(self, value: ArrayLike) -> xr.Dataset:
        """The density at each ``value`` and its interval. It integrates to the wet fraction."""
        at = self._values(value)
        units = self._units and f"({self._units})-1"
        return self._evaluate(mixture.density, at, at.values, "density", units)

    def sample(self, size: int, *, seed: int = 0) -> xr.DataArray:
        """Draw ``size`` independent days from each estimated distribution."""
        size = validation.whole_number("size", size, 1, 10**9)
        seed = validation.whole_number("seed", seed, 0, 2**63 - 1)
        drawn = xr.apply_ufunc(
            _sample,
            self._fits["draws"].isel({DRAW: 0}),
            self._fits["key"],
            kwargs={"size": size, "seed": seed},
            input_core_dims=[["series", PARAMETER], []],
            output_core_dims=[["series", "sample"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"sample": size}},
        ).transpose("series", "sample", ...)
        name = self._quantity.name
        return _labelled(drawn.rename(name), f"random sample of {name}", self._units)

    def wald_test(self) -> xr.Dataset:
        """Test whether the tail of sim is heavier than that of hist.

        ``z = (xi_sim - xi_hist) / sqrt(se_sim^2 + se_hist^2)`` and ``p = 1 - Phi(z)``, one-sided.
        The standard errors are the bootstrap's, or without one the observed information's.
        """
        from scipy.special import ndtr

        if "sim" not in self._study.series:
            raise XbiasError("The Wald test compares hist with sim. Use fit(...).project(sim).")
        shape = self._fits["draws"].isel({DRAW: 0, PARAMETER: mixture.XI})
        variance = self._standard_errors().isel({PARAMETER: mixture.XI}) ** 2
        hist, sim = {"series": "hist"}, {"series": "sim"}
        change = shape.sel(sim, drop=True) - shape.sel(hist, drop=True)
        statistic = change / (variance.sel(sim, drop=True) + variance.sel(hist, drop=True)) ** 0.5
        p_value = xr.apply_ufunc(ndtr, -statistic, dask="parallelized", output_dtypes=[float])
        flag = self._fits["flag"].sel(sim, drop=True) | self._fits["flag"].sel(hist, drop=True)
        variables = {
            "tail_shape_change": _labelled(change, "tail shape of sim less that of hist", "1"),
            "wald_statistic": _labelled(statistic, "Wald statistic of the change in shape", "1"),
            "wald_p_value": _labelled(p_value, "one-sided p-value for a heavier tail in sim", "1"),
        }
        return self._table(variables, "Test of the tail shape", flag)

    def compare_fits(self) -> xr.Dataset:
        """Fit the models of Naveau and Frigessi to ref at one site, beside the mixture."""
        (site,) = self._sites(1, "compare_fits")
        if "ref" not in site.draws:
            raise XbiasError("There is no fit of ref to compare with: see parameters.flag.")
        fits, wet = site.compare_fits(), site.wet["ref"]
        tail = wet > site.draws["ref"][0, mixture.THRESHOLD]

        def column(values: list[Any], long_name: str, units: str | None = "1") -> xr.DataArray:
            return _labelled(xr.DataArray(values, {"model": list(fits)}), long_name, units)

        errors = [np.mean((fit.quantiles - wet)[tail] ** 2) ** 0.5 for fit in fits.values()]
        variables = {
            name: column([getattr(fit, name) for fit in fits.values()], long_name)
            for name, long_name in (
                ("tail_shape", _LONG_NAMES[mixture.XI]),
                ("log_likelihood", "log likelihood of the values above zero"),
                ("parameter_count", "number of parameters fitted by maximum likelihood"),
                ("converged", "whether the search converged"),
            )
        }
        variables["tail_rmse"] = column(errors, "RMSE of quantiles over the threshold", self._units)
        return xr.Dataset(variables, attrs=dict(self._attrs))

    def plot(self, *panels: str) -> "Figure":
        """Draw ``panels`` for each of up to six sites, on a new matplotlib Figure.

        They are "return_level", "qq", "density" and "mean_residual_life" (by default all four),
        and "models", the QQ plot of ``compare_fits``.
        """
        from xbias.extremes.plots import PANELS, draw

        for panel in panels:
            require_choice("panel", panel, PANELS)
        return draw(self._sites(MOST_SITES_PLOTTED, "plot"), panels or _DEFAULT_PLOTS)

    def isel(self, **indexers: Any) -> "Extremes":
        """Select sites by position, as xarray does."""
        self._check_site_dims(indexers)
        records = {
            name: record.isel(indexers, missing_dims="ignore")
            for name, record in self._records.items()
        }
        return replace(self, _fits=self._fits.isel(indexers), _records=records)

    def sel(self, *, method: str | None = None, **indexers: Any) -> "Extremes":
        """Select sites by label, as xarray does."""
        self._check_site_dims(indexers)
        positions = {}
        for dim, labels in indexers.items():
            along = self._fits[dim]
            counted = xr.DataArray(np.arange(along.size), along.coords, dim)
            positions[dim] = counted.sel({dim: labels}, method=method).variable
        return self.isel(**positions)

    def compute(self) -> "Extremes":
        """Run the fits once and keep them, so that each table need not; warn of any problem."""
        computed = self._loaded()
        for problem in flags.problems(computed._site_flags()):
            warn(problem)
        return computed

    def __repr__(self) -> str:
        sites = ", ".join(f"{dim}: {self._fits.sizes[dim]}" for dim in self._site_dims)
        lines = [
            f"<Extremes of {self._quantity.name} ({sites or 'one site'})>",
            f"series: {', '.join(self._study.series)}",
            f"units: {self._units}",
            f"season: {self.days_per_year:g} days a year",
            f"resamples: {self._study.bootstrap}",
        ]
        if self._fits["flag"].chunks is not None:
            return "\n".join([*lines, "not computed yet"])
        counts = self._fits["counts"].isel(series=-1).values.reshape(-1, len(COUNTS)).sum(0)
        _, _, failed, outside, _ = counts
        lines[-1] += f" a site; in all, {failed} failed and {outside} mapped out of range"
        return "\n".join([*lines, *flags.problems(self._site_flags())])

    @property
    def _units(self) -> str | None:
        return self._quantity.units and cf_spelling(self._quantity.units)

    @property
    def _site_dims(self) -> tuple[Hashable, ...]:
        return self._fits["flag"].dims[:-1]

    def _loaded(self) -> "Extremes":
        return replace(self, _fits=self._fits.compute())

    def _site_flags(self) -> np.ndarray:
        return np.bitwise_or.reduce(self._fits["flag"].values, axis=-1)

    def _check_site_dims(self, indexers: Mapping[str, Any]) -> None:
        for dim in indexers:
            if dim not in self._site_dims:
                raise XbiasError(
                    f"{dim!r} is not among the dimensions of the sites, {list(self._site_dims)}. "
                    "To choose a series, select it from a table such as return_level(100)."
                )

    def _sites(self, most: int, purpose: str) -> list["Site"]:
        from xbias.extremes.site import Site

        shape = self._fits["flag"].shape[:-1]
        if not 1 <= np.prod(shape) <= most:
            raise XbiasError(
                f"{purpose}() takes {'one site' if most == 1 else f'up to {most} sites'}, but "
                f"there are {np.prod(shape):,}. Choose along {list(self._site_dims)} with "
                ".sel(...) or .isel(...) first."
            )
        loaded, sites = self._loaded(), []
        for position in np.ndindex(shape):
            one = loaded.isel(**dict(zip(map(str, self._site_dims), position, strict=True)))
            records = zip(one._records.items(), self._study.layouts, strict=True)
            read = {name: layout.read(record.values) for (name, record), layout in records}
            draws = zip(self._study.series, one._fits["draws"].values, strict=True)
            sites.append(
                Site(
                    _site_label(one._fits, dict(zip(self._site_dims, position, strict=True))),
                    self._quantity.name,
                    self._units,
                    self.days_per_year,
                    self._confidence,
                    {name: np.sort(each[self._study.is_wet(each)]) for name, each in read.items()},
                    {name: rows for name, rows in draws if np.isfinite(rows[0]).all()},
                )
            )
        return sites

    def _values(self, value: ArrayLike) -> xr.DataArray:
        at = _points("value", value, -np.inf, np.inf, "in the units of ref")
        return _labelled(at, self._quantity.name, self._units)

    def _standard_errors(self) -> xr.DataArray:
        if self._study.bootstrap:
            return _over(intervals.standard_error, self._fits["draws"], [DRAW], [[]])
        covariance, sizes = self._fits["covariance"], {PARAMETER: len(mixture.PARAMETERS)}
        return _over(_information_errors, covariance, [ROW, COLUMN], [[PARAMETER]], sizes)

    def _interval(self, draws: xr.DataArray) -> Sequence[xr.DataArray]:
        return _over(intervals.interval, draws, [DRAW], [[]] * 3, confidence=self._confidence)

    def _evaluate(
        self,
        function: Callable[[np.ndarray, np.ndarray], np.ndarray],
        at: xr.DataArray,
        points: np.ndarray,
        name: str,
        units: str | None,
    ) -> xr.Dataset:
        """Tabulate ``function`` of each draw at ``points``, which ``at`` labels."""
        parts = _over(
            _tabulate,
            self._fits["draws"],
            [DRAW, PARAMETER],
            [[at.name]] * 3,
            {at.name: at.size},
            evaluate=function,
            points=np.atleast_1d(points),
            confidence=self._confidence,
        )
        parts = [each.transpose(at.name, ...) for each in parts]
        long_name = f"{name.replace('_', ' ')} of {self._quantity.name}"
        table = self._table(self._with_interval(name, long_name, units, parts), long_name)
        table = table.assign_coords({at.name: (at.name, np.atleast_1d(at), at.attrs)})
        return table if at.ndim else table.isel({at.name: 0})

    def _with_interval(
        self, name: str, long_name: str, units: str | None, parts: Sequence[xr.DataArray]
    ) -> dict[str, xr.DataArray]:
        variables = {name: _labelled(parts[0], long_name, units)}
        for end, part in zip(("lower", "upper"), parts[1:], strict=True):
            words = f"{end} end of the {100 * self._confidence:g} % interval of the {long_name}"
            variables[f"{name}_{end}"] = _labelled(part, words, units)
        variables[name].attrs["ancillary_variables"] = f"{name}_lower {name}_upper flag"
        return variables

    def _table(
        self, variables: dict[str, xr.DataArray], title: str, flag: xr.DataArray | None = None
    ) -> xr.Dataset:
        flag = (self._fits["flag"] if flag is None else flag).copy(deep=False)
        flag.attrs = flags.attributes()
        attrs = {"title": title[0].upper() + title[1:], **self._attrs}
        table = xr.Dataset({**variables, "flag": flag}, attrs=attrs)
        table = table.transpose("series", ..., missing_dims="ignore")
        # The writer takes a file's provenance from its variables.
        next(iter(table.data_vars.values())).attrs.update(self._attrs)
        mappings = [name for name in table.coords if "grid_mapping_name" in table[name].attrs]
        for variable in table.data_vars.values():
            if mappings:
                variable.attrs["grid_mapping"] = mappings[0]
            variable.encoding = {"sources": self._fits.encoding["sources"]}
        return table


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
    draws: np.ndarray, evaluate: Callable[..., np.ndarray], points: np.ndarray, confidence: float
) -> tuple[np.ndarray, ...]:
    # A few points at a time: every resample of a grid at every point would not fit in memory.
    groups = np.array_split(points, -(-len(points) // 8))
    parts = [intervals.interval(evaluate(draws, group).mT, confidence) for group in groups]
    return tuple(np.concatenate(each, -1) for each in zip(*parts, strict=True))


def _cdf(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return 1 - mixture.exceedance(rows, values)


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


def _labelled(data: xr.DataArray, long_name: str, units: str | None) -> xr.DataArray:
    labelled = data.copy(deep=False)
    labelled.attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return labelled


def _points(name: str, given: ArrayLike, low: float, high: float, meaning: str) -> xr.DataArray:
    points = np.asarray(given)
    usable = points.dtype.kind in "fiu" and points.ndim <= 1 and points.size > 0
    if not (usable and ((points > low) & (points < high)).all()):
        raise XbiasError(f"{name}={given!r} must be a number or a list of numbers: {meaning}.")
    return xr.DataArray(points.astype(float), dims=[name][: points.ndim], name=name)


def _site_label(fits: xr.Dataset, position: Mapping[Hashable, int]) -> str:
    """Name one site by its labels, else by its coordinates, else by its position."""
    held = {
        name: coordinate.values.item()
        for name, coordinate in fits.coords.items()
        if coordinate.ndim == 0 and "grid_mapping_name" not in coordinate.attrs
    }
    words = [value for value in held.values() if isinstance(value, str)]
    numbers = [
        f"{name} {value:g}" for name, value in held.items() if isinstance(value, int | float)
    ]
    return ", ".join(words or numbers[:3] or [f"{dim} {at}" for dim, at in position.items()])

"""One site of a study, in memory: what plots and the comparison of models work from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xbias.errors import XbiasError
from xbias.extremes import flags
from xbias.extremes.alternatives import MODELS, ModelFit, fit_alternative
from xbias.extremes.study import is_wet
from xbias.extremes.tables import LONG_NAMES, SiteFits, labelled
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
    #: The names of its flags.
    problems: list[str]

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

    def compare_fits(self) -> dict[str, ModelFit]:
        """Fit the other models to ref's wet values, and list them after the mixture."""
        wet, row = self.wet["ref"], self.draws["ref"][0]
        own = ModelFit(
            tail_shape=row[mixture.XI],
            log_likelihood=np.log(mixture.density(row, wet) / row[mixture.WET]).sum(),
            parameter_count=4,
            converged=True,
            quantiles=self.fitted_quantiles("ref"),
        )
        probabilities = 1 - plotting_positions(wet.size)
        return {"mixture": own, **{m: fit_alternative(m, wet, probabilities) for m in MODELS}}


def sites_of(fits: SiteFits, most: int, purpose: str) -> list[Site]:
    """Load each site, unless there are more than the ``most`` that ``purpose`` takes."""
    shape, study = fits.arrays["flag"].shape[:-1], fits.study
    if not 1 <= np.prod(shape) <= most:
        raise XbiasError(
            f"{purpose}() takes {'one site' if most == 1 else f'up to {most} sites'}, but "
            f"there are {np.prod(shape):,}. Choose along {list(fits.dims)} with "
            ".sel(...) or .isel(...) first."
        )
    loaded, sites = fits.loaded(), []
    for index in np.ndindex(shape):
        position = dict(zip(fits.dims, index, strict=True))
        one, wet = loaded.isel(position), {}
        for role, (name, record) in enumerate(one.records.items()):
            values = study.layouts[role].read(record.values)
            wet[name] = np.sort(values[is_wet(values, one.arrays["dry"].values[role])])
        draws = zip(study.series, one.arrays["draws"].values, strict=True)
        sites.append(
            Site(
                _label(one.arrays, position),
                fits.quantity.name,
                fits.units,
                study.days_per_year,
                fits.confidence,
                wet,
                {name: rows for name, rows in draws if np.isfinite(rows[0]).all()},
                flags.names(int(one.site_flags())),
            )
        )
    return sites


def comparison(site: Site) -> xr.Dataset:
    """Tabulate how well each model fits ref."""
    if "ref" not in site.draws:
        raise XbiasError("There is no fit of ref to compare with: see parameters.flag.")
    fits, wet = site.compare_fits(), site.wet["ref"]
    tail = wet > site.draws["ref"][0, mixture.THRESHOLD]

    def column(values: list[Any], long_name: str, units: str | None = "1") -> xr.DataArray:
        return labelled(xr.DataArray(values, {"model": list(fits)}), long_name, units)

    errors = [np.mean((fit.quantiles - wet)[tail] ** 2) ** 0.5 for fit in fits.values()]
    variables = {
        name: column([getattr(fit, name) for fit in fits.values()], long_name)
        for name, long_name in (
            ("tail_shape", LONG_NAMES[mixture.XI]),
            ("log_likelihood", "log likelihood of the values above zero"),
            ("parameter_count", "number of parameters fitted by maximum likelihood"),
            ("converged", "whether the search converged"),
        )
    }
    variables["tail_rmse"] = column(errors, "RMSE of quantiles over the threshold", site.units)
    return xr.Dataset(variables)


def _label(arrays: xr.Dataset, position: Mapping[Hashable, int]) -> str:
    """Name one site by its labels, else by its coordinates, else by its position."""
    held = {
        name: coordinate.values.item()
        for name, coordinate in arrays.coords.items()
        if coordinate.ndim == 0 and "grid_mapping_name" not in coordinate.attrs
    }
    words = [value for value in held.values() if isinstance(value, str)]
    numbers = [
        f"{name} {value:g}" for name, value in held.items() if isinstance(value, int | float)
    ]
    return ", ".join(words or numbers[:3] or [f"{dim} {at}" for dim, at in position.items()])


def plotting_positions(size: int) -> np.ndarray:
    """The expected probability of exceeding each of ``size`` values in rising order."""
    return np.arange(size, 0, -1) / (size + 1)

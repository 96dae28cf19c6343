"""The result of a study, as its user sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xbias.core import validation
from xbias.errors import XbiasError, require_choice
from xbias.extremes import flags, tables
from xbias.extremes.bridge import COLUMN, ROW
from xbias.extremes.study import COUNTS
from xbias.extremes.tables import SiteFits, labelled, points
from xbias.kernels import mixture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SITES_PLOTTED = 6
_DEFAULT_PLOTS = ("return_level", "qq", "density", "mean_residual_life")


@dataclass(frozen=True, eq=False, repr=False)
class Extremes:
    """The fitted distributions of each site, with their resamples, in the units of ref.

    ``ParameterMapping.estimate`` and ``Calibration.project`` return one. Its tables have a
    dimension ``series``, which holds "ref", "hist", "sim" and "projected": the observations as
    they would be in the climate of sim. After ``estimate`` it holds only "ref".

    Every table has a CF ``flag``, which is 0 where nothing is amiss. Tables are lazy if the data
    was, and then warn of flagged sites when they are computed.
    """

    _fits: SiteFits

    @property
    def days_per_year(self) -> float:
        """The days a year of the season studied, which turn a return period into a probability.

        Returns
        -------
        float
            The sum over ``months``, with 28.25 for February, whatever the calendar.
        """
        return self._fits.study.days_per_year

    @property
    def parameters(self) -> xr.Dataset:
        """The parameters of each distribution, and the counts behind them.

        Returns
        -------
        xarray.Dataset
            ``bulk_shape``, ``bulk_scale``, ``tail_shape``, ``tail_scale``, ``threshold``,
            ``transition_width``, ``tail_fraction`` and ``wet_fraction``, each with ``_lower``,
            ``_upper`` and ``_standard_error``. The counts are ``sample_size``, ``block_length``,
            ``resamples_failed``, ``resamples_out_of_range`` and ``resamples_repaired``.
        """
        return self._fits.parameters()

    @property
    def covariance(self) -> xr.DataArray:
        """The covariance of the four parameters that are fitted by maximum likelihood.

        Returns
        -------
        xarray.DataArray
            The inverse of the observed information, along ``parameter`` and ``other_parameter``.
            It takes the days to be independent, and is NaN for "projected".
        """
        names = list(mixture.PARAMETERS[:4])
        covariance = self._fits.arrays["covariance"].assign_coords({ROW: names, COLUMN: names})
        return labelled(covariance, "covariance of the estimates", None)

    def return_level(self, return_period: ArrayLike) -> xr.Dataset:
        """Give the value that is exceeded on one day in each return period.

        Parameters
        ----------
        return_period : float or list of float
            In years.

        Returns
        -------
        xarray.Dataset
            ``return_level`` and ``flag``. With a projection there are also ``projected_change``,
            the projected level divided by ref's, and ``model_change``, sim's divided by hist's.
            Levels and changes have a ``_lower`` and an ``_upper``.

        Notes
        -----
        The level's daily probability of being exceeded is ``1 / (return_period * days_per_year)``.
        Where events last several days, it is higher than the level from annual maxima.
        """
        day = 1 / self.days_per_year
        at = points("return_period", return_period, day, np.inf, "years, longer than a day")
        at.attrs = {"long_name": "return period", "units": "year"}
        return self._fits.levels(at, day / at.values, "return_level")

    def quantile(self, probability: ArrayLike) -> xr.Dataset:
        """Give the value that is not exceeded with each daily probability.

        Parameters
        ----------
        probability : float or list of float
            Between 0 and 1. Dry days count.

        Returns
        -------
        xarray.Dataset
            ``quantile``, with its interval, flag and changes as from ``return_level``. A change
            from a quantile of zero is NaN.
        """
        at = points("probability", probability, 0, 1, "between 0 and 1")
        at.attrs = {"long_name": "daily probability of not being exceeded", "units": "1"}
        return self._fits.levels(at, 1 - at.values, "quantile")

    def cdf(self, value: ArrayLike) -> xr.Dataset:
        """Give the daily probability of not exceeding each value.

        Parameters
        ----------
        value : float or list of float
            In the units of ref.

        Returns
        -------
        xarray.Dataset
            ``probability``, ``probability_lower``, ``probability_upper`` and ``flag``.
        """
        at = self._values(value)
        return self._fits.tabulate(tables.cdf, at, at.values, "probability", "1")

    def density(self, value: ArrayLike) -> xr.Dataset:
        """Give the probability density at each value. It integrates to the wet fraction.

        Parameters
        ----------
        value : float or list of float
            In the units of ref.

        Returns
        -------
        xarray.Dataset
            ``density``, ``density_lower``, ``density_upper`` and ``flag``.
        """
        at = self._values(value)
        units = self._fits.units and f"({self._fits.units})-1"
        return self._fits.tabulate(mixture.density, at, at.values, "density", units)

    def sample(self, size: int, *, seed: int = 0) -> xr.DataArray:
        """Draw independent days from each estimated distribution.

        Parameters
        ----------
        size : int
            The number of days for each site and series.
        seed : int, default 0
            With a site's coordinates, it settles the random numbers.

        Returns
        -------
        xarray.DataArray
            The days, along the dimension ``sample``. Dry ones are zero.
        """
        size = validation.whole_number("size", size, 1, 10**9)
        return self._fits.sample(size, validation.whole_number("seed", seed, 0, 2**63 - 1))

    def wald_test(self) -> xr.Dataset:
        """Test whether the tail of sim is heavier than that of hist.

        Returns
        -------
        xarray.Dataset
            ``tail_shape_change``, ``wald_statistic``, ``wald_p_value`` and ``flag``, by site.

        Notes
        -----
        ``z = (xi_sim - xi_hist) / sqrt(se_sim^2 + se_hist^2)`` and ``p = 1 - Phi(z)``, one-sided.
        The standard errors are the bootstrap's, or without one the observed information's.
        """
        if "sim" not in self._fits.study.series:
            raise XbiasError("The Wald test compares hist with sim. Use fit(...).project(sim).")
        return self._fits.wald_test()

    def compare_fits(self) -> xr.Dataset:
        """Fit models that need no threshold to ref at one site, beside the mixture.

        Returns
        -------
        xarray.Dataset
            ``tail_shape``, ``log_likelihood``, ``parameter_count``, ``converged`` and
            ``tail_rmse``, the error of the quantiles above the threshold. The dimension ``model``
            holds "mixture", "naveau_power", "naveau_two_powers" and "frigessi".

        References
        ----------
        Frigessi, Haug and Rue (2002), Extremes 5(3), 219-235, doi:10.1023/A:1024072610684.

        Naveau, Huser, Ribereau and Hannart (2016), Water Resources Research 52(4), 2753-2769,
        doi:10.1002/2015WR018552.
        """
        from xbias.extremes.site import comparison, sites_of

        (site,) = sites_of(self._fits, 1, "compare_fits")
        return comparison(site).assign_attrs(self._fits.attrs)

    def plot(self, *panels: str) -> "Figure":
        """Draw a row of panels for each of up to six sites.

        Parameters
        ----------
        *panels : str
            By default "return_level", "qq", "density" and "mean_residual_life". There are also
            "change", the projected change beside the model's with their intervals, and "models",
            the QQ plot of ``compare_fits``.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, in which each site's flags are named.
        """
        from xbias.extremes.plots import PANELS, draw
        from xbias.extremes.site import sites_of

        for panel in panels:
            require_choice("panel", panel, PANELS)
        if "change" in panels and "sim" not in self._fits.study.series:
            raise XbiasError("The panel 'change' needs a projection. Use fit(...).project(sim).")
        return draw(sites_of(self._fits, MOST_SITES_PLOTTED, "plot"), panels or _DEFAULT_PLOTS)

    def isel(self, **indexers: Any) -> "Extremes":
        """Select sites by position.

        Parameters
        ----------
        **indexers
            Positions along dimensions of the sites, as for ``xarray.Dataset.isel``.

        Returns
        -------
        Extremes
            The result at those sites.
        """
        self._check_site_dims(indexers)
        return Extremes(self._fits.isel(indexers))

    def sel(self, *, method: str | None = None, **indexers: Any) -> "Extremes":
        """Select sites by label.

        Parameters
        ----------
        method : str, optional
            How to match labels inexactly, such as "nearest".
        **indexers
            Labels along dimensions of the sites, as for ``xarray.Dataset.sel``.

        Returns
        -------
        Extremes
            The result at those sites.
        """
        self._check_site_dims(indexers)
        positions = {}
        for dim, labels in indexers.items():
            along = self._fits.arrays[dim]
            counted = xr.DataArray(np.arange(along.size), along.coords, dim)
            positions[dim] = counted.sel({dim: labels}, method=method).variable
        return self.isel(**positions)

    def compute(self) -> "Extremes":
        """Run the fits once and keep them, so that each table need not run them again.

        Returns
        -------
        Extremes
            The result in memory, which takes 128 kB a site at 500 resamples.

        Warns
        -----
        XbiasWarning
            For each kind of flag, with the number of sites that have it.
        """
        fits = self._fits.loaded()
        flags.warn_of(fits.site_flags())
        return Extremes(fits)

    def __repr__(self) -> str:
        fits = self._fits
        sites = ", ".join(f"{dim}: {fits.arrays.sizes[dim]}" for dim in fits.dims)
        lines = [
            f"<Extremes of {fits.quantity.name} ({sites or 'one site'})>",
            f"series: {', '.join(fits.study.series)}",
            f"units: {fits.units}",
            f"season: {self.days_per_year:g} days a year",
            f"resamples: {fits.study.bootstrap}",
        ]
        if fits.is_lazy:
            return "\n".join([*lines, "not computed yet"])
        counts = fits.arrays["counts"].isel(series=-1).values.reshape(-1, len(COUNTS)).sum(0)
        _, _, failed, outside, _ = counts
        lines[-1] += f" a site; in all, {failed} failed and {outside} mapped out of range"
        return "\n".join([*lines, *flags.problems(fits.site_flags())])

    def _check_site_dims(self, indexers: Mapping[str, Any]) -> None:
        for dim in indexers:
            if dim not in self._fits.dims:
                raise XbiasError(
                    f"{dim!r} is not among the dimensions of the sites, {list(self._fits.dims)}. "
                    "To choose a series, select it from a table such as return_level(100)."
                )

    def _values(self, value: ArrayLike) -> xr.DataArray:
        at = points("value", value, -np.inf, np.inf, "in the units of ref")
        return labelled(at, self._fits.quantity.name, self._fits.units)

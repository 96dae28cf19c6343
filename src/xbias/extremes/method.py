"""The public steps of a study: its settings, its training and its projection."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.provenance import provenance
from xbias.core import validation
from xbias.core.method import as_regrid
from xbias.correction.plan.periods import training_period, within, years_spanned
from xbias.correction.plan.placing import (
    cells_of,
    covers_only_part,
    fit_ref_to,
    place,
    serving,
    trained_regrid,
)
from xbias.correction.plan.sources import Source, tidied
from xbias.errors import require_choice, warn
from xbias.extremes import checks
from xbias.extremes.bridge import run
from xbias.extremes.intervals import FEWEST_RESAMPLES
from xbias.extremes.mapping import MAPPINGS
from xbias.extremes.result import Extremes
from xbias.extremes.study import Study
from xbias.extremes.tables import SiteFits
from xbias.space.regrid import Regrid

NAME = "parameter-mapping"
_RESAMPLES, _CONFIDENCE = 500, 0.95
#: More years than this, and than hist has, are unlikely to be one climate.
_YEARS_IN_A_CLIMATE = 60


@dataclass(frozen=True, kw_only=True)
class ParameterMapping:
    """Return levels for a future climate, by mapping the parameters of fitted distributions.

    A Weibull bulk with a generalised Pareto tail is fitted to the wet values of ref, hist and sim.
    The model's change in the parameters is then carried over to the observations. The method is
    for daily amounts that start at zero, such as precipitation, discharge and wind speed.

    Parameters
    ----------
    mapping : {"linear", "ratio"}, default "linear"
        How the change is carried over. "linear" is the mapping of Lee et al. (2024), and can
        give a change far from the model's. Prefer "ratio", under which the levels change as the
        model's do, and a factor on sim is the same factor on every projected level.
    threshold : float, default 0.95
        The quantile of each series' wet values at which its tail begins. A tail needs about 100
        values.
    transition : float, optional
        The quantile at which only the tail is left. By default it lies a fifth of the way from
        ``threshold`` to 1.
    months : iterable of int, optional
        The months of the season, 1 to 12. By default they are those of the data.
    dry : str, float or None, default "auto"
        Smaller values count as zero. "auto" is 0.05 mm/d for precipitation and PET, and None for
        other variables. A bare number is in the units of sim. Under the ratio mapping, the limit
        for sim grows or shrinks with the model's intensity.
    min_samples : int, default 10
        The fewest values above the threshold that are fitted.
    regrid : Regrid, str or None, default "auto"
        How the model is put on the cells of ref.

    Notes
    -----
    With ``theta`` the shapes and scales of bulk and tail, and ``S`` their covariance, the linear
    mapping is ``theta_ref + S_ref^(1/2) S_hist^(-1/2) (theta_sim - theta_hist)``.

    The ratio mapping gives the bulk's parameters as ``ref * sim / hist``. It lays the tail through
    two levels that are also ``ref * sim / hist``: the 100-year level, and the one halfway from
    the threshold to it in the logarithm of the return period.

    Under both, the threshold and the shares of wet days and of the tail take the model's ratio.

    References
    ----------
    Lee, Cooley, Wagner and Liston (2024), A calibration method for projecting future extremes via
    a linear mapping of parameters.

    Examples
    --------
    >>> ref, model = xbias.example("stations").pr, xbias.example("station_model").pr
    >>> fit = xbias.ParameterMapping(mapping="ratio").fit(ref, model, train=("1976", "2005"))
    >>> levels = fit.project(model, period=("2071", "2100"), bootstrap=100).return_level([10, 100])
    """

    mapping: str = "linear"
    threshold: float = 0.95
    transition: float | None = None
    months: Iterable[int] | None = None
    dry: str | float | None = "auto"
    min_samples: int = 10
    regrid: Regrid | str | None = "auto"

    def __post_init__(self) -> None:
        require_choice("mapping", self.mapping, MAPPINGS)
        threshold = validation.number("threshold", self.threshold, 0.1, 0.9999)
        end = round(0.8 * threshold + 0.2, 12) if self.transition is None else self.transition
        is_amount = self.dry not in (None, "auto")
        validation.settle(
            self,
            threshold=threshold,
            transition=validation.number("transition", end, threshold, 0.99999),
            months=None if self.months is None else checks.listed_months(self.months),
            dry=validation.threshold("dry", self.dry) if is_amount else self.dry,
            min_samples=validation.whole_number("min_samples", self.min_samples, 3, 10**9),
            regrid=as_regrid(self.regrid),
        )

    def fit(self, ref: Data, hist: Data, *, train: Period | None = None) -> "Calibration":
        """Line up the observations and the model's past for projecting.

        Parameters
        ----------
        ref : xarray.DataArray or xarray.Dataset
            Daily observations of one variable, at stations or on a grid.
        hist : xarray.DataArray or xarray.Dataset
            The model over the training period, in any units and calendar.
        train : tuple of str or str, optional
            The first and last year or date to use, as ``("1976", "2005")`` or ``"1976:2005"``.
            Without it, both inputs are used whole.

        Returns
        -------
        Calibration
            Its ``project`` gives the return levels. Nothing is fitted until then.
        """
        checks.require_given(ref=ref, hist=hist)
        return calibrate(self, checks.one_variable(tidied(ref=ref, hist=hist)), train)

    def estimate(
        self,
        ref: Data,
        *,
        train: Period | None = None,
        bootstrap: int = _RESAMPLES,
        block: int | str = "auto",
        confidence: float = _CONFIDENCE,
        seed: int = 0,
    ) -> Extremes:
        """Fit one record alone, with no projection.

        Parameters
        ----------
        ref : xarray.DataArray or xarray.Dataset
            Daily values of one variable, at stations or on a grid.
        train : tuple of str or str, optional
            The first and last year or date to use. By default all are used.
        bootstrap, block, confidence, seed
            The resampling behind the intervals, as for ``Calibration.project``.

        Returns
        -------
        Extremes
            A result with the one series "ref". It is lazy if ref is.

        Warns
        -----
        XbiasWarning
            For each kind of flag that a site gets.
        """
        checks.require_given(ref=ref)
        source = checks.one_variable(tidied(ref=ref))["ref"]
        checks.check_sources(source)
        source = training_period(source, source, train, hist_given=True)[0]
        return _result(fit_sites(self, [source], bootstrap, block, confidence, seed))


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The observations and the model's past on the same cells, from ``ParameterMapping.fit``.

    They are fitted along with sim, in one pass, each time that ``project`` is called.
    """

    _method: ParameterMapping
    _ref: Source
    _hist: Source
    _regrid: Regrid | None

    def __repr__(self) -> str:
        years = years_spanned(self._ref, self._hist)
        return f"<Calibration of {self._hist.quantity.name}, {years}>"

    def project(
        self,
        sim: Data,
        *,
        period: Period | None = None,
        bootstrap: int = _RESAMPLES,
        block: int | str = "auto",
        confidence: float = _CONFIDENCE,
        seed: int = 0,
    ) -> Extremes:
        """Project the observations into the climate of sim.

        Parameters
        ----------
        sim : xarray.DataArray or xarray.Dataset
            The model's future. Each member of an ensemble is projected by itself.
        period : tuple of str or str, optional
            The first and last year or date of sim, which are taken as one climate. Some 30 years
            are usual. By default all are used.
        bootstrap : int, default 500
            The number of resamples: at least 20, or 0 for no intervals.
        block : int or "auto", default "auto"
            The days in a block of the bootstrap, which is 1 for independent days. "auto" goes by
            the autocorrelation of each series.
        confidence : float, default 0.95
            The level of the intervals.
        seed : int, default 0
            With a site's coordinates, it settles the resamples.

        Returns
        -------
        Extremes
            The fits of ref, hist and sim, and the projection. It is lazy if any input is.

        Warns
        -----
        XbiasWarning
            For each kind of flag that a site gets, such as an implausible tail shape or a change
            unlike the model's. A lazy result warns when it, or a table from it, is computed.
        """
        checks.require_given(sim=sim)
        source = checks.one_variable({"hist": self._hist.data, **tidied(sim=sim)})["sim"]
        # Perhaps only ref says what the variable is.
        known = replace(self._hist.quantity, role="sim", name=source.quantity.name)
        source = replace(source, quantity=known.in_units(source.quantity.units))
        sources = lined_up(self, source, period)
        return _result(fit_sites(self._method, sources, bootstrap, block, confidence, seed))


def lined_up(calibration: Calibration, sim: Source, period: Period | None) -> list[Source]:
    """Return ref, hist and sim on the cells and members that they share."""
    ref, hist = calibration._ref, calibration._hist
    sim = sim if period is None else within(sim, period, "period")
    checks.check_sources(hist, sim)
    years = np.ptp(sim.dates.year) + 1
    if period is None and years > max(_YEARS_IN_A_CLIMATE, np.ptp(hist.dates.year) + 1):
        warn(
            f"All {years} years of sim ({years_spanned(sim)}) are fitted as one climate. Choose "
            "the years to project with period (--period), such as 2071:2100."
        )
    if covers_only_part(sim, cells_of(ref)):
        ref, hist = (fit_ref_to(each, sim, None) for each in (ref, hist))
    else:
        sim = place(sim, cells_of(ref), ref.grid, calibration._regrid, "ref")
    return [serving(sim, ref), serving(sim, hist), sim]


def calibrate(
    method: ParameterMapping, sources: dict[str, Source], train: Period | None
) -> Calibration:
    """Check ref and hist, and put them on the same cells. Without hist, sim stands in for it."""
    ref = sources["ref"]
    hist = sources["hist"] if "hist" in sources else sources["sim"].as_role("hist")
    checks.check_sources(ref, hist)
    ref, hist = training_period(ref, hist, train, hist_given="hist" in sources)
    checks.season(method.months, [ref, hist])
    regrid = trained_regrid(method.regrid, hist)
    ref = fit_ref_to(ref, hist, None)
    return Calibration(method, ref, place(hist, cells_of(ref), ref.grid, regrid, "ref"), regrid)


def study_in_one_step(
    inputs: Mapping[str, Data], train: Period | None, period: Period | None, options: dict[str, Any]
) -> Extremes:
    """Study inputs given by role, with the options of the method and of its bootstrap together."""
    own = {each.name for each in fields(ParameterMapping)}
    method = ParameterMapping(**{name: options[name] for name in own & options.keys()})
    rest = {name: options[name] for name in options.keys() - own}
    if "sim" not in inputs:
        return method.estimate(inputs["ref"], train=train, **rest)
    found = checks.one_variable(tidied(**inputs))
    sources = lined_up(calibrate(method, found, train), found["sim"], period)
    return _result(fit_sites(method, sources, **rest))


def fit_sites(
    method: ParameterMapping,
    sources: list[Source],
    bootstrap: int = _RESAMPLES,
    block: int | str = "auto",
    confidence: float = _CONFIDENCE,
    seed: int = 0,
) -> SiteFits:
    """Study lined-up sources: at once if they are in memory, else lazily."""
    if bootstrap != 0 or isinstance(bootstrap, bool):
        validation.whole_number("bootstrap", bootstrap, FEWEST_RESAMPLES, 100_000)
    confidence = validation.number("confidence", confidence, 0.5, 0.999)
    months = checks.season(method.months, sources)
    sources = [each.select(np.isin(each.dates.month, months)) for each in sources]
    ref, quantity = sources[0], sources[0].quantity
    assert method.transition is not None
    study = Study(
        layouts=tuple(checks.layout_of(each, quantity.units) for each in sources),
        months=months,
        mapping=method.mapping,
        threshold=method.threshold,
        transition=method.transition,
        min_samples=method.min_samples,
        dry=checks.dry_limit(method.dry, quantity, sources[-1].quantity),
        known_positive=quantity.preset is not None,
        bootstrap=int(bootstrap),
        block=block if block == "auto" else checks.block_days(block, sources),
        seed=validation.whole_number("seed", seed, 0, 2**63 - 1),
    )
    settings = {
        "method": NAME,
        **vars(method),
        "months": months,
        "regrid": method.regrid._settings() if isinstance(method.regrid, Regrid) else None,
        **{name: getattr(study, name) for name in ("bootstrap", "block", "seed")},
        "confidence": confidence,
        "period": years_spanned(sources[-1]),
    }
    attrs = provenance({}, NAME, settings, ref.origin, years_spanned(*sources[:2]))
    fits = run(study, sources)
    fits.encoding["sources"] = [file for each in sources for file in each.files]
    records = {each.role: each.data for each in sources}
    return SiteFits(fits, records, study, quantity, confidence, attrs)


def _result(fits: SiteFits) -> Extremes:
    return Extremes(fits) if fits.is_lazy else Extremes(fits).compute()

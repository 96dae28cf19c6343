"""The public steps of a study: its settings, its training and its projection."""

import calendar
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from xbias.cf.calendars import Period
from xbias.cf.provenance import provenance
from xbias.cf.quantity import Quantity
from xbias.cf.screening import fill_rule
from xbias.errors import XbiasError, warn
from xbias.extremes.bridge import run
from xbias.extremes.intervals import FEWEST_RESAMPLES
from xbias.extremes.result import Extremes
from xbias.extremes.study import Layout, Study
from xbias.methods import validation
from xbias.methods.inputs import (
    Data,
    Source,
    check_values,
    shared_variables,
    tidied,
    training_period,
    within,
    years_spanned,
)
from xbias.methods.method import as_regrid
from xbias.methods.placing import (
    cells_of,
    covers_only_part,
    fit_ref_to,
    place,
    serving,
    trained_regrid,
)
from xbias.methods.training import require_units
from xbias.space.regrid import Regrid

NAME = "parameter-mapping"
_RESAMPLES, _CONFIDENCE = 500, 0.95
#: More years than this, and than hist has, are unlikely to be one climate.
_YEARS_IN_A_CLIMATE = 60
_DAYS_IN_MONTH = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


@dataclass(frozen=True, kw_only=True)
class ParameterMapping:
    """Projection of extremes by a linear mapping of parameters (Lee et al. 2024).

    A Weibull bulk with a generalised Pareto tail is fitted to the values above zero of ref, hist
    and sim. With ``theta`` its four parameters and ``S`` their covariance, the projection is
    ``theta_ref + S_ref^(1/2) S_hist^(-1/2) (theta_sim - theta_hist)``.
    """

    #: The quantile of each series' wet values at which its tail begins.
    threshold: float = 0.95
    #: The quantile at which only the tail is left; by default a fifth of the way on to 1.
    transition: float | None = None
    #: The months of the season, 1 to 12; by default those of the data.
    months: Iterable[int] | None = None
    #: Values under this amount count as zero. "auto" takes the variable's preset.
    dry: str | float | None = "auto"
    #: The fewest values above the threshold that are fitted.
    min_samples: int = 10
    regrid: Regrid | str | None = "auto"

    def __post_init__(self) -> None:
        threshold = validation.number("threshold", self.threshold, 0.1, 0.9999)
        end = round(0.8 * threshold + 0.2, 12) if self.transition is None else self.transition
        is_amount = self.dry not in (None, "auto")
        validation.settle(
            self,
            threshold=threshold,
            transition=validation.number("transition", end, threshold, 0.99999),
            months=None if self.months is None else _months(self.months),
            dry=validation.threshold("dry", self.dry) if is_amount else self.dry,
            min_samples=validation.whole_number("min_samples", self.min_samples, 3, 10**9),
            regrid=as_regrid(self.regrid),
        )

    def fit(self, ref: Data, hist: Data, *, train: Period | None = None) -> "Calibration":
        """Line up observations ``ref`` and model output ``hist`` for projecting.

        ``train`` is the first and last year or date to use. Without it, both are used whole.
        """
        _require(ref=ref, hist=hist)
        return calibrate(self, _one_variable(tidied(ref=ref, hist=hist)), train)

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
        """Fit ``ref`` alone, with no projection. The options are those of ``project``."""
        _require(ref=ref)
        source = _one_variable(tidied(ref=ref))["ref"]
        _check(source)
        source = training_period(source, source, train, hist_given=True)[0]
        return study_of(self, [source], bootstrap, block, confidence, seed)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """ref and hist on the same cells. They are fitted along with sim, in one pass."""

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
        """Project the observations into the climate of ``sim``, or of its years ``period``.

        Intervals at the level ``confidence`` come from ``bootstrap`` resamples, in blocks of
        ``block`` days: 1 for independent days, or "auto" to go by each series' autocorrelation.
        """
        _require(sim=sim)
        source = _one_variable({"hist": self._hist.data, **tidied(sim=sim)})["sim"]
        # Perhaps only ref says what the variable is.
        known = replace(self._hist.quantity, role="sim", name=source.quantity.name)
        source = replace(source, quantity=known.in_units(source.quantity.units))
        sources = lined_up(self, source, period)
        return study_of(self._method, sources, bootstrap, block, confidence, seed)


def lined_up(calibration: Calibration, sim: Source, period: Period | None) -> list[Source]:
    """Return ref, hist and sim on the cells and members that they share."""
    ref, hist = calibration._ref, calibration._hist
    sim = sim if period is None else within(sim, period, "period")
    _check(hist, sim)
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
    _check(ref, hist)
    ref, hist = training_period(ref, hist, train, hist_given="hist" in sources)
    _season(method, [ref, hist])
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
    found = _one_variable(tidied(**inputs))
    return study_of(method, lined_up(calibrate(method, found, train), found["sim"], period), **rest)


def study_of(
    method: ParameterMapping,
    sources: list[Source],
    bootstrap: int = _RESAMPLES,
    block: int | str = "auto",
    confidence: float = _CONFIDENCE,
    seed: int = 0,
    *,
    quiet: bool = False,
) -> Extremes:
    """Study lined-up sources. Unless ``quiet``, an eager result warns of its problems."""
    if bootstrap != 0 or isinstance(bootstrap, bool):
        validation.whole_number("bootstrap", bootstrap, FEWEST_RESAMPLES, 100_000)
    confidence = validation.number("confidence", confidence, 0.5, 0.999)
    months = _season(method, sources)
    sources = [each.select(np.isin(each.dates.month, months)) for each in sources]
    ref, quantity = sources[0], sources[0].quantity
    assert method.transition is not None
    study = Study(
        layouts=tuple(_layout(each, quantity.units) for each in sources),
        months=months,
        threshold=method.threshold,
        transition=method.transition,
        min_samples=method.min_samples,
        dry=_dry(method, quantity, sources[-1].quantity),
        known_positive=quantity.preset is not None,
        bootstrap=int(bootstrap),
        block=block if block == "auto" else _block(block, sources),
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
    days = sum(_DAYS_IN_MONTH[month - 1] for month in months)
    result = Extremes(fits, records, study, quantity, confidence, attrs, days)
    return result if quiet or fits["flag"].chunks is not None else result.compute()


def _require(**inputs: Data | None) -> None:
    for role, data in inputs.items():
        if data is None:
            raise XbiasError(f"{role} is None. Pass an xarray object, as read by xbias.open.")


def _one_variable(inputs: dict[str, Data]) -> dict[str, Source]:
    shared = shared_variables(inputs)
    if len(shared) > 1:
        names = [list(sources.values())[-1].quantity.name for sources in shared]
        raise XbiasError(f"A study of extremes is of one variable. Select one of {names} (--var).")
    return shared[0]


def _check(*sources: Source) -> None:
    require_units(*(source.quantity for source in sources))
    for source in sources:
        quantity, preset = source.quantity, source.quantity.preset
        if preset is not None and preset.bounds[0] != 0:
            raise XbiasError(
                f"The {quantity} is {preset.name}, but parameter mapping is for amounts that "
                "start at zero, such as precipitation, discharge or wind speed. "
                "Select such a variable (--var)."
            )
        if source.dates.step != "daily":
            raise XbiasError(
                f"The {quantity} is {source.dates.step}, but return periods are counted in days. "
                "Pass daily data."
            )
        quantity.conversion_to(sources[0].quantity.units)
    check_values(*(source for source in sources if source.data.chunks is None))


def _months(given: Any) -> tuple[int, ...]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise XbiasError("months is empty. List the months of the season, such as [4, 5, 6, 7, 8].")
    return tuple(sorted({validation.whole_number("months", month, 1, 12) for month in listed}))


def _season(method: ParameterMapping, sources: list[Source]) -> tuple[int, ...]:
    """Settle the months, which every series must have."""
    held = [set(np.unique(source.dates.month).tolist()) for source in sources]
    months = set(method.months or set.union(*held))
    for source, own in zip(sources, held, strict=True):
        if lacking := sorted(months - own):
            raise XbiasError(
                f"The {source.quantity} has no days in "
                f"{', '.join(calendar.month_name[month] for month in lacking)}. Set months "
                f"(--months) to a season within those that all inputs have: "
                f"{sorted(set.intersection(*held))}."
            )
    return tuple(sorted(months))


def _block(block: Any, sources: list[Source]) -> int:
    # With only a few blocks, every resample is much the same and intervals collapse.
    longest = max(1, min(len(source.dates) for source in sources) // 5)
    return validation.whole_number("block", block, 1, longest)


def _dry(method: ParameterMapping, ref: Quantity, model: Quantity) -> float:
    """Express the limit of a dry day in the units of ref."""
    dry = method.dry
    if dry == "auto":
        dry = ref.preset.dry if ref.preset else None
    if dry is None:
        return 0.0
    return ref.amount(dry) if isinstance(dry, str) else model.conversion_to(ref.units)(dry)


def _layout(source: Source, units: str | None) -> Layout:
    quantity, dates = source.quantity, source.dates
    conversion = quantity.conversion_to(units)
    return Layout(quantity, fill_rule(quantity), conversion, dates.ordinal, dates.month)

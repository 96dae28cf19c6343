"""The contract of a method: its common options, what it needs, and the steps that it supplies."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np
import xarray as xr

from xbias.cf.quantity import Quantity
from xbias.core import validation
from xbias.core.dependence import Dependence
from xbias.core.joint import Joint
from xbias.core.occurrence import Occurrence
from xbias.core.options import BY_NAME, REGRID_SETTINGS, default_of, names_of
from xbias.core.seasons import GROUP_COUNTS
from xbias.core.series import Series
from xbias.core.tables import (
    HIST_EXTREMES,
    SUMMARY,
    SUMMARY_LABELS,
    Context,
    Lookup,
    Tables,
    TableSpec,
)
from xbias.errors import XbiasError, option, require_choice, warn
from xbias.kernels import correction
from xbias.space.pools import Pool, as_pool
from xbias.space.regrid import Regrid

#: In mm/day.
_HEAVY_RAIN = 5


class Level(NamedTuple):
    """What a method's tables tell of the size of hist, so that a sim can be checked against it."""

    #: A "sample" spans hist, as (..., groups, nodes). A "mean", and a "large" value that about one
    #: day in 100 exceeds, are (..., groups). "extremes" are (..., 2, months): the least and
    #: greatest value, which unlike the others are never in a transform's space.
    values: Any
    statistic: Literal["sample", "large", "mean", "extremes"]

    def in_seasons(self, groups: np.ndarray, months: np.ndarray) -> "Level":
        """Keep the parts of the year of some steps, given their groups and their months from 1."""
        wanted = np.unique(months - 1 if self.statistic == "extremes" else groups)
        index = np.s_[..., wanted, :] if self.statistic == "sample" else np.s_[..., wanted]
        return self._replace(values=self.values[index])


class Chooser(Protocol):
    """What says how each variable is corrected: a method, or the variables' presets."""

    @property
    def check_units(self) -> bool: ...

    @property
    def _reorders(self) -> bool:
        """Whether all the variables go into one plan, for the stage for dependence."""

    def _joint(self, held: Collection[str]) -> Joint | None:
        """Say which of the variables ``held``, by their CMIP names, are corrected together."""

    def _for(self, quantity: Quantity, joint: Joint | None) -> "Method":
        """Give the method of one variable, or of one part of ``joint``."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A rule that learns tables from ref and hist, and applies them to sim.

    It works on series of numbers, and knows nothing of labels, chunks, files or fits.
    """

    _name: ClassVar[str]
    #: What it cannot work without, beyond ref and hist of one variable.
    _needs: ClassVar[Literal["several variables", "a finer ref"] | None] = None
    #: All that a simple method sets out to correct, so that a verdict blames it for nothing else:
    #: "mean", "spread" or "wet" days. None stands for the whole distribution.
    _corrects: ClassVar[tuple[str, ...] | None] = None
    #: The kinds that the method has. With only one, the preset's kind is not consulted.
    _kinds: ClassVar[tuple[str, ...]] = ("+", "*")
    #: Whether it can turn the noise that SSR puts on dry days into rain, and back.
    _maps_noise: ClassVar[bool] = False
    #: Options that make no sense for the method, each with the reason.
    _refused: ClassVar[dict[str, str]] = {}
    #: How much of sim a corrected value rests on, and so what a ``period`` reads: with 0 only
    #: itself, with 1 its rolling window, with 2 also the windows of the years in that, and with
    #: None all. A subclass must say so again.
    _reach: ClassVar[int | None] = None

    kind: str | None = default_of("kind")
    group: str | None = default_of("group")
    window: int | None = default_of("window")
    occurrence: Occurrence | str | None = default_of("occurrence")
    transform: str | None = default_of("transform")
    bounds: tuple[float | str | None, float | str | None] | None = default_of("bounds")
    pool: Pool | xr.DataArray | str | None = default_of("pool")
    members: str | None = default_of("members")
    regrid: Regrid | str | None = default_of("regrid")
    max_factor: float = default_of("max_factor")
    min_samples: int = default_of("min_samples")
    seed: int = default_of("seed")
    flags: bool = default_of("flags")
    check_units: bool = default_of("check_units")
    dependence: Dependence | str | None = default_of("dependence")

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, (None, *self._kinds))
        require_choice("group", self.group, ("auto", *GROUP_COUNTS))
        require_choice("transform", self.transform, (None, "log", "logit"))
        if not (self.occurrence in (None, "auto") or isinstance(self.occurrence, Occurrence)):
            raise XbiasError(
                f"occurrence={self.occurrence!r} must be None or a step such as xbias.SSR(), "
                "xbias.TDA(), xbias.Threshold() or xbias.AddWetDays()."
            )
        if not isinstance(self.members, str | None):
            raise XbiasError(f"members={self.members!r} must be the name of a dimension.")
        validation.settle(
            self,
            window=validation.window(self.window, self.group),
            bounds=validation.bounds(self.bounds),
            pool=as_pool(self.pool),
            regrid=as_regrid(self.regrid),
            max_factor=validation.number("max_factor", self.max_factor, 1, 1e12),
            min_samples=validation.whole_number("min_samples", self.min_samples, 1, 10**9),
            seed=validation.whole_number("seed", self.seed, 0, 2**63 - 1),
            flags=validation.switch("flags", self.flags),
            check_units=validation.switch("check_units", self.check_units),
        )
        self._check_combination()

    @property
    def _training_domain(self) -> Literal["cell", "pool", "observations"]:
        """What one set of tables serves: a cell of sim, a pool of them, or a cell of ref."""
        return "pool" if self.pool else "cell"

    @property
    def _keeps_series(self) -> bool:
        """Whether its fit is ref and hist themselves, in place of tables."""
        return self._training_domain == "observations"

    @property
    def _draws(self) -> bool:
        """Whether it needs random numbers, apart from those of its step for dry days."""
        return self._reorders

    @property
    def _dependence(self) -> Dependence | None:
        return self.dependence if isinstance(self.dependence, Dependence) else None

    @property
    def _reorders(self) -> bool:
        return self.dependence is not None

    @property
    def _ranks_short_rain(self) -> bool:
        """Whether it ranks precipitation of a few years among itself, as released methods do."""
        return True

    @property
    def _keeps_clear_sky(self) -> bool:
        """Whether it holds shortwave radiation under the observed clear sky."""
        return False

    def _fills_gaps(self, quantity: Quantity) -> bool:
        """Whether it gives a value where sim has none."""
        return False

    def _joint(self, held: Collection[str]) -> Joint | None:
        return None

    def _for(self, quantity: Quantity, joint: Joint | None) -> "Method":
        return self

    def _without_change(self) -> "Method":
        """Give what the method comes to for a sim in the climate of hist, on the same tables."""
        return self

    def _as(self, kind: "type[Method]", /, **changes: Any) -> "Method":
        """Give another method with those options of this one that it has too."""
        shared = {each.name for each in fields(self)} & {each.name for each in fields(kind)}
        return kind(**{name: getattr(self, name) for name in shared} | changes)

    def _settings(self) -> dict[str, Any]:
        """List the name and every option as JSON holds them. Maps are described, not included."""
        settings: dict[str, Any] = {"method": self._name}
        for each in fields(self):
            name, value, declared = each.name, getattr(self, each.name), BY_NAME.get(each.name)
            always = each.metadata.get("always_recorded", not declared or declared.always_recorded)
            if not always and value == each.default:
                continue
            if isinstance(value, Pool | Regrid):
                value = value._settings()
            elif is_dataclass(value):
                value = {"name": type(value).__name__, **asdict(value)}  # type: ignore[arg-type]
            settings[name] = value
        return settings

    def _check_combination(self) -> None:
        for name, reason in self._refused.items():
            if getattr(self, name) not in (None, "auto"):
                raise XbiasError(f"{name} cannot be used with {self._name}: {reason}.")
        if self.transform and "+" not in ([self.kind] if self.kind else self._kinds):
            raise XbiasError(
                f"transform={self.transform!r} is for additive correction, and this {self._name} "
                "is multiplicative. Leave the transform out."
            )
        if getattr(self.occurrence, "_adds_noise", False) and not self._maps_noise:
            raise XbiasError(
                f"occurrence=SSR cannot be used with {self._name}, which has no quantiles to map "
                "its noise through. Use xbias.Threshold, xbias.TDA or xbias.AddWetDays."
            )
        if self.pool and isinstance(self.occurrence, Occurrence) and not self.occurrence._can_pool:
            raise XbiasError(
                f"occurrence={self.occurrence!r} works on each cell's own days, so it cannot be "
                "used with pool. Use xbias.SSR with an amount, or xbias.Threshold."
            )

    def _resolved(self, quantity: Quantity, step: str) -> Self:
        """Settle every default that depends on the variable or on its time step."""
        usual = self._kinds[0] if len(self._kinds) == 1 else quantity.kind
        kind = self.kind or ("+" if self.transform else usual)
        if not kind:
            raise XbiasError(
                f"There is no preset for the {quantity}. Say how to correct it: kind='+' "
                f"(differences) or kind='*' (ratios); outside Python, {option('kind', 'pass')}."
            )
        group = self.group
        if group == "auto":
            group = "month" if step == "monthly" else "dayofyear"
        if group == "dayofyear" and step == "monthly":
            raise XbiasError(
                f"group='dayofyear' cannot be used for the monthly {quantity}. Use 'month'."
            )
        occurrence = (
            self._default_occurrence(quantity) if self.occurrence == "auto" else self.occurrence
        )
        window = self.window or (31 if group == "dayofyear" else 1)
        resolved = replace(self, kind=kind, group=group, window=window, occurrence=occurrence)
        resolved._check_variable(quantity)
        return resolved

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        return None

    def _check_variable(self, quantity: Quantity) -> None:
        low, high = self._bounds(quantity)
        if not low < high:
            raise XbiasError(f"bounds={self.bounds!r} must be a lower and then a higher limit.")
        if self.transform and (np.isinf(low) or (self.transform == "logit" and np.isinf(high))):
            needed = "a lower bound" if self.transform == "log" else "a lower and an upper bound"
            raise XbiasError(
                f"transform={self.transform!r} needs {needed}, but the {quantity} has "
                f"{(low, high)}. Give bounds=(low, high)."
            )
        if isinstance(self.occurrence, Occurrence) and self.occurrence.threshold != "min":
            try:
                threshold = quantity.amount(self.occurrence.threshold)
            except XbiasError:
                if quantity.units is None:
                    raise
                raise XbiasError(
                    f"The threshold of occurrence={self.occurrence!r} does not suit the "
                    f"{quantity}, which is in {quantity.units!r}. Correct that variable in a call "
                    "of its own, or change the threshold."
                ) from None
            _check_threshold(self.occurrence, threshold, quantity)

    def _bounds(self, quantity: Quantity) -> tuple[float, float]:
        if self.bounds is None:
            return quantity.bounds
        low, high = self.bounds
        return (
            -np.inf if low is None else quantity.amount(low),
            np.inf if high is None else quantity.amount(high),
        )

    def _for_tasks(self) -> Self:
        """Copy without the parts that hold arrays, which only graph building needs."""
        light = copy(self)
        validation.settle(light, pool=None, regrid=None)
        return light

    def _coordinates(self) -> dict[str, np.ndarray]:
        """Give the labels of each dimension that the tables may have."""
        labels = {"group": np.arange(GROUP_COUNTS[self.group]), "month_of_year": np.arange(1, 13)}
        labels |= SUMMARY_LABELS
        return labels | (self._dependence._coordinates() if self._dependence else {})

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        """Tell the size of hist. Every fit has its extremes, whatever the method's tables are."""
        if "hist_mean" in tables:
            return Level(tables["hist_mean"], "mean")
        return Level(tables[SUMMARY][HIST_EXTREMES], "extremes")

    def _level(self, series: Series) -> np.ndarray:
        """Give the values that means are taken of. Ratios must not count SSR's noise as rain."""
        return series.amounts if self.kind == "*" else series.values

    def _correct(
        self, values: np.ndarray, qr: np.ndarray, qh: np.ndarray, flags: np.ndarray
    ) -> np.ndarray:
        """Apply the correction rule of this kind to contiguous arrays of one shape."""
        out, ratios = np.empty_like(values), self.kind == "*"
        if self.transform == "log":
            # A difference of logarithms is a ratio, and explodes as readily.
            values, qr, qh, ratios = np.exp(values), np.exp(qr), np.exp(qh), True
        correction.correct(
            values.ravel(),
            qr.ravel(),
            qh.ravel(),
            ratios,
            self.max_factor,
            out.ravel(),
            flags.ravel(),
        )
        return np.log(out) if self.transform == "log" else out

    @abstractmethod
    def _specs(self) -> dict[str, TableSpec]:
        """Describe the tables that ``_train`` returns."""

    @abstractmethod
    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        """Learn the tables of a batch of cells."""

    @abstractmethod
    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        """Return a new array of corrected values, adding to ``lookup.flags``."""


def _check_threshold(step: Occurrence, threshold: float, quantity: Quantity) -> None:
    """A bare number is in the model's units, which may not be those that the user thinks in."""
    if not (quantity.preset and quantity.preset.dry and quantity.units):
        return
    amount = quantity.conversion_to(quantity.preset.units)(threshold)
    said = (
        f"The threshold of occurrence={step!r} is {amount:,.4g} {quantity.preset.units} for the "
        f"{quantity}, which is in {quantity.units!r}"
    )
    if amount > quantity.preset.weather[1]:
        raise XbiasError(f"{said}: every day would be dry. Give it with units, as '0.1 mm/d'.")
    if amount > _HEAVY_RAIN and not isinstance(step.threshold, str):
        warn(f"{said}: nearly every day will be dry. Give it with units, as '0.1 mm/d'.")


def as_regrid(regrid: Any) -> Regrid | None:
    if regrid is None or isinstance(regrid, Regrid):
        return regrid
    if not isinstance(regrid, str):
        raise XbiasError(f"regrid={regrid!r} must be 'auto', a method, xbias.Regrid(...) or None.")
    return Regrid(method=regrid)


def with_regrid(options: Mapping[str, Any]) -> dict[str, Any]:
    """Gather the options that stand for ``regrid=Regrid(...)``, such as ``land_aware``."""
    rest = dict(options)
    if given := {name: rest.pop(name) for name in names_of(REGRID_SETTINGS) if name in rest}:
        if (regrid := as_regrid(rest.get("regrid", "auto"))) is None:
            raise XbiasError(f"{', '.join(given)} cannot be used with regrid none.")
        rest["regrid"] = replace(regrid, **given)
    return rest

"""What every method shares: its common options and the two steps that it must supply."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.quantity import Quantity
from xbias.errors import XbiasError, require_choice
from xbias.kernels import correction
from xbias.methods import validation
from xbias.methods.occurrence import SSR, Occurrence
from xbias.methods.series import Series
from xbias.methods.steps import GROUP_COUNTS
from xbias.methods.tables import Context, Lookup, Tables, TableSpec
from xbias.methods.transform import check_transform
from xbias.space.pools import Pool, as_pool
from xbias.space.regrid import Regrid

if TYPE_CHECKING:
    from xbias.methods.fit import Fit


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """The options of every method. "auto" and None take the variable's preset or the data's step.

    The manual's page on methods describes each of them.
    """

    _name: ClassVar[str]
    #: The kinds that the method has. With only one, the preset's kind is not consulted.
    _kinds: ClassVar[tuple[str, ...]] = ("+", "*")
    #: Whether it can turn the noise that SSR puts on dry days into rain, and back.
    _maps_noise: ClassVar[bool] = False
    #: Options that make no sense for the method, each with the reason.
    _refused: ClassVar[dict[str, str]] = {}

    kind: str | None = None
    group: str | None = "auto"
    window: int | None = None
    occurrence: Occurrence | str | None = "auto"
    transform: str | None = None
    bounds: tuple[float | str | None, float | str | None] | None = None
    pool: Pool | xr.DataArray | str | None = None
    members: str | None = None
    regrid: Regrid | str | None = "auto"
    max_factor: float = 5
    min_samples: int = 10
    seed: int = 0
    flags: bool = False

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
            bounds=validation.bounds(self.bounds),
            pool=as_pool(self.pool),
            regrid=as_regrid(self.regrid),
            max_factor=validation.number("max_factor", self.max_factor, 1, 1e12),
            min_samples=validation.whole_number("min_samples", self.min_samples, 1, 10**9),
            seed=validation.whole_number("seed", self.seed, 0, 2**63 - 1),
            flags=validation.switch("flags", self.flags),
        )
        self._check_window()
        self._check_combination()

    def fit(self, ref: Data, hist: Data, *, train: Period | None = None) -> "Fit":
        """Train on observations ``ref`` and model output ``hist``; lazily, if either is lazy.

        ``train`` is the first and last year or date to use. Without it, both are used whole.
        """
        from xbias.methods.fit import fit_variables

        return fit_variables(self, ref, hist, train=train)

    def _check_window(self) -> None:
        if self.window is None:
            return
        count = 365 if self.group == "auto" else GROUP_COUNTS[self.group]
        widest = count - 1 + count % 2
        odd = isinstance(self.window, int | np.integer) and self.window % 2 == 1
        if not odd or not 1 <= self.window <= widest:
            raise XbiasError(
                f"window={self.window!r} must be an odd number of groups from 1 to {widest} "
                f"for group={self.group!r}."
            )
        validation.settle(self, window=int(self.window))

    def _check_combination(self) -> None:
        for option, reason in self._refused.items():
            if getattr(self, option) not in (None, "auto"):
                raise XbiasError(f"{option} cannot be used with {self._name}: {reason}.")
        if self.transform and "+" not in ([self.kind] if self.kind else self._kinds):
            raise XbiasError(
                f"transform={self.transform!r} is for additive correction, and this {self._name} "
                "is multiplicative. Leave the transform out."
            )
        if isinstance(self.occurrence, SSR) and not self._maps_noise:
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
        preset = quantity.preset
        usual = self._kinds[0] if len(self._kinds) == 1 else preset.kind if preset else None
        kind = self.kind or ("+" if self.transform else usual)
        if not kind:
            raise XbiasError(
                f"There is no preset for the {quantity}. Say how to correct it: kind='+' "
                "(differences) or kind='*' (ratios); on the command line, --kind."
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
        dry = quantity.preset and quantity.preset.dry
        return SSR(dry) if dry else None

    def _check_variable(self, quantity: Quantity) -> None:
        low, high = self._bounds(quantity)
        if not low < high:
            raise XbiasError(f"bounds={self.bounds!r} must be a lower and then a higher limit.")
        if self.transform:
            check_transform(self.transform, (low, high), quantity)
        if isinstance(self.occurrence, Occurrence) and self.occurrence.threshold != "min":
            try:
                quantity.amount(self.occurrence.threshold)
            except XbiasError:
                if quantity.units is None:
                    raise
                raise XbiasError(
                    f"The threshold of occurrence={self.occurrence!r} does not suit the "
                    f"{quantity}, which is in {quantity.units!r}. Correct that variable in a call "
                    "of its own, or change the threshold."
                ) from None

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
        return {"group": np.arange(GROUP_COUNTS[self.group]), "month_of_year": np.arange(1, 13)}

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


def as_regrid(regrid: Any) -> Regrid | None:
    if regrid is None or isinstance(regrid, Regrid):
        return regrid
    if not isinstance(regrid, str):
        raise XbiasError(f"regrid={regrid!r} must be 'auto', a method, xbias.Regrid(...) or None.")
    return Regrid(method=regrid)

"""What each index and score is called, and the units in which a variable is evaluated."""

from calendar import month_abbr
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xbias.cf.presets import synonyms
from xbias.cf.quantity import Quantity
from xbias.cf.units import conversion, temperature_scale
from xbias.core.occurrence import ROUNDING_SLACK
from xbias.errors import XbiasError

SEASONS = ("DJF", "MAM", "JJA", "SON")
MONTHS = tuple(month_abbr)[1:]
PERCENTILES = (1, 5, 25, 50, 75, 90, 95, 99, 99.5)
SPELL_BINS = 20
#: Dense in both tails, for QQ plots.
PROBABILITIES = np.unique(
    np.round([0, 0.001, 0.005, *np.arange(0.01, 1, 0.02), 0.98, 0.995, 0.998, 0.999, 1], 4)
)
LABELS = {
    "month": np.arange(1, 13),
    "season": list(SEASONS),
    "quantile": PROBABILITIES,
    "spell": np.arange(1, SPELL_BINS + 1),
}


class IndexDefinition(NamedTuple):
    long_name: str
    #: "level" is the variable's own units, and "spread" a difference in them.
    units: str


DEFINITIONS = {
    "mean": IndexDefinition("mean", "level"),
    "annual": IndexDefinition("mean of each year", "level"),
    "seasonal": IndexDefinition("mean of each season", "level"),
    "monthly": IndexDefinition("mean of each calendar month", "level"),
    **{name: IndexDefinition(f"{name} mean", "level") for name in (*SEASONS, *MONTHS)},
    "quantiles": IndexDefinition("quantiles", "level"),
    **{f"P{each:g}": IndexDefinition(f"percentile {each:g}", "level") for each in PERCENTILES},
    "IQR": IndexDefinition("interquartile range", "spread"),
    "lag1": IndexDefinition("lag-1 autocorrelation", "1"),
    "maximum": IndexDefinition("largest value of the year", "level"),
    "minimum": IndexDefinition("smallest value of the year", "level"),
    "TXx": IndexDefinition("warmest day of the year", "level"),
    "TNn": IndexDefinition("coldest night of the year", "level"),
    "TX25": IndexDefinition("days above 25 °C", "days"),
    "FD": IndexDefinition("frost days", "days"),
    "DTR": IndexDefinition("mean daily temperature range", "spread"),
    "Rx1day": IndexDefinition("wettest day of the year", "mm"),
    "Rx3day": IndexDefinition("wettest 3 days of the year", "mm"),
    "CDD": IndexDefinition("longest run of days under 1 mm", "days"),
    "CWD": IndexDefinition("longest run of days from 1 mm", "days"),
    "SDII": IndexDefinition("mean of days from 1 mm", "level"),
    "TotalP": IndexDefinition("total of wet days", "mm"),
    "WetDays": IndexDefinition("wet days", "days"),
    "DryDays": IndexDefinition("dry days", "days"),
    "intensity": IndexDefinition("mean of wet days", "level"),
    **{f"D{p}": IndexDefinition(f"days above percentile {p}", "days") for p in (90, 95, 99)},
    **{f"S{p}": IndexDefinition(f"total of days above percentile {p}", "mm") for p in (90, 95, 99)},
    "dry_to_dry": IndexDefinition("chance that a dry day follows a dry one", "1"),
    "wet_to_dry": IndexDefinition("chance that a dry day follows a wet one", "1"),
    "dry_spells": IndexDefinition("share of dry spells of each length", "1"),
    "wet_spells": IndexDefinition("share of wet spells of each length", "1"),
    "quantile_mae": IndexDefinition("mean absolute error of the quantiles", "spread"),
    "mae95": IndexDefinition("mean absolute error of the top 5 % of quantiles", "spread"),
    "r2": IndexDefinition("R2 of the quantiles", "1"),
    "r2_95": IndexDefinition("R2 of the top 5 % of quantiles", "1"),
    "nse": IndexDefinition("Nash-Sutcliffe efficiency of the quantiles", "1"),
    "nse95": IndexDefinition("Nash-Sutcliffe efficiency of the top 5 % of quantiles", "1"),
    "perkins": IndexDefinition("Perkins score of the values", "1"),
    "perkins_dry_spells": IndexDefinition("Perkins score of dry-spell lengths", "1"),
    "perkins_wet_spells": IndexDefinition("Perkins score of wet-spell lengths", "1"),
    "time_correlation": IndexDefinition("correlation in time with the raw model", "1"),
}


@dataclass(frozen=True)
class Subject:
    """A variable in the units in which it is evaluated, and which indices it has."""

    quantity: Quantity
    #: "pr", "tasmax", "tasmin" or "dtr" for daily data with indices of its own; else "".
    family: str
    #: The least amount of a wet day.
    wet: float

    @classmethod
    def of(cls, quantity: Quantity, step: str, wet: str | float) -> "Subject":
        if step not in ("daily", "monthly"):
            raise XbiasError(f"The {quantity} is {step}. Aggregate it to days or months first.")
        preset = quantity.preset
        if preset is None or quantity.units is None:
            return cls(quantity, "", np.nan)
        is_temperature = temperature_scale(preset.units) is not None
        if is_temperature:
            quantity = quantity.in_units("K" if quantity.difference else "degC")
        elif preset.dry:
            # Nothing says how many days such an amount fell in, so it must not be called a rate.
            quantity = quantity.in_units("mm" if is_monthly_amount(quantity) else preset.units)
        if step != "daily" or quantity.difference != preset.difference:
            return cls(quantity, "", np.nan)
        if preset.name == "precipitation":
            if not (least := quantity.amount(wet)) > 0:
                raise XbiasError(f"wet={wet!r} must be a positive amount, such as '0.1 mm/d'.")
            return cls(quantity, "pr", least * ROUNDING_SLACK)
        name = synonyms(quantity.name)[0]
        return cls(quantity, name if name in ("tasmax", "tasmin", "dtr") else "", np.nan)

    @property
    def by_ratio(self) -> bool:
        """Whether changes and biases are best told in per cent."""
        preset = self.quantity.preset
        return preset is not None and preset.kind == "*" and not self.quantity.difference

    @property
    def extreme(self) -> str:
        """The index that stands for the tail that matters most."""
        return {"pr": "Rx1day", "tasmax": "TXx", "tasmin": "TNn"}.get(self.family, "maximum")

    @property
    def negligible(self) -> float:
        """An amount too small to matter, or 0 if none is known."""
        preset, quantity = self.quantity.preset, self.quantity
        if preset is None or preset.negligible is None or quantity.units is None:
            return 0.0
        return quantity.from_preset(preset.negligible) - quantity.from_preset(0)

    def change(self, name: str, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Give the change in an index: in per cent for amounts, else as a difference."""
        if not self.is_relative(name):
            return after - before
        return np.where(before > self.negligible, 100 * (after / before - 1), np.nan)

    def units(self, name: str) -> str:
        own = self.quantity.units or ""
        kinds = {"level": own, "spread": "K" if own == "degC" else own}
        return kinds.get(DEFINITIONS[name].units, DEFINITIONS[name].units)

    def error_units(self, name: str) -> str:
        return "K" if self.units(name) == "degC" else self.units(name)

    def is_relative(self, name: str) -> bool:
        return self.by_ratio and DEFINITIONS[name].units in ("level", "spread", "mm")

    def signal_units(self, name: str) -> str:
        return "%" if self.is_relative(name) else self.error_units(name)

    def labelled(self, dataset: xr.Dataset, *, signal: bool = False) -> xr.Dataset:
        for key, variable in dataset.data_vars.items():
            name = str(key)
            units = self.signal_units(name) if signal else self.units(name)
            long_name = ("change in " if signal else "") + DEFINITIONS[name].long_name
            variable.attrs = {"long_name": long_name} | ({"units": units} if units else {})
        return dataset


def is_monthly_amount(quantity: Quantity) -> bool:
    """Tell whether monthly data is in bare units such as "mm": a total, or else a daily mean."""
    preset = quantity.preset
    if quantity.step != "monthly" or not (preset and preset.dry and quantity.units):
        return False
    quantity.conversion_to(preset.units)
    try:
        conversion(quantity.units, preset.units)
    except XbiasError:
        return True
    return False


def months_of(season: str) -> tuple[int, ...]:
    return tuple(month for month in range(1, 13) if SEASONS[month % 12 // 3] == season)


def season_name(months: tuple[int, ...]) -> str:
    """Call all twelve months "year", and others by their initials, as "DJF"."""
    if len(months) == 12:
        return "year"
    start = next(month for month in months if (month - 2) % 12 + 1 not in months)
    return "".join(MONTHS[month - 1][0] for month in sorted(months, key=lambda m: (m - start) % 12))


def shown(units: str) -> str:
    """Spell units for a reader."""
    return {"1": "", "degC": "°C"}.get(units, units)

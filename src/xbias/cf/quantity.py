"""A variable's meaning without its data: its name, units and preset."""

from dataclasses import dataclass, replace
from math import inf, isinf

import xarray as xr

from xbias.cf.calendars import dates_of
from xbias.cf.cell_methods import is_spread
from xbias.cf.presets import Preset, find_preset
from xbias.cf.units import Conversion, conversion, split_amount
from xbias.errors import XbiasError


@dataclass(frozen=True)
class Quantity:
    """What the numbers of one input mean. ``role`` ("ref", "hist", "sim") is for messages."""

    role: str
    name: str
    units: str | None
    preset: Preset | None
    difference: bool = False
    #: The spacing of its time axis, as ``Dates.step`` gives it.
    step: str = "daily"

    def __str__(self) -> str:
        return f"{self.role} variable {self.name!r}"

    @property
    def units_remedy(self) -> str:
        return f"Set its 'units' attribute, or pass --{self.role}-units."

    def in_units(self, units: str | None) -> "Quantity":
        return replace(self, units=units)

    def conversion_to(self, units: str | None) -> Conversion:
        """Return the conversion of this variable's values to ``units``, or raise."""
        if self.units is None and units is None:
            return Conversion()
        if self.units is None:
            raise XbiasError(
                f"The {self} has no units to convert to {units!r}. {self.units_remedy}"
            )
        if units is None:
            raise XbiasError(f"The {self} is in {self.units!r}, but the other data has no units.")
        daily_total = self.preset is not None and self.preset.flux
        try:
            return conversion(
                self.units, units, difference=self.difference, daily_total=daily_total
            )
        except XbiasError as error:
            raise XbiasError(f"The {self}: {error} {self.units_remedy}") from None

    def amount(self, amount: str | float) -> float:
        """Express "0.05 mm/d" in this variable's units. A bare number is in them already."""
        if not isinstance(amount, str):
            return float(amount)
        number, units = split_amount(amount)
        back = self.conversion_to(units)
        return (number - back.offset) / back.scale

    def from_preset(self, value: float) -> float:
        """Express a number of the preset's table in this variable's units."""
        if isinf(value) or self.preset is None:
            return value
        back = self.conversion_to(self.preset.units)
        return (value - back.offset) / back.scale

    @property
    def bounds(self) -> tuple[float, float]:
        """The physical range in this variable's units. Without units, only zero is known."""
        if self.preset is None:
            return -inf, inf
        low, high = self.preset.bounds
        if self.units is None:
            return (0.0 if low == 0 else -inf), inf
        return self.from_preset(low), self.from_preset(high)


def describe(data: xr.DataArray, role: str, *others: xr.DataArray) -> Quantity:
    """Read a variable's meaning. ``others`` hold the same variable, and may lend their preset."""
    presets = (find_preset(each.name, each.attrs) for each in (data, *others))
    preset = next((found for found in presets if found), None)
    declared = any(
        "difference" in str(each.attrs.get("units_metadata", ""))
        or str(each.attrs.get("standard_name", "")).endswith("_anomaly")
        or is_spread(each.attrs)
        for each in (data, *others)
    )
    units = str(data.attrs.get("units", "")).strip() or None
    name = "unnamed" if data.name is None else str(data.name)
    difference = declared or bool(preset and preset.difference)
    return Quantity(role, name, units, preset, difference, _step_of(data))


def _step_of(data: xr.DataArray) -> str:
    try:
        return dates_of(data).step
    except XbiasError:
        return "daily"

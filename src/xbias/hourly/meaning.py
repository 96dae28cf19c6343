"""What a variable is, as far as its course through a day depends on that."""

from dataclasses import dataclass

import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.cell_methods import time_methods
from xbias.cf.presets import synonyms, usual_name
from xbias.cf.quantity import Quantity, describe
from xbias.cf.units import conversion
from xbias.errors import XbiasError
from xbias.hourly.clock import is_instant

#: Extremes by their CMIP names in lower case: the variable and the statistic that they are.
_EXTREMES = {
    "tasmin": ("tas", "minimum"),
    "tasmax": ("tas", "maximum"),
    "hursmin": ("hurs", "minimum"),
    "hursmax": ("hurs", "maximum"),
    "sfcwindmax": ("sfcwind", "maximum"),
}


@dataclass(frozen=True)
class StepMeaning:
    quantity: Quantity
    #: The variable's CMIP name in lower case, and which statistic of it the values are.
    name: str
    statistic: str
    #: Whether they are totals over their steps, such as mm, or readings at their stamps.
    is_amount: bool
    is_instant: bool

    @classmethod
    def of(cls, data: xr.DataArray, role: str, *others: xr.DataArray) -> "StepMeaning":
        """``others`` hold the same variable, and may say more of what it is."""
        # Without its time axis it is described as days are, in which a bare amount is a day's.
        bare = (each.drop_vars([time_dim(each, role)]) for each in (data, *others))
        quantity = describe(next(bare), role, *bare)
        name = synonyms(_usual_name(data, quantity))[0]
        name, statistic = _EXTREMES.get(name, (name, "mean"))
        return cls(quantity, name, statistic, _is_amount(data, quantity), is_instant(data))

    @property
    def is_intermittent(self) -> bool:
        return bool(self.quantity.preset and self.quantity.preset.dry)

    @property
    def is_sunshine(self) -> bool:
        return bool(self.quantity.preset and self.quantity.preset.name == "shortwave radiation")


def _usual_name(data: xr.DataArray, quantity: Quantity) -> object:
    standard_name, preset = data.attrs.get("standard_name"), quantity.preset
    if name := usual_name(data.name, data.attrs):
        return name
    if standard_name == "dew_point_temperature":
        return "tdps"
    if preset and standard_name in preset.standard_names:
        # The other standard names of a preset are mostly those of other variables, such as snow.
        is_main = standard_name == preset.standard_names[0] or "precipitation_" in standard_name
        return preset.names[0][0] if is_main and "convective" not in standard_name else data.name
    return data.name


def _is_amount(data: xr.DataArray, quantity: Quantity) -> bool:
    known = quantity.preset or quantity.basic
    if not (known and known.flux and quantity.units):
        return time_methods(data.attrs) == ["sum"] or bool(known and known.units == "mm/day")
    try:
        conversion(quantity.units, known.units)
    except XbiasError:
        return True
    return False

"""The measures of humidity, and the most of each that the air can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.hourly.meaning import StepMeaning

#: The units of the formulas here.
UNITS = {"tas": "degC", "tdps": "degC", "hurs": "%", "huss": "1", "ps": "Pa"}
MEASURES = ("tdps", "hurs", "huss")
# Magnus's formula over water (Alduchov and Eskridge 1996), in Pa and degC.
_AT_ZERO, _SLOPE, _OFFSET = 610.94, 17.625, 243.04
_WATER_TO_AIR = 0.622
_SEA_LEVEL = 101_325.0


def converted(measure: str, known: Mapping[str, Any]) -> Any:
    """Give one of the ``MEASURES`` from tas and another of them, and from ps if it is known."""
    pressure = known.get("ps", _SEA_LEVEL)
    if "tdps" in known:
        vapour = _saturation(known["tdps"])
    elif "hurs" in known:
        vapour = np.maximum(known["hurs"], 0.5) / 100 * _saturation(known["tas"])
    else:
        vapour = known["huss"] * pressure / (_WATER_TO_AIR + (1 - _WATER_TO_AIR) * known["huss"])
    if measure == "hurs":
        return 100 * vapour / _saturation(known["tas"])
    if measure == "huss":
        return _WATER_TO_AIR * vapour / (pressure - (1 - _WATER_TO_AIR) * vapour)
    logarithm = np.log(np.maximum(vapour, 1e-3) / _AT_ZERO)
    return _OFFSET * logarithm / (_SLOPE - logarithm)


def in_own_units(meaning: StepMeaning, values: Any) -> Any:
    return meaning.quantity.in_units(UNITS[meaning.name]).conversion_to(meaning.quantity.units)(
        values
    )


def ceiling(meaning: StepMeaning, made: Mapping[str, tuple[Quantity, Any]]) -> Any:
    """Give the dew point or specific humidity of saturated air, if what is ``made`` tells it."""
    needed = {"tdps": ["tas"], "huss": ["tas", "ps"]}.get(meaning.name)
    if needed is None or not all(name in made and made[name][0].units for name in needed):
        return None
    if meaning.name == "tdps":
        return made["tas"][0].conversion_to(meaning.quantity.units)(made["tas"][1])
    known = {name: made[name][0].conversion_to(UNITS[name])(made[name][1]) for name in needed}
    return in_own_units(meaning, converted("huss", {**known, "tdps": known["tas"]}))


def _saturation(celsius: Any) -> Any:
    return _AT_ZERO * np.exp(_SLOPE * celsius / (_OFFSET + celsius))

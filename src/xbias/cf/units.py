"""Unit strings as files spell them, and the linear conversions between them."""

import re
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

from xbias.errors import XbiasError

DAYS_IN_MEAN_MONTH = 365.25 / 12
_MAKING_REGISTRY = threading.Lock()

# Kelvin per degree, and the kelvin value of the scale's zero.
_TEMPERATURE_SCALES = {"K": (1.0, 0.0), "degC": (1.0, 273.15), "degF": (5 / 9, 459.67 * 5 / 9)}
_TEMPERATURE_NAMES = {
    **dict.fromkeys(["k", "kelvin", "kelvins"], "K"),
    **dict.fromkeys(["c", "celsius", "celsiuses", "celcius", "centigrade"], "degC"),
    **dict.fromkeys(["f", "fahrenheit", "fahrenheits"], "degF"),
}
#: In mm/day. Most corrections convert nothing else, and pint takes half a second to start.
_USUAL_RATES = {
    **dict.fromkeys(["mm/day", "mm/d", "mm day-1", "mm d-1"], 1),
    **dict.fromkeys(["kg m-2 s-1", "kg/m2/s", "mm/s", "mm s-1"], 86_400),
}
_DEGREE_PREFIX = re.compile(r"^(?:delta)?(?:degrees?|degs?|°|º|o(?=[cf]$))?")
_PURE_NUMBERS = {"fraction", "(0 - 1)", "(0-1)", "0-1", "-", "dimensionless", "unitless"}
_SYMBOLS = {
    **{"%": "percent", "pct": "percent", "mb": "millibar", "hpa": "hPa", "pa": "Pa"},
    **{"mon": "month", "mo": "month", "kt": "knot", "kts": "knot", "cumecs": "m**3/s"},
    **{"cms": "m**3/s", "cfs": "ft**3/s", "mm": "mm", "day": "day", "d": "day", "kg": "kg"},
    **{"w": "W", "days": "day", "hrs": "hour", "kph": "km/hour", "kmh": "km/hour"},
    **{"us_survey_foot": "survey_foot", "us_survey_feet": "survey_foot", "langleys": "langley"},
    **{"international_foot": "ft", "international_feet": "ft", "international_inch": "inch"},
    **{"international_inches": "inch", "international_knot": "knot", "ppmv": "ppm"},
    **{"common_year": "(365*day)", "common_years": "(365*day)", "julian_year": "year"},
    **{"mmhg": "mmHg", "mm_hg": "mmHg", "inhg": "inHg", "nmile": "nautical_mile"},
}
# To UDUNITS, "kph" and "mph" are kilophots and milliphots, and case counts.
_UDUNITS_WHOLE = {
    **dict.fromkeys(["cumecs", "cms"], "m3 s-1"),
    **dict.fromkeys(["kph", "kmh"], "km h-1"),
    **{"cfs": "ft3 s-1", "mph": "mile h-1"},
}
_UDUNITS_WORDS = {
    **{"mb": "hPa", "hpa": "hPa", "pa": "Pa", "pct": "%", "mm": "mm", "kg": "kg", "w": "W"},
    **{"d": "d", "hrs": "h", "mon": "month", "mo": "month", "day": "day"},
}
#: To UDUNITS, "a" is an area and "h" before a symbol is hecto.
_UDUNITS_SYMBOLS = {"a": "year", "Wh": "(W h)", "kWh": "(kW h)", "Ly": "langley"}
#: UDUNITS reads names, as opposed to symbols, in any case.
_NAMES = re.compile(
    r"(?:micro|milli|centi|deci|hecto|kilo|mega)?"
    r"(?:met(?:er|re)|gram|lit(?:er|re)|second|watt|joule|pascal|bar|newton|calorie)s?"
    r"|(?:minute|hour|day|week|month|year|knot|mile|yard|acre|hectare|langley|tonne|percent)s?"
    r"|inch(?:es)?|foot|feet|atmospheres?|torr",
    re.IGNORECASE,
)
#: The symbols that UDUNITS reads as pint does.
_SHARED_SYMBOLS = re.compile(
    r"[µumcdhkMG]?(?:m|g|s|W|J|Pa|N|bar|L|l|cal)|h|hr|d|min|sec|yr|in|ft|yd|mi|atm|psi|t|kts?|per"
    r"|ppmv?|ppbv?|mmHg|inHg|US_survey_f(?:oo|ee)t|[eE]"
)
#: Units with any other word in them are written as a multiple of one of these.
_WRITTEN_AS = ("m", "m s-1", "m3 s-1", "Pa", "J m-2", "W m-2", "kg m-2", "kg m-2 s-1")
# Run together, these would be read as milliseconds, or not at all.
_RUN_TOGETHER = re.compile(r"\b(m(?=s\W*-1)|mm(?=[dhs][a-z]*\W*-1)|(?:kg|W|M?J)(?=m\W*-2))")
_SCALED = re.compile(r"\s*(\d*\.\d*[1-9]\d*)\s*(\D.*)")
_FACTOR = re.compile(
    r"\s*(?P<operator>/|per\s|PER\s|[*·]|\.(?!\d)|-(?=[A-Za-z]))?\s*"
    r"(?:(?P<ten>10(?=(?:\*\*|\^)[-+]?\d|-\d))|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<symbol>[A-Za-z_%µ]+)|\((?P<group>(?:[^()]|\([^()]*\))+)\))"
    r"(?(number)|(?:(?:\*\*|\^)?(?P<power>[-+]?\d|\([-+]?\d\))(?!\d))?)\s*"
)
_WORD = re.compile(r"[A-Za-z_µ]+")
_SUPERSCRIPTS = str.maketrans("⁻¹²³\N{MINUS SIGN}", "-123-", "{}")


@dataclass(frozen=True)
class Conversion:
    """``value * scale + offset``."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Any:
        return values if self == Conversion() else values * self.scale + self.offset


def temperature_scale(units: str) -> str | None:
    """Return "K", "degC" or "degF" for any spelling of one of them."""
    bare = re.sub(r"[\s_.]", "", units.lower().replace("℃", "c").replace("℉", "f"))
    if re.fullmatch(r"(?:k|kelvin)@27315", bare):
        return "degC"
    return _TEMPERATURE_NAMES.get(_DEGREE_PREFIX.sub("", bare))


def is_unit(text: str) -> bool:
    """Tell whether ``text`` is understood as units, and is more than a number."""
    try:
        return bool(temperature_scale(text) or (_parse(text) and not text.strip().isdigit()))
    except XbiasError:
        return False


def per_month(units: str) -> bool:
    """Tell whether ``units`` is a total over a calendar month, whose length varies."""
    plain = _without_remarks(units).lower()
    return bool(re.search(r"(?:/|per)\s*mo(?:n|nths?)?\b|\bmo(?:n|nths?)?\W*-1", plain))


@cache
def conversion(
    source: str, target: str, *, difference: bool = False, daily_total: bool = False
) -> Conversion:
    """Find the conversion between two unit strings, or raise.

    A mass of water per area equals a depth. With ``difference``, temperatures are not offset.
    With ``daily_total``, an amount (mm, J m-2) equals that amount per day.
    """
    if source == target:
        return Conversion()
    if source in _USUAL_RATES and target in _USUAL_RATES:
        return _rounded(_USUAL_RATES[source] / _USUAL_RATES[target])
    # Archives keep temperatures in tenths: "0.1 degC".
    if (scaled := _SCALED.fullmatch(source)) and temperature_scale(scaled[2]):
        whole = conversion(scaled[2], target, difference=difference)
        return Conversion(whole.scale * float(scaled[1]), whole.offset)
    if (scaled := _SCALED.fullmatch(target)) and temperature_scale(scaled[2]):
        whole, size = conversion(source, scaled[2], difference=difference), float(scaled[1])
        return Conversion(whole.scale / size, whole.offset / size)
    scales = temperature_scale(source), temperature_scale(target)
    if scales[0] and scales[1]:
        (size, zero), (target_size, target_zero) = (_TEMPERATURE_SCALES[str(s)] for s in scales)
        offset = 0.0 if difference else (zero - target_zero) / target_size
        return Conversion(size / target_size, offset)
    if not any(scales):
        registry, ratio = _registry(), _parse(source) / _parse(target)
        water, day = registry.Quantity(1000.0, "kg/m**3"), registry.Quantity(1.0, "day")
        for days in (0, -1, 1) if daily_total else (0,):
            for densities in (0, -1, 1):
                candidate = ratio * water**densities * day**days
                if candidate.dimensionless:
                    return _rounded(candidate.to("").magnitude)
    raise XbiasError(f"Units {source!r} cannot be converted to {target!r}.")


def _rounded(scale: float) -> Conversion:
    """Equal units under other names must give exactly 1."""
    return Conversion(float(f"{scale:.15g}"))


@cache
def split_amount(text: str) -> tuple[float, str]:
    """Split "0.05 mm/d" into its number and its units."""
    found = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s,].*?)\s*", text)
    if not found:
        raise XbiasError(f"{text!r} is not a number with units. Write it like '0.05 mm/d'.")
    return float(found[1]), found[2]


def cf_spelling(units: str) -> str:
    """Respell the forms that UDUNITS rejects or misreads; leave the rest as the user wrote them."""
    if scale := temperature_scale(units):
        return scale
    if units.strip().lower() in _PURE_NUMBERS:
        return "1"
    plain = _without_remarks(units)
    if plain.lower() in _UDUNITS_WHOLE:
        return _UDUNITS_WHOLE[plain.lower()]
    if (scaled := _SCALED.fullmatch(plain)) and (scale := temperature_scale(scaled[2])):
        return f"{scaled[1]} {scale}"
    words = {word: _UDUNITS_WORDS.get(word.lower(), word) for word in _WORD.findall(plain)}
    doubtful = [
        word
        for word in words.values()
        if not (word == "%" or _NAMES.fullmatch(word) or _SHARED_SYMBOLS.fullmatch(word))
    ]
    if doubtful and (multiple := _as_multiple(units)):
        if not set(doubtful) <= _UDUNITS_SYMBOLS.keys():
            return multiple
        words |= {word: _UDUNITS_SYMBOLS[word] for word in doubtful}
    return _WORD.sub(lambda word: words[word[0]], re.sub(r"\(([-+]?\d)\)", r"\1", plain))


def _as_multiple(units: str) -> str | None:
    try:
        parsed = _parse(units)
    except XbiasError:
        return None
    for target in _WRITTEN_AS:
        if (ratio := parsed / _parse(target)).dimensionless:
            return f"{ratio.to('').magnitude:.12g} {target}".removeprefix("1 ")
    return None


def _without_remarks(units: str) -> str:
    plain = re.sub(r"\s+of water(?: equivalent)?", "", units.translate(_SUPERSCRIPTS)).strip()
    plain = re.sub(r"/\s*24\s*h(?:rs?|ours?)?$", "/day", plain)
    return re.sub(r"(?<=-\d)(?=[A-Za-z])", " ", _RUN_TOGETHER.sub(r"\1 ", plain))


def _parse(units: str) -> Any:
    try:
        return _product("1" if units.strip().lower() in _PURE_NUMBERS else _without_remarks(units))
    except (AttributeError, TypeError, ValueError) as error:
        raise XbiasError(
            f"Units {units!r} are not understood. Use a CF spelling such as 'mm/day' or 'degC'."
        ) from error


def _product(text: str) -> Any:
    registry = _registry()
    result, position = registry.Quantity(1.0), 0
    while position < len(text):
        factor = _FACTOR.match(text, position)
        if factor is None:
            raise ValueError(text[position:])
        position, operator = factor.end(), (factor["operator"] or "").strip().lower()
        if factor["group"]:
            # After a unit, bare brackets hold a remark, as in "m/s (10 m)".
            if factor.start() and not (operator or factor["power"]):
                raise ValueError(factor["group"])
            term = _product(factor["group"])
        elif symbol := factor["symbol"]:
            lower = symbol.lower()
            named = _SYMBOLS.get(lower, lower if _NAMES.fullmatch(symbol) else symbol)
            term = _product(named) if "(" in named else registry.Quantity(1.0, named)
        else:
            term = registry.Quantity(float(factor["ten"] or factor["number"]))
        if term.magnitude == 0:
            raise ValueError(text)
        term = term ** int((factor["power"] or "1").strip("()"))
        result = result / term if operator in ("/", "per") else result * term
    return result


def _registry() -> Any:
    # Threads that each made their own could not combine their quantities.
    with _MAKING_REGISTRY:
        return _made_registry()


@cache
def _made_registry() -> Any:
    import pint

    # A private registry: the application's global one belongs to the user.
    return pint.UnitRegistry()

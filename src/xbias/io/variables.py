"""Finding the variable that was asked for among those that a file holds."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from xbias.cf.labels import listing
from xbias.cf.presets import find_basic_preset, find_preset, is_misnamed, synonyms, usual_name
from xbias.errors import XbiasError, option, suggestion

#: The attributes of each variable in a file.
Held = Mapping[Hashable, Mapping[Any, Any]]


def find_variable(wanted: str, held: Held, source: str) -> Hashable | None:
    """Find ``wanted`` by its name in any case, then by the usual names of the same variable."""
    tests = (
        lambda name: name == wanted,
        lambda name: str(name).lower() == wanted.lower(),
        lambda name: synonyms(name) == synonyms(wanted) == _meant(name, held[name]),
        lambda name: find_preset(name, {}) and _meant(name, held[name]) == synonyms(wanted),
        lambda name: _is_described_as(wanted, name, held[name]),
    )
    misnamed = {name for name in held if name != wanted and is_misnamed(name, held[name])}
    for test in tests:
        found = [name for name in held if name not in misnamed and test(name)]
        if len(found) > 1:
            raise XbiasError(
                f"Any of {listing(found)} in {source} could be {wanted!r}. Ask for one by its name."
            )
        if found:
            return found[0]
    return None


def _meant(name: Hashable, attrs: Mapping[Any, Any]) -> tuple[str, ...]:
    return synonyms(usual_name(name, attrs) or name)


def _is_described_as(wanted: str, name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Judge a variable of unusual name by its standard name, where that leaves no doubt."""
    if find_preset(name, {}) is not None:
        return False
    if synonyms(wanted)[0] == "pr":
        return attrs.get("standard_name") in _PRECIPITATION
    if synonyms(wanted)[0] in ("tas", "tasmax", "tasmin"):
        return usual_name(name, attrs) == synonyms(wanted)[0]
    basic = find_basic_preset(wanted, {})
    is_one_variable = basic is not None and len(basic.names) == 1
    return is_one_variable and find_basic_preset(name, attrs) is basic


_PRECIPITATION = (
    "precipitation_flux",
    "precipitation_amount",
    "lwe_precipitation_rate",
    "lwe_thickness_of_precipitation_amount",
)


def no_such_variable(wanted: str, held: Iterable[Hashable], source: str) -> XbiasError:
    """The error for a variable that a file lacks."""
    names = [str(name) for name in held]
    return XbiasError(
        f"There is no variable {wanted!r} in {source}, which has {listing(names, 12) or 'none'}."
        f"{suggestion(wanted, names)} Name the one to use "
        f"(var=, {option('var ref_var sim_var')})."
    )

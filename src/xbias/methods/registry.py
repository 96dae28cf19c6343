"""Methods and their parts by name, and building them from plain values and text."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any

from xbias.cf.presets import synonyms
from xbias.cf.quantity import Quantity
from xbias.core.joint import Joint
from xbias.core.method import Chooser, Method, with_regrid
from xbias.core.method_names import CLASS_NAMES
from xbias.core.options import BANDS, FLAGS, METHOD_OPTIONS, names_of
from xbias.errors import XbiasError, suggestion, warn
from xbias.methods.daily_range import ThroughTheRange
from xbias.methods.parts import PARTS, make_part
from xbias.methods.qplad import DownFromTheMaximum
from xbias.space.pools import Bands
from xbias.stages.in_order import IN_ORDER, SortedVariables
from xbias.stages.tails import LinearTail


def _exported(name: str) -> type[Method]:
    kind: type[Method] = getattr(import_module("xbias"), CLASS_NAMES[name])
    if vars(kind).get("_name") != name:
        raise ImportError(
            f"A method is named after its file. Give {kind.__name__} the _name {name!r}, or rename "
            f"{kind.__module__}."
        )
    return kind


ALL_METHODS = {name: _exported(name) for name in CLASS_NAMES}
#: Those that can correct one variable on ref's own cells.
METHODS = {name: kind for name, kind in ALL_METHODS.items() if kind._needs is None}
JOINT_METHODS = {n: kind for n, kind in ALL_METHODS.items() if kind._needs == "several variables"}
DOWNSCALING_METHODS = {n: kind for n, kind in ALL_METHODS.items() if kind._needs == "a finer ref"}
JOINTS: dict[str, type[Joint]] = {
    joint.name: joint for joint in (ThroughTheRange, SortedVariables, DownFromTheMaximum, *IN_ORDER)
}
OPTIONS = frozenset(names_of((*METHOD_OPTIONS, FLAGS))) - {"method"}


def method_named(name: object) -> type[Method]:
    kind = ALL_METHODS.get(str(name).lower().replace("_", "-"))
    if kind is None:
        known = list(ALL_METHODS)
        raise XbiasError(f"method={name!r} is not one of {known}.{suggestion(name, known)}")
    return kind


def make_method(name: str, options: Mapping[str, Any]) -> Method:
    """Build a method by name. Parts may be objects, text such as "SSR('min')", or mappings."""
    kind = method_named(name)
    for option in options.keys() - OPTIONS:
        raise XbiasError(f"There is no option {option!r}.{suggestion(option, OPTIONS)}")
    given = _without_shorthands(options)
    own = {each.name for each in fields(kind)}
    for option, value in list(given.items()):
        if option in own:
            given[option] = make_part(option, value) if option in PARTS else value
        elif given.pop(option) is not None:
            known = METHODS | DOWNSCALING_METHODS
            users = [n for n, other in known.items() if option in other.__dataclass_fields__]
            raise XbiasError(
                f"{option} cannot be used with {kind._name}, only with {', '.join(users)}."
            )
    return kind(**given)


@dataclass(frozen=True)
class ByPreset:
    """Each variable by the method of its preset; if ``together``, temperatures by the range."""

    options: Mapping[str, Any]
    together: bool = True

    @property
    def check_units(self) -> bool:
        return bool(self.options.get("check_units", True))

    @property
    def _reorders(self) -> bool:
        return self.options.get("dependence") is not None

    def _joint(self, held: Collection[str]) -> Joint | None:
        if not set(ThroughTheRange.reads) <= set(held):
            return None
        if self._reorders or self.options.get("downscale"):
            return ThroughTheRange()
        if not self.together:
            warn(
                "This fit corrects tasmin and tasmax each by itself, so they may cross. To keep "
                "them in order, fit them by the method daily-range; to accept this, by dqm."
            )
        return ThroughTheRange() if self.together else None

    def _for(self, quantity: Quantity, joint: Joint | None) -> Method:
        name = quantity.preset.method if quantity.preset else "qdm"
        name = joint.name if joint and joint.name in JOINT_METHODS else name
        return make_method(name, self.options)._for(quantity, joint)


@dataclass(frozen=True)
class ByVariable:
    """Variables that are reordered together, each group of them with a chooser of its own."""

    #: By the CMIP names of a group.
    choosers: Mapping[tuple[str, ...], Chooser]
    _reorders = True

    @property
    def check_units(self) -> bool:
        return all(each.check_units for each in self.choosers.values())

    def _joint(self, held: Collection[str]) -> Joint | None:
        joints = (each._joint(set(names) & set(held)) for names, each in self.choosers.items())
        return next((each for each in joints if each and set(each.reads) <= set(held)), None)

    def _for(self, quantity: Quantity, joint: Joint | None) -> Method:
        name = synonyms(joint.reads[0] if joint else quantity.name)[0]
        return next(c for names, c in self.choosers.items() if name in names)._for(quantity, joint)


def chooser_of(method: Method | str | None, options: Mapping[str, Any]) -> Chooser:
    """Take the method given, or else the presets'."""
    if not isinstance(method, Method):
        return make_method(method, options) if method else ByPreset(options)
    if options:
        raise XbiasError(f"Give {', '.join(options)} to {type(method).__name__}(...) itself.")
    return method


def _without_shorthands(options: Mapping[str, Any]) -> dict[str, Any]:
    given = with_regrid(options)
    bands = {name: given.pop(name) for name in names_of(BANDS) if name in given}
    for shorthand, option in (("elevation", "pool"), ("tau", "tail")):
        if shorthand in options and option in options:
            raise XbiasError(f"{shorthand} is short for a {option}. Give only one of the two.")
    if bands and bands.get("elevation") is None:
        raise XbiasError(f"Bands of height need elevation too; {', '.join(bands)} is not enough.")
    if bands:
        given["pool"] = Bands(**bands)
    if "tau" in given:
        given["tail"] = LinearTail(given.pop("tau"))
    return given

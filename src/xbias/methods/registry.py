"""Methods and their parts by name, and building them from plain values and text."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from xbias.cf.quantity import Quantity
from xbias.core.joint import Joint
from xbias.core.method import Chooser, Method, with_regrid
from xbias.core.options import BANDS, FLAGS, METHOD_OPTIONS, names_of
from xbias.errors import XbiasError, suggestion, warn
from xbias.methods.cdft import CDFt
from xbias.methods.daily_range import DailyRange, ThroughTheRange
from xbias.methods.delta import Delta
from xbias.methods.dqm import DQM
from xbias.methods.eqm import EQM
from xbias.methods.gamma_qm import GammaQM
from xbias.methods.loci import LOCI
from xbias.methods.paper_methods import BandEQM, EQMLin
from xbias.methods.power import Power
from xbias.methods.qdm import QDM
from xbias.methods.regression import Regression
from xbias.methods.scaling import Scaling
from xbias.methods.variance_scaling import VarianceScaling
from xbias.space.pools import Bands
from xbias.stages.add_wet_days import AddWetDays
from xbias.stages.dry_days import SSR, Threshold
from xbias.stages.tails import LinearTail, ParetoTail
from xbias.stages.tda import TDA

METHODS: dict[str, type[Method]] = {
    method._name: method
    for method in (
        QDM,
        DQM,
        EQM,
        BandEQM,
        EQMLin,
        GammaQM,
        CDFt,
        Scaling,
        VarianceScaling,
        Regression,
        LOCI,
        Power,
        Delta,
    )
}
PARTS: dict[str, tuple[type, ...]] = {
    "occurrence": (SSR, TDA, Threshold, AddWetDays),
    "tail": (LinearTail, ParetoTail),
}
#: The methods that need several variables.
JOINT_METHODS: dict[str, type[Method]] = {DailyRange._name: DailyRange}
JOINTS: dict[str, type[Joint]] = {ThroughTheRange.name: ThroughTheRange}
OPTIONS = frozenset(names_of((*METHOD_OPTIONS, FLAGS))) - {"method"}


def method_named(name: object) -> type[Method]:
    known = METHODS | JOINT_METHODS
    kind = known.get(str(name).lower().replace("_", "-"))
    if kind is None:
        raise XbiasError(f"method={name!r} is not one of {list(known)}.{suggestion(name, known)}")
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
            users = [n for n, other in METHODS.items() if option in other.__dataclass_fields__]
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

    def _joint(self, held: Collection[str]) -> Joint | None:
        if not set(ThroughTheRange.reads) <= set(held):
            return None
        if not self.together:
            warn(
                "This fit corrects tasmin and tasmax each by itself, so they may cross. To keep "
                "them in order, fit them by the method daily-range; to accept this, by dqm."
            )
        return ThroughTheRange() if self.together else None

    def _for(self, quantity: Quantity, joint: Joint | None) -> Method:
        name = joint.name if joint else quantity.preset.method if quantity.preset else "qdm"
        return make_method(name, self.options)._for(quantity, joint)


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


def make_part(option: str, value: Any) -> Any:
    """Build an occurrence step or a tail from text or a mapping; pass anything else through."""
    arguments: list[Any]
    if isinstance(value, Mapping):
        keywords = dict(value)
        name, arguments = keywords.pop("name", None), []
    elif isinstance(value, str) and value != "auto":
        name, arguments, keywords = _parse_call(option, value)
    else:
        return value
    known = {part.__name__: part for part in PARTS[option]}
    part = next((each for key, each in known.items() if key.lower() == str(name).lower()), None)
    if part is None:
        raise XbiasError(
            f"{option}={value!r} must name one of {list(known)}, or none.{suggestion(name, known)}"
        )
    try:
        return part(*arguments, **keywords)
    except TypeError:
        takes = ", ".join(f"{each.name}=..." for each in fields(part))
        raise XbiasError(f"{option}={value!r} does not fit {part.__name__}({takes}).") from None


def _parse_call(option: str, text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """Read a name with literal arguments. Nothing is run."""
    try:
        node = ast.parse(text.strip(), mode="eval").body
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        return ast.unparse(call.func), [ast.literal_eval(each) for each in call.args], keywords
    except (SyntaxError, ValueError):
        example = "SSR('0.1 mm/d')" if option == "occurrence" else "LinearTail(0.9)"
        raise XbiasError(f"{option}={text!r} is not understood. Write it like {example}.") from None

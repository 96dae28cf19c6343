"""The parts of a method by name, and building them from text and plain values."""

import ast
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from xbias.core import validation
from xbias.dependence.ways import Correlation, Rotations, Shuffle
from xbias.errors import XbiasError, suggestion
from xbias.stages.add_wet_days import AddWetDays
from xbias.stages.dry_days import SSR, Threshold
from xbias.stages.tails import LinearTail, ParetoTail
from xbias.stages.tda import TDA

PARTS: dict[str, tuple[type, ...]] = {
    "occurrence": (SSR, TDA, Threshold, AddWetDays),
    "tail": (LinearTail, ParetoTail),
    "dependence": (Correlation, Rotations, Shuffle),
}
_EXAMPLES = {
    "occurrence": "SSR('0.1 mm/d')",
    "tail": "LinearTail(0.9)",
    "dependence": "shuffle(leader='tas')",
}


def make_part(option: str, value: Any) -> Any:
    """Build a part from text or a mapping; pass anything else through."""
    arguments: list[Any]
    if isinstance(value, Mapping):
        keywords = dict(value)
        name, arguments = keywords.pop("name", None), []
    elif isinstance(value, str) and value != "auto":
        name, arguments, keywords = _parse_call(option, value)
    else:
        return value
    known = {getattr(part, "_name", part.__name__): part for part in PARTS[option]}
    spellings = {key.lower(): each for n, each in known.items() for key in (n, each.__name__)}
    part = spellings.get(str(name).lower())
    if part is None:
        raise XbiasError(
            f"{option}={value!r} must name one of {list(known)}, or none.{suggestion(name, known)}"
        )
    # The settings of a saved fit also hold what its plan filled in.
    settled = {
        f.name: keywords.pop(f.name) for f in fields(part) if not f.init and f.name in keywords
    }
    try:
        made = part(*arguments, **keywords)
        validation.settle(made, **{name: tuple(each) for name, each in settled.items()})
        return made
    except TypeError:
        takes = ", ".join(f"{each.name}=..." for each in fields(part) if each.init)
        raise XbiasError(f"{option}={value!r} does not fit {part.__name__}({takes}).") from None


def _parse_call(option: str, text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """Read a name with literal arguments. Nothing is run."""
    try:
        node = ast.parse(text.strip(), mode="eval").body
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
        return ast.unparse(call.func), [ast.literal_eval(each) for each in call.args], keywords
    except (SyntaxError, ValueError):
        example = _EXAMPLES[option]
        raise XbiasError(f"{option}={text!r} is not understood. Write it like {example}.") from None

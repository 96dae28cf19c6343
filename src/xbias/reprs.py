"""Short reprs of settings."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any


def short_repr(settings: Any, **settled: Callable[[Any], Any]) -> str:
    """Show the fields of a dataclass that differ from their defaults, once those are settled."""
    shown = []
    for each in fields(settings):
        value = getattr(settings, each.name)
        default = settled.get(each.name, lambda same: same)(each.default)
        if hasattr(value, "sizes"):
            shown.append(f"{each.name}=<{type(value).__name__} {dict(value.sizes)}>")
        elif repr(value) != repr(default) and not (isinstance(value, float) and value == default):
            shown.append(f"{each.name}={value!r}")
    return f"{type(settings).__name__}({', '.join(shown)})"

"""Numpydoc entries, made from the table of options."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from xbias.core.options import BY_NAME, CLOCK, EXTENT, WARMING, Option

Documented = TypeVar("Documented")

_DATA = "xarray.DataArray or xarray.Dataset"
_REQUIRED = {"ref": "The observations.", "raw": "The model before correction."}
_HIST = "The model over the training period. By default it is this object."
_OPTIONS = {
    **BY_NAME,
    **{each.name: each for each in (*EXTENT, *WARMING, *CLOCK)},
    "hist": Option("hist", object, None, _HIST, python=_DATA),
}
_HEADING = re.compile(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", re.MULTILINE)


def entries(
    names: Iterable[str],
    defaults: Mapping[str, Any] | None = None,
    types: Mapping[str, str] | None = None,
) -> str:
    """Describe options as numpydoc parameters. ``defaults`` and ``types`` replace the table's."""
    lines = []
    for name in names:
        if name in _REQUIRED:
            lines += [f"{name} : {_DATA}", f"    {_REQUIRED[name]}"]
            continue
        option = _OPTIONS[name]
        default = (defaults or {}).get(name, option.default)
        # The table spells None as the command line does.
        text = re.sub(r"(?<=With )none\b|(?<=: )none\b|(?<=or )none\b", "None", option.help)
        usual = "optional" if default is None else f"default {default!r}"
        lines += [
            f"{name} : {(types or {}).get(name, option.python)}, {usual}",
            textwrap.fill(text, 88, initial_indent="    ", subsequent_indent="    "),
        ]
    return "\n".join(lines)


def with_options(thing: Documented) -> Documented:
    """Replace each line such as ``{ref, train}`` in a docstring by the entries of those options."""
    thing.__doc__ = re.sub(
        r"^\{([\w, ]+)\}$",
        lambda found: entries(found[1].split(", ")),
        inspect.cleandoc(thing.__doc__ or ""),
        flags=re.MULTILINE,
    )
    return thing


def sections(docstring: str | None) -> dict[str, str]:
    """Split a docstring by its headings. The text before the first one has the key ""."""
    parts = ["", *_HEADING.split(inspect.cleandoc(docstring or ""))]
    return {title: text.strip() for title, text in zip(parts[::2], parts[1::2], strict=True)}


def joined(parts: Mapping[str, str]) -> str:
    """Make a docstring of sections, in numpydoc's order."""
    order = ("Parameters", "Returns", "Raises", "Warns", "See Also", "Notes", "References")
    titled = (f"{t}\n{'-' * len(t)}\n{parts[t]}" for t in (*order, "Examples") if t in parts)
    return "\n\n".join([parts[""], *titled])

"""The path patterns of a job file, such as ``{model}/{variable}_*.nc``."""

import glob
import re
from collections.abc import Collection, Mapping
from pathlib import Path

FIELD = re.compile(r"\{([^{}]*)\}")


def filled(pattern: str, values: Mapping[str, str | None]) -> str:
    return FIELD.sub(lambda found: values.get(found[1]) or found[0], pattern)


def located(folder: Path, pattern: str, values: Mapping[str, str | None]) -> str:
    """Fill a pattern in. Only its own wildcards are wild, not a folder's or a model's."""
    plain = folder / Path(filled(pattern, values)).expanduser()
    if not (glob.has_magic(pattern) or FIELD.search(filled(pattern, values))):
        return str(plain)
    escaped = {name: value and glob.escape(value) for name, value in values.items()}
    return str(glob.escape(str(folder)) / Path(filled(pattern, escaped)).expanduser())


def matches(pattern: str, unknown: Collection[str]) -> list[dict[str, str]]:
    """Find the values of the ``unknown`` fields in the paths that a pattern matches."""
    expression, seen = "", set()
    for token in re.findall(r"\{[^{}]*\}|\[.\]|\[[^]]+\]|\*\*/|.", pattern):
        if (name := token[1:-1]) in unknown:
            expression += f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)"
            seen.add(name)
        elif token.startswith("[") and len(token) > 1:
            expression += re.escape(name) if len(name) == 1 else token.replace("[!", "[^")
        else:
            wild = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
            expression += wild.get(token) or re.escape(token)
    paths = glob.glob(filled(pattern, dict.fromkeys(unknown, "*")), recursive=True)  # noqa: PTH207
    found = (re.fullmatch(expression, path) for path in sorted(paths))
    return [each.groupdict() for each in found if each]

"""The path patterns of a job file, such as ``{model}/{variable}_*.nc``."""

import glob
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from xbias.remote.fetching import matching
from xbias.remote.urls import url_of

FIELD = re.compile(r"\{([^{}]*)\}")
#: What a pattern starts with that names rows of the job's catalogue.
CATALOGUE = "catalogue:"


def is_plain(name: str) -> bool:
    """Tell whether a name stays in its place in a path, as ".." or "a/b" would not."""
    return not (re.search(r"[/\\{}]|^[. ]*$", name) or Path(name).drive)


def filled(pattern: str, values: Mapping[str, str | None]) -> str:
    return FIELD.sub(lambda found: values.get(found[1]) or found[0], pattern)


def path_of(folder: Path, pattern: str, values: Mapping[str, str | None]) -> Path:
    """Fill a pattern in. Only its own "~" is the home folder, not a model's."""
    return folder / filled(str(Path(pattern).expanduser()), values)


def located(folder: Path, pattern: str, values: Mapping[str, str | None]) -> str:
    """Fill a pattern in. Only its own wildcards are wild, not a folder's or a model's."""
    if url_of(pattern) or pattern.startswith(CATALOGUE):
        return filled(pattern, values)
    if not (glob.has_magic(pattern) or FIELD.search(filled(pattern, values))):
        return str(path_of(folder, pattern, values))
    escaped = {name: value and glob.escape(value) for name, value in values.items()}
    return str(path_of(Path(glob.escape(str(folder))), pattern, escaped))


def matches(pattern: str, unknown: Collection[str]) -> list[dict[str, str]]:
    """Find the values of the ``unknown`` fields in the paths that a pattern matches."""
    expression, seen = "", set()
    for token in re.findall(r"\{[^{}]*\}|\[.\]|\[[^]]+\]|\*\*/|.", _with_slashes(pattern)):
        if (name := token[1:-1]) in unknown:
            expression += f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)"
            seen.add(name)
        elif token.startswith("[") and len(token) > 1:
            expression += re.escape(name) if len(name) == 1 else token.replace("[!", "[^")
        else:
            wild = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
            expression += wild.get(token) or re.escape(token)
    wide = filled(pattern, dict.fromkeys(unknown, "*"))
    paths = matching(wide) if url_of(wide) else glob.glob(wide, recursive=True)  # noqa: PTH207
    found = (re.fullmatch(expression, _with_slashes(path)) for path in sorted(paths))
    return [each.groupdict() for each in found if each]


def _with_slashes(path: str) -> str:
    return path.replace(os.sep, "/")

"""The one error and the one warning that xbias raises about its input."""

import difflib
import re
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType

#: An option within a message: the verb before it, if any, and its names.
_OPTION = re.compile("\x02(\\w*):([\\w ]+)\x03")
_OPTION_IN_BRACKETS = re.compile(" \\(\x02:(\\w+)\x03\\)")
#: A "?" starts a query if a "=" follows, or if it follows a file's suffix. Any other is a wildcard.
QUERY = r"\?(?=\S*=)|(?:(?<=\.[a-z]{2})|(?<=\.[a-z]\w\w)|(?<=\.[a-z]\w{3}))\?(?=[^\s?*/'\"])"
#: What a URL may hold of credentials: a name and password, and a query such as a signature.
SECRETS = re.compile(
    rf"(?<=://)[^\s/@]+@(?:[^\s/]*@)?|(?<=://)[^\s/:]+:(?!\d+/)\S*@|(?:{QUERY})[^\s'\"]*"
)
_URL = re.compile(r"(?:(?<![^\s'\"(])/\S*/)?\b([a-z][a-z0-9+]+):/+(\S*)", re.IGNORECASE)
#: A warning at the end of a ``with`` block has a frame of contextlib between two of ours.
_INSIDE = ("xbias.", "contextlib")


def redacted(text: str) -> str:
    """Take the credentials out of the URLs in a text."""

    def plain(found: re.Match[str]) -> str:
        # A URL that has been through a Path has lost a slash, and may have a folder in front.
        url = found[0] if "://" in found[0] else f"{found[1]}://{found[2]}"
        return SECRETS.sub("", url)

    return _URL.sub(plain, text)


def option(name: str, verb: str = "") -> str:
    """Stand for an option in a message, so that each front end can spell it in its own way.

    ``name`` may list alternatives, as in "var ref_var".
    """
    return f"\x02{verb}:{name}\x03"


def spelled(message: str, *, job: bool = False, offered: Collection[str] = ()) -> str:
    """Write the options of a message as flags, or as the keys of a ``job`` file.

    A command gives the options that it has ``offered``. If it has no roles, ``ref_units`` becomes
    its ``units``; and an option in brackets that it lacks is left out.
    """

    def own(name: str) -> str:
        without_role = name.partition("_")[2]
        return without_role if name not in offered and without_role in offered else name

    def spell(found: re.Match[str]) -> str:
        verb, names = found[1], list(dict.fromkeys(map(own, found[2].split())))
        if not job:
            return f"{verb} {', '.join('--' + each.replace('_', '-') for each in names)}".lstrip()
        if names[0].startswith("no_"):
            return f"{names[0].removeprefix('no_')} = false"
        keys = ", ".join(each for each in names if each != "var")  # A job has tables for that.
        return f"set the job key {keys}" if verb else keys

    if offered:
        message = _OPTION_IN_BRACKETS.sub(lambda m: m[0] if own(m[1]) in offered else "", message)
    return redacted(_OPTION.sub(spell, message))


class _Message(Exception):
    def __init__(self, *arguments: object) -> None:
        super().__init__(*(spelled(each) if isinstance(each, str) else each for each in arguments))
        self._unspelled = str(arguments[0]) if len(arguments) == 1 else str(self)


def unspelled(error: object) -> str:
    """Give the text of an error or warning, with its options not yet spelled."""
    return error._unspelled if isinstance(error, _Message) else str(error)


class XbiasError(_Message, ValueError):
    """Input or settings that xbias cannot use. The message names the cause and the fix."""


class XbiasWarning(_Message, UserWarning):
    """Input that xbias can use, but that may not be what was meant."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside xbias."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, XbiasWarning, stacklevel=level)


def suggestion(found: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for a near miss, else nothing."""
    close = difflib.get_close_matches(str(found), [str(name) for name in known], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require_choice(name: str, found: object, choices: Iterable[object]) -> None:
    """Refuse a value of the option ``name`` that is not among ``choices``."""
    choices = list(choices)
    if not any(type(found) is type(choice) and found == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise XbiasError(f"{name}={found!r} is not one of {listed}.{suggestion(found, choices)}")

"""The one error and the one warning that xbias raises about its input."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class XbiasError(ValueError):
    """Input or settings that xbias cannot use. The message names the cause and the fix."""


class XbiasWarning(UserWarning):
    """Input that xbias can use, but that may not be what was meant."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside xbias."""
    level = 2
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xbias."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, XbiasWarning, stacklevel=level)


def suggestion(found: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for a near miss, else nothing."""
    close = difflib.get_close_matches(str(found), [str(name) for name in known], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def require_choice(option: str, found: object, choices: Iterable[object]) -> None:
    """Refuse a value of ``option`` that is not among ``choices``."""
    choices = list(choices)
    if not any(type(found) is type(choice) and found == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise XbiasError(f"{option}={found!r} is not one of {listed}.{suggestion(found, choices)}")

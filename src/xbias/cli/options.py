"""The flags of the commands, made from the table of options."""

import ast
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import is_dataclass
from functools import wraps
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import typer

from xbias.core import options
from xbias.core.options import BY_NAME, Option, names_of
from xbias.errors import XbiasError

if TYPE_CHECKING:
    import xarray as xr

    from xbias.io.roles import HowToRead

#: FlagGroup that take every word up to the next flag, so that the shell may expand a pattern.
MANY_VALUED = ("--ref", "--hist", "--sim", "--raw", "--adjusted", "--var", "--global-tas")
#: Method options that say where cells are, and so also serve commands that train nothing.
PLACING_OPTIONS = ("elevation", *names_of(options.REGRIDDING))


def flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Output = Annotated[Path, flag("The file to write.", "FILE", "--output", "-o")]
Overwrite = Annotated[bool, flag("Replace an earlier output.", None, "--overwrite")]


class FlagGroup(SimpleNamespace):
    """A command's parameter that stands for a flag for each of ``options``."""

    options: ClassVar[tuple[Option, ...]]
    required: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def parameters(cls) -> list[inspect.Parameter]:
        return [_parameter(each, required=each.name in cls.required) for each in cls.options]


def _parameter(option: Option, *, required: bool) -> inspect.Parameter:
    kind: Any = list[str] if option.many else str if option.type is object else option.type
    # A switch that may be on by default needs its --no- form, which typer adds to a nameless one.
    names = [option.flag] if option.type is bool and option.default is False else []
    default = option.default
    shown = (
        ",".join(map(str, default))
        if isinstance(default, tuple)
        else "on"
        if default is True
        else default
    )
    text = f"{option.help} [default: {shown}]" if shown else option.help
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if required else None,
        annotation=Annotated[kind if required else kind | None, flag(text, option.metavar, *names)],
    )


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each member of a command's groups of flags as a parameter of its own."""
    own, groups = inspect.signature(command).parameters, {}
    for name, parameter in own.items():
        if is_dataclass(kind := parameter.annotation):
            groups[name] = list(inspect.signature(kind).parameters.values())  # type: ignore[arg-type]
        elif isinstance(kind, type) and issubclass(kind, FlagGroup):
            groups[name] = kind.parameters()
    flat = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in own.items()
        for each in groups.get(name, [parameter])
    ]

    @wraps(command)
    def flattened(**values: Any) -> None:
        held = {
            name: {each.name: values.pop(each.name) for each in group}
            for name, group in groups.items()
        }
        command(**values, **{name: own[name].annotation(**each) for name, each in held.items()})

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {each.name: each.annotation for each in flat}
    return flattened


def spread_values(arguments: list[str]) -> list[str]:
    """Rewrite ``--ref a b`` as ``--ref a --ref b``, which is what the parser knows."""
    spread: list[str] = []
    current = None
    for word in arguments:
        if word.startswith("-"):
            current = word if word in MANY_VALUED else None
        elif current and spread[-1] != current:
            spread.append(current)
        spread.append(word)
    return spread


def reading_flags(*roles: str) -> tuple[Option, ...]:
    return (options.VAR, *options.naming_of(*roles), *options.READING)


class Reader(FlagGroup):
    """Flags that say which files to read, and how."""

    def how(self, role: str) -> "HowToRead":
        from xbias.io.roles import HowToRead

        return HowToRead.of(role, vars(self))

    def open(self, role: str, paths: list[str] | None) -> "xr.Dataset":
        """Open the files of ``role``, with the variables named as in ``var``."""
        if not paths:
            raise XbiasError(f"--{role} is missing. Name its files.")
        if self.how(role).alias and len(self.var or []) != 1:
            raise XbiasError(f"--{role}-var renames one variable. Name that one with --var.")
        return self.how(role).open(paths, self.var)


class Inputs(Reader):
    options = (
        options.files_of("ref"),
        options.files_of("hist"),
        options.TRAIN,
        *reading_flags("ref", "hist", "sim"),
    )


class MethodOptions(FlagGroup):
    options = options.METHOD_OPTIONS


class ClockOptions(FlagGroup):
    options = options.CLOCK


class ResourceOptions(FlagGroup):
    options = options.RESOURCES


class LimitOptions(FlagGroup):
    options = options.LIMITS

    def beside(self, output: Path) -> AbstractContextManager[None]:
        """Keep to the limits, with work in progress beside the ``output``."""
        from xbias.compute.budget import limited
        from xbias.remote.urls import folder_beside

        return limited(self.memory, self.workers, folder_beside(output))


def given_in(group: object) -> dict[str, Any]:
    """Give the flags of a group that were set, as Python values. Files are still paths."""
    return {name: _python_value(name, raw) for name, raw in vars(group).items() if raw is not None}


def _python_value(name: str, raw: Any) -> Any:
    if not isinstance(raw, str):
        return raw
    if raw.strip().lower() == "none":
        return None
    if name in BY_NAME and BY_NAME[name].type is str:
        return raw
    if "," in raw or name == "edges":
        return tuple(
            _python_value("", part.strip()) for part in raw.strip("()[] ").split(",") if part
        )
    try:
        return ast.literal_eval(raw)
    except (SyntaxError, ValueError):
        return raw

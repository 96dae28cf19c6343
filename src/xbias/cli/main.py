"""The ``xbias`` command: the list of subcommands, and how errors and warnings reach the user."""

import gc
import io
import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import typer

from xbias.cli.adjust import adjust, fit
from xbias.cli.average import average
from xbias.cli.compile import compile
from xbias.cli.demo import demo
from xbias.cli.disaggregate import disaggregate
from xbias.cli.evaluate import evaluate
from xbias.cli.example import example
from xbias.cli.extremes import extremes
from xbias.cli.help import GroupedCommand
from xbias.cli.indices import indices
from xbias.cli.inspect import inspect
from xbias.cli.options import spread_values, with_groups
from xbias.cli.run import run
from xbias.compute.cluster.stopping import ending_like_ctrl_c
from xbias.errors import XbiasError, XbiasWarning, spelled, unspelled
from xbias.remote.fetching import looking_once
from xbias.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"xbias {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, help="Print the version."
    ),
) -> None:
    """Bias-correct daily climate-model output against observations."""


for _command in (
    adjust,
    fit,
    disaggregate,
    run,
    evaluate,
    indices,
    average,
    extremes,
    inspect,
    example,
    demo,
    compile,
):
    app.command(cls=GroupedCommand)(with_groups(_command))


@cache
def _parser() -> Any:
    """Calling ``app`` itself would build every command again."""
    return typer.main.get_command(app)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A problem with the input is one message and exit code 1."""
    for stream in (sys.stdout, sys.stderr):
        # A code page such as cp1252 lacks most letters, which is no reason to stop a run.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    words = spread_values(sys.argv[1:] if arguments is None else arguments)
    worded = partial(_worded, _options_of(words[0] if words else ""))
    with warnings.catch_warnings(), ending_like_ctrl_c(), looking_once():
        warnings.simplefilter("default", XbiasWarning)
        warnings.showwarning = partial(_show_once, worded, set())
        try:
            _parser()(words, prog_name="xbias")
        except (XbiasError, OSError) as error:
            typer.echo(f"Error: {worded(error)}", err=True)
            sys.exit(1)


def command() -> None:
    """Run as a process of its own, whose many imported objects need no garbage collection."""
    gc.set_threshold(50_000)
    try:
        main()
    finally:
        gc.freeze()


def _options_of(command: str) -> set[str]:
    """Name a command's flags as ``errors.option`` does."""
    found = _parser().commands.get(command)
    flags = (
        (flag for each in found.params for flag in each.opts + each.secondary_opts) if found else ()
    )
    return {flag.lstrip("-").replace("-", "_") for flag in flags}


def _worded(offered: set[str], message: object) -> str:
    return spelled(unspelled(message), offered=offered)


def _show_once(
    worded: Callable[[object], str], shown: set[str], message: Warning | str, *_: Any, **__: Any
) -> None:
    if (text := worded(message)) not in shown:
        shown.add(text)
        typer.echo(f"Warning: {text}", err=True)

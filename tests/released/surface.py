"""List what is public, one fact a line. ``python -m tests.released.surface`` prints it."""

import dataclasses
import inspect
import types

import typer
import xarray as xr

import xbias
from xbias.cli.main import app
from xbias.evaluation.ensemble.result import EnsembleEvaluation
from xbias.evaluation.verdict import Finding, Verdict
from xbias.extremes.method import Calibration
from xbias.extremes.result import Extremes
from xbias.jobs.job.schema import JOB_KEYS, VARIABLE_KEYS
from xbias.methods.registry import JOINT_METHODS, METHODS

#: Only xbias makes these, so their constructors are private.
RETURNED = (
    xbias.Fit,
    xbias.Evaluation,
    EnsembleEvaluation,
    Verdict,
    Finding,
    Calibration,
    Extremes,
)
_OPERATORS = ("__call__", "__getitem__")


def surface():
    lines = [*_python(), *_commands("xbias", typer.main.get_command(app))]
    lines += [f"job {key}" for key in JOB_KEYS]
    lines += [f"job [variables.*] {key}" for key in VARIABLE_KEYS]
    lines += [f"method {name}" for name in METHODS | JOINT_METHODS]
    return sorted(lines)


def _python():
    for name in xbias.__all__:
        yield from _described(f"xbias.{name}", getattr(xbias, name))
    for kind in RETURNED:
        if kind.__name__ not in xbias.__all__:
            yield from _described(kind.__name__, kind)
    yield from _members(".bc", type(xr.Dataset().bc))


def _described(name, thing):
    yield name
    if isinstance(thing, types.ModuleType):
        for each in dir(thing):
            yield from _described(f"{name}.{each}", getattr(thing, each))
    elif isinstance(thing, type) and not issubclass(thing, Exception):
        if thing not in RETURNED:
            yield from _parameters(name, thing)
        yield from _members(name, thing)
    elif inspect.isfunction(thing):
        yield from _parameters(name, thing)


def _members(name, kind):
    fields = (
        {each.name for each in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    # An option that the constructor takes is listed there, and can be read back.
    listed = set() if kind in RETURNED else set(inspect.signature(kind).parameters)
    for member in (fields | set(dir(kind))) - listed:
        if not member.startswith("_") or member in _OPERATORS:
            yield from _described(f"{name}.{member}", getattr(kind, member, None))


def _parameters(name, function):
    """Give a line to each parameter, so that a new one leaves the other lines as they are."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, each in enumerate(given, 1):
        where = {each.KEYWORD_ONLY: "*, ", each.POSITIONAL_OR_KEYWORD: f"{place}: "}
        yield f"{name}({where.get(each.kind, '')}{each.replace(annotation=each.empty)})"


def _commands(name, command):
    for each in command.params:
        for flag in (*each.opts, *each.secondary_opts):
            word = flag if flag.startswith("-") else flag.upper()
            yield f"$ {name} {word}" + " (required)" * each.required
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", inner)


if __name__ == "__main__":
    print("\n".join(surface()))

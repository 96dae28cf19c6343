"""Groups of flags that several commands share."""

import ast
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from xbias.errors import XbiasError
from xbias.io.maps import REGRID_OPTIONS

if TYPE_CHECKING:
    import xarray as xr

#: Flags that take every word up to the next flag, so that the shell may expand a pattern.
MANY_VALUED = ("--ref", "--hist", "--sim", "--raw", "--adjusted", "--var")
#: Method options that say where cells are, and so also serve commands that train nothing.
PLACING_OPTIONS = ("elevation", "regrid", *REGRID_OPTIONS)
#: Options whose text is a name or a path, and never a Python literal.
_KEPT_AS_TEXT = ("members", "pool", "occurrence", "tail")


def flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Output = Annotated[Path, flag("The file to write.", "FILE", "--output", "-o")]
Overwrite = Annotated[bool, flag("Replace an earlier output.", None, "--overwrite")]
Variables = Annotated[
    list[str] | None, flag("The variables [default: all that are shared].", "NAME...")
]
RefVar = Annotated[str | None, flag("The variable's name in ref.", "NAME")]
RefUnits = Annotated[str | None, flag("Set or override the units of ref.", "UNITS")]
Stations = Annotated[Path | None, flag("CSV: a table of id, lat, lon, elevation.", "FILE")]
DateOrder = Annotated[str | None, flag("CSV: dmy or mdy, where dates leave it open.", "ORDER")]
Encoding = Annotated[str | None, flag("CSV: the code page, such as cp1250.", "NAME")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a command's dataclass parameters as a flag of its own."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    flat = []
    for name, parameter in own.items():
        inner = (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
        flat += [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in inner]

    @wraps(command)
    def flattened(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{each.name: values.pop(each.name) for each in fields(group)})
        command(**values)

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


class Reader:
    """A group of flags that has these, and ``<role>_var`` and ``<role>_units`` for each role."""

    var: list[str] | None
    stations: Path | None
    date_order: str | None
    encoding: str | None

    def alias(self, role: str) -> str | None:
        """Give the variable's name in the files of ``role``, if a flag names it."""
        return getattr(self, f"{role}_var")

    def open(self, role: str, paths: list[str] | None) -> "xr.Dataset":
        """Open the files of ``role``, with the variables named as in ``var``."""
        from xbias.io.open import open as open_files

        if not paths:
            raise XbiasError(f"--{role} is missing. Name its files.")
        alias = self.alias(role)
        if alias and len(self.var or []) != 1:
            raise XbiasError(f"--{role}-var renames one variable. Name that one with --var.")
        data = open_files(
            paths,
            var=alias or self.var,
            units=getattr(self, f"{role}_units"),
            stations=self.stations,
            date_order=self.date_order,
            encoding=self.encoding,
        )
        if alias and self.var:
            encoding, data = data.encoding, data.rename_vars({alias: self.var[0]})
            data.encoding = encoding
        return data


@dataclass(frozen=True)
class Inputs(Reader):
    """Which files to read, and how."""

    ref: Annotated[list[str] | None, flag("The observations.", "FILE...")] = None
    hist: Annotated[
        list[str] | None, flag("The model over the training period [default: sim].", "FILE...")
    ] = None
    var: Variables = None
    train: Annotated[str | None, flag("The training period, as 1976:2005.", "FIRST:LAST")] = None
    ref_var: RefVar = None
    hist_var: Annotated[str | None, flag("Its name in hist [default: as in sim].", "NAME")] = None
    sim_var: Annotated[str | None, flag("Its name in sim.", "NAME")] = None
    ref_units: RefUnits = None
    hist_units: Annotated[
        str | None, flag("Those of hist [default: --sim-units, if hist has none].", "UNITS")
    ] = None
    sim_units: Annotated[str | None, flag("Those of sim.", "UNITS")] = None
    stations: Stations = None
    date_order: DateOrder = None
    encoding: Encoding = None

    def alias(self, role: str) -> str | None:
        return super().alias(role) or (self.sim_var if role == "hist" else None)

    def open(self, role: str, paths: list[str] | None) -> "xr.Dataset":
        data = super().open(role, paths)
        if role == "hist" and self.sim_units:
            for variable in data.data_vars.values():
                variable.attrs.setdefault("units", self.sim_units)
        return data


@dataclass(frozen=True)
class MethodOptions:
    """The options of the methods, under the names that they have in Python."""

    method: Annotated[
        str | None,
        flag(
            "qdm, dqm, eqm, band-eqm, eqm-lin, gamma-qm, cdft, scaling, variance-scaling, "
            "regression, loci, power or delta [default: the variable's].",
            "NAME",
        ),
    ] = None
    kind: Annotated[str | None, flag("+ for differences, '*' for ratios.", "SIGN")] = None
    group: Annotated[str | None, flag("dayofyear, month, season or none.", "GROUP")] = None
    window: Annotated[int | None, flag("An odd number of groups [default: 31 days].", "N")] = None
    quantiles: Annotated[str | None, flag("A count, or probabilities [default: 50].", "N|P,P")] = (
        None
    )
    estimator: Annotated[str | None, flag("linear or median_unbiased.", "NAME")] = None
    interp: Annotated[str | None, flag("linear, nearest, pchip or factor.", "NAME")] = None
    rolling: Annotated[
        str | None, flag("Years in the window and step, or none [default: 30,10].", "N,N")
    ] = None
    detrend: Annotated[int | None, flag("DQM: the degree of the trend [default: 1].", "N")] = None
    occurrence: Annotated[
        str | None,
        flag("none, SSR, TDA, Threshold or AddWetDays, as in \"SSR('0.1 mm/d')\".", "STEP"),
    ] = None
    tail: Annotated[
        str | None, flag("none, LinearTail or ParetoTail, as in 'ParetoTail(0.9)'.", "TAIL")
    ] = None
    tau: Annotated[
        str | None, flag("Short for --tail 'LinearTail(TAU)'; cv chooses it.", "TAU")
    ] = None
    preserve_mean: Annotated[
        str | None, flag("Keep the change in the mean of each year, season or month.", "PERIOD")
    ] = None
    transform: Annotated[str | None, flag("log or logit.", "NAME")] = None
    bounds: Annotated[str | None, flag("Limits of the result, as 0,100 or 0,none.", "LOW,HIGH")] = (
        None
    )
    change: Annotated[str | None, flag("delta: mean or quantile.", "NAME")] = None
    pool: Annotated[str | None, flag("all, none, or a map of labels.", "all|FILE")] = None
    elevation: Annotated[Path | None, flag("Pool in bands of this elevation.", "FILE")] = None
    step: Annotated[str | None, flag("Metres in a band, or none [default: 400].", "METRES")] = None
    edges: Annotated[str | None, flag("The edges of the bands, in metres.", "M,M")] = None
    aspect: Annotated[bool | None, flag("Split bands by slope orientation.", None, "--aspect")] = (
        None
    )
    members: Annotated[str | None, flag("An ensemble dimension to pool in training.", "NAME")] = (
        None
    )
    regrid: Annotated[
        str | None, flag("auto, nearest, bilinear, conservative, idw, topographic or none.", "NAME")
    ] = None
    land_aware: Annotated[
        bool | None, flag("Fill the model's sea from its land [default: on].")
    ] = None
    source_mask: Annotated[Path | None, flag("The model's land mask or fraction.", "FILE")] = None
    target_mask: Annotated[Path | None, flag("The land mask of the result.", "FILE")] = None
    source_elevation: Annotated[Path | None, flag("The model's orography.", "FILE")] = None
    target_elevation: Annotated[Path | None, flag("The elevation of the result.", "FILE")] = None
    lapse_rate: Annotated[float | None, flag("Change per km [default: estimated].", "RATE")] = None
    max_factor: Annotated[
        float | None, flag("Largest factor above a quantile [default: 5].", "X")
    ] = None
    min_samples: Annotated[int | None, flag("Fewest values in a window [default: 10].", "N")] = None
    seed: Annotated[int | None, flag("Seed of the random numbers [default: 0].", "N")] = None


def given_in(group: object) -> dict[str, Any]:
    """Give the flags of a group that were set, as Python values. Files are still paths."""
    return {name: _python_value(name, raw) for name, raw in vars(group).items() if raw is not None}


def _python_value(name: str, raw: Any) -> Any:
    if not isinstance(raw, str):
        return raw
    if raw.strip().lower() == "none":
        return None
    if name in _KEPT_AS_TEXT:
        return raw
    if "," in raw or name == "edges":
        return tuple(
            _python_value("", part.strip()) for part in raw.strip("()[] ").split(",") if part
        )
    try:
        return ast.literal_eval(raw)
    except (SyntaxError, ValueError):
        return raw

"""``xbias evaluate``."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from xbias.cli.options import (
    PLACING_OPTIONS,
    LimitOptions,
    MethodOptions,
    Output,
    Overwrite,
    Reader,
    flag,
    given_in,
    reading_flags,
)
from xbias.core.options import BANDS, WARMING, files_of, names_of
from xbias.errors import XbiasError
from xbias.io.maps import map_files, with_maps
from xbias.publish import check_target
from xbias.remote.urls import shown

if TYPE_CHECKING:
    import xarray as xr


class Files(Reader):
    options = (
        *map(files_of, ("ref", "raw", "adjusted")),
        *reading_flags("ref", "raw", "adjusted"),
        *WARMING,
    )
    required = ("ref", "raw")


def evaluate(
    output: Output,
    files: Files,
    folds: Annotated[
        str | None,
        flag(
            "In place of --adjusted, cross-validate --method (or several, as qdm,eqm): a number of "
            "folds, year, a period to hold out, or a map of regions.",
            "N|year|FIRST:LAST|FILE",
        ),
    ] = None,
    train: Annotated[str | None, flag("With --folds: the years to use.", "FIRST:LAST")] = None,
    seeds: Annotated[int | None, flag("With --folds: seeds to average [default: 3].", "N")] = None,
    period: Annotated[
        str | None, flag("With --adjusted: the years to compare.", "FIRST:LAST")
    ] = None,
    future: Annotated[
        str | None, flag("The years of the signal [default: the last 30].", "FIRST:LAST")
    ] = None,
    wet: Annotated[
        str | None, flag("The least amount of a wet day [default: 0.1 mm/d].", "AMOUNT")
    ] = None,
    sites: Annotated[
        list[str] | None, flag("A site to plot; repeat for more.", "NAME|LAT,LON")
    ] = None,
    overwrite: Overwrite = False,
    *,
    options: MethodOptions,
    limits: LimitOptions,
) -> None:
    """Check a correction against the observations, and write a report (.html)."""
    from xbias.correction.plan.checks import check_inputs
    from xbias.evaluation import crossval, evaluating
    from xbias.evaluation.pages.report import check_suffix
    from xbias.warming.option import period_or_level

    started, given = time.perf_counter(), given_in(options)
    check_suffix(output)
    if bool(files.adjusted) == bool(folds):
        raise XbiasError("Give either --adjusted, a finished result, or --folds to cross-validate.")
    only_folds = {"train": train, "seeds": seeds} | given
    unused = {"period": period} if folds else only_folds
    for name, value in unused.items():
        if (value is not None or name in given) and name not in PLACING_OPTIONS:
            other = "--adjusted" if folds else "--folds"
            raise XbiasError(f"--{name.replace('_', '-')} goes with {other}. Leave it out.")
    check_target(output, overwrite=overwrite, inputs=map_files(given).values())
    settings = {"train": train, "seeds": seeds, "period": period}
    settings |= {"wet": wet and number_or_text(wet), "memory": limits.memory}
    chosen: dict[str, Any] = {name: each for name, each in settings.items() if each is not None}
    chosen |= with_maps(given) | {"sites": [_site(each) for each in sites or []]}
    ref, raw = files.open("ref", files.ref), files.open("raw", files.raw)
    check_inputs(ref=ref, raw=raw)
    chosen["future"] = period_or_level(future, files.warming_level, files.global_tas, raw, "future")
    if folds:
        methods = _methods(chosen)
        found = crossval.compare(methods, ref, raw, folds=_folds(folds), **chosen)
    else:
        found = evaluating.evaluate(ref, raw, _with_flags(files), **chosen)
    with limits.beside(output):
        found.report(output, overwrite=overwrite)
    typer.echo(found.verdict())
    typer.echo(f"\nWrote {shown(output)} in {time.perf_counter() - started:.1f} s.")


def _methods(chosen: dict[str, Any]) -> dict[str, Any]:
    """Take the methods out of ``chosen``. They get the elevation only if they are to pool by it."""
    from xbias.methods.registry import make_method

    names = chosen.pop("method", None)
    names = names if isinstance(names, tuple) else [names]
    if not {"band-eqm", *names_of(BANDS)[1:]} & {*names, *chosen}:
        return {str(name or "default"): name for name in names}
    own = {n: chosen.pop(n) for n in list(chosen) if n in names_of(MethodOptions.options)}
    chosen |= {name: own[name] for name in ("elevation", "regrid") if name in own}
    return {str(name or "eqm"): make_method(name or "eqm", own) for name in names}


def _with_flags(files: Files) -> "xr.Dataset":
    """Open adjusted. Choosing variables by name would leave their flags behind."""
    adjusted = files.open("adjusted", files.adjusted)
    if (
        files.var
        and not files.adjusted_var
        and not str((files.adjusted or [""])[0]).endswith(".csv")
    ):
        whole = Files(**vars(files) | {"var": None, "adjusted_units": None}).open(
            "adjusted", files.adjusted
        )
        flags = [name for name in (f"{each}_flag" for each in files.var) if name in whole]
        adjusted.update({name: whole[name] for name in flags})
    return adjusted


def number_or_text(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def _site(text: str) -> Any:
    parts = tuple(map(number_or_text, text.split(",")))
    return parts if len(parts) == 2 and all(isinstance(x, float) for x in parts) else text


def _folds(text: str) -> Any:
    if Path(text).suffix:
        return with_maps({"labels": text})["labels"]
    return int(text) if text.isdecimal() else text

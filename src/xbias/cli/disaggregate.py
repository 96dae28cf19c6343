"""``xbias disaggregate``."""

import time
from typing import Annotated

import typer

from xbias.cli.options import (
    ClockOptions,
    LimitOptions,
    Output,
    Overwrite,
    Reader,
    flag,
    reading_flags,
)
from xbias.remote.urls import shown


class HourlyInputs(Reader):
    options = reading_flags("ref", "sim")


def disaggregate(
    sim: Annotated[list[str], flag("The daily data, such as a corrected model.", "FILE...")],
    ref: Annotated[list[str], flag("The hourly or other sub-daily observations.", "FILE...")],
    output: Output,
    overwrite: Overwrite = False,
    *,
    inputs: HourlyInputs,
    clock: ClockOptions,
    limits: LimitOptions,
) -> None:
    """Give each day the course of a similar observed day, and write it (.nc, .zarr, .csv)."""
    from xbias.hourly.clock import Clock
    from xbias.hourly.disaggregation import disaggregate
    from xbias.io.write import check_suffix, write

    started = time.perf_counter()
    check_suffix(output)
    daily = inputs.open("sim", sim)
    # ref has tas where sim has tasmin and tasmax, so all its variables are on offer.
    hours = inputs.open("ref", ref) if inputs.ref_var else inputs.how("ref").open(ref, None)
    result = disaggregate(daily, hours, Clock.of(clock))
    with limits.beside(output):
        write(result, output, overwrite=overwrite)
    typer.echo(f"Wrote {shown(output)} in {time.perf_counter() - started:.1f} s.")

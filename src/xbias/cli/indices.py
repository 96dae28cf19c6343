"""``xbias indices``."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from xbias.cli.options import Output, Overwrite, Reader, flag
from xbias.core import options
from xbias.errors import XbiasError
from xbias.remote.urls import shown

_LEAST_MEMORY = 600_000_000


class SeriesFiles(Reader):
    options = (options.WARMING[1], options.VAR, *options.READING)


def indices(
    files: Annotated[list[str], typer.Argument(help="Daily or monthly data.", show_default=False)],
    output: Output,
    baseline: Annotated[
        str | None,
        flag(
            "With --period or --warming-level: the years that the change starts from.", "FIRST:LAST"
        ),
    ] = None,
    period: Annotated[
        str | None,
        flag("The years in which the change ends; alone, the years to write.", "FIRST:LAST"),
    ] = None,
    warming_level: Annotated[
        list[float] | None, flag(f"{options.WARMING[0].help} Repeat it for more.", "K")
    ] = None,
    wet: Annotated[
        str | None, flag("The least amount of a wet day [default: 0.1 mm/d].", "AMOUNT")
    ] = None,
    gaps: Annotated[
        str, flag("Which years have indices: climdex, or tolerant [default: climdex].", "RULE")
    ] = "climdex",
    spells_span_years: Annotated[
        bool,
        flag("Count a spell in the year in which it ends.", None, "--spells-span-years"),
    ] = False,
    units: Annotated[str | None, flag("Set or override the variable's units.", "UNITS")] = None,
    memory: Annotated[str, flag("For the whole process [default: 2GB].", "SIZE")] = "2GB",
    scratch: Annotated[
        Path | None, flag("For work in progress [default: beside the output].", "FOLDER")
    ] = None,
    overwrite: Overwrite = False,
    *,
    reading: SeriesFiles,
) -> None:
    """Write the yearly and seasonal indices, and their change (.nc, .zarr, .csv)."""
    from xbias.cli.evaluate import number_or_text
    from xbias.climate_indices.horizons import horizons_of
    from xbias.compute.budget import limited, parse_size, size_text
    from xbias.correction.plan.checks import check_inputs
    from xbias.io.index_files import indices_to_write
    from xbias.io.roles import HowToRead
    from xbias.io.write import check_suffix, write_and_compute

    started = time.perf_counter()
    check_suffix(output)
    if parse_size(memory) < _LEAST_MEMORY:
        raise XbiasError(
            f"--memory {memory} is too little. Allow {size_text(_LEAST_MEMORY)} or more."
        )
    given: dict[str, Any] = {"baseline": baseline}
    given |= {"gaps": gaps, "spells_span_years": spells_span_years}
    given |= {"wet": number_or_text(wet)} if wet else {}
    data = HowToRead.of("data", vars(reading) | {"data_units": units}).open(files, reading.var)
    levels = warming_level[0] if warming_level and len(warming_level) == 1 else warming_level
    given["period"] = horizons_of(period, levels or None, reading.global_tas, data)
    with data, limited(memory, scratch=scratch):
        # Lazy, so that bad options are refused before a value is read.
        found = indices_to_write(
            data.assign({n: v.variable.chunk() for n, v in data.items()}), given
        )
        check_inputs(data=data)
        write_and_compute(found, output, overwrite=overwrite)
    typer.echo(f"Wrote {shown(output)} in {time.perf_counter() - started:.1f} s.")

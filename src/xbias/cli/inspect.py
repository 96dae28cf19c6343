"""``xbias inspect``."""

from typing import Annotated

import typer

from xbias.cli.options import FlagGroup
from xbias.core.options import READING


class ReadingFlags(FlagGroup):
    options = READING


def inspect(
    files: Annotated[list[str], typer.Argument(help="Files or patterns, read as one dataset.")],
    *,
    var: Annotated[list[str] | None, typer.Option(help="A variable; all by default.")] = None,
    units: Annotated[str | None, typer.Option(help="Set or override the units.")] = None,
    group: Annotated[str | None, typer.Option(help="A group of a NetCDF or Zarr file.")] = None,
    reading: ReadingFlags,
) -> None:
    """Print what xbias understands in a file, and anything suspect."""
    from xbias.io import inspection

    typer.echo(inspection.inspect(files, var=var, units=units, group=group, **vars(reading)))

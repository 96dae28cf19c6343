"""``xbias inspect``."""

from typing import Annotated

import typer


def inspect(
    files: Annotated[list[str], typer.Argument(help="Files or patterns, read as one dataset.")],
    var: Annotated[list[str] | None, typer.Option(help="A variable; all by default.")] = None,
    units: Annotated[str | None, typer.Option(help="Set or override the units.")] = None,
    group: Annotated[str | None, typer.Option(help="A group of a NetCDF or Zarr file.")] = None,
    stations: Annotated[
        str | None, typer.Option(help="CSV table of station id, lat, lon and elevation.")
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(help="dmy or mdy, for CSV dates that could be either.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Code page of a CSV file, such as cp1250.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(help="Name the columns of a table without a header: date,pr,tx.")
    ] = None,
    layout: Annotated[
        str | None, typer.Option(help="stations or variables, for columns that could be either.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
) -> None:
    """Print what xbias understands in a file, and anything suspect."""
    from xbias.io import inspection

    typer.echo(
        inspection.inspect(
            files,
            var=var,
            units=units,
            group=group,
            stations=stations,
            date_order=date_order,
            encoding=encoding,
            columns=columns,
            layout=layout,
            sheet=sheet,
        )
    )

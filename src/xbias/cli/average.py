"""``xbias average``."""

import time
from typing import Annotated

import typer

from xbias.cli.options import LimitOptions, Output, Overwrite, Reader, flag
from xbias.core import options
from xbias.remote.urls import shown


class GridsAndRegions(Reader):
    options = (options.VAR, *options.REGIONS)
    required = ("regions",)


def average(
    files: Annotated[list[str], typer.Argument(help="Data on a grid.", show_default=False)],
    output: Output,
    given: GridsAndRegions,
    min_coverage: Annotated[
        float, flag("The least share of a region that must have values [default: 0].", "SHARE")
    ] = 0,
    overwrite: Overwrite = False,
    *,
    limits: LimitOptions,
) -> None:
    """Average a grid over regions, and write their series (.nc, .zarr, .csv)."""
    from xbias.io.write import check_suffix, write
    from xbias.publish import check_target
    from xbias.regions.means import region_means

    started = time.perf_counter()
    check_suffix(output)
    check_target(output, overwrite=overwrite, inputs=[given.regions])
    with given.open("data", files) as data, limits.beside(output):
        found = region_means(
            data, given.regions, region_names=given.region_names, min_coverage=min_coverage
        )
        write(found, output, overwrite=overwrite)
    typer.echo(f"Wrote {shown(output)} in {time.perf_counter() - started:.1f} s.")

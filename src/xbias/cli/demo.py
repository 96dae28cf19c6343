"""``xbias demo``."""

from pathlib import Path
from typing import Annotated

import typer

from xbias.cli.options import Overwrite


def demo(
    folder: Annotated[Path, typer.Argument(help="Where to put the files.")] = Path("xbias-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Make a small synthetic country, correct its model, and print the bias before and after."""
    from xbias.batch.demo import run_demo

    run_demo(folder, overwrite=overwrite, say=typer.echo)

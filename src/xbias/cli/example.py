"""``xbias example``."""

from pathlib import Path
from typing import Annotated

import typer

from xbias.cli.options import Overwrite


def example(
    names: Annotated[list[str], typer.Argument(help="Data sets, such as stations or grid_model.")],
    overwrite: Overwrite = False,
) -> None:
    """Write the manual's synthetic data sets into this folder, each as NAME.nc."""
    from xbias.demo import examples
    from xbias.io.write import write
    from xbias.publish import check_target

    files = {Path(f"{name}.nc"): examples.example(name) for name in names}
    for path in files:
        check_target(path, overwrite=overwrite)
    for path, data in files.items():
        write(data, path, overwrite=overwrite)
        typer.echo(f"Wrote {path}")

"""``xbias demo``."""

from pathlib import Path
from typing import Annotated

import typer

from xbias.cli.options import Overwrite


def demo(
    folder: Annotated[Path, typer.Argument(help="Where to put the files.")] = Path("xbias-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Make a small synthetic country, run a job on it, and report the bias before and after."""
    from xbias.compute.cluster.workers import start_fork_server

    start_fork_server()
    from xbias.cli.progress import listening
    from xbias.cli.run import conclude
    from xbias.demo.job import bias_table, write_demo
    from xbias.jobs.run_job import run_job

    typer.echo(f"Making a synthetic country in {folder}")
    job = write_demo(folder, overwrite=overwrite)
    typer.echo(f"Running {job} (the first run also compiles the kernels)")
    with listening() as listener:
        summary = run_job(job, listener, overwrite=overwrite)
    conclude(summary)
    typer.echo(bias_table(job.parent))
    typer.echo("Open the reports in a browser:")
    pages = (summary.index_page, *(each.report for each in summary.outcomes))
    typer.echo("\n".join(f"  {page}" for page in pages if page))

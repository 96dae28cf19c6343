"""``xbias run``, and the flags that it shares with ``xbias adjust``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from xbias.cli.options import ResourceOptions, flag
from xbias.errors import XbiasError

if TYPE_CHECKING:
    from xbias.jobs.summary import Summary


def run(
    job: Annotated[Path, typer.Argument(help="The job file (TOML).", show_default=False)],
    dry_run: Annotated[
        bool, flag("Check every input and print the plan, but write nothing.", None, "--dry-run")
    ] = False,
    overwrite: Annotated[
        bool, flag("Replace files that this job did not make.", None, "--overwrite")
    ] = False,
    log: Annotated[
        Path | None,
        flag("Add all that the run says to this file, in place of the job's log.", "FILE"),
    ] = None,
    *,
    resources: ResourceOptions,
) -> None:
    """Correct the models, experiments and variables of a job file. Run it again to resume."""
    from xbias.cli.progress import listening
    from xbias.jobs.run_job import run_job

    with listening() as listener:
        summary = run_job(
            job, listener, overwrite=overwrite, dry_run=dry_run, log=log, resources=vars(resources)
        )
    conclude(summary, dry_run=dry_run)


def conclude(summary: "Summary", *, dry_run: bool = False) -> None:
    """Print the counts of flags and of outputs, and fail if any output did."""
    from collections import Counter

    from xbias.correction.execute.flag_counts import describe_counts
    from xbias.jobs.summary import WRITTEN

    counts: dict[str, Counter[str]] = {}
    for outcome in summary.outcomes:
        for name, found in outcome.counts.items() if outcome.status == WRITTEN else ():
            counts.setdefault(name, Counter()).update(found)
    if counts:
        typer.echo(describe_counts(counts))
    took = "" if dry_run else f", in {summary.seconds:.1f} s"
    typer.echo(f"Outputs: {summary.tally()}{took}.")
    if summary.failures:
        raise XbiasError(f"{len(summary.failures)} output(s) failed:\n{summary.problems()}")

"""``xbias extremes``."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from xbias.cli.options import Inputs, LimitOptions, Output, Overwrite, flag, given_in
from xbias.errors import XbiasError
from xbias.publish import check_target, publishing
from xbias.remote.urls import shown

if TYPE_CHECKING:
    import xarray as xr

_PICTURES = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class StudyOptions:
    """The options of a study, under the names that they have in Python."""

    return_period: Annotated[str | None, flag("In years [default: 10,100].", "T,T")] = None
    mapping: Annotated[
        str | None,
        flag("linear, the paper's, or ratio, which follows the model [default: linear].", "NAME"),
    ] = None
    months: Annotated[str | None, flag("The season, as 4,5,6 [default: all].", "M,M")] = None
    threshold: Annotated[
        float | None, flag("Quantile of wet values where the tail begins [default: 0.95].", "P")
    ] = None
    transition: Annotated[
        float | None, flag("Quantile where the bulk ends [default: a fifth on to 1].", "P")
    ] = None
    dry: Annotated[
        str | None, flag("Less counts as zero, or none [default: the variable's].", "AMOUNT")
    ] = None
    min_samples: Annotated[int | None, flag("Fewest values in a tail [default: 10].", "N")] = None
    regrid: Annotated[
        str | None, flag("auto, nearest, bilinear, conservative, idw or none.", "NAME")
    ] = None
    bootstrap: Annotated[int | None, flag("The number of resamples [default: 500].", "N")] = None
    block: Annotated[str | None, flag("Days in a block [default: auto].", "N|auto")] = None
    confidence: Annotated[float | None, flag("Level of the intervals [default: 0.95].", "P")] = None
    seed: Annotated[int | None, flag("Seed of the resamples [default: 0].", "N")] = None


def extremes(
    output: Output,
    inputs: Inputs,
    sim: Annotated[
        list[str] | None, flag("The model output to project [default: fit ref alone].", "FILE...")
    ] = None,
    period: Annotated[str | None, flag("The years of sim, as 2071:2100.", "FIRST:LAST")] = None,
    plot: Annotated[
        Path | None, flag("The figure, or none [default: the output's name with .png].", "FILE")
    ] = None,
    overwrite: Overwrite = False,
    *,
    options: StudyOptions,
    limits: LimitOptions,
) -> None:
    """Project return levels with intervals, and write a table (.nc, .zarr, .csv) and plots."""
    from xbias.cf.provenance import sources_of
    from xbias.correction.plan.checks import check_inputs
    from xbias.extremes import summary
    from xbias.extremes.method import study_in_one_step
    from xbias.io.write import check_suffix

    started = time.perf_counter()
    check_suffix(output)
    picture = None if plot == Path("none") else plot or output.with_suffix(".png")
    if picture and picture.suffix.lower() not in _PICTURES:
        raise XbiasError(f"The format of {picture} is unknown. End its name in .png, .pdf or .svg.")
    if not sim and (inputs.hist or period):
        raise XbiasError("--hist and --period go with --sim. Name the model output to project.")
    files = {"ref": inputs.ref, "hist": inputs.hist, "sim": sim}
    data = {role: inputs.open(role, at) for role, at in files.items() if at or role == "ref"}
    read = sources_of(*data.values()) + ([str(inputs.stations)] if inputs.stations else [])
    for target in filter(None, (output, picture)):
        check_target(target, overwrite=overwrite, inputs=read)

    given = given_in(options)
    return_period = given.pop("return_period", (10, 100))
    result = study_in_one_step(data, inputs.train, period, given)
    summary.full_table(result, return_period)  # Refuses bad periods before the long work.
    check_inputs(**data)
    with limits.beside(output):
        result = summary.held_if_small(result)
        table = summary.full_table(result, return_period)
        headline = _write(table, output, overwrite, summary.headline(table))
    typer.echo("\n".join(summary.describe(headline)))
    summary.warn_of_suspect_series(headline)
    if picture:
        with publishing(picture, overwrite=overwrite) as partial:
            summary.figure_of(result, headline).savefig(partial, format=picture.suffix[1:].lower())
    written = " and ".join(map(shown, filter(None, (output, picture))))
    typer.echo(f"Wrote {written} in {time.perf_counter() - started:.1f} s.")


def _write(table: "xr.Dataset", path: Path, overwrite: bool, also: "xr.Dataset") -> Any:
    """Write the table, and return ``also`` computed. Its CSV has no dates, unlike a series'."""
    from xbias.compute.computing import computed
    from xbias.extremes.summary import as_rows
    from xbias.io.tables.write import csv_writer, inert_text
    from xbias.io.write import write_and_compute

    if path.suffix.lower() != ".csv":
        return write_and_compute(table, path, overwrite=overwrite, also=also)
    table, also = computed(table, also)
    rows = as_rows(table).rename(columns=lambda name: inert_text(str(name)))
    for name in rows.select_dtypes(exclude="number"):
        rows[name] = rows[name].astype(str).map(inert_text)
    cells = rows.astype(str).where(rows.notna(), "")
    with publishing(path, overwrite=overwrite) as partial, csv_writer(partial) as writer:
        writer.writerows([list(rows.columns), *cells.to_numpy().tolist()])
    return also

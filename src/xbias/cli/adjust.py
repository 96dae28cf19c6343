"""``xbias adjust`` and ``xbias fit``."""

import time
from pathlib import Path
from typing import Annotated

import typer

from xbias.cli.options import Inputs, MethodOptions, Output, Overwrite, flag
from xbias.errors import XbiasError
from xbias.publish import check_target

#: The options that may differ from a saved fit's.
_WITH_A_FIT = {
    "elevation",
    "regrid",
    "land_aware",
    "source_mask",
    "target_mask",
    "source_elevation",
    "target_elevation",
    "lapse_rate",
}


def adjust(
    sim: Annotated[list[str], flag("The model output to correct.", "FILE...")],
    output: Output,
    inputs: Inputs,
    fit: Annotated[Path | None, flag("A saved fit, in place of --ref.", "FILE")] = None,
    target: Annotated[Path | None, flag("Pooled: the grid of the result.", "FILE")] = None,
    labels: Annotated[Path | None, flag("Pooled fit: the labels of new cells.", "FILE")] = None,
    flags: Annotated[bool, flag("Store a flag for each value.", None, "--flags")] = False,
    zarr_format: Annotated[int, flag("2 or 3 [default: 2].", "N")] = 2,
    overwrite: Overwrite = False,
    *,
    options: MethodOptions,
) -> None:
    """Correct model output, and write NetCDF (.nc), Zarr (.zarr) or CSV (.csv)."""
    from xbias.cf.provenance import sources_of
    from xbias.cli.progress import progress
    from xbias.io.maps import map_files, with_maps
    from xbias.io.write import check_suffix, write_and_compute
    from xbias.methods.fit import correct, load_fit
    from xbias.methods.inputs import check_inputs
    from xbias.methods.summary import describe_counts, flag_counts, without_flags

    started = time.perf_counter()
    check_suffix(output)
    given = options.given() | {n: v for n, v in (("target", target), ("labels", labels)) if v}
    model = inputs.open("sim", sim)
    if fit is None:
        if labels:
            raise XbiasError("--labels goes with --fit. To train on a map of labels, use --pool.")
        ref = inputs.open("ref", inputs.ref)
        hist = inputs.open("hist", inputs.hist) if inputs.hist else None
        result = correct(model, ref, hist, train=inputs.train, flags=True, **with_maps(given))
        check_inputs(ref=ref, hist=hist, sim=model)
    else:
        trained = [name for name in ("ref", "hist", "train") if getattr(inputs, name)]
        if fixed := trained + sorted(set(given) - _WITH_A_FIT - {"target", "labels"}):
            raise XbiasError(f"--{fixed[0].replace('_', '-')} is settled by --fit. Leave it out.")
        result = load_fit(fit).adjust(model, flags=True, **with_maps(given))
        check_inputs(sim=model)
    read = [*sources_of(result), *map_files(given).values()]
    check_target(output, overwrite=overwrite, inputs=read)
    with progress("Correcting"):
        counts = write_and_compute(
            result if flags else without_flags(result),
            output,
            overwrite=overwrite,
            zarr_format=zarr_format,
            also=flag_counts(result),
        )
    typer.echo(describe_counts(counts))
    typer.echo(f"Wrote {output} in {time.perf_counter() - started:.1f} s.")


def fit(
    output: Output, inputs: Inputs, overwrite: Overwrite = False, *, options: MethodOptions
) -> None:
    """Train on --ref and --hist, and save the fit as NetCDF (.nc) or Zarr (.zarr)."""
    from xbias.cli.progress import progress
    from xbias.io.maps import map_files, with_maps
    from xbias.methods.fit import fit_variables, load_fit
    from xbias.methods.inputs import check_inputs

    started = time.perf_counter()
    given = options.given()
    ref, hist = inputs.open("ref", inputs.ref), inputs.open("hist", inputs.hist)
    check_target(output, overwrite=overwrite, inputs=map_files(given).values())
    settings = with_maps(given)
    method = settings.pop("method", None)
    trained = fit_variables(method, ref, hist, train=inputs.train, options=settings)
    check_inputs(ref=ref, hist=hist)
    with progress("Training"):
        trained.save(output, overwrite=overwrite)
    typer.echo(repr(load_fit(output)))
    typer.echo(f"Wrote {output} in {time.perf_counter() - started:.1f} s.")

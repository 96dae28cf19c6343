"""``xbias adjust`` and ``xbias fit``."""

import time
from contextlib import ExitStack
from functools import cache
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from xbias.cli.options import (
    PLACING_OPTIONS,
    Inputs,
    MethodOptions,
    Output,
    Overwrite,
    flag,
    given_in,
)
from xbias.cli.run import ResourceOptions
from xbias.errors import XbiasError
from xbias.io.maps import map_files, with_maps
from xbias.publish import check_target

if TYPE_CHECKING:
    from xbias.batch.orders import Input, Order

#: With files of this size, the workers are started before the files are opened.
_SURELY_LARGE_BYTES = 150_000_000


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
    resources: ResourceOptions,
) -> None:
    """Correct model output, and write NetCDF (.nc), Zarr (.zarr) or CSV (.csv).

    Large inputs are corrected as `xbias run` does it: in bounded memory, and resumably.
    """
    from xbias.batch.resources import Resources
    from xbias.batch.workers import Workers

    started = time.perf_counter()
    given = given_in(options) | {n: v for n, v in (("target", target), ("labels", labels)) if v}
    files = {"ref": inputs.ref, "hist": inputs.hist, "sim": sim}
    if fit is None and labels:
        raise XbiasError("--labels goes with --fit. To train on a map of labels, use --pool.")
    if fit is not None:
        trained = [name for name in ("ref", "hist", "train") if getattr(inputs, name)]
        if fixed := trained + sorted(set(given) - {*PLACING_OPTIONS, "target", "labels"}):
            raise XbiasError(f"--{fixed[0].replace('_', '-')} is settled by --fit. Leave it out.")
    files = {role: at for role, at in files.items() if at or (role == "ref" and fit is None)}
    asked = resources != ResourceOptions()

    with ExitStack() as exits:
        start = cache(lambda: exits.enter_context(Workers(Resources(**vars(resources)))))
        if asked or _bytes_in(files) > _SURELY_LARGE_BYTES:
            start().start()
        from xbias.batch import single
        from xbias.batch.orders import Order
        from xbias.cli.progress import listening
        from xbias.io.write import check_suffix
        from xbias.methods.summary import describe_counts

        check_suffix(output)
        data = {role: inputs.open(role, at) for role, at in files.items()}
        order = Order((), {}, given, inputs.train, fit=fit, flags=flags)
        writing: dict[str, Any] = {"zarr_format": zarr_format, "overwrite": overwrite}
        large = output.suffix.lower() != ".csv" and single.is_large(data, given, fit)
        if (asked or large) and single.can_run(fit):
            reading = {role: _reading(inputs, role, at or []) for role, at in files.items()}
            with listening(quiet=True) as shown:
                counts = single.adjust_in_batch(
                    data, reading, order, output, start(), shown, **writing
                )
        else:
            counts = _adjust_here(data, order, output, **writing)
    typer.echo(describe_counts(counts))
    typer.echo(f"Wrote {output} in {time.perf_counter() - started:.1f} s.")


def _bytes_in(files: dict[str, Any]) -> int:
    paths = {path for given in files.values() for each in given or [] for path in glob(each)}  # noqa: PTH207
    return sum(Path(path).stat().st_size for path in paths if Path(path).is_file())


def _reading(inputs: Inputs, role: str, paths: list[str]) -> "Input":
    from xbias.batch.orders import Input
    from xbias.io.open import expand_paths

    return Input(
        tuple(str(path.absolute()) for path in expand_paths(paths)),
        name="",
        alias=inputs.alias(role),
        units=getattr(inputs, f"{role}_units"),
        fallback_units=inputs.sim_units if role == "hist" else None,
        stations=inputs.stations and inputs.stations.absolute(),
        date_order=inputs.date_order,
        encoding=inputs.encoding,
    )


def _adjust_here(
    data: dict[str, Any], order: "Order", output: Path, *, zarr_format: int, overwrite: bool
) -> Any:
    """Correct lazily on this process's threads, and return the counts of flags."""
    from xbias.cf.provenance import sources_of
    from xbias.cli.progress import progress
    from xbias.derived.temperature import adjust as adjust_variables
    from xbias.io.write import write_and_compute
    from xbias.methods.fit import load_fit
    from xbias.methods.inputs import check_inputs
    from xbias.methods.summary import flag_counts, unflagged

    options = with_maps(order.options) | {"flags": True}
    result: Any
    if order.fit is None:
        training = data["ref"], data.get("hist")
        result = adjust_variables(data["sim"], *training, train=order.train, **options)
    else:
        result = load_fit(order.fit).adjust(data["sim"], **options)
    check_inputs(**data)
    read = [*sources_of(result, *data.values()), *map(str, order.other_files)]
    check_target(output, overwrite=overwrite, inputs=read)
    with progress("Correcting"):
        return write_and_compute(
            result if order.flags else unflagged(result),
            output,
            overwrite=overwrite,
            zarr_format=zarr_format,
            also=flag_counts(result),
        )


def fit(
    output: Output, inputs: Inputs, overwrite: Overwrite = False, *, options: MethodOptions
) -> None:
    """Train on --ref and --hist, and save the fit as NetCDF (.nc) or Zarr (.zarr)."""
    from xbias.cli.progress import progress
    from xbias.methods.fit import fit_variables, load_fit
    from xbias.methods.inputs import check_inputs

    started = time.perf_counter()
    given = given_in(options)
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

"""``xbias adjust`` and ``xbias fit``."""

import time
from contextlib import ExitStack
from functools import cache
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from xbias.cli.options import (
    FlagGroup,
    Inputs,
    LimitOptions,
    MethodOptions,
    Output,
    Overwrite,
    ResourceOptions,
    flag,
    given_in,
)
from xbias.core.options import (
    EXTENT,
    FLAGS,
    LABELS,
    TARGET,
    WARMING,
    WITH_A_FIT,
    ZARR_FORMAT,
    files_of,
)
from xbias.errors import XbiasError
from xbias.io.maps import map_files, with_maps
from xbias.publish import check_target
from xbias.remote.urls import shown

if TYPE_CHECKING:
    from xbias.jobs.requests import Request

#: With files of this size, the workers are started before the files are opened.
_SURELY_LARGE_BYTES = 150_000_000


class ResultOptions(FlagGroup):
    options = (*EXTENT, *WARMING, TARGET, LABELS, FLAGS, ZARR_FORMAT)


def adjust(
    sim: Annotated[list[str], flag(files_of("sim").help, "FILE...")],
    output: Output,
    inputs: Inputs,
    fit: Annotated[Path | None, flag("A saved fit, in place of --ref.", "FILE")] = None,
    overwrite: Overwrite = False,
    *,
    result: ResultOptions,
    options: MethodOptions,
    resources: ResourceOptions,
) -> None:
    """Correct model output, and write NetCDF (.nc), Zarr (.zarr) or CSV (.csv).

    Large inputs are corrected as `xbias run` does it: in bounded memory, and resumably.
    """
    from xbias.compute.cluster.resources import Resources
    from xbias.compute.cluster.workers import Workers

    started = time.perf_counter()
    given = given_in(options) | given_in(result)
    flags, zarr_format = given.pop("flags", False), given.pop("zarr_format", ZARR_FORMAT.default)
    level, global_tas = given.pop("warming_level", None), given.pop("global_tas", None)
    files = {"ref": inputs.ref, "hist": inputs.hist, "sim": sim}
    if fit is None and result.labels:
        raise XbiasError("--labels goes with --fit. To train on a map of labels, use --pool.")
    if fit is not None:
        trained = [name for name in ("ref", "hist", "train") if getattr(inputs, name)]
        if fixed := trained + sorted(set(given) - set(WITH_A_FIT)):
            raise XbiasError(f"--{fixed[0].replace('_', '-')} is settled by --fit. Leave it out.")
    files = {role: at for role, at in files.items() if at or (role == "ref" and fit is None)}
    asked = bool(given_in(resources))

    with ExitStack() as exits:
        start = cache(lambda: exits.enter_context(Workers(Resources(**vars(resources)))))
        if asked or _bytes_in(files) > _SURELY_LARGE_BYTES:
            start().start()
        from xbias.cli.progress import listening
        from xbias.correction.execute.flag_counts import describe_counts
        from xbias.io.open import expand_paths
        from xbias.io.write import check_suffix
        from xbias.jobs import run_adjust
        from xbias.jobs.requests import InputFiles, Request
        from xbias.methods.loading import load_fit
        from xbias.warming.option import period_or_level

        check_suffix(output)
        data = {role: inputs.open(role, at) for role, at in files.items()}
        if period := period_or_level(given.get("period"), level, global_tas, data["sim"]):
            given["period"] = period
        request = Request(
            (), {}, given, inputs.train, fit=load_fit(fit) if fit else None, flags=flags
        )
        writing: dict[str, Any] = {"zarr_format": zarr_format, "overwrite": overwrite}
        large = output.suffix.lower() != ".csv" and run_adjust.is_large(data, given, request.fit)
        if asked or large:
            paths = {r: (str(p.absolute()) for p in expand_paths(at)) for r, at in files.items()}
            reading = {r: InputFiles(tuple(at), "", inputs.how(r)) for r, at in paths.items()}
            with listening(quiet=True) as listener:
                counts = run_adjust.adjust_in_batch(
                    data, reading, request, output, start(), listener, **writing
                )
        else:
            counts = _adjust_here(data, request, output, **writing)
    typer.echo(describe_counts(counts))
    typer.echo(f"Wrote {shown(output)} in {time.perf_counter() - started:.1f} s.")


def _bytes_in(files: dict[str, Any]) -> int:
    paths = {path for given in files.values() for each in given or [] for path in glob(each)}  # noqa: PTH207
    return sum(Path(path).stat().st_size for path in paths if Path(path).is_file())


def _adjust_here(
    data: dict[str, Any], request: "Request", output: Path, *, zarr_format: int, overwrite: bool
) -> Any:
    """Correct lazily on this process's threads, and return the counts of flags."""
    from xbias.cf.provenance import sources_of
    from xbias.compute.progress import progress
    from xbias.correction.execute.bridge import run_plans
    from xbias.correction.execute.flag_counts import flag_counts, unflagged
    from xbias.correction.plan.checks import even_if_lazy
    from xbias.io.write import write_and_compute

    plans = request.plans(data, with_maps(request.options), even_if_lazy)
    result: Any = run_plans(plans, data["sim"])
    read = [*sources_of(result, *data.values()), *map(str, request.other_files)]
    check_target(output, overwrite=overwrite, inputs=read)
    with progress("Correcting"):
        return write_and_compute(
            result if request.flags else unflagged(result),
            output,
            overwrite=overwrite,
            zarr_format=zarr_format,
            also=flag_counts(result),
        )


def fit(
    output: Output,
    inputs: Inputs,
    overwrite: Overwrite = False,
    *,
    options: MethodOptions,
    limits: LimitOptions,
) -> None:
    """Train on --ref and --hist, and save the fit as NetCDF (.nc) or Zarr (.zarr)."""
    from xbias.compute.progress import progress
    from xbias.correction.fits.fit import fit_variables
    from xbias.correction.plan.checks import even_if_lazy
    from xbias.methods.loading import load_fit
    from xbias.methods.registry import ByPreset, make_method

    started = time.perf_counter()
    given = given_in(options)
    ref, hist = inputs.open("ref", inputs.ref), inputs.open("hist", inputs.hist)
    check_target(output, overwrite=overwrite, inputs=map_files(given).values())
    settings = with_maps(given)
    method = settings.pop("method", None)
    chooser = make_method(method, settings) if method else ByPreset(settings, together=False)
    trained = fit_variables(chooser, ref, hist, train=inputs.train, sampler=even_if_lazy)
    with limits.beside(output), progress("Training"):
        trained.save(output, overwrite=overwrite)
    typer.echo(repr(load_fit(output)))
    typer.echo(f"Wrote {shown(output)} in {time.perf_counter() - started:.1f} s.")

"""``xbias adjust`` and ``xbias fit``."""

import time
from contextlib import ExitStack
from glob import glob
from pathlib import Path
from typing import Annotated, Any

import typer

from xbias.cli.options import (
    ClockOptions,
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

#: From files of this size on, worker processes are worth their start. Smaller ones get threads.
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
    clock: ClockOptions,
    resources: ResourceOptions,
) -> None:
    """Correct model output, and write NetCDF (.nc), Zarr (.zarr) or CSV (.csv).

    Large inputs are corrected in bounded memory. Run the same command again to resume.
    """
    from xbias.compute.budget import Resources, limited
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

    with ExitStack() as exits:
        workers, allowed = None, Resources(**vars(resources))
        if given_in(resources) or _bytes_in(files) > _SURELY_LARGE_BYTES:
            workers = exits.enter_context(Workers(allowed))
            workers.start()
        # Imported while the workers start.
        from xbias.cf.provenance import sources_of
        from xbias.cli.progress import resumable
        from xbias.compute.scratch import Scratch
        from xbias.correction.execute import flag_counts
        from xbias.correction.execute.bridge import run_plans
        from xbias.correction.plan.checks import even_if_lazy
        from xbias.hourly.clock import Clock
        from xbias.io.write import check_suffix, write_and_compute
        from xbias.jobs.requests import Request
        from xbias.methods.loading import load_fit
        from xbias.warming.option import period_or_level

        check_suffix(output)
        data = {role: inputs.open(role, at) for role, at in files.items()}
        if period := period_or_level(given.get("period"), level, global_tas, data["sim"]):
            given["period"] = period
        saved = load_fit(fit) if fit else None
        request = Request((), {}, given, inputs.train, fit=saved, clock=Clock.of(clock))
        read = [*sources_of(*data.values()), *map(str, request.other_files)]
        check_target(output, overwrite=overwrite, inputs=read)
        # Version 0.2 kept its unfinished work there, which nothing else would ever delete.
        Scratch(allowed.scratch_for(output)).clear()
        days = request.days(data)
        daily: Any = run_plans(request.plans(days, with_maps(given), even_if_lazy), days.sim)
        corrected: Any = days.with_steps(daily)
        with resumable(), limited(scratch=allowed.scratch_disk()):
            tallies = write_and_compute(
                corrected if flags else flag_counts.unflagged(corrected),
                output,
                overwrite=overwrite,
                zarr_format=zarr_format,
                also=flag_counts.tallies_of(daily),
                workers=workers,
            )
    typer.echo(flag_counts.describe_counts(flag_counts.counts_in(tallies)))
    typer.echo(f"Wrote {shown(output)} in {time.perf_counter() - started:.1f} s.")


def _bytes_in(files: dict[str, Any]) -> int:
    paths = {path for given in files.values() for each in given or [] for path in glob(each)}  # noqa: PTH207
    return sum(Path(path).stat().st_size for path in paths if Path(path).is_file())


def fit(
    output: Output,
    inputs: Inputs,
    overwrite: Overwrite = False,
    *,
    options: MethodOptions,
    limits: LimitOptions,
) -> None:
    """Train on --ref and --hist, and save the fit as NetCDF (.nc) or Zarr (.zarr)."""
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
    with limits.beside(output):
        trained.save(output, overwrite=overwrite)
    typer.echo(repr(load_fit(output)))
    typer.echo(f"Wrote {shown(output)} in {time.perf_counter() - started:.1f} s.")

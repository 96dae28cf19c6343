"""The keys ``fit`` and ``save_fit`` of a job: requests that use a saved fit, or that make one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from xbias.core.options import EXTENT, PET, WITH_A_FIT, names_of
from xbias.correction.fits.fit import Fit
from xbias.errors import warn
from xbias.jobs.job.schema import VariableSettings
from xbias.jobs.requests import Output, Request

_NOT_TRAINED = ("target", *names_of(EXTENT))


def fit_problems(settings: VariableSettings, *, report: bool) -> Iterator[str]:
    if settings.fit and settings.save_fit:
        yield "fit: it cannot go with save_fit, for nothing is trained."
    if settings.fit and report:
        yield "report: it needs ref and hist, so it cannot go with fit."
    if settings.save_fit and not (settings.hist or settings.train):
        yield "save_fit: it needs hist or train, to say which of the model's years train."
    if settings.save_fit and Path(settings.save_fit).suffix.lower() not in (".nc", ".zarr"):
        yield "save_fit: end its name in .nc or .zarr."


def using(request: Request, fit: Fit, *, reads_hist: bool) -> Request:
    """Put a saved fit in place of a request's training. Indices may still read its hist."""
    options = {k: v for each in request.own.values() for k, v in each.items()} | {**request.options}
    free = (*WITH_A_FIT, *names_of(PET))
    # The method, the dependence and downscale still say which variables go together.
    unused = {*options, *request.inputs} - {*free, "sim", "method", "dependence", "downscale"}
    unused -= {"hist"} if reads_hist else set()
    if unused := unused | ({"train"} if request.train else set()):
        warn(f"The saved fit settles {', '.join(sorted(unused))}, so the job's are not used.")
    kept = {key: value for key, value in options.items() if key in free}
    inputs = {"sim": request.inputs["sim"]}
    return replace(request, inputs=inputs, options=kept, train=None, own={}, fit=fit)


def fit_output(request: Request, path: Path, model: str | None, member: str | None) -> Output:
    """Describe the saved fit of a request. It rests on sim only if that stands in for hist."""

    def trained(options: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in options.items() if key not in _NOT_TRAINED}

    hist = request.inputs.get("hist", request.inputs["sim"])
    training = replace(
        request,
        inputs={"ref": request.inputs["ref"], "hist": hist, "sim": hist},
        options=trained(request.options),
        own={names: trained(each) for names, each in request.own.items()},
    )
    return Output(path, dict.fromkeys(request.names, training), model=model, member=member)


def name_clashes(outputs: Sequence[Output]) -> Iterator[str]:
    taken, trainings = {each.path.resolve() for each in outputs}, dict[Path, str]()
    for fit in (each for output in outputs for each in output.fits):
        path, training = fit.path.resolve(), repr(fit.requests)
        if path in taken or trainings.setdefault(path, training) != training:
            yield (
                "save_fit: different fits or outputs would get the same name. Put in it the "
                "{variable}, {model}, {member} or {experiment} that their training differs by."
            )


def warn_of_shared_fits(outputs: Sequence[Output]) -> None:
    """The job knows its models by name, even where their files do not state them."""
    models: dict[Path, dict[str | None, None]] = {}
    for output in outputs:
        for fit in (each.fit for each in output.requests if each.fit):
            models.setdefault(fit._files[0], {})[output.model] = None
    for path, served in models.items():
        if len(served) > 1:
            warn(
                f"The fit {path.name} serves the models {', '.join(map(str, served))}, so one "
                "model's bias is taken for another's. Put {model} in the key fit."
            )

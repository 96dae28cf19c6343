"""A job's last step with ``hourly_ref``: each run's finished outputs are disaggregated together."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from xbias.cf.store import is_zarr
from xbias.compute.computing import write_dataset
from xbias.errors import XbiasError, unspelled
from xbias.hourly.clock import Clock, days_of
from xbias.hourly.disaggregation import disaggregate
from xbias.io.conventions import as_cf_dataset
from xbias.io.open import open as open_files
from xbias.io.roles import HowToRead
from xbias.jobs.job.patterns import FIELD, located, path_of
from xbias.jobs.job.schema import Job, refusal
from xbias.jobs.outputs.remote_ledger import ledger_for
from xbias.jobs.requests import InputFiles, Output, OutputForm, Request
from xbias.jobs.running.engine import RunSettings
from xbias.jobs.summary import FAILED, PLANNED, UP_TO_DATE, WRITTEN, Listener, Outcome, Summary
from xbias.publish import flush
from xbias.remote.urls import shown

_NAME = "hours"


class HourlyOutputs:
    """Making it checks the keys and the hourly record, before any day is corrected."""

    def __init__(self, job: Job, path: Path, outputs: Sequence[Output]) -> None:
        self._job, self._folder = job, path.absolute().parent.resolve()
        #: The daily outputs that each hourly file is made of.
        self._daily: dict[Path, list[Output]] = {}
        if not (job.hourly_ref or job.hourly_output):
            return
        if not (job.hourly_ref and job.hourly_output):
            raise refusal(path, ["hourly_ref and hourly_output go together."])
        for each in outputs:
            name = path_of(self._folder, job.hourly_output, _run_of(each))
            self._daily.setdefault(name, []).append(each)
        patterns = tuple(located(self._folder, each, {}) for each in job.hourly_ref)
        how = HowToRead.of("hourly", job.model_dump(), self._folder)
        self._ref = InputFiles(patterns, _NAME, how, self._folder)
        if problems := [*self._faults_of_names(outputs), *self._faults_of_ref()]:
            raise refusal(path, problems)

    def _faults_of_names(self, outputs: Sequence[Output]) -> Iterable[str]:
        pattern, first = self._job.hourly_output, _run_of(outputs[0])
        if unknown := [name for name in FIELD.findall(pattern) if not first.get(name)]:
            yield (
                f"hourly_output: {{{unknown[0]}}} does not name a run of this job. Each file holds "
                "all variables and years of one run."
            )
        if Path(pattern).suffix.lower() not in (".nc", ".zarr"):
            yield "hourly_output: end its name in .nc or .zarr."
        for name, daily in self._daily.items():
            runs = [_run_of(each) for each in daily]
            if varied := [key for key in first if len({run[key] for run in runs}) > 1]:
                yield f"hourly_output: several runs would get one name. Put {{{varied[0]}}} in it."
            if any(name == each.path for each in outputs):
                yield "hourly_output: it is the name of a daily output. Choose another."

    def _faults_of_ref(self) -> Iterable[str]:
        try:
            with self._ref.how.open(self._ref.patterns, None) as ref:
                days_of(ref, "the file", 0)
        except XbiasError as error:
            yield f"hourly_ref: {unspelled(error)}"

    def make(self, summary: Summary, settings: RunSettings, listener: Listener) -> None:
        """Add an outcome for each hourly file. One that fails stops no other."""
        outcomes = {each.output: each for each in summary.outcomes}
        for path, outputs in self._daily.items():
            daily = [outcomes[each] for each in outputs]
            outcome = Outcome(self._output(path, daily), files=[path])
            summary.outcomes.append(outcome)
            try:
                if any(each.status == FAILED for each in daily):
                    raise XbiasError("Its days could not be corrected.")
                if all(each.status in (WRITTEN, UP_TO_DATE) for each in daily):
                    self._make(outcome, settings)
            except Exception as error:
                outcome.fail(error, settings.worded)
            if outcome.status == WRITTEN:
                listener.say(f"Wrote {shown(path)}")
            elif outcome.status == PLANNED:
                listener.say(f"{shown(path)}: the hours of {len(daily)} daily output(s)")

    def _output(self, path: Path, daily: Sequence[Outcome]) -> Output:
        """Describe an hourly file as any other output, whose record tells if it is current."""
        files = tuple(str(file) for each in daily for file in each.files)
        inputs = {"ref": (self._ref,), "sim": (InputFiles(files, _NAME, home=self._folder),)}
        request = Request((_NAME,), inputs, clock=Clock.of(self._job))
        like, form = daily[0].output, OutputForm(zarr_format=self._job.zarr_format)
        names = [name for each in daily for name in each.output.variables]
        return Output(
            path,
            dict.fromkeys(names, request),
            form,
            model=like.model,
            experiment=like.experiment,
            member=like.member,
            warming_level=like.warming_level,
        )

    def _make(self, outcome: Outcome, settings: RunSettings) -> None:
        output = outcome.output
        (request,), path = output.requests, output.path
        ledger = ledger_for(output, settings.scratch, settings.job, overwrite=settings.overwrite)
        if ledger.current():
            outcome.status = UP_TO_DATE
            return
        outcome.reason, (sim,) = ledger.reason(), request.inputs["sim"]
        ledger.check([path], [*sim.files(), *self._ref.files()])
        if settings.dry_run:
            return
        with (
            open_files(sim.patterns) as daily,
            self._ref.how.open(self._ref.patterns, None) as ref,
            ledger.partials([path]) as partials,
        ):
            hours = as_cf_dataset(disaggregate(daily, ref, request.clock))
            zarr_format = output.form.zarr_format if is_zarr(path) else None
            write_dataset(hours, partials[path], path, zarr_format)
            flush(partials[path])
            ledger.publish(partials, {}, None, [], {})
        outcome.status = WRITTEN


def _run_of(output: Output) -> dict[str, str | None]:
    level = None if output.warming_level is None else f"{output.warming_level:g}"
    names = {"model": output.model, "experiment": output.experiment, "member": output.member}
    return names | {"warming_level": level}

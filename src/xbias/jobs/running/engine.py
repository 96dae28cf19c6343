"""A run of a job: check everything, then have the executor make each batch of outputs."""

import shutil
import time
import warnings
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.compute.budget import size_text
from xbias.compute.cluster.stopping import run_to_end
from xbias.compute.cluster.workers import Workers, all_of
from xbias.compute.executor import TRANSFER_COST, Executor
from xbias.compute.progress import Meter
from xbias.compute.scratch import Scratch
from xbias.errors import XbiasError, XbiasWarning, spelled, unspelled, warn
from xbias.jobs.outputs import indices
from xbias.jobs.outputs.files import dataset_of, files_of
from xbias.jobs.outputs.ledger import FOLDER, Ledger, LedgerEntry
from xbias.jobs.outputs.publishing import Delivery
from xbias.jobs.outputs.remote_ledger import ledger_for
from xbias.jobs.outputs.reports import report_cost, report_path
from xbias.jobs.requests import Batch, Output, Request
from xbias.jobs.running.correcting import Finished, correct, read_inputs
from xbias.jobs.running.estimates import Forecast, survey
from xbias.jobs.running.inputs import Opener
from xbias.jobs.running.inversions import warn_of_inverted
from xbias.jobs.running.planning import Correction
from xbias.jobs.summary import PLANNED, UP_TO_DATE, WRITTEN, Listener, Outcome, Summary
from xbias.publish import clear_abandoned
from xbias.remote.urls import shown, url_of

#: A second batch keeps the workers busy while the first one's last files are written.
_BATCHES_AT_ONCE = 2
_MOST_WARNINGS = 50
_MODEL: ContextVar[str | None] = ContextVar("model", default=None)
#: The warnings of the batch that is being worked on.
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)


@dataclass(frozen=True)
class RunSettings:
    scratch: Path
    overwrite: bool
    dry_run: bool
    #: The job file. Its outputs are recorded, so that a later run can tell them current.
    job: Path

    def worded(self, message: str) -> str:
        return spelled(message, job=True)


def run(
    batches: Sequence[Batch],
    workers: Workers,
    settings: RunSettings,
    listener: Listener,
) -> Summary:
    """Make the outputs. What fails is noted in the summary, and stops only what rests on it."""
    started = time.perf_counter()
    outputs = [output for batch in batches for output in batch]
    fits = {each.path: each for output in outputs for each in output.fits}
    summary = Summary(
        [*map(Outcome, outputs), *(Outcome(each, is_fit=True) for each in fits.values())]
    )
    store = Scratch(settings.scratch)
    with ExitStack() as exits:
        if not settings.dry_run:
            exits.enter_context(store.locked())
            # A run may have been killed just after an output was finished, where none writes again.
            beside = {each.output.path.parent for each in summary.outcomes}
            for folder in {settings.scratch, *beside, *(each / FOLDER for each in beside)}:
                clear_abandoned(folder)
        exits.enter_context(noting_warnings(summary, listener, settings))
        executor = Executor(store, workers, Meter(listener.progress))
        run_to_end(_Run(batches, executor, summary, settings, listener).all())
    summary.values_read = executor.values_read
    summary.seconds = round(time.perf_counter() - started, 2)
    return summary


@contextmanager
def noting_warnings(summary: Summary, listener: Listener, settings: RunSettings) -> Iterator[None]:
    """Put each warning in the summary, and tell the listener of it once."""

    def note(message: Warning | str, category: type[Warning], *where: Any) -> None:
        text = ": ".join(filter(None, (_MODEL.get(), settings.worded(unspelled(message)))))
        if category is not XbiasWarning:
            usual(message, category, *where)
            return
        if (noted := _NOTED.get()) is not None and text not in noted:
            noted.append(text)
        if text not in summary.warnings:
            summary.warnings.append(text)
            if len(summary.warnings) <= _MOST_WARNINGS:
                listener.complain(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", XbiasWarning)
        usual, warnings.showwarning = warnings.showwarning, note  # type: ignore[assignment]
        yield


@dataclass
class _Run:
    batches: Sequence[Batch]
    executor: Executor
    summary: Summary
    settings: RunSettings
    listener: Listener
    forecast: Forecast = field(default_factory=Forecast)
    #: The plans of the first batches. The others are made again, for they hold whole grids.
    planned: dict[Request, Correction] = field(default_factory=dict)
    #: How many unfinished outputs need each scratch entry.
    users: Counter[str] = field(default_factory=Counter)
    #: The warnings of each batch, under its first output.
    noted: dict[Output, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.outcomes = {each.output: each for each in self.summary.outcomes}
        self.opener = Opener(self.executor.workers)

    async def all(self) -> None:
        for output in self.outcomes:
            with self._guard(output):
                self._look_up(output)
        batches = [batch for batch in self.batches if self._pending(batch) or self._fits(batch)]
        await _each(self._check, batches, lambda at: (at < _BATCHES_AT_ONCE,))
        if self.summary.failures:
            # Nothing may still be writing to an entry that is dropped below.
            await self.executor.settle()
        if reasons := self.summary.reasons():
            self.listener.say(f"To make again:\n{reasons}")
        if pending := [own for own in map(self._pending, batches) if own]:
            self._announce(pending)
        if self.settings.dry_run:
            return
        if self.summary.failures and pending:
            self.listener.complain(f"These outputs cannot be made:\n{self.summary.problems()}")
        # An output that failed its check may own an earlier run's work, for when it is mended.
        store = self.executor.store
        unused = self.executor.new_entries if self.summary.failures else set(store.entries())
        for entry in unused - self.users.keys():
            self.executor.drop(entry)
        await _each(self._make, batches, lambda at: ())
        await self.executor.settle()
        if self.summary.failures and store.entries():
            self.listener.complain(f"Finished work is kept in {self.settings.scratch}.")

    def _look_up(self, output: Output) -> None:
        """See whether an output is up to date."""
        for request in (each for each in output.requests if each.problem):
            raise XbiasError(request.problem)
        if entry := self._ledger(output).current():
            self._finished(output, entry, UP_TO_DATE)
            self.summary.recall(entry.warnings, entry.repaired)
        else:
            self.outcomes[output].reason = self._ledger(output).reason()

    def _pending(self, outputs: Iterable[Output]) -> list[Output]:
        known = (self.outcomes[each] for each in outputs if each in self.outcomes)
        return [each.output for each in known if each.status == PLANNED]

    def _fits(self, batch: Batch) -> list[Output]:
        return self._pending(dict.fromkeys(fit for output in batch for fit in output.fits))

    def _ledger(self, output: Output) -> Ledger:
        settings = self.settings
        return ledger_for(output, settings.scratch, settings.job, overwrite=settings.overwrite)

    @contextmanager
    def _guard(self, *affected: Output) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            for output in affected:
                self.outcomes[output].fail(error, self.settings.worded)

    def _finished(self, output: Output, entry: LedgerEntry, status: str) -> None:
        outcome = self.outcomes[output]
        outcome.status, outcome.counts = status, entry.counts
        page = report_path(output)
        outcome.indices = indices.indices_path(output) if output.indexed else None
        made = (page.with_name(name) for name in entry.files)
        outcome.files = [path for path in made if path not in (page, outcome.indices)]
        if page.name in entry.files:
            outcome.report, outcome.verdict = page, entry.verdict

    async def _for_requests(self, batch: Batch, work: Callable[[Request], Awaitable[None]]) -> None:
        """Do ``work`` for each request that a pending output needs."""
        pending = self._pending(batch)

        async def guarded(request: Request) -> None:
            with self._guard(*(output for output in pending if request in output.needs)):
                await work(request)

        await all_of(map(guarded, dict.fromkeys(o for each in pending for o in each.needs)))

    async def _plan(self, request: Request) -> Correction:
        return Correction.of(request, await self.opener.inputs_of(request))

    async def _check(self, batch: Batch, is_next: bool) -> None:
        """Plan a batch, check its outputs' names and a sample of its inputs, and size it up."""
        _NOTED.set(self.noted.setdefault(batch[0], []))
        corrections: dict[Request, Correction] = {}

        async def plan(request: Request) -> None:
            corrections[request] = await self._plan(request)

        async def sample(request: Request) -> None:
            if self.executor.workers.resources.scheduler:
                await self.executor.workers.ready()
            found = await survey(
                self.executor, corrections[request], keep=not self.settings.dry_run
            )
            self.forecast.estimates[request.key] = found

        await self._for_requests(batch, plan)
        for output in self._pending(batch):
            with self._guard(output):
                self._check_files(output, corrections)
        for fit in self._fits(batch):
            with self._guard(fit):
                self._ledger(fit).check([fit.path], _files_read(fit))
                self.users.update(_entries_of_fit(fit))
        await self._for_requests(batch, sample)
        for output in self._pending(batch):
            outcome = self.outcomes[output]
            outcome.size, outcome.plan = self.forecast.describe(output, corrections)
            self.users.update(self.forecast.entries_of(output))
        if is_next:
            self.planned |= corrections

    def _check_files(self, output: Output, corrections: Mapping[Request, Correction]) -> None:
        dataset = dataset_of(output, [corrections[request] for request in output.requests])
        self.outcomes[output].files = files = list(files_of(output, dataset))
        beside = [report_path(output)] if output.evaluated else []
        if output.indexed:
            indices.check(output, corrections)
            beside.append(indices.indices_path(output))
        self._ledger(output).check(files + beside, _files_read(output))

    def _announce(self, batches: Sequence[Batch]) -> None:
        """Add up the work, and say what it needs."""
        pending = [self.outcomes[output] for batch in batches for output in batch]
        outputs, folder = [each.output for each in pending], self.settings.scratch
        self.executor.meter.total += self.forecast.work(outputs)
        self.executor.meter.total += sum(
            sum(self._writing_costs(o)) + report_cost(o) for o in outputs
        )
        scratch = self.forecast.scratch_bytes(batches, _BATCHES_AT_ONCE)
        written = sum(each.size for each in pending)
        for outcome in pending if self.settings.dry_run else ():
            files = f" in {len(outcome.files)} files" * (len(outcome.files) > 1)
            name, amount = shown(outcome.output.path), size_text(outcome.size)
            self.listener.say(f"{name}: {amount}{files}\n    {outcome.plan}")
        self.listener.say(
            f"To make:  {len(pending)} of {sum(map(len, self.batches))} output(s), about "
            f"{size_text(written)} before compression\n"
            f"Memory:   {self.executor.workers.describe()}\n"
            f"Scratch:  about {size_text(scratch)} in {folder}"
        )
        beside = folder if url_of(outputs[0].path) else outputs[0].path.parent
        for place, size in ((folder, scratch), (beside, written)):
            free = shutil.disk_usage(next(p for p in (place, *place.parents) if p.exists())).free
            if size > free:
                warn(f"{place} may need {size_text(size)}, but has {size_text(free)} free.")

    def _writing_costs(self, output: Output) -> tuple[float, float]:
        """Give the cost of the output's own files, and that of its indices."""
        values = sum(self.forecast.estimates[each.key].values for each in output.variables.values())
        return values * TRANSFER_COST, values * indices.COST * bool(output.indexed)

    async def _make(self, batch: Batch) -> None:
        _NOTED.set(self.noted[batch[0]])
        corrections: dict[Request, Correction] = {}

        async def read(request: Request) -> None:
            correction = self.planned.pop(request, None) or await self._plan(request)
            warned = self.forecast.estimates[request.key].already_warned
            corrections[request] = replace(
                correction, plan=replace(correction.plan, already_warned=warned)
            )
            await read_inputs(self.executor, correction)

        await self._for_requests(batch, read)
        outputs, fits = self._pending(batch), self._fits(batch)
        trainings = dict.fromkeys(r.training_key for each in (*outputs, *fits) for r in each.needs)
        results: dict[Any, Any] = {}
        await all_of(self._correct(key, batch, corrections, results) for key in trainings)
        for experiment in dict.fromkeys(each.experiment for each in self._pending(batch)):
            own = [each for each in self._pending(batch) if each.experiment == experiment]
            with self._guard(*own):
                made = {name: results[r] for each in own for name, r in each.variables.items()}
                await warn_of_inverted(self.executor, made, experiment)
        await all_of(
            [
                self._deliver(output, results, self.noted[batch[0]])
                for output in self._pending(batch)
            ]
            + [self._save_fit(fit, results[fit]) for fit in self._fits(batch)]
        )

    async def _correct(
        self,
        training_key: str,
        batch: Batch,
        corrections: Mapping[Request, Correction],
        results: dict[Any, Any],
    ) -> None:
        """Add to ``results`` the requests and fits of one training."""

        def own(output: Output) -> list[Request]:
            return [each for each in output.needs if each.training_key == training_key]

        outputs, fits = (
            list(filter(own, each)) for each in (self._pending(batch), self._fits(batch))
        )
        requests = list(dict.fromkeys(each for output in outputs for each in own(output)))
        if not (outputs or fits):
            return
        with self._guard(*outputs, *fits):
            found = await correct(
                self.executor,
                [corrections[each] for each in requests],
                {fit: await self.opener.inputs_of(fit.requests[0]) for fit in fits},
                sum(self.forecast.estimates[each.key].cost for each in requests),
                by_step=batch[0].form.chunks == "maps",
            )
            results |= found
            for each in map(found.__getitem__, requests):
                self.summary.cells_corrected += each.cells_corrected
                self.summary.cells_reused += each.cells_reused
                self.summary.recall([], each.repaired)

    async def _deliver(
        self, output: Output, results: Mapping[Any, Finished], noted: list[str]
    ) -> None:
        with self._guard(output):
            own = {request: results[request] for request in output.needs}
            delivery = Delivery(self.executor, output, self._ledger(output), own)
            entry = await delivery.of_results(self._writing_costs(output), noted)
            self._finished(output, entry, WRITTEN)
            first, *more = self.outcomes[output].files
            rest = f" to {more[-1].name} ({len(more) + 1} files)" if more else ""
            self.listener.say(f"Wrote {shown(first)}{rest}")
            if output.indexed:
                self.listener.say(f"Wrote {shown(indices.indices_path(output))}")
            if entry.verdict:
                self.listener.say(f"Wrote {shown(report_path(output))}: {entry.verdict}")
            self._release(self.forecast.entries_of(output))

    async def _save_fit(self, fit: Output, dataset: xr.Dataset) -> None:
        with self._guard(fit):
            entry = await Delivery(self.executor, fit, self._ledger(fit), {}).of_fit(dataset)
            self._finished(fit, entry, WRITTEN)
            self.listener.say(f"Wrote {shown(fit.path)}")
            self._release(_entries_of_fit(fit))

    def _release(self, entries: Iterable[str]) -> None:
        for entry in entries:
            self.users[entry] -= 1
            if not self.users[entry]:
                self.executor.drop(entry)


def _entries_of_fit(fit: Output) -> set[str]:
    (request,) = fit.requests
    inputs = (each.key for held in request.inputs.values() for each in held)
    return {fit.key, request.training_key, *inputs}


def _files_read(output: Output) -> set[Path]:
    inputs = {
        each for request in output.requests for held in request.inputs.values() for each in held
    }
    maps = (path for request in output.requests for path in request.other_files)
    return {*maps, *(path for each in inputs for path in each.files())}


async def _each(
    work: Callable[..., Awaitable[None]],
    batches: Sequence[Batch],
    more: Callable[[int], tuple[Any, ...]],
) -> None:
    """Work through the batches in order, a few at a time."""
    waiting = iter(enumerate(batches))

    async def lane() -> None:
        for at, batch in waiting:
            _MODEL.set(" ".join(filter(None, (batch[0].model, batch[0].member))))
            await work(batch, *more(at))

    await all_of(lane() for _ in range(_BATCHES_AT_ONCE))

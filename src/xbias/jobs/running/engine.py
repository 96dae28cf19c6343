"""A run: check everything, then stage, correct and write each batch, keeping what is finished."""

import asyncio
import shutil
import time
import warnings
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.compute.cluster.stopping import run_to_end
from xbias.compute.cluster.workers import Workers
from xbias.compute.limits import size_text
from xbias.correction.plan.plan import Plan
from xbias.errors import XbiasError, XbiasWarning, spelled, unspelled, warn
from xbias.jobs.outputs import indices
from xbias.jobs.outputs.files import dataset_of, files_of
from xbias.jobs.outputs.ledger import FOLDER, Ledger, LedgerEntry
from xbias.jobs.outputs.publishing import deliver
from xbias.jobs.outputs.remote_ledger import ledger_for
from xbias.jobs.outputs.reports import report_cost, report_path
from xbias.jobs.outputs.saved_fits import save_fit
from xbias.jobs.requests import Batch, InputFiles, Output, Request
from xbias.jobs.running import correcting, downscaling
from xbias.jobs.running.crossing import watch_crossing
from xbias.jobs.running.estimates import CostEstimate, survey
from xbias.jobs.staging.scratch import Piece, Scratch
from xbias.jobs.staging.staged_plan import StagedPlan, stage_plan
from xbias.jobs.staging.workspace import Workspace, all_of
from xbias.jobs.summary import PLANNED, UP_TO_DATE, WRITTEN, Listener, Meter, Outcome, Summary
from xbias.publish import clear_abandoned
from xbias.remote.urls import shown, url_of
from xbias.space.digest import digest

#: A second batch keeps the workers busy while the first one's last files are written.
_BATCHES_AT_ONCE = 2
#: Writing a value, as a share of correcting one.
_WRITING_COST = 0.3
_MOST_WARNINGS = 50
_MODEL: ContextVar[str | None] = ContextVar("model", default=None)
#: The warnings of the batch that is being worked on.
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)


@dataclass(frozen=True)
class RunSettings:
    scratch: Path
    overwrite: bool = False
    dry_run: bool = False
    #: The job file, if any. Its outputs are recorded, so that a later run can tell them current.
    job: Path | None = None

    def worded(self, message: str) -> str:
        return spelled(message, job=self.job is not None)


def run(
    batches: Sequence[Batch],
    workers: Workers,
    settings: RunSettings,
    listener: Listener,
    opened: Mapping[InputFiles, xr.Dataset] | None = None,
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
        workspace = Workspace(store, workers, Meter(listener.progress), summary, opened or {})
        run_to_end(_Run(batches, workspace, settings, listener).all())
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
    workspace: Workspace
    settings: RunSettings
    listener: Listener
    estimates: dict[str, CostEstimate] = field(default_factory=dict)
    #: The plans of the first batches. The others are made again, for they hold whole grids.
    plans: dict[Request, StagedPlan] = field(default_factory=dict)
    #: How many unfinished outputs need each scratch entry.
    users: Counter[str] = field(default_factory=Counter)
    #: The warnings of each batch, under its first output.
    noted: dict[Output, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.outcomes = {each.output: each for each in self.workspace.summary.outcomes}

    async def all(self) -> None:
        for output in self.outcomes:
            with self._guard(output):
                for request in (each for each in output.requests if each.problem):
                    raise XbiasError(request.problem)
                if entry := self._ledger(output).current():
                    self._finished(output, entry, UP_TO_DATE)
                    self.workspace.summary.recall(entry.warnings, entry.repaired)
                else:
                    self.outcomes[output].reason = self._ledger(output).reason()
        batches = [batch for batch in self.batches if self._pending(batch)]
        await _each(self._check, batches, lambda at: (at < _BATCHES_AT_ONCE,))
        batches = [batch for batch in batches if self._pending(batch)]
        summary = self.workspace.summary
        for output in (unsaved := [each.output for each in summary.outcomes if each.is_fit]):
            with self._guard(output):
                if self._pending([output]):
                    self._ledger(output).check([output.path], _files_read(output))
        fits = self._pending(unsaved)
        if summary.failures:
            # Nothing may still be writing to an entry that is dropped below.
            await self.workspace.settle()
        if reasons := summary.reasons():
            self.listener.say(f"To make again:\n{reasons}")
        if batches:
            self._announce(batches)
        if not self.settings.dry_run:
            if summary.failures and batches:
                self.listener.complain(f"These outputs cannot be made:\n{summary.problems()}")
            # An output that failed its check may own an earlier run's work, for when it is mended.
            unused = set(self.workspace.new if summary.failures else self.workspace.store.entries())
            for key in unused - self.users.keys():
                self.workspace.drop(key)
            await _each(self._make, batches, lambda at: ())
            await all_of(map(self._save_fit, fits))
            await self.workspace.settle()
            if summary.failures and self.workspace.store.entries():
                self.listener.complain(f"Finished work is kept in {self.settings.scratch}.")

    async def _save_fit(self, output: Output) -> None:
        with self._guard(output):
            entry = await save_fit(self.workspace.workers, output, self._ledger(output))
            self._finished(output, entry, WRITTEN)
            self.listener.say(f"Wrote {shown(output.path)}")

    def _pending(self, batch: Batch) -> list[Output]:
        return [output for output in batch if self.outcomes[output].status == PLANNED]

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

    async def _plan(self, request: Request) -> tuple[StagedPlan, Plan]:
        inputs = [each for held in request.inputs.values() for each in held]
        return stage_plan(request, await self.workspace.opened(inputs))

    async def _check(self, batch: Batch, is_next: bool) -> None:
        _NOTED.set(self.noted.setdefault(batch[0], []))
        plans: dict[Request, StagedPlan] = {}
        unchecked: dict[Request, Plan] = {}
        real = not self.settings.dry_run

        async def plan(request: Request) -> None:
            plans[request], unchecked[request] = await self._plan(request)

        async def look(request: Request) -> None:
            if self.workspace.workers.resources.scheduler:
                await self.workspace.workers.ready()
            self.estimates[request.key] = await survey(
                self.workspace, plans[request], unchecked.pop(request), keep=real
            )

        await self._for_requests(batch, plan)
        for output in self._pending(batch):
            with self._guard(output):
                dataset = dataset_of(output, [plans[request] for request in output.requests])
                self.outcomes[output].files = list(files_of(output, dataset))
                beside = [report_path(output)] if output.evaluated else []
                if output.indexed:
                    indices.check(output, plans)
                    beside.append(indices.indices_path(output))
                self._ledger(output).check(
                    self.outcomes[output].files + beside, _files_read(output)
                )
        await self._for_requests(batch, look)
        for output in self._pending(batch):
            self._size_up(output, plans)
        if is_next:
            self.plans |= plans

    def _entries(self, output: Output) -> set[str]:
        return {key for request in output.needs for key in self.estimates[request.key].entries}

    def _size_up(self, output: Output, plans: dict[Request, StagedPlan]) -> None:
        outcome, first = self.outcomes[output], plans[output.requests[0]]
        self.users.update(self._entries(output))
        for request in output.variables.values():
            outcome.size += self.estimates[request.key].values * plans[request].dtype.itemsize
        methods = dict.fromkeys(
            f"{name} by {plans[request].task.parts[name].pipeline.method._name}"
            + _placing(plans[request], name)
            for request in output.requests
            for name in plans[request].parts
        )
        period = next(iter(first.labels.values())).attrs["bc_period"]
        members = first.frame.series_in_cell
        outcome.plan = (
            f"{'; '.join(methods)}; trained on {period}; {first.steps:,} steps in "
            f"about {self.estimates[first.request.key].series // members:,} of "
            f"{first.frame.size:,} cells" + f", with {members:,} series each" * (members > 1)
        )

    def _writing_costs(self, output: Output) -> tuple[float, float]:
        """Give the cost of the output's own files, and that of its indices."""
        values = sum(self.estimates[request.key].values for request in output.variables.values())
        return values * _WRITING_COST, values * indices.COST * bool(output.indexed)

    def _announce(self, batches: Sequence[Batch]) -> None:
        """Add up the work, and say what it needs."""
        pending = [output for batch in batches for output in self._pending(batch)]
        needed = {
            request.key: self.estimates[request.key] for each in pending for request in each.needs
        }
        reading = {slab: cost for each in needed.values() for slab, cost in each.reading.items()}
        self.workspace.meter.total += sum(reading.values()) + sum(e.cost for e in needed.values())
        self.workspace.meter.total += sum(
            sum(self._writing_costs(o)) + report_cost(o) for o in pending
        )

        sizes = {key: size for each in needed.values() for key, size in each.entries.items()}
        uses = [{k for each in self._pending(b) for k in self._entries(each)} for b in batches]
        scratch = max(
            sum(
                sizes[key]
                for key in set().union(*uses[: at + _BATCHES_AT_ONCE]) & set().union(*uses[at:])
            )
            for at in range(len(uses))
        )
        written = sum(self.outcomes[output].size for output in pending)
        workers, folder = self.workspace.workers, self.settings.scratch
        if self.settings.dry_run:
            for outcome in map(self.outcomes.__getitem__, pending):
                files = f" in {len(outcome.files)} files" * (len(outcome.files) > 1)
                name, amount = shown(outcome.output.path), size_text(outcome.size)
                self.listener.say(f"{name}: {amount}{files}\n    {outcome.plan}")
        self.listener.say(
            f"To make:  {len(pending)} of {sum(map(len, self.batches))} output(s), about "
            f"{size_text(written)} before compression\n"
            f"Memory:   {workers.describe()}\n"
            f"Scratch:  about {size_text(scratch)} in {folder}"
        )
        beside = folder if url_of(pending[0].path) else pending[0].path.parent
        for place, size in ((folder, scratch), (beside, written)):
            free = shutil.disk_usage(next(p for p in (place, *place.parents) if p.exists())).free
            if size > free:
                warn(f"{place} may need {size_text(size)}, but has {size_text(free)} free.")

    async def _make(self, batch: Batch) -> None:
        noted = self.noted[batch[0]]
        _NOTED.set(noted)
        plans: dict[Request, StagedPlan] = {}
        results: dict[Request, Awaitable[list[Piece]]] = {}

        async def supply(request: Request) -> None:
            plans[request] = plan = self.plans.pop(request, None) or (await self._plan(request))[0]
            plan.task = replace(plan.task, compares=not self.estimates[request.key].already_warned)
            await correcting.supply(self.workspace, plans[request])

        await self._for_requests(batch, supply)
        pending, groups = self._pending(batch), dict[str, list[StagedPlan]]()
        for request in dict.fromkeys(request for output in pending for request in output.needs):
            groups.setdefault(_group_of(plans[request]), []).append(plans[request])

        async def share(pieces: Awaitable[list[list[Piece]]], number: int) -> list[Piece]:
            return (await pieces)[number]

        for group in groups.values():
            costs = {each.request.key: self.estimates[each.request.key].cost for each in group}
            by_step = pending[0].form.chunks == "maps"
            correct = downscaling.correct if group[0].coarse else correcting.correct
            pieces = asyncio.create_task(correct(self.workspace, group, costs, by_step=by_step))
            for number, each in enumerate(group):
                results[each.request] = asyncio.create_task(share(pieces, number))

        watched = asyncio.create_task(watch_crossing(self.workspace, pending, plans, results))

        async def write(output: Output) -> None:
            with self._guard(output):
                await watched
                ledger, cost = self._ledger(output), self._writing_costs(output)
                entry = await deliver(self.workspace, output, plans, results, ledger, cost, noted)
                self._finished(output, entry, WRITTEN)
                if self.settings.job:
                    first, *more = self.outcomes[output].files
                    rest = f" to {more[-1].name} ({len(more) + 1} files)" if more else ""
                    self.listener.say(f"Wrote {shown(first)}{rest}")
                if output.indexed:
                    self.listener.say(f"Wrote {shown(indices.indices_path(output))}")
                if entry.verdict:
                    self.listener.say(f"Wrote {shown(report_path(output))}: {entry.verdict}")
                for key in self._entries(output):
                    self.users[key] -= 1
                    if not self.users[key]:
                        self.workspace.drop(key)

        await all_of(map(write, pending))
        await asyncio.gather(*results.values(), return_exceptions=True)


def _placing(correction: StagedPlan, name: str) -> str:
    plan = correction.parts[name].sim.plan
    return ", downscaled" if correction.coarse else f", regridded ({plan.method})" if plan else ""


def _group_of(correction: StagedPlan) -> str:
    places = [
        (
            dict(part.frame.cells),
            dict(part.frame.others),
            part.pools is not None and digest(part.pools),
        )
        for part in correction.parts.values()
    ]
    return digest(correction.training_key(), places)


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

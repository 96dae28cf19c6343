"""The executor, which computes any lazy result in bounded memory and goes on after a kill.

1. It stores the inputs that are gathered, as series (``slabs``).
2. It drops the chunks that are at sea (``sea``), and parts the rest into tasks (``stages``).
3. It runs the tasks, which pass values on only through the scratch store (``scratch``).

Whatever an earlier run has left in the store is checked, and then not computed again.
"""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from xbias.compute import intermediates, scratch
from xbias.compute.cluster.workers import Workers, all_of
from xbias.compute.findings import FINDINGS, BlockFinding, collecting, note_all
from xbias.compute.gathering import Gathering, gatherings_under
from xbias.compute.graph import Graph, Key, values_of
from xbias.compute.progress import Meter
from xbias.compute.results import Kept, ToKeep, store_tile
from xbias.compute.scratch import Piece, Scratch
from xbias.compute.sea import is_blank
from xbias.compute.slabs import VALUES, NeededInput, Slab
from xbias.compute.stages import Sink, Stages
from xbias.compute.stored import StoredArray
from xbias.digest import digest

Value = TypeVar("Value")

#: Reading or writing a value costs this share of correcting one.
TRANSFER_COST = 0.3
#: If this share of an input's series is needed, all are read. They may have to be fetched.
_NEARLY_ALL = 0.85


class Executor:
    """Several computations may run on it at once. They share its workers and its stored inputs.

    Each names a ``work`` entry of the store, for its intermediates and inputs without an origin.
    A ``cost`` is what the meter advances by until the computation is done.
    """

    def __init__(self, store: Scratch, workers: Workers, meter: Meter) -> None:
        self.store, self.workers, self.meter = store, workers, meter
        #: By the key of an input's origin: the steps that are needed, if not all are.
        self.steps_needed: dict[str, range] = {}
        self._series_needed: dict[str, list[np.ndarray]] = {}
        self.values_read = 0
        #: The entries that hold nothing of an earlier run.
        self.new_entries: set[str] = set()
        self._begun: dict[str, dict[Hashable, asyncio.Future[Any]]] = {}
        self._dropping: dict[str, asyncio.Task[None]] = {}

    async def keep(self, wanted: Sequence[ToKeep], work: str, cost: float = 0) -> list[Kept]:
        """Compute variables into the store. Tiles of the same cells are computed together."""
        arrays = [variable.data for each in wanted for variable in each.variables.values()]
        graph = await self.graph_of(arrays, work)
        entries = [await self.entry(each.entry) for each in wanted]
        labels = [_sinks_of(each, graph, at) for each, (at, _) in zip(wanted, entries, strict=True)]
        earlier = {
            sink: held[label]
            for own, (_, held) in zip(labels, entries, strict=True)
            for sink, label in own.items()
            if label in held
        }
        sinks, new = [sink for own in labels for sink in own], dict[Sink, Piece]()
        found = await self.run(graph, sinks, work, new.__setitem__, cost, finished=earlier)

        kept = []
        for each, own, (_, held) in zip(wanted, labels, entries, strict=True):
            made = [new[sink] for sink in own if sink in new]
            reused = [earlier[sink] for sink in own if sink in earlier]
            held.update((piece.label, piece) for piece in made)
            findings = [f for sink in own for f in found.get(sink, ())] + findings_in(made + reused)
            kept.append(Kept(each.stored(made + reused), findings, made, reused))
        return kept

    async def graph_of(
        self, arrays: Sequence[Any], work: str, keys: Iterable[Key] | None = None
    ) -> Graph:
        """Store the inputs that dask arrays gather, and give the graph that reads them back."""
        graph = Graph.of(arrays, keys)
        graph.steps_stored = self._steps_under(arrays)
        graph.read_from(await self.gather_for(graph, work))
        return graph

    def _steps_under(self, arrays: Sequence[Any]) -> list[tuple[str, range | None]]:
        """An input reads as missing outside its stored steps, so they are part of its values."""
        origins = (each.origin for array in arrays for each in gatherings_under(array))
        keys = sorted({each.key for each in origins if each})
        return [(key, self.steps_needed.get(key)) for key in keys]

    async def gather_for(self, graph: Graph, work: str) -> dict[str, StoredArray]:
        inputs = self.inputs_of(graph)
        slabs = await all_of(self.gather(each, each.slabs, work) for each in inputs)
        return {
            each.gathering.name: StoredArray.of(pieces, VALUES, each.layout, each.dtype)
            for each, pieces in zip(inputs, slabs, strict=True)
        }

    def inputs_of(self, graph: Graph) -> list[NeededInput]:
        found = ((each, graph.series_read(each)) for each in graph.gatherings)
        return [self._needed(each, series) for each, series in found if series.any()]

    def _needed(self, gathering: Gathering, series: np.ndarray) -> NeededInput:
        """Take more series than are read where that lets the same slabs serve other results."""
        known = self._series_needed.setdefault(gathering.content, [])
        if not any((each >= series).all() for each in known):
            known.append(series if series.mean() < _NEARLY_ALL else np.ones_like(series))
        series = next(each for each in known if (each >= series).all())
        steps = self.steps_needed.get(gathering.origin.key) if gathering.origin else None
        whole = range(gathering.source.shape[gathering.axis])
        content = digest(gathering.content, self._steps_under([gathering.source]))
        return NeededInput(gathering, content, series, steps or whole)

    async def gather(self, needed: NeededInput, slabs: Sequence[Slab], work: str) -> list[Piece]:
        """Store some slabs of an input, unless they are stored or being stored."""
        entry = origin.key if (origin := needed.gathering.origin) else work
        folder, held = await self.entry(entry)
        begun = self._begun[entry]

        async def read(lacking: Sequence[Slab]) -> None:
            self.meter.spare(TRANSFER_COST * sum(e.size for e in lacking if e.label in held))
            sinks = {
                Sink(partial(each.store, folder), each.keys, each.label): each
                for each in lacking
                if each.label not in held
            }

            def note(sink: Sink, piece: Piece) -> None:
                held[piece.label] = piece
                self.values_read += sinks[sink].size

            keys = [key for sink in sinks for key in sink.keys]
            graph = await self.graph_of([needed.gathering.source], work, keys)
            cost = TRANSFER_COST * sum(each.size for each in sinks.values())
            found = await self.run(graph, list(sinks), work, note, cost, size=needed.task_bytes)
            note_all([f for each in found.values() for f in each])
            note_all(findings_in(held[each.label] for each in lacking))

        if lacking := [each for each in slabs if each.label not in begun]:
            reading = asyncio.ensure_future(read(lacking))
            begun |= dict.fromkeys((each.label for each in lacking), reading)
        await all_of({begun[each.label] for each in slabs})
        return [held[each.label] for each in slabs]

    async def run(
        self,
        graph: Graph,
        sinks: Sequence[Sink],
        work: str,
        each: Callable[[Sink, Any], None],
        cost: float,
        *,
        finished: Mapping[Sink, Any] | None = None,
        size: int = 0,
    ) -> dict[Sink, list[BlockFinding]]:
        """Hand ``each`` the outcome of every sink that is not ``finished``.

        Give what was found while the intermediates were computed, under a sink that rests on them.
        """
        stages, left = Stages.of(graph, sinks), [s for s in sinks if s not in (finished or {})]
        folder, held = await self.entry(work) if stages.intermediates else (Path(), {})
        labels = {key: digest(key, graph.steps_stored) for key in stages.intermediates}
        stored = {
            key: intermediates.reader_of(held[label])
            for key, label in labels.items()
            if label in held and intermediates.serves_a_later_run(held[label])
        }
        earlier_stages = stages.to_compute(left, stored)
        share = cost / max(len(sinks) + len(labels), 1)
        self.meter.spare(cost - share * (len(left) + sum(map(len, earlier_stages))))

        async def run_stage(sinks: Sequence[Sink], each: Callable[[Sink, Any], None]) -> None:
            tiles: dict[Hashable, list[Sink]] = {}
            for sink in sinks:
                tiles.setdefault(sink.tile, []).append(sink)

            async def run_tile(own: list[Sink]) -> None:
                tasks = stages.tasks_for([key for sink in own for key in sink.keys], stored)
                outcomes, findings = await self.workers.run(_perform, tasks, own, size=size)
                for sink, outcome in zip(own, outcomes, strict=True):
                    each(sink, outcome)
                note_all(findings)
                self.meter.advance(share * len(own))

            await self.workers.for_each(run_tile, tiles.values())

        def note(sink: Sink, piece: Piece) -> None:
            held[piece.label], stored[sink.tile] = piece, intermediates.reader_of(piece)

        def sink_of(key: Key) -> Sink:
            return Sink(partial(intermediates.store, folder, labels[key]), [key], tile=key)

        for keys in earlier_stages:
            await run_stage(list(map(sink_of, keys)), note)
        await run_stage(left, each)
        found: dict[Sink, list[BlockFinding]] = {}
        for key, sink in stages.intermediates.items():
            if labels[key] in held:
                found.setdefault(sink, []).extend(findings_in([held[labels[key]]]))
        return found

    def entry(self, key: str) -> Awaitable[tuple[Path, dict[str, Piece]]]:
        """Give the folder of an entry and its sound pieces, by their labels."""

        async def recover() -> tuple[Path, dict[str, Piece]]:
            if key in self._dropping:
                await self._dropping[key]
            (folder, paths), pieces = self.store.open(key), {}
            if not paths:
                self.new_entries.add(key)

            async def check(path: Path) -> None:
                if piece := await self.workers.run(scratch.recover, path):
                    pieces[piece.label] = piece

            await self.workers.for_each(check, paths)
            return folder, pieces

        return self.once(key, "entry", recover)

    def once(
        self, entry: str, what: Hashable, make: Callable[[], Awaitable[Value]]
    ) -> Awaitable[Value]:
        """Make something of an entry, unless that is begun already."""
        begun = self._begun.setdefault(entry, {})
        if what not in begun:
            begun[what] = asyncio.ensure_future(make())
        return begun[what]

    def drop(self, entry: str) -> None:
        self._begun.pop(entry, None)
        # Deleting gigabytes takes seconds, in which the workers would get no tasks.
        self._dropping[entry] = asyncio.create_task(asyncio.to_thread(self.store.drop, entry))

    async def settle(self) -> None:
        """Wait for deletions, and for work begun ahead, whose errors are for those who need it."""
        begun = [each for entry in self._begun.values() for each in entry.values()]
        await asyncio.gather(*begun, return_exceptions=True)
        await all_of(self._dropping.values())


def _sinks_of(wanted: ToKeep, graph: Graph, folder: Path) -> dict[Sink, str]:
    """Give the sink that stores each tile with land, and the label of its piece."""
    sinks = {}
    for tile, (label, chunks) in wanted.tiles.items():
        if not all(is_blank(graph.tasks[chunk.key]) for chunk in chunks):
            parts = [(chunk.name, chunk.box, wanted.layouts[chunk.name]) for chunk in chunks]
            store = partial(store_tile, folder, label, parts, wanted.by_step)
            sinks[Sink(store, [chunk.key for chunk in chunks], tile)] = label
    return sinks


def findings_in(pieces: Iterable[Piece]) -> list[BlockFinding]:
    return [BlockFinding(*each) for piece in pieces for each in piece.notes.get(FINDINGS, ())]


def _perform(tasks: dict[Key, Any], sinks: Sequence[Sink]) -> tuple[list[Any], list[BlockFinding]]:
    """Run one task. Also give the findings that no sink has stored."""
    values: Iterator[Any] = values_of(tasks, [key for sink in sinks for key in sink.keys])
    with collecting() as findings:
        return [sink.function(islice(values, len(sink.keys))) for sink in sinks], findings

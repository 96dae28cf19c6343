"""Parting a graph into tasks that share nothing but what they read from the scratch store.

A task computes one tile of the results, and all that only this tile needs. A value that several
tasks need, such as a chunk of the coarse model or the tables of a pool, is an *intermediate*: it
has a task of its own in an earlier stage, which stores it. So no task waits for another in memory.
"""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

from xbias.compute.graph import Graph, Key, is_view
from xbias.compute.sea import reader_in

#: A sum over many chunks is shared out in parts of about so many nodes of the graph.
_MOST_NODES = 100


@dataclass(frozen=True, eq=False)
class Sink:
    """Something to do with chunks of the results, such as to store or to write them."""

    #: It draws the values of ``keys`` from an iterator, which computes each when it is asked for.
    function: Callable[[Iterator[Any]], Any]
    keys: Sequence[Key]
    #: Sinks with the same tile are in one task.
    tile: Hashable


@dataclass(frozen=True)
class Stages:
    graph: Graph
    #: Each intermediate, after those that it needs, with one of the sinks that rest on it.
    intermediates: dict[Key, Sink]

    @classmethod
    def of(cls, graph: Graph, sinks: Sequence[Sink]) -> "Stages":
        order = [k for k in TopologicalSorter(graph.needs).static_order() if not _is_free(graph, k)]
        shared = _shared(graph, order, sinks, ())
        shared = _shared(graph, order, sinks, _terms_of_long_sums(graph, order, shared))
        return cls(graph, {key: shared[key] for key in order if key in shared})

    def _under(self, keys: Iterable[Key]) -> set[Key]:
        """Give ``keys`` and all that they need, as far back as the intermediates."""
        found = set(keys)
        waiting = list(found)
        while waiting:
            if (key := waiting.pop()) not in self.intermediates:
                new = set(self.graph.needs[key]) - found
                found |= new
                waiting += new
        return found

    def to_compute(self, sinks: Iterable[Sink], stored: Collection[Key]) -> list[list[Key]]:
        """List by stage the intermediates that ``sinks`` need, and that are not ``stored`` yet."""
        wanted = self._under(key for sink in sinks for key in sink.keys)
        earlier = {}
        for key in reversed(self.intermediates):
            if key in wanted and key not in stored:
                earlier[key] = self._under(self.graph.needs[key])
                wanted |= earlier[key]
        stage_of, stages = dict[Key, int](), dict[int, list[Key]]()
        for key in reversed(earlier):
            stage_of[key] = 1 + max((stage_of.get(each, 0) for each in earlier[key]), default=0)
            stages.setdefault(stage_of[key], []).append(key)
        return [sorted(stages[number], key=_by_place) for number in sorted(stages)]

    def tasks_for(self, keys: Iterable[Key], stored: Mapping[Key, Any]) -> dict[Key, Any]:
        """Give the part of the graph that computes ``keys``, and that reads the ``stored``."""
        own = {key for key in keys if key not in stored}
        needed = self._under([*keys, *(each for key in own for each in self.graph.needs[key])])
        return {key: (stored[key],) if key in stored else self.graph.tasks[key] for key in needed}


def _is_free(graph: Graph, key: Key) -> bool:
    """A constant, or a reading from the store, goes into every task that needs it."""
    from dask.core import istask

    task = graph.tasks[key]
    return not graph.needs[key] and (not istask(task) or reader_in(task) is not None)


def _shared(
    graph: Graph, order: Sequence[Key], sinks: Sequence[Sink], apart: Collection[Key]
) -> dict[Key, Sink]:
    """Find the nodes that several tasks need. Those that are ``apart`` count as such."""
    users, serves, shared = dict[Key, set[Any]](), dict[Key, Sink](), {}
    for sink in sinks:
        for key in sink.keys:
            users.setdefault(key, set()).add(("tile", sink.tile))
            serves.setdefault(key, sink)
    for key in reversed(order):
        if (tasks := users.pop(key, None)) is None:
            continue
        # Each task can make its own view of an array, so it is that array which they share.
        if (len(tasks) > 1 and not is_view(key)) or key in apart:
            shared[key], tasks = serves[key], {("intermediate", key)}
        for each in graph.needs[key]:
            users.setdefault(each, set()).update(tasks)
            serves.setdefault(each, serves[key])
    return shared


def _terms_of_long_sums(graph: Graph, order: Sequence[Key], shared: Collection[Key]) -> set[Key]:
    """Find where the work of many chunks meets, which one task would do on one core."""
    from dask.utils import key_split

    nodes, terms = dict[Key, int](), set[Key]()
    for key in order:
        own = [each for each in graph.needs[key] if each in nodes and each not in shared]
        if sum(nodes[each] for each in own) > _MOST_NODES:
            layer_of = {each: each[0] if type(each) is tuple else key_split(each) for each in own}
            counts = Counter(layer_of.values())
            terms |= {each for each in own if counts[layer_of[each]] > 1 and nodes[each] > 1}
        nodes[key] = sum(nodes[each] for each in own if each not in terms) + (not is_view(key))
    return terms


def _by_place(key: Key) -> tuple[list[int], str]:
    """Neighbouring chunks read the same parts of the disk, so they run one after another."""
    index = key[1:] if type(key) is tuple else ()
    return [each for each in index if isinstance(each, int)], str(key)

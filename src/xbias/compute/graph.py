"""The dask graph of some arrays as plain tasks, and running a part of it in this thread."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from xbias.compute import sea
from xbias.compute.gathering import Gathering, gathering_in
from xbias.compute.picking import Pick
from xbias.compute.stored import ChunkReader, StoredArray, boxes_of

Key = Any
#: How the names begin of the layers that copy nothing.
_VIEWS = ("getitem-", "transpose-", "reshape-", "land-", "pick-")


@dataclass
class Graph:
    """It reaches back as far as the gatherings, whose chunks are ``None`` until they are stored."""

    #: The chunks that are wanted.
    keys: list[Key]
    tasks: dict[Key, Any]
    needs: dict[Key, list[Key]]
    gatherings: list[Gathering]
    #: Of the layers that say where they are blank, with inputs before results.
    marks: dict[str, Any]
    #: Of the inputs that it rests on. With its key, this identifies the value of a node.
    steps_stored: Sequence[Any] = ()

    @classmethod
    def of(cls, arrays: Sequence[Any], keys: Iterable[Key] | None = None) -> "Graph":
        """Give what some ``keys`` of dask arrays need, or all their chunks."""
        from dask.highlevelgraph import HighLevelGraph
        from dask.optimization import cull

        from xbias.remote.blocks import RemoteReading

        whole = HighLevelGraph.merge(*(array.dask for array in arrays))
        below, waiting = dict[str, set[str]](), {array.name for array in arrays}
        tasks, gatherings = dict[Key, Any](), []
        while waiting:
            name = waiting.pop()
            if (gathering := gathering_in(whole.layers[name])) is not None:
                gatherings.append(gathering)
                tasks |= dict.fromkeys(chunks_of(gathering))
                below[name] = set()
            else:
                tasks |= dict(whole.layers[name])
                below[name] = set(whole.dependencies[name])
            waiting |= below[name] - below.keys()
        layers = {name: whole.layers[name] for name in TopologicalSorter(below).static_order()}
        marks = {
            n: getattr(each, sea.MARK) for n, each in layers.items() if hasattr(each, sea.MARK)
        }
        keys = [key for array in arrays for key in chunks_of(array)] if keys is None else list(keys)
        gatherings.sort(key=lambda each: each.name)
        tasks, needs = cull(tasks, keys)
        for layer in (each for each in layers.values() if isinstance(each, RemoteReading)):
            tasks |= dict(layer.only(tasks))
        return cls(keys, tasks, needs, gatherings, marks)

    def series_read(self, gathering: Gathering) -> np.ndarray:
        """Tell which series of a gathering the wanted chunks rest on."""
        shape, axis = gathering.source.shape, gathering.axis
        read = np.zeros((*shape[:axis], *shape[axis + 1 :]), bool)
        for at, box in boxes_of(gathering.chunks).items():
            if (gathering.name, *at) in self.tasks:
                read[(*box[:axis], *box[axis + 1 :])] = True
        return read

    def read_from(self, stored: Mapping[str, StoredArray]) -> None:
        """Have the gatherings read from the store, and drop the work that is all at sea."""
        from dask.optimization import cull

        for gathering in (each for each in self.gatherings if each.name in stored):
            array = stored[gathering.name]
            has_data = array.has_data()
            for at, box in boxes_of(gathering.chunks).items():
                if (key := (gathering.name, *at)) in self.tasks:
                    on_land = has_data[array.layout.across(box)].any()
                    nothing = ChunkReader.of_nothing(box, array.dtype)
                    self.tasks[key] = (ChunkReader(array.part(box)) if on_land else nothing,)
        sea.blank_out(self.tasks, self.needs, self.marks)
        self.tasks, self.needs = cull(self.tasks, self.keys)
        if picks := {key: task for key in self.tasks if (task := self._picking_from_store(key))}:
            self.tasks, self.needs = cull(self.tasks | picks, self.keys)

    def _picking_from_store(self, key: Key) -> tuple[Any] | None:
        """If a task picks cells from views of a stored chunk, give one that reads just those."""
        task, views = self.tasks[key], list[Key]()
        if not (type(task) is tuple and task and isinstance(task[0], Pick)):
            return None
        source = task[1]
        while is_view(source) and len(self.needs[source]) == 1:
            views.append(source)
            (source,) = self.needs[source]
        if (reader := sea.reader_in(self.tasks[source])) is None:
            return None
        tasks = {each: self.tasks[each] for each in views}

        def view(chunk: np.ndarray) -> np.ndarray:
            return next(values_of(tasks | {source: (lambda: chunk,)}, [task[1]]))

        read = task[0].from_store(reader.chunk, view)
        return None if read is None else (read,)


def is_view(key: Key) -> bool:
    return type(key) is tuple and str(key[0]).startswith(_VIEWS)


def chunks_of(array: Any) -> list[Key]:
    return [(array.name, *at) for at in np.ndindex(*map(len, array.chunks))]


def values_of(tasks: Mapping[Key, Any], keys: Sequence[Key]) -> Iterator[Any]:
    """Compute ``keys`` one after another, and hold a value only until its last use."""
    from dask.core import get_dependencies

    needs = {key: sorted(get_dependencies(tasks, key), key=str) for key in tasks}
    uses = Counter([*keys, *(each for own in needs.values() for each in own)])
    held: dict[Key, Any] = {}

    def used(key: Key) -> Any:
        uses[key] -= 1
        return held[key] if uses[key] else held.pop(key)

    for key in keys:
        stack = [key]
        while stack:
            if (top := stack[-1]) in held:
                stack.pop()
            elif lacking := [each for each in needs[top] if each not in held]:
                stack += lacking
            else:
                held[top] = _run(top, tasks[top], {each: used(each) for each in needs[top]})
        yield used(key)


def _run(key: Key, task: Any, needed: dict[Key, Any]) -> Any:
    """Call the usual kinds of task directly, since dask would first convert and order a graph."""
    from dask.core import get
    from dask.task_spec import Task

    def value_of(argument: Any) -> Any:
        if type(argument) is list:
            return [needed[each] for each in argument]
        return None if argument is None else needed[argument]

    if isinstance(task, Task):
        return task(needed)
    if type(task) is tuple and task and callable(task[0]):
        try:
            arguments = [value_of(each) for each in task[1:]]
        except (KeyError, TypeError):  # Not all of them are keys.
            pass
        else:
            return task[0](*arguments)
    return get({key: task}, [key], needed)[0]

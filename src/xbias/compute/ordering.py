"""Running the tasks of dask's local scheduler in an order that keeps memory low.

Left alone, it runs first whatever has just become ready. One chunk of a coarse model makes hundreds
of fine tiles ready, which would all be regridded before any is corrected. The order that dask plans
does the same on a large grid, and it may write one result of every tile while it holds the others.
So here tiles are finished one after the other, each with all its results.
"""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from typing import Any


class _Ready(list[Any]):
    """Stands in for the scheduler's stack of ready tasks."""

    def __init__(self, keys: list[Any], places: Mapping[Any, int]) -> None:
        super().__init__(sorted((places[key], key) for key in keys))
        self._places = places

    def append(self, key: Any) -> None:
        heapq.heappush(self, (self._places[key], key))

    def pop(self, _: Any = -1) -> Any:
        return heapq.heappop(self)[1]


def _branches(state: Mapping[str, Any]) -> set[Any]:
    """Find where a computed chunk goes several ways, and give the tasks along those ways."""

    def followers(key: Any) -> list[Any]:
        """A layer in which several tasks use the chunk spreads it over tiles instead."""
        layers = defaultdict(list)
        for user in state["dependents"].get(key, ()):
            layers[user[0] if isinstance(user, tuple) else user].append(user)
        return [each[0] for each in layers.values() if len(each) == 1]

    computed = (key for key in state["dependents"] if key not in state["cache"])
    waiting, found = [key for key in computed if followers(key)[1:]], set[Any]()
    while waiting:
        new = set(followers(waiting.pop())) - found
        found |= new
        waiting += new
    return found


def _depth_first(state: Mapping[str, Any]) -> dict[Any, int]:
    """Number the tasks so that each chunk of a result comes right after what it alone needs."""

    def by_chunk(key: Any) -> tuple[list[int], str]:
        index = key[1:] if isinstance(key, tuple) else ()
        return [each for each in index if isinstance(each, int)], str(key)

    needs, places, seen = state["dependencies"], dict[Any, int](), set()
    ends = (key for key in needs if not state["dependents"].get(key))
    stack = sorted(ends, key=by_chunk, reverse=True)
    while stack:
        if (key := stack[-1]) in seen:
            places.setdefault(stack.pop(), len(places))
        else:
            seen.add(key)
            stack += sorted(set(needs.get(key, ())) - seen, key=by_chunk, reverse=True)
    return places


def in_planned_order() -> Any:
    """Give a context for the computations that are to keep this order."""
    from dask.callbacks import Callback

    def start(graph: Any, state: dict[str, Any]) -> None:
        if type(state["ready"]) is list:
            places = _depth_first(state)
            ahead = {key: places[key] - 2 * len(places) for key in _branches(state)}
            state["ready"] = _Ready(state["ready"], places | ahead)

    return Callback(start_state=start)

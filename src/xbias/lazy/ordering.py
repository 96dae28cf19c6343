"""Running the tasks of dask's local scheduler in an order that keeps memory low.

Left alone, it runs first whatever has just become ready. One chunk of a coarse model makes hundreds
of fine tiles ready, which would all be regridded before any is corrected. The order that dask plans
avoids that, but it may write one result of every tile while it holds the others. So a task that
takes a chunk further goes first, and the rest go as planned.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping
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


def _followers(state: Mapping[str, Any]) -> Iterator[Any]:
    """Give the tasks that are alone in their layer in using some computed chunk."""
    for key, users in state["dependents"].items():
        layers = defaultdict(list)
        for user in () if key in state["cache"] else users:
            layers[user[0] if isinstance(user, tuple) else user].append(user)
        yield from (each[0] for each in layers.values() if len(each) == 1)


def in_planned_order() -> Any:
    """Give a context for the computations that are to keep this order."""
    from dask.callbacks import Callback
    from dask.order import order

    def start(graph: Any, state: dict[str, Any]) -> None:
        if type(state["ready"]) is list:
            places = order(graph)
            ahead = {key: places[key] - 2 * len(places) for key in _followers(state)}
            state["ready"] = _Ready(state["ready"], places | ahead)

    return Callback(start_state=start)

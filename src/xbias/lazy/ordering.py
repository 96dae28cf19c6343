"""Keeping dask's local scheduler to the order that dask has planned for low memory.

It otherwise runs first whatever has just become ready. One chunk of a coarse model makes hundreds
of fine tiles ready, which would all be regridded before any is corrected.
"""

import heapq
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


def in_planned_order() -> Any:
    """Give a context for the computations that are to keep their order."""
    from dask.callbacks import Callback
    from dask.order import order

    def start(graph: Any, state: dict[str, Any]) -> None:
        if type(state["ready"]) is list:
            state["ready"] = _Ready(state["ready"], order(graph))

    return Callback(start_state=start)

"""Making the page of a report whose cells are measured, on all workers."""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import xarray as xr

from xbias.cf.calendars import Period
from xbias.compute.cluster.workers import Workers, all_of
from xbias.jobs.outputs.report_series import Inputs

if TYPE_CHECKING:
    from xbias.evaluation.pages.report import Pictures

_MOST_DRAWING_TASKS = 8


@contextmanager
def _in_this_thread() -> Iterator[None]:
    import dask

    with dask.config.set(scheduler="synchronous"):
        yield


@dataclass(frozen=True)
class Report:
    inputs: Inputs
    #: The years of a warming level, in which the change ends.
    future: Period | None
    #: The inputs and the land of each window.
    windows: Sequence[tuple[Inputs, xr.Variable]]
    measures: Mapping[str, xr.Variable]
    counts: Mapping[str, Any]
    #: What the headline says of the thinning.
    sampled: str
    #: The memory that reading a window takes.
    task_bytes: int

    async def write(self, workers: Workers, path: Path) -> str:
        """Write the page, and give its headline.

        The evaluation passes from task to task as bytes, so that this process never imports it.
        """
        summarised = await workers.run(self._summarised, workers.room // 2)
        tasks = min(2 * max(workers.count, 1), _MOST_DRAWING_TASKS)
        steps: list[Any] = [workers.run(_judged, summarised, size=self.task_bytes)]
        steps += [workers.run(_pictures, summarised, number, tasks) for number in range(tasks)]
        judged, *shares = await all_of(steps)
        drawn = {name: each for share in shares for name, each in share.items()}
        return await workers.run(_written, judged, path, self.counts, drawn) + self.sampled

    @_in_this_thread()
    def _summarised(self, memory: int) -> bytes:
        from xbias.evaluation.evaluating import from_measures

        given = {"measures": self.measures, "windows": self.windows, "future": self.future}
        evaluation = from_measures(*self.inputs, **given, memory=memory)  # type: ignore[arg-type]
        evaluation._all_statistics()
        return cloudpickle.dumps(evaluation)


@_in_this_thread()
def _judged(summarised: bytes) -> bytes:
    """Add to an evaluation all that its verdict reads the inputs again for."""
    evaluation = pickle.loads(summarised)
    evaluation.verdict()
    return cloudpickle.dumps(evaluation)


def _pictures(summarised: bytes, number: int, tasks: int) -> "Pictures":
    """Draw one task's share of the figures."""
    from xbias.evaluation.pages.report import early_figures, picture_of

    statistics = pickle.loads(summarised)._all_statistics()
    own = early_figures(statistics)[number::tasks]
    return {(name, kind): picture_of(statistics[name], kind) for name, kind in own}


@_in_this_thread()
def _written(judged: bytes, path: Path, counts: Mapping[str, Any], drawn: "Pictures") -> str:
    page = path.with_suffix(".html")
    verdict = pickle.loads(judged)._write(page, False, counts, drawn)
    page.rename(path)
    return verdict.headline

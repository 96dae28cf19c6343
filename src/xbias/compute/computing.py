"""The executor for one call, such as ``xbias.write``: when it is needed, and where it works."""

import shutil
import tempfile
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from xbias.cf.store import store
from xbias.compute import sea
from xbias.compute.budget import budget, cluster_client, scratch_folder, size_text, tasks_at_once
from xbias.compute.cluster.stopping import run_to_end
from xbias.compute.cluster.workers import Workers
from xbias.compute.executor import TRANSFER_COST, Executor
from xbias.compute.findings import announcing, note_all
from xbias.compute.fingerprint import fingerprint
from xbias.compute.gathering import gatherings_under, is_remote
from xbias.compute.progress import Display, Meter
from xbias.compute.results import ToKeep, is_storable
from xbias.compute.scratch import Scratch
from xbias.compute.writing import FileForm, write_file
from xbias.digest import digest
from xbias.errors import warn
from xbias.publish import resumable_folder, work_folder

Value = TypeVar("Value")
Variables = Mapping[Any, xr.Variable]

#: Inputs and results of up to this share of the budget are left to dask, in memory.
_SHARE_IN_MEMORY = 0.1
#: Smaller variables are not worth compressing on several cores.
_LEAST_BYTES_TO_SHARE = 2**22
_WORK = digest("work")


@contextmanager
def kept(variables: Variables) -> Iterator[dict[Any, xr.Variable]]:
    """Compute large lazy variables on to the disk, and give them as read from there."""
    lazy = _storable(variables)
    # The workers of a cluster may not see this machine's temporary folder.
    if not _is_large(lazy) or (scratch_folder() is None and cluster_client() is not None):
        yield dict(variables)
        return
    with (
        announcing(),
        work_folder(scratch_folder() or Path(tempfile.gettempdir()), "xbias") as work,
    ):
        yield dict(variables) | _execute(partial(_keep, lazy), lazy, work)


def computed(*datasets: xr.Dataset) -> list[xr.Dataset]:
    """Like ``dask.compute``, but within the budget however large the inputs are."""
    import dask

    with announcing(), kept(_variables_of(datasets)) as variables:
        return list(dask.compute(*_with_variables(datasets, variables)))


def _variables_of(datasets: Sequence[xr.Dataset]) -> dict[Any, xr.Variable]:
    """A coordinate counts if it rests on a correction, as the coverage of regions may."""
    return {
        (number, name): variable
        for number, each in enumerate(datasets)
        for name, variable in each.variables.items()
        if name in each.data_vars or (variable.chunks and _is_made_by_xbias(variable))
    }


def _with_variables(datasets: Sequence[xr.Dataset], variables: Variables) -> list[xr.Dataset]:
    return [
        each.assign({name: own for (at, name), own in variables.items() if at == number})
        for number, each in enumerate(datasets)
    ]


def write_dataset(
    dataset: xr.Dataset,
    partial_path: Path,
    output: Path,
    zarr_format: int | None,
    also: xr.Dataset | None = None,
    workers: Workers | None = None,
) -> xr.Dataset:
    """Write what is to become ``output``, and give ``also`` as computed in the same pass.

    If this is killed, the same call goes on from the work that it left beside ``output``.
    """
    import dask

    also = xr.Dataset() if also is None else also
    lazy = _storable(_variables_of([dataset, also]))
    is_large = _is_large(lazy) or workers is not None
    is_slow = zarr_format is None and any(
        each.nbytes >= _LEAST_BYTES_TO_SHARE for each in dataset.values()
    )
    if not (is_large or is_slow) or _is_held_by_cluster(lazy):
        task = store(dataset, partial_path, zarr_format=zarr_format, compute=False)
        # Fusing tasks would rename them in one collection only, and so run them twice.
        return dask.compute(task, also, optimize_graph=False)[1]

    # A copy of a file is no work worth keeping.
    keeps = any(each.chunks for each in also.values()) or (
        is_large and any(map(_is_made_by_xbias, lazy.values()))
    )

    async def write(executor: Executor) -> xr.Dataset:
        cost = TRANSFER_COST * sum(each.size for each in dataset.values())
        executor.meter.total += cost
        found = await _keep(lazy, executor) if keeps else lazy
        result, small = _with_variables([dataset, also], found)
        await write_file(executor, result, partial_path, FileForm(zarr_format), _WORK, cost)
        return small.compute()

    parent = scratch_folder() or partial_path.parent.parent
    mark = digest(output.absolute(), fingerprint([each.data for each in lazy.values()]))
    with resumable_folder(parent, output.name, mark) as work:
        return _execute(write, lazy, work, workers)


def _storable(variables: Variables) -> dict[Any, xr.Variable]:
    return {name: each for name, each in variables.items() if is_storable(each)}


def _gathered(lazy: Variables) -> list[Any]:
    found = {g.source.name: g.source for each in lazy.values() for g in gatherings_under(each.data)}
    return list(found.values())


def _is_large(lazy: Variables) -> bool:
    inputs, results = (sum(each.nbytes for each in own) for own in (_gathered(lazy), lazy.values()))
    # dask sometimes keeps chunks that a result does not need, and remote ones would be fetched.
    is_fetched = any(map(is_remote, lazy.values()))
    is_large = is_fetched or max(inputs, results) > _SHARE_IN_MEMORY * budget()
    return is_large and not _is_held_by_cluster(lazy)


def _is_made_by_xbias(variable: xr.Variable) -> bool:
    layers = variable.data.dask.layers.values()
    return bool(gatherings_under(variable.data)) or any(hasattr(e, sea.MARK) for e in layers)


def _is_held_by_cluster(lazy: Variables) -> bool:
    """Data that is persisted on a cluster can be brought only by its scheduler."""
    if cluster_client() is None:
        return False
    from distributed import futures_of

    layers = {n: layer for each in lazy.values() for n, layer in each.data.dask.layers.items()}
    roots = {
        n for each in lazy.values() for n, own in each.data.dask.dependencies.items() if not own
    }
    return bool(futures_of([dict(layers[name]) for name in roots]))


async def _keep(lazy: Variables, executor: Executor) -> dict[Any, xr.Variable]:
    cost = sum(each.size for each in (*_gathered(lazy), *lazy.values()))
    executor.meter.total += cost
    wanted = [ToKeep(_WORK, {each.data.name: each}) for each in lazy.values()]
    found = {}
    for (name, like), each in zip(
        lazy.items(), await executor.keep(wanted, _WORK, cost), strict=True
    ):
        note_all(each.findings)
        stored = each.variables[like.data.name].lazy(like.chunksizes)
        found[name] = like.copy(deep=False, data=stored.data)
    return found


def _execute(
    work: Callable[[Executor], Awaitable[Value]],
    lazy: Variables,
    folder: Path,
    workers: Workers | None = None,
) -> Value:
    """Run on ``workers``, or else on dask's current cluster, or else on threads."""
    inputs: Sequence[Any] = _gathered(lazy)
    if (size := sum(each.nbytes for each in inputs)) > (free := shutil.disk_usage(folder).free):
        warn(
            f"{folder.parent} may need {size_text(size)} for the inputs, but has "
            f"{size_text(free)} free."
        )

    async def run(executor: Executor) -> Value:
        executor.meter.total += TRANSFER_COST * sum(each.size for each in inputs)
        return await work(executor)

    with ExitStack() as exits:
        if workers is None:
            client = cluster_client() if lazy else None
            workers = Workers.of_client(client) if client else Workers.of_threads(tasks_at_once())
            exits.enter_context(workers)
        display = exits.enter_context(Display("Computing"))
        return run_to_end(run(Executor(Scratch(folder), workers, Meter(display.show))))

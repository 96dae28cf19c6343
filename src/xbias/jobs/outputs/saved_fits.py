"""Saving the fits of a job, each in a task of its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xbias.compute.cluster.workers import Workers
from xbias.correction.fits.fit import fit_variables
from xbias.correction.plan.checks import even_if_lazy
from xbias.io.maps import with_maps
from xbias.jobs.outputs.ledger import Ledger, LedgerEntry
from xbias.jobs.requests import Output, Request
from xbias.jobs.staging.staged_plan import inputs_of


async def save_fit(workers: Workers, output: Output, ledger: Ledger) -> LedgerEntry:
    (request,), path = output.requests, output.path
    with ledger.partials([path]) as partials:
        # The ending chooses the format.
        partial = partials[path].with_suffix(path.suffix)
        await workers.run(_train_and_save, request, partial)
        return ledger.publish({path: partial}, {}, None, [], {})


def _train_and_save(request: Request, path: Path) -> None:
    import dask

    opened = {each: each.open() for held in request.inputs.values() for each in held}
    data: Mapping[str, Any]
    _, data, options, _ = inputs_of(request, opened)
    with dask.config.set(scheduler="synchronous"):
        chooser = request.chooser(with_maps(options))
        fit = fit_variables(
            chooser, data["ref"], data["hist"], train=request.train, sampler=even_if_lazy
        )
        fit.save(path, overwrite=True)

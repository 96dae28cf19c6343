"""From finished corrections to a published output: its files, its indices and its report."""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.store import is_zarr
from xbias.compute.cluster.workers import all_of
from xbias.compute.executor import Executor
from xbias.compute.writing import FileForm, write_file
from xbias.digest import digest
from xbias.errors import XbiasError, warn
from xbias.io.write import is_table, write_table
from xbias.jobs.outputs import cordex, indices
from xbias.jobs.outputs.files import as_stored, dataset_of, dressed, files_of, stored_name
from xbias.jobs.outputs.ledger import Ledger, LedgerEntry
from xbias.jobs.outputs.reports import Report, measured, report_cost, report_path
from xbias.jobs.requests import Output, Request
from xbias.jobs.running.correcting import Finished
from xbias.publish import flush


@dataclass(frozen=True, eq=False)
class Delivery:
    executor: Executor
    output: Output
    ledger: Ledger
    #: Of all the requests that the output needs.
    results: Mapping[Request, Finished]

    @property
    def _work(self) -> str:
        return digest("writing", self.output.path)

    @cached_property
    def _counts(self) -> dict[str, dict[str, int]]:
        return {name: self.results[own].counts[name] for name, own in self.output.variables.items()}

    async def of_results(self, costs: tuple[float, float], warnings: list[str]) -> LedgerEntry:
        """``costs`` are those of the output's own files and of its indices."""
        files, page = self._files(), report_path(self.output)
        index_file = indices.indices_path(self.output)
        fill_value = cordex.FILL_VALUE if self.output.form.cordex_adjust else None
        parts = [(path, each, costs[0] / len(files), fill_value) for path, each in files.items()]
        parts += [(index_file, self._indices(), costs[1], None)] if self.output.indexed else []
        with self._partials([*files, page, index_file]) as partials:
            # Measured first, so that the files are written while one worker draws the page.
            report = await self._measured()
            writes = (self._write(partials[part[0]], *part) for part in parts)
            verdict, *_ = await all_of([self._draw(report, partials[page]), *writes])
            made = [path for path, *_ in parts] + ([page] if verdict else [])
            repaired = {n: k for each in self.results.values() for n, k in each.repaired.items()}
            whole = await _flushed({path: partials[path] for path in made})
            return self.ledger.publish(whole, self._counts, verdict, warnings, repaired)

    async def of_fit(self, dataset: xr.Dataset) -> LedgerEntry:
        path = self.output.path
        with self._partials([path]) as partials:
            await self._write(partials[path], path, dataset, 0, None)
            return self.ledger.publish(await _flushed(partials), {}, None, [], {})

    @contextmanager
    def _partials(self, files: list[Path]) -> Iterator[dict[Path, Path]]:
        try:
            with self.ledger.partials(files) as partials:
                yield partials
        finally:
            self.executor.drop(self._work)

    def _files(self) -> dict[Path, xr.Dataset]:
        """Give what each file is to hold, read lazily from the scratch store."""
        output, form = self.output, self.output.form
        corrections = [self.results[request].correction for request in output.requests]
        labels = dataset_of(output, corrections)
        time, files = time_dim(labels), {}
        whole = dressed(labels, output, corrections[0].inputs.raw.get("ref", xr.Dataset()).attrs)
        for path, steps in files_of(output, labels).items():
            years = {time: slice(steps.start, steps.stop)}
            dataset = whole.isel(years)
            for name, request in output.variables.items():
                result = self.results[request]
                for suffix in ("", "_flag") if request.flags else ("",):
                    stored = result.variables[name + suffix].isel(years)
                    own = dataset.variables[stored_name(name, form) + suffix]
                    lazy = as_stored(stored, time, result.correction.cells, form)
                    own.data = lazy.set_dims(own.dims).data
            files[path] = cordex.as_new_file(dataset) if form.cordex_adjust else dataset
        return files

    def _indices(self) -> xr.Dataset:
        corrections = {request: each.correction for request, each in self.results.items()}
        return indices.dataset_of(
            self.output, corrections, lambda request, name: self.results[request].series(name)
        )

    async def _write(
        self, partial: Path, path: Path, dataset: xr.Dataset, cost: float, fill_value: float | None
    ) -> None:
        if is_table(path):
            await self.executor.workers.run(write_table, dataset, partial)
            self.executor.meter.advance(cost)
            return
        form = FileForm(self.output.form.zarr_format if is_zarr(path) else None, fill_value)
        await write_file(self.executor, dataset, partial, form, self._work, cost)

    async def _measured(self) -> Report | None:
        if self.output.evaluated:
            with self._half_of_report():
                return await measured(
                    self.executor, self.output, self.results, self._counts, self._work
                )
        return None

    async def _draw(self, report: Report | None, partial: Path) -> str | None:
        if report is not None:
            workers = self.executor.workers
            with self._half_of_report():
                return await workers.run(
                    report.write, partial, workers.room // 2, size=report.task_bytes
                )
        return None

    @contextmanager
    def _half_of_report(self) -> Iterator[None]:
        try:
            yield
        except XbiasError as error:
            # The corrected data is worth having without it.
            warn(f"There is no report for {self.output.path.name}. {error}")
        self.executor.meter.advance(report_cost(self.output) / 2)


async def _flushed(partials: dict[Path, Path]) -> dict[Path, Path]:
    await all_of(asyncio.to_thread(flush, each) for each in partials.values())
    return partials

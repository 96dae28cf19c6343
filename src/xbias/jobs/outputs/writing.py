"""The tasks that write one file or store of an output, in the order that its format needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from xbias.cf.store import is_zarr
from xbias.compute.cluster.workers import Workers
from xbias.jobs.outputs.deflating import Deflated, deflate, fill_netcdf
from xbias.jobs.outputs.files import Field, create, fill_zarr, shares, write_table


@dataclass(frozen=True)
class FileWriter:
    workers: Workers
    #: The name that the file will have, and the one under which it is written.
    path: Path
    partial: Path
    #: For what is needed only on the way.
    scratch: Path
    dataset: xr.Dataset

    @property
    def _is_table(self) -> bool:
        return self.path.suffix.lower() == ".csv"

    @property
    def _layout(self) -> Path:
        return self.partial if is_zarr(self.path) else self.scratch / self.partial.name

    async def lay_out(self, fields: Sequence[Field]) -> None:
        """Write all but the values, which need not be known yet."""
        if not self._is_table:
            await self.workers.run(create, self._layout, is_zarr(self.path), self.dataset, fields)

    async def fill(
        self, fields: Sequence[Field], advance: Callable[[int], None], *, shared: bool
    ) -> None:
        """Write the values. With ``shared``, all workers compress those of a NetCDF file."""
        workers = self.workers
        parts = [(each, share) for each in fields for share in shares(each, workers.count)]
        if self._is_table:
            advance(await workers.run(write_table, self.partial, self.dataset, fields))
        elif is_zarr(self.path):
            await workers.map(fill_zarr, ((self.partial, *part) for part in parts), advance)
        elif not (shared and parts[1:]):
            advance(await workers.run(fill_netcdf, self.partial, self._layout, fields))
        else:
            found: list[Deflated] = []

            def note(deflated: Deflated) -> None:
                found.append(deflated)
                advance(deflated.values)

            await workers.map(deflate, ((self.scratch, self._layout, *p) for p in parts), note)
            await workers.run(fill_netcdf, self.partial, self._layout, (), found)

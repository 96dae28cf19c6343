"""For downscaling: ref on its own fine cells, and averaged over those of the model.

The model is corrected on its own cells first, so it needs a ref there. That is made lazily:

1. ``series`` has the fine values, as whole series in tiles.
2. ``averages`` has their means over each of the model's cells, made by the step ``averaging``.
3. ``averaged`` labels those means as a ``Source``, on which an ordinary plan trains.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.keys import cell_keys
from xbias.compute.gathering import gathered
from xbias.compute.sea import blank_without
from xbias.correction.plan.placing import regridded
from xbias.correction.plan.sources import Source, with_bounds
from xbias.downscaling.averaging import Averaging
from xbias.downscaling.drizzle import Drizzle
from xbias.downscaling.graph import FINE_TILE, run_step
from xbias.downscaling.nesting import Nesting, corner_weights
from xbias.downscaling.option import Downscaler
from xbias.downscaling.steps import AVERAGED, REF
from xbias.errors import XbiasError
from xbias.space.fields import land_mask
from xbias.space.grid import Grid, Places, places_of
from xbias.space.labels import relabelled
from xbias.space.plan import result_dtype
from xbias.space.regrid import Regrid
from xbias.space.tiling import square_tiles


@dataclass(frozen=True, eq=False)
class FineRef:
    """One variable of the fine ref, with the cells of the model that it lies in."""

    source: Source
    #: The coordinates of the model's cells round it.
    grid: xr.Dataset
    #: With every default resolved.
    method: Downscaler

    @classmethod
    def of(cls, ref: Source, model: Source, method: Downscaler) -> "FineRef":
        if ref.dates.step != "daily":
            raise XbiasError(
                f"Downscaling needs daily data, but the {ref.quantity} is {ref.dates.step}. "
                "Correct it without."
            )
        fine, coarse = places_of(ref.grid, "ref"), places_of(model.grid, model.role)
        for dim in set(ref.data.dims) - {ref.time, *fine.dims}:
            raise XbiasError(
                f"Downscaling borrows the maps of single days, but the {ref.quantity} has "
                f"{ref.data.sizes[dim]} along {dim!r}. Select one of them."
            )
        found = cls(ref, _model_cells_near(fine, coarse, model), method)
        if isinstance(fine, Grid) and found.nesting.most_in_cell < 2:
            raise XbiasError(
                f"Downscaling needs a ref that is finer than the model, but no cell of the "
                f"{model.quantity} {coarse.shape} holds two of ref {fine.shape}. Pass the model on "
                "its own grid, or correct it without downscaling."
            )
        return found

    @cached_property
    def nesting(self) -> Nesting:
        return Nesting.of(places_of(self.grid, "the model"), places_of(self.source.grid, "ref"))

    @property
    def ratios(self) -> bool:
        """Whether its patterns are of ratios, as they are for rain however that is corrected.

        So are those of a reordered daily range, which differences would often take below 0.
        """
        preset = self.source.quantity.preset
        is_range = preset and preset.difference and self.method._reorders
        return self.method.kind == "*" or bool(is_range or (preset and preset.dry))

    @property
    def averaging(self) -> Averaging:
        ref, dtype = self.source, result_dtype(self.source.data.dtype)
        drizzle, keys = self.drizzle, self.keys_of(ref, self.nesting.fine)
        return Averaging(
            ref.quantity.name, ref.dates, ref.quantity, self.ratios, dtype, drizzle, keys
        )

    @property
    def drizzle(self) -> Drizzle | None:
        return self.method._drizzle(self.source.quantity)

    def keys_of(self, source: Source, places: Places) -> np.ndarray:
        """Give the keys of random numbers as (cells, members); none if there is no drizzle."""
        if self.drizzle is None:
            return np.empty((0, 1), np.uint64)
        keys = cell_keys(source.data, skip=[source.time]).transpose(*places.dims, ...)
        return keys.values.reshape(places.size, -1)

    @cached_property
    def series(self) -> Any:
        """The fine values as the steps take them: (*cells, one member, time)."""
        variable, places = self.source.data.variable, self.nesting.fine
        if variable.chunks is not None:
            chunks = dict(zip(places.dims, square_tiles(places.shape, FINE_TILE), strict=True))
            variable = gathered(variable, chunks | {self.source.time: -1}, [self.source.time])
        series = variable.transpose(*places.dims, self.source.time).data[..., None, :]
        # Tiles at sea are skipped. Either array may be the gathered one, which shows the sea.
        if variable.chunks is not None:
            # No mere view, so that the executor stores it, and a step reads only its own cells.
            series = series.map_blocks(np.asarray, meta=series, name=f"fine-{series.name}")
        return blank_without(series, [[variable.data, self.source.as_read.data.data]])

    @cached_property
    def averages(self) -> Any:
        """The means over the model's cells, as (*cells, one member, time)."""
        arrays = {(REF, self.source.quantity.name): self.series}
        cells = numbered(self.nesting.coarse)
        return next(iter(run_step(self.averaging, self.nesting, cells, arrays).values()))

    @cached_property
    def averaged(self) -> Source:
        """ref on the model's cells. It is an input of its own, with no way back to the fine one."""
        ref, coarse, fine = self.source, self.nesting.coarse, self.nesting.fine
        without_members = self.averages[..., 0, :]
        values = blank_without(without_members, [[self.averages]])
        variable = xr.Variable((*coarse.dims, ref.time), values, ref.data.attrs)
        data = relabelled(ref.data, {ref.data.name: variable}, fine, self.grid, coarse)
        coords = with_bounds(data.coords.to_dataset(), self.grid)
        quantity = replace(ref.quantity, role=AVERAGED)
        source = replace(ref, data=data, coords=coords, quantity=quantity, earlier=None)
        return source.as_role("ref")

    def on_model_cells(self, model: Source, regrid: Regrid | None) -> Source:
        """Cut the model to the cells round ref, and fill its sea as regridding would."""
        assert regrid is not None
        return regridded(model, self.grid, replace(regrid, method="nearest", target_mask=None))

    def wanted(self, regrid: Regrid | None) -> xr.Variable:
        """Number the fine cells, with -1 for those that get no result."""
        places, cells = self.nesting.fine, numbered(self.nesting.fine)
        if regrid is not None and regrid.target_mask is not None:
            land = land_mask(regrid.target_mask, places, "target_mask")[0].land
            cells = np.where(land.reshape(places.shape), cells, -1)
        return xr.Variable(places.dims, cells)


def numbered(places: Places) -> np.ndarray:
    return np.arange(prod(places.shape)).reshape(places.shape)


def only_cells(grid: xr.Dataset) -> xr.Dataset:
    """Drop the coordinates of members, tables and the like."""
    dims = set(places_of(grid, "the model").dims)
    return grid.drop_vars([n for n, c in grid.coords.items() if c.dims and dims.isdisjoint(c.dims)])


def _model_cells_near(fine: Places, coarse: Places, model: Source) -> xr.Dataset:
    """Give the rows and columns of the model that reach the fine cells, and one more all round."""
    used = np.unique(corner_weights(coarse, fine).indices)
    if not used.size:
        raise XbiasError(
            f"The {model.quantity} ({coarse.extent()}) covers no cell of ref ({fine.extent()}). "
            "Check the coordinates and grid mappings of both."
        )
    grid = only_cells(model.grid)
    if not isinstance(coarse, Grid):
        return grid
    axes = zip(coarse.dims, np.unravel_index(used, coarse.shape), coarse.shape, strict=True)
    return grid.isel({dim: _with_neighbours(positions, size) for dim, positions, size in axes})


def _with_neighbours(positions: np.ndarray, size: int) -> np.ndarray:
    """Add the position on either side of each, within an axis of ``size``."""
    return np.unique(np.add.outer(positions, [-1, 0, 1]).clip(0, size - 1))

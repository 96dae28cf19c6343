"""Reading series out of arrays of any strides, a few cells at a time, and writing them back."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xbias.cf.calendars import Dates
from xbias.cf.quantity import Quantity
from xbias.cf.screening import FillRule, fill_rule
from xbias.cf.units import DAYS_IN_MEAN_MONTH, per_month
from xbias.core.seasons import Steps
from xbias.core.series import Series, is_single
from xbias.correction.execute.plausibility.summary import Months
from xbias.correction.execute.record_checks import warn_of_odd_years, warn_of_short_records
from xbias.correction.plan.sources import Source
from xbias.kernels import transfer
from xbias.stages.pipeline import Pipeline

#: An input's values as (..., member, time), and the keys of its series as (..., member).
Keyed = tuple[np.ndarray, np.ndarray]

#: Values in one batch: enough cells to fill a cache line of a time-major array, and to make the
#: time in Python small, yet few enough for the working arrays to stay near the processor.
_BATCH_VALUES = 500_000
_MOST_CELLS_IN_BATCH = 16
_BATCH_TABLE_ENTRIES = 4_000_000
#: Just under the largest block that glibc's allocator adapts to.
_ALLOCATOR_HINT_BYTES = 30 * 2**20
_STEPS_PROBED = 8


@dataclass(frozen=True, eq=False)
class Layout:
    """How one input's numbers become a Series in the units of the tables, and back."""

    role: str
    quantity: Quantity
    steps: Steps
    fills: FillRule
    #: One number, or one for each step where months of unequal length are involved.
    scale: np.ndarray | float
    offset: float
    #: The entries in the tables that each cell has of its own.
    table_size: int = 0
    group: str | None = None

    @classmethod
    def of(cls, source: Source, pipeline: Pipeline) -> "Layout":
        method, quantity = pipeline.method, source.quantity
        members = 1 if source.role == "sim" else source.data.sizes.get(method.members, 1)
        steps = Steps.of(source.dates, method.group, method.window or 1, members)
        scale, offset = scale_and_offset(quantity, pipeline.context.quantity.units, steps.dated)
        specs = () if pipeline.pooled else pipeline.specs.values()
        size = sum(prod(pipeline.sizes(spec).values()) for spec in specs)
        fills = fill_rule(quantity)
        return cls(source.role, quantity, steps, fills, scale, offset, size, method.group)

    @cached_property
    def months(self) -> Months:
        return Months(self.steps.dated, self.quantity.step, self.group)

    def convert(self, values: np.ndarray, *, back: bool = False) -> None:
        if self.offset == 0 and isinstance(self.scale, float) and self.scale == 1:
            return
        if back:
            values -= self.offset
            values /= self.scale
        else:
            values *= self.scale
            values += self.offset


def scale_and_offset(
    quantity: Quantity, units: str | None, dates: Dates
) -> tuple[np.ndarray | float, float]:
    """Give the conversion to ``units``. A total of a month has a scale for each step."""
    found = quantity.conversion_to(units)
    if per_month(quantity.units or ""):
        return found.scale * DAYS_IN_MEAN_MONTH / dates.days_in_month, found.offset
    return found.scale, found.offset


class InputBlock:
    """An array of (..., member, time) of any strides, addressed by flat cell number."""

    def __init__(
        self, array: np.ndarray, keys: np.ndarray, layout: Layout, shape: tuple[int, ...]
    ) -> None:
        floating = np.dtype(np.float32 if is_single(array.dtype) else np.float64)
        if array.dtype != floating or any(s < 0 or s % array.itemsize for s in array.strides):
            array = array.astype(floating)
        self.array, self.layout, self.shape = array, layout, shape
        self._years_checked = not layout.fills.subject
        self.keys = np.broadcast_to(keys, (*shape, array.shape[-2])).reshape(prod(shape), -1)
        strides = (
            np.array(np.broadcast_to(array, shape + array.shape[-2:]).strides) // array.itemsize
        )
        self.cell_offsets = flat_offsets(shape, strides[:-2])
        steps = layout.steps
        assert steps.member is not None and steps.time_index is not None
        self.step_offsets = (steps.member * strides[-2] + steps.time_index * strides[-1]).astype(
            np.uint64
        )
        extent = int(self.cell_offsets[-1] + self.step_offsets.max()) + 1
        self.flat = as_strided(array, (extent,), (array.itemsize,), writeable=False)

    @cached_property
    def has_data(self) -> np.ndarray:
        # A few steps settle it, unless there is a sea.
        probed = self.layout.fills(self.array[..., :: self.array.shape[-1] // _STEPS_PROBED + 1])
        found = ~np.isnan(probed).all(axis=(-2, -1))
        if not found.all():
            least, most = (each.reduce(self.array, axis=(-2, -1)) for each in (np.fmin, np.fmax))
            found = (least < most) | ~np.isnan(self.layout.fills(np.asarray(least)))
        return np.broadcast_to(found, self.shape).ravel()

    def read(self, cells: np.ndarray) -> Series:
        layout = self.layout
        values = np.empty((len(cells), len(layout.steps)))
        transfer.gather(self.flat, self.cell_offsets[cells], self.step_offsets, values)
        complete = transfer.all_within(values.ravel(), layout.fills.low, layout.fills.high)
        if not complete:
            values = layout.fills(values)
            if layout.role == "ref":
                warn_of_short_records(values, layout.steps, layout.quantity)
        if not self._years_checked:
            # A mislabelled file spoils every cell alike, so a block's first few tell.
            warn_of_odd_years(values, layout.steps, layout.quantity)
            self._years_checked = True
        layout.convert(values)
        return Series(values, layout.steps, layout.role, self.keys[cells], complete=complete)


class OutputBlock:
    """The corrected values and flags of a block, laid out in memory as its sim is."""

    def __init__(
        self, sim: InputBlock, layout: Layout, dtype: np.dtype, pipeline: Pipeline, *, whole: bool
    ) -> None:
        """``whole`` promises that every cell will be written."""
        self.layout, steps = layout, layout.steps
        length, cells = len(steps), prod(sim.shape)
        self.time_major = sim.array.strides[-1] > sim.array.itemsize
        self.shape = (length, *sim.shape) if self.time_major else (*sim.shape, length)
        assert steps.time_index is not None
        self.step_offsets = steps.time_index.astype(np.uint64) * np.uint64(
            cells if self.time_major else 1
        )
        self.cell_stride = np.uint64(1 if self.time_major else length)
        self.values = np.empty(cells * length, dtype)
        if not whole:
            self.values.fill(np.nan)
        self.flags = np.zeros(cells * length, np.uint8) if pipeline.method.flags else None
        back = pipeline.context.quantity.conversion_to(layout.quantity.units)
        self.bounds = representable(*(back(bound) for bound in pipeline.bounds), dtype=dtype)

    def write(self, cells: np.ndarray, values: np.ndarray, flags: np.ndarray) -> None:
        # Indexing can leave a method's result in another order, of which ravel gives a copy.
        values = np.ascontiguousarray(values)
        self.layout.convert(values, back=True)
        transfer.clip(values.ravel(), *self.bounds, flags.ravel())
        offsets = cells.astype(np.uint64) * self.cell_stride
        transfer.scatter(values, offsets, self.step_offsets, self.values)
        if self.flags is not None:
            transfer.scatter(flags, offsets, self.step_offsets, self.flags)

    def arrays(self) -> tuple[np.ndarray, np.ndarray | None]:
        def shaped(flat: np.ndarray) -> np.ndarray:
            array = flat.reshape(self.shape)
            return np.moveaxis(array, 0, -1) if self.time_major else array

        return shaped(self.values), None if self.flags is None else shaped(self.flags)


def flat_offsets(shape: tuple[int, ...], strides: np.ndarray) -> np.ndarray:
    offsets = np.zeros(shape, np.int64)
    for index, stride in zip(np.indices(shape, sparse=True), strides, strict=True):
        offsets += index * stride
    return offsets.ravel().astype(np.uint64)


def representable(low: float, high: float, *, dtype: np.dtype) -> tuple[float, float]:
    """Move bounds inward to numbers of ``dtype``, so that the cast cannot leave them."""
    largest = float(np.finfo(dtype).max)
    ends = np.array([max(low, -largest), min(high, largest)])
    cast = ends.astype(dtype)
    outside = [float(cast[0]) < ends[0], float(cast[1]) > ends[1]]
    cast[outside] = np.nextafter(cast[outside], cast[::-1][outside])
    return float(cast[0]), float(cast[1])


def batches(cells: np.ndarray, *blocks: InputBlock) -> Iterator[np.ndarray]:
    # glibc gives freed memory back to the system, to be faulted in again by the next batch, unless
    # it has seen a block of half that size freed. Nothing is written, so this one costs nothing.
    np.empty(_ALLOCATOR_HINT_BYTES, np.uint8)
    longest = max(len(block.layout.steps) for block in blocks)
    tables = _BATCH_TABLE_ENTRIES // max(blocks[0].layout.table_size, 1)
    size = max(min(_BATCH_VALUES // longest, tables, _MOST_CELLS_IN_BATCH), 1)
    return (cells[start : start + size] for start in range(0, len(cells), size))


def served_cells(training_shape: tuple[int, ...], sim_shape: tuple[int, ...]) -> np.ndarray:
    """List the cells of sim that each trained cell serves: several, if only sim has members."""
    trained = np.broadcast_to(np.arange(prod(training_shape)).reshape(training_shape), sim_shape)
    return np.argsort(trained, axis=None, kind="stable").reshape(prod(training_shape), -1)

"""The contract of a step of downscaling: the series that it reads, and those that it gives.

A step works on the arrays of one patch. ``graph`` only brings those to it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from xbias.cf.calendars import Dates
from xbias.cf.screening import FillRule
from xbias.cf.units import Conversion
from xbias.downscaling.drizzle import Drizzle
from xbias.downscaling.nesting import NestedPatch
from xbias.kernels.sorting import sort_rows
from xbias.kernels.sums import sums_by_case
from xbias.stages.pipeline import Pipeline

#: A kind of series, and the part or result that it is of.
Key = tuple[str, str]
#: The kinds that no step gives, apart from the second. Only ref is on the fine cells.
REF, AVERAGED, RAW, CORRECTED, FLAGGED = "ref", "averaged", "raw", "corrected", "flagged"
#: What the last step gives, in the units of the tables.
FINE = "fine"
#: Gives (cells, steps) of one member, for these rows of the patch's fine or coarse cells.
Fetch = Callable[[Key, int, slice], np.ndarray]
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Scale:
    """How the numbers of ref or of the model get into the units of the tables."""

    dates: Dates
    fills: FillRule
    conversion: Conversion


@dataclass(frozen=True, eq=False)
class FinePart:
    """What the steps know of one variable, or of one part of a joint method."""

    name: str
    pipeline: Pipeline
    #: Whether a pattern is of ratios, and else of differences.
    ratios: bool
    ref: Scale
    sim: Scale
    dtype: np.dtype
    drizzle: Drizzle | None
    #: With drizzle: the keys of REF and of RAW, as (cells, members).
    keys: Mapping[str, np.ndarray]
    #: The most fine cells that lie in one coarse cell.
    most_in_cell: int


@dataclass(frozen=True)
class PatchReader:
    """The series of one member on a patch. They must not be changed."""

    fetch: Fetch
    member: int
    #: The series of whole patches, which a step may ask for several times.
    _held: dict[Key, np.ndarray] = field(default_factory=dict)

    def __call__(self, kind: str, name: str, rows: slice = _ALL) -> np.ndarray:
        if rows != _ALL:
            return self.fetch((kind, name), self.member, rows)
        if (kind, name) not in self._held:
            self._held[kind, name] = self.fetch((kind, name), self.member, rows)
        return self._held[kind, name]

    def values(self, kind: str, part: FinePart, rows: slice = _ALL) -> np.ndarray:
        """Give ref or the model in the units of the tables."""
        scale, values = (
            part.ref if kind in (REF, AVERAGED) else part.sim,
            self(kind, part.name, rows),
        )
        values = scale.fills(values) if kind in (REF, RAW) else values
        values = scale.conversion(values.astype(part.dtype, copy=False))
        values = np.maximum(values, 0) if part.ratios else values
        return np.require(values, part.dtype, ["C", "W"])


class Step(ABC):
    #: Whether it gives series on the fine cells, and else on the coarse ones.
    is_fine: ClassVar[bool] = False

    @property
    @abstractmethod
    def reads(self) -> Sequence[Key]: ...

    @property
    @abstractmethod
    def gives(self) -> Mapping[Key, tuple[int, np.dtype]]:
        """The length and the type of each series."""

    @abstractmethod
    def run(self, patch: NestedPatch, read: PatchReader) -> Mapping[Key, np.ndarray]:
        """Give (cells, steps) of each series."""

    def for_members(self, patch: NestedPatch, fetch: Fetch, members: int) -> dict[Key, np.ndarray]:
        """Give (cells, members, steps) of each series."""
        # Cells without data divide by zero, and end as NaN.
        with np.errstate(all="ignore"):
            found = [self.run(patch, PatchReader(fetch, member)) for member in range(members)]
        return {
            key: (
                np.stack([each[key] for each in found], 1) if found[1:] else found[0][key][:, None]
            ).astype(dtype, copy=False)
            for key, (_, dtype) in self.gives.items()
        }


@dataclass(frozen=True, eq=False)
class StepOfParts(Step):
    """A step that reads and gives the same kinds of series for each of its parts."""

    parts: Sequence[FinePart]
    reads_kinds: ClassVar[tuple[str, ...]]
    gives_kinds: ClassVar[tuple[str, ...]]

    @property
    def reads(self) -> Sequence[Key]:
        return [(kind, part.name) for part in self.parts for kind in self.reads_kinds]

    @property
    def gives(self) -> Mapping[Key, tuple[int, np.dtype]]:
        return {
            (kind, part.name): (len(part.sim.dates), part.dtype)
            for part in self.parts
            for kind in self.gives_kinds
        }

    def run(self, patch: NestedPatch, read: PatchReader) -> Mapping[Key, np.ndarray]:
        return {
            (kind, part.name): values
            for part in self.parts
            for kind, values in zip(
                self.kinds_given(part), self.of_part(part, patch, read), strict=True
            )
        }

    def kinds_given(self, part: FinePart) -> tuple[str, ...]:
        """Name the series that ``of_part`` gives."""
        return self.gives_kinds

    @abstractmethod
    def of_part(
        self, part: FinePart, patch: NestedPatch, read: PatchReader
    ) -> Sequence[np.ndarray]: ...


def months_of(dates: Dates) -> np.ndarray:
    return (dates.month - 1).astype(np.uint8)


def mean_by(values: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """Average what is not NaN in (cells, steps) by the steps' ``codes``: (cells, count)."""
    return np.divide(*sums_by_case(values, codes, (count,)))


def by_amount(series: np.ndarray) -> np.ndarray:
    """List the days that have a value, from the least. Ties stay in the order of time."""
    order = sort_rows(series[None].astype(float)).steps[0]
    return order[: np.isfinite(series).sum()].astype(np.int64)

"""What training hands to adjustment, and what both know about the variable."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.series import Series

Tables = dict[str, np.ndarray]


class TableSpec(NamedTuple):
    """The dimensions (after the cells) and meaning of one table of a fit."""

    dims: tuple[str, ...]
    long_name: str
    #: Whether it is in the variable's units, as opposed to a pure number.
    has_units: bool = True
    #: Large tables are stored as float32 when the training data is.
    compact: bool = False
    #: The format of saved fits that brought it. In an older fit it reads as zeros.
    since: int = 1


#: Every fit keeps this table for the check of its results. No value rests on it, so an earlier
#: version can ignore it, and an earlier fit does without.
SUMMARY = "summary"
SUMMARY_SPEC = TableSpec(
    ("summary_input", "summary_statistic", "month_of_year"),
    "of ref and hist: the least and greatest value, and the counts of zeros and of values",
    has_units=False,
)
SUMMARY_LABELS = {"summary_input": np.arange(2), "summary_statistic": np.arange(4)}
#: The least and greatest value of hist in that table.
HIST_EXTREMES = np.s_[..., 1, :2, :]


@dataclass(frozen=True)
class Context:
    """The facts about one variable that every batch of cells shares."""

    #: The variable in the units that the tables are in.
    quantity: Quantity
    seed: int
    #: Whether compact tables are float32.
    single: bool
    #: The first and last date of hist, as yyyymmdd.
    trained_on: tuple[int, int]
    #: The groups that the plan knows to be untrained, and has warned of.
    untrained_groups: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Lookup:
    """Tables, the row of them that serves each cell of a batch, and the flags it has earned."""

    tables: Tables
    rows: np.ndarray
    flags: np.ndarray = field(repr=False)

    @classmethod
    def of(cls, tables: Tables, values: np.ndarray, rows: np.ndarray | None = None) -> "Lookup":
        """Start with no flags on ``values``. By default each cell has a row of its own."""
        rows = np.arange(len(values)) if rows is None else rows
        return cls(tables, rows, np.zeros(values.shape, np.uint8))

    def __getitem__(self, name: str) -> np.ndarray:
        """Give a small table, with one row for each cell."""
        return self.tables[name][self.rows]

    def by_step(self, name: str, series: Series) -> np.ndarray:
        """Spread a table of one value a group over the steps of ``series``."""
        return series.by_step(self[name])

    def flag(self, where: np.ndarray, bit: int) -> None:
        np.bitwise_or(self.flags, np.uint8(bit), out=self.flags, where=where)

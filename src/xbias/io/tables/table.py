"""Delimited text as people save it, split into a table of cells."""

import csv
import io
import itertools
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from xbias.cf.labels import listing
from xbias.errors import XbiasError
from xbias.io.tables.vocabulary import column_key

HEAD_LINES = 300
# A decimal comma makes commas look like separators, so they come last but for spaces.
_DELIMITERS = "\t;|, "
#: What a spreadsheet takes for a formula, behind any apostrophes that already guard it.
FORMULA = re.compile(r"'*[=+\-@\t\r\n]")
_NUMBER_OR_DATE = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ TZeE]*")
#: A line of a legend, such as "8888: not measured".
_CODE_AND_MEANING = re.compile(r"[\d.]+ *[:=](?: *[^\d ]|$)")
NAME_THE_COLUMNS = (
    "If it has no header, or one that is not understood, name its columns (columns=, --columns), "
    "such as year,month,day,pr,tx,tn."
)

#: The number of a line, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    """The names of the columns, and the positions of their row and of the first row of data."""

    names: list[str]
    at: int
    start: int
    #: The station that a row above the names gives to each column.
    stations: list[str] = field(default_factory=list)


#: Looks for the header in the first rows.
HeaderFinder = Callable[[list[list[str]]], Header | None]


@dataclass(frozen=True)
class Table:
    """Each cell is an index into ``texts``, since most of a record's values recur."""

    path: Path
    delimiter: str
    header: list[str]
    texts: np.ndarray
    cells: np.ndarray
    lines: np.ndarray
    #: The lines above the header.
    preamble: list[str] = field(default_factory=list)
    stations: list[str] = field(default_factory=list)
    #: The lines of notes under the last row.
    footer: list[str] = field(default_factory=list)
    #: Of a table that had several days in a row: the columns that speak of all of them at once.
    summaries: range = range(0)

    def find(self, patterns: Iterable[str]) -> int | None:
        """The position of the column whose heading matches the earliest of ``patterns``."""
        return find_column(self.header, patterns)

    def column(self, column: int) -> np.ndarray:
        """The text of each cell of a column."""
        return self.texts[self.cells[:, column]]

    def rows(self, rows: np.ndarray) -> "Table":
        """The same table with only some of its rows."""
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def distinct(self, columns: int | list[int]) -> tuple[list[str], np.ndarray]:
        """The texts in some columns, and each cell's index among them."""
        cells = self.cells[:, columns]
        used = np.zeros(len(self.texts), bool)
        used[cells] = True
        return self.texts[used].tolist(), (np.cumsum(used, dtype=np.int32) - 1)[cells]

    def where(self, columns: int | list[int], test: Callable[[str], object]) -> np.ndarray:
        """Tell for each cell of some columns whether its text passes ``test``."""
        texts, index = self.distinct(columns)
        return np.array([bool(test(text)) for text in texts], bool)[index]

    def place(self, text: str, columns: int | list[int]) -> str:
        """Say where ``text`` first stands, for a message."""
        among = np.atleast_1d(columns)
        row, column = np.argwhere((self.texts == text)[self.cells[:, among]])[0]
        return f"{self.path}, line {self.lines[row]}, column {self.header[among[column]]!r}"


def find_column(header: Sequence[str], patterns: Iterable[str]) -> int | None:
    """The position of the heading that matches the earliest of ``patterns``."""
    keys = [column_key(name) for name in header]
    for pattern in patterns:
        matches = re.compile(pattern).fullmatch
        if (found := next((at for at, key in enumerate(keys) if matches(key)), None)) is not None:
            return found
    return None


def holds_figures(row: Iterable[str]) -> bool:
    """Tell a row of data from one of titles, units or remarks."""
    return any(_NUMBER_OR_DATE.fullmatch(cell.strip()) for cell in row)


def split_table(path: Path, text: str, finders: Sequence[HeaderFinder]) -> Table | None:
    """Read the table under the header that the earliest of ``finders`` finds, if any does."""
    head = list(itertools.islice(io.StringIO(text, newline=""), HEAD_LINES))
    splits = _likely_splits("".join(head))
    for finder, (delimiter, rows) in itertools.product(finders, splits.items()):
        if header := finder([[_clean(cell) for cell in row] for _, row in rows]):
            body = itertools.islice(_rows(text, delimiter, path), header.start, None)
            table = make_table(path, delimiter, header.names, body)
            above = [line.rstrip() for line in head[: rows[header.at][0] - 1]]
            return replace(table, preamble=above, stations=header.stations)
    return None


def make_table(path: Path, delimiter: str, header: list[str], rows: Iterable[Row]) -> Table:
    """Gather the rows under a header, leaving out its repeats and the notes at the end."""
    vocabulary: dict[str, int] = defaultdict(itertools.count().__next__)
    cells, lines, width = array("i"), array("i"), len(header)
    # A heading such as "Notes:" stands over a margin, which most rows leave off.
    named = max((at for at, name in enumerate(header) if name and name[-1] != ":"), default=0) + 1
    footer: list[str] = []
    for line, row in _without_footer(rows, delimiter, footer):
        if _clean(row[0]) == header[0] and [_clean(cell) for cell in row] == header:
            continue
        if not row[0] and not any(map(str.strip, row[:named])) and len(row) <= width:
            continue
        if len(row) != width:
            if len(row) < named or any(cell.strip() for cell in row[width:]):
                raise _misfit(path, (line, row), header[:named], delimiter, is_first=not lines)
            row = (row + [""] * width)[:width]
        cells.extend(map(vocabulary.__getitem__, row))
        lines.append(line)
    if not lines:
        raise XbiasError(f"{path} has a header but no rows of data.")
    texts = np.array([_clean(text) for text in vocabulary], dtype=object)
    grid = np.frombuffer(cells, np.intc).reshape(-1, width)
    return Table(path, delimiter, header, texts, grid, np.frombuffer(lines, np.intc), footer=footer)


def _misfit(path: Path, row: Row, header: list[str], delimiter: str, is_first: bool) -> XbiasError:
    line, cells = row
    found = (
        f"{path}, line {line} has {len(cells)} fields where the header has {len(header)}: "
        f"{delimiter.join(cells)[:60]!r}. Fix or remove the line; the file may be cut short, or a "
        "number may hold an unquoted comma."
    )
    if not is_first:
        return XbiasError(found)
    return XbiasError(
        f"No header was found that fits the first row of data; the nearest is "
        f"{listing(header, 8)}. {NAME_THE_COLUMNS} Otherwise, {found}"
    )


def _without_footer(rows: Iterable[Row], delimiter: str, footer: list[str]) -> Iterator[Row]:
    """Hold back rows that may be closing notes, until a row of data shows that they are not.

    The notes are put into ``footer``.
    """
    held: list[Row] = []
    is_first = True
    for row in rows:
        if is_first or _is_data(row[1]):
            yield from held
            yield row
            held, is_first = [], False
        else:
            held.append(row)
    # Rows as wide as the data are data, though every value in them is missing.
    last = list(itertools.takewhile(lambda row: _has_digits_past_first(row[1]), held))
    yield from last
    footer += [delimiter.join(row) for _, row in held[len(last) :]]


def _is_data(row: list[str]) -> bool:
    if row[0][:1].isdigit() and row[1:]:
        return not _CODE_AND_MEANING.match(row[0])
    return holds_figures(row)


def _has_digits_past_first(row: list[str]) -> bool:
    return any(cell.strip()[:1].isdigit() for cell in row[1:])


def _clean(cell: str) -> str:
    text = cell.strip().strip("\ufeff\u200b")
    return text[1:] if text[:1] == "'" and FORMULA.match(text) else text


def _rows(text: str, delimiter: str, path: Path | None) -> Iterator[Row]:
    """Yield the rows that hold anything, with their line numbers. Without a path, never raise."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(
        (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    try:
        for row in reader:
            is_comment = len(row) == 1 and row[0].startswith("#")
            if not is_comment and any(map(str.strip, row)):
                yield reader.line_num, row
    except csv.Error as error:
        if path is not None:
            raise XbiasError(
                f"{path} cannot be read near line {reader.line_num}: {error}. Look for a quotation "
                "mark that is never closed."
            ) from None


def _likely_splits(head: str) -> dict[str, list[Row]]:
    """Split by each delimiter. Those that split most lines alike come first."""
    splits, shares = {}, {}
    for delimiter in _DELIMITERS:
        splits[delimiter] = list(_rows(head, delimiter, None))
        # A legend may be longer than the data, so only the last lines count.
        widths = Counter(len(row) for _, row in splits[delimiter][-8:])
        if any(len(row) > 1 for _, row in splits[delimiter]):
            shares[delimiter] = max(n * (width > 1) for width, n in widths.items()) / widths.total()
    return {each: splits[each] for each in sorted(shares, key=lambda each: shares[each] < 0.5)}

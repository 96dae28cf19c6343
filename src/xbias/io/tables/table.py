"""A CSV file as people save it, read into a table of text."""

import codecs
import csv
import gzip
import io
import itertools
import re
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xbias.errors import XbiasError, warn

MAX_CSV_BYTES = 100_000_000
_HEAD_LINES = 300
# A decimal comma makes commas look like separators, so they come last but for spaces.
_DELIMITERS = "\t;|, "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What a spreadsheet takes for a formula, behind any apostrophes that already guard it.
FORMULA = re.compile(r"'*[=+\-@\t\r]")

#: Given the first rows, returns the column names and the position of the first row of data.
HeaderFinder = Callable[[list[list[str]]], tuple[list[str], int] | None]


@dataclass(frozen=True)
class Table:
    """Each cell is an index into ``texts``, since most of a record's values recur."""

    path: Path
    delimiter: str
    header: list[str]
    texts: np.ndarray
    cells: np.ndarray
    lines: np.ndarray

    def find(self, names: Collection[str]) -> int | None:
        """The position of the column with the earliest of ``names``."""
        keys = [column_key(name) for name in self.header]
        return next((keys.index(name) for name in names if name in keys), None)

    def distinct(self, columns: int | list[int]) -> tuple[list[str], np.ndarray]:
        """The texts in some columns, and each cell's index among them."""
        cells = self.cells[:, columns]
        used = np.zeros(len(self.texts), bool)
        used[cells] = True
        return self.texts[used].tolist(), (np.cumsum(used, dtype=np.int32) - 1)[cells]

    def place(self, text: str, columns: int | list[int]) -> str:
        """Say where ``text`` first stands, for a message."""
        among = np.atleast_1d(columns)
        row, column = np.argwhere((self.texts == text)[self.cells[:, among]])[0]
        return f"{self.path}, line {self.lines[row]}, column {self.header[among[column]]!r}"


def column_key(name: str) -> str:
    """Spell a column name so that "Station ID" and "Elevation (m)" equal the usual names."""
    return re.sub(r"[\s\-.]+", "_", re.sub(r"[(\[].*", "", name).strip("# ").lower())


def read_table(path: Path, find_header: HeaderFinder, expected: str, encoding: str | None) -> Table:
    """Read a table. ``expected`` describes its header, for the message if there is none."""
    text = _decode(_read_bytes(path), path, encoding)
    if not text.strip():
        raise XbiasError(f"{path} is empty. Download or write it again.")
    head = "".join(itertools.islice(io.StringIO(text, newline=None), _HEAD_LINES))
    for delimiter in _likely_delimiters(head):
        rows = [[_clean(cell) for cell in row] for _, row in _rows(head, delimiter, None)]
        if found := find_header(rows):
            break
    else:
        raise XbiasError(
            f"{path} is not NetCDF or Zarr, nor a CSV table with {expected}. "
            f"It begins {head.strip().splitlines()[0][:60]!r}."
        )
    header, start = found
    vocabulary: dict[str, int] = defaultdict(itertools.count().__next__)
    cells, lines, width = array("i"), array("i"), len(header)
    named = max(position for position, name in enumerate(header) if name) + 1
    for line, row in itertools.islice(_rows(text, delimiter, path), start, None):
        if _clean(row[0]) == header[0] and [_clean(cell) for cell in row] == header:
            continue
        if len(row) != width:
            if len(row) < named or any(cell.strip() for cell in row[width:]):
                raise XbiasError(
                    f"{path}, line {line} has {len(row)} fields where the header has {named}: "
                    f"{delimiter.join(row)[:60]!r}. Mend or remove the line; the file may be cut "
                    "short, or a number may hold an unquoted comma."
                )
            row = (row + [""] * width)[:width]
        cells.extend(map(vocabulary.__getitem__, row))
        lines.append(line)
    if not lines:
        raise XbiasError(f"{path} has a header but no rows of data.")
    texts = np.array([_clean(text) for text in vocabulary], dtype=object)
    grid = np.frombuffer(cells, np.intc).reshape(-1, width)
    return Table(path, delimiter, header, texts, grid, np.frombuffer(lines, np.intc))


def _clean(cell: str) -> str:
    text = cell.strip().strip("\ufeff\u200b")
    return text[1:] if text[:1] == "'" and FORMULA.match(text) else text


def _rows(text: str, delimiter: str, path: Path | None) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that hold anything, with their line numbers. Without a path, never raise."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(
        (line.strip() for line in lines) if delimiter == " " else lines,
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


def _likely_delimiters(head: str) -> Iterator[str]:
    """Those that split most lines alike come first."""
    shares = {}
    for delimiter in _DELIMITERS:
        widths = Counter(len(row) for _, row in _rows(head, delimiter, None))
        split = [count for width, count in widths.items() if width > 1]
        if split:
            shares[delimiter] = max(split) / widths.total()
    yield from sorted(shares, key=lambda delimiter: shares[delimiter] < 0.5)


def _read_bytes(path: Path) -> bytes:
    too_large = XbiasError(
        f"{path} holds more than {MAX_CSV_BYTES // 10**6} MB, the limit for a CSV file. Split it "
        "by station or period, or convert it to NetCDF."
    )
    if path.stat().st_size > MAX_CSV_BYTES:
        raise too_large
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_CSV_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise XbiasError(f"{path} is cut short or damaged. Download it again.") from error
        if raw.startswith((b"CDF", b"\x89HDF")):
            raise XbiasError(f"{path} is a compressed NetCDF file. Unpack it with gunzip first.")
        if len(raw) > MAX_CSV_BYTES:
            raise too_large
    return raw


def _decode(raw: bytes, path: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    # Without a mark, UTF-16 shows in the zero byte of each digit.
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if marked is None and abs(even - odd) > len(raw[:2000]) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    chosen = marked or encoding or "utf-8"
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise XbiasError(
            f"encoding={encoding!r} is not a text encoding. Give one such as 'cp1252'."
        ) from None
    except UnicodeError as error:
        if marked or encoding:
            raise XbiasError(
                f"{path} is not valid {chosen} text ({error}). It may be cut short; else give its "
                "true encoding (--encoding)."
            ) from None
        text = raw.decode("cp1252", "replace")
        word = re.search(r"[^\s,;\"]{0,20}[^\0-\x7f][^\s,;\"]{0,20}", text)
        if word and "\0" not in text:
            # Western words have an accent here and there; other scripts come out as runs of them.
            if garbled := re.search(r"[^\s,;\"]{0,20}(?:[^\0-\x7f]{4}|\ufffd|Ã[\xa0-\xbf])", text):
                raise XbiasError(
                    f"{path} is neither UTF-8 nor Western European text ({garbled[0]!r}). Give "
                    "its code page as encoding= (--encoding), such as 'cp1251', or save as UTF-8."
                ) from None
            warn(
                f"{path} is not UTF-8, and was read as Western European (cp1252). If {word[0]!r} "
                "is misspelt, give encoding= (--encoding), such as 'cp1250'."
            )
    if "\0" in text.rstrip("\0"):
        raise XbiasError(f"{path} is not NetCDF, Zarr or CSV text. Convert it to one of these.")
    return text.rstrip("\0\x1a")

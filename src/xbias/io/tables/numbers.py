"""Numbers as spreadsheets in any country write them."""

import re
from itertools import chain

import numpy as np

from xbias.errors import XbiasError
from xbias.io.tables.table import Table

# fmt: off
MISSING = frozenset([
    "", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "missing", "m",
    "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "inf", "-inf", "+inf",
])
# fmt: on
#: No variable in any unit takes these. Codes such as 999 are judged later, once units are known.
_FILL_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)
_SIGNS_AND_SPACES = str.maketrans("\N{MINUS SIGN}\xa0\u202f\u2009\u2019'", "-     ")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{groups} ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, groups in (".,", ",.")
}


def read_numbers(table: Table, columns: list[int], *, degrees: bool = False) -> np.ndarray:
    """Read columns as a (row, column) array of floats, with NaN for what is missing."""
    written, index = table.distinct(columns)
    texts = [text if text.isascii() else text.translate(_SIGNS_AND_SPACES) for text in written]
    if degrees:
        # No angle reaches a thousand, so a comma can only mark decimals.
        texts = [text.replace(",", ".").removesuffix("°") for text in texts]
    mark = _decimal_mark(table, columns, texts, written)
    numbers = np.full(len(texts), np.nan)
    for position, text in enumerate(texts):
        if mark == "," or not _PLAIN.fullmatch(text):
            if text.lower() in MISSING:
                continue
            text = _in_plain_form(text.replace("'", " "), mark)
            if not _PLAIN.fullmatch(text):
                raise XbiasError(
                    f"{table.place(written[position], columns)}: {written[position][:40]!r} is not "
                    f"a number with the decimal mark {mark!r}. Write a number, or leave the cell "
                    "empty or NA."
                )
        numbers[position] = float(text)
    numbers[np.isin(numbers, _FILL_CODES) | np.isinf(numbers)] = np.nan
    return numbers[index]


def is_text(table: Table, column: int) -> bool:
    """Tell whether a column holds words and no numbers, as flags and remarks do."""
    texts = (table.texts[cell] for cell in table.cells[:, column])
    present = (text for text in texts if text.lower() not in MISSING)
    first = next(present, "0")
    return all(text.lstrip("#(")[:1].isalpha() for text in chain([first], present))


def _in_plain_form(text: str, mark: str) -> str:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub("[, ]" if mark == "." else "[. ]", "", text)
    elif mark == "," and "." in text:
        return ""
    return text.replace(mark, ".")


def _decimal_mark(table: Table, columns: list[int], texts: list[str], written: list[str]) -> str:
    with_comma = [position for position, text in enumerate(texts) if "," in text]
    if not with_comma:
        return "."
    votes = {
        mark: sum(
            mark in text
            and not _GROUPED[other].fullmatch(text)
            and bool(_PLAIN.fullmatch(_in_plain_form(text, mark)))
            for text in texts
        )
        for mark, other in (".,", ",.")
    }
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    doubtful = [written[at] for at in with_comma if _GROUPED["."].fullmatch(texts[at])]
    if doubtful and table.delimiter != ";":
        raise XbiasError(
            f"{table.place(doubtful[0], columns)}: the comma in {doubtful[0]!r} could mark "
            "decimals or thousands. Save the file with decimal points and no thousands separator."
        )
    return ","

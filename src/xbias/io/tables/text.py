"""The bytes of a text file as text, however it was packed and encoded."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from xbias.errors import XbiasError, warn

MAX_CSV_BYTES = 100_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A code page is proven by a heading of dates that is spelt in it.
_CODE_PAGES = {"cp932": "年月", "gb18030": "日期", "cp949": "일시", "cp1251": "Дата"}


def read_text(path: Path, encoding: str | None) -> str:
    """Read a file that may be gzipped, in the encoding that it shows or that is given."""
    text = _decode(_read_bytes(path), path, encoding)
    if not text.strip():
        raise XbiasError(f"{path} is empty. Download or write it again.")
    return text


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


def unicode_form(raw: bytes) -> str | None:
    """Name the form of Unicode that a byte-order mark, or the look of UTF-16, gives away."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    # Without a mark, UTF-16 shows in the zero byte of each digit.
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if marked is None and abs(even - odd) > len(raw[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return marked


def _decode(raw: bytes, path: Path, encoding: str | None) -> str:
    marked = unicode_form(raw)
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
        if proven := _proven_code_page(raw):
            return _decode(raw, path, proven)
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


def _proven_code_page(raw: bytes) -> str | None:
    found = (page for page, word in _CODE_PAGES.items() if word.encode(page) in raw[:5000])
    return next(found, None)

"""The length that a NetCDF 3 file should have. The library reads a missing end as zeros."""

from math import prod
from pathlib import Path
from typing import BinaryIO

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


class _Header:
    """A cursor over the header, as the NetCDF classic format specification lays it out."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_size = 8 if version == 5 else 4
        self.offset_size = 4 if version == 1 else 8

    def number(self, size: int | None = None) -> int:
        raw = self.file.read(size or self.count_size)
        if len(raw) < (size or self.count_size):
            raise EOFError
        return int.from_bytes(raw, "big")

    def skip_values(self, size: int = 1) -> None:
        self.file.seek(_padded(self.number() * size), 1)

    def entries(self) -> range:
        self.number(4)
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_TYPE_SIZES[self.number(4)])


def expected_size(path: Path) -> int:
    """Return the byte at which the last value ends, by the header."""
    with path.open("rb") as file:
        header = _Header(file)
        records = header.number()
        lengths = []
        for _ in header.entries():
            header.skip_values()
            lengths.append(header.number())
        header.skip_attributes()
        fixed = [(file.tell(), 0)]
        growing: list[tuple[int, int]] = []
        for _ in header.entries():
            header.skip_values()
            shape = [lengths[header.number()] for _ in range(header.number())]
            header.skip_attributes()
            size = _TYPE_SIZES[header.number(4)] * prod(length for length in shape if length)
            header.number()
            (growing if 0 in shape else fixed).append((header.number(header.offset_size), size))
    # A file that is still being streamed declares no count of records.
    if records in (0, 256**header.count_size - 1):
        growing = []
    stride = growing[0][1] if len(growing) == 1 else sum(_padded(size) for _, size in growing)
    last = [(begin + (records - 1) * stride, size) for begin, size in growing]
    return max(begin + size for begin, size in fixed + last)


def _padded(size: int) -> int:
    return -(-size // 4) * 4

"""Refusing Zarr stores whose chunks could run code when they are decoded."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from xbias.errors import XbiasError

#: The codecs of Zarr and numcodecs that only turn bytes into numbers or text. Any other is refused,
#: since an installed package can register one that does as much as "pickle".
# fmt: off
_PLAIN_CODECS = frozenset({
    "adler32", "astype", "base64", "bitround", "blosc", "bytes", "bz2", "categorize", "crc32",
    "crc32c", "delta", "endian", "fixedscaleoffset", "fletcher32", "gzip", "jenkins_lookup3",
    "json2", "lz4", "lzma", "msgpack2", "packbits", "pcodec", "quantize", "sharding_indexed",
    "shuffle", "transpose", "vlen-array", "vlen-bytes", "vlen-utf8", "zfpy", "zlib", "zstd",
})
# fmt: on
_CODEC_KEYS = ("filters", "compressor", "compressors", "codecs", "index_codecs")
_METADATA = (".zarray", ".zmetadata", "zarr.json")


def require_plain_codecs(store: Path, group: str = "") -> None:
    """Check the metadata of a group's arrays, and every consolidated copy that may stand for it."""
    folder = store / group
    above = [each for each in folder.parents if each.is_relative_to(store)]
    for node in (*above, folder, *folder.iterdir()):
        for file in (node / name for name in _METADATA):
            if file.is_file():
                require_plain_metadata(json.loads(file.read_bytes()), str(file))


def require_plain_metadata(metadata: Any, source: str) -> None:
    for codec in _codecs_in(metadata):
        if codec.removeprefix("numcodecs.") not in _PLAIN_CODECS:
            raise XbiasError(
                f"{source} names the codec {codec!r}, which could run code as the store is read. "
                "If you trust its maker, open it with xarray, and write it again without that "
                "encoding."
            )


def _codecs_in(metadata: Any, *, is_codec: bool = False) -> Iterator[str]:
    if isinstance(metadata, list):
        for each in metadata:
            yield from _codecs_in(each, is_codec=is_codec)
    elif isinstance(metadata, dict):
        for key, value in metadata.items():
            if is_codec and key in ("id", "name") and isinstance(value, str):
                yield value
            yield from _codecs_in(value, is_codec=key in _CODEC_KEYS)

"""What the tasks of all tiles share, such as the settings and dates of a correction."""

import pickle
import zlib
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Packed(Generic[Value]):
    """It is compressed once, and unpacked once in each worker, where it keeps its caches."""

    def __init__(self, value: Value) -> None:
        self.value = value

    @cached_property
    def _bytes(self) -> bytes:
        import cloudpickle

        return zlib.compress(cloudpickle.dumps(self.value), 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._bytes,)

    def __dask_tokenize__(self) -> bytes:
        return self._bytes


@lru_cache(maxsize=16)
def _unpacked(packed: bytes) -> Packed[Any]:
    found = Packed(pickle.loads(zlib.decompress(packed)))
    found._bytes = packed
    return found

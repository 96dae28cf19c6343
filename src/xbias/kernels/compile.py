"""How every kernel is compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending, types

#: ``lean`` rests on numba's private classes, so it is not even imported with a later numba.
_IS_LEAN = numba.version_info.short <= (0, 68)
if _IS_LEAN:
    from xbias.kernels import lean

Function = TypeVar("Function", bound=Callable[..., Any])

#: A wrapper for callers in C would only add to the time that compiling takes.
_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
#: Reference counts on a helper's arrays would cost more than its work; it allocates none.
_HELPER: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
if _IS_LEAN:
    _HELPER["pipeline_class"] = lean.HelperCompiler
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))))


def kernel(function: Function) -> Function:
    """Compile on first use: serial, without the GIL, cached, and dividing as numpy does."""
    options: dict[str, Any] = {"nogil": True, **_ALWAYS}
    # numba watches only a kernel's own file, so an upgrade could leave another's old code in it.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, numba.njit(**options)(function))
    if _IS_LEAN:
        compiled._cache = lean.QuickCache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Mark a small helper of a hot loop, which is compiled into its callers."""
    return cast(Function, numba.njit(**_ALWAYS, **_HELPER)(function))


def summing(function: Function) -> Function:
    """Mark a helper like ``inlined`` whose sums may be taken in any order, and so by vectors."""
    return cast(Function, numba.njit(**_ALWAYS, **_HELPER, fastmath={"reassoc"})(function))


def element(values: np.ndarray | float, index: Any) -> Any:
    """Index an array, or a number that stands for all its elements. Kernels can call it."""
    return values[index] if isinstance(values, np.ndarray) else values


@extending.overload(element, strict=False, jit_options=cast(Any, _HELPER | {"_nrt": True}))
def _compiled_element(values: Any, index: Any) -> Any:
    if isinstance(values, types.Array):
        return lambda values, index: values[index]
    return lambda values, index: values

"""Single instructions that numba has no name for, each with a portable fallback."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from xbias.kernels.compile import inlined

intrinsic: Any = extending.intrinsic

ONE = np.uint64(1)
#: AMD processors before Zen 3 run the bit-deposit instruction in slow microcode.
_SLOW_DEPOSIT = ("znver1", "znver2", "bdver4")


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    """Count the set bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.uint64(types.uint64), emit


@intrinsic
def float_bits(_: Any, value: Any) -> Any:
    """Read a float64 as the word that stores it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.uint64(types.float64), emit


@intrinsic
def select_bit(_: Any, word: Any, skip: Any) -> Any:
    """Find the position of the lowest set bit after skipping ``skip`` of them."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # numba keys its cache on this same triple, so cached code suits the processor.
        _, processor, features = context.codegen().magic_tuple()
        if "+bmi2" not in features or processor in _SLOW_DEPOSIT:
            return context.compile_internal(builder, _select_by_halving, signature, arguments)
        word_type = ir.IntType(64)
        deposit = builder.module.declare_intrinsic(
            "llvm.x86.bmi.pdep.64", fnty=ir.FunctionType(word_type, [word_type, word_type])
        )
        wanted = builder.shl(ir.Constant(word_type, 1), arguments[1])
        found = builder.call(deposit, [wanted, arguments[0]])
        return builder.cttz(found, ir.Constant(ir.IntType(1), 0))

    return types.uint64(types.uint64, types.uint64), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element of a flat array to be brought into the cache. It is only a hint."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [pointer], ir.FunctionType(ir.VoidType(), [pointer, *[number] * 3])
        )
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(hint, [address, number(0), number(3), number(1)])
        return context.get_dummy_value()

    return types.void(array, types.uint64), emit


def _select_by_halving(word: np.uint64, skip: np.uint64) -> np.uint64:
    position = np.uint64(0)
    for half in (32, 16, 8, 4, 2, 1):
        width = np.uint64(half)
        below = popcount((word >> position) & ((ONE << width) - ONE))
        passes = np.uint64(skip >= below)
        skip -= below * passes
        position += width * passes
    return position


@inlined
def flip(words: np.ndarray, positions: np.ndarray, first: int, stop: int) -> None:
    """Toggle the bits named by ``positions[first:stop]``."""
    for step in range(np.uint64(first), np.uint64(stop)):
        position = np.uint64(positions[step])
        words[position >> np.uint64(6)] ^= ONE << (position & np.uint64(63))

"""Single instructions that numba has no name for, each with a portable fallback."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from xbias.kernels.compile import inlined

intrinsic: Any = extending.intrinsic

ONE = np.uint64(1)
#: The least that ``bits_from`` reads.
BITS_READ = np.uint64(56)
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
def bits_float(_: Any, word: Any) -> Any:
    """Read a word as the float64 that it stores."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.uint64), emit


@intrinsic
def choose(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Pick one of two numbers of one type, without a branch."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return if_true(types.boolean, if_true, if_true), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Find the position of the lowest set bit: 64 if there is none."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 0))

    return types.uint64(types.uint64), emit


@intrinsic
def drop_bits(_: Any, word: Any, count: Any) -> Any:
    """Clear the lowest ``count`` set bits, which must leave at least one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # numba keys its cache on this same triple, so cached code suits the processor.
        _, processor, features = context.codegen().magic_tuple()
        if "+bmi2" not in features or processor in _SLOW_DEPOSIT:
            return context.compile_internal(builder, _drop_by_halving, signature, arguments)
        word_type = ir.IntType(64)
        deposit = builder.module.declare_intrinsic(
            "llvm.x86.bmi.pdep.64", fnty=ir.FunctionType(word_type, [word_type, word_type])
        )
        kept = builder.shl(ir.Constant(word_type, -1), arguments[1])
        return builder.call(deposit, [kept, arguments[0]])

    return types.uint64(types.uint64, types.uint64), emit


@intrinsic
def bits_from(_: Any, words: Any, start: Any) -> Any:
    """Read a bitset from bit ``start`` on, across words. It must go on for 64 bits more."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word = context.make_array(words)(context, builder, arguments[0]).data, ir.IntType(64)
        # numba runs only on little-endian processors.
        as_bytes = builder.bitcast(data, ir.IntType(8).as_pointer())
        address = builder.gep(as_bytes, [builder.lshr(arguments[1], word(3))])
        read = builder.load(builder.bitcast(address, word.as_pointer()), align=1)
        return builder.lshr(read, builder.and_(arguments[1], word(7)))

    return types.uint64(words, types.uint64), emit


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


def _drop_by_halving(word: np.uint64, skip: np.uint64) -> np.uint64:
    position = np.uint64(0)
    for half in (32, 16, 8, 4, 2, 1):
        width = np.uint64(half)
        below = popcount((word >> position) & ((ONE << width) - ONE))
        passes = np.uint64(skip >= below)
        skip -= below * passes
        position += width * passes
    return word >> position << position


@inlined
def flip(words: np.ndarray, positions: np.ndarray, first: int, stop: int) -> None:
    """Toggle the bits named by ``positions[first:stop]``."""
    for step in range(np.uint64(first), np.uint64(stop)):
        position = np.uint64(positions[step])
        words[position >> np.uint64(6)] ^= ONE << (position & np.uint64(63))

"""Steps on several neighbouring numbers at once.

They are written as LLVM's generic vectors, which it lowers to whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types

from xbias.kernels.bits import intrinsic

LANES = 16


def _vector_at(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _as_word(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def add_lanes(_: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    """Do ``target[at : at + LANES] += source[start : start + LANES]``, for one dtype."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = _vector_at(context, builder, target, *arguments[:2])
        added = _vector_at(context, builder, source, *arguments[2:])
        total = builder.add(builder.load(into, align=1), builder.load(added, align=1))
        builder.store(total, into, align=1)
        return context.get_dummy_value()

    return types.void(target, types.uint64, source, types.uint64), emit


@intrinsic
def lanes_above(_: Any, array: Any, start: Any, limit: Any) -> Any:
    """Count the signed numbers in ``array[start : start + LANES]`` that exceed ``limit``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_vector_at(context, builder, array, *arguments[:2]), align=1)
        number = ir.IntType(32)
        limits = builder.insert_element(values.type(ir.Undefined), arguments[2], number(0))
        limits = builder.shuffle_vector(limits, limits, ir.VectorType(number, LANES)(None))
        return builder.ctpop(_as_word(builder, builder.icmp_signed(">", values, limits)))

    return types.uint64(array, types.uint64, array.dtype), emit


@intrinsic
def falling_lanes(_: Any, array: Any, start: Any) -> Any:
    """Set a bit for each float of ``array[start : start + LANES]`` that is under the one before."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        earlier = builder.sub(arguments[1], arguments[1].type(1))
        values, before = (
            builder.load(_vector_at(context, builder, array, arguments[0], index), align=1)
            for index in (arguments[1], earlier)
        )
        return _as_word(builder, builder.fcmp_ordered("<", values, before))

    return types.uint64(array, types.uint64), emit

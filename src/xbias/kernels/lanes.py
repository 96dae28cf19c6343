"""Steps on several neighbouring numbers at once.

They are written as LLVM's generic vectors, which it lowers to whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types

from xbias.kernels.bits import intrinsic

LANES = 16


def _vector_of(context: Any, array_type: Any) -> Any:
    return ir.VectorType(context.get_data_type(array_type.dtype), LANES)


def _vector_at(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _vector_of(context, array_type).as_pointer())


def _spread(builder: Any, number: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def _indices_from(builder: Any, start: Any) -> Any:
    lanes = ir.VectorType(start.type, LANES)(list(range(LANES)))
    return builder.add(lanes, _spread(builder, start))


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
        limits = _spread(builder, arguments[2])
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


@intrinsic
def take_lanes(_: Any, target: Any, source: Any, indices: Any, start: Any) -> Any:
    """Do ``target[i] = source.flat[indices[i]]`` for LANES of ``i`` from ``start``.

    The indices are unsigned. Single loads are quicker than most processors' gather instruction.
    """
    if source.layout != "C" or source.dtype != target.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(source)(context, builder, arguments[1]).data
        listed = context.make_array(indices)(context, builder, arguments[2]).data
        taken = _vector_of(context, target)(None)
        for lane in map(ir.IntType(64), range(LANES)):
            index = builder.load(builder.gep(listed, [builder.add(arguments[3], lane)]))
            value = builder.load(builder.gep(data, [builder.zext(index, lane.type)]))
            taken = builder.insert_element(taken, value, lane)
        into = _vector_at(context, builder, target, arguments[0], arguments[3])
        builder.store(taken, into, align=1)
        return context.get_dummy_value()

    return types.void(target, source, indices, types.uint64), emit


@intrinsic
def accumulate_lanes(_: Any, array: Any, start: Any, total: Any) -> Any:
    """Replace ``array[start : start + LANES]`` with ``total`` plus the sum of those before each.

    It gives ``total`` plus the sum of them all.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _vector_at(context, builder, array, *arguments[:2])
        sums = own = builder.load(address, align=1)
        for by in (1, 2, 4, 8):
            shifted = ir.VectorType(ir.IntType(32), LANES)(list(range(LANES - by, 2 * LANES - by)))
            sums = builder.add(sums, builder.shuffle_vector(own.type(None), sums, shifted))
        before = builder.add(builder.sub(sums, own), _spread(builder, arguments[2]))
        builder.store(before, address, align=1)
        return builder.add(arguments[2], builder.extract_element(sums, ir.IntType(32)(LANES - 1)))

    return array.dtype(array, types.uint64, array.dtype), emit


@intrinsic
def popcount_lanes(_: Any, target: Any, words: Any, start: Any) -> Any:
    """Count the set bits of ``words[start : start + LANES]`` into the same places of ``target``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = _vector_at(context, builder, target, arguments[0], arguments[2])
        bits = builder.load(_vector_at(context, builder, words, *arguments[1:]), align=1)
        count = builder.module.declare_intrinsic(
            f"llvm.ctpop.v{LANES}i64", fnty=ir.FunctionType(bits.type, [bits.type])
        )
        counts = builder.trunc(builder.call(count, [bits]), _vector_of(context, target))
        builder.store(counts, into, align=1)
        return context.get_dummy_value()

    return types.void(target, words, types.uint64), emit


@intrinsic
def tally_lanes(_: Any, tallies: Any, at: Any, values: Any, start: Any, zero: Any) -> Any:
    """Take ``values[start : start + LANES]`` into the four runs of LANES from ``tallies[at]``.

    They hold each lane's least and greatest, and its counts of values under ``zero`` and of all
    values. NaN changes none of them.
    """
    if tallies.dtype != values.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        new = builder.load(_vector_at(context, builder, values, *arguments[2:4]), align=1)
        places = (builder.add(arguments[1], arguments[1].type(n * LANES)) for n in range(4))
        addresses = [_vector_at(context, builder, tallies, arguments[0], each) for each in places]
        least, most, zeros, count = (builder.load(each, align=1) for each in addresses)
        compared, one = builder.fcmp_ordered, _spread(builder, new.type.element(1))
        is_zero = compared("<", new, _spread(builder, arguments[4]))
        updated = (
            builder.select(compared("<", new, least), new, least),
            builder.select(compared(">", new, most), new, most),
            builder.select(is_zero, builder.fadd(zeros, one), zeros),
            builder.select(compared("==", new, new), builder.fadd(count, one), count),
        )
        for address, each in zip(addresses, updated, strict=True):
            builder.store(each, address, align=1)
        return context.get_dummy_value()

    return types.void(tallies, types.uint64, values, types.uint64, values.dtype), emit


@intrinsic
def clear_lanes(_: Any, array: Any, start: Any, stop: Any) -> Any:
    """Set ``array[start : start + LANES]`` to 0 before the index ``stop``, and else to infinity."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, index = _vector_of(context, array), _indices_from(builder, arguments[1])
        is_before = builder.icmp_unsigned("<", index, _spread(builder, arguments[2]))
        cleared = builder.select(is_before, floats(None), floats([float("inf")] * LANES))
        builder.store(cleared, _vector_at(context, builder, array, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.void(array, types.uint64, types.uint64), emit


@intrinsic
def add_squared_gaps(_: Any, target: Any, at: Any, source: Any, start: Any, value: Any) -> Any:
    """Do ``target[at : at + LANES] += (source.flat[start : start + LANES] - value) ** 2``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        into = _vector_at(context, builder, target, *arguments[:2])
        own = builder.load(_vector_at(context, builder, source, *arguments[2:4]), align=1)
        gaps = builder.fsub(own, _spread(builder, arguments[4]))
        total = builder.fadd(builder.load(into, align=1), builder.fmul(gaps, gaps))
        builder.store(total, into, align=1)
        return context.get_dummy_value()

    return types.void(target, types.uint64, source, types.uint64, source.dtype), emit


@intrinsic
def least_lane(_: Any, array: Any, start: Any) -> Any:
    """Find the first least of ``array[start : start + LANES]``: float32, and none negative.

    It gives a word with that value's bits above its index, so the least of several is found too.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        values = builder.load(_vector_at(context, builder, array, *arguments), align=1)
        bits = builder.zext(builder.bitcast(values, ir.VectorType(ir.IntType(32), LANES)), words)
        index = _indices_from(builder, arguments[1])
        least = builder.module.declare_intrinsic(
            f"llvm.vector.reduce.umin.v{LANES}i64", fnty=ir.FunctionType(words.element, [words])
        )
        return builder.call(least, [builder.or_(builder.shl(bits, words([32] * LANES)), index)])

    return types.uint64(array, types.uint64), emit


@intrinsic
def transpose_lanes(_: Any, target: Any, into: Any, source: Any, starts: Any) -> Any:
    """Do ``target.flat[into[j] + i] = source.flat[starts[i] + j]`` for LANES of ``i`` and ``j``.

    ``into`` and ``starts`` are unsigned. The values are cast to the target's type.
    """
    if any(each.layout != "C" for each in (target, into, source, starts)):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def vectors(first: int) -> list[Any]:
            (array_type, list_type), (array, listed) = (
                each[first : first + 2] for each in (signature.args, arguments)
            )
            data = context.make_array(list_type)(context, builder, listed).data
            offsets = (builder.load(builder.gep(data, [ir.IntType(64)(n)])) for n in range(LANES))
            return [_vector_at(context, builder, array_type, array, each) for each in offsets]

        rows = [builder.load(each, align=1) for each in vectors(2)]
        if source.dtype.bitwidth > target.dtype.bitwidth:
            rows = [builder.fptrunc(each, _vector_of(context, target)) for each in rows]
        rows = _transposed(builder, rows)
        if source.dtype.bitwidth < target.dtype.bitwidth:
            rows = [builder.fpext(each, _vector_of(context, target)) for each in rows]
        for row, address in zip(rows, vectors(0), strict=True):
            builder.store(row, address, align=1)
        return context.get_dummy_value()

    return types.void(target, into, source, starts), emit


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Interleaving each row of the first half with one of the second, four times, transposes."""
    half, order = LANES // 2, ir.VectorType(ir.IntType(32), LANES)
    halves = [order([at + n // 2 + n % 2 * LANES for n in range(LANES)]) for at in (0, half)]
    for _ in range(4):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [builder.shuffle_vector(*pair, each) for pair in pairs for each in halves]
    return rows

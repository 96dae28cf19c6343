"""Storing any value of a graph, for the tasks of later stages."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from xbias.compute import scratch
from xbias.compute.findings import FINDINGS, taken
from xbias.compute.scratch import Piece, PieceWriter
from xbias.compute.stored import blank, is_missing
from xbias.errors import XbiasError

_ONE_SERIES = np.zeros(1, np.int64)


def store(folder: Path, label: str, values: Iterator[Any]) -> Piece:
    value = next(values)
    with scratch.writing(folder, label) as writer:
        writer.notes[FINDINGS] = taken()
        arrays = value if type(value) is tuple else (value,)
        if all(type(each) is np.ndarray and each.dtype.kind in "biuf" for each in arrays):
            writer.notes["is_tuple"] = arrays is value
            writer.notes["arrays"] = [_add(writer, str(n), each) for n, each in enumerate(arrays)]
        else:
            import cloudpickle

            buffers: list[Any] = []
            pickled = cloudpickle.dumps(value, buffer_callback=buffers.append)
            writer.notes["sha256"] = hashlib.sha256(pickled).hexdigest()
            parts = [pickled, *(each.raw() for each in buffers)]
            writer.notes["parts"] = len(parts)
            for number, part in enumerate(parts):
                if len(part):
                    writer.add(str(number), _ONE_SERIES, [np.frombuffer(part, np.uint8)[None]])
    return writer.piece


def _add(writer: PieceWriter, name: str, array: np.ndarray) -> tuple[Any, ...]:
    """Store it in the order that it has in memory, for which its readers were written."""
    axes = np.argsort([-abs(stride) for stride in array.strides], kind="stable").tolist()
    if array.size and not is_missing(array):
        writer.add(name, _ONE_SERIES, [array.transpose(axes).reshape(1, -1)])
    return array.shape, axes, array.dtype.str


def serves_a_later_run(piece: Piece) -> bool:
    """A pickle can run code, so only the run that wrote it, and knows its hash, may load it."""
    return "arrays" in piece.notes


def reader_of(piece: Piece) -> Callable[[], Any]:
    return partial(_arrays if "arrays" in piece.notes else _unpickled, piece)


def _arrays(piece: Piece) -> Any:
    held, arrays = {int(each.name): each for each in piece.segments}, []
    for number, (shape, axes, dtype) in enumerate(piece.notes["arrays"]):
        if number in held:
            values = held[number].mapped()[1].reshape([shape[axis] for axis in axes])
            arrays.append(values.transpose(np.argsort(axes)))
        else:
            arrays.append(blank(shape, np.dtype(dtype)))
    return tuple(arrays) if piece.notes["is_tuple"] else arrays[0]


def _unpickled(piece: Piece) -> Any:
    held = {int(each.name): each.mapped()[1][0] for each in piece.segments}
    pickled = held[0].tobytes()
    if hashlib.sha256(pickled).hexdigest() != piece.notes["sha256"]:
        raise XbiasError(f"{piece.segments[0].path} was changed during the run. Run it again.")
    buffers = [held.get(number, b"") for number in range(1, piece.notes["parts"])]
    return pickle.loads(pickled, buffers=buffers)

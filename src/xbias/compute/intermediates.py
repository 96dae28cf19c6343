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
from xbias.compute.scratch import Piece
from xbias.compute.stored import blank, is_missing
from xbias.errors import XbiasError

_ONE_SERIES = np.zeros(1, np.int64)


def store(folder: Path, label: str, values: Iterator[Any]) -> Piece:
    value = next(values)
    with scratch.writing(folder, label) as writer:
        writer.notes[FINDINGS] = taken()
        if type(value) is np.ndarray and value.dtype.kind in "biuf":
            # In the order that it has in memory, for which its readers were written.
            axes = np.argsort([-abs(stride) for stride in value.strides], kind="stable").tolist()
            writer.notes["array"] = value.shape, axes, value.dtype.str
            if value.size and not is_missing(value):
                writer.add("array", _ONE_SERIES, [value.transpose(axes).reshape(1, -1)])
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


def serves_a_later_run(piece: Piece) -> bool:
    """A pickle can run code, so only the run that wrote it, and knows its hash, may load it."""
    return "array" in piece.notes


def reader_of(piece: Piece) -> Callable[[], Any]:
    return partial(_array if "array" in piece.notes else _unpickled, piece)


def _array(piece: Piece) -> np.ndarray:
    shape, axes, dtype = piece.notes["array"]
    if not piece.segments:
        return blank(shape, np.dtype(dtype))
    values = piece.segments[0].mapped()[1].reshape([shape[axis] for axis in axes])
    return values.transpose(np.argsort(axes))


def _unpickled(piece: Piece) -> Any:
    held = {int(each.name): each.mapped()[1][0] for each in piece.segments}
    pickled = held[0].tobytes()
    if hashlib.sha256(pickled).hexdigest() != piece.notes["sha256"]:
        raise XbiasError(f"{piece.segments[0].path} was changed during the run. Run it again.")
    buffers = [held.get(number, b"") for number in range(1, piece.notes["parts"])]
    return pickle.loads(pickled, buffers=buffers)

"""Time steps that occur twice: identical ones are kept once, different ones are an error."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

#: Turns the positions of a step and of its differing repeat into the error to raise.
Complaint = Callable[[Hashable, int, int], Exception]


def drop_repeats(
    data: xr.Dataset, dim: Hashable, slots: np.ndarray, complain: Complaint, *, now: bool
) -> xr.Dataset:
    """Keep the first step of each slot. Unless ``now``, lazy data is compared when computed."""
    _, firsts, inverse = np.unique(slots, return_index=True, return_inverse=True)
    if len(firsts) == len(slots):
        return data
    repeats = np.setdiff1d(np.arange(len(slots)), firsts)
    originals = firsts[inverse[repeats]]
    result = data.isel({dim: np.sort(firsts)})
    for name, held in data.data_vars.items():
        if dim not in held.dims:
            continue
        one, other = (held.variable.isel({dim: steps}) for steps in (originals, repeats))
        same = (one == other) | (one.isnull() & other.isnull())
        same = same.all([each for each in held.dims if each != dim])

        def check(agree: np.ndarray, name: Hashable = name) -> np.ndarray:
            if not agree.all():
                raise complain(name, originals[agree.argmin()], repeats[agree.argmin()])
            return agree

        if now or held.chunks is None:
            check(same.values)
        else:
            result[name] = result[name].copy(data=_after(result[name].data, same.data, check))
    return result


def _after(values: Any, same: Any, check: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Make each block of ``values`` wait for the check."""
    passed = same.rechunk(-1).map_blocks(check, meta=np.array([], bool)).all()
    return values.map_blocks(lambda block, _: block, passed, meta=values._meta)

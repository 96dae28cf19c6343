"""Short names for content, by which grids, weights and finished work are recognised."""

import hashlib


def digest(*parts: object) -> str:
    """Identify arrays and plain values by their content."""
    import numpy as np  # The command line starts without it.

    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(repr((part.shape, part.dtype.str)).encode() + part.tobytes())
        else:
            total.update(repr(part).encode())
    return total.hexdigest()[:32]

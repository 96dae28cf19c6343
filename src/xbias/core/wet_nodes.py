"""Where a window has few wet days, a table's nodes go to those days and not to the dry ones.

A day's depth is how many of the window's values lie above it. Node ``j``, counted from the top, is
at the depth ``j + c j**2``. So the largest values each have a node, and ``c`` is just large enough
for the lowest node to be dry in ref. That node's depth is the window's ``reach``, which is 0 in a
window that has the usual nodes.
"""

import numpy as np

from xbias.core.series import ESTIMATORS, Series
from xbias.core.tables import Tables

#: A window has few wet days if ref or hist has a smaller share, which spans fewer nodes than this.
FEW_WET_DAYS, _FEW_WET_NODES = 0.15, 20
#: The largest values share one factor: a ratio of single values is too large on average.
_SHARING_A_FACTOR = 12


def has_few(share: np.ndarray, samples: np.ndarray, nodes: int) -> np.ndarray:
    """Tell which windows have few wet days, given their share in the drier of ref and hist."""
    return (share < min(FEW_WET_DAYS, _FEW_WET_NODES / nodes)) & (nodes > 1) & (nodes < samples)


def reach_of(ref: Series, hist: Series, nodes: int) -> np.ndarray:
    """Give the depth of the lowest node in each window: (cells, groups)."""
    observed, modelled = (each.wet_days / each.counts for each in (ref, hist))
    samples = np.minimum(ref.counts, hist.counts)
    few = has_few(np.minimum(observed, modelled), samples, nodes)
    # A window is widened only for having few wet days, even if its neighbours have more.
    few |= ref.steps.widened & (nodes < samples)
    if not few.any():
        return np.zeros(few.shape)
    return np.where(few, np.clip(observed * samples + 1, nodes - 1, samples - 1), 0.0)


def share_top_factor(ref: Series, hist: Series, tables: Tables) -> None:
    """Give the top nodes of ref's table the shape of hist's, and keep their total."""
    reach, samples = tables["wet_reach"], tables["samples"]
    few, nodes = reach > 0, tables["ref_quantiles"].shape[-1]
    wet = np.minimum(*(each.wet_days / each.counts for each in (ref, hist))) * samples
    depth = _depths(reach[few], nodes)
    stands_for = -np.gradient(depth, axis=1) * (
        depth < np.minimum(wet[few] / 2, _SHARING_A_FACTOR)[:, None]
    )
    qr, qh = (tables[f"{role}_quantiles"][few] for role in ("ref", "hist"))
    factor = (stands_for * qr).sum(axis=1, keepdims=True) / (stands_for * qh).sum(
        axis=1, keepdims=True
    )
    tables["ref_quantiles"][few] = np.where(stands_for > 0, factor * qh, qr)


def probabilities(
    series: Series, reach: np.ndarray, samples: np.ndarray, usual: np.ndarray, estimator: str
) -> np.ndarray:
    """Give each window's probabilities, in the terms of ``estimator``."""
    if not reach.any():
        return usual
    alpha = ESTIMATORS[estimator]
    few, found = reach > 0, np.tile(usual, (*reach.shape, 1))
    depth = _depths(reach[few], len(usual))
    count = series.counts[few][:, None]
    index = count - 1 - _in_sample(depth, samples[few][:, None], count)
    found[few] = np.nan_to_num((index + 1 - alpha) / (count + 1 - 2 * alpha))
    return found


def places(
    tau: np.ndarray, size: np.ndarray, reach: np.ndarray, samples: np.ndarray, nodes: int
) -> np.ndarray:
    """Give the place in such a table of a value with the rank ``tau`` among ``size`` values."""
    depth = _in_sample((1 - tau) * (size - 1), size, samples).clip(0, reach)
    from_top = 2 * depth / (1 + np.sqrt(1 + 4 * _bend(reach, nodes) * depth))
    # The largest value may lie any way beyond the top node.
    return np.where(depth > 1e-9, nodes - 1 - from_top, nodes)


def _depths(reach: np.ndarray, nodes: int) -> np.ndarray:
    from_top = np.arange(nodes)[::-1]
    return from_top + _bend(reach, nodes)[:, None] * from_top**2


def _bend(reach: np.ndarray, nodes: int) -> np.ndarray:
    return (reach - (nodes - 1)) / (nodes - 1) ** 2


def _in_sample(depth: np.ndarray, size: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Carry a depth to a sample of another size. Each value stands for the middle of its share."""
    return (depth + 0.5) * other / size - 0.5

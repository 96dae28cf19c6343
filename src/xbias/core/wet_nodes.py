"""Where a window has few wet days, a table's nodes go to those days and not to the dry ones.

With rain on 3 % of the days, 48 of 50 evenly spaced quantiles are 0, and two are left to describe
all the rain. The spacing that replaces them is xbias's own; docs/measurements.md has its effect.

A value's *depth* is the number of the window's values above it, so the largest has the depth 0. Of
``N`` nodes, number ``j`` from the top is at::

    depth(j) = j + c j**2,    c = (reach - (N - 1)) / (N - 1)**2

So the largest values each have a node, and the lowest node is at the depth ``reach``, just among
the dry days of ref. A fit stores that as ``wet_reach``, with 0 for evenly spaced nodes. Depths are
counted in ``samples`` values: the window's size in whichever of ref and hist has fewer.
"""

import numpy as np

from xbias.core.series import ESTIMATORS, Series
from xbias.core.tables import Tables

#: A window has few wet days if ref or hist has a smaller share, which spans fewer nodes than this.
FEW_WET_DAYS, _FEW_WET_NODES = 0.15, 20
#: So many of the largest values share a factor: a ratio of single values is too large on average.
_SHARING_A_FACTOR = 12


def has_few(wet_share: np.ndarray, samples: np.ndarray, nodes: int) -> np.ndarray:
    """Tell which windows have few wet days, given their share in the drier of ref and hist."""
    is_dry = wet_share < min(FEW_WET_DAYS, _FEW_WET_NODES / nodes)
    can_move = (nodes > 1) & (nodes < samples)
    return is_dry & can_move


def reach_of(ref: Series, hist: Series, nodes: int) -> np.ndarray:
    """Give the depth of the lowest node in each window: (cells, groups)."""
    samples = np.minimum(ref.counts, hist.counts)
    few = has_few(np.minimum(_wet_share(ref), _wet_share(hist)), samples, nodes)
    # A window is widened only for having few wet days, even if its neighbours have more.
    few |= ref.steps.widened & (nodes < samples)
    if not few.any():
        return np.zeros(few.shape)
    among_dry_days = _wet_share(ref) * samples + 1
    # No two nodes may share a value, and none may lie beyond the sample.
    return np.where(few, np.clip(among_dry_days, nodes - 1, samples - 1), 0.0)


def share_top_factor(ref: Series, hist: Series, tables: Tables) -> None:
    """Give the top nodes one factor, the ratio of their totals, by changing ref's table in place.

    With ``w`` the number of values that a node stands for, its quantile of ref becomes
    ``Qhist * sum(w Qref) / sum(w Qhist)``.
    """
    few = tables["wet_reach"] > 0
    qr, qh = tables["ref_quantiles"][few], tables["hist_quantiles"][few]
    depth = _depths(tables["wet_reach"][few], nodes=qr.shape[-1])
    wet_days = (np.minimum(_wet_share(ref), _wet_share(hist)) * tables["samples"])[few]
    is_top = depth < np.minimum(wet_days / 2, _SHARING_A_FACTOR)[:, None]
    weights = -np.gradient(depth, axis=1) * is_top
    observed, modelled = ((weights * each).sum(axis=1, keepdims=True) for each in (qr, qh))
    tables["ref_quantiles"][few] = np.where(is_top, observed / modelled * qh, qr)


def probabilities(
    series: Series, reach: np.ndarray, samples: np.ndarray, even: np.ndarray, estimator: str
) -> np.ndarray:
    """Give the probabilities of each window's nodes. Windows without a reach keep the ``even``."""
    if not reach.any():
        return even
    few = reach > 0
    count = series.counts[few][:, None]
    depth = _in_sample(_depths(reach[few], len(even)), samples[few][:, None], count)
    sorted_index = count - 1 - depth
    # The plotting position (Hyndman and Fan 1996) at which ``estimator`` gives just that value.
    alpha = ESTIMATORS[estimator]
    position = (sorted_index + 1 - alpha) / (count + 1 - 2 * alpha)
    found = np.tile(even, (*reach.shape, 1))
    found[few] = np.nan_to_num(position)
    return found


def places(
    tau: np.ndarray, size: np.ndarray, reach: np.ndarray, samples: np.ndarray, nodes: int
) -> np.ndarray:
    """Give the fractional node, from the lowest, of the rank ``tau`` among ``size`` values."""
    depth_in_sim = (1 - tau) * (size - 1)
    depth = _in_sample(depth_in_sim, size, samples).clip(0, reach)
    # The root j of depth = j + c j**2, in the form that holds for c = 0 too.
    from_top = 2 * depth / (1 + np.sqrt(1 + 4 * _curvature(reach, nodes) * depth))
    # The largest value may lie any way beyond the top node.
    return np.where(depth > 1e-9, nodes - 1 - from_top, nodes)


def _wet_share(series: Series) -> np.ndarray:
    return series.wet_days / series.counts


def _depths(reach: np.ndarray, nodes: int) -> np.ndarray:
    """Give (windows, nodes), from the lowest node up."""
    from_top = np.arange(nodes)[::-1]
    return from_top + _curvature(reach, nodes)[:, None] * from_top**2


def _curvature(reach: np.ndarray, nodes: int) -> np.ndarray:
    return (reach - (nodes - 1)) / (nodes - 1) ** 2


def _in_sample(depth: np.ndarray, size: np.ndarray, other_size: np.ndarray) -> np.ndarray:
    """Carry a depth to a sample of another size. Each value stands for the middle of its share."""
    return (depth + 0.5) * other_size / size - 0.5

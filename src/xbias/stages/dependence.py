"""The three ways to give sim the dependence that ref has between its variables."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from typing import Self

import numpy as np

from xbias.cf.presets import find_preset, synonyms
from xbias.core import validation
from xbias.core.dependence import Dependence
from xbias.core.seasons import GROUP_COUNTS
from xbias.errors import XbiasError, suggestion
from xbias.kernels import noise
from xbias.kernels.dependence.rotations import Resolution, apply_shifts, learn_shifts

_NODES, _GRAIN = 20, Resolution()
#: Scores that are mostly tied vary little, and what they say is taken as if they varied this much.
_LEAST_VARIANCE = 0.3
#: Keeps a transform from magnifying a direction in which hist hardly varies.
_LEAST_EIGENVALUE = 0.01
#: A longer ref is thinned to the days of this many years.
_YEARS_OF_ANALOGUES = 48


@dataclass(frozen=True, kw_only=True)
class Correlation(Dependence):
    """Corrects the correlations between variables in one pass over their normal scores.

    Give it as ``dependence``; ``dependence="correlation"`` is short for its defaults.

    Parameters
    ----------
    group : {'month', 'season', 'dayofyear', None}, default 'month'
        The parts of the year that are trained apart. Values move only within a group, or with
        'dayofyear' within a month.
    window : int, optional
        The odd number of groups that train each one: by default 31 days, or else 1.
    years : int, optional
        Values move only within blocks of this many years: by default 10, or 30 for monthly data.

    Notes
    -----
    With ``Co`` and ``Ch`` the correlation matrices of the normal scores of ref and hist, a day's
    scores ``z`` become ``M z``, where ``M = Ch^-1/2 (Ch^1/2 Co Ch^1/2)^1/2 Ch^-1/2``. Of all the
    matrices that give ``Co``, this one moves the days least.

    References
    ----------
    After the re-correlation of Bárdossy and Pegram (2012), doi:10.1029/2011WR011524.
    """

    _name = "correlation"
    _shares_ties = True

    def _meaning(self) -> str:
        return "weight of each variable's normal score in this one's"

    def _sizes(self) -> dict[str, int]:
        return {"dependence_variable": len(self.variables)}

    def _learn(self, ref: np.ndarray, hist: np.ndarray, seed: int, table: np.ndarray) -> None:
        (observed, in_ref), (modelled, in_hist) = _latent(ref), _latent(hist)
        # A variable that is constant or absent in either says nothing, and is left alone.
        known, alone = np.outer(in_ref & in_hist, in_ref & in_hist), np.eye(len(ref))
        observed, modelled = (np.where(known, each, alone) for each in (observed, modelled))
        root, other = (_root(each, _LEAST_EIGENVALUE) for each in (modelled, observed))
        back, product = np.linalg.inv(root), root @ other
        table[:] = back @ _root(product @ product.T, 0) @ back

    def _move(self, sim: np.ndarray, seed: int, table: np.ndarray) -> np.ndarray:
        return table @ sim


def _latent(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the correlations that the scores would have without ties, and which of them vary."""
    centred = scores - scores.mean(axis=1, keepdims=True)
    covariance = centred @ centred.T / scores.shape[1]
    # Sharing their mean shrinks the scores' variance, and each covariance by the same factor.
    variance = covariance.diagonal()
    kept = np.maximum(variance, _LEAST_VARIANCE)
    found = (covariance / np.outer(kept, kept)).clip(-1, 1)
    np.fill_diagonal(found, 1)
    return found, variance > 1e-6


def _root(matrix: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, least)) @ vectors.T


@dataclass(frozen=True, kw_only=True)
class Rotations(Dependence):
    """The step of MBCn that corrects the whole joint distribution, by random rotations.

    Give it as ``dependence``; ``dependence="mbcn"`` is short for its defaults.

    Parameters
    ----------
    iterations : int, default 20
        The number of rotations. They come from the method's ``seed``, and serve all cells.
    group, window, years
        As for ``xbias.Correlation``.

    Notes
    -----
    Each iteration rotates the normal scores of ref, hist and sim, and on each axis adds
    ``Qref(tau) - Qhist(tau)`` to hist and to sim, each at its own rank ``tau``.

    References
    ----------
    Cannon (2018), doi:10.1007/s00382-017-3580-6.
    """

    _name = "mbcn"
    _ranks_window = True

    iterations: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        count = validation.whole_number("iterations", self.iterations, 1, 1000)
        validation.settle(self, iterations=count)

    def _meaning(self) -> str:
        return "shift of the normal scores on one rotated axis"

    def _sizes(self) -> dict[str, int]:
        return {"dependence_iteration": self.iterations, "dependence_node": _NODES}

    def _learn(self, ref: np.ndarray, hist: np.ndarray, seed: int, table: np.ndarray) -> None:
        learn_shifts(ref, hist, _random_turns(len(ref), self.iterations, seed), _GRAIN, table)

    def _move(self, sim: np.ndarray, seed: int, table: np.ndarray) -> np.ndarray:
        return apply_shifts(sim, _random_turns(len(sim), self.iterations, seed), _GRAIN, table)


@lru_cache(maxsize=16)
def _random_turns(size: int, count: int, seed: int) -> np.ndarray:
    """Saved fits depend on these, so they come from xbias's own generator and never change."""
    from scipy.special import ndtri

    draws = np.empty((1, count * size * size))
    stream = noise.streams(np.zeros((1, 1), np.uint64), np.uint64(seed), np.uint64(size))
    noise.fill_uniform(
        stream, np.zeros(draws.size, np.uint32), np.arange(draws.size, dtype=np.uint64), draws
    )
    rotations, triangles = np.linalg.qr(ndtri(draws.clip(1e-16)).reshape(count, size, size))
    return turns_of(rotations * np.sign(np.einsum("ijj->ij", triangles))[:, None])


def turns_of(rotations: np.ndarray) -> np.ndarray:
    """Join the way back from each rotation with the next one."""
    still = np.eye(rotations.shape[-1])[None]
    return np.concatenate([still, rotations]).swapaxes(1, 2) @ np.concatenate([rotations, still])


@dataclass(frozen=True, kw_only=True)
class Shuffle(Dependence):
    """R2D2: each day takes the ranks of the observed day that has its rank in one variable.

    Give it as ``dependence``; ``dependence="shuffle"`` is short for its defaults. The other
    variables lose the model's order of days, and much of their persistence.

    Parameters
    ----------
    leader : str, optional
        The variable that keeps its days. By default it is a temperature, or else the first by name
        that has no dry days.
    group, window, years
        As for ``xbias.Correlation``.

    References
    ----------
    Vrac (2018), doi:10.5194/hess-22-3175-2018.
    """

    _name = "shuffle"

    leader: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.leader, str | None):
            raise XbiasError(f"leader={self.leader!r} must be the name of a variable.")

    def _resolved(self, variables: tuple[str, ...], step: str) -> Self:
        wanted = self.leader or min(variables, key=_fitness_to_lead)
        found = [name for name in variables if synonyms(name) == synonyms(wanted)]
        if not found:
            raise XbiasError(
                f"leader={wanted!r} must be one of the variables that are reordered, which are "
                f"{list(variables)}.{suggestion(wanted, variables)}"
            )
        resolved = super()._resolved(variables, step)
        validation.settle(resolved, leader=found[0])
        return resolved

    def _meaning(self) -> str:
        return "normal scores of ref's days, in the order of the leader's"

    def _sizes(self) -> dict[str, int]:
        days = ceil(366 * (self.window or 1) / GROUP_COUNTS[self.group])
        return {"dependence_day": days * _YEARS_OF_ANALOGUES}

    @property
    def _leading(self) -> int:
        return self.variables.index(str(self.leader))

    def _learn(self, ref: np.ndarray, hist: np.ndarray, seed: int, table: np.ndarray) -> None:
        order = np.argsort(ref[self._leading], kind="stable")
        kept = min(len(order), table.shape[1])
        table[:, :kept] = ref[:, order[((np.arange(kept) + 0.5) * len(order) / kept).astype(int)]]

    def _move(self, sim: np.ndarray, seed: int, table: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        days, leader = np.count_nonzero(~np.isnan(table[0])), sim[self._leading]
        moved = table[:, np.minimum(ndtr(leader) * days, days - 1).astype(int)].astype(float)
        moved[self._leading] = leader
        # Days that share an observed day keep their own order.
        return moved + 1e-9 * sim


def _fitness_to_lead(name: str) -> tuple[bool, bool]:
    preset = find_preset(name, {})
    return not (preset and preset.name == "temperature"), bool(preset and preset.dry)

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
from xbias.core.tables import TableSpec
from xbias.errors import XbiasError, require_choice, suggestion
from xbias.kernels import noise
from xbias.kernels.dependence.rotations import Resolution, apply_shifts, learn_shifts

_NODES, _GRAIN = 20, Resolution()
#: Scores that are mostly tied vary little, and what they say is taken as if they varied this much.
_LEAST_VARIANCE = 0.3
#: Keeps a transform from magnifying a direction in which hist hardly varies.
_LEAST_EIGENVALUE = 0.01
#: The shuffle borrows from the days of at most this many years of ref.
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
        (observed, in_ref), (modelled, in_hist) = map(latent_correlations, (ref, hist))
        # A variable that is constant or absent in either says nothing, and is left alone.
        known, alone = np.outer(in_ref & in_hist, in_ref & in_hist), np.eye(len(ref))
        observed, modelled = (np.where(known, each, alone) for each in (observed, modelled))
        root, other = (matrix_root(each) for each in (modelled, observed))
        back, product = np.linalg.inv(root), root @ other
        table[:] = back @ matrix_root(product @ product.T, 0) @ back

    def _move(self, sim: np.ndarray, seed: int, table: np.ndarray) -> np.ndarray:
        return table @ sim


def latent_correlations(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the correlations that the scores would have without ties, and which of them vary."""
    centred = scores - scores.mean(axis=1, keepdims=True)
    covariance = centred @ centred.T / scores.shape[1]
    # Sharing their mean shrinks the scores' variance, and each covariance by the same factor.
    variance = covariance.diagonal()
    kept = np.maximum(variance, _LEAST_VARIANCE)
    found = (covariance / np.outer(kept, kept)).clip(-1, 1)
    np.fill_diagonal(found, 1)
    return found, variance > 1e-6


def matrix_root(matrix: np.ndarray, least: float = _LEAST_EIGENVALUE) -> np.ndarray:
    """Give the symmetric square root, with no eigenvalue taken as under ``least``."""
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
    """One variable keeps the model's days, and the others borrow the ranks of observed days.

    Give it as ``dependence``; ``dependence="shuffle"`` is short for its defaults.

    Parameters
    ----------
    leader : str, optional
        The variable that keeps its days. By default it is a temperature, or else the first by name
        that has no dry days.
    match : {'date', 'rank'}, optional
        With 'date', all cells borrow from the same date of the same observed year, so maps, spells
        and the seasonal cycle are like ref's. 'rank' is R2D2 in each cell by itself: it borrows
        from the observed day that has the same rank in the leader, and loses all three. The default
        is 'date', but 'rank' for monthly data and for ``group=None``.
    group, window, years
        As for ``xbias.Correlation``.

    References
    ----------
    Vrac (2018), doi:10.5194/hess-22-3175-2018.
    """

    _name = "shuffle"

    leader: str | None = None
    match: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.leader, str | None):
            raise XbiasError(f"leader={self.leader!r} must be the name of a variable.")
        require_choice("match", self.match, (None, "date", "rank"))

    def _resolved(self, variables: tuple[str, ...], step: str) -> Self:
        wanted = self.leader or min(variables, key=_fitness_to_lead)
        found = [name for name in variables if synonyms(name) == synonyms(wanted)]
        if not found:
            raise XbiasError(
                f"leader={wanted!r} must be one of the variables that are reordered, which are "
                f"{list(variables)}.{suggestion(wanted, variables)}"
            )
        resolved = super()._resolved(variables, step)
        if self.match == "date" and step == "monthly":
            raise XbiasError("match='date' needs daily data. Use dependence='correlation'.")
        usual = "date" if self.group and step == "daily" else "rank"
        validation.settle(resolved, leader=found[0], match=self.match or usual)
        return resolved

    @property
    def _by_date(self) -> bool:
        """A saved fit that records no ``match`` holds the tables of 'rank'."""
        return self.match == "date"

    @property
    def _shares_ties(self) -> bool:  # type: ignore[override]
        return self._by_date

    @property
    def _scrambles(self) -> bool:
        return not self._by_date

    def _coordinates(self) -> dict[str, np.ndarray]:
        if not self._by_date:
            return super()._coordinates()
        return {
            "dependence_year": np.arange(_YEARS_OF_ANALOGUES),
            "dependence_date": np.arange(365),
        }

    def _spec(self) -> TableSpec:
        return super()._spec()._replace(since=4) if self._by_date else super()._spec()

    def _meaning(self) -> str:
        if self._by_date:
            return "normal scores of ref, by year and by day of the year"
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

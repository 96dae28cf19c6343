"""The option ``downscale``, and the contract of any method that is trained on the model's cells."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from xbias.cf.quantity import Quantity
from xbias.core.joint import Joint
from xbias.core.method import Method
from xbias.core.options import default_of
from xbias.downscaling.analogues import analogue_steps
from xbias.downscaling.drizzle import Drizzle
from xbias.downscaling.steps import FinePart, Step
from xbias.errors import XbiasError, require_choice
from xbias.space.regrid import Regrid
from xbias.stages.in_order import TEMPERATURES, SortedVariables

#: Why the published ways of downscaling refuse ``dependence``.
NO_DEPENDENCE = "it downscales each variable by itself. Use qdm with downscale='analogues'"


@dataclass(frozen=True, kw_only=True)
class Downscaler(Method):
    """A method that can correct on the model's cells, and then spread the result over ref's."""

    @property
    def _downscales(self) -> bool:
        return True

    def _fine_steps(self, parts: Sequence[FinePart]) -> list[Step]:
        """Give the steps from the corrected coarse series to the fine ones."""
        return analogue_steps(parts)

    def _joint(self, held: Collection[str]) -> Joint | None:
        if not self._downscales:
            return super()._joint(held)
        return SortedVariables.among({*held} & {*TEMPERATURES})

    def _drizzle(self, quantity: Quantity) -> Drizzle | None:
        """Give the noise that it puts on the light rain of ref's fine cells, if any."""
        return None

    def _check_combination(self) -> None:
        super()._check_combination()
        if not self._downscales:
            return
        regrid: Any = self.regrid
        refused = {
            "pool": self.pool is not None,
            "regrid": not isinstance(regrid, Regrid) or regrid.method != "auto",
        }
        for name in (name for name, is_given in refused.items() if is_given):
            raise XbiasError(
                f"{name} cannot be used in downscaling, which corrects each cell of the model by "
                "itself and then gives it the patterns of ref. Leave one of the two out."
            )


@dataclass(frozen=True, kw_only=True)
class MayDownscale(Downscaler):
    downscale: str | None = default_of("downscale")

    def __post_init__(self) -> None:
        require_choice("downscale", self.downscale, (None, "analogues"))
        super().__post_init__()

    @property
    def _downscales(self) -> bool:
        return self.downscale is not None

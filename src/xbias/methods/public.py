"""What the methods that users make have on top of the contract."""

from dataclasses import dataclass

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.quantity import Quantity
from xbias.core import validation
from xbias.core.dependence import Dependence
from xbias.core.method import Method
from xbias.core.occurrence import Occurrence
from xbias.errors import XbiasError
from xbias.fits.fit import Fit, fit_variables
from xbias.methods.parts import make_part
from xbias.stages.dry_days import SSR


@dataclass(frozen=True, kw_only=True)
class PublicMethod(Method):
    """A method that can be fitted to xarray objects."""

    def __post_init__(self) -> None:
        stage = make_part("dependence", self.dependence)
        if not isinstance(stage, Dependence | None):
            raise XbiasError(
                f"dependence={stage!r} must be 'correlation', 'mbcn', 'shuffle' or None."
            )
        validation.settle(self, dependence=stage)
        super().__post_init__()

    def fit(self, ref: Data, hist: Data, *, train: Period | None = None) -> Fit:
        """Train on observations ``ref`` and model output ``hist``; lazily, if either is lazy.

        ``train`` is the first and last year or date to use. Without it, both are used whole.
        """
        return fit_variables(self, ref, hist, train=train)

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        dry = quantity.preset and quantity.preset.dry
        return SSR(dry) if dry and self._maps_noise else None

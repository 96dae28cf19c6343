"""MBCn: quantile delta mapping, and then the dependence between the variables."""

from dataclasses import dataclass

from xbias.core import validation
from xbias.core.dependence import Dependence
from xbias.dependence.ways import Rotations
from xbias.errors import XbiasError
from xbias.methods.qdm import QDM


@dataclass(frozen=True, kw_only=True)
class MBCn(QDM):
    """Multivariate bias correction of a Dataset: ``xbias.QDM`` and then ``xbias.Rotations``.

    Parameters
    ----------
    group, window : optional
        If either is given, it holds for both steps. By default QDM has its window of 31 days, and
        the rotations go by month, which is over 10 times faster than a window.
    dependence : Rotations, optional
        The rotations, with options of their own.

    References
    ----------
    Cannon (2018), doi:10.1007/s00382-017-3580-6.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model[["pr", "tas"]].bc.mbcn(ref, period="2071:2080")
    """

    _name = "mbcn"
    _needs = "several variables"

    dependence: Dependence | str | None = "mbcn"

    def __post_init__(self) -> None:
        is_plain = self.dependence == "mbcn"
        super().__post_init__()
        if not isinstance(self.dependence, Rotations):
            raise XbiasError(
                f"mbcn has its own dependence, and cannot take {self.dependence!r}. Use qdm."
            )
        if is_plain and (self.group != "auto" or self.window):
            group = "dayofyear" if self.group == "auto" else self.group
            validation.settle(self, dependence=Rotations(group=group, window=self.window))

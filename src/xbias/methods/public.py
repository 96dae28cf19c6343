"""What the methods that users make have on top of the contract."""

import inspect
import re
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from xbias.cf.axes import Data
from xbias.cf.calendars import Period
from xbias.cf.quantity import Quantity
from xbias.core import validation
from xbias.core.dependence import Dependence
from xbias.core.docstrings import entries, joined, sections, with_options
from xbias.core.method import Method, as_regrid
from xbias.core.occurrence import Occurrence
from xbias.core.options import BY_NAME
from xbias.correction.fits.fit import Fit, fit_variables
from xbias.errors import XbiasError
from xbias.methods.parts import make_part
from xbias.reprs import short_repr
from xbias.space.pools import as_pool
from xbias.stages.dry_days import SSR


@dataclass(frozen=True, kw_only=True)
class PublicMethod(Method):
    """A method that can be fitted to xarray objects."""

    #: The variable of the docstring's example. By default it is "pr" if the method has ratios.
    _example_variable: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # dataclass() writes a repr of every field, unless the class itself has one.
        cls.__repr__ = PublicMethod.__repr__  # type: ignore[method-assign]
        if cls.__doc__ and "_name" in vars(cls):
            cls.__doc__ = _completed(cls)

    def __repr__(self) -> str:
        stage = partial(make_part, "dependence")
        return short_repr(self, regrid=as_regrid, pool=as_pool, dependence=stage)

    def __post_init__(self) -> None:
        stage = make_part("dependence", self.dependence)
        if not isinstance(stage, Dependence | None):
            raise XbiasError(
                f"dependence={stage!r} must be 'correlation', 'mbcn', 'shuffle' or None."
            )
        validation.settle(self, dependence=stage)
        super().__post_init__()

    @with_options
    def fit(self, ref: Data, hist: Data, *, train: Period | None = None) -> Fit:
        """Train on observations ``ref`` and model output ``hist``; lazily, if either is lazy.

        Parameters
        ----------
        {ref}
        hist : xarray.DataArray or xarray.Dataset
            The model over the training period.
        train : tuple, slice or str, optional
            The first and last year or date to use. By default ref and hist are used whole.

        Returns
        -------
        Fit
            The tables, which can correct any run of the model and be saved.
        """
        return fit_variables(self, ref, hist, train=train)

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        dry = quantity.preset and quantity.preset.dry
        return SSR(dry) if dry and self._maps_noise else None


def _completed(kind: type[PublicMethod]) -> str:
    """Add to a method's docstring the options that it does not describe itself, and an example."""
    parts = sections(kind.__doc__)
    own = parts.get("Parameters", "")
    described = re.findall(r"\w+", " ".join(re.findall(r"^(\w[\w, ]*) :", own, re.MULTILINE)))
    # Its fields are not yet collected, because dataclass() has not run.
    defaults = {
        name: getattr(kind, name)
        for base in reversed(kind.__mro__)
        for name in inspect.get_annotations(base)
        if name in BY_NAME and name not in (*described, *kind._refused)
    }
    kinds = {"kind": f"{{{', '.join(map(repr, kind._kinds))}}}"}
    parts["Parameters"] = f"{own}\n{entries(defaults, defaults, kinds)}".strip()
    variable = kind._example_variable or ("pr" if "*" in kind._kinds else "tas")
    example = (
        f'>>> ref = xbias.example("stations").{variable}\n'
        '>>> hist, sim = xbias.example("station_hist"), xbias.example("station_future")\n'
        f">>> corrected = sim.{variable}.bc.{kind._name.replace('-', '_')}(ref, hist)"
    )
    return joined({"Examples": example} | parts)

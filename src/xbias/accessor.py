"""The ``.bc`` accessor. It only forwards, and imports the rest of xbias on first use."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import TYPE_CHECKING, Any

import xarray as xr

from xbias.errors import XbiasError

if TYPE_CHECKING:
    from xbias.cf.calendars import Period
    from xbias.core.method import Method

Data = xr.DataArray | xr.Dataset


def _by_name(name: str, summary: str, options_of: str) -> Callable[..., Data]:
    def call(self: "Accessor", ref: Data, hist: Data | None = None, **options: Any) -> Data:
        return self.adjust(ref, hist, method=name, **options)

    call.__name__ = call.__qualname__ = name.replace("-", "_")
    call.__doc__ = f"{summary}\n\nTakes ``train``, and the options of ``xbias.{options_of}``."
    return call


@xr.register_dataset_accessor("bc")
@xr.register_dataarray_accessor("bc")
class Accessor:
    """Bias correction of this object, the model output, against observations."""

    def __init__(self, data: Data) -> None:
        self._data = data

    def adjust(
        self,
        ref: Data,
        hist: Data | None = None,
        *,
        method: "Method | str | None" = None,
        train: "Period | None" = None,
        target: Data | None = None,
        **options: Any,
    ) -> Data:
        """Correct each variable that this object shares with ``ref``; lazily, if any is lazy.

        ``hist`` is the model over the training period; without it, this object is. ``train`` is
        the first and last year or date to train on. ``method`` is an object such as
        ``xbias.QDM(...)``, or a name with its ``options``; by default each variable's preset
        decides, and tasmin and tasmax go together, as in ``temperature``. With a pooled method,
        ``target`` names the grid of the result.
        """
        from xbias.execute.bridge import run_plans
        from xbias.methods.registry import chooser_of
        from xbias.plan.plan import plans_for

        chooser = chooser_of(method, options)
        plans = plans_for(self._data, ref, hist, chooser, train=train, target=target)
        return run_plans(plans, self._data)

    def temperature(
        self,
        ref: xr.Dataset,
        hist: xr.Dataset | None = None,
        *,
        train: "Period | None" = None,
        target: Data | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Correct tasmin, tasmax and tas so that they stay in order (Campbell et al. 2024).

        tasmin is corrected by DQM and the daily range by QDM, both additive with
        ``rolling=(20, 5)``. Then ``tasmax = tasmin + range``, and tas is the mean of the two.
        Raw days with tasmin above tasmax are swapped, and counted in a warning. The ``options``
        are those of ``xbias.DQM``.
        """
        from xbias.execute.bridge import run_plans
        from xbias.methods.registry import make_method
        from xbias.plan.plan import plans_for

        if "method" in options:
            raise XbiasError("The temperature recipe has its own methods. Leave method out.")
        method, wanted = make_method("daily-range", options), ("tasmin", "tasmax", "tas")
        plans = plans_for(self._data, ref, hist, method, train=train, target=target, wanted=wanted)
        return run_plans(plans, self._data)  # type: ignore[return-value]

    def pet(
        self,
        *,
        elevation: Data | float | None = None,
        wind_height: float = 10,
        wind_function: tuple[float, float] = (2.626, 1.381),
    ) -> xr.DataArray:
        """Compute Penman's potential evapotranspiration in mm/day; lazily, on any calendar.

        It takes tasmin, tasmax, hurs, sfcWind at ``wind_height`` metres, rsds and the latitude.
        ``elevation`` is a map or a number of metres; by default the Dataset's own. With
        ``wind_function=(a, b)``, whose default is Penman's (1948)::

            PET = (slope * Rn / latent_heat + gamma * (a + b * u2) * (es - ea)) / (slope + gamma)
        """
        from xbias.derived.pet import pet

        return pet(
            self._data, elevation=elevation, wind_height=wind_height, wind_function=wind_function
        )

    qdm = _by_name("qdm", "Quantile delta mapping: keeps the change in each quantile.", "QDM")
    dqm = _by_name("dqm", "Detrended quantile mapping: keeps the change in the mean.", "DQM")
    eqm = _by_name("eqm", "Empirical quantile mapping.", "EQM")
    band_eqm = _by_name("band-eqm", "EQM pooled in bands of ``elevation``.", "BandEQM")
    eqm_lin = _by_name("eqm-lin", "Pooled EQM with a linear tail from ``tau`` up.", "EQMLin")
    gamma_qm = _by_name("gamma-qm", "Mapping between fitted gamma distributions.", "GammaQM")
    cdft = _by_name("cdft", "The cumulative distribution function transform.", "CDFt")
    scaling = _by_name("scaling", "Correction of the mean.", "Scaling")
    variance_scaling = _by_name(
        "variance-scaling", "Correction of mean and variance.", "VarianceScaling"
    )
    regression = _by_name("regression", "Linear regression, for synchronous series.", "Regression")
    loci = _by_name("loci", "Local intensity scaling.", "LOCI")
    power = _by_name("power", "The power transformation.", "Power")
    delta = _by_name("delta", "The model's change, applied to the observations.", "Delta")

    def parameter_mapping(
        self,
        ref: Data,
        hist: Data | None = None,
        *,
        train: "Period | None" = None,
        period: "Period | None" = None,
        flags: bool = False,
        **options: Any,
    ) -> Data:
        """Match quantiles to the distribution that ``xbias.ParameterMapping(**options)`` projects.

        This object, or its years ``period``, is taken as one climate. With ``flags``, the result
        is a Dataset that also has each site's ``<name>_flag``.
        """
        from xbias.extremes.series import parameter_mapping

        return parameter_mapping(
            self._data, ref, hist, train=train, period=period, flags=flags, **options
        )

    def regrid(self, target: Data, **options: Any) -> Data:
        """Put this object on the grid or stations of ``target``. See ``xbias.Regrid``."""
        from xbias.space.regrid import regrid

        return regrid(self._data, target, **options)  # type: ignore[type-var]


@xr.register_datatree_accessor("bc")
class TreeAccessor:
    """The calls of a Dataset's ``.bc``, made on each group of this tree. They return a tree.

    ``ref``, ``hist`` and ``target`` may each be one object for all groups, or a tree whose group
    of the same path serves, or else the nearest above it. ``hist`` may also name a group beside
    the one that is corrected, as in ``hist="historical"``. Groups that share no series with
    ``ref`` are left out, with a warning.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    def __dir__(self) -> list[str]:
        return [name for name in dir(Accessor) if not name.startswith("_")]

    def __getattr__(self, name: str) -> Callable[..., xr.DataTree]:
        if name not in dir(self):
            raise AttributeError(f".bc has no attribute {name!r}")
        method = getattr(Accessor(xr.Dataset()), name)

        @wraps(method)
        def call(*positional: Any, **keywords: Any) -> xr.DataTree:
            from xbias.plan.trees import over_groups

            named = signature(method).bind_partial(*positional).arguments
            signature(method).bind(*positional, **keywords)
            return over_groups(
                self._tree, lambda data, **own: getattr(data.bc, name)(**own), named | keywords
            )

        return call

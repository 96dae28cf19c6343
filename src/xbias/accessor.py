"""The ``.bc`` accessor. It only forwards, and imports the rest of xbias on first use."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import signature
from typing import TYPE_CHECKING, Any

import xarray as xr

from xbias.errors import XbiasError

if TYPE_CHECKING:
    from xbias.cf.calendars import Period
    from xbias.core.method import Method

Data = xr.DataArray | xr.Dataset


class _Default(int):
    """A number in a signature that can be told from the same number given by the caller."""


_USUAL_WIND_HEIGHT = _Default(10)


def _by_name(name: str, summary: str, options_of: str) -> Callable[..., Data]:
    def call(self: "Accessor", ref: Data, hist: Data | None = None, **options: Any) -> Data:
        return self.adjust(ref, hist, method=name, **options)

    call.__name__ = call.__qualname__ = name.replace("-", "_")
    own = "``train``, ``period`` and ``region``"
    call.__doc__ = f"{summary}\n\nTakes {own}, and the options of ``xbias.{options_of}``."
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
        period: "Period | None" = None,
        region: Sequence[float] | None = None,
        **options: Any,
    ) -> Data:
        """Correct each variable that this object shares with ``ref``; lazily, if any is lazy.

        ``hist`` is the model over the training period; without it, this object is. ``train`` is
        the first and last year or date to train on. ``method`` is an object such as
        ``xbias.QDM(...)``, or a name with its ``options``; by default each variable's preset
        decides, and tasmin and tasmax go together, as in ``temperature``. With a pooled method,
        ``target`` names the grid of the result. ``period`` (as "2041:2070") and ``region`` (west,
        south, east and north, in degrees) give only that part, with the values of the whole.
        """
        from xbias.execute.bridge import run_plans
        from xbias.methods.registry import chooser_of
        from xbias.plan.extent import narrowed
        from xbias.plan.plan import plans_for

        chooser = chooser_of(method, options)
        plans = plans_for(self._data, ref, hist, chooser, train=train, target=target)
        return run_plans(narrowed(plans, period, region), self._data)

    def temperature(
        self,
        ref: xr.Dataset,
        hist: xr.Dataset | None = None,
        *,
        train: "Period | None" = None,
        target: Data | None = None,
        period: "Period | None" = None,
        region: Sequence[float] | None = None,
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
        from xbias.plan.extent import narrowed
        from xbias.plan.plan import plans_for

        if "method" in options:
            raise XbiasError("The temperature recipe has its own methods. Leave method out.")
        method, wanted = make_method("daily-range", options), ("tasmin", "tasmax", "tas")
        plans = plans_for(self._data, ref, hist, method, train=train, target=target, wanted=wanted)
        return run_plans(narrowed(plans, period, region), self._data)  # type: ignore[return-value]

    def pet(
        self,
        *,
        elevation: Data | float | None = None,
        wind_height: float = _USUAL_WIND_HEIGHT,
        wind_function: tuple[float, float] = (2.626, 1.381),
    ) -> xr.DataArray:
        """Compute Penman's potential evapotranspiration; lazily, and on any calendar.

        The Dataset needs daily tasmin, tasmax, hurs, sfcWind and rsds, and a latitude.

        Parameters
        ----------
        elevation : xarray.DataArray, xarray.Dataset or float, optional
            The height of the ground, as a map or in metres. By default it is the Dataset's own.
        wind_height : float, default 10
            The height of sfcWind, from 1 to 100 metres. If it is not given, the wind's own height
            coordinate comes before the default. If it is given, it is used, with a warning if
            that coordinate disagrees.
        wind_function : tuple of float, default (2.626, 1.381)
            The terms ``a`` and ``b``, in mm/day for each kPa. The default is Penman's, and gives
            about 29 % more PET than pyet's ``(1, 0.537)``.

        Returns
        -------
        xarray.DataArray
            ``pet`` in mm/day.

        Notes
        -----
        With ``u2`` the wind at 2 m, ``Rn`` the net radiation and ``es - ea`` the vapour deficit::

            PET = (slope * Rn / latent_heat + gamma * (a + b * u2) * (es - ea)) / (slope + gamma)

        References
        ----------
        Penman (1948), doi:10.1098/rspa.1948.0037.
        """
        from xbias.derived.pet import pet

        given = None if isinstance(wind_height, _Default) else wind_height
        return pet(self._data, elevation=elevation, wind_height=given, wind_function=wind_function)

    auto = _by_name("auto", "The most accurate correction, with nothing to tune.", "Auto")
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
    isimip = _by_name("isimip", "The trend-preserving adjustment of ISIMIP3BASD.", "ISIMIP")
    sdm = _by_name("sdm", "Scaled distribution mapping.", "SDM")
    mbcn = _by_name("mbcn", "QDM, and then the dependence between a Dataset's variables.", "MBCn")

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
        """Move each day to the distribution that ``xbias.ParameterMapping`` projects.

        A value ``x`` becomes ``Q_projected(F_sim(x))``, and dry days stay dry.

        Parameters
        ----------
        ref : xarray.DataArray or xarray.Dataset
            The daily observations. Each variable that it shares with this object is corrected.
        hist : xarray.DataArray or xarray.Dataset, optional
            The model over the training period. By default it is this object.
        train : tuple of str or str, optional
            The first and last year or date of ref and hist.
        period : tuple of str or str, optional
            The first and last year or date to correct, which are taken as one climate.
        flags : bool, default False
            Whether to return a Dataset that also has each site's ``<name>_flag``.
        **options
            Those of ``xbias.ParameterMapping``. Prefer ``mapping="ratio"``.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            The corrected days in this object's units; lazy, if any input is. Days outside
            ``months``, and sites without a projection, are NaN.

        Warns
        -----
        XbiasWarning
            For each kind of flag that a site gets. A lazy result warns when it is computed.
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

"""The ``.bc`` accessor. It only forwards, and imports the rest of xbias on first use."""

from collections.abc import Callable, Sequence
from functools import wraps
from inspect import signature
from types import MethodType
from typing import TYPE_CHECKING, Any, Protocol, Unpack, cast

import xarray as xr

from xbias.core.docstrings import entries, joined, sections, with_options
from xbias.core.keywords import CallKeywords, MethodKeywords
from xbias.core.method_names import CLASS_NAMES
from xbias.core.options import CLOCK, names_of
from xbias.errors import XbiasError

if TYPE_CHECKING:
    from xbias.cf.calendars import Period
    from xbias.core.method import Method

Data = xr.DataArray | xr.Dataset


class _Default(int):
    """A number in a signature that can be told from the same number given by the caller."""


_USUAL_WIND_HEIGHT = _Default(10)


class _Correction(Protocol):
    def __call__(
        self, ref: Data, hist: Data | None = None, **options: Unpack[CallKeywords]
    ) -> Data: ...


class _ByName:
    # The call of one method. Its docstring needs the method's class, and so numba: it is made only
    # when it is read.

    def __init__(self, name: str) -> None:
        def call(self: "Accessor", ref: Data, hist: Data | None = None, **options: Any) -> Data:
            return self.adjust(ref, hist, method=name, **options)

        self.__name__ = self.__qualname__ = name.replace("-", "_")
        call.__name__ = call.__qualname__ = self.__name__
        self.__wrapped__ = call

    def __get__(self, accessor: "Accessor | None", owner: type) -> _Correction:
        if accessor is None:
            self.__wrapped__.__doc__ = self.__doc__
            return cast(_Correction, self.__wrapped__)
        return MethodType(self, accessor)

    def __call__(self, *positional: Any, **keywords: Any) -> Data:
        return self.__wrapped__(*positional, **keywords)

    @property
    def __doc__(self) -> str:  # type: ignore[override]
        from xbias.methods.registry import method_named

        kind = method_named(self.__name__)
        parts = sections(kind.__doc__)
        inputs = entries(("ref", "hist", "train", "target", "period", "region"))
        inputs += "\n" + entries(("warming_level", "global_tas", *names_of(CLOCK)))
        parts["Parameters"] = f"{inputs}\n{parts['Parameters']}"
        parts["Returns"] = sections(Accessor.adjust.__doc__)["Returns"]
        parts["See Also"] = f"xbias.{kind.__name__} : The method as an object, to fit and save."
        return joined(parts)


@xr.register_dataset_accessor("bc")
@xr.register_dataarray_accessor("bc")
class Accessor:
    """Bias correction of this object, the model output, against observations."""

    def __init__(self, data: Data) -> None:
        self._data = data

    @with_options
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
        warming_level: float | None = None,
        global_tas: Any = None,
        day_start: float | None = None,
        time_zone: float | None = None,
        ref_stamps: str | None = None,
        **options: Unpack[MethodKeywords],
    ) -> Data:
        """Correct each variable that this object shares with ``ref``; lazily, if any is lazy.

        Without a ``method``, tasmin and tasmax go together, as in ``temperature``. A sub-daily
        model has its days corrected, and keeps its steps.

        Parameters
        ----------
        {ref, hist, method, train, target, period, region, warming_level, global_tas}
        {day_start, time_zone, ref_stamps}
        **options
            The options of a method that is given by name, or of the presets' methods.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            The corrected data, with the model's time axis, calendar and units. With ``flags``
            it is a Dataset that also has ``<name>_flag``. The delta method gives ref's time axis.

        Examples
        --------
        >>> ref, model = xbias.example("stations"), xbias.example("station_model")
        >>> corrected = model[["pr", "tas"]].bc.adjust(ref, train=slice("1976", "2005"))
        """
        from xbias.correction.execute.bridge import run_plans
        from xbias.correction.plan.extent import narrowed
        from xbias.correction.plan.plan import plans_for
        from xbias.hourly.clock import Clock
        from xbias.hourly.sub_daily import by_days
        from xbias.methods.registry import chooser_of
        from xbias.warming.option import period_or_level

        period = period_or_level(period, warming_level, global_tas, self._data)
        chooser, clock = chooser_of(method, options), Clock(day_start, time_zone, ref_stamps)
        days = by_days(self._data, ref, hist, train=train, period=period, clock=clock)
        plans = plans_for(days.sim, days.ref, days.hist, chooser, train=train, target=target)
        return days.with_steps(run_plans(narrowed(plans, days.period, region), days.sim))

    @with_options
    def disaggregate(
        self,
        ref: Data,
        *,
        day_start: float | None = None,
        time_zone: float | None = None,
        ref_stamps: str | None = None,
    ) -> Data:
        """Give each day the course of a similar observed day, and keep its daily values.

        One donor day serves all variables and neighbouring places. Each cell takes its hours from
        the nearest place of ``ref``.

        Parameters
        ----------
        ref : xarray.DataArray or xarray.Dataset
            Hourly or other sub-daily observations: one station, several, or a grid.
        {day_start, time_zone, ref_stamps}

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            The variables that this object shares with ``ref``, in its own units and calendar, at
            ref's length of step. tasmin and tasmax become tas. Each step is stamped at its start.
            It is lazy if an input is, or if it is over half the memory budget.

        Examples
        --------
        >>> daily = xbias.example("stations").sel(time="1990")
        >>> hours = daily.bc.disaggregate(xbias.example("station_hours"))
        """
        from xbias.hourly.clock import Clock
        from xbias.hourly.disaggregation import disaggregate

        return disaggregate(self._data, ref, Clock(day_start, time_zone, ref_stamps))

    @with_options
    def temperature(
        self,
        ref: xr.Dataset,
        hist: xr.Dataset | None = None,
        *,
        train: "Period | None" = None,
        target: Data | None = None,
        period: "Period | None" = None,
        region: Sequence[float] | None = None,
        warming_level: float | None = None,
        global_tas: Any = None,
        **options: Unpack[MethodKeywords],
    ) -> xr.Dataset:
        """Correct tasmin, tasmax and tas so that they stay in order (Campbell et al. 2024).

        tasmin is corrected by DQM and the daily range by QDM, both additive with
        ``rolling=(20, 5)``. Then ``tasmax = tasmin + range``, and tas is the mean of the two.
        Raw days with tasmin above tasmax are swapped, and counted in a warning.

        Parameters
        ----------
        {ref, hist, train, target, period, region, warming_level, global_tas}
        **options
            Those of ``xbias.DailyRange``.

        Returns
        -------
        xarray.Dataset
            The corrected temperatures.

        Examples
        --------
        >>> ref, model = xbias.example("stations"), xbias.example("station_model")
        >>> corrected = model.bc.temperature(ref)
        """
        from xbias.correction.execute.bridge import run_plans
        from xbias.correction.plan.extent import narrowed
        from xbias.correction.plan.plan import plans_for
        from xbias.methods.registry import make_method
        from xbias.warming.option import period_or_level

        period = period_or_level(period, warming_level, global_tas, self._data)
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

    if TYPE_CHECKING:
        # Each method's call is added below the class. These lines only serve editors that read the
        # source without running it, and a method that they lack still gets its keywords completed.
        auto = qdm = dqm = eqm = band_eqm = eqm_lin = gamma_qm = cdft = _ByName("")
        scaling = variance_scaling = regression = loci = power = delta = _ByName("")
        isimip = sdm = mbcn = qplad = bcsd = _ByName("")

        def __getattr__(self, name: str) -> _Correction: ...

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
        """Put this object on other cells; lazily, if it is lazy.

        Parameters
        ----------
        target : xarray.DataArray or xarray.Dataset
            Anything on the wanted grid or stations.
        **options
            Those of ``xbias.Regrid``, such as ``method``.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            This object's variables on the target's cells.

        Examples
        --------
        >>> at_stations = xbias.example("grid_model").bc.regrid(xbias.example("stations"))
        """
        from xbias.space.regrid import regrid

        return regrid(self._data, target, **options)  # type: ignore[type-var]


for _name in CLASS_NAMES:
    if _name != "daily-range":  # Its call is .bc.temperature.
        setattr(Accessor, _name.replace("-", "_"), _ByName(_name))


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
            from xbias.correction.plan.trees import over_groups

            named = signature(method).bind_partial(*positional).arguments
            signature(method).bind(*positional, **keywords)
            return over_groups(
                self._tree, lambda data, **own: getattr(data.bc, name)(**own), named | keywords
            )

        return call

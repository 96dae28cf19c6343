"""The tables of what xbias knows about each kind of variable."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from math import inf
from typing import Any, TypeVar

from xbias.cf.cell_methods import daily_statistic
from xbias.cf.units import conversion, is_unit
from xbias.errors import XbiasError

_TEMPERATURES = {"mean": "tas", "maximum": "tasmax", "minimum": "tasmin"}


@dataclass(frozen=True)
class Preset:
    """Defaults and physical limits of a kind of variable. All numbers are in ``units``."""

    name: str
    units: str
    kind: str
    method: str
    standard_names: tuple[str, ...]
    #: Usual variable names, lower case. Each inner tuple names one and the same variable.
    names: tuple[tuple[str, ...], ...]
    #: Values in this range are weather, even where they equal a well-known fill value.
    weather: tuple[float, float]
    #: A sample mean outside this range means that the units are mislabelled.
    mean: tuple[float, float]
    #: Values below this are fill values, whatever they are.
    floor: float = -inf
    #: So are values above this.
    ceiling: float = 1e9
    #: Corrected values are clipped to this range.
    bounds: tuple[float, float] = (-inf, inf)
    #: The SSR threshold, for variables with dry days.
    dry: str | None = None
    #: A flux is regridded conservatively, and its daily total (mm) equals its rate (mm/day).
    flux: bool = False
    #: A difference of temperatures, which has no offset between K and degC.
    difference: bool = False
    #: An amount too small to matter, added before taking logarithms.
    negligible: float | None = None
    #: The least amount of a day that ends a dry spell, where the length of those is corrected.
    ends_dry_spell: float | None = None
    #: Whether a clear sky limits it.
    clear_sky: bool = False


@dataclass(frozen=True)
class BasicPreset:
    """A kind of variable that is corrected as one without a preset, but for its kind and bounds.

    Programs that pass ``kind`` for it keep their method, dry days, regridding and scores.
    """

    name: str
    units: str
    kind: str
    standard_names: tuple[str, ...]
    names: tuple[tuple[str, ...], ...]
    #: Values in this range are weather, even where they equal a well-known fill value.
    weather: tuple[float, float]
    bounds: tuple[float, float] = (-inf, inf)
    #: Its daily total (mm) equals its rate (mm/day).
    flux: bool = False
    #: It often sits at its upper bound, from which a factor that restored its mean would move it.
    saturates: bool = False


AnyPreset = TypeVar("AnyPreset", bound=Preset | BasicPreset)


def _names(*variables: str) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(variable.split()) for variable in variables)


# fmt: off
PRESETS = (
    Preset(
        "precipitation", "mm/day", "*", "qdm",
        ("precipitation_flux", "lwe_precipitation_rate", "precipitation_amount", "rainfall_flux",
         "lwe_thickness_of_precipitation_amount", "rainfall_rate", "rainfall_amount",
         "thickness_of_rainfall_amount", "snowfall_flux", "convective_precipitation_flux"),
        _names("pr precip precipitation prcp prec pre ppt rr tp rainfall prate pcp rsk "
               "precipitation_sum total_precipitation precipitation_amount",
               "rain prra", "prsn snowfall", "prc"),
        weather=(-0.5, 900), mean=(-0.5, 1000), floor=-5, ceiling=1e6, bounds=(0, inf),
        dry="0.05 mm/d", flux=True,
        negligible=0.05, ends_dry_spell=1.0,
    ),
    Preset(
        "PET", "mm/day", "*", "qdm",
        ("water_potential_evaporation_flux", "water_potential_evapotranspiration_flux",
         "water_potential_evaporation_amount"),
        _names("pet evspsblpot potevap eto et0"),
        weather=(-5, 90), mean=(-0.5, 100), floor=-20, bounds=(0, inf), dry="0.05 mm/d", flux=True,
        negligible=0.05,
    ),
    Preset(
        "daily range", "K", "+", "qdm", (),
        _names("dtr tasrange trange"),
        weather=(-8, 70), mean=(0, 60), floor=-50, bounds=(0, inf), difference=True,
        negligible=0.1,
    ),
    Preset(
        "temperature", "K", "+", "dqm",
        ("air_temperature", "surface_temperature", "dew_point_temperature"),
        _names("tas t2m t2 2t tg tmean tavg temp temperature tmp tair air tmk temperature_2m_mean",
               "tasmax tmax tx mx2t tmx t2max t2m_max tmmx txk temperature_2m_max",
               "tasmin tmin tn mn2t tmn t2min t2m_min tmmn tnk temperature_2m_min",
               "tdps d2m", "ts skt"),
        weather=(178, 345), mean=(190, 325), floor=150, ceiling=400,
    ),
    Preset(
        "relative humidity", "%", "+", "qdm", ("relative_humidity",),
        _names("hurs rh rh2m relhum hu", "hursmin", "hursmax"),
        weather=(0, 200), mean=(2, 150), floor=-5, ceiling=300, bounds=(0, 100),
        negligible=0.5,
    ),
    Preset(
        "specific humidity", "1", "*", "qdm", ("specific_humidity",),
        _names("huss q2 qair shum"),
        weather=(0, 0.1), mean=(0, 0.05), floor=-0.01, bounds=(0, 1),
        negligible=1e-6,
    ),
    Preset(
        "wind speed", "m s-1", "*", "qdm", ("wind_speed", "wind_speed_of_gust"),
        _names("sfcwind wind windspeed wind_speed wspd ws si10 fg awnd", "sfcwindmax", "wsgsmax"),
        weather=(0, 95), mean=(0, 60), floor=-0.5, bounds=(0, inf),
        negligible=0.05,
    ),
    Preset(
        "shortwave radiation", "W m-2", "*", "qdm", ("surface_downwelling_shortwave_flux_in_air",),
        _names("rsds ssrd swdown srad qq"),
        weather=(0, 900), mean=(0, 900), floor=-20, bounds=(0, inf), flux=True,
        negligible=1, clear_sky=True,
    ),
    Preset(
        "longwave radiation", "W m-2", "+", "qdm", ("surface_downwelling_longwave_flux_in_air",),
        _names("rlds strd lwdown glw"),
        weather=(20, 700), mean=(40, 600), floor=0, bounds=(0, inf), flux=True,
        negligible=1,
    ),
    Preset(
        "pressure", "Pa", "+", "dqm",
        ("surface_air_pressure", "air_pressure_at_mean_sea_level", "air_pressure_at_sea_level",
         "air_pressure"),
        _names("ps sp psfc", "psl msl slp mslp pp"),
        weather=(25_000, 115_000), mean=(30_000, 110_000), floor=10_000, bounds=(0, inf),
        negligible=1,
    ),
    Preset(
        "discharge", "m3 s-1", "*", "qdm", ("water_volume_transport_in_river_channel",),
        _names("discharge streamflow flow dis dis24 qobs qsim"),
        weather=(0, 1e6), mean=(0, 1e6), floor=-1, bounds=(0, inf),
        negligible=1e-3,
    ),
)
BASIC_PRESETS = (
    BasicPreset(
        "wind component", "m s-1", "+", ("eastward_wind", "northward_wind", "x_wind", "y_wind"),
        _names("uas u10 10u u10m", "vas v10 10v v10m", "ua uwnd", "va vwnd"),
        weather=(-150, 150),
    ),
    BasicPreset(
        "sea-surface temperature", "K", "+",
        ("sea_surface_temperature", "sea_surface_foundation_temperature",
         "sea_surface_skin_temperature", "sea_surface_subskin_temperature"),
        _names("tos sst analysed_sst sea_surface_temperature"),
        weather=(200, 345),
    ),
    BasicPreset(
        "dew point", "K", "+", (),
        _names("tdps d2m tdew t2mdew td2m 2d dewpoint dew_point dew_point_2m_mean "
               "dew_point_temperature dewpoint_temperature"),
        weather=(178, 345),
    ),
    BasicPreset(
        "sea ice", "%", "*", ("sea_ice_area_fraction",),
        _names("siconc siconca sic aice icec ice_conc sea_ice_concentration sea_ice_cover"),
        weather=(0, 200), bounds=(0, 100), saturates=True,
    ),
    BasicPreset(
        "cloud cover", "%", "+", ("cloud_area_fraction",),
        _names("clt tcc tcdc cloud_cover total_cloud_cover"),
        weather=(0, 200), bounds=(0, 100),
    ),
    BasicPreset(
        "snow amount", "kg m-2", "*",
        ("surface_snow_amount", "lwe_thickness_of_surface_snow_amount"),
        _names("snw swe weasd snow_water_equivalent"),
        weather=(0, inf), bounds=(0, inf),
    ),
    BasicPreset(
        "snow depth", "m", "*", ("surface_snow_thickness",),
        _names("snd sde snwd snow_depth snowdepth"),
        weather=(0, 40), bounds=(0, inf),
    ),
    BasicPreset(
        "soil moisture", "kg m-2", "+",
        ("mass_content_of_water_in_soil", "mass_content_of_water_in_soil_layer",
         "soil_moisture_content", "moisture_content_of_soil_layer"),
        _names("mrso", "mrsos", "mrsol", "soil_moisture"),
        weather=(0, inf), bounds=(0, inf),
    ),
    BasicPreset(
        "volumetric soil moisture", "1", "+", ("volume_fraction_of_condensed_water_in_soil",),
        _names("swvl1", "swvl2", "swvl3", "swvl4"),
        weather=(0, 2), bounds=(0, 1),
    ),
    BasicPreset(
        "runoff", "mm/day", "*",
        ("runoff_flux", "runoff_amount", "surface_runoff_flux", "surface_runoff_amount"),
        _names("mrro runoff ro total_runoff", "mrros sro surface_runoff"),
        weather=(0, 9000), bounds=(0, inf), flux=True,
    ),
)
# fmt: on


def find_preset(name: object, attrs: Mapping[Any, Any]) -> Preset | None:
    """Find a variable's preset by its CF standard name, then by its own name.

    A name yields to a standard name and units that both contradict it.
    """
    by_name = _by_name(PRESETS, name, attrs)
    standard_name = str(attrs.get("standard_name", ""))
    found = next((p for p in PRESETS if standard_name in p.standard_names), by_name)
    # CF has no standard name for the daily range, so files call it air_temperature.
    if found and found.name == "temperature":
        is_range = re.search(r"time: range", str(attrs.get("cell_methods", "")))
        if is_range or (by_name and by_name.difference):
            return next(p for p in PRESETS if p.difference)
    return found


def find_basic_preset(name: object, attrs: Mapping[Any, Any]) -> BasicPreset | None:
    """Find the basic preset of a variable for which ``find_preset`` has none."""
    if standard_name := str(attrs.get("standard_name", "")):
        for preset in BASIC_PRESETS:
            if standard_name in preset.standard_names:
                return preset
    return _by_name(BASIC_PRESETS, name, attrs)


def is_misnamed(name: object, attrs: Mapping[Any, Any]) -> bool:
    """Tell a variable that has a usual name, but by its attributes is not of that kind."""
    tables = (*PRESETS, *BASIC_PRESETS)
    return _by_name(tables, name, {}) is not None and _by_name(tables, name, attrs) is None


def _by_name(
    presets: Iterable[AnyPreset], name: object, attrs: Mapping[Any, Any]
) -> AnyPreset | None:
    bare = _bare(name)
    found = next((p for p in presets if any(bare in same for same in p.names)), None)
    return None if found is None or _contradict(attrs, found) else found


def _contradict(attrs: Mapping[Any, Any], preset: Preset | BasicPreset) -> bool:
    """Tell whether the standard name and the units both speak of something else.

    "tp" is ERA5's precipitation, and the peak period of waves. Either attribute alone is more often
    a slip.
    """
    standard_name, units = str(attrs.get("standard_name", "")).lower(), str(attrs.get("units", ""))
    own = {*preset.name.lower().split(), *chain(*preset.names), "", "unknown"}
    if standard_name in preset.standard_names or own & set(re.split("[ _]", standard_name)):
        return False
    # A discharge may be a depth over its catchment.
    targets = (preset.units, "mm/day") if preset.name == "discharge" else (preset.units,)
    for target in targets:
        with suppress(XbiasError):
            conversion(units, target, daily_total=preset.flux or target == "mm/day")
            return False
    return units == "1" or is_unit(units)


def synonyms(name: object) -> tuple[str, ...]:
    """Return the lower-case names of the variable called ``name``, the CMIP name first."""
    bare = _bare(name)
    groups = (same for table in (BASIC_PRESETS, PRESETS) for p in table for same in p.names)
    return next((same for same in groups if bare in same), (bare,))


def usual_name(name: object, attrs: Mapping[Any, Any]) -> str | None:
    """Give a variable's name if it is a usual one, or else the one that its description implies.

    Names such as "temp" and "air" are also given to daily maxima, which only ``cell_methods`` tell.
    """
    is_usual = _by_name((*PRESETS, *BASIC_PRESETS), name, attrs) is not None
    statistic = daily_statistic(attrs)
    if synonyms(name)[0] == "tas" and statistic in ("maximum", "minimum"):
        return _TEMPERATURES[statistic]
    if not is_usual and attrs.get("standard_name") == "air_temperature":
        return _TEMPERATURES.get(str(statistic))
    return str(name) if is_usual else None


def _bare(name: object) -> str:
    return str(name).lower().removesuffix("adjust")

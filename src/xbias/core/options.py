"""The one table of options.

The defaults of the methods, their docstrings, the flags of the commands, the keys of a job file
and the reference page all come from it. It imports nothing heavy, because ``--help`` reads it.
"""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from xbias.core.method_names import CLASS_NAMES


@dataclass(frozen=True)
class Option:
    name: str
    #: What a flag or a job key holds. ``object`` is a Python literal, which the method checks.
    type: type
    #: What stands for the value in ``--help``.
    metavar: str | None
    help: str
    _: KW_ONLY
    default: Any = None
    #: Its types in Python, in the words of a docstring.
    python: str = ""
    #: For a file that is read before it is used: "elevation", "map" or "grid".
    holds: str | None = None
    #: Whether it takes a list of values.
    many: bool = False
    choices: tuple[Any, ...] = ()
    limits: tuple[int | None, int | None] = (None, None)
    #: Options that came later are recorded only if they are set, so older versions read the rest.
    always_recorded: bool = True

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"


# fmt: off
CORRECTING = (
    Option("method", object, "NAME",
           f"One of {', '.join(CLASS_NAMES)}. By default each variable's preset decides.",
           python="Method or str"),
    Option("kind", object, "SIGN",
           "'+' corrects by differences, and '*' by ratios. By default the preset decides.",
           python="{'+', '*'}"),
    Option("group", object, "GROUP",
           "The parts of the year that are trained apart: dayofyear, month, season or none. auto "
           "is dayofyear for daily data and month for monthly data.",
           default="auto", python="str or None"),
    Option("window", int, "N",
           "The odd number of groups that train each one: by default 31 days, or else 1.",
           python="int"),
    Option("rolling", object, "N,N",
           "The years of sim among which a value is ranked or detrended, and the years by which "
           "that window moves. With none, all of sim is one climate.",
           default=(30, 10), python="(int, int) or None"),
    Option("rule", int, "N", "The version of the rule that auto follows. Each keeps its values.",
           default=2, python="int"),
    Option("persistence", bool, None,
           "Reorder the result so that its variance at each time scale, and its dry spells, are "
           "ref's. By default only auto does.", python="bool", always_recorded=False),
    Option("detrend", int, "N", "The degree of the trend that DQM removes, from 0 to 10.",
           default=1, python="int"),
    Option("change", object, "NAME",
           "What delta takes from the model: its change in the mean, or in each quantile.",
           default="mean", python="{'mean', 'quantile'}"),
    Option("ks_limit", float, "X",
           "The largest Kolmogorov-Smirnov distance at which isimip uses a fitted distribution. "
           "The original program has 0.5.", default=0.15, python="float", always_recorded=False),
    Option("range_floor", object, "AMOUNT",
           "The least daily range that qplad corrects; smaller ones are raised. GDPCIR has 1 K.",
           python="str or float", always_recorded=False),
    Option("transform", object, "NAME",
           "Correct a bounded variable additively in log or logit space.",
           python="{'log', 'logit'}"),
    Option("bounds", object, "LOW,HIGH",
           "The limits of the result, each a number, an amount with units or none. By default "
           "they are the preset's.", python="tuple"),
    Option("members", str, "NAME",
           "An ensemble dimension whose members are trained together. Each is still ranked alone.",
           python="str"),
    Option("max_factor", float, "X", "The largest factor for the part of a value above a quantile.",
           default=5, python="float"),
    Option("min_samples", int, "N", "The fewest values that train a window.",
           default=10, python="int"),
    Option("seed", int, "N", "The seed of the random numbers.", default=0, python="int"),
    Option("dependence", str, "STAGE",
           "Reorder the corrected values so that the variables go together as in ref: none, "
           "correlation, mbcn or shuffle, as in shuffle(leader='tas').",
           python="str, Correlation, Rotations, Shuffle or None", always_recorded=False),
    Option("check_units", bool, None,
           "Refuse or warn of values whose level suggests that their units are mislabelled.",
           default=True, python="bool", always_recorded=False),
)
QUANTILES = (
    Option("quantiles", object, "N|P,P", "The number of nodes in a table, or their probabilities.",
           default=50, python="int or sequence of float"),
    Option("estimator", object, "NAME",
           "How a sample's quantiles are taken, as in numpy: linear or median_unbiased.",
           default="linear", python="str"),
    Option("interp", object, "NAME",
           "How a table is read between its nodes: linear, nearest, pchip or factor.",
           default="linear", python="str"),
    Option("smooth", bool, None,
           "Smooth QDM's tables round the year and in their tails, as auto does.",
           default=False, python="bool", always_recorded=False),
)
RAIN = (
    Option("occurrence", str, "STEP",
           "The step for dry days: none, SSR, TDA, Threshold or AddWetDays, as in "
           "SSR('0.1 mm/d'). With auto, the preset and the method decide.",
           default="auto", python="SSR, TDA, Threshold, AddWetDays or None"),
    Option("tail", str, "TAIL",
           "The rule for the largest values: none, LinearTail or ParetoTail, as in "
           "ParetoTail(0.9).", python="LinearTail or ParetoTail"),
    Option("tau", object, "TAU", "Short for a tail of LinearTail(tau); cv chooses tau.",
           python="float or 'cv'"),
    Option("preserve_mean", object, "PERIOD",
           "Keep the model's relative change in the mean of each year, season or month.",
           python="{'year', 'season', 'month'}"),
)
#: These stand for ``pool=Bands(...)``.
BANDS = (
    Option("elevation", Path, "FILE", "Pool the cells in bands of this elevation.",
           holds="elevation", python="DataArray"),
    Option("step", object, "METRES", "The height of a band, or none.", default=400, python="float"),
    Option("edges", object, "M,M", "The edges of the bands, in metres.",
           python="sequence of float"),
    Option("aspect", bool, None, "Split each band by the way that its slopes face.",
           default=False, python="bool"),
)
POOLS = (
    Option("pool", str, "all|FILE",
           "Train cells together: all of them, in bands of height, or by a map of labels.",
           holds="map", python="'all', Bands or DataArray"),
    *BANDS,
)
#: These stand for ``regrid=Regrid(...)``.
REGRID_SETTINGS = (
    Option("land_aware", bool, None, "Fill the model's sea from its land before regridding.",
           default=True, python="bool"),
    Option("source_mask", Path, "FILE", "The model's land mask or land fraction.",
           holds="map", python="DataArray"),
    Option("target_mask", Path, "FILE", "The land mask of the result.",
           holds="map", python="DataArray"),
    Option("source_elevation", Path, "FILE", "The model's orography.",
           holds="elevation", python="DataArray"),
    Option("target_elevation", Path, "FILE", "The elevation of the result's cells.",
           holds="elevation", python="DataArray"),
    Option("lapse_rate", float, "RATE",
           "The change per km of height. By default it is estimated from hist.", python="float"),
)
REGRIDDING = (
    Option("regrid", object, "NAME",
           "How the model is brought to ref's cells: auto, nearest, bilinear, conservative, idw or "
           "topographic. With none, grids that differ are refused.",
           default="auto", python="str, Regrid or None"),
    *REGRID_SETTINGS,
)
DOWNSCALE = Option("downscale", object, "NAME",
                   "With analogues, correct on the model's cells, and then give each day the fine "
                   "pattern of like days of ref.", python="{'analogues'}", always_recorded=False)
METHOD_OPTIONS = (*CORRECTING, *QUANTILES, *RAIN, *POOLS, *REGRIDDING, DOWNSCALE)

TARGET = Option("target", Path, "FILE", "The grid or stations of a pooled method's result.",
                holds="grid", python="DataArray or Dataset")
LABELS = Option("labels", Path, "FILE", "The labels of new cells, for a fit pooled by labels.",
                holds="map", python="DataArray")
FLAGS = Option("flags", bool, None, "Give each value a flag that says what limited its correction.",
               default=False, python="bool")
TRAIN = Option("train", object, "FIRST:LAST", "The first and last year or date to train on.",
               python="tuple, slice or str")
#: These narrow the result, and change none of its values.
EXTENT = (
    Option("period", object, "FIRST:LAST", "Give only these years or dates of the result.",
           python="tuple or str"),
    Option("region", object, "W,S,E,N", "Give only the cells in this box, in degrees.",
           python="sequence of float"),
)
#: These stand in for a period.
WARMING = (
    Option("warming_level", float, "K",
           "In place of a period: the years in which the run reaches this global warming.",
           python="float"),
    Option("global_tas", str, "FILE...",
           "The run's global temperature: a table or NetCDF file of global means, or the model's "
           "global tas files.", many=True, python="str, path-like, xarray object or GlobalWarming"),
)
REGIONS = (
    Option("regions", str, "FILE",
           "Polygons (GeoJSON, GeoPackage or shapefile), or a map of labels, to average over."),
    Option("region_names", str, "COLUMN",
           "The column that names the polygons. By default it is name, or the only one with text."),
)
#: For sub-daily data.
CLOCK = (
    Option("day_start", float, "HOUR",
           "The hour at which the days of the daily data begin, as 9 for rain days from 09:00. By "
           "default it is 0, or what their time bounds say.", python="float"),
    Option("time_zone", float, "HOURS",
           "How far ref's clock is ahead of the model's, which is taken for UTC: 10 for local time "
           "in Brisbane. With 0, their daily cycles are not compared.", python="float"),
    Option("ref_stamps", str, "WHERE",
           "Whether a sub-daily ref is stamped at the start or the end of each step. By default "
           "its time bounds say, or else its first and last stamp.",
           python="{'start', 'end'}", choices=("start", "end")),
)
HOURS = (
    Option("hourly_ref", str, "FILE...", "Sub-daily observations, by which each run's outputs are "
           "then disaggregated.", many=True),
    Option("hourly_output", str, "FILE", "The file for all the hours of a run, as .nc or .zarr."),
)
#: What may still be said when a saved fit is used.
WITH_A_FIT = (
    "elevation", "target", "labels", "check_units", *(each.name for each in (*REGRIDDING, *EXTENT))
)
FITS = (
    Option("fit", Path, "FILE", "A saved fit, in place of ref and hist."),
    Option("save_fit", Path, "FILE", "Where to save the fit, as .nc or .zarr."),
)
DERIVE = Option("derive", str, None, "With penman, PET is computed before it is corrected.",
                choices=("penman",))
PET = (
    Option("wind_height", object, "METRES", "The height of the wind that PET is computed from."),
    Option("wind_function", object, "A,B", "The two terms of Penman's wind function."),
)

VAR = Option("var", str, "NAME...", "The variables. By default, all that are shared.", many=True)
#: These are passed on to ``xbias.open``, for every input.
READING = (
    Option("stations", Path, "FILE", "For tables: a list of id, lat, lon and elevation."),
    Option("date_order", str, "ORDER", "For tables: dmy or mdy, where the dates leave it open.",
           choices=("dmy", "mdy")),
    Option("encoding", str, "NAME", "For tables: the code page, such as cp1250."),
    Option("columns", str, "NAME,NAME", "For tables without a header: the names of the columns."),
    Option("layout", str, "KIND", "For tables: whether columns are stations or variables.",
           choices=("stations", "variables")),
    Option("sheet", str, "NAME", "For workbooks: the sheet to read."),
    Option("rows", str, "COLUMN=VALUE",
           "For tables: read only the rows with this value in that column. It may be repeated.",
           many=True),
)

ZARR_FORMAT = Option("zarr_format", int, "N", "2 or 3.", default=2, choices=(2, 3))
STORING = (
    Option("chunks", str, None, "Store chunks for reading series, or for reading maps.",
           default="series", choices=("series", "maps")),
    Option("years_per_file", int, None, "Split the output into files of this many years.",
           limits=(1, None)),
    Option("keep_bits", int, None, "Round to this many bits of the mantissa, for smaller files.",
           limits=(1, 52)),
    Option("cordex_adjust", bool, None, "Use the names and attributes of CORDEX-Adjust.",
           default=False),
    Option("bc_info", str, None, "The attribute bc_info of CORDEX-Adjust."),
    Option("institution", str, None, "For CORDEX-Adjust: the name of those who adjust the data."),
    Option("institute_id", str, None, "For CORDEX-Adjust: the short form of that name."),
    Option("contact", str, None, "For CORDEX-Adjust: how to reach them."),
    ZARR_FORMAT,
)
WHOLE_JOB = (
    Option("models", str, None, "The values of {model}. By default they are found from the files.",
           many=True),
    Option("experiments", str, None, "The values of {experiment}, likewise.", many=True),
    Option("pool_members", bool, None, "Train on the hist of all of a model's members together.",
           default=False),
    Option("report", bool, None, "Write a report beside each output, and an index of them.",
           default=False),
    Option("indices", bool, None, "Write the yearly and seasonal indices beside each output.",
           default=False),
    Option("indices_baseline", object, None, "The years that the indices' change starts from."),
    Option("indices_period", object, None,
           "The years in which the indices' change ends, or a list of such."),
    Option("indices_warming_level", object, None,
           "In place of indices_period: a global warming level in K, or a list of them."),
    Option("indices_gaps", str, None, "The rule for missing days in the indices.",
           default="climdex", choices=("climdex", "tolerant")),
    Option("indices_spells_span_years", bool, None,
           "Count each dry or wet spell whole, in the year in which it ends.", default=False),
    Option("warming_level", object, None,
           "In place of period: a global warming level in K, or a list for {warming_level}."),
    Option("global_tas", object, None,
           "The runs' global temperatures: paths or patterns, or the arguments of GlobalWarming."),
    *REGIONS,
    Option("summary", str, None, "Where the JSON summary of the run goes."),
    Option("checksums", bool, None, "Give the SHA-256 of each output in the summary.",
           default=True),
    Option("log", str, None, "A file to which all that a run says is added, with the time."),
    Option("catalogue", str, None, "An intake-esm catalogue, in which hist and sim are found."),
    Option("query", dict, None, "The values that the catalogue's rows must have, by column."),
    Option("catalogue_columns", dict, None,
           "The catalogue's columns for model, experiment, member, variable and path."),
    Option("for_model", dict, None, "A table for each model that has settings of its own."),
    Option("storage_options", dict, None, "The options of fsspec for the job's URLs."),
)
RESOURCES = (
    Option("memory", str, "SIZE", "For all processes, as 8GB. By default half of the machine's."),
    Option("workers", int, "N", "Local processes, or 0 for none. By default one a core.",
           limits=(0, None)),
    Option("scheduler", str, "ADDRESS", "Use this dask cluster, and start no processes."),
    Option("dashboard", int, "PORT", "Serve dask's dashboard on localhost.", limits=(1, 65535)),
    Option("scratch", Path, "FOLDER", "The folder for work in progress."),
)
#: For the commands that compute in one process.
LIMITS = (
    Option("memory", str, "SIZE", "The budget, as 8GB.", default="2GB"),
    Option("workers", int, "N", "The cores to use. By default all that the budget allows.",
           limits=(0, None)),
)
# fmt: on

_ROLES = {
    "ref": "The observations.",
    "hist": "The model over the training period. By default sim serves.",
    "sim": "The model output to correct.",
    "raw": "The model before correction.",
    "adjusted": "The model after correction.",
}


def files_of(role: str) -> Option:
    return Option(role, str, "FILE...", _ROLES[role], many=True)


def naming_of(*roles: str) -> tuple[Option, ...]:
    """Give the options that say what a variable is called in each role, its units and group."""
    as_sim = {("hist", what): " By default as in sim." for what in ("var", "units")}
    texts = {
        "var": ("NAME", "The variable's name in {}."),
        "units": ("UNITS", "Set or override the units of {}."),
        "group": ("PATH", "The group of {} in a NetCDF-4 file or Zarr store."),
    }
    return tuple(
        Option(f"{role}_{what}", str, metavar, text.format(role) + as_sim.get((role, what), ""))
        for what, (metavar, text) in texts.items()
        for role in roles
    )


def names_of(options: tuple[Option, ...]) -> tuple[str, ...]:
    return tuple(each.name for each in options)


BY_NAME = {each.name: each for each in (*METHOD_OPTIONS, TARGET, LABELS, FLAGS, TRAIN)}


def default_of(name: str) -> Any:
    return BY_NAME[name].default

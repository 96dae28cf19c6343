"""The job file: its keys, and checking them all at once."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from xbias.errors import XbiasError, suggestion

_FLAG = re.compile(
    r"(pass )?(?<=[ (])--((?:ref|hist|sim)-(?:units|var)|hist|kind|elevation|encoding|date-order)"
    r"(?: FILE)?(?![\w/-])"
)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(_listed), Field(min_length=1)]


class Settings(BaseModel):
    """The keys that a variable may set for itself. Any others are options of its method."""

    model_config = ConfigDict(extra="allow", strict=True, frozen=True)

    ref: Texts | None = None
    hist: Texts | None = None
    sim: Texts | None = None
    train: Any = None
    ref_var: Text | None = None
    hist_var: Text | None = None
    sim_var: Text | None = None
    ref_units: Text | None = None
    hist_units: Text | None = None
    sim_units: Text | None = None
    stations: Text | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: Text | None = None
    derive: Literal["penman"] | None = None
    flags: bool = False

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def _as_tables(value: Any) -> Any:
    names = _listed(value)
    is_list = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return {name: {} for name in names} if is_list else value


class Job(Settings):
    variables: Annotated[dict[str, Settings], BeforeValidator(_as_tables), Field(min_length=1)]
    models: Texts | None = None
    experiments: Texts | None = None

    output: Text
    chunks: Literal["series", "maps"] = "series"
    years_per_file: Annotated[int, Field(ge=1)] | None = None
    keep_bits: Annotated[int, Field(ge=1, le=52)] | None = None
    cordex_adjust: bool = False
    bc_info: Text | None = None
    zarr_format: Literal[2, 3] = 2
    report: bool = False
    summary: Text | None = None

    memory: Text | None = None
    workers: Annotated[int, Field(ge=0)] | None = None
    scheduler: Text | None = None
    dashboard: Annotated[int, Field(ge=1, le=65535)] | None = None
    scratch: Text | None = None

    def settings_for(self, name: str) -> Settings:
        """Give a variable's own settings, on top of those of the whole job."""
        own = self.variables.get(name, Settings())
        shared = self.model_dump(exclude_unset=True, exclude=set(JOB_KEYS))
        return Settings(**shared | own.model_dump(exclude_unset=True))


#: The keys that only the top of the file can have.
JOB_KEYS = Job.model_fields.keys() - Settings.model_fields.keys()


def read_job(path: Path) -> Job:
    """Read a job file. If its own keys are wrong, report all of them together."""
    try:
        given = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise XbiasError(f"There is no job file {path}. Check the name.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise XbiasError(f"{path} is not valid TOML: {error}.") from None
    try:
        return Job(**given)
    except ValidationError as error:
        problems = [*unknown_keys(given), *map(_in_words, error.errors()), *_unknown_methods(given)]
        raise refusal(path, problems) from None


def refusal(path: Path, problems: list[str]) -> XbiasError:
    problems = list(dict.fromkeys(map(with_job_keys, problems)))
    return XbiasError(f"{path} has {len(problems)} problem(s):\n  " + "\n  ".join(problems))


def with_job_keys(message: str) -> str:
    """Where a remedy names a flag of ``xbias adjust``, name the job file's key instead."""

    def key(found: re.Match[str]) -> str:
        return ("set the job key " if found[1] else "") + found[2].replace("-", "_")

    message = message.replace("var=, --var, ", "").replace(
        "on the command line, --", "in a job, --"
    )
    return _FLAG.sub(key, message)


def variable_keys() -> set[str]:
    """List the keys of a variable's table. This imports the methods, which takes a second."""
    from xbias.batch.planning import PET_OPTIONS
    from xbias.io.maps import REGRID_OPTIONS
    from xbias.methods.registry import OPTIONS

    return {*Settings.model_fields, *OPTIONS, *REGRID_OPTIONS, *PET_OPTIONS, "method", "target"}


def unknown_keys(given: Mapping[str, Any]) -> Iterator[str]:
    """Describe the keys that do not exist."""
    known = variable_keys()
    for key in sorted(given.keys() - known - JOB_KEYS):
        yield f"{key}: there is no such key.{suggestion(key, known | JOB_KEYS)}"
    variables = given.get("variables")
    for name, table in variables.items() if isinstance(variables, dict) else ():
        for key in sorted(table.keys() - known) if isinstance(table, dict) else ():
            if key in JOB_KEYS:
                yield f"variables.{name}.{key}: it is for the whole job. Move it above the tables."
            else:
                yield f"variables.{name}.{key}: there is no such key.{suggestion(key, known)}"


def _unknown_methods(given: Mapping[str, Any]) -> Iterator[str]:
    """Check the methods' names in a job that is too faulty to build them."""
    from xbias.methods.registry import method_named

    variables = given.get("variables")
    tables = variables.items() if isinstance(variables, dict) else ()
    for where, table in [("", given), *((f"variables.{name}.", each) for name, each in tables)]:
        name = table.get("method") if isinstance(table, dict) else None
        if name and str(name).lower() != "none":
            try:
                method_named(name)
            except XbiasError as error:
                yield f"{where}{error}"


def _in_words(error: Mapping[str, Any]) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{key}: this key is needed."
    wanted = "should be a table" if error["type"] == "model_type" else error["msg"]
    return f"{key} = {error['input']!r}: {wanted.removeprefix('Input ')}."

"""The job file: its keys, and checking them all at once."""

import io
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from xbias.core import options
from xbias.core.options import Option, names_of
from xbias.errors import XbiasError, spelled, suggestion, unspelled
from xbias.io.tables.text import unicode_form

ROLES = ("ref", "hist", "sim")
#: The keys that say where a variable is and how to read it.
INPUT_OPTIONS = (*map(options.files_of, ROLES), *options.naming_of(*ROLES), *options.READING)
_OWN_OPTIONS = (*INPUT_OPTIONS, options.TRAIN, options.DERIVE, options.FLAGS, *options.FITS)
_JOB_OPTIONS = (
    *options.WHOLE_JOB,
    *options.HOURS,
    *options.CLOCK,
    *options.STORING,
    *options.RESOURCES,
)
#: These are checked by what takes them, such as the method.
_PASSED_ON = (*options.METHOD_OPTIONS, *options.PET, options.TARGET, *options.EXTENT)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Text = Annotated[str, Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(_listed), Field(min_length=1)]


def _field(option: Option) -> tuple[Any, Any]:
    kind: Any = {str: Text, Path: Text, object: Any}.get(option.type, option.type)
    if option.choices:
        kind = Literal[option.choices]
    elif option.many:
        kind = Texts
    elif any(limit is not None for limit in option.limits):
        kind = Annotated[kind, Field(ge=option.limits[0], le=option.limits[1])]
    return (kind | None if option.default is None else kind), option.default


def _with_keys(base: type[BaseModel], keys: tuple[Option, ...]) -> Any:
    fields: dict[str, Any] = {each.name: _field(each) for each in keys}
    return create_model(f"{base.__name__}Keys", __base__=base, **fields)


class _Table(BaseModel):
    model_config = ConfigDict(extra="allow", strict=True, frozen=True)


class VariableSettings(_with_keys(_Table, _OWN_OPTIONS)):  # type: ignore[misc]
    """The keys that a variable may set for itself. Any others are options of its method."""

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


def _as_tables(value: Any) -> Any:
    names = _listed(value)
    is_list = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return {name: {} for name in names} if is_list else value


def _as_texts(value: Any) -> Any:
    """A catalogue holds text, but TOML lets a version be written as a number."""
    values = value if isinstance(value, list) else [value]
    return [str(each) if type(each) is int else each for each in values]


Query = dict[str, Annotated[Texts, BeforeValidator(_as_texts)]]


class ModelSettings(VariableSettings):
    """The keys that one model may set for itself."""

    variables: dict[str, VariableSettings] = Field(default_factory=dict)
    experiments: Texts | None = None
    query: Query = Field(default_factory=dict)


class Job(_with_keys(VariableSettings, _JOB_OPTIONS)):  # type: ignore[misc]
    variables: Annotated[
        dict[str, VariableSettings], BeforeValidator(_as_tables), Field(min_length=1)
    ]
    output: Text
    for_model: dict[str, ModelSettings] = Field(default_factory=dict)
    query: Query = Field(default_factory=dict)
    catalogue_columns: dict[str, Texts] = Field(default_factory=dict)
    storage_options: dict[str, Any] = Field(default_factory=dict, repr=False)

    def of_model(self, name: str) -> "Job":
        """Give the job of one model alone, whose own keys win over the job's and its variables'."""
        given, own = self.model_dump(exclude_unset=True), self.for_model[name]
        keys = own.model_dump(exclude_unset=True, exclude={"variables", "query"})
        tables = own.model_dump(exclude_unset=True).get("variables", {})
        variables = {
            variable: {k: v for k, v in table.items() if k not in keys} | tables.get(variable, {})
            for variable, table in given["variables"].items()
        }
        alone = {"models": [name], "for_model": {}, "query": self.query | own.query}
        return Job(**given | keys | alone | {"variables": variables})

    @property
    def listed(self) -> dict[str, list[str] | None]:
        """The values of each field of the patterns. As text, ``members`` names a dimension."""
        members = self.options.get("members")
        members = members if isinstance(members, list) else None
        return {"model": self.models, "experiment": self.experiments, "member": members}

    def settings_for(self, name: str) -> VariableSettings:
        """Give a variable's own settings, on top of those of the whole job."""
        own = self.variables.get(name, VariableSettings())
        shared = self.model_dump(exclude_unset=True, exclude=set(JOB_KEYS))
        if self.listed["member"] is not None:
            del shared["members"]
        return VariableSettings(**shared | own.model_dump(exclude_unset=True))


#: The keys that only the top of the file can have.
JOB_KEYS = Job.model_fields.keys() - VariableSettings.model_fields.keys()
VARIABLE_KEYS = set(names_of((*_OWN_OPTIONS, *_PASSED_ON)))


def read_job(path: Path) -> Job:
    """Read a job file. If its own keys are wrong, report all of them together."""
    try:
        raw = path.read_bytes()
        # As text from a file, so that any system's line endings become line feeds.
        given = tomllib.loads(
            io.TextIOWrapper(io.BytesIO(raw), unicode_form(raw) or "utf-8").read()
        )
    except FileNotFoundError:
        raise XbiasError(f"There is no job file {path}. Check the name.") from None
    except UnicodeError as error:
        line = raw[: getattr(error, "start", 0)].count(b"\n") + 1
        raise XbiasError(
            f"{path} is not Unicode text, near line {line}. Save the file as UTF-8."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise XbiasError(f"{path} is not valid TOML: {error}.") from None
    try:
        return Job(**given)
    except ValidationError as error:
        problems = [*unknown_keys(given), *map(_in_words, error.errors()), *_unknown_methods(given)]
        raise refusal(path, problems) from None


def refusal(path: Path, problems: list[str]) -> XbiasError:
    problems = list(dict.fromkeys(spelled(each, job=True) for each in problems))
    return XbiasError(f"{path} has {len(problems)} problem(s):\n  " + "\n  ".join(problems))


def unknown_keys(given: Mapping[str, Any]) -> Iterator[str]:
    """Describe the keys that do not exist."""
    for where, table, known in _tables_in(given):
        for key in sorted(table.keys() - known):
            if key in JOB_KEYS:
                yield f"{where}{key}: it is for the whole job. Move it above the tables."
            else:
                yield f"{where}{key}: there is no such key.{suggestion(key, known)}"


def _tables_in(given: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any], set[str]]]:
    """Give each table of settings, with the start of its keys' names and the keys it may have."""

    def below(table: Mapping[str, Any], key: str) -> dict[str, Any]:
        held = table[key] if isinstance(table.get(key), dict) else {}
        return {f"{key}.{name}.": each for name, each in held.items() if isinstance(each, dict)}

    for where, table in {"": given, **below(given, "for_model")}.items():
        yield where, table, VARIABLE_KEYS | set(ModelSettings.model_fields if where else JOB_KEYS)
        for name, own in below(table, "variables").items():
            yield where + name, own, VARIABLE_KEYS


def _unknown_methods(given: Mapping[str, Any]) -> Iterator[str]:
    """Check the methods' names in a job that is too faulty to build them."""
    from xbias.methods.registry import method_named

    for where, table, _ in _tables_in(given):
        name = table.get("method")
        if name and str(name).lower() != "none":
            try:
                method_named(name)
            except XbiasError as error:
                yield where + unspelled(error)


def _in_words(error: Mapping[str, Any]) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{key}: this key is needed."
    wanted = "should be a table" if error["type"] in ("model_type", "dict_type") else error["msg"]
    found = "" if key == "storage_options" else f" = {error['input']!r}"  # It may be a password.
    return f"{key}{found}: {wanted.removeprefix('Input ')}."

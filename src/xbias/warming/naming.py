"""Which run some data is of, to find its global temperature."""

from pathlib import Path

from xbias.cf.axes import Data, has_role
from xbias.cf.provenance import sources_of
from xbias.cf.runs import is_historical, run_of
from xbias.errors import XbiasError
from xbias.warming.records import FACETS, facets_among, run_in_heading


def names_in(data: Data, **called: str | None) -> dict[str, list[str]]:
    """Give the names of the run's model, experiment and member, the most telling first.

    Those that the user has ``called`` it come before its own. A regional model goes by the model
    that drives it.
    """
    labels = facets_among([*data.dims, *data.coords])
    members = (dim for dim in data.dims if has_role(data, dim, "member"))
    for name in (*labels.values(), *members):
        if data[name].size > 1:
            raise XbiasError(
                f"The data has several runs along {data[name].dims[0]!r}, and each reaches a "
                "warming level in its own years. Select one at a time."
            )
    own = run_of(data)
    own["model"] = own.get("driving model", own.get("model", ""))
    # Files that were joined have the attributes of the first, which is the historical one.
    if is_historical(own.get("experiment", "historical")):
        own["experiment"] = _scenario_in(sources_of(data))
    # A run that was selected from an ensemble may still have the attributes of the first.
    own |= {part: str(data[name].item()) for part, name in labels.items() if name in data.coords}
    within = run_in_heading(called.get("model") or "")
    names = {part: (called.get(part), within[part], own.get(part)) for part in FACETS}
    return {part: [each for each in found if each] for part, found in names.items()}


def _scenario_in(files: list[str]) -> str:
    """Give the one scenario that the names of the files tell, or else their folders."""
    for texts in ([Path(each).name for each in files], files):
        found = {run_in_heading(each)["experiment"] for each in texts}
        if scenarios := [each for each in found if each and not is_historical(each)]:
            return scenarios[0] if len(scenarios) == 1 else ""
    return ""

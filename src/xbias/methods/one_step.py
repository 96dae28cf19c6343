"""Training and adjusting in one step, which never holds the tables of a whole grid."""

from typing import Any

import xarray as xr

from xbias.cf.calendars import Period
from xbias.methods import bridge
from xbias.methods.assembly import assembled
from xbias.methods.inputs import (
    Data,
    Source,
    require_ref,
    shared_variables,
    tidied,
)
from xbias.methods.method import Method
from xbias.methods.registry import choose_method
from xbias.methods.trained import Destination, PerCell, Trained, refuse_destination
from xbias.methods.training import Training, prepare


def correct(
    sim: Data,
    ref: Data,
    hist: Data | None = None,
    *,
    method: Method | str | None = None,
    train: Period | None = None,
    target: Data | None = None,
    **options: Any,
) -> Data:
    """Train and adjust each variable that sim shares with ref."""
    require_ref(ref)
    inputs, results = tidied(ref=ref, hist=hist, sim=sim), []
    for sources in shared_variables(inputs):
        chosen = choose_method(method, options, sources["sim"].quantity)
        training = prepare(chosen, sources, train)
        if Trained.kind_for(chosen) is PerCell:
            refuse_destination(Destination(target))
            results.append(_in_one_pass(training, sources["sim"]))
            continue
        source = sources["sim"] if target is not None else training.place_sim(sources["sim"])
        results.append(Trained.of(training).result(source, Destination(target)))
    return assembled(sim, results)


def _in_one_pass(training: Training, sim: Source) -> xr.Dataset:
    record = training.record
    record.check_sim(sim)
    sim = training.place_sim(sim)
    return record.label(sim, bridge.correct(record.pipeline, *training.for_sim(sim), sim))

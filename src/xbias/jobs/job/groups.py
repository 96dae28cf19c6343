"""Which variables of a job are corrected together."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from xbias.cf.presets import synonyms
from xbias.correction.plan.variables import together
from xbias.derived.pet import PET_INPUTS
from xbias.errors import XbiasError
from xbias.jobs.job.keys import Group, JobKeys, from_toml
from xbias.jobs.job.schema import (
    VariableSettings,
)
from xbias.jobs.requests import (
    SHARED_OPTIONS,
)
from xbias.methods.registry import chooser_of, method_named
from xbias.stages.in_order import TEMPERATURES, family_of, temperatures_in_order

#: The options, besides the method, that say which variables go together.
_GROUPING = ("dependence", "downscale", "persistence")


def groups_of(keys: JobKeys) -> list[Group]:
    settings = {name: keys.job.settings_for(name) for name in keys.job.variables}
    methods = {n: from_toml(s.options.get("method")) for n, s in settings.items() if not s.derive}
    groups = []
    stages = {
        name: {k: v for k in _GROUPING if (v := from_toml(settings[name].options.get(k)))}
        for name in methods
    }
    for way in dict.fromkeys(repr((methods[name], stages[name])) for name in methods):
        names = [name for name in methods if repr((methods[name], stages[name])) == way]
        method, stage = methods[names[0]], stages[names[0]]
        if str(method).lower() == "auto":
            names = [name for name in names if not _stands_apart(keys, name, names)]
        # A wrong name is reported with the other faults of its table.
        with suppress(XbiasError):
            for joint, joined in together(chooser_of(method, stage), names):
                if set(joint.reads) <= set(joined):
                    reads = tuple(joined[name] for name in joint.reads)
                    groups.append(Group(tuple(joined.values()), reads, joint=joint))
    usual = {synonyms(name)[0]: name for name in methods}
    for name, each in settings.items():
        if each.derive:
            ingredients = tuple(usual.get(n.lower(), n) for n in PET_INPUTS)
            groups.append(Group((name,), ingredients, each.derive))
        elif not any(name in group.names for group in groups):
            groups.append(Group((name,), (name,)))
    return groups


def _stands_apart(keys: JobKeys, name: str, others: Sequence[str]) -> bool:
    """Tell if a variable has inputs, options or a fit of its own, unlike those that it bounds.

    It is then corrected alone, and its inversions are counted. The temperatures never are.
    """
    usual, own = synonyms(name)[0], keys.job.settings_for(name)
    kin = [each for each in others if family_of(synonyms(each)[0]) == family_of(usual)]

    def compared(of: VariableSettings) -> tuple[Any, ...]:
        return of.options, of.train, of.flags, of.ref, of.hist, of.sim

    differs = any(compared(keys.job.settings_for(each)) != compared(own) for each in kin)
    return usual not in TEMPERATURES and bool(differs or own.fit or own.save_fit)


def reordered_together(keys: JobKeys, groups: Sequence[Group]) -> list[Group]:
    """Make one group of all that have a stage for dependence."""
    options = {group: keys.settings(group)[1] for group in groups}
    merged = tuple(
        group
        for group, own in options.items()
        if own.get("dependence") or method_named(own.get("method") or "qdm").dependence
    )
    for group in (each for each in merged if each.derive):
        keys.problems.append(
            f"variables.{group.names[0]}: a derived variable cannot be reordered with others. "
            "Give it dependence = 'none', and a method other than mbcn."
        )
    if len(merged) < 2:
        return list(groups)
    names = tuple(name for each in merged for name in each.names)
    ordered = temperatures_in_order({synonyms(name)[0] for name in names})
    if ordered and sum(synonyms(g.names[0])[0] in ordered.reads for g in merged) > 1:
        keys.problems.append(
            f"variables: {', '.join(ordered.reads)} need the same method and dependence, to "
            "stay in order when they are reordered."
        )
    shared = {
        "hist": [bool(keys.patterns(g, g.ingredients[0], "hist")) for g in merged],
        "train": [from_toml(keys.settings(g)[0].train) for g in merged],
        "flags": [keys.settings(g)[0].flags for g in merged],
    } | {key: [options[g].get(key) for g in merged] for key in SHARED_OPTIONS}
    for key in (key for key, found in shared.items() if len(set(map(repr, found))) > 1):
        keys.problems.append(
            f"{key}: {', '.join(names)} are reordered together, so all need it set alike."
        )
    ingredients = tuple(name for each in merged for name in each.ingredients)
    return [*(g for g in groups if g not in merged), Group(names, ingredients, merged=merged)]

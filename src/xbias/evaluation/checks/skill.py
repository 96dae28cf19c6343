"""What improved and what got worse, against the raw model."""

from collections.abc import Iterator

from xbias.evaluation.checks.case import Case, Statement
from xbias.evaluation.measuring.ranking import NEGLIGIBLE, errors_of, negligible
from xbias.evaluation.wording import called, listed, number

#: An error must move by this share of itself to count.
_NOTABLE = 0.1


def gains_and_losses(case: Case) -> Iterator[Statement]:
    stats, pair = case.stats, ["raw", case.method]
    errors = errors_of(stats).sel(data=pair)
    better: dict[str, str] = {}
    worse: dict[str, str] = {}
    for name, (before, after) in zip(errors["metric"].values, errors.values.T, strict=True):
        if abs(after - before) > max(_NOTABLE * before, negligible(stats, name)):
            text = f"{number(before)} → {number(after, stats.subject.error_units(name))}"
            (better if after < before else worse)[called(name)] = text
    for name in ("perkins_dry_spells", "perkins_wet_spells"):
        if name in stats.scores:
            before, after = stats.scores[name].sel(data=pair).values
            if abs(after - before) > NEGLIGIBLE:
                spells = name.removeprefix("perkins_").replace("_", " ")
                text = f"(Perkins score) {before:.2f} → {after:.2f}"
                (better if after > before else worse)[spells] = text
    yield Statement("improved", listed(better))
    if worse:
        yield Statement("worse", listed(worse, len(worse)))

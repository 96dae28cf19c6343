"""The runs of an ensemble at one warming level, each in its own years."""

from collections.abc import Mapping
from dataclasses import dataclass

from xbias.cf.calendars import dates_of
from xbias.errors import XbiasError, warn
from xbias.evaluation.ensemble.runs import RunInputs, named_errors
from xbias.evaluation.naming import RunName
from xbias.warming.levels import GlobalWarming, Years
from xbias.warming.naming import names_in
from xbias.warming.option import why_not_at


@dataclass(frozen=True)
class RunsAtLevel:
    level: float
    years: dict[RunName, Years]
    #: Why each of the other runs is left out.
    left_out: list[str]

    @classmethod
    def of(
        cls,
        runs: Mapping[RunName, RunInputs],
        dims: list[str],
        level: float,
        warming: GlobalWarming,
    ) -> "RunsAtLevel":
        """Runs that were cut from ``dims`` go by their labels, for they share their attributes."""
        years, left_out = {}, []
        for name, (_, raw, _) in runs.items():
            with named_errors(name):
                labelled = raw.assign_coords({dim: getattr(name, dim) for dim in dims})
                names = names_in(labelled, model=name.model, experiment=name.scenario)
                found = warming._periods([level], names)[0]
                reason = why_not_at(level, found, dates_of(raw).year)
            if found and not reason:
                years[name] = found
            else:
                left_out.append(f"{name} {reason}")
        if not years:
            raise XbiasError(f"No run can be evaluated at that level. {' '.join(left_out[:3])}")
        for reason in left_out:
            warn(f"{reason} That run is left out.")
        return cls(level, years, left_out)

    @property
    def notes(self) -> list[str]:
        """Say what the index page shows, and what it does not."""
        text = f"Each run's change is that at {self.level:g} K of global warming."
        if count := len(self.left_out):
            total, verb = count + len(self.years), "are" if count > 1 else "is"
            text += f" {count} of the {total} runs {verb} left out."
        return [text, *self.left_out]

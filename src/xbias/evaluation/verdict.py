"""A verdict and its findings."""

from dataclasses import dataclass

from xbias.evaluation.pages.templates import render
from xbias.evaluation.wording import in_words

#: The kinds of finding, in the order in which they are shown.
TITLES = {
    "problem": "Problem",
    "unfit": "Model",
    "partial": "Partial",
    "remains": "Remains",
    "undecided": "Too short",
    "checked": "Checked",
    "model": "Model",
    "improved": "Improved",
    "worse": "Got worse",
    "together": "Together",
    "areas": "In space",
    "changed": "Signal",
    "signal": "Signal",
    "flags": "Flagged",
    "basis": "Figures",
}
_CAVEATS = {
    "partial": "the result covers only part of raw",
    "remains": "some errors remain ({})",
    "undecided": "the record is too short to judge it all ({})",
    "worse": "some indices got worse",
    "changed": "parts of the signal changed",
}
_MOST_TOPICS, _MOST_PLACES = 3, 4


@dataclass(frozen=True)
class Finding:
    """One statement of a verdict.

    Attributes
    ----------
    variable : str
        The variable that it is about.
    method : str
        The name of the correction: "adjusted", unless several were given by name.
    kind : str
        Which line of the verdict it is: "problem", "unfit" (the raw model is one that no
        correction fixes), "partial", "remains", "undecided" (the record is too short to judge),
        "checked", "model" (if it is fit), "improved", "worse", "together" (with the other
        variables), "areas" (how the cells go together), "changed" (the signal, if it did),
        "signal", "flags" or "basis".
    text : str
        The statement in full sentences.
    topic : str
        What a problem, an unfit model, a remaining or an undecided error is in, such as "wet days"
        or "change in mean". It is empty for other kinds.
    run : str
        In an ensemble, the model and scenario that it is about. It is empty otherwise.
    """

    variable: str
    method: str
    kind: str
    text: str
    topic: str = ""
    run: str = ""

    @property
    def _title(self) -> str:
        return TITLES[self.kind]


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a correction can be trusted, and why. ``Evaluation.verdict`` makes one.

    Print it, show it in a notebook, or read its parts in a script.

    Attributes
    ----------
    findings : tuple of Finding
        Every statement, by variable and correction. The gravest problem of each comes first.

    Examples
    --------
    >>> verdict = xbias.evaluate(ref, raw, adjusted).verdict()  # doctest: +SKIP
    >>> [each.topic for each in verdict.problems]  # doctest: +SKIP
    ['upper tail']
    """

    findings: tuple[Finding, ...]

    @property
    def problems(self) -> list[Finding]:
        """The findings that speak against using the result. The list is empty if it passes."""
        return [each for each in self.findings if each.kind == "problem"]

    @property
    def headline(self) -> str:
        """The verdict in a sentence, which names the variables and topics of any problems.

        If the raw model is unfit, a second sentence says so.
        """
        unfit = self._places("unfit")
        model = f" The model itself is unfit for {unfit}, which no correction fixes." * bool(unfit)
        if problems := self._places("problem"):
            text = f"Do not use the result before you have looked into the problems of {problems}."
            return text + model
        caveats = []
        for kind, words in _CAVEATS.items():
            if topics := [each.topic for each in self.findings if each.kind == kind]:
                caveats.append(words.format(_first_few(topics)))
        but = f", but {in_words(caveats)}" if caveats else ""
        return f"No serious problem was found{' in the correction' * bool(unfit)}{but}.{model}"

    def _places(self, kind: str) -> str:
        """Name the variables that have findings of a kind, each with its topics."""
        places = []
        for heading, findings in self._sections().items():
            if topics := [each.topic for each in findings if each.kind == kind]:
                places.append(f"{heading} ({_first_few(topics)})")
        if len(places) > _MOST_PLACES + 1:
            places[_MOST_PLACES:] = [f"{len(places) - _MOST_PLACES} others"]
        return in_words(places) if places else ""

    def _sections(self) -> dict[str, list[Finding]]:
        several = len({each.method for each in self.findings}) > 1
        sections: dict[str, list[Finding]] = {}
        for each in self.findings:
            heading = each.variable + f" by {each.method}" * several
            sections.setdefault(heading + f" in {each.run}" * bool(each.run), []).append(each)
        return sections

    def __repr__(self) -> str:
        from textwrap import fill

        lines = [self.headline]
        for heading, findings in self._sections().items():
            lines += ["", heading]
            lines += [
                fill(
                    each.text,
                    100,
                    initial_indent=f"  {each._title:<11}",
                    subsequent_indent=" " * 13,
                    break_on_hyphens=False,
                )
                for each in findings
            ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return render("notebook.html", verdict=self, about=[])


def _first_few(topics: list[str]) -> str:
    topics = list(dict.fromkeys(topics))
    return ", ".join(topics[:_MOST_TOPICS]) + ", and more" * (len(topics) > _MOST_TOPICS)

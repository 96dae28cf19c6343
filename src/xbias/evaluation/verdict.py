"""A verdict and its findings."""

from dataclasses import dataclass

from xbias.evaluation.pages.templates import render
from xbias.evaluation.wording import in_words

#: The kinds of finding, in the order in which they are shown.
TITLES = {
    "problem": "Problem",
    "partial": "Partial",
    "remains": "Remains",
    "checked": "Checked",
    "improved": "Improved",
    "worse": "Got worse",
    "together": "Together",
    "areas": "In space",
    "changed": "Signal",
    "signal": "Signal",
    "flags": "Flagged",
    "basis": "Figures",
}
_DOUBTS = {
    "partial": "the result covers only part of raw",
    "remains": "some errors remain ({})",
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
        Which line of the verdict it is: "problem", "partial", "remains", "checked", "improved",
        "worse", "together" (with the other variables), "areas" (how the cells go together),
        "changed" (the signal, if it did), "signal", "flags" or "basis".
    text : str
        The statement in full sentences.
    topic : str
        What a problem or a remaining bias is in, such as "wet days" or "change in the mean".
        It is empty for other kinds.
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
        """The verdict in one sentence, which names the variables and topics of any problems."""
        if not self.problems:
            kinds = {each.kind for each in self.findings}
            left = dict.fromkeys(each.topic for each in self.findings if each.kind == "remains")
            doubts = [
                words.format(", ".join(left)) for kind, words in _DOUBTS.items() if kind in kinds
            ]
            return f"No serious problem was found{f', but {in_words(doubts)}' if doubts else ''}."
        places = []
        for heading, findings in self._sections().items():
            if topics := list(dict.fromkeys(f.topic for f in findings if f.kind == "problem")):
                more = ", and more" * (len(topics) > _MOST_TOPICS)
                places.append(f"{heading} ({', '.join(topics[:_MOST_TOPICS])}{more})")
        if len(places) > _MOST_PLACES + 1:
            places[_MOST_PLACES:] = [f"{len(places) - _MOST_PLACES} others"]
        listed = in_words(places)
        return f"Do not use the result before you have looked into the problems of {listed}."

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

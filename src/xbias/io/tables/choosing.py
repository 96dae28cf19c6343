"""Which column holds the variable that was asked for, and how sure that is."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from xbias.cf.labels import listing
from xbias.cf.presets import synonyms
from xbias.errors import XbiasError, option, warn
from xbias.io.tables.meanings import DESCRIBED, Column, Evidence, suits, usual_variable, variable_of
from xbias.io.tables.vocabulary import VALUE_NAMES, column_key
from xbias.io.tables.wording import (
    MODEL_WIND_HEIGHT,
    abbreviates,
    unexplained_words,
    wind_height,
    words_of_the_place,
)

BY_HEADING = "asked for by its heading"
_ASK = f"by its heading (var=, {option('var ref_var')})"


@dataclass(frozen=True)
class Choice:
    """A column to read, the name that its variable is to have, and why it was taken."""

    name: str
    column: Column
    why: str


def named_exactly(wanted: str, columns: list[Column]) -> list[Column]:
    """The columns whose heading is ``wanted``, with or without its units."""
    found = [each for each in columns if each.heading == wanted]
    return found or [each for each in columns if each.name == wanted]


def named_twice(path: Path, heading: str) -> XbiasError:
    """The error for two columns of one heading."""
    return XbiasError(f"{path} has two columns called {heading!r}. Rename or remove one.")


def choose_all(path: Path, columns: list[Column]) -> list[Choice]:
    """Take every column under its own name."""
    names = [_own_name(each, columns) for each in columns]
    choices = [Choice(name, c, c.meaning.why) for name, c in zip(names, columns, strict=True)]
    for each in choices:
        if names.count(each.name) > 1 and each.column.meaning.variable:
            raise named_twice(path, each.column.heading)
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        warn(f"{path}: columns of one name are left out: {listing(repeated)}.")
    return [each for each in choices if each.name not in repeated]


def _own_name(column: Column, columns: list[Column]) -> str:
    """Keep the file's name for a variable, unless it would be taken for another variable."""
    if not column.misleads:
        is_shared = any(c.name == column.name and c.heading != column.heading for c in columns)
        return column.heading if is_shared else column.name
    variable = column.meaning.variable
    if variable and all(each.name != variable for each in columns):
        return variable
    return f"{column.name} [{column.units or 'see legend'}]"


@dataclass(frozen=True)
class Search:
    """The search for one variable among the columns of a table."""

    path: Path
    wanted: str
    columns: list[Column]
    is_daily: bool

    @property
    def variable(self) -> str:
        return synonyms(self.wanted)[0]

    def choose(self, is_only_wish: bool) -> Choice | None:
        """Take the column with the best claim. Refuse a tie, and warn of any lesser doubt."""
        choice = self._by_heading() or self._by_meaning()
        return choice or (self._for_want_of_another() if is_only_wish else None)

    def _by_heading(self) -> Choice | None:
        lower = self.wanted.lower()
        found = named_exactly(self.wanted, self.columns) or [
            c
            for c in self.columns
            if lower in (c.name.lower(), c.heading.lower()) and not c.misleads
        ]
        if not found:
            return None
        column = self._only(found)
        if column.misleads and column.meaning.variable is None:
            warn(
                f"{self.path}: {column.name!r} is a usual name of {usual_variable(column.name)}, "
                f"but this column holds something else ({column.meaning.why}). Rename or convert "
                "it before a correction."
            )
        return Choice(self.wanted, column, BY_HEADING)

    def _by_meaning(self) -> Choice | None:
        found = self._holding(self.variable)
        # Rain is all the precipitation that a table knows of, unless it has a total too.
        rain = self._holding("rain") if self.variable == "pr" else []
        if not (candidates := found or rain):
            return None
        best = max(map(self._claim, candidates))
        column = self._only([each for each in candidates if self._claim(each) == best])
        if words := self._unexplained(column):
            vague = (
                c for c in self.columns if not variable_of(c) and abbreviates(c, self.variable)
            )
            self._only([*found, *rain, *vague])
            self._warn_of_words(column, words)
        elif not column.meaning.is_coded:
            self._warn_of_rivals(column, candidates)
        has_snow = any(each.meaning.senses == {"snow"} for each in self.columns)
        if not found and has_snow and self.wanted.lower() == "pr":
            warn(
                f"{self.path} has no total of precipitation, so {column.heading!r} is taken for "
                "it. It may leave out the snow, which has a column too."
            )
        return Choice(self.wanted, column, column.meaning.why)

    def _for_want_of_another(self) -> Choice | None:
        """Take a column that does not say what it holds."""
        found, why = self.columns, "the only column of values"
        if len(found) > 1:
            if any(each.meaning.variable for each in found):
                return None
            found = [each for each in found if column_key(each.name) in VALUE_NAMES]
            why = "headed as the values"
        if not (found := [each for each in found if not _is_something_else(each, self.variable)]):
            return None
        column = self._only(found)
        if self.variable in DESCRIBED and column_key(column.name) not in VALUE_NAMES:
            described = replace(column, meaning=replace(column.meaning, description=column.name))
            if words := self._unexplained(described):
                self._warn_of_words(column, words)
        return Choice(self.wanted, column, why)

    def _holding(self, variable: str) -> list[Column]:
        return [each for each in self.columns if variable_of(each) == variable]

    def _unexplained(self, column: Column) -> list[str]:
        words = unexplained_words(column, self.variable, self.is_daily)
        return [word for word in words if word not in self._common_words]

    @cached_property
    def _common_words(self) -> set[str]:
        return words_of_the_place(self.columns)

    def _claim(self, column: Column) -> tuple[bool, Evidence, bool]:
        is_usual = usual_variable(column.name) == column.meaning.variable
        return not self._unexplained(column), column.meaning.evidence, is_usual

    def _only(self, found: list[Column]) -> Column:
        if len(found) > 1 and found[0].heading == found[1].heading:
            raise named_twice(self.path, found[0].heading)
        if len(found) > 1:
            raise XbiasError(
                f"Any of {listing([each.heading for each in found], 12)} in {self.path} could be "
                f"{self.wanted!r}. Ask for one {_ASK}."
            )
        return found[0]

    def _warn_of_words(self, column: Column, words: list[str]) -> None:
        taken = f"{self.path}: {column.heading!r} is taken for {self.wanted!r}"
        if (height := wind_height(column)) and round(height) != MODEL_WIND_HEIGHT:
            warn(
                f"{taken}, but is the wind at {height:.3g} m, and models give it at "
                f"{MODEL_WIND_HEIGHT} m. PET from this table allows for that. A model that is "
                f"corrected with it gets the wind at {height:.3g} m. If that is meant, ask for the "
                f"column {_ASK}."
            )
            return
        others = [each.heading for each in self.columns if each is not column]
        beside = f" The other columns are {listing(others, 12)}." if others else ""
        warn(
            f"{taken}, but {listing(words)} may mean that it holds something else.{beside} Check "
            f"it, and ask for the right column {_ASK}."
        )

    def _warn_of_rivals(self, column: Column, candidates: list[Column]) -> None:
        """Name the columns that lost only by doubtful words, or only to a usual name."""
        rivals = []
        for each in candidates:
            is_as_sure = each.meaning.evidence >= column.meaning.evidence
            is_plain = each.meaning.evidence >= Evidence.ALL_WORDS and not self._unexplained(each)
            if each is not column and (is_as_sure or is_plain):
                rivals.append(each.heading)
        if rivals:
            warn(
                f"{self.path}: {column.heading!r} is taken for {self.wanted!r}, but "
                f"{listing(rivals)} could be meant too. Ask for the right column {_ASK}."
            )


def _is_something_else(column: Column, variable: str) -> bool:
    meaning = column.meaning
    if usual_variable(column.name):
        return True
    if variable not in DESCRIBED:
        return False
    if not suits(column.units, variable) and suits(column.units, None):
        return True
    # "Air temperature" may be the maximum; "Mean temperature" may not.
    if meaning.senses == {"temperature"} and variable in ("tasmax", "tasmin"):
        return False
    is_told = meaning.evidence >= Evidence.ALL_WORDS and meaning.senses - {"max", "min", "mean"}
    return meaning.variable is not None or bool(is_told)

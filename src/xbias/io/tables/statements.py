"""What other columns and the title say of values whose own heading does not say what they are."""

import re
from collections.abc import Iterator
from dataclasses import replace

from xbias.cf.labels import listing
from xbias.errors import XbiasError, option, warn
from xbias.io.tables import vocabulary
from xbias.io.tables.legend import legend_lines
from xbias.io.tables.meanings import (
    DESCRIBED,
    Column,
    Evidence,
    Meaning,
    by_name,
    by_words,
    senses_of,
    spelt_units,
    suits,
    words_in,
)
from xbias.io.tables.rows import MOST_KINDS, how_to_choose
from xbias.io.tables.table import Table
from xbias.io.tables.vocabulary import column_key

_BY_VAR = f"(var=, {option('ref_var')})"
_STATISTICS = {"tas": "mean", "tasmax": "max", "tasmin": "min"}
#: Shorter names of variables, such as "TX" and "PR", are also those of states.
_SHORTEST_NAME = 4


def check_labels(table: Table, columns: list[int], variable: str | None, heading: str) -> None:
    """Refuse rows that one of ``columns`` labels as another variable. ``heading`` is theirs."""
    if variable not in DESCRIBED:
        return
    not_understood, is_confirmed = [], False
    for at in columns:
        texts = table.distinct(at)[0]
        if len(texts) > MOST_KINDS:
            continue
        key = column_key(table.header[at])
        if variable in _STATISTICS and vocabulary.DEPTH.fullmatch(key) and any(texts):
            warn(
                f"{table.path}: {heading!r} is taken for {variable!r}, but the column "
                f"{table.header[at]!r} gives it a depth, as in soil or water. Check it."
            )
        is_parameter = bool(vocabulary.PARAMETER.search(key))
        is_meant_to = is_parameter or bool(vocabulary.SERIES.search(key))
        verdicts = {text: _agrees(text, variable, is_sure=is_meant_to) for text in texts}
        # Remarks speak of rain or wind on some days, but a label does in every row.
        if None in verdicts.values() and not is_meant_to:
            continue
        if against := [text for text in texts if verdicts[text] is False]:
            fitting = (how_to_choose(table.header[at], text) for text in texts if verdicts[text])
            remedy = next((f"Choose its rows by {each}." for each in fitting), None)
            raise XbiasError(
                f"The column {table.header[at]!r} of {table.path} says {listing(against)}, which "
                f"is not {variable!r}. "
                + (remedy or f"To read the values anyway, ask for {heading!r} {_BY_VAR}.")
            )
        is_confirmed |= all(verdicts.values())
        if is_parameter:
            not_understood += [(at, text) for text in texts if text and verdicts[text] is None]
    if not_understood and not is_confirmed and column_key(heading) in vocabulary.VALUE_NAMES:
        at, text = not_understood[0]
        warn(
            f"{table.path}: {heading!r} is taken for {variable!r}, but the column "
            f"{table.header[at]!r} calls it {text!r}. Check it; if it is right, ask for "
            f"{heading!r} {_BY_VAR}."
        )


def with_units_of_rows(table: Table, column: Column, variable: str | None) -> Column:
    """Take the units of a column of values from a column of units, if there is one."""
    at = table.find(vocabulary.UNITS_NAMES)
    if at is None or not (written := sorted(set(table.distinct(at)[0]) - {""})):
        return column
    # Beside a plain column of values, a "unit" may be a district.
    if column.heading == table.header[column.at] and not all(map(spelt_units, written)):
        return column
    if len(written) > 1:
        choice = how_to_choose(table.header[at], written[-1])
        raise XbiasError(
            f"{column.name!r} is in {listing(written)} in {table.path}. Use one, as by {choice}."
        )
    units = spelt_units(written[0]) or written[0]
    is_other = variable in DESCRIBED and suits(units, None) and not suits(units, variable)
    if is_other and not column.meaning.variable:
        raise XbiasError(
            f"{column.name!r} is in {units!r} in {table.path}, so it is not {variable!r}. To read "
            f"it anyway, ask for {column.heading!r} {_BY_VAR}."
        )
    return replace(column, units=units, units_from="column of units")


def check_title(table: Table, headings: list[str], variable: str | None) -> None:
    """Warn if the title, or the words that all ``headings`` share, speak only of others."""
    # A single row trains nothing, so its title is let pass.
    if variable not in DESCRIBED or len(table.lines) < 2:
        return
    phrases = list(_phrases(legend_lines(table)))
    if len(headings) > 1:
        shared = set.intersection(*(set(words_in(each)) for each in headings))
        phrases.append(" ".join(word for word in words_in(headings[0]) if word in shared))
    verdicts = {phrase: _agrees(phrase, variable, is_sure=False) for phrase in phrases}
    against = [phrase for phrase, verdict in verdicts.items() if verdict is False]
    if against and not any(verdicts.values()):
        warn(
            f"The values of {table.path} are taken for {variable!r}, but the file speaks of "
            f"{listing(against)}. Check that it is the right file."
        )


def _phrases(lines: list[str]) -> Iterator[str]:
    for line in lines:
        first, *rest = re.split(r"\s*(?:[:=,;\t(\[]| - |\b(?:at|in|for)\b)\s*", line)
        yield first
        # Further on, a single word is more likely the name of a place.
        is_label = vocabulary.PARAMETER.search(column_key(first))
        yield from (each for each in rest if is_label or " " in each)


def _agrees(text: str, variable: str, *, is_sure: bool) -> bool | None:
    """Tell whether a text speaks of ``variable``, of another, or of none that is known.

    ``is_sure`` is for a text that is known to name a variable.
    """
    is_name = is_sure or (len(text) >= _SHORTEST_NAME and text.isalpha())
    meaning = by_name(text, None) if is_name else by_words(text, "")
    is_plain = is_sure or meaning.evidence >= Evidence.ALL_WORDS
    words = words_in(text)
    # "Total bright sunshine" is weather, and "Sunshine Coast" and its rainfall are not in doubt.
    is_mostly_known = 2 * sum(senses_of(word) is not None for word in words) > len(words)
    is_only_other = is_mostly_known and meaning.senses <= {"other", "snow", "mean", "max", "min"}
    if (is_plain or is_only_other) and vocabulary.OTHER_WEATHER.search(" ".join(words)):
        return False
    if is_sure and variable in _STATISTICS and meaning.senses in ({"max"}, {"min"}, {"mean"}):
        return None if _STATISTICS[variable] in meaning.senses else False
    return _may_be(meaning, variable) if is_plain and meaning.variable else None


def _may_be(meaning: Meaning, variable: str) -> bool:
    held = str(meaning.variable)
    # "Temperature" may be the maximum; "mean temperature" may not.
    is_general = "mean" not in meaning.senses and variable in (f"{held}max", f"{held}min")
    return held == variable or is_general or {held, variable} == {"rain", "pr"}

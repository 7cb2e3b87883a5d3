"""The comments above a table, which often say what its headings leave out. They are read as headings are."""

import re
from collections.abc import Iterable
from dataclasses import replace

from jaxgeo import units
from jaxgeo.io.headings import UNITS_OF, Heading, spaced_out, understood
from jaxgeo.io.vocabulary import words_of

_LONGEST_COMMENT = 1000
# In a comment a unit follows a word such as "in". Otherwise it must be spelt out, or be that of the field named.
_BEFORE_A_UNIT = re.compile(
    r"(?i)(?P<word>\b(?:in|units? of)\s+)|(?:\b(?:are|is|units?)\s|[:=(\[])\s*|(?P<plain>^\s+|(?<=[^\W\d])\s+)"
)


def statements(comments: Iterable[str]) -> list[Heading]:
    """The clauses of comments such as 'X and Y in metres, depths in feet below KB', each read as a heading."""
    found = []
    for comment in comments:
        if re.search(r"(?i)convert|original|formerly", comment):  # it may name what no longer holds
            continue
        comment = re.sub(r"(?i)\b(micro|milli)[ -](?=gal|sec)", r"\1", comment[:_LONGEST_COMMENT])
        comment = spaced_out(comment)
        subject = ""  # the clauses since the last unit, as "x, y" before "z in feet"
        for clause in re.split(r";|,(?!\d)|\.\s", comment):
            for said, unit in _up_to_each_unit(clause, subject):
                read = understood(said, said, unit, words_of(said))
                subject += f" {said}"
                found.append(replace(read, words=words_of(subject)))
                subject = "" if unit else subject
    return found


def _up_to_each_unit(clause: str, subject: str) -> list[tuple[str, str]]:
    """Each unit with the words that lead up to it. Words after the last unit go with it."""
    parts = []
    start = 0
    for lead in _BEFORE_A_UNIT.finditer(f" {clause}"):
        unit = units.leading(clause[lead.end() - 1 :])
        is_amount = unit.startswith("0.") and not lead["word"]  # as in "accuracy: 0.1 m"
        if unit and lead["plain"] and not re.fullmatch(r"(?i)feet|met[er]{2}s|\w+gals?", unit):
            about = understood("", "", "", words_of(subject + clause[start : lead.end() - 1])).quantity
            is_amount = is_amount or units.is_length(unit) or not units.size(unit, UNITS_OF.get(about, {}))
        if unit and lead.end() > start and not is_amount:
            parts.append((clause[start : lead.end() - 1], unit))
            start = lead.end() - 1 + len(unit)
    if not parts:
        return [(clause, "")]
    (said, unit), ending = parts[-1], clause[start:]
    is_its_own = re.search(r"(?i)\band\b", ending)
    return [*parts, (ending, "")] if is_its_own else [*parts[:-1], (said + ending, unit)]

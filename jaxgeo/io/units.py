"""Units as they appear in column headings, comments and the attributes of files."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from jaxgeo.errors import InputError, remark
from jaxgeo.io.names import words_of
from jaxgeo.model.checks import direction

FOOT = 0.3048
US_SURVEY_FOOT = 1200 / 3937
DEGREES = "degrees"


def _spelt(size: float, spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), size)


# What to multiply by for metres, kg/m³ and mGal. The usual unit comes first.
LENGTH = (
    _spelt(1.0, "m м meter meters metre metres")
    | _spelt(1e3, "km км kilometer kilometers kilometre kilometres")
    | _spelt(FOOT, "ft feet foot")
    | _spelt(US_SURVEY_FOOT, "usft ftus ussurveyfoot ussurveyfeet footus")
)
DENSITY = _spelt(1.0, "kg/m3 kgm-3") | _spelt(1e3, "g/cm3 gcm-3 g/cc t/m3")
GRAVITY = (
    _spelt(1.0, "mgal mgals мгал milligal milligals")
    | _spelt(1e-3, "ugal ugals μgal μgals мкгал microgal microgals")
    | _spelt(0.1, "gu μm/s2 um/s2 μms-2 ums-2")
    | _spelt(1e-4, "nm/s2 nms-2")
    | _spelt(1e5, "m/s2 ms-2")
)
# And for Eötvös, nT, seconds, SI, A/m and m/s.
GRADIENT = (
    _spelt(1.0, "e eo eö eu eotvos eötvös") | _spelt(1e4, "mgal/m") | _spelt(10.0, "mgal/km") | _spelt(1e9, "s-2 1/s2")
)
MAGNETIC = _spelt(1.0, "nt нтл nanotesla nanoteslas gamma gammas") | _spelt(1e3, "ut μt") | _spelt(1e-3, "pt")
TIME = _spelt(1.0, "s sec second seconds") | _spelt(1e-3, "ms msec millisecond milliseconds")
SUSCEPTIBILITY = _spelt(1.0, "si 1") | _spelt(4 * math.pi, "cgs emu")
MAGNETIZATION = _spelt(1.0, "a/m am-1") | _spelt(1e-3, "ma/m")
VELOCITY = _spelt(1.0, "m/s ms-1") | _spelt(1e3, "km/s kms-1") | _spelt(FOOT, "ft/s fts-1")
_OTHERS = ("ms", "msec", "deg", "degree", "degrees", "°")

# A datum or a direction that is written onto a unit of length, as in "ftss", "masl" or "mE".
_DATUM = "tvdss|tvd|ss|md|a?msl|bmsl|[ab]sl|r?kb|rt|e|n"
# Words in brackets that qualify a heading's name and are no unit.
_QUALIFIER = (
    rf"{_DATUM}|sstvd|sub|subsea|below|above|mean|sea|level|in|from|datum|measured|true|vertical|positive|up|down"
    r"|utm|wgs|nad|ed|etrs|gda|mga|osgb|ngvd|navd|epsg|zone|[sxyz]|\d+|east|north|easting|northing|decimal|complete|simple"
)
# In a comment a unit follows a word such as "in", unless it is spelt out. It never follows a number.
_BEFORE_A_UNIT = r"(?i)(?:(?:\b(?:in|are|is|units?)\s|[:=(\[])\s*|(?<=[^\W\d]|,)\s+(?=feet|met[er]{2}s|\w+gal))"
_LONGEST_HEADING = 200


def _plain(unit: str) -> str:
    return re.sub(r"[\s^*._]", "", unit.casefold().replace("³", "3").replace("²", "2"))


def is_unit(text: str) -> bool:
    return is_length(text) or is_gravity(text) or _plain(text) in _OTHERS


def is_length(unit: str) -> bool:
    return _plain(unit) in LENGTH


def is_gravity(unit: str) -> bool:
    return _plain(unit) in GRAVITY


def is_degrees(unit: str) -> bool:
    return bool(re.match("deg|°|decimaldeg|dd$", _plain(unit)))


@dataclass(frozen=True)
class Heading:
    written: str
    name: str  # without the unit
    unit: str
    words: str  # of the name and whatever qualifies it, for `names.Meaning`


@lru_cache(maxsize=4096)
def parse_heading(written: str) -> Heading:
    """'Depth (ft)', 'DEPTH_FT', 'Depth_ftss' and 'depth in feet' all give a name and a unit."""
    written = written.strip()
    name = re.sub(r"(?i)\bUS[ _-](survey[ _])?(ft|feet|foot)\b", "usft", written[:_LONGEST_HEADING])
    unit = ""
    qualifiers = ""
    for bracket in re.finditer(r"(?<=.)[(\[]([^()\[\]]*)[)\]]", name):
        own_unit, rest = _in_brackets(bracket[1].strip())
        if is_unit(own_unit) or not unit:
            unit = own_unit or unit
        qualifiers += f" {rest}"
        name = name.replace(bracket[0], " ")
    if not is_unit(unit):
        shorter, suffix, datum = _without_unit(name)
        if suffix:
            name = shorter
            unit = suffix
            qualifiers += f" {datum}"
    name = " ".join(name.split())
    return Heading(written, name, unit, words_of(f"{name} {qualifiers}"))


def _in_brackets(text: str) -> tuple[str, str]:
    """The unit, and the words that qualify the name. Text that is neither is taken for an unknown unit."""
    for piece in (text, *re.split(r"\s*[,;]\s*", text)):
        if is_unit(piece):
            return piece, text.replace(piece, "")
    rest, unit, datum = _without_unit(f"_ {text}")
    if text and all(re.fullmatch(_QUALIFIER, word) for word in words_of(rest).split()) and (unit or words_of(rest)):
        return ("s", "") if text == "s" else (unit, f"{rest} {datum}")
    return text, text


def _without_unit(name: str) -> tuple[str, str, str]:
    """The name without a unit that follows its first word; that unit; and the datum that was written onto it."""
    for word in re.finditer(r"(?:[\s_,/-]in)?[\s_,/-]+([^\W_]+(?:/s[2²])?)", name):
        joined = re.fullmatch(rf"(?i)(m|ft)({_DATUM})", word[1])
        if joined or is_unit(word[1]):
            rest = name[: word.start()] + name[word.end() :]
            return (rest, joined[1], joined[2]) if joined else (rest, word[1], "")
    if leading := re.fullmatch(r"(?i)(ft|feet)[\s_](.+)", name):
        return leading[2], leading[1], ""
    glued = re.fullmatch(r"(?i)(.*(?:depth|tvd|tvdss|md|elev|elevation|height|ing)|[xyz])(ft|feet|km|m)", name)
    glued = glued or re.fullmatch(r"(?i)(.*\w{2})([mu]gal)", name)
    return (glued[1], glued[2], "") if glued else (name, "", "")


def stated_units(comments: Iterable[str]) -> list[tuple[str, str]]:
    """What comments such as 'X and Y in metres, depths in feet' say: each unit, after the words that lead up to it."""
    statements = []
    for comment in comments:
        if re.search(r"(?i)convert|original|formerly", comment):  # it may name a unit that no longer holds
            continue
        comment = re.sub(r"(?i)\bUS[ _-](survey[ _])?(ft|feet|foot)\b", "usft", comment[:1000])
        comment = re.sub(r"(?i)\b(micro|milli)[ -](?=gal)", r"\1", comment)
        start = 0
        for found in re.finditer(_BEFORE_A_UNIT + r"(?=([^\W\d_]+(?:/s[2²])?))", comment):
            unit = _without_unit(f"_ {found[1]}")[1]
            if unit:
                statements.append((words_of(comment[start : found.end()]), unit))
                start = found.end(1)
    return statements


def factor(unit: str, known: dict[str, float], what: str) -> float:
    """What to multiply by for the first of the `known` units. No unit at all is taken to be that one."""
    if is_degrees(unit):
        raise InputError(f"{what} is in degrees; a model needs metres, so project it first")
    unit = unit if _plain(unit) in known else parse_heading(f"_ ({unit})").unit
    if unit and _plain(unit) not in known:
        raise InputError(f"{what} is in {unit!r}, which is not a unit known for it; {next(iter(known))} is usual")
    return known.get(_plain(unit), 1.0)


def ratio(unit: str, wanted: str, what: str) -> float:
    """What to multiply by to go from `unit` to `wanted`. It is 1 unless both are stated."""
    if not unit or not wanted or _plain(unit) == _plain(wanted) or (is_degrees(unit) and is_degrees(wanted)):
        return 1.0
    for known in (LENGTH, GRAVITY):
        if _plain(unit) in known and _plain(wanted) in known:
            return known[_plain(unit)] / known[_plain(wanted)]
    if is_degrees(unit):
        raise InputError(f"{what} is in degrees, but the other data are in {wanted}; project it first")
    raise InputError(f"{what} is in {unit!r}, which cannot be converted to the {wanted!r} of the other data")


def downward(name: str, positive: str | None, what: str) -> float:
    """1 if values under this name are depths, and −1 if they are elevations."""
    sense = direction(name) or positive or direction(words_of(name))
    if sense is None:
        raise InputError(
            f'{what}: the name {name!r} does not tell depth from elevation; rename it, or say positive = "up" or '
            'positive = "down" in the project file'
        )
    remark(f"{what}: {name!r} is taken as positive {sense}")
    return 1.0 if sense == "down" else -1.0

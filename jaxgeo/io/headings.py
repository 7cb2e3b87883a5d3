"""Reading a heading whole: into a quantity, a unit, a datum and the words that are left over."""

import re
from dataclasses import dataclass
from functools import lru_cache

from jaxgeo import units
from jaxgeo.errors import InputError, remark
from jaxgeo.io.vocabulary import ACROSS, ALONG, ANOMALIES, GRADIENTS, LEVELS, QUANTITIES, SENSES, VERTICALS, words_of
from jaxgeo.model.checks import direction

UNKNOWN = "unknown"  # the datum of a heading such as "depth below casing"

_LONGEST_HEADING = 200
_LONGEST_PHRASE = 4  # words
_EXPONENT = re.compile(r"\^[{(](-?\d+)[})]")
_OTHER_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d{}<>", "()[]()()")
_BRACKET = re.compile(r"(?<=.)[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
# A unit of length that is written onto a datum or a direction, as in "ftss", "masl" or "mE", or onto a name.
_ONTO_A_DATUM = re.compile(
    r"(?i)(?<=[\s_,(\[/-])(m|ft)(tvdss|tvd|ss|md|a?msl|bmsl|[ab]sl|r?kb|rt|[ab]gl|bgs|bkb|brt|bsf|e|n)(?![^\W_])"
)
_ONTO_A_NAME = re.compile(r"(?i)^(.*(?:depth|tvd|tvdss|md|elev|elevation|height|ing|twt|owt)|[xyz])(ft|feet|km|ms|m)$")
_ONTO_AN_ANOMALY = re.compile(r"(?i)^(.*[^\W_]{2})([mu]gal)$")
# The words about a number in "Bouguer (density 2.67 g/cc)", which are not the column's own quantity and unit.
_DENSITY = re.compile(
    r"(?i)(?<=[\s_(\[])(density|rho|ρ|d(?=\s*=))[\s_=:]*(?=\d)|(?<=\d)\s*(g|kg|t|mg)[\s/_]*(cc|c?m[\s^]*-?[3³])"
)
# "mGal x 10" may be tens of mGal, or tenths. So it is kept as a unit that nobody knows.
_SCALED = re.compile(
    r"(?i)(?:(?<=[\s_(\[])x|[×*/])\s*10+(?![\w^.-])|(?<=gal)x10+|\b10+\s*[x×*](?![^\W_])|tenths|hundredths"
)
UNITS_OF = {
    **dict.fromkeys((*VERTICALS, "md", "water depth", "thickness"), units.LENGTH),
    **dict.fromkeys(ANOMALIES, units.GRAVITY),
    **dict.fromkeys(GRADIENTS, units.GRADIENT),
    "magnetic": units.MAGNETIC,
    "time": units.TIME,
}


@dataclass(frozen=True)
class Heading:
    written: str
    name: str  # without the unit
    unit: str = ""
    words: str = ""  # of the name and whatever qualifies it
    quantity: str = ""  # of `vocabulary.QUANTITIES`, if its words name one
    datum: str = ""  # the level that a depth or a height counts from, if it says
    senses: frozenset[str] = frozenset()  # all those of its words, but for the datum's
    rest: tuple[str, ...] = ()  # the words that the vocabulary lacks

    def has(self, *senses: str) -> bool:
        return not self.senses.isdisjoint(senses)

    @property
    def is_bare(self) -> bool:
        """Whether it names its quantity and nothing else."""
        return not self.rest and self.senses <= {self.quantity, "height", "altitude"}


@lru_cache(maxsize=4096)
def parse_heading(written: str) -> Heading:
    """'Depth below KB (ft)' and 'DEPTH_FTKB' both give a depth, in feet, that counts from the rig."""
    written = written.strip()
    text = spaced_out(written[:_LONGEST_HEADING])
    name, unit = _parted(_BRACKET.sub(" ", text))
    qualifiers = []
    for bracket in _BRACKET.findall(text):
        rest, own_unit = _parted(f"_ {bracket}")
        is_multiple = own_unit and re.match(rf"\s*\d[^\s,;]*\s+{re.escape(own_unit)}", bracket)  # as in "(100 ft)"
        if is_multiple or (not own_unit and not unit and _may_be_a_unit(bracket, name)):
            own_unit = bracket.strip()
        unit = own_unit or unit
        qualifiers.append(rest)
    words = words_of(" ".join([name, *qualifiers]))
    if scaled := _SCALED.search(text.replace(unit, " ") if units.is_unit(unit) else text):
        words = words_of(_parted(_SCALED.sub(" ", _BRACKET.sub(" ", text)))[0])
        return understood(written, name, f"{unit} {scaled[0]}".strip(), words)
    heading = understood(written, name, unit, words)
    return heading if unit else _with_last_unit(heading)


def spaced_out(text: str) -> str:
    """With plain brackets, with units parted from their datums, and with only the number of a density."""
    text = _EXPONENT.sub(r"^\1", text).translate(_OTHER_BRACKETS)
    return _ONTO_A_DATUM.sub(r"\1 \2", _DENSITY.sub("", text))


def _with_last_unit(heading: Heading) -> Heading:
    """The last words are the unit if they are one for the quantity, as in 'HeightCm' and 'twt_s'."""
    words = heading.words.split()
    for first in range(1, len(words)):
        unit = " ".join(words[first:])
        if units.size(unit, UNITS_OF.get(heading.quantity, {})):
            return understood(heading.written, heading.name, unit, " ".join(words[:first]))
    return heading


def _parted(text: str) -> tuple[str, str]:
    """The text without the unit that follows its first word, and that unit."""
    text = " ".join(text.split())
    for gap in re.finditer(r"(?<=.)(?:[\s_,/-]in)?(?:[^\w.°]|_|(?<!\d)\.)+", text):
        if unit := units.leading(text[gap.end() :]):
            return text[: gap.start()] + text[gap.end() + len(unit) :], unit
    if first := re.fullmatch(r"(?i)(ft|feet)[\s_](.+)", text):
        return first[2], first[1]
    glued = _ONTO_A_NAME.match(text) or _ONTO_AN_ANOMALY.match(text)
    return (glued[1], glued[2]) if glued else (text, "")


def _may_be_a_unit(bracket: str, name: str) -> bool:
    """Whether words in brackets are neither in the vocabulary, nor a proper name such as that of a formation."""
    unknown = [word for word in _phrases(words_of(bracket)) if isinstance(word, str) and not word.isdecimal()]
    is_known = bool(words_of(bracket)) and not unknown
    is_proper = re.search(r"\b[A-Z][a-z]{3}", bracket) and understood("", name, "", words_of(name)).quantity
    return bool(bracket.strip()) and not is_known and not is_proper


def _phrases(words: str) -> list[frozenset[str] | str]:
    """In their order, the senses of the longest phrases that the vocabulary has, and each word that it lacks."""
    waiting = words.split()
    found: list[frozenset[str] | str] = []
    while waiting:
        lengths = range(min(len(waiting), _LONGEST_PHRASE), 0, -1)
        length = next((length for length in lengths if "".join(waiting[:length]) in SENSES), 1)
        phrase = "".join(waiting[:length])
        found += [SENSES[phrase]] if phrase in SENSES else _run_together(phrase)
        del waiting[:length]
    return found


def _run_together(word: str) -> list[frozenset[str] | str]:
    """The senses of a depth or a height that is joined to its level, as in 'KBELEV'. Other words stay as they are."""
    for cut in range(2, len(word) - 1):
        halves = [SENSES.get(half, frozenset()) for half in (word[:cut], word[cut:])]
        if any(one & {*VERTICALS} and other & {*LEVELS} for one, other in (halves, halves[::-1])):
            return [*halves]
    return [word]


def understood(written: str, name: str, unit: str, words: str) -> Heading:
    """The heading whose unit is known already. A level is its datum if it follows a word such as "below"."""
    phrases = _phrases(words)
    rest = tuple(word for word in phrases if isinstance(word, str))
    known = [senses for senses in phrases if isinstance(senses, frozenset) and senses]
    every = frozenset().union(*known)
    is_worded = any(not word.isdecimal() for word in rest) or bool(every - {"e", "n", "system", "crs", "zone"})
    ignored = {"e", "n"} if is_worded else set()  # "E" is an easting, but "Top E" is not
    quantity = next((one for one in QUANTITIES if one in every - ignored), "")

    datum = ""
    senses: set[str] = set()
    is_awaited = False  # whether a word such as "below" came last
    for phrase in known:
        level = next((one for one in LEVELS if one in phrase), "")
        counts_from = is_awaited or bool(phrase & {"above", "below"}) or quantity in ("depth", "tvd", "md")
        is_datum = level in ("sea level", "ellipsoid") or (level and counts_from)
        if is_datum:
            datum = "sea level" if level == "geoid" else level
        elif phrase & {"above", "below"}:
            datum = datum or UNKNOWN
        senses |= phrase - {*LEVELS, "dem"} if is_datum else phrase
        is_awaited = bool(phrase & {"above", "below", "from"})

    # "KB" and "Top (mbgl)" name no quantity, but imply one.
    if quantity in ("", "top", "contour", "horizon", "marker", "well", "station") and every & {*LEVELS}:
        quantity = "depth" if "below" in every else "elevation"
    if quantity == "depth" and datum == "sea floor" and not every & {"below", "from"}:  # as in "depth to sea floor"
        quantity, datum = "water depth", ""
    if quantity in (*ACROSS, *ALONG):
        datum = ""
    return Heading(written, name, unit, words, quantity, datum, frozenset(senses - {"above", "below", "from"}), rest)


def direction_of(name: str, positive: str | None = None) -> str | None:
    """Whether values under this name are positive "up" or "down". `positive` yields only to a plain name."""
    heading = parse_heading(name)
    implied = None
    is_bare_subsea = heading.has("subsea") and not heading.has("depth", "tvd")  # which some firms write as elevations
    if heading.quantity in ("depth", "tvd", "md") and not (heading.has("elevation") or is_bare_subsea):
        implied = "down"
    elif heading.quantity == "elevation" and (heading.datum or heading.has("elevation", "dem")):
        implied = "up"
    return direction(name) or positive or implied


def downward(name: str, positive: str | None, what: str) -> float:
    """1 if values under this name are depths, and −1 if they are elevations."""
    sense = direction_of(name, positive)
    if sense is None:
        raise InputError(
            f'{what}: the name {name!r} does not tell depths from heights; rename it, or say positive = "up" or '
            'positive = "down" in the project file'
        )
    remark(f"{what}: {name!r} is taken as positive {sense}")
    return 1.0 if sense == "down" else -1.0

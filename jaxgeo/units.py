"""Units as they appear in column headings, comments and the attributes of files."""

import math
import re
import unicodedata

from jaxgeo.errors import InputError

FOOT = 0.3048
US_SURVEY_FOOT = 1200 / 3937
DEGREES = "degrees"

Sizes = dict[str, float]  # of the units of one kind, by their spellings without spaces


def _spelt(size: float, spellings: str) -> Sizes:
    return dict.fromkeys(spellings.split(), size)


def _accelerations(size: float, lengths: str) -> Sizes:
    return {length + per: size for length in lengths.split() for per in ("/s2", "s-2", "s2", "ps2", "/s/s", "/sec2")}


# What to multiply by for metres, kg/m³ and mGal. The usual unit comes first.
LENGTH = (
    _spelt(1.0, "m м meter meters metre metres")
    | _spelt(1e3, "km км kilometer kilometers kilometre kilometres")
    | _spelt(0.1, "dm decimeters decimetres")
    | _spelt(1e-2, "cm centimeters centimetres")
    | _spelt(1e-3, "mm millimeters millimetres")
    | _spelt(FOOT, "ft feet foot")
    | _spelt(US_SURVEY_FOOT, "usft ftus ussurveyfoot ussurveyfeet ussurveyft usfoot usfeet footus")
    | _spelt(FOOT / 12, "inch inches")
    | _spelt(3 * FOOT, "yd yds yard yards")
    | _spelt(6 * FOOT, "fathom fathoms fath ftm")
    | _spelt(1000 * FOOT, "kft kilofeet")
    | _spelt(5280 * FOOT, "mi mile miles")
)
DENSITY = _spelt(1.0, "kg/m3 kgm-3") | _spelt(1e3, "g/cm3 gcm-3 g/cc gcc t/m3")
GRAVITY = (
    _spelt(1.0, "mgal mgals мгал milligal milligals")
    | _spelt(1e-3, "ugal ugals μgal μgals мкгал microgal microgals")
    | _spelt(1e3, "gal gals")
    | _spelt(0.1, "gu gravityunit gravityunits")
    | _accelerations(1e5, "m")
    | _accelerations(1e3, "cm")
    | _accelerations(1e2, "mm")
    | _accelerations(0.1, "μm um microm micrometre micrometres micrometer micrometers")
    | _accelerations(1e-4, "nm")
)
# And for Eötvös, nT, seconds, SI, A/m and m/s.
GRADIENT = (
    _spelt(1.0, "e eo eö eu eotvos eötvös") | _spelt(1e4, "mgal/m") | _spelt(10.0, "mgal/km") | _spelt(1e9, "s-2 1/s2")
)
MAGNETIC = (
    _spelt(1.0, "nt нтл nanotesla nanoteslas gamma gammas")
    | _spelt(1e3, "ut μt microtesla")
    | _spelt(1e-3, "pt picotesla")
    | _spelt(1e9, "tesla")
)
TIME = (
    _spelt(1.0, "s sec secs second seconds")
    | _spelt(1e-3, "ms msec msecs millis millisecond milliseconds мс")
    | _spelt(1e-6, "us μs usec μsec microsecond microseconds")
    | _spelt(1e-9, "ns nanosecond nanoseconds")
)
SUSCEPTIBILITY = _spelt(1.0, "si 1") | _spelt(4 * math.pi, "cgs emu")
MAGNETIZATION = _spelt(1.0, "a/m am-1") | _spelt(1e-3, "ma/m")
VELOCITY = _spelt(1.0, "m/s ms-1") | _spelt(1e3, "km/s kms-1") | _spelt(FOOT, "ft/s fts-1")
ANGLE = _spelt(1.0, "deg degree degrees °")

_OF_COLUMNS = LENGTH | GRAVITY | GRADIENT | MAGNETIC | TIME | ANGLE
# These are other words too, and so count only where the quantity calls for them.
_DOUBTFUL = ("e", "eu", "s", "us", "ns", "pt", "ut", "mi", "dm", "second")
# A power of ten before a unit: 10-5, 10^-5, x10**3, 1e-5 or 0.01.
_POWER = re.compile(
    r"(?:1?\s*[x×*]\s*)?(?:10\s*(?:\^|\*\*|(?=-))\s*\(?|1(?:\.0)?e)(?P<power>[-+]?\d\d?)\)?|0\.(?P<zeros>0{0,9})1(?!\d)"
)
_LONGEST = 40  # characters in a unit


def _tidied(text: str) -> str:
    raised = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text)
    return unicodedata.normalize("NFKC", raised).casefold().replace("−", "-").strip()


def _plain(unit: str) -> str:
    text = re.sub(r"[\s_]+per[\s_]+", "/", _tidied(unit))
    return re.sub(r"[\s^*._·]", "", re.sub(r"sec(ond)?s?[\s_]*squared", "s2", text))


def size(unit: str, known: Sizes) -> float | None:
    """How many of the first `known` unit make this one, which may follow a power of ten. None if it is not known."""
    text = _tidied(unit)
    scale = 1.0
    if found := _POWER.match(text):
        scale = 10.0 ** (int(found["power"]) if found["power"] else -1 - len(found["zeros"]))
        text = text[found.end() :]
    return scale * known[_plain(text)] if _plain(text) in known else None


def is_unit(text: str) -> bool:
    """Whether this can only be the unit of a column."""
    return size(text, _OF_COLUMNS) is not None and _plain(text) not in _DOUBTFUL


def is_length(unit: str) -> bool:
    return size(unit, LENGTH) is not None


def is_gravity(unit: str) -> bool:
    return size(unit, GRAVITY) is not None


def is_feet(unit: str) -> bool:
    return size(unit, LENGTH) in (FOOT, US_SURVEY_FOOT)


def is_degrees(unit: str) -> bool:
    return bool(re.match("deg|°|decimaldeg|dd$", _plain(unit)))


def leading(text: str) -> str:
    """The longest unit with which this text begins, or nothing."""
    ends = [found.start() for found in re.finditer(r"(?<=[^\W_]|[°.])(?![^\W_]|[/^])|(?<=°)", text[: _LONGEST + 1])]
    return next((text[:end] for end in reversed(ends) if end <= _LONGEST and is_unit(text[:end])), "")


def factor(unit: str, known: Sizes, what: str) -> float:
    """What to multiply by for the first of the `known` units. No unit at all is taken to be that one."""
    if is_degrees(unit):
        raise InputError(f"{what} is in degrees; a model needs metres, so project it first")
    if not unit:
        return 1.0
    start = leading(unit)
    is_followed_by_words = re.fullmatch(r"[^\W\d]*([\s,]+[^\W\d]+)*", unit[len(start) :])  # as in "m above sea level"
    found = size(unit, known) or (size(start, known) if is_followed_by_words else None)
    if found is None:
        raise InputError(f"{what} is in {unit!r}, which is not a unit known for it; {next(iter(known))} is usual")
    return found


def ratio(unit: str, wanted: str, what: str) -> float:
    """What to multiply by to go from `unit` to `wanted`. It is 1 unless both are stated."""
    if not unit or not wanted or _tidied(unit) == _tidied(wanted) or (is_degrees(unit) and is_degrees(wanted)):
        return 1.0
    for known in (LENGTH, GRAVITY, GRADIENT, MAGNETIC, TIME):
        own, other = size(unit, known), size(wanted, known)
        if own and other:
            return own / other
    if is_degrees(unit):
        raise InputError(f"{what} is in degrees, but the other data are in {wanted}; project it first")
    raise InputError(f"{what} is in {unit!r}, which cannot be converted to the {wanted!r} of the other data")

"""Numbers as people write them: decimal commas, marks between the thousands, and codes for no value."""

import re
from collections.abc import Iterable

import numpy as np

from jaxgeo._arrays import Host

BLANKS = frozenset(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "undef", "nodata", "-", "--", "?", "*", ".")
)
HUGE = 1e29  # 1e30 and the larger nulls of every format lie beyond it, and no real value does

_SPACES = " '\u2019\xa0\u202f\u2009"  # the spaces and apostrophes that may part the thousands
# Plain digits with perhaps a decimal mark; or groups of three with one mark between them, and another for decimals.
_DIGITS = rf"\d+([.,]\d*)?|[.,]\d+|\d{{1,3}}(?P<mark>[.,{_SPACES}])\d{{3}}((?P=mark)\d{{3}})*((?!(?P=mark))[.,]\d*)?"
_NUMBER = re.compile(rf"[-+−\u2013]?({_DIGITS})([eEdD][-+]?\d+)?(?<!,)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([.,]\d*)?") for mark in ".,"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,500 is one and a half, or fifteen hundred
# Degrees, perhaps with minutes and seconds, and with a sign or a hemisphere: 65.279W, S 36 13.5 or −65°16′44.6″.
_PART = r"\d+(?:[.,]\d*)?"
_MARK = "[°º˚'′\u2019\"″\u201d]"
ANGLE = re.compile(
    rf"(?i)(?:(?P<before>[NSEW])\s*|(?P<minus>[-−])|\+)?{_PART}(?:(?:\s*{_MARK}\s*|[:dm-]|\s+){_PART}){{0,2}}"
    rf"(?:\s*{_MARK}{{1,2}}|(?-i:[ms])(?=\s*[NSEW]))?\s*(?P<after>[NSEW])?"
)

_DECIMALS = 4  # to which values are compared with null codes
_SHORT_OF = np.array([1, 0.75, 0.1, 0.01, 0.001, 0.0001])  # a power of ten, as in 999, 999.25 and 999.9
_THREE_NINES = 1000 - _SHORT_OF
_MORE_NINES = np.subtract.outer(10.0 ** np.arange(4, 10), _SHORT_OF).ravel()
_INTEGER_ENDS = -32768, -32767, 32767, -(2**31)  # of 16 and of 32 bits
_IRAP_AND_RMS = 9999900, 1e10, -1e10
_NULL_CODES = np.round([*-_THREE_NINES, *-_MORE_NINES, *_MORE_NINES, *_INTEGER_ENDS, *_IRAP_AND_RMS], _DECIMALS)
# Codes that are also ordinary depths and anomalies.
_LIKELY_VALUES = np.round([*_THREE_NINES, -99, -99.9, -99.99], _DECIMALS)
# How far a code must lie from the other values to be a null, as a share of their range.
_NEAR = 0.25
FAR = 2.0
FEWEST_TO_JUDGE = 5  # values; fewer show no usual range
_FEW = 0.25  # of the rows: a coordinate that more of them have is a side of the map, and no null
_LONGEST_COMMENT = 1000  # characters that are searched, which bounds the time that the pattern takes


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_angle(text: str) -> bool:
    """Whether a cell can only be an angle, and no date, time of day or name such as 12N."""
    is_marked = re.search(rf"{_MARK}|^(?=.*[.,: ])([NSEW].*|.*[NSEW])$|^-?\d+( +\d\d?){{1,2}}[.,]\d+$", text)
    return bool(is_marked and ANGLE.fullmatch(text))


def is_blank(text: str) -> bool:
    return text.casefold() in BLANKS or not text.strip("*")


def tidied(text: str) -> str:
    """With a plain minus and exponent, and without spaces between the thousands."""
    if not is_number(text):
        return text
    return re.sub(f"[{_SPACES}]", "", text).translate(str.maketrans("−\u2013dD", "--ee"))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks, "." and ",", that these cells prove. '1,500' proves none, and '1,500,000' proves "."."""
    marks = set()
    for cell in map(tidied, cells):
        written = re.findall("[.,]", cell) if is_number(cell) and not _EITHER.fullmatch(cell) else []
        if len(written) == 1 or len(set(written)) == 2:
            marks.add(written[-1])
        elif written and _GROUPED[written[0]].fullmatch(cell):
            marks.add("," if written[0] == "." else ".")
    return marks


def is_ambiguous(cell: str, mark: str) -> bool:
    """Whether this mark in the cell could be a decimal one or stand between the thousands."""
    return mark in cell and _EITHER.fullmatch(cell) is not None


def parsed(cell: str, decimal: str) -> float:
    """The value of a tidied cell, or NaN. The other mark parts the thousands wherever it can."""
    thousands = "," if decimal == "." else "."
    if _GROUPED[thousands].fullmatch(cell):
        cell = cell.replace(thousands, "")
    try:
        return np.nan if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def without_nulls(values: Host) -> Host:
    """Blank the usual null codes, unless the other values reach that far too."""
    values = np.where(np.abs(values) < HUGE, values, np.nan)
    is_code = _is_among(values, _NULL_CODES)
    could_be_code = _is_among(values, _LIKELY_VALUES)
    trusted = ~is_code & ~could_be_code
    is_null = is_code & beyond(values, trusted)
    if trusted.sum() >= FEWEST_TO_JUDGE:
        is_null |= could_be_code & beyond(values, trusted, FAR)
    return np.where(is_null, np.nan, values)


def without_null_places(x: Host, y: Host) -> tuple[Host, Host]:
    """Blank null codes among coordinates. A map may well have a side at 9999, so one code alone must lie far off."""
    x, y = (np.where(np.abs(axis) < HUGE, axis, np.nan) for axis in (x, y))
    is_pair = (x == y) & _is_among(x, _NULL_CODES)
    is_pair &= beyond(x, ~is_pair) | beyond(y, ~is_pair)
    blanked = []
    for axis in (x, y):
        is_code = _is_among(axis, _NULL_CODES)
        is_far = is_code & beyond(axis, ~is_code, FAR) & (is_code.mean() < _FEW)
        blanked.append(np.where(is_pair | is_far, np.nan, axis))
    return blanked[0], blanked[1]


def _is_among(values: Host, codes: Host) -> Host:
    return np.isin(values.round(_DECIMALS), codes)


def beyond(values: Host, trusted: Host, margin: float = _NEAR) -> Host:
    """Which values lie outside the range of the trusted ones, by more than this share of it."""
    rest = values[trusted & np.isfinite(values)]
    if not rest.size:
        return np.zeros(values.shape, bool)
    reach = margin * np.ptp(rest)
    return np.asarray((values < rest.min() - reach) | (values > rest.max() + reach))


def stated_nulls(comments: Iterable[str]) -> list[float]:
    """The codes that comments such as 'Null value: -1' declare."""
    subject = r"(?i)\b(?:null|no[ _]?data|missing|dummy|undefined)(?:[ _](?:values?|code|data))?"
    declaration = subject + r"[\s:=]+(?:is )?([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*$"
    matches = (re.search(declaration, comment[:_LONGEST_COMMENT]) for comment in comments)
    return [float(found[1]) for found in matches if found]

"""Tables as interpretation packages export them. Each is rewritten, line for line, as plain delimited text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from jaxgeo.errors import InputError
from jaxgeo.io.deliveries import delivered
from jaxgeo.io.files import read_text
from jaxgeo.io.numerals import is_number

_OPENING = 30_000  # characters in which a dialect shows itself
# A count of points, perhaps with a flag and a name, and then a line that starts with two numbers.
_BLN_OPENING = r'\A\s*\d+[ \t]*(,[ \t]*[01]|[ \t][01])?[ \t]*(,?[ \t]*".*)?\n[ \t]*[-+\d.][\d.eE+-]*[ \t,;]+[-+\d.]'
_ZMAP_FIELDS = {"1": "x", "2": "y", "3": "z", "35": "segment"}  # by the code of each field's type


@dataclass(frozen=True)
class Plain:
    """Delimited text, with as many lines as the file that it came from."""

    text: str
    headings: list[str] | None = None  # if the text itself has none
    dialect: str = "table"
    separator: str | None = None  # if it is known


def plain(path: Path) -> Plain:
    """A file's text, rewritten if it is in a known dialect."""
    text = read_text(path)
    if survey := delivered(path, text):
        return Plain(*survey, "\t")
    for name, (mark, rewrite) in _DIALECTS.items():
        if re.search(f"(?im){mark}", text[:_OPENING]):
            try:
                rewritten, headings = rewrite(text)
            except (ValueError, IndexError) as error:
                raise InputError(f"{path}, read as {name}: {error}") from None
            return Plain(rewritten, headings, name if headings else "table")
    if re.match(_BLN_OPENING, text[:_OPENING]) and path.suffix.lower() != ".csv":
        try:
            return Plain(*_blanking(text), "bln")
        except (ValueError, IndexError) as error:  # a table may also open with a whole number and a 0
            if path.suffix.lower() == ".bln":
                raise InputError(f"{path}, read as bln: {error}") from None
    return Plain(text)


Rewritten = tuple[str, list[str] | None]


def _blank(found: re.Match[str]) -> str:
    """As many empty lines as the match had, so that later lines keep their numbers."""
    return "\n" * found[0].count("\n")


def _petrel(text: str) -> Rewritten:
    if not (header := re.search(r"(?is)\A.*?BEGIN HEADER\s(.*?)END HEADER", text)):
        raise ValueError("it has no END HEADER")
    names = [name.split(",")[-1].strip() for name in header[1].strip().split("\n")]
    for mark, chosen in (("X and Y direction", ("x", "y")), ("depth", ("z",))):
        if unit := re.search(rf"(?i)# Unit in {mark}: *(\w+)", header[0]):
            names = [f"{name} ({unit[1]})" if name.lower() in chosen else name for name in names]
    return _blank(header) + re.sub(r"(?<!\S)-999(\.0*)?(?!\S)", "nan", text[header.end() :]), names


def _ruled(text: str) -> Rewritten:
    """Columns of fixed width under a rule of dashes, perhaps repeated for each well."""
    lines = text.split("\n")
    rules = [k for k, line in enumerate(lines) if re.fullmatch(r" *(-{2,} +){2,}-{2,} *", line)]
    starts = [found.start() for found in re.finditer("-+", lines[rules[0]])]

    def cells(line: str) -> list[str]:
        return [line[a:b].strip() for a, b in zip(starts, [*starts[1:], len(line) + 1], strict=True)]

    rows = [""] * len(lines)
    for k in (rule + 1 for rule in rules):
        while k < len(lines) and lines[k].strip() and k + 1 not in rules:
            if any(re.fullmatch(r"[-\d.][\d.]", lines[k][start - 1 : start + 1]) for start in starts[1:]):
                return text, None  # the rule only underlines the headings, and would cut through numbers
            rows[k] = "\t".join(cells(lines[k]))
            k += 1
    return "\n".join(rows), cells(lines[rules[0] - 1])


def _rms(text: str) -> Rewritten:
    declared = r"(?im)^[ \t]*(?:string|int|float|discrete|bool)[ \t]+(\S+)[ \t]*$"
    return re.sub(declared, "", text), ["x", "y", "z", *re.findall(declared, text)]


def _charisma(text: str) -> Rewritten:
    return re.sub(r"(?i)(INLINE|XLINE)\s*:", " ", text), ["inline", "crossline", "x", "y", "z"]


def _opendtect(text: str) -> Rewritten:
    declared = r'(?m)^# *\d+: *"?(.*?)"? *$'
    return re.sub(r"(?m)^#.*", "", text), re.findall(declared, text)


def _earthvision(text: str) -> Rewritten:
    declared = re.findall(r"(?im)^# *Field: *\d+ +(\S+)(?: +(meters|feet))?", text)
    return re.sub(r"(?m)^#.*", "", text), [f"{name} ({unit})" if unit else name for name, unit in declared]


def _zmap(text: str) -> Rewritten:
    if not (header := re.search(r"(?ms)\A.*?^@.*?$(.*?)^@.*?$", text)):
        raise ValueError("its header has no closing @")
    fields = [[part.strip() for part in line.split(",")] for line in header[1].strip().split("\n")]
    headings = [_ZMAP_FIELDS.get(field[2], field[0]) for field in fields]
    return _blank(header) + re.sub(r"(?m)^!.*", "", text[header.end() :]), headings


def _openworks(text: str) -> Rewritten:
    """Each polygon has a title, and then a line whose third word is its number of vertices."""
    rows = []
    polygon = 0
    due = 0
    follows_title = False
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        row = ""
        if follows_title:
            due = int(words[2])
            polygon += 1
            follows_title = False
        elif re.match("(?i)Mapping Polygon", line):
            if due:
                raise ValueError(f"line {number}: the last polygon lacks {due} of its vertices")
            follows_title = True
        elif due and words:
            row = f"{polygon} {words[0]} {words[1]}"
            due -= 1
        rows.append(row)
    if due or follows_title:
        raise ValueError("its last polygon is incomplete; is it cut short?")
    return "\n".join(rows), ["polygon", "x", "y"]


def _blanking(text: str) -> Rewritten:
    """Surfer's BLN: each line is announced by its number of points, which may have heights."""
    rows = []
    trace = 0
    due = 0
    has_heights = False
    for line in text.split("\n"):
        words = re.findall(r"[^,;\s]+", line)
        row = ""
        if words and due:
            height = words[2] if words[2:] and is_number(words[2]) else ""
            has_heights |= bool(height)
            row = f"{trace}\t{words[0]}\t{words[1]}\t{height}"
            due -= 1
        elif words:
            trace += 1
            due = int(words[0])
        rows.append(row)
    if due:
        raise ValueError(f"its last line lacks {due} points; is it cut short?")
    return "\n".join(rows), ["fault", "x", "y", "z"] if has_heights else ["fault", "x", "y"]


def gocad_units(words: list[str]) -> tuple[str, str]:
    """The units of the map and of z, from the words that follow AXIS_UNIT."""
    across, _, down = (word.strip('"') for word in words[:3])
    return across, down


def _gocad(text: str) -> Rewritten:
    """Point sets and lines. Each object's name is a horizon's, and z is positive up unless ZPOSITIVE says Depth."""
    rows = []
    name = ""
    piece = 0
    axes = set()
    map_unit = unit = ""
    vertical = "elevation"
    for line in text.split("\n"):
        keyword, *words = [*line.replace("name:", "name: ").split(), ""]
        row = ""
        match keyword.upper():
            case "GOCAD":
                name = map_unit = unit = ""
                vertical = "elevation"
                piece += 1
            case "ILINE":
                piece += 1
            case "NAME:" if not name:
                name = " ".join(words).strip().replace('"', "")
            case "AXIS_UNIT":
                map_unit, unit = gocad_units(words)
            case "ZPOSITIVE":
                vertical = words[0].lower()
            case "VRTX" | "PVRTX":
                row = "\t".join([words[1], words[2], words[3], name or "unnamed", str(piece)])
                axes.add((f"x ({map_unit})", f"y ({map_unit})", f"{vertical} ({unit})"))
        rows.append(row)
    if len(axes) != 1:
        raise ValueError("its objects differ in their units or in the direction of z" if axes else "it has no VRTX")
    if not re.search(r"(?im)^END\s*\Z", text[-_OPENING:]):
        raise ValueError("its last object has no END; is it cut short?")
    return "\n".join(rows), [*(heading.removesuffix(" ()") for heading in axes.pop()), "horizon", "part"]


# For each dialect, a pattern that shows it and the function that rewrites it. The first that fits is taken.
_DIALECTS: dict[str, tuple[str, Callable[[str], Rewritten]]] = {
    "petrel": (r"^BEGIN HEADER", _petrel),
    "openworks polygons": (r"^New Mapping Polygon Set", _openworks),
    "zmap points": (r"^@.*,\s*(DATA|FALT|VERT|CNTR)\s*,", _zmap),
    "charisma": (r"^[ \t]*INLINE\s*:", _charisma),
    "opendtect": (r"^# *1: *\S.*\n# *2: ", _opendtect),
    "earthvision": (r"^# *Field: *1 +\S.*\n# *Field: *2 ", _earthvision),
    "rms points": (r"\A\s*(string|int|float|discrete|bool)[ \t]+\S+[ \t]*$", _rms),
    "gocad points": (r"^GOCAD\s+VSet", _gocad),
    "gocad lines": (r"^GOCAD\s+PLine", _gocad),
    "fixed columns": (r"^ *(-{2,} +){2,}-{2,} *$", _ruled),
}

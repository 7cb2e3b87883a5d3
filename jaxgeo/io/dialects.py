"""Tables as interpretation packages export them. Each is rewritten, line for line, as plain delimited text."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from jaxgeo.errors import InputError
from jaxgeo.io.files import MAX_TEXT_BYTES, opening, read_text


@dataclass(frozen=True)
class Plain:
    text: str
    headings: list[str] | None = None  # if the text itself has none
    dialect: str = "table"


def plain(path: Path) -> Plain:
    data = opening(path)[0]
    if data.startswith(b"PK\x03\x04"):
        return _excel(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old Excel workbook; save it as .xlsx or as CSV")
    text = read_text(path)
    for name, (mark, rewrite) in _DIALECTS.items():
        if re.search(f"(?im){mark}", text[:30_000]):
            try:
                return Plain(*rewrite(text), name)
            except (ValueError, IndexError) as error:
                raise InputError(f"{path}, read as {name}: {error}") from None
    return Plain(text)


Rewritten = tuple[str, list[str] | None]


def _blank(found: re.Match[str]) -> str:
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
            rows[k], k = "\t".join(cells(lines[k])), k + 1
    return "\n".join(rows), cells(lines[rules[0] - 1])


def _rms(text: str) -> Rewritten:
    declared = r"(?im)^[ \t]*(?:string|int|float|discrete|bool)[ \t]+(\S+)[ \t]*$"
    return re.sub(declared, "", text), ["x", "y", "z", *re.findall(declared, text)]


def _charisma(text: str) -> Rewritten:
    return re.sub(r"(?i)(INLINE|XLINE)\s*:", " ", text), ["inline", "crossline", "x", "y", "z"]


def _opendtect(text: str) -> Rewritten:
    declared = r'(?m)^# *\d+: *"?(.*?)"? *$'
    return re.sub(r"(?m)^#.*", "", text), re.findall(declared, text)


def _zmap(text: str) -> Rewritten:
    if not (header := re.search(r"(?ms)\A.*?^@.*?$(.*?)^@.*?$", text)):
        raise ValueError("its header has no closing @")
    known = {"1": "x", "2": "y", "3": "z", "35": "segment"}
    fields = [[part.strip() for part in line.split(",")] for line in header[1].strip().split("\n")]
    return _blank(header) + re.sub(r"(?m)^!.*", "", text[header.end() :]), [known.get(f[2], f[0]) for f in fields]


def _openworks(text: str) -> Rewritten:
    """Each polygon is announced by a line that holds its number of vertices."""
    rows, polygon, due, announcing = [], 0, 0, False
    for number, line in enumerate(text.split("\n"), 1):
        words, row = line.split(), ""
        if re.match("(?i)Mapping Polygon", line) or announcing:
            if due:
                raise ValueError(f"line {number}: the last polygon lacks {due} of its vertices")
            due = int(words[2]) if announcing else 0
            polygon, announcing = polygon + announcing, not announcing
        elif due and words:
            row, due = f"{polygon} {words[0]} {words[1]}", due - 1
        rows.append(row)
    if due or announcing:
        raise ValueError("its last polygon is incomplete; is it cut short?")
    return "\n".join(rows), ["polygon", "x", "y"]


def _blanking(text: str) -> Rewritten:
    """Surfer's BLN: each line is announced by its number of points."""
    rows, trace, due = [], 0, 0
    for line in text.split("\n"):
        words, row = re.split(r"[,;\s]+", line.strip()), ""
        if words[0] and due:
            row, due = f"{trace} {words[0]} {words[1]}", due - 1
        elif words[0]:
            trace, due = trace + 1, int(words[0])
        rows.append(row)
    if due:
        raise ValueError(f"its last line lacks {due} points; is it cut short?")
    return "\n".join(rows), ["fault", "x", "y"]


def _separated(text: str) -> Rewritten:
    return re.sub(rf"(?m){_NINES}", "", text), None


_NINES = r"^[ \t]*(999(\.0*)?[ \t]+){2}999(\.0*)?[ \t]*$"
_DIALECTS: dict[str, tuple[str, Callable[[str], Rewritten]]] = {
    "petrel": (r"^BEGIN HEADER", _petrel),
    "openworks polygons": (r"^New Mapping Polygon Set", _openworks),
    "zmap points": (r"^@.*,\s*(DATA|FALT|VERT|CNTR)\s*,", _zmap),
    "charisma": (r"^\s*INLINE\s*:", _charisma),
    "opendtect": (r"^# *1: *\S.*\n# *2: ", _opendtect),
    "rms points": (r"\A\s*(string|int|float|discrete|bool)[ \t]+\S+[ \t]*$", _rms),
    "fixed columns": (r"^ *(-{2,} +){2,}-{2,} *$", _ruled),
    "rms polygons": (_NINES, _separated),
    "bln": (
        r'\A\s*\d+[ \t]*(,[ \t]*[01]|[ \t][01])?[ \t]*(,?[ \t]*".*)?\n[ \t]*[-+\d.][\d.eE+-]*[ \t,;]+[-+\d.]',
        _blanking,
    ),
}


def _excel(path: Path) -> Plain:
    """The first sheet that has numbers."""
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(path) as packed:
            if sum(entry.file_size for entry in packed.infolist()) > MAX_TEXT_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_TEXT_BYTES / 1e9:g} GB")
        for sheet in openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True):
            rows = list(sheet.iter_rows(values_only=True))
            if any(sum(isinstance(cell, int | float) for cell in row) > 1 for row in rows):
                cells = ([re.sub(r'[\s"]+', " ", str("" if cell is None else cell)) for cell in row] for row in rows)
                return Plain("\n".join("\t".join(row) for row in cells), None, "excel")
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path} cannot be read as an Excel workbook: {error}") from None
    raise InputError(f"{path} has no sheet with rows of numbers")

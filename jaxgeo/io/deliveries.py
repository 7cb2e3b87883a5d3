"""Surveys as contractors and archives deliver them. Each is rewritten, line for line, as text with tabs."""

import re
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from jaxgeo.errors import InputError, warn
from jaxgeo.io.files import beside, read_text
from jaxgeo.io.splitting import MAX_COLUMNS

_MGD77T = (
    "SURVEY_ID", "TIMEZONE", "DATE", "TIME", "LAT", "LON", "POS_TYPE", "NAV_QUALCO", "BAT_TTIME", "CORR_DEPTH (m)",
    "BAT_CPCO", "BAT_TYPCO", "BAT_QUALCO", "MAG_TOT (nT)", "MAG_TOT2 (nT)", "MAG_RES (nT)", "MAG_RESSEN", "MAG_DICORR",
    "MAG_SDEPTH", "MAG_QUALCO", "GRA_OBS (mGal)", "EOTVOS", "FREEAIR (mGal)", "GRA_QUALCO", "LINEID", "POINTID",
)  # fmt: skip
_GRAVIMETER = r"(?im)^/\s*(CG-[3-6]M?\s+(survey|setup|calibration)|scintrex\s+v\d)"
_FIELD = re.compile(r"(?i)\s*([^:]+?)\s*:\s*(\d*)[AIFEDLX](\d+)(?:\.\d+)?\s*(?:[:,](.*))?")  # NAME:2F10.3:UNIT=nT
_OPENING = 30_000  # characters in which a format shows itself


class Delivery(NamedTuple):
    text: str
    headings: list[str]
    format: str


class _Field(NamedTuple):
    heading: str
    width: int
    null: float | None


def delivered(path: Path, text: str) -> Delivery | None:
    """The rows of a survey in one of these formats, or None if it is in none."""
    if re.search(_GRAVIMETER, text[:_OPENING]):
        raise InputError(
            f"{path} is a gravimeter's own record of relative readings; take out the drift and tie them to a base "
            "station, and then `jaxgeo reduce` makes anomalies of them"
        )
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".m77t") or re.match(r"SURVEY_ID\t(FORMAT_77|TIMEZONE)\t", text):
        return _mgd77t(path, text)
    definition = beside(path.with_name(path.name.removesuffix(".gz")), ".dfn") if name.endswith(".dat") else None
    return _gdf2(path, text, _defined_fields(definition)) if definition else None


def _mgd77t(path: Path, text: str) -> Delivery:
    """NOAA's format for cruises. A row leaves out its last fields if they are blank. The ship is at sea level."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.rstrip().split("\t")
        is_header = cells[0] == "SURVEY_ID" or "".join(cells[1:2]).startswith("MGD77")
        if not is_header and len(cells) > len(_MGD77T):
            raise InputError(f"{path}, line {number}: it has {len(cells)} fields, and MGD77T has {len(_MGD77T)}")
        blanks = [""] * (len(_MGD77T) - len(cells))
        rows.append("" if is_header or not line.strip() else "\t".join([*cells, *blanks, "0"]))
    return Delivery("\n".join(rows), [*_MGD77T, "elevation (m)"], "mgd77t")


def _defined_fields(path: Path) -> list[_Field]:
    """Those of the data records of ASEG-GDF2. A field's long NAME is not used, since deliveries often get it wrong."""
    fields: list[_Field] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        record, *parts = line.split(";")
        if not re.match(r"(?i)DEFN.*RT=(DATA)?\s*$", record):
            continue
        for part in filter(str.strip, parts):
            if found := _FIELD.fullmatch(part):
                name, repeats, width, more = found.groups(default="")
                if len(fields) + int(repeats or 1) > MAX_COLUMNS:
                    raise InputError(f"{path} defines more than the limit of {MAX_COLUMNS:,} columns")
                unit = re.search(r"(?i)\bUNITS?\s*[=:]\s*([^,:]+)", more)
                null = re.search(r"(?i)\bNULL\s*[=:]\s*([-+]?\d+\.?\d*(e[-+]?\d+)?)", more)
                names = [f"{name}_{k + 1}" for k in range(int(repeats))] if int(repeats or 1) > 1 else [name]
                suffix = f" ({unit[1].strip()})" if unit else ""
                fields += [_Field(one + suffix, int(width), float(null[1]) if null else None) for one in names]
            elif ":" in part or not fields:
                raise InputError(f"{path}, line {number}: {part[:60]!r} is no field such as MAG:F10.3")
    if not fields:
        raise InputError(f"{path} defines no fields of ASEG-GDF2")
    return fields


def _gdf2(path: Path, text: str, fields: list[_Field]) -> Delivery:
    """The standard has columns of fixed width, but many files only part their fields by spaces or tabs."""
    edges = [0, *accumulate(field.width for field in fields)]
    lines = text.rstrip().split("\n")
    rows = []
    for number, line in enumerate(lines, 1):
        record = line if fields[0].heading == "RT" else line.removeprefix("DATA")
        fixed = [record[start:end] for start, end in pairwise(edges)]
        parted = record.split("\t") if "\t" in record.strip() else record.split()
        is_fixed = len(record) == edges[-1] and "\t" not in record and all(len(cell.split()) < 2 for cell in fixed[1:])
        if not line.strip() or line.startswith("COMM"):
            cells = []
        elif len(parted) == len(fields) and not is_fixed:
            cells = parted
        elif edges[-2] < len(record) and len(record.rstrip()) <= edges[-1]:
            cells = fixed
        elif number == len(lines):
            warn(f"{path}: left out line {number}, the last, which is cut short")
            cells = []
        else:
            raise InputError(f"{path}, line {number}: it does not have the {len(fields)} fields of its .dfn")
        rows.append("\t".join(_without_null(cell.strip(), field) for cell, field in zip(cells, fields, strict=False)))
    return Delivery("\n".join(rows), [field.heading for field in fields], "aseg-gdf2")


def _without_null(cell: str, field: _Field) -> str:
    try:
        return "" if field.null is not None and float(cell) == field.null else cell
    except ValueError:  # the table's reader says so, if the column is used
        return cell

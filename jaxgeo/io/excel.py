"""The visible sheets of an Excel workbook, as tab-separated text with a line for each row."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from jaxgeo.errors import InputError, remark
from jaxgeo.io.files import MAX_BYTES, read_bytes
from jaxgeo.io.numerals import is_ambiguous


def visible_sheets(path: Path) -> dict[str, str]:
    """Each sheet's text by its name. A cell that is merged down several rows stands in them all."""
    from openpyxl.reader.excel import ExcelReader  # slow to import, and seldom needed

    content = io.BytesIO(read_bytes(path))
    sheets = {}
    try:
        with zipfile.ZipFile(content) as packed:
            if sum(entry.file_size for entry in packed.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES / 1e9:g} GB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which do not matter here
            reader = ExcelReader(content, read_only=True, data_only=True)
            reader.read()
            members = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            for sheet in reader.wb.worksheets:
                if sheet.sheet_state != "visible":
                    remark(f"{path}: passed over the hidden sheet {sheet.title!r}")
                    continue
                sheet.reset_dimensions()  # many programs record a wrong size
                rows = [[*map(_text, row)] for row in sheet.iter_rows(values_only=True)]
                _fill_merged(rows, reader.archive.read(members[sheet.title]))
                sheets[sheet.title] = "\n".join("\t".join(row).rstrip("\t") for row in rows)
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path} cannot be read as an Excel workbook: {error}") from None
    return sheets


def _text(cell: Any) -> str:
    text = re.sub(r'[\s"]+', " ", "" if cell is None else str(cell))
    # The number 2.869 must not be taken for thousands, even beside text that has decimal commas.
    return f"{text}0" if isinstance(cell, float) and is_ambiguous(text, ".") else text


def _fill_merged(rows: list[list[str]], sheet_xml: bytes) -> None:
    """openpyxl's streaming reader does not report merged cells, so their ranges are taken from the sheet itself."""
    from openpyxl.utils import range_boundaries

    for reference in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', sheet_xml):
        column, top, _, bottom = range_boundaries(reference.decode())
        if top <= len(rows) and column <= len(rows[top - 1]):
            for row in rows[top:bottom]:
                row += [""] * (column - len(row))
                row[column - 1] = rows[top - 1][column - 1]

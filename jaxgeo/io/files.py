"""Opening users' text however it was saved."""

import codecs
import os
import re
from collections.abc import Sequence
from pathlib import Path

from jaxgeo._atomic import check_writable
from jaxgeo.errors import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 1_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing(path: PathLike) -> Path:
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    return path


def read_text(path: Path) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    if existing(path).stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit for text files, {MAX_TEXT_BYTES / 1e9:g} GB")
    text = _decoded(data := path.read_bytes())
    if "\0" in text.rstrip("\0") or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def opening(path: Path) -> tuple[bytes, str]:
    """The first bytes, and the same as text, by which to recognize a format."""
    with existing(path).open("rb") as file:
        data = file.read(60_000)
    return data, data.decode(_encoding(data), "replace").replace("\ufeff", "").replace("\r", "\n")


def _decoded(data: bytes) -> str:
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Cyrillic words are runs of high bytes; Western accents stand alone.
        return data.decode("cp1251" if re.search(rb"[\xc0-\xff]{3}", data) else "cp1252", "replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return "utf-8"


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for output in outputs:
        check_writable(output)
        if output.exists() and any(source.exists() and output.samefile(source) for source in inputs):
            raise InputError(f"writing {output} would overwrite an input; choose another name")
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError("two outputs have the same name")

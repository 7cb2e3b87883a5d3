"""The first stage of reading: from a file, a pipe or a gzip archive to bytes, and from those to text."""

import codecs
import gzip
import io
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxgeo._atomic import check_writable
from jaxgeo.errors import InputError

PathLike = str | os.PathLike[str]

MAX_BYTES = 1_000_000_000  # a file is read whole, and its text and cells take several times as much again
STANDARD_INPUT = Path("-")
ZIP_MARK = b"PK\x03\x04"

_GZIP_MARK = b"\x1f\x8b\x08"
_OPENING_BYTES = 60_000  # enough for the comments that come before any format's first keyword
# UTF-16 without a mark shows itself by its opening bytes: in Latin text, most of every second one are zero.
_UTF16_SAMPLE = 400
_UTF16_ZEROS = 0.7
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Held(type(Path())):  # type: ignore[misc]
    """The name of a pipe or an archive, with its content. A pipe can be read only once."""

    content: bytes | None = None


def existing(path: PathLike) -> Path:
    """A path that the other functions here can read any number of times. `-` is standard input."""
    if isinstance(path, _Held) and path.content is not None:
        return path
    path = Path(path)
    if path == STANDARD_INPUT:
        return _held(path, sys.stdin.buffer.read(MAX_BYTES + 1))
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    with path.open("rb") as file:
        start = file.read(len(_GZIP_MARK))
        if path.is_file() and start != _GZIP_MARK:
            return path
        return _held(path, start + file.read(MAX_BYTES))


def _held(path: Path, content: bytes) -> Path:
    if content.startswith(_GZIP_MARK):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} cannot be unpacked: it is damaged or cut short ({error})") from None
    _check_size(path, len(content))
    held = _Held(path)
    held.content = content
    return held


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES / 1e9:g} GB")


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """The whole content, or its first `most` bytes."""
    path = existing(path)
    if isinstance(path, _Held) and path.content is not None:
        return path.content[:most]
    if most is None:
        _check_size(path, path.stat().st_size)
    with path.open("rb") as file:
        return file.read(most)


@contextmanager
def on_disk(path: Path, suffix: str | None = None) -> Iterator[Path]:
    """An ordinary file with this content, for libraries that open files themselves and may go by their suffix."""
    if not isinstance(path, _Held) and suffix in (None, path.suffix.lower()):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"copy{suffix or ''}"
        copy.write_bytes(read_bytes(path))
        yield copy


def beside(path: Path, suffix: str) -> Path | None:
    """The companion file with this suffix in either letter case, such as a shapefile's `.prj`."""
    candidates = (Path(path).with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def read_text(path: Path) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    data = read_bytes(path)
    text = decoded(data)
    if "\0" in text.rstrip("\0") or data.startswith(ZIP_MARK):
        raise InputError(f"{path} is not a text file")
    return _with_unix_line_ends(text).rstrip("\0\x1a")


def opening(path: Path) -> tuple[bytes, str]:
    """The first bytes, and the same as text, by which to recognize a format."""
    data = read_bytes(path, _OPENING_BYTES)
    return data, _with_unix_line_ends(data.decode(_encoding(data), "replace"))


def _with_unix_line_ends(text: str) -> str:
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decoded(data: bytes) -> str:
    """Text in whichever of the usual encodings it is."""
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Cyrillic words are runs of high bytes; Western accents stand alone.
        return data.decode("cp1251" if re.search(rb"[\xc0-\xff]{3}", data) else "cp1252", "replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:_UTF16_SAMPLE]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > _UTF16_ZEROS * len(high_bytes):
            return encoding
    return "utf-8"


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse outputs that cannot be written, that share a name, or that would replace an input."""
    sources = [Path("/dev/stdin") if source == STANDARD_INPUT else source for source in inputs]
    for output in outputs:
        check_writable(output)
        if output.exists() and any(source.exists() and output.samefile(source) for source in sources):
            raise InputError(f"writing {output} would overwrite an input; choose another name")
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError("two outputs have the same name")


def check_replaceable(table: Path, own_column: str) -> None:
    """Refuse to replace a table of a fixed name unless an earlier run wrote it, as `own_column` in its header shows."""
    if not table.is_file():
        return
    _, text = opening(table)
    headings = text.partition("\n")[0].split(",")
    if own_column not in headings:
        raise InputError(f"writing {table} would overwrite a file that is no earlier result; choose another folder")

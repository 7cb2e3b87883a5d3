"""Opening users' text however it was saved, and writing files whole or not at all."""

import codecs
import contextlib
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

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
    data = path.read_bytes()
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Cyrillic words are runs of high bytes; Western accents stand alone.
        text = data.decode("cp1251" if re.search(rb"[\xc0-\xff]{3}", data) else "cp1252", "replace")
    if "\0" in text.rstrip("\0") or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return "utf-8"


def check_writable(path: Path) -> None:
    """Refuse now what would fail after the work is done."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder} is a file, not a folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}")


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for output in outputs:
        check_writable(output)
        if output.exists() and any(source.exists() and output.samefile(source) for source in inputs):
            raise InputError(f"writing {output} would overwrite an input; choose another name")
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError("two outputs have the same name")


@contextlib.contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Temporary files to write in place of `paths`. They take those names only once all are complete."""
    drafts = [path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}") for path in paths]
    try:
        for path in paths:
            check_writable(path)
            path.parent.mkdir(parents=True, exist_ok=True)
        yield drafts
        for draft in drafts:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()

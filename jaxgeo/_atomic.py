"""Writing files whole or not at all, and keeping a folder to one run at a time."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path

from jaxgeo.errors import InputError

LOCK = ".jaxgeo.lock"


def destination(path: Path) -> Path:
    """The file that writing to this path would change, through any links and any `..`."""
    return Path(os.path.realpath(path))


def check_writable(path: Path) -> None:
    """Refuse now what would fail after the work is done."""
    target = destination(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: it is protected, or no ordinary file")
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder} is a file, not a folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}")


@contextlib.contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Temporary files to write in place of `paths`. They take those names only once all are complete."""
    targets = [destination(path) for path in paths]
    drafts = [
        target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}") for path, target in zip(paths, targets, strict=True)
    ]
    try:
        for path, target, draft in zip(paths, targets, drafts, strict=True):
            check_writable(path)
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists():  # it may be private, and so is its draft until that takes its permissions
                draft.touch(stat.S_IRUSR | stat.S_IWUSR)
        yield drafts
        for draft, target in zip(drafts, targets, strict=True):
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                _copy_permissions(target, draft)
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """If the new file cannot have the old one's group, its own group gets none of that one's rights."""
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if new.stat().st_gid != status.st_gid:
        try:
            os.chown(new, -1, status.st_gid)
        except PermissionError:
            mode &= ~stat.S_IRWXG
    with contextlib.suppress(PermissionError):  # some file systems have no permissions
        new.chmod(mode)


@contextlib.contextmanager
def sole_writer(folder: Path | None) -> Iterator[None]:
    """Keep other runs out of a folder meanwhile. The system frees the lock if this process dies."""
    if folder is None:
        yield
        return
    import filelock

    check_writable(folder / LOCK)
    target = destination(folder)
    is_new = not target.exists()
    target.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(target / LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"another run is writing into {folder}; wait for it, or choose another folder") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes no file that is open
            (target / LOCK).unlink()
            if is_new:
                target.rmdir()  # if it is still empty, as after a run that failed
        lock.release()

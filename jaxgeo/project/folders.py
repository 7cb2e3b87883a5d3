"""Which files in a folder of results a run may replace: only those that an earlier run of its own kind wrote."""

import json
from collections.abc import Sequence
from pathlib import Path

from jaxgeo._atomic import destination
from jaxgeo.errors import InputError
from jaxgeo.io.files import opening
from jaxgeo.io.grids import recognized
from jaxgeo.io.models import is_model

SUMMARY = "summary.json"
INVERSION = "an inversion"
FORWARD = "a forward run"
STUDY = "a study"


def check_may_write(folder: Path, names: Sequence[str], kind: str) -> None:
    """Refuse to replace any of these files that no run of this `kind` wrote."""
    for name in names:
        path = destination(folder) / name
        if path.is_file() and (writer := _writer_of(path)) != kind:
            whose = f"the result of {writer}" if writer else "a file that is no earlier result"
            raise InputError(f"writing {folder / name} would overwrite {whose}; choose another folder")


def _writer_of(path: Path) -> str:
    """The kind of run that wrote a file, or nothing. A model and the pictures go with the summary beside them."""
    if path.suffix == ".csv":
        headings = {heading.partition("_")[0] for heading in opening(path)[1].partition("\n")[0].split(",")}
        if {"run", "status"} <= headings:
            return STUDY
        if {"x", "y", "predicted"} <= headings:
            return INVERSION if "residual" in headings else FORWARD
        return ""
    if path.suffix == ".nc" and not (recognized(path) == "netcdf" and is_model(path)):
        return ""
    try:
        summary = json.loads(path.with_name(SUMMARY).read_bytes())
    except (OSError, ValueError):
        return ""
    return INVERSION if isinstance(summary, dict) and {"format", "unknowns"} <= summary.keys() else ""

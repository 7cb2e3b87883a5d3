"""The jobs of the command line, from files to files."""

import dataclasses
import json
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo._version import __version__
from jaxgeo.errors import LOG, DataWarning, count
from jaxgeo.gravity.forward import forward, layer_fields
from jaxgeo.inversion.invert import Inversion, invert
from jaxgeo.inversion.iteration import Iteration, rms
from jaxgeo.inversion.unknown import get, starts, substituted, unknowns
from jaxgeo.io.files import check_outputs, read_text, replacing
from jaxgeo.io.netcdf import write_model
from jaxgeo.io.tables import write_table
from jaxgeo.model.checks import checked, density_of
from jaxgeo.model.density import as_law, density_at
from jaxgeo.model.layers import Layer, Slot
from jaxgeo.project.schema import Project, load

SUMMARY_FORMAT = 1
RESULTS = ("model.nc", "stations.csv", "summary.json", "report.html", "map.png", "section.png")


def run_forward(path: Path, folder: Path, layers: bool = False, gradient: bool = False) -> Host:
    project = _open(path, [folder / "stations.csv"], observed=False)
    model = project.model
    with project.file.blamed():
        guesses = starts(unknowns(model), "a forward run cannot find it")
        for slot in guesses:
            LOG.info("%s is taken at its start", f"T{str(slot)[1:]}")
        model = substituted(model, guesses)
        model, stations = checked(model), project.data.stations
        columns = {"predicted": forward(model, stations, **project.forward)}
        if layers:
            columns |= {
                f"{name}_field": field for name, field in layer_fields(model, stations, **project.forward).items()
            }
        if gradient:
            columns["gradient"] = forward(model, stations, component="gradient", **project.forward)
    with replacing(folder / "stations.csv") as (draft,):
        write_table(draft, {**_places(project), **columns})
    return columns["predicted"]


def run_invert(path: Path, folder: Path, progress: Callable[[Iteration], None] | None = None) -> dict[str, Any]:
    started, outputs = time.perf_counter(), [folder / name for name in RESULTS]
    with _recorded_warnings() as notes:
        project = _open(path, outputs, observed=True)
        stations, observed = project.data.stations, project.data.gravity
        assert observed is not None
        with project.file.blamed():
            result = invert(project.model, stations, observed, **project.inverse, progress=progress)
    wanted = unknowns(project.model)
    summary = _summary(result, wanted, notes) | {"seconds": round(time.perf_counter() - started, 1)}

    from jaxgeo.plot import figures, report  # matplotlib is slow to import

    with replacing(*outputs) as (model, table, numbers, page, plan, section):
        write_model(model, result.model, project=read_text(path), smoothing=result.smoothing)
        fields = {name: getattr(result, name) for name in ("predicted", "regional", "residual")}
        fields |= {"outlier": result.outliers.astype(int)} if project.inverse["robust"] else {}
        write_table(table, {**_places(project), "observed": observed, **fields})
        numbers.write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", "utf-8")
        pictures = figures.inversion(result, wanted, stations, observed)
        plan.write_bytes(pictures["Map"])
        section.write_bytes(pictures["Section"])
        page.write_text(report.page(path.name, summary, pictures), "utf-8")
    return summary


def _open(path: Path, outputs: Sequence[Path], observed: bool) -> Project:
    check_outputs(outputs, [])
    project = load(path, observed)
    check_outputs(outputs, project.file.inputs)
    layers, stations = count(len(project.model.layers), "layer"), count(len(project.data.stations), "station")
    LOG.info("%s on %s; %s", layers, project.model.grid, stations)
    return project


def _places(project: Project) -> dict[str, Host]:
    names = {} if project.data.names is None else {"station": project.data.names}
    return names | dataclasses.asdict(project.data.stations)


def _summary(result: Inversion, wanted: dict[Slot, Any], notes: list[str]) -> dict[str, Any]:
    name = next(iter(wanted)).name
    top = result.model[name].top
    return {
        "format": SUMMARY_FORMAT,
        "jaxgeo": __version__,
        "layer": name,
        "converged": result.converged,
        "reason": result.reason,
        "iterations": len(result.history),
        "stations": result.residual.size,
        "residual_rms": rms(result.residual),
        "noise": result.noise,
        "smoothing": result.smoothing,
        "regional_wavelength": result.regional_wavelength,
        "top_min": float(top.min()),
        "top_max": float(top.max()),
        "unknowns": [_found(result, slot, unknown) for slot, unknown in wanted.items()],
        "outliers": int(result.outliers.sum()),
        "diagnosis": [dataclasses.asdict(patch) | {"text": str(patch)} for patch in result.diagnosis],
        "warnings": notes,
        "history": [dataclasses.asdict(step) for step in result.history],
    }


def _found(result: Inversion, slot: Slot, unknown: Any) -> dict[str, Any]:
    found, unit = get(result.model, slot), "kg/m³" if slot.part == "density" else "m"
    least, most = (float(end(list(map(end, as_law(found).value)))) for end in (np.min, np.max))
    text = f"{least:.0f} {unit}" if least == most else f"{least:.0f} to {most:.0f} {unit}"
    entry = {**slot._asdict(), "min": least, "max": most, "smoothing": result.smoothings.get(slot)}
    if getattr(unknown, "intervals", None):
        start, ends = (
            density_of(result.model.grid, Layer(slot.name, 0, unknown.start)),
            list(pairwise(unknown.intervals)),
        )
        changes = [float(np.mean(density_at(found, np.mean(pair)) - density_at(start, np.mean(pair)))) for pair in ends]
        entry["corrections"] = changes
        text += "".join(f"; {change:+.0f} from {a:g} to {b:g} m" for change, (a, b) in zip(changes, ends, strict=True))
    return entry | {"text": text}


@contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Keep a copy of each warning about the data, and still show it at once."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def keep(message: Any, category: Any, *place: Any) -> None:
            notes.extend([str(message)] if category is DataWarning else [])
            show(message, category, *place)

        warnings.showwarning = keep  # type: ignore[assignment]
        yield notes

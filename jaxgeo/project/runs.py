"""The jobs of the command line, from files to files."""

import dataclasses
import json
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxgeo._arrays import Host
from jaxgeo._version import __version__
from jaxgeo.errors import LOG, DataWarning, count
from jaxgeo.gravity.forward import forward, layer_fields
from jaxgeo.inversion.invert import Inversion, invert
from jaxgeo.inversion.iteration import Iteration, rms
from jaxgeo.inversion.unknown import UnknownTop
from jaxgeo.io.files import check_writable, read_text, replacing
from jaxgeo.io.netcdf import write_model
from jaxgeo.io.tables import write_table
from jaxgeo.model.checks import checked
from jaxgeo.project.schema import Project, load

SUMMARY_FORMAT = 1
RESULTS = ("model.nc", "stations.csv", "summary.json", "report.html", "map.png", "section.png")


def run_forward(path: Path, folder: Path, layers: bool = False, gradient: bool = False) -> Host:
    project = _open(path, [folder / "stations.csv"], observed=False)
    model = project.model
    with project.file.blamed():
        for layer in model.layers:
            if isinstance(layer.top, UnknownTop):
                if layer.top.start is None:
                    raise project.file.error(f"the top of {layer.name!r} is unknown; run invert, or give it a start")
                LOG.info("The top of %r is taken at its start", layer.name)
                model = model.replace(layer.name, top=layer.top.start)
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
    unknown = next(layer for layer in project.model.layers if isinstance(layer.top, UnknownTop))
    summary = _summary(result, unknown.name, notes) | {"seconds": round(time.perf_counter() - started, 1)}

    from jaxgeo.plot import figures, report  # matplotlib is slow to import

    with replacing(*outputs) as (model, table, numbers, page, plan, section):
        write_model(model, result.model, project=read_text(path), smoothing=result.smoothing)
        fields = {name: getattr(result, name) for name in ("predicted", "regional", "residual")}
        write_table(table, {**_places(project), "observed": observed, **fields})
        numbers.write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", "utf-8")
        pictures = figures.inversion(result, unknown, stations, observed)
        plan.write_bytes(pictures["Map"])
        section.write_bytes(pictures["Section"])
        page.write_text(report.page(path.name, summary, pictures), "utf-8")
    return summary


def _open(path: Path, outputs: Sequence[Path], observed: bool) -> Project:
    for output in outputs:
        check_writable(output)
    project = load(path, observed)
    for output in outputs:
        if output.exists() and any(output.samefile(source) for source in project.file.inputs):
            raise project.file.error(f"writing {output} would overwrite an input; choose another output folder")
    layers, stations = count(len(project.model.layers), "layer"), count(len(project.data.stations), "station")
    LOG.info("%s on %s; %s", layers, project.model.grid, stations)
    return project


def _places(project: Project) -> dict[str, Host]:
    names = {} if project.data.names is None else {"station": project.data.names}
    return names | dataclasses.asdict(project.data.stations)


def _summary(result: Inversion, name: str, notes: list[str]) -> dict[str, Any]:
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
        "warnings": notes,
        "history": [dataclasses.asdict(step) for step in result.history],
    }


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

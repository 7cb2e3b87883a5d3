"""The jobs of a project, from files to files."""

import json
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxgeo._atomic import replacing
from jaxgeo.errors import count, recording, remark
from jaxgeo.gravity.forward import forward, layer_fields
from jaxgeo.inversion import checkpoints
from jaxgeo.inversion.descent import Iteration
from jaxgeo.inversion.invert import invert
from jaxgeo.inversion.posterior import check_realizations
from jaxgeo.inversion.result import Inversion
from jaxgeo.inversion.unknowns.kinds import starts, unknowns
from jaxgeo.io.files import check_outputs, check_replaceable
from jaxgeo.io.tables import write_table
from jaxgeo.model.checks import checked
from jaxgeo.model.parameters import substituted
from jaxgeo.project.area import check_flat_map
from jaxgeo.project.results import PICTURES, RESULTS, summary_of, write_result
from jaxgeo.project.schema import Contents, load

CHECKPOINT = "checkpoint"
_FILES = threading.Lock()  # runs may share a process, and neither netCDF nor matplotlib is safe in threads


class Run(NamedTuple):
    result: Inversion
    summary: dict[str, Any]


def run_forward(
    path: Path,
    folder: Path | None,
    layers: bool = False,
    gradient: bool = False,
    precision: str = "double",
    changes: dict[str, Any] | None = None,
) -> pd.DataFrame:
    """Without a `folder` nothing is written."""
    project = _open(path, [folder / "stations.csv"] if folder else [], False, changes or {})
    with project.file.blamed():
        guesses = starts(unknowns(project.model), "a forward run cannot find it")
        for slot in guesses:
            remark(f"The {slot.part} of {slot.name!r} is taken at its start")
        model, stations = checked(substituted(project.model, guesses)), project.data.stations
        options: dict[str, Any] = project.forward | {"precision": precision}
        columns = {"predicted": forward(model, stations, **options)}
        if layers:
            columns |= {f"{name}_field": field for name, field in layer_fields(model, stations, **options).items()}
        if gradient:
            columns["gradient"] = forward(model, stations, component="gradient", **options)
    table = project.data.places() | columns | project.data.as_given
    if folder:
        with replacing(folder / "stations.csv") as (draft,):
            write_table(draft, table, project.data.crs)
    return pd.DataFrame(table)


def discard_checkpoint(folder: Path) -> None:
    checkpoints.remove(folder / CHECKPOINT / str(jax.process_index()))


def run_invert(
    path: Path,
    folder: Path | None,
    progress: Callable[[Iteration], None] | None = None,
    *,
    changes: dict[str, Any] | None = None,
    pictures: bool = True,
    precision: str = "double",
    shared: bool = True,
) -> Run:
    """`changes` override settings by their dotted names. A `shared` run is one that every process takes part in."""
    started = time.perf_counter()
    outputs = [folder / name for name in RESULTS + PICTURES * pictures] if folder else []
    rank = jax.process_index() if shared else 0
    saved = folder / CHECKPOINT / str(rank) if folder else None
    ensemble = None
    with recording() as notes:
        with _FILES:
            project = _open(path, outputs, True, changes or {})
        stations, observed, wanted = project.data.stations, project.data.gravity, unknowns(project.model)
        assert observed is not None
        observed = observed + np.random.default_rng(project.seed).normal(0, project.perturb, observed.size)
        with project.file.blamed():
            if project.realizations:
                maps = sum(slot.part != "density" or unknown.smooth for slot, unknown in wanted.items())
                check_realizations(project.realizations, maps * project.model.grid.size)
            result = invert(
                project.model,
                stations,
                observed,
                **project.inverse,
                progress=progress,
                checkpoint=saved,
                precision=precision,
            )
            check_flat_map(project.data.crs, stations, observed, result.noise)
            if project.realizations:
                remark(f"{count(project.realizations, 'realization')} are drawn from seed {project.seed}")
                ensemble = result.posterior.sample(project.realizations, project.seed, shared=shared)
    record = replace(
        result.record,
        crs=project.data.crs,
        names=project.data.names,
        as_given=project.data.as_given,
        realizations=ensemble,
        title=path.name,
        attributes={"project": project.text} | ({"changes": json.dumps(changes)} if changes else {}),
        notes={
            "inputs": list(dict.fromkeys(map(str, project.file.inputs))),
            "assumed": notes.remarks,
            "warnings": notes.warnings,
            "seconds": round(time.perf_counter() - started, 1),
        },
    )
    result = replace(result, record=record)
    if folder and rank == 0:
        with _FILES:
            write_result(folder, result, pictures=pictures)
    if saved:
        checkpoints.remove(saved)
    return Run(result, summary_of(result))


def _open(path: Path, outputs: Sequence[Path], observed: bool, changes: dict[str, Any]) -> Contents:
    check_outputs(outputs, [])
    project = load(path, observed, changes)
    check_outputs(outputs, project.file.inputs)
    if outputs:
        check_replaceable(outputs[0].with_name("stations.csv"), "predicted")
    layers, stations = count(len(project.model.layers), "layer"), count(len(project.data.stations), "station")
    remark(f"{layers} on {project.model.grid}; {stations}")
    return project

"""What a project holds, read and checked without solving anything."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxgeo.errors import InputError, check_positive, count, warn
from jaxgeo.geometry.grid import Grid, describe_extent, describe_region
from jaxgeo.geometry.points import Picks
from jaxgeo.gravity.operator import check_survey
from jaxgeo.inversion import cautions, invert
from jaxgeo.inversion.unknowns.constraints import constraints
from jaxgeo.inversion.unknowns.kinds import UnknownDensity, UnknownTop, starts, unknowns
from jaxgeo.io.contents import extent, value_range
from jaxgeo.model.checks import checked
from jaxgeo.project.schema import Contents, asks_to_invert, load


def describe_project(path: Path, changes: dict[str, Any] | None = None) -> dict[str, Any]:
    """Plain numbers and text, fit for JSON. Picks are depths in metres, and the stations' range is in mGal."""
    project = load(path, asks_to_invert(path, changes), changes)
    model = project.model
    stations = project.data.stations
    surveyed = {"count": len(stations)} | extent([np.c_[stations.x, stations.y]])
    if project.data.gravity is not None:
        surveyed |= value_range(project.data.gravity)
    facts: dict[str, Any] = {
        "grid": {"nx": model.grid.nx, "ny": model.grid.ny, "region": list(model.grid.region)},
        **({"crs": project.data.crs} if project.data.crs else {}),
        "layers": [layer.name for layer in model.layers],
        "bodies": [body.name for body in model.bodies],
        "unknowns": [],
        "stations": surveyed,
        "picks": {},
        "deeper_than": {},
        "faults": {},
    }
    with project.file.blamed():
        check_survey(model.grid, stations)
        for unit in model.units:
            for part in ("top", "base", "density"):
                value = getattr(unit, part, None)
                if isinstance(value, UnknownTop | UnknownDensity):
                    facts["unknowns"].append(f"{unit.name} {part}")
                if isinstance(value, UnknownTop):
                    name = unit.name if part == "top" else f"{unit.name}_base"
                    for key in ("picks", "deeper_than"):
                        if getattr(value, key) is not None:
                            facts[key][name] = _picks(model.grid, getattr(value, key), f"the {key} of {name!r}")
                    if value.faults:
                        facts["faults"][name] = {"count": len(value.faults)} | extent(value.faults.lines)
        if facts["unknowns"]:
            _check_inversion(project)
        else:
            checked(model)
    return facts | {"inputs": list(dict.fromkeys(map(str, project.file.inputs)))}


def _check_inversion(project: Contents) -> None:
    """What `invert` refuses or warns of before it solves."""
    settings = project.inverse
    stations = project.data.stations
    assert project.data.gravity is not None
    known = constraints(project.model)
    wanted = unknowns(project.model)
    try:
        invert._survey(stations, project.data.gravity, settings["noise"], settings["anomaly"], tolerance=1.0)
    except InputError as error:  # what was read is still worth showing, as for a sample of a survey
        warn(str(error))
    check_positive("max_iterations", settings.get("max_iterations", 1))
    if settings["noise"] is None and any(unknown.smoothing is not None for unknown in wanted.values()):
        raise InputError("a smoothing weighs roughness against the noise, so state the noise too")
    if settings["optimizer"] == "slab":
        invert._check_slabs(known, settings["robust"], settings.get("trust", "auto"), ())
    first_stage = min(unknown.stage for unknown in wanted.values())
    starts({slot: one for slot, one in wanted.items() if one.stage > first_stage}, "it waits for a later stage")
    cautions.warn_of_buried_stations(known.model, stations)


def _picks(grid: Grid, picks: Picks, what: str) -> dict[str, Any]:
    outside = np.count_nonzero(~grid.contains(picks.x, picks.y))
    if outside == len(picks):
        raise InputError(
            f"{what} lie in {describe_extent(picks.x, picks.y)}, all outside the grid, {describe_region(grid.region)}"
        )
    if outside:
        warn(f"{what} have {count(outside, 'point')} outside the grid")
    return {"count": len(picks)} | value_range(picks.value) | extent([np.c_[picks.x, picks.y]])

"""The `info` and `convert` commands."""

import json
from argparse import Namespace
from typing import Any

import numpy as np

from jaxgeo._atomic import replacing
from jaxgeo.errors import LOG, InputError, check_choice, recording
from jaxgeo.geometry.grid import Grid
from jaxgeo.io.contents import describe, kind_of
from jaxgeo.io.files import check_outputs
from jaxgeo.io.grids import format_for, read_grid, save_grid
from jaxgeo.io.lines import read_faults, save_faults
from jaxgeo.io.meshes import read_with_direction, write_meshes
from jaxgeo.io.points import read_points
from jaxgeo.io.tables import write_table


def info(options: Namespace) -> None:
    with recording(quiet=options.json) as notes:
        kind, name = kind_of(options.file)
        kind = options.kind or ("grid" if options.variable else kind)
        facts = {"kind": kind, "format": name} | describe(
            options.file, kind, **choices(options), variable=options.variable
        )
    facts |= {"warnings": notes.warnings} if options.json and notes.warnings else {}
    print(json.dumps(facts) if options.json else "\n".join(f"{key:13}{_shown(value)}" for key, value in facts.items()))


def choices(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("column", "horizon", "xy")}


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return f"\n{'':13}".join(f"{name} ({rows})" for name, rows in value.items())
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def convert(options: Namespace) -> None:
    source, output = options.file, options.output
    check_outputs([output], [source])
    kind = options.kind or kind_of(source)[0]
    if kind not in ("grid", "model") and (options.like or options.spacing or options.format or options.crs):
        raise InputError(f"--like, --spacing, --format and --crs are for grids, and {source} holds {kind}")
    if kind == "surfaces":
        write_meshes(output, *read_with_direction(source))
    else:
        with replacing(output) as (draft,):
            if kind == "faults":
                save_faults(draft, read_faults(source))
            elif kind == "points":
                check_choice(f"the extension for the scattered points of {source}", output.suffix.lower(), (".csv",))
                write_table(draft, read_points(source, **choices(options)).columns())
            elif kind == "model" and not options.variable:
                raise InputError(f"{source} is a model; choose one of its grids with --variable, such as LAYER_top")
            else:
                data = _resampled(read_grid(source, options.variable), options)
                format = format_for(output, options.format, bool(Grid.like(data).rotation))
                save_grid(draft, data.assign_attrs({"crs": options.crs} if options.crs else {}), format)
                kind = format
    LOG.info("Wrote %s (%s)", output, kind)


def _resampled(data: Any, options: Namespace) -> Any:
    if not (options.like or options.spacing):
        return data
    x, y = (axis[[0, -1]][:, [0, -1]].ravel() for axis in Grid.like(data).nodes())
    grid = Grid.like(read_grid(options.like)) if options.like else Grid.around(x, y, options.spacing)
    values = grid.resampled(data)
    if np.isnan(values).all():
        raise InputError(f"{options.file} has no values on that grid ({grid})")
    return grid.label(values, data.name, **{key: value for key, value in data.attrs.items() if key != "registration"})

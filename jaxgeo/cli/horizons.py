"""The `horizon` command."""

import dataclasses
from argparse import Namespace

import numpy as np

from jaxgeo.errors import LOG, check_choice, count
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.io.files import check_outputs, replacing
from jaxgeo.io.meshes import SUFFIXES, mesh_text, read_with_direction
from jaxgeo.io.netcdf import write_grid
from jaxgeo.io.points import read_points
from jaxgeo.io.tables import write_table
from jaxgeo.mesh.horizon import fit_horizon
from jaxgeo.model.checks import direction


def horizon(options: Namespace) -> None:
    check_choice(f"the extension of {options.output}", options.output.suffix.lower(), SUFFIXES)
    outputs = {name: path for name in ("output", "cutoffs", "polygons", "grid") if (path := getattr(options, name))}
    check_outputs([*outputs.values()], [options.points, *options.faults])
    points, files = read_points(options.points, options.column), [*map(read_with_direction, options.faults)]
    positive, faults = options.positive or direction(points.name), [mesh for meshes, _ in files for mesh in meshes]
    if positive is None:
        positive = files[0][1] if files else "down"
        LOG.info(
            "%r is taken as positive %s%s; --positive says otherwise",
            points.name,
            positive,
            ", like the faults" * bool(files),
        )
    picks = Picks(points.picks.x, points.picks.y, points.picks.value * (sign := 1 if positive == "down" else -1))
    LOG.info("%s of %r and %s", count(len(picks), "pick"), points.name, count(len(faults), "fault"))

    settings = {name: getattr(options, name) for name in ("tolerance", "omega", "spacing", "region")}
    found = fit_horizon(picks, faults, **settings, constraints="soft" if options.soft else "hard", progress=_show)
    LOG.info("Kept iteration %d, with %s", found.iteration, count(len(found.mesh.triangles), "triangle"))
    with replacing(*outputs.values()) as drafts:
        for name, draft in zip(outputs, drafts, strict=True):
            if name == "output":
                mesh = Mesh(**dataclasses.asdict(found.mesh) | {"name": options.output.stem})
                draft.write_text(mesh_text(draft, [mesh], positive), "utf-8")
            elif name == "cutoffs":
                write_table(draft, dict(found.cutoffs))
            elif name == "polygons":
                lines = found.heave_polygons.lines
                x, y = np.concatenate([np.empty((0, 2)), *lines]).T
                write_table(draft, {"fault": np.repeat(np.arange(len(lines)), [*map(len, lines)]), "x": x, "y": y})
            else:
                nodes = Grid.around(*found.mesh.vertices[:, :2].T, options.grid_spacing)
                write_grid(draft, (sign * found.to_grid(nodes)).rename(points.name), points.map_unit)
    LOG.info("Wrote %s", ", ".join(map(str, outputs.values())))


def _show(number: int, share: float) -> None:
    LOG.info("iteration %2d: %5.1f%% of the picks are beyond the tolerance", number, 100 * share)

"""The `horizon` command."""

import dataclasses
from argparse import Namespace

from jaxgeo._atomic import replacing
from jaxgeo.cli.files import choices
from jaxgeo.errors import LOG, check_choice, count
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.io.files import check_outputs
from jaxgeo.io.grids import format_for, save_grid
from jaxgeo.io.lines import SUFFIXES as LINE_SUFFIXES
from jaxgeo.io.lines import save_faults
from jaxgeo.io.meshes import SUFFIXES, mesh_text, read_with_direction
from jaxgeo.io.points import read_points
from jaxgeo.io.tables import write_table
from jaxgeo.mesh.horizon import fit_horizon
from jaxgeo.model.checks import direction


def horizon(options: Namespace) -> None:
    check_choice(f"the extension of {options.output}", options.output.suffix.lower(), SUFFIXES)
    outputs = {
        name: path for name in ("output", "cutoffs", "polygons", "grid", "plot") if (path := getattr(options, name))
    }
    check_outputs([*outputs.values()], [options.points, *options.faults])
    if options.grid:
        format_for(options.grid)
    if options.polygons:
        check_choice(f"the extension of {options.polygons}", options.polygons.suffix.lower(), LINE_SUFFIXES)
    if options.plot:
        from jaxgeo.plot import sheets  # matplotlib is slow to import

        sheets.check_picture(options.plot)
    points, files = read_points(options.points, **choices(options)), [*map(read_with_direction, options.faults)]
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
                save_faults(draft, found.heave_polygons)
            elif name == "plot":
                sheets.save(sheets.horizon(found, picks, faults), draft)
            else:
                nodes = Grid.around(found.mesh.vertices[:, 0], found.mesh.vertices[:, 1], options.grid_spacing)
                save_grid(draft, (sign * found.to_grid(nodes)).rename(points.name), format_for(draft))
    LOG.info("Wrote %s", ", ".join(map(str, outputs.values())))


def _show(number: int, share: float) -> None:
    LOG.info("iteration %2d: %5.1f%% of the picks are beyond the tolerance", number, 100 * share)

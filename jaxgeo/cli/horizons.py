"""The `horizon` command."""

from argparse import Namespace
from pathlib import Path

from jaxgeo import units
from jaxgeo.cli.files import read_picks_of
from jaxgeo.errors import LOG, check_choice, count
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.io.files import check_outputs
from jaxgeo.io.grids import declared, format_for, replacing_grids, save_grid
from jaxgeo.io.lines import SUFFIXES as LINE_SUFFIXES
from jaxgeo.io.lines import save_faults
from jaxgeo.io.meshes import SUFFIXES, Surfaces, mesh_text, read_surfaces
from jaxgeo.io.points import Points
from jaxgeo.io.tables import write_table
from jaxgeo.mesh.horizon import fit_horizon

_OUTPUTS = "output", "cutoffs", "polygons", "grid", "plot"


def horizon(options: Namespace) -> None:
    outputs = _checked_outputs(options)
    points = read_picks_of(options.points, options)
    files = [read_surfaces(path) for path in options.faults]
    # Everything is in the picks' units, or in the faults' if only those state theirs.
    map_unit = points.map_unit or (files[0].map_unit if files else "")
    unit = points.unit or (files[0].unit if files else "")
    faults = []
    for path, file in zip(options.faults, files, strict=True):
        faults += _in_units(file, map_unit, unit, path)
    positive = options.positive or points.direction() or _assumed_direction(points, files)
    sign = 1 if positive == "down" else -1
    picks = Picks(points.picks.x, points.picks.y, points.picks.value * sign, names=points.picks.names)
    LOG.info(
        "%s of %r, positive %s, and %s", count(len(picks), "pick"), points.name, positive, count(len(faults), "fault")
    )

    settings = {name: getattr(options, name) for name in ("tolerance", "omega", "spacing", "region")}
    found = fit_horizon(picks, faults, **settings, constraints="soft" if options.soft else "hard", progress=_show)
    LOG.info("Kept iteration %d, with %s", found.iteration, count(len(found.mesh.triangles), "triangle"))

    grids = {options.grid: format_for(options.grid)} if options.grid else {}
    with replacing_grids(grids, points.crs, *outputs.values()) as drafts:
        for name, draft in zip(outputs, drafts, strict=True):
            if name == "output":
                mesh = Mesh(found.mesh.vertices, found.mesh.triangles, options.output.stem)
                draft.write_text(mesh_text(draft, [mesh], positive, map_unit, unit), "utf-8")
            elif name == "cutoffs":
                write_table(draft, dict(found.cutoffs))
            elif name == "polygons":
                save_faults(draft, found.heave_polygons, map_unit)
            elif name == "plot":
                from jaxgeo.plot import sheets

                sheets.save(sheets.horizon(found, picks, faults, points.crs), draft)
            else:
                x, y, _ = found.mesh.vertices.T
                surface = sign * found.to_grid(Grid.around(x, y, options.grid_spacing))
                surface = surface.rename(points.name).assign_attrs(
                    declared(units=unit, map_units=map_unit, crs=points.crs)
                )
                save_grid(draft, surface, format_for(draft))
    LOG.info("Wrote %s", ", ".join(map(str, outputs.values())))


def _checked_outputs(options: Namespace) -> dict[str, Path]:
    """The files to write, by their options. Any that could not be written is refused before the work begins."""
    check_choice(f"the extension of {options.output}", options.output.suffix.lower(), SUFFIXES)
    outputs = {name: path for name in _OUTPUTS if (path := getattr(options, name))}
    check_outputs([*outputs.values()], [options.points, *options.faults])
    if options.grid:
        format_for(options.grid)
    if options.polygons:
        check_choice(f"the extension of {options.polygons}", options.polygons.suffix.lower(), LINE_SUFFIXES)
    if options.plot:
        from jaxgeo.plot import sheets  # matplotlib is slow to import

        sheets.check_picture(options.plot)
    return outputs


def _assumed_direction(points: Points, files: list[Surfaces]) -> str:
    """For picks whose heading does not tell: that of the first file of faults, or else down."""
    positive = files[0].positive if files else "down"
    reason = ", like the faults" if files else ""
    LOG.info("%r is taken as positive %s%s; --positive says otherwise", points.name, positive, reason)
    return positive


def _in_units(file: Surfaces, map_unit: str, unit: str, path: Path) -> list[Mesh]:
    """Programs write "m" into a TSurf whatever it holds, so lengths are converted only to lengths."""
    across = map_unit if units.is_length(map_unit) and units.is_length(file.map_unit) else ""
    down = unit if units.is_length(unit) and units.is_length(file.unit) else ""
    return file.converted(across, down, str(path))


def _show(number: int, share: float) -> None:
    LOG.info("iteration %2d: %5.1f%% of the picks are beyond the tolerance", number, 100 * share)

"""What each command does and says."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from jaxgeo.errors import LOG, InputError, count
from jaxgeo.geometry.grid import Grid, check_region, default_spacing
from jaxgeo.inversion.iteration import Iteration
from jaxgeo.io.files import check_writable, replacing
from jaxgeo.io.netcdf import write_grid
from jaxgeo.io.points import read_faults, read_points
from jaxgeo.io.tables import write_table
from jaxgeo.project import demo as example
from jaxgeo.project.runs import run_forward, run_invert
from jaxgeo.surfaces.interpolation import interpolate


def grid(options: Namespace) -> None:
    output: Path = options.output
    if output.suffix.lower() not in (".nc", ".csv"):
        raise InputError(f"cannot tell what format {output} should be; end its name with .nc or .csv")
    check_writable(output)
    points = read_points(options.points, options.column)
    faults = options.faults and read_faults(options.faults, points.map_unit)
    if output.exists() and any(path and output.samefile(path) for path in (options.points, options.faults)):
        raise InputError(f"writing {output} would overwrite an input")
    picks = points.picks
    if options.region:
        west, east, south, north = check_region(options.region)
        nodes = Grid(options.region, options.spacing or default_spacing(east - west, north - south, len(picks)))
    else:
        nodes = Grid.around(picks.x, picks.y, options.spacing)
    LOG.info("%s of %r and %s on %s", count(len(picks), "pick"), points.name, count(len(faults or ()), "fault"), nodes)

    result = interpolate(picks, nodes, faults, tension=options.tension, coupling=options.coupling)
    for name in ("tension", "coupling") if faults else ("tension",):
        source = "too few distinct picks to choose" if result.blind_error is None else "by cross-validation"
        LOG.info(
            "%s %g (%s)", name.title(), getattr(result, name), source if getattr(options, name) is None else "given"
        )
    if result.blind_error is not None:
        LOG.info("A pick left out is missed by %.3g on average", result.blind_error)
    largest = np.nanmax(np.abs(result.residuals))
    LOG.info(
        "Solved in %s; picks are missed by %.3g at most",
        count(int(result.convergence.iterations), "iteration"),
        largest,
    )

    surface = result.surface.rename(points.name).assign_attrs({"units": points.unit} if points.unit else {})
    with replacing(output) as (draft,):
        if output.suffix.lower() == ".nc":
            write_grid(draft, surface, points.map_unit, tension=result.tension, coupling=result.coupling)
        else:
            x, y = np.meshgrid(nodes.x, nodes.y)
            name = points.name if points.name not in ("x", "y") else "z"
            write_table(draft, {"x": x.ravel(), "y": y.ravel(), name: surface.values.ravel()})
    LOG.info("Wrote %s", output)


def forward(options: Namespace) -> None:
    predicted = run_forward(options.project, options.output, options.layers, options.gradient)
    LOG.info("Wrote %s: %.6g to %.6g mGal", options.output / "stations.csv", predicted.min(), predicted.max())


def invert(options: Namespace) -> None:
    summary = run_invert(options.project, options.output, _show)
    LOG.info("Stopped after %s; %s", count(summary["iterations"], "iteration"), summary["reason"])
    for found in summary["unknowns"]:
        LOG.info("%s of %s: %s", found["part"].title(), found["name"], found["text"])
    LOG.info("Residual %(residual_rms).3g mGal for noise of %(noise).3g; smoothing %(smoothing).3g", summary)
    if summary["regional_wavelength"]:
        LOG.info("The regional has wavelengths above %(regional_wavelength).0f m", summary)
    if summary["outliers"]:
        LOG.info("Set aside %s, marked in stations.csv", count(summary["outliers"], "outlier"))
    for patch in summary["diagnosis"][:3]:
        LOG.info("Above the noise: %s", patch["text"])
    LOG.info("Wrote %s; open report.html, or map.png and section.png", options.output)


def demo(options: Namespace) -> None:
    folder: Path = options.output
    project, present = folder / "project.toml", [name for name in example.FILES if (folder / name).exists()]
    if len(present) == len(example.FILES):
        LOG.info("Using %s as it is", project)
    elif present:
        raise InputError(f"{folder} already holds {present[0]}; choose another folder with -o")
    else:
        check_writable(project)
        example.write_demo(folder)
        LOG.info("Wrote %s and its data", project)
    invert(Namespace(project=project, output=folder / "results"))
    LOG.info("Edit the project and run it again with: jaxgeo invert %s -o %s", project, folder / "results")


def _show(step: Iteration) -> None:
    if step.number == 1:
        LOG.info("iteration  residual, mGal  smoothing  change, m")
    LOG.info("%9d  %14.4g  %9.1e  %9.1f", step.number, step.misfit, step.smoothing, step.change)

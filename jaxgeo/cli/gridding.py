"""The `grid` command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo.errors import LOG, InputError, count
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid, check_region, default_spacing
from jaxgeo.gridding.interpolation import interpolate
from jaxgeo.gridding.knowledge import shown
from jaxgeo.gridding.methods import interpolate_by
from jaxgeo.gridding.result import Interpolation
from jaxgeo.gridding.strike import estimate_strike
from jaxgeo.io.files import check_outputs, replacing
from jaxgeo.io.netcdf import read_grid, write_grid
from jaxgeo.io.points import Points, read_faults, read_picks, read_points, read_polygons
from jaxgeo.io.structure import read_dips, read_lines, read_throws
from jaxgeo.io.tables import write_table

_DSI_ONLY = (
    "tension", "coupling", "min", "max", "guide", "dips", "throws", "contours", "breaks", "strike", "anisotropy",
    "mistie", "mistie_scale", "robust", "residuals", "throw_table", "blocks",
)  # fmt: skip


def grid(options: Namespace) -> None:
    output: Path = options.output
    if output.suffix.lower() not in (".nc", ".csv"):
        raise InputError(f"cannot tell what format {output} should be; end its name with .nc or .csv")
    outputs = {
        name: path for name in ("output", "residuals", "throw_table", "blocks") if (path := getattr(options, name))
    }
    given = [value for name, value in vars(options).items() if name not in outputs]
    check_outputs(
        [*outputs.values()], [path for path in (*given, *options.min, *options.max) if isinstance(path, Path)]
    )
    points = read_points(options.points, options.column)
    faults = options.faults and read_faults(options.faults, points.map_unit)
    picks = points.picks
    if options.region:
        west, east, south, north = check_region(options.region)
        nodes = Grid(options.region, options.spacing or default_spacing(east - west, north - south, len(picks)))
    else:
        nodes = Grid.around(picks.x, picks.y, options.spacing)
    LOG.info("%s of %r and %s on %s", count(len(picks), "pick"), points.name, count(len(faults or ()), "fault"), nodes)

    if options.method == "dsi":
        result = interpolate(picks, nodes, faults, **_settings(options, points, nodes, faults))
        _describe(options, result, bool(faults))
    surface = result.surface if options.method == "dsi" else _by_method(options, points, nodes, faults)
    surface = surface.rename(points.name).assign_attrs({"units": points.unit} if points.unit else {})
    chosen = {"tension": result.tension, "coupling": result.coupling} if options.method == "dsi" else {}
    with replacing(*outputs.values()) as drafts:
        for name, draft in zip(outputs, drafts, strict=True):
            if name == "residuals":
                write_table(draft, _residuals(points, result))
            elif name == "throw_table":
                write_table(draft, dict(result.throws))
            elif draft.suffix.lower() == ".csv":
                data, (x, y) = surface if name == "output" else result.blocks, np.meshgrid(nodes.x, nodes.y)
                write_table(
                    draft,
                    {
                        "x": x.ravel(),
                        "y": y.ravel(),
                        str(data.name) if data.name not in ("x", "y") else "z": data.values.ravel(),
                    },
                )
            else:
                write_grid(draft, surface if name == "output" else result.blocks, points.map_unit, **chosen)
    LOG.info("Wrote %s", ", ".join(map(str, outputs.values())))


def _by_method(options: Namespace, points: Points, nodes: Grid, faults: Faults | None) -> xr.DataArray:
    for name in _DSI_ONLY:
        if getattr(options, name) not in (None, []) and getattr(options, name) is not False:
            raise InputError(f"--{name.replace('_', '-')} needs --method dsi; `--guide triangles` combines the two")
    surface = interpolate_by(
        options.method, points.picks, nodes, faults, max_edge=_max_edge(options), interval=options.interval
    )
    within = options.within and read_polygons(options.within, points.map_unit)
    return surface.where(shown(nodes, points.picks, within, options.max_distance))


def _max_edge(options: Namespace) -> float | str:
    return options.max_edge if isinstance(options.max_edge, float) else str(options.max_edge or "mean")


def _guide(options: Namespace, points: Points, nodes: Grid, faults: Faults | None) -> xr.DataArray:
    if str(options.guide) == "triangles":
        return interpolate_by("triangles", points.picks, nodes, faults, max_edge=_max_edge(options))
    return read_grid(options.guide)


def _settings(options: Namespace, points: Points, nodes: Grid, faults: Faults | None) -> dict[str, Any]:
    if options.mistie_scale and not options.mistie:
        raise InputError("--mistie-scale needs --mistie COLUMN")
    terms = [("dips", read_dips(options.dips))] if options.dips else []
    terms += [("throws", read_throws(options.throws))] if options.throws else []
    if options.strike or options.anisotropy:
        if not options.strike:
            raise InputError("--anisotropy needs --strike")
        terms.append(("along", {"azimuth": _strike(options.strike, points, nodes), "ratio": options.anisotropy or 3}))
    return {
        **{name: getattr(options, name) for name in ("tension", "coupling", "robust", "max_distance")},
        "lower": [*map(_bound, options.min)],
        "upper": [*map(_bound, options.max)],
        "guide": options.guide and _guide(options, points, nodes, faults),
        "contours": read_lines(options.contours, valued=True) if options.contours else (),
        "breaks": read_lines(options.breaks, valued=False) if options.breaks else (),
        "terms": (lambda surface: [getattr(surface, kind)(**given) for kind, given in terms]) if terms else None,
        "misties": options.mistie and points.labels(options.mistie),
        "mistie_scales": options.mistie_scale,
        "validate": bool(options.residuals),
        "within": options.within and read_polygons(options.within, points.map_unit),
    }


def _bound(given: float | Path) -> Any:
    if isinstance(given, float):
        return given
    return read_grid(given) if given.suffix.lower() in (".nc", ".grd") else read_picks(given)


def _strike(given: float | Path, points: Points, nodes: Grid) -> Any:
    if isinstance(given, float):
        return given
    return read_grid(given) if given.exists() else estimate_strike(points.picks, points.labels(str(given)), nodes)


def _describe(options: Namespace, result: Interpolation, faulted: bool) -> None:
    for name in ("tension", "coupling") if faulted else ("tension",):
        source = "too few distinct picks to choose" if result.blind_error is None else "by cross-validation"
        LOG.info(
            "%s %g (%s)", name.title(), getattr(result, name), source if getattr(options, name) is None else "given"
        )
    if result.misties is not None:
        LOG.info("Misties:\n%s", result.misties.to_string(float_format="{:.4g}".format, max_rows=40))
    if result.guide_scale is not None:
        LOG.info("The guide is scaled by %.4g", result.guide_scale)
    if result.blind_error is not None:
        LOG.info("A pick left out is missed by %.3g on average", result.blind_error)
    sizes = ", ".join(f"{name} {size:.3g}" for name, size in result.statistics.items())
    LOG.info("Solved in %s; misses at the picks: %s", count(int(result.convergence.iterations), "iteration"), sizes)


def _residuals(points: Points, result: Interpolation) -> dict[str, Any]:
    names = {} if points.names is None else {"name": points.names}
    found = {"residual": result.residuals, "blind_error": result.blind_errors, "suspect": result.suspects.astype(int)}
    return names | {"x": points.picks.x, "y": points.picks.y, "value": points.picks.value} | found

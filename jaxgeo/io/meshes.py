"""Triangulated surfaces: GOCAD TSurf to read and write, fault sticks to read, VTK and OBJ to write."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo._atomic import replacing
from jaxgeo.errors import InputError, check_choice, count, remark
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.io import units
from jaxgeo.io.dialects import gocad_units
from jaxgeo.io.files import PathLike, existing, read_text
from jaxgeo.io.rasters.common import one_line

SUFFIXES = (".ts", ".vtk", ".obj")


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Meshes with depth positive down, and what their file says about them."""

    meshes: list[Mesh]
    positive: str = "down"  # as z is in the file
    map_unit: str = ""
    unit: str = ""

    def converted(self, map_unit: str, unit: str, what: str) -> list[Mesh]:
        across = units.ratio(self.map_unit, map_unit, what)
        scale = [across, across, units.ratio(self.unit, unit, what)]
        return [Mesh(mesh.vertices * scale, mesh.triangles, mesh.name) for mesh in self.meshes]


def read_meshes(path: PathLike) -> list[Mesh]:
    """Read every surface in a GOCAD TSurf file, or every fault in a file of Charisma sticks.

    Parameters
    ----------
    path : str or path
        The file, which is recognized by its content and may be gzipped.

    Returns
    -------
    list of Mesh
        With depth positive down. Lengths are converted to metres from the units that the file declares.
        A TSurf file without ``ZPOSITIVE`` is taken to hold elevations.

    Examples
    --------
    >>> jg.write_meshes("fault.ts", jg.Mesh([(0, 0, 500), (0, 900, 500), (800, 0, 1300)], [(0, 1, 2)], "main"))
    >>> [mesh.name for mesh in jg.read_meshes("fault.ts")]
    ['main']
    """
    surfaces = read_surfaces(path)
    return surfaces.converted("m", "m" if units.is_length(surfaces.unit) else "", str(path))


def read_surfaces(path: PathLike) -> Surfaces:
    """In the file's own units."""
    path = existing(path)
    text = read_text(path)
    if re.search(r"(?im)^[ \t]*GOCAD\s+TSurf", text):
        surfaces = _tsurf(path, text)
    elif re.search(r"(?im)^[ \t]*INLINE-", text):
        surfaces = Surfaces(_sticks(path, text))
    else:
        raise InputError(f"{path} is neither GOCAD TSurf nor Charisma fault sticks")
    in_units = f"; x and y in {surfaces.map_unit}, z in {surfaces.unit}" if surfaces.unit else ""
    remark(f"{path}: {count(len(surfaces.meshes), 'surface')} with z positive {surfaces.positive}{in_units}")
    return surfaces


def _tsurf(path: Path, text: str) -> Surfaces:
    objects: list[Surfaces] = []
    name = map_unit = unit = positive = ""
    reading = False
    numbers: dict[str, int] = {}
    vertices: list[list[float]] = []
    triangles: list[list[int]] = []
    for line_number, line in enumerate(text.split("\n"), 1):
        key, *words = [*line.removeprefix("HDR ").replace("name:", "name: ").split(), ""]
        try:
            match key.upper():
                case "GOCAD":
                    reading = words[0].lower() == "tsurf"
                    name = map_unit = unit = positive = ""
                    numbers, vertices, triangles = {}, [], []
                case "NAME:" if not name:
                    name = " ".join(words).strip()
                case "AXIS_UNIT":
                    map_unit, unit = gocad_units(words)
                case "ZPOSITIVE":
                    positive = {"depth": "down", "elevation": "up"}[words[0].lower()]
                case "VRTX" | "PVRTX":
                    numbers[words[0]] = len(vertices)
                    vertices.append([float(words[k]) for k in (1, 2, 3)])
                case "ATOM" | "PATOM":
                    numbers[words[0]] = numbers[words[1]]
                case "TRGL" if reading:
                    triangles.append([numbers[words[k]] for k in range(3)])
                case "END" if reading:
                    if not positive:
                        remark(f"{path} has no ZPOSITIVE; z is taken as positive up, as GOCAD does")
                    depths = np.reshape(vertices, (-1, 3)) * [1, 1, 1 if positive == "down" else -1]
                    objects.append(Surfaces([Mesh(depths, triangles, name)], positive or "up", map_unit, unit))
                    reading = False
        except (ValueError, KeyError, IndexError) as error:
            cause = error if isinstance(error, InputError) else f"cannot read {line.strip()[:60]!r}"
            raise InputError(f"{path}, line {line_number}: {cause}") from None
    if reading or not objects:
        raise InputError(f"{path} is cut short: its last surface has no END")
    last = objects[-1]
    meshes = [mesh for one in objects for mesh in one.converted(last.map_unit, last.unit, str(path))]
    return replace(last, meshes=meshes)


def _sticks(path: Path, text: str) -> list[Mesh]:
    faults: dict[str, dict[str, list[list[float]]]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.upper().partition("INLINE-")[1] and line[line.upper().index("INLINE-") + 7 :].split():
            try:
                point = [float(words[k]) for k in (2, 3, 4)]
                faults.setdefault(" ".join(words[5:-1]), {}).setdefault(words[6:][-1], []).append(point)
            except (ValueError, IndexError):
                raise InputError(f"{path}, line {number}: expected inline, crossline, x, y, z, fault, stick") from None
    return [_stitched(path, name, [np.array(stick) for stick in sticks.values()]) for name, sticks in faults.items()]


def _stitched(path: Path, name: str, sticks: list[Host]) -> Mesh:
    """Sticks are put in order along strike. Between two, each triangle takes the shorter way down."""
    if len(sticks) < 2 or max(map(len, sticks)) < 2:
        raise InputError(f"{path}: fault {name!r} needs two sticks, one of them with two points, to make a surface")
    centres = np.array([stick[:, :2].mean(axis=0) for stick in sticks])
    along = centres @ np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2][0]
    sticks = [sticks[k] if sticks[k][0, 2] <= sticks[k][-1, 2] else sticks[k][::-1] for k in np.argsort(along)]
    vertices, firsts, triangles = np.concatenate(sticks), np.cumsum([0, *map(len, sticks)]), []
    for a, b, end in zip(firsts, firsts[1:], firsts[2:], strict=False):
        stop = b
        while a + 1 < stop or b + 1 < end:
            gaps = [
                np.linalg.norm(vertices[i] - vertices[j]) if i < stop and j < end else np.inf
                for i, j in ((a + 1, b), (a, b + 1))
            ]
            triangles.append([a, b, a + 1 if gaps[0] <= gaps[1] else b + 1])
            a, b = (a + 1, b) if gaps[0] <= gaps[1] else (a, b + 1)
    return Mesh(vertices, triangles, name)


def write_meshes(path: PathLike, meshes: Mesh | Sequence[Mesh], positive: str = "down") -> None:
    """Write triangulated surfaces to one file.

    Parameters
    ----------
    path : str or path
        The extension chooses the format: ``.ts`` for GOCAD TSurf, ``.vtk`` for legacy VTK, or ``.obj`` for Wavefront.
    meshes : Mesh or sequence of Mesh
        With depth positive down. TSurf declares their lengths to be metres.
    positive : {"down", "up"}, default "down"
        The direction of z in a TSurf file. In VTK and OBJ it is always up.

    Examples
    --------
    >>> from pathlib import Path
    >>> fault = jg.Mesh([(0, 0, 500), (0, 900, 500), (800, 0, 1300)], [(0, 1, 2)], "main")
    >>> jg.write_meshes("fault.obj", fault)
    >>> print(Path("fault.obj").read_text().strip())
    o main
    v 0 0 -500
    v 0 900 -500
    v 800 0 -1300
    f 1 2 3
    """
    path = Path(path)
    with replacing(path) as (draft,):
        draft.write_text(mesh_text(path, [meshes] if isinstance(meshes, Mesh) else meshes, positive), "utf-8")


def mesh_text(path: Path, meshes: Sequence[Mesh], positive: str, map_unit: str = "", unit: str = "") -> str:
    across, down = (one_line(name).replace(" ", "") or "m" for name in (map_unit, unit))
    check_choice("positive", positive, ("down", "up"))
    check_choice(f"the extension of {path}", suffix := path.suffix.lower(), SUFFIXES)
    sign, lines = 1 if suffix == ".ts" and positive == "down" else -1, []
    points = [[f"{x:.12g} {y:.12g} {sign * z + 0.0:.12g}" for x, y, z in mesh.vertices] for mesh in meshes]
    firsts = np.cumsum([0, *map(len, points)])
    for mesh, own, first in zip(meshes, points, firsts, strict=False):
        name = re.sub(r"[\s{}#]+", " ", mesh.name).strip() or "surface"
        if suffix == ".ts":
            lines += [
                "GOCAD TSurf 1",
                "HEADER {",
                f"name: {name}",
                "}",
                "GOCAD_ORIGINAL_COORDINATE_SYSTEM",
                "NAME Default",
            ]
            lines += [
                'AXIS_NAME "X" "Y" "Z"',
                f'AXIS_UNIT "{across}" "{across}" "{down}"',
                f"ZPOSITIVE {'Depth' if sign > 0 else 'Elevation'}",
            ]
            lines += [
                "END_ORIGINAL_COORDINATE_SYSTEM",
                "TFACE",
                *(f"VRTX {k} {point}" for k, point in enumerate(own, 1)),
            ]
            lines += [*(f"TRGL {a} {b} {c}" for a, b, c in mesh.triangles + 1), "END"]
        elif suffix == ".obj":
            lines += [
                f"o {name}",
                *(f"v {point}" for point in own),
                *(f"f {a} {b} {c}" for a, b, c in mesh.triangles + first + 1),
            ]
        else:
            lines += [f"3 {a} {b} {c}" for a, b, c in mesh.triangles + first]
    if suffix == ".vtk":
        head = [
            "# vtk DataFile Version 3.0",
            "jaxgeo surfaces, z up",
            "ASCII",
            "DATASET UNSTRUCTURED_GRID",
            f"POINTS {firsts[-1]} double",
        ]
        cells = [f"CELLS {len(lines)} {4 * len(lines)}", *lines, f"CELL_TYPES {len(lines)}", *["5"] * len(lines)]
        lines = [*head, *(point for own in points for point in own), *cells]
    return "\n".join(lines) + "\n"

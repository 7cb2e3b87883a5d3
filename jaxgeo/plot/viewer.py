"""The report's 3-D view: the scene as data, and the HTML in which `viewer.js` draws it."""

import base64
import json
from html import escape
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from jaxgeo._arrays import Host
from jaxgeo.inversion.results.inversion import Inversion
from jaxgeo.inversion.unknowns.kinds import unknowns
from jaxgeo.model.layers import Slot
from jaxgeo.plot.contours import Levels
from jaxgeo.plot.evidence import evidence_for, found_map, surface_slots, title_of
from jaxgeo.plot.style import FAULT_COLOUR, round_step, surface_colours
from jaxgeo.plot.triangulation import fault_faces, thinned, triangulated
from jaxgeo.plot.wells import MOST_LABELLED, names_of

SCRIPT = resources.files(__package__).joinpath("viewer.js").read_text("utf-8")

_MOST_NODES = 110  # each way, which a browser turns smoothly without a graphics card, in 0.6 MB
_USUAL_HEIGHT = 0.2  # of the map's longer side, that the relief is first exaggerated to
_DEPTH_TICKS = 4


def viewer(result: Inversion) -> str:
    """The HTML of the view, or nothing if the model has no surface to show. It needs `SCRIPT` after it."""
    scene = scene_of(result)
    if scene is None:
        return ""
    # With every "<" escaped, no name can end the element that holds the data.
    data = json.dumps(scene, allow_nan=False).replace("<", "\\u003c")
    switches = "".join(
        f'<label><input type="checkbox" class="surface" checked> {escape(surface["title"])}</label>\n'
        for surface in scene["surfaces"]
    )
    return f"""<canvas id="view" width="1440" height="860" tabindex="0" role="img" aria-label="The surfaces in 3-D">
</canvas>
<noscript><p>This view needs JavaScript.</p></noscript>
<p class="controls">{switches}
<label>Height <input id="height" type="range" min="-3" max="2" step="0.1" value="0"></label>
<label>Zoom <input id="zoom" type="range" min="-1" max="2" step="0.1" value="0"></label>
<button id="reset" type="button">Reset</button></p>
<p class="note">Drag the view, or use the arrow keys, to turn it. <output id="status"></output></p>
<script id="scene" type="application/json">{data}</script>"""


def scene_of(result: Inversion) -> dict[str, Any] | None:
    """The surfaces that were sought, with their wells. Places are in metres from the middle of the map."""
    grid = result.model.grid
    west, east, south, north = grid.region
    middle = np.array([(west + east) / 2, (south + north) / 2, 0])
    slots = surface_slots(result) or [Slot(slot.name, "top") for slot in unknowns(result.record.model)]
    surfaces = [surface for slot in slots if (surface := _surface(result, slot, middle))]
    if not surfaces:
        return None
    shallowest = min(surface["edges"][0] for surface in surfaces)
    deepest = max(surface["edges"][-1] for surface in surfaces)
    step = round_step((deepest - shallowest) / _DEPTH_TICKS)
    return {
        "size": [east - west, north - south],
        "depths": [shallowest, deepest],
        "ticks": (step * np.arange(np.ceil(shallowest / step), np.floor(deepest / step) + 1)).round(6).tolist(),
        "exaggeration": round_step(_USUAL_HEIGHT * max(east - west, north - south) / (deepest - shallowest)),
        "faultColour": [round(255 * part) for part in to_rgb(FAULT_COLOUR)],
        "surfaces": surfaces,
    }


def _surface(result: Inversion, slot: Slot, middle: Host) -> dict[str, Any] | None:
    """In the bands of colour that its map has. None if it is absent, or if it is level and was not sought."""
    surface = found_map(result.model, slot)
    evidence = evidence_for(result, slot)
    mesh = triangulated(*thinned(surface, evidence.faults, _MOST_NODES), evidence.faults)
    levels = Levels(surface.values)
    if mesh is None or not (levels.interval or slot in surface_slots(result)):
        return None
    colours = surface_colours("down")(levels.norm((levels.edges[:-1] + levels.edges[1:]) / 2), bytes=True)
    wells = []
    for group, is_reached in ((evidence.picks, True), (evidence.not_reached, False)):
        if group and len(group) <= MOST_LABELLED:
            places = np.c_[group.x, group.y, group.value] - middle
            is_inside = result.model.grid.contains(group.x, group.y)
            for name, place, is_shown in zip(names_of(group), places.tolist(), is_inside, strict=True):
                wells += [{"name": name, "place": place, "reached": is_reached}] if is_shown else []
    return {
        "title": title_of(slot),
        "vertices": _packed(mesh.vertices - middle, "<f4"),
        "triangles": _packed(mesh.triangles, "<u4"),
        "faces": _packed(fault_faces(mesh) if evidence.faults else np.empty(0), "<u4"),
        "edges": levels.edges.tolist(),
        "colours": colours[:, :3].tolist(),
        "wells": wells,
    }


def _packed(values: Host, dtype: str) -> str:
    """The bytes of one of JavaScript's typed arrays, as text."""
    return base64.b64encode(values.astype(dtype).tobytes()).decode()

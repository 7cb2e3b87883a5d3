"""Wells on a map or a section, with their names, depths and misses."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from jaxgeo._arrays import Host
from jaxgeo.geometry.points import Picks
from jaxgeo.plot.labels import Room, text_size
from jaxgeo.plot.style import LABEL_ORDER, SMALL_TEXT, WELL_ORDER, halo, literal, written

MOST_LABELLED = 60  # more picks than this are soundings or seismic, and are drawn as dots
NOT_REACHED = "v"  # the marker of a well that stopped above the surface

_INK = 3000.0  # square points that all the symbols share
_SMALLEST_SYMBOL = 1.5  # square points
_LARGEST_SYMBOL = 36.0
_SMALLEST_OUTLINED = 4.0
_COLOURED_SHARE = 0.98  # of the misses that the colours span, so that one blunder does not pale the rest
_LONGEST_NAME = 24  # letters
_LABEL_GAP = 4.5  # points from a well's centre
# Where a label may lie, best first: to the north-east as cartographers prefer, and then round the well.
_SIDES = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)])
_HORIZONTAL = {1: "left", 0: "center", -1: "right"}
_VERTICAL = {1: "bottom", 0: "center", -1: "top"}


def miss_colours(misses: Host | None, resolution: float) -> ScalarMappable | None:
    """Red for positive misses and blue for negative ones. None if they are all below the `resolution`."""
    if misses is None or not np.isfinite(misses).any():
        return None
    limit = float(np.nanquantile(np.abs(misses), _COLOURED_SHARE))
    return ScalarMappable(Normalize(-limit, limit), "RdBu_r") if limit > resolution else None


def draw_symbols(ax: Axes, x: Host, y: Host, colours: Any = None, **style: Any) -> None:
    """Outlined symbols that shrink to dots as they grow many. They are white unless `colours` are given."""
    size = float(np.clip(_INK / max(x.size, 1), _SMALLEST_SYMBOL, _LARGEST_SYMBOL))
    is_outlined = size > _SMALLEST_OUTLINED
    if colours is None:
        colours = "white" if is_outlined else "black"
    outline: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.7 * is_outlined}
    ax.scatter(x, y, size, facecolors=colours, zorder=WELL_ORDER, rasterized=not is_outlined, **outline, **style)


def names_of(wells: Picks) -> list[str]:
    """Each on one short line, and empty where there is none."""
    if wells.names is None:
        return [""] * len(wells)
    lines = (" ".join(name.split()) for name in wells.names)
    return [line if len(line) <= _LONGEST_NAME else line[: _LONGEST_NAME - 1] + "…" for line in lines]


def well_labels(wells: Picks, misses: Host | None, resolution: float, prefix: str = "") -> list[str]:
    """The name, and under it the value with any miss in brackets."""
    labels = []
    for number, name in enumerate(names_of(wells)):
        value = prefix + written(wells.value[number], resolution)
        if misses is not None and np.isfinite(misses[number]):
            value += f" ({written(misses[number], resolution, signed=True)})"
        labels.append(f"{name}\n{value}".strip())
    return labels


def reserve_symbols(room: Room, places: Host) -> None:
    room.take(room.on_paper(places), np.sqrt(_LARGEST_SYMBOL))


def label_wells(ax: Axes, places: Host, labels: list[str], room: Room) -> None:
    """Write each label beside its well, in turn. One that finds no room is left out."""
    for place, centre, text in zip(places, room.on_paper(places), labels, strict=True):
        if not text or not room.holds(centre, -_LABEL_GAP):  # a well may lie on the frame, but not beyond it
            continue
        size = text_size(text)
        spot = _best_spot(centre, size, room)
        if spot is None:
            continue
        side, offset = spot
        room.take(centre + offset + side * size / 2, size)
        label = ax.annotate(literal(text), tuple(place), tuple(offset), textcoords="offset points")
        label.set(ha=_HORIZONTAL[side[0]], va=_VERTICAL[side[1]], size=SMALL_TEXT)
        label.set(path_effects=halo(), zorder=LABEL_ORDER, gid="well label", in_layout=False)


def _best_spot(well: Host, size: Host, room: Room) -> tuple[Host, Host] | None:
    """The free side of a well on which a label covers least of the faults, and the offset of its nearest corner."""
    offsets = _LABEL_GAP * _SIDES / np.hypot(*_SIDES.T)[:, None]
    centres = well + offsets + _SIDES * size / 2
    free = [number for number, centre in enumerate(centres) if room.is_free(centre, size)]
    if not free:
        return None
    best = min(free, key=lambda number: room.crossings(centres[number], size))
    return _SIDES[best], offsets[best]

"""Finding room for text on a map, so that no label covers another or a well, and few cover a fault."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxgeo._arrays import Host
from jaxgeo.plot.style import SMALL_TEXT

POINTS_PER_INCH = 72
_LETTER_WIDTH = 0.62  # of the font's size, for the digits of matplotlib's default font
_LINE_HEIGHT = 1.2  # likewise


class Room:
    """What is taken on a pair of axes. Places and sizes are in points on the paper.

    A figure is laid out when it is drawn, and its axes then mostly grow. So labels that are apart here stay apart.
    """

    def __init__(self, ax: Axes) -> None:
        ax.apply_aspect()
        self._to_pixels: Any = ax.transData.frozen()
        self._points_per_pixel = POINTS_PER_INCH / ax.figure.dpi
        self.frame: Host = ax.bbox.get_points() * self._points_per_pixel  # the lower left and upper right corners
        self._centres = np.empty((0, 2))
        self._sizes = np.empty((0, 2))
        self._on_lines = np.empty((0, 2))

    def on_paper(self, places: Host) -> Host:
        """From (n, 2) data coordinates."""
        return np.asarray(self._to_pixels.transform(places)) * self._points_per_pixel

    def on_map(self, places: Host) -> Host:
        """The inverse of `on_paper`."""
        return np.asarray(self._to_pixels.inverted().transform(places / self._points_per_pixel))

    def take(self, centres: Host, size: Host | float) -> None:
        """Reserve a box of this width and height about each centre."""
        centres = np.atleast_2d(centres)
        self._centres = np.r_[self._centres, centres]
        self._sizes = np.r_[self._sizes, np.broadcast_to(size, centres.shape)]

    def avoid(self, points: Host) -> None:
        """Mark points along lines, which a label may cover only if it has to."""
        self._on_lines = np.r_[self._on_lines, points]

    def crossings(self, centre: Host, size: Host) -> int:
        """How many points on lines a box covers."""
        return int(np.count_nonzero((np.abs(self._on_lines - centre) < size / 2).all(axis=1)))

    def overlaps(self, centre: Host, size: Host) -> int:
        """How many reserved boxes this one touches."""
        is_close = np.abs(self._centres - centre) < (self._sizes + size) / 2
        return int(np.count_nonzero(is_close.all(axis=1)))

    def holds(self, centre: Host, size: Host | float) -> bool:
        """Whether a box lies within the frame."""
        return bool((centre - size / 2 >= self.frame[0]).all() and (centre + size / 2 <= self.frame[1]).all())

    def is_free(self, centre: Host, size: Host) -> bool:
        return self.holds(centre, size) and not self.overlaps(centre, size)


def text_size(text: str) -> Host:
    """The width and height of small text, in points. Measuring it would take a renderer, and far longer."""
    lines = text.split("\n")
    return SMALL_TEXT * np.array([_LETTER_WIDTH * max(map(len, lines)), _LINE_HEIGHT * len(lines)])


def distances_along(line: Host) -> Host:
    """Of each of the (n, 2) corners of a line, from its start."""
    return np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]


def places_along(line: Host, distances: Host) -> Host:
    """The (n, 2) points at these distances from the start of a line."""
    corners = distances_along(line)
    return np.column_stack([np.interp(distances, corners, axis) for axis in line.T])

"""Reading back what a picture shows."""

import numpy as np
from matplotlib.figure import Figure


def axes(**options):
    return Figure((9, 7), layout="constrained").add_subplot(**options)


def parts(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def texts(ax, gid):
    return [" ".join(artist.get_text().split()) for artist in parts(ax, gid)]


def contours(ax):
    """Each unbroken contour, as its level and its (n, 2) points."""
    (lines,) = parts(ax, "contours")
    paths = zip(lines.levels, lines.get_paths(), strict=True)
    return [(level, piece) for level, path in paths for piece in path.to_polygons(closed_only=False)]


def ticks(ax):
    """`[ticks, root and tip, 2]`."""
    return np.array([segment for lines in parts(ax, "ticks") for segment in lines.get_segments()]).reshape(-1, 2, 2)


def band(ax, distance):
    """The two edges of a section's band of uncertainty, at the sample nearest to this distance."""
    outline = parts(ax, "band")[0].get_paths()[0].vertices
    nearest = outline[np.abs(outline[:, 0] - distance).argmin(), 0]
    return np.unique(outline[outline[:, 0] == nearest, 1])

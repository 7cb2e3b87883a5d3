"""A gridded surface as triangles that end exactly at its faults.

A cell that no fault enters gives two triangles. Any other cell is split along the traces, and each piece is
triangulated on its own. A corner on a trace takes its value from the nodes on the piece's own side. So each fault block
reaches up to the trace, and no triangle ramps across it.
"""

import dataclasses

import numpy as np
import shapely
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts, Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.sampling import sampling
from jaxgeo.geometry.triangles import Mesh, areas

_SLIVER = 1e-5  # of a cell's area; a trace along a row of nodes leaves pieces of a millionth
_INSET = 1e-3  # of the way from a corner to its triangle's centre, where it is surely on the triangle's side
_TIP_EXTENSION = 1.5  # cells, which is more than a diagonal: a trace must cross its last cell to split it
_SAME_VALUE = 2e-3  # of the relief; corners at one place that differ by less are one vertex


def node_values(surface: xr.DataArray) -> Host:
    """`[y, x]`, from the south-west."""
    return surface.transpose("y", "x").sortby(["y", "x"]).values.astype(float)


def read_at(cuts: Cuts, values: Host, x: Host, y: Host) -> Host:
    """A map at these places, each from its own side of the faults. Beyond the grid it goes on level."""
    nodes, weights = sampling(cuts, x, y)
    corners = np.where(weights == 0, 0, values.ravel()[nodes])
    return np.where(weights.any(axis=1), np.sum(corners * weights, axis=1), np.nan)


def thinned(surface: xr.DataArray, faults: Faults | None, most_nodes: int) -> tuple[Grid, Host]:
    """The grid and its values, resampled over the same region if it has more than `most_nodes` either way."""
    grid = Grid.like(surface)
    values = node_values(surface)
    if max(grid.shape) <= most_nodes:
        return grid, values
    ny, nx = np.minimum(grid.shape, most_nodes).tolist()
    spacing = np.ptp(grid.x) / (nx - 1), np.ptp(grid.y) / (ny - 1)
    coarse = Grid.at((grid.x0, grid.y0), spacing, (ny, nx), grid.rotation)
    x, y = coarse.nodes()
    return coarse, read_at(cut(grid, faults), values, x.ravel(), y.ravel()).reshape(coarse.shape)


def triangulated(grid: Grid, values: Host, faults: Faults | None) -> Mesh | None:
    """The surface without its blanks, in triangles that run anticlockwise. None if no triangle is left."""
    if not np.isfinite(values).any():
        return None
    # The work is done in columns and rows, where the nodes are whole numbers.
    lattice = Grid.at((0, 0), (1, 1), grid.shape)
    cuts = dataclasses.replace(cut(grid, faults), grid=lattice)
    vertices = np.stack([*lattice.nodes(), values], axis=-1).reshape(-1, 3)
    triangles = _whole_cells(cuts)
    if cuts.cells.any():
        more_vertices, more_triangles = _joined(*_split_cells(cuts), cuts, values)
        vertices = np.r_[vertices, more_vertices]
        triangles = np.r_[triangles, more_triangles]

    triangles = triangles[np.isfinite(vertices[triangles, 2]).all(axis=1)]
    if not len(triangles):
        return None
    is_used = np.bincount(triangles.ravel(), minlength=len(vertices)) > 0
    column, row, value = vertices[is_used].T
    x, y = grid.to_map(grid.x0 + grid.dx * column, grid.y0 + grid.dy * row)
    return Mesh(np.c_[x, y, value], (np.cumsum(is_used) - 1)[triangles])


def _whole_cells(cuts: Cuts) -> Host:
    """Two triangles of node numbers for each cell that no fault enters."""
    grid = cuts.grid
    south_west = np.arange(grid.size).reshape(grid.shape)[:-1, :-1][~cuts.cells]
    offsets = np.array([[0, 1, grid.nx + 1], [0, grid.nx + 1, grid.nx]])
    return (south_west[:, None, None] + offsets).reshape(-1, 3)


def _split_cells(cuts: Cuts) -> tuple[Host, Host]:
    """Triangles that fill the faulted cells and cross no trace: their `[n, 3, 2]` corners, and the piece of each."""
    is_cut = cuts.cells
    row, column = np.nonzero(is_cut)
    outlines = shapely.boundary(shapely.box(column, row, column + 1, row + 1))
    network = shapely.union_all(np.r_[outlines, shapely.linestrings(_past_their_tips(cuts.segments))])
    pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(network)))

    # The network also encloses whole fault blocks, and ground beyond the grid.
    inner = np.floor(shapely.get_coordinates(shapely.point_on_surface(pieces))).astype(int)
    inner = np.clip(inner + 1, 0, np.array(is_cut.shape[::-1]) + 1)
    pieces = pieces[np.pad(is_cut, 1)[inner[:, 1], inner[:, 0]]]

    triangles, piece = shapely.get_parts(shapely.constrained_delaunay_triangles(pieces), return_index=True)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    anticlockwise = np.where(areas(corners)[:, None, None] > 0, corners, corners[:, ::-1])
    is_kept = areas(anticlockwise) > _SLIVER
    return anticlockwise[is_kept], piece[is_kept]


def _past_their_tips(segments: Host) -> Host:
    """The `[n, 2 ends, 2]` segments of the traces, and one more beyond each end that no other segment shares."""
    ends = segments.reshape(-1, 2)
    other_ends = segments[:, ::-1].reshape(-1, 2)
    _, place, sharing = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    is_tip = sharing[place.ravel()] == 1
    outward = (ends - other_ends)[is_tip]
    beyond = ends[is_tip] + _TIP_EXTENSION * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    return np.r_[segments, np.stack([ends[is_tip], beyond], axis=1)]


def _joined(corners: Host, piece: Host, cuts: Cuts, values: Host) -> tuple[Host, Host]:
    """Give the corners their values, and make one vertex of those that agree, so that contours run on unbroken.

    Returns the vertices that are no nodes, and the triangles. These number the nodes first, and then those vertices.
    """
    inset = (corners + _INSET * (corners.mean(axis=1, keepdims=True) - corners)).reshape(-1, 2)
    places = corners.reshape(-1, 2)
    is_node = (places == places.round()).all(axis=1)
    numbers = np.empty(len(places), int)
    numbers[is_node] = places[is_node] @ [1, cuts.grid.nx]

    # Reading beside a fault is slow, so one corner stands for all that are at its place and on its side.
    others = np.flatnonzero(~is_node)
    _, first, group = np.unique(_on_one_side(corners, piece)[others], return_index=True, return_inverse=True)
    found = np.c_[places[others[first]], read_at(cuts, values, *inset[others[first]].T)]

    # The two sides agree where a fault has no throw, and beyond its tips.
    order = np.lexsort(found.T[::-1])
    steps = np.diff(found[order], axis=0, prepend=np.nan)
    tolerance = _SAME_VALUE * (np.nanmax(values) - np.nanmin(values))
    repeats = (steps[:, :2] == 0).all(axis=1) & (steps[:, 2] <= tolerance)
    vertex = np.empty(len(found), int)
    vertex[order] = np.cumsum(~repeats) - 1
    numbers[others] = cuts.grid.size + vertex[group]
    return found[order[~repeats]], numbers.reshape(-1, 3)


def _on_one_side(corners: Host, piece: Host) -> Host:
    """A number for each corner, which it shares with those at its place that no trace parts from it.

    They are the corners in its own piece, and those in a piece that adjoins it along the border of a cell.
    """
    place = np.unique(corners[..., 0] + 1j * corners[..., 1], return_inverse=True)[1].reshape(-1, 3)
    own = np.arange(place.size).reshape(-1, 3)
    # Each corner is linked to a key for its piece, and to one for each of its two edges that is on a border.
    members = [own.ravel()]
    keys = [(place + 1j * (-1 - piece[:, None])).ravel()]
    for turn in (1, -1):
        neighbours = np.roll(corners, turn, axis=1)
        is_border = ((corners == neighbours) & (corners == corners.round())).any(axis=2)
        members.append(own[is_border])
        keys.append((place + 1j * np.roll(place, turn, axis=1))[is_border])
    key = own.size + np.unique(np.concatenate(keys), return_inverse=True)[1]
    links = sparse.coo_array((np.ones(key.size), (np.concatenate(members), key)), (key.max(initial=0) + 1,) * 2)
    return np.asarray(connected_components(links, directed=False)[1][: own.size])


def fault_faces(mesh: Mesh) -> Host:
    """Vertical triangles that close the steps of a `triangulated` surface, as (n, 3) numbers of its vertices."""
    place = np.unique(mesh.vertices[:, 0] + 1j * mesh.vertices[:, 1], return_inverse=True)[1]
    edges = mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    edges = np.take_along_axis(edges, np.argsort(place[edges], axis=1), axis=1)
    edges = edges[np.lexsort(place[edges].T)]
    # Two edges that coincide from above, but do not share both vertices, are the two lips of a fault.
    one, other = edges[:-1], edges[1:]
    are_lips = (place[one] == place[other]).all(axis=1) & (one != other).any(axis=1)
    one, other = one[are_lips], other[are_lips]
    return np.r_[np.c_[one, other[:, 0]], np.c_[other, one[:, 1]]]

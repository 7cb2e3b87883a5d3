"""Constrained Delaunay triangulation of a rectangle, opened along lines."""

from dataclasses import dataclass

import numpy as np
import pythoncdt
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxgeo._arrays import Host
from jaxgeo.geometry.triangles import barycentric, best_of, covering

BORDER = -1  # the owner of a segment that lies on the rectangle, and on no line

_ON_BORDER = 1e-9  # of the rectangle's longer side, for rounding
_STUB = 1.05  # steps: a piece with a free end is dropped unless it is longer, so a line's overshoot of one step goes
_INWARD = 1e-4  # of the way to the centre of one of its triangles, which puts a vertex on its own side of a cut


@dataclass(frozen=True, eq=False)
class Outline:
    """The border and the cuts, as segments that meet only at their ends."""

    points: Host
    segments: Host
    owners: Host  # the number of each segment's line, or BORDER

    @classmethod
    def of(cls, size: Host, lines: list[Host], step: float, tidy: bool = False) -> "Outline":
        """For the rectangle from the origin to `size`. To `tidy` is to drop stubs and to space the points evenly."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * size
        sides = shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1))
        cuts = [shapely.LineString(line) for line in lines]
        pieces = _noded([*sides, *cuts], size)
        pieces = _tidied(pieces, size, step) if tidy else shapely.segmentize(pieces, step)

        places, piece = shapely.get_coordinates(pieces, return_index=True)
        points, number = np.unique(places, axis=0, return_inverse=True)
        is_segment = (piece[:-1] == piece[1:]) & (number[:-1] != number[1:])
        segments = np.c_[number[:-1], number[1:]][is_segment]

        middles = points[segments].mean(axis=1)
        is_inner = _inside_by(middles, size) > _ON_BORDER * size.max()
        owners = np.full(len(segments), BORDER)
        if is_inner.any():
            owners[is_inner] = shapely.STRtree(cuts).nearest(shapely.points(middles[is_inner]))
        return cls(points, segments, owners)

    def clearance(self, points: Host) -> Host:
        """The distance from each point to the nearest segment."""
        tree = shapely.STRtree(shapely.linestrings(self.points[self.segments]))
        return tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)[1]


def _inside_by(points: Host, size: Host) -> Host:
    """How far each point lies inside the rectangle; negative if it is outside."""
    return np.minimum(points, size - points).min(axis=1)


def _noded(lines: list[shapely.Geometry], size: Host) -> Host:
    """The lines broken wherever they meet, without the pieces outside the rectangle."""
    pieces = shapely.get_parts(shapely.union_all(lines))
    middles = shapely.get_coordinates(shapely.line_interpolate_point(pieces, 0.5, normalized=True))
    return pieces[_inside_by(middles, size) > -_ON_BORDER * size.max()]


def _tidied(pieces: Host, size: Host, step: float) -> Host:
    """The pieces without stubs, and with points about `step` apart."""
    ends = np.array([shapely.get_coordinates(piece)[[0, -1]] for piece in pieces])
    _, which, meeting = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True)
    has_free_end = (meeting[which].reshape(-1, 2) == 1).any(axis=1)
    lengths = shapely.length(pieces)
    kept = ~has_free_end | (lengths > _STUB * step)
    # A cut with a tip needs points between its ends to open at, and a ring needs three to enclose anything.
    fewest_steps = 1 + 2 * has_free_end + 2 * shapely.is_closed(pieces)
    steps = np.maximum(np.round(lengths / step), fewest_steps)
    return _noded([*map(_evenly, pieces[kept], steps[kept])], size)


def _evenly(piece: shapely.Geometry, steps: float) -> shapely.Geometry:
    inner = shapely.line_interpolate_point(piece, np.arange(1, steps) / steps, normalized=True)
    first, last = shapely.get_coordinates(piece)[[0, -1]]
    return shapely.LineString(np.vstack([first, shapely.get_coordinates(inner), last]))


def _delaunay(points: Host, segments: Host) -> Host:
    """The corners of the constrained Delaunay triangles, anticlockwise."""
    solver = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    solver.insert_vertices(np.ascontiguousarray(points))  # type: ignore[call-overload]
    solver.insert_edges(np.ascontiguousarray(segments, np.uint32))  # type: ignore[call-overload]
    solver.erase_outer_triangles()
    return solver.triangles_array()["vertices"].astype(int)


@dataclass(frozen=True, eq=False)
class CutMesh:
    """A point on a cut has one vertex for each lip. Sides are numbered 3 × triangle + their first corner."""

    plan: Host  # [vertices, 2]
    origins: Host  # each vertex's point: those of the outline, and then the inner ones
    triangles: Host
    hinges: Host  # [n, 2]: the pairs of sides along which triangles are joined
    lips: Host  # [segments, left or right, 2]: the vertices at each segment's ends; −1 beyond the border

    @classmethod
    def of(cls, outline: Outline, inner: Host) -> "CutMesh":
        """The `inner` points must be distinct, and clear of the outline."""
        points = np.r_[outline.points, inner]
        corners = _delaunay(points, outline.segments)
        start = corners.ravel()  # the point at which each side starts
        following = np.roll(np.arange(corners.size).reshape(-1, 3), -1, axis=1).ravel()  # the next side of its triangle
        end = start[following]

        # One more than the number of the side from each point to another, so that an absent side reads as −1.
        side_between = sparse.csr_array((np.arange(1, start.size + 1), (start, end)), (len(points),) * 2)
        first, last = outline.segments.T
        beside = np.stack([side_between[first, last], side_between[last, first]], axis=1) - 1
        twin = side_between[end, start] - 1
        twin[beside[beside >= 0]] = -1  # nothing is joined across the outline
        hinges = np.c_[np.arange(twin.size), twin][twin > np.arange(twin.size)]

        # Corners of triangles are one vertex if hinges join them.
        one, other = hinges.T
        joins = np.r_[one, following[one]], np.r_[following[other], other]
        graph = sparse.coo_array((np.ones(2 * len(hinges)), joins), (start.size,) * 2)
        _, vertex = connected_components(graph, directed=False)
        origins = start[np.unique(vertex, return_index=True)[1]]

        lips = np.where(beside[..., None] >= 0, np.stack([vertex[beside], vertex[following[beside]]], axis=2), -1)
        lips[:, 1] = lips[:, 1, ::-1].copy()  # the side on the right runs against its segment
        return cls(points[origins], origins, vertex.reshape(-1, 3).astype(int), hinges, lips)

    def edges(self) -> Host:
        """Each once; the two lips of a cut are two."""
        pairs = np.sort(np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=2).reshape(-1, 2), axis=1)
        return np.delete(pairs, self.hinges[:, 1], axis=0)

    def locate(self, points: Host) -> tuple[Host, Host]:
        """The triangle under each point of the rectangle, and the point's shares in it."""
        point, triangle, shares = covering(self.plan[self.triangles], points)
        chosen = best_of(point, -shares.min(axis=1))
        assert chosen.size == len(points), "the triangles tile the rectangle"
        return triangle[chosen], shares[chosen]

    def within(self, other: "CutMesh") -> tuple[Host, Host]:
        """The same for this mesh's vertices in another with the same cuts, each on its own side."""
        one_triangle_each = self.triangles[np.unique(self.triangles, return_index=True)[1] // 3]
        centres = self.plan[one_triangle_each].mean(axis=1)
        triangle, _ = other.locate(self.plan + _INWARD * (centres - self.plan))
        return triangle, barycentric(other.plan[other.triangles[triangle]], self.plan)

    def read(self, values: Host, triangle: Host, shares: Host) -> Host:
        """Interpolate values at the vertices, at points that `locate` or `within` has placed."""
        return np.einsum("pc,pc...->p...", shares, values[self.triangles[triangle]])

"""Constrained Delaunay triangulation of a rectangle, opened along lines."""

from dataclasses import dataclass

import numpy as np
import pythoncdt
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxgeo._arrays import Host
from jaxgeo.geometry.triangles import barycentric, best_of, covering

BORDER = -1


@dataclass(frozen=True, eq=False)
class Outline:
    """The border and the cuts, as segments that meet only at their ends."""

    points: Host
    segments: Host
    owners: Host  # the number of each segment's line, or BORDER

    @classmethod
    def of(cls, size: Host, lines: list[Host], step: float, tidy: bool = False) -> "Outline":
        """For the rectangle from the origin to `size`. To `tidy` is to drop stubs and to space the points evenly."""
        corners, given = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * size, [*map(shapely.LineString, lines)]
        sides = shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1))
        pieces = _noded([*sides, *given], size)
        if tidy:
            ends = np.array([shapely.get_coordinates(piece)[[0, -1]] for piece in pieces])
            _, which, meeting = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True)
            loose = (meeting[which].reshape(-1, 2) == 1).any(axis=1)
            kept = ~loose | (shapely.length(pieces) > 1.05 * step)
            steps = np.maximum(np.round(shapely.length(pieces) / step), 1 + 2 * loose + 2 * shapely.is_closed(pieces))
            pieces = _noded([*map(_evenly, pieces[kept], steps[kept])], size)
        else:
            pieces = shapely.segmentize(pieces, step)
        places, piece = shapely.get_coordinates(pieces, return_index=True)
        points, number = np.unique(places, axis=0, return_inverse=True)
        segments = np.c_[number[:-1], number[1:]][(piece[:-1] == piece[1:]) & (number[:-1] != number[1:])]
        middles = points[segments].mean(axis=1)
        owners, inner = (
            np.full(len(segments), BORDER),
            np.minimum(middles, size - middles).min(axis=1) > 1e-9 * size.max(),
        )
        if inner.any():
            owners[inner] = shapely.STRtree(given).nearest(shapely.points(middles[inner]))
        return cls(points, segments, owners)

    def clearance(self, points: Host) -> Host:
        tree = shapely.STRtree(shapely.linestrings(self.points[self.segments]))
        return tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)[1]


def _noded(lines: list[shapely.Geometry], size: Host) -> Host:
    pieces = shapely.get_parts(shapely.union_all(lines))
    middles = shapely.get_coordinates(shapely.line_interpolate_point(pieces, 0.5, normalized=True))
    return pieces[np.minimum(middles, size - middles).min(axis=1) > -1e-9 * size.max()]


def _evenly(piece: shapely.Geometry, steps: float) -> shapely.Geometry:
    inner = shapely.line_interpolate_point(piece, np.arange(1, steps) / steps, normalized=True)
    first, last = shapely.get_coordinates(piece)[[0, -1]]
    return shapely.LineString(np.vstack([first, shapely.get_coordinates(inner), last]))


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
        solver = pythoncdt.Triangulation(
            pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
        )
        solver.insert_vertices(np.ascontiguousarray(points))  # type: ignore[call-overload]
        solver.insert_edges(np.ascontiguousarray(outline.segments, np.uint32))  # type: ignore[call-overload]
        solver.erase_outer_triangles()
        corners = solver.triangles_array()["vertices"].astype(int)
        first, following = corners.ravel(), np.roll(np.arange(corners.size).reshape(-1, 3), -1, axis=1).ravel()
        sides = sparse.csr_array((np.arange(1, first.size + 1), (first, first[following])), (len(points),) * 2)
        beside = np.stack([sides[*outline.segments.T], sides[*outline.segments.T[::-1]]], axis=1) - 1
        twins = sides[first[following], first] - 1
        twins[beside[beside >= 0]] = -1
        hinges = np.c_[np.arange(twins.size), twins][twins > np.arange(twins.size)]
        joins = np.r_[hinges[:, 0], following[hinges[:, 0]]], np.r_[following[hinges[:, 1]], hinges[:, 1]]
        vertex = connected_components(
            sparse.coo_array((np.ones(joins[0].size), joins), (first.size,) * 2), directed=False
        )[1]
        origins = first[np.unique(vertex, return_index=True)[1]]
        lips = np.where(beside[..., None] >= 0, np.stack([vertex[beside], vertex[following[beside]]], axis=2), -1)
        lips[:, 1] = lips[:, 1, ::-1].copy()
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
        own = self.triangles[np.unique(self.triangles, return_index=True)[1] // 3]
        triangle = other.locate(self.plan + 1e-4 * (self.plan[own].mean(axis=1) - self.plan))[0]
        return triangle, barycentric(other.plan[other.triangles[triangle]], self.plan)

    def read(self, values: Host, triangle: Host, shares: Host) -> Host:
        return np.einsum("pc,pc...->p...", shares, values[self.triangles[triangle]])

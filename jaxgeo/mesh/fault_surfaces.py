"""Questions put to triangulated faults: where they meet a surface, what lies on them, and what they separate."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.geometry.triangles import Mesh

MAX_TRIANGLES = 300_000  # beyond this, faults are not split any finer

# These lengths are in steps of the horizon's mesh.
_LONGEST_SIDE = 2  # of a fault's triangle, so that its trace can follow a curved horizon
_SNAPS = 50  # a trace's points are rounded to one part in so many, so that its segments meet
_WIDEST_GAP = 0.5  # between two pieces of a trace that are still joined

_CANDIDATES = 10  # triangles with the nearest centres, among which the nearest triangle is sought
_APART = 1e3  # times the extent of the faults: their distance along a fourth axis, so that one tree serves them all


class FaultSurfaces:
    """All the faults of a horizon, with coordinates counted from its `origin`. `step` is the spacing of its mesh."""

    def __init__(self, meshes: Sequence[Mesh], origin: Host, step: float) -> None:
        shifted = [mesh.vertices[mesh.triangles] - origin for mesh in meshes]
        corners = np.concatenate([np.empty((0, 3, 3)), *shifted])
        owners = np.repeat(np.arange(len(meshes)), [len(mesh.triangles) for mesh in meshes])
        has_area = _normals(corners).any(axis=1)
        self._step = step

        self._given = corners[has_area]
        low = self._given[..., :2].min(axis=1)
        high = self._given[..., :2].max(axis=1)
        self._boxes = shapely.STRtree(shapely.box(*low.T, *high.T))

        self.corners, self.owners = _split(self._given, owners[has_area], _LONGEST_SIDE * step)
        self._apart = _APART * (np.abs(corners).max(initial=0) + step)
        self._centres = KDTree(np.c_[self.corners.mean(axis=1), self._apart * self.owners])

    def traces(self, depth: Callable[[Host], Host]) -> list[tuple[int, Host]]:
        """Each line in map view along which a fault passes through a surface, with the fault's number."""
        plan = self.corners[..., :2]
        below = self.corners[..., 2] - depth(plan.reshape(-1, 2)).reshape(-1, 3)
        is_crossed = (below > 0) != np.roll(below > 0, -1, axis=1)
        triangle, side = np.nonzero(is_crossed)  # two sides of each triangle that the surface passes through
        start = triangle, side
        end = triangle, (side + 1) % 3
        share = below[start] / (below[start] - below[end])
        crossings = plan[start] + (plan[end] - plan[start]) * share[:, None]
        segments = shapely.linestrings(crossings.reshape(-1, 2, 2))

        owners = self.owners[triangle[::2]]
        found = []
        for number in np.unique(owners):
            own = shapely.union_all(segments[owners == number], grid_size=self._step / _SNAPS)
            parts = [shapely.get_coordinates(part) for part in shapely.get_parts(shapely.line_merge(own))]
            found += [(int(number), line) for line in _chained(parts, _WIDEST_GAP * self._step)]
        return found

    def nearest(self, points: Host, numbers: Host) -> tuple[Host, Host, Host]:
        """For each point and its fault: a point and the normal of the nearest triangle, and the distance to it."""
        ranks = list(range(1, min(len(self.corners), _CANDIDATES) + 1))
        _, near = self._centres.query(np.c_[points, self._apart * numbers], ranks)
        corners = self.corners[near]
        normals = _normals(corners)
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)

        from_corners = points[:, None, None] - corners
        sides = np.roll(corners, -1, axis=2) - corners
        is_over = (np.sum(np.cross(sides, from_corners) * normals[:, :, None], axis=-1) >= 0).all(axis=2)
        to_plane = np.abs(np.sum(from_corners[:, :, 0] * normals, axis=-1))
        along = np.clip(np.sum(from_corners * sides, axis=-1) / np.sum(sides**2, axis=-1), 0, 1)
        to_rim = np.linalg.norm(from_corners - along[..., None] * sides, axis=-1).min(axis=2)
        distance = np.where(is_over, to_plane, to_rim)
        distance[self.owners[near] != numbers[:, None]] = np.inf

        chosen = np.arange(len(points)), distance.argmin(axis=1)
        return corners[chosen][:, 0], normals[chosen], distance[chosen]

    def separate(self, starts: Host, ends: Host) -> Host:
        """Whether a fault runs between each start and its end, in three dimensions."""
        boxes = shapely.box(*np.minimum(starts, ends)[:, :2].T, *np.maximum(starts, ends)[:, :2].T)
        path, triangle = self._boxes.query(boxes)
        to_corners = self._given[triangle] - starts[path, None]
        direction = (ends - starts)[path]

        # A line passes through a triangle if it goes by all three sides on the same hand.
        turns = np.sum(np.cross(to_corners, np.roll(to_corners, -1, axis=1)) * direction[:, None], axis=2)
        is_aimed = (turns >= 0).all(axis=1) | (turns <= 0).all(axis=1)
        normal = _normals(to_corners)
        to_plane = np.sum(normal * to_corners[:, 0], axis=1)
        to_end = np.sum(normal * direction, axis=1)
        spans_plane = to_plane * (to_end - to_plane) > 0
        return np.bincount(path[is_aimed & spans_plane], minlength=len(starts)) > 0


def _normals(corners: Host) -> Host:
    return np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])


def _split(corners: Host, owners: Host, longest: float) -> tuple[Host, Host]:
    """Halve triangles across their longest side."""
    while len(corners) < MAX_TRIANGLES:
        lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        large = lengths.max(axis=1, initial=0) > longest
        if not large.any():
            break
        order = (lengths[large].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners[large], order[..., None], axis=1).swapaxes(0, 1)
        middle = (a + b) / 2
        corners = np.r_[corners[~large], np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)]
        owners = np.r_[owners[~large], owners[large], owners[large]]
    return corners, owners


def _chained(parts: list[Host], gap: float) -> list[Host]:
    """Join lines whose ends nearly meet, the nearest first. Triangles of unequal size leave such gaps."""
    parts = [part for part in parts if len(part) > 1]
    while len(parts) > 1:
        ends = np.array([part[[0, -1]] for part in parts]).reshape(-1, 2)  # even ones are heads, and odd ones tails
        pairs = KDTree(ends).query_pairs(gap, output_type="ndarray")
        pairs = pairs[pairs[:, 0] // 2 != pairs[:, 1] // 2]
        if not len(pairs):
            break
        one, other = pairs[np.linalg.norm(ends[pairs[:, 0]] - ends[pairs[:, 1]], axis=1).argmin()]
        later = parts.pop(other // 2)
        earlier = parts.pop(one // 2)
        leading = earlier if one % 2 else earlier[::-1]
        trailing = later[::-1] if other % 2 else later
        parts.append(np.r_[leading, trailing])
    return parts

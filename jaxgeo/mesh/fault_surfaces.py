"""Questions put to triangulated faults: where they meet a surface, what lies on them, and what they separate."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.geometry.triangles import Mesh, best_of

MAX_TRIANGLES = 300_000  # beyond this, faults are not split any finer


class FaultSurfaces:
    def __init__(self, meshes: Sequence[Mesh], origin: Host, step: float) -> None:
        corners = np.concatenate([np.empty((0, 3, 3)), *(mesh.vertices[mesh.triangles] - origin for mesh in meshes)])
        owners = np.repeat(np.arange(len(meshes)), [len(mesh.triangles) for mesh in meshes])
        solid = _normals(corners).any(axis=1)
        self._given, self.count = corners[solid], len(meshes)
        low, high = self._given[..., :2].min(axis=1), self._given[..., :2].max(axis=1)
        self._boxes = shapely.STRtree(shapely.box(*low.T, *high.T))
        self.corners, self.owners = _split(self._given, owners[solid], 2 * step)
        self._apart = 1e3 * (np.abs(corners).max(initial=0) + step)  # a fourth coordinate keeps the faults apart
        self._centres = KDTree(np.c_[self.corners.mean(axis=1), self._apart * self.owners])
        self._step = step

    def traces(self, depth: Callable[[Host], Host]) -> list[tuple[int, Host]]:
        """Each line in map view along which a fault passes through a surface, with the fault's number."""
        below = self.corners[..., 2] - depth(self.corners[..., :2].reshape(-1, 2)).reshape(-1, 3)
        crossed = (below > 0) != np.roll(below > 0, -1, axis=1)
        triangle, side = np.nonzero(crossed)
        ends, levels = (
            np.stack([part[triangle, side], part[triangle, (side + 1) % 3]]) for part in (self.corners[..., :2], below)
        )
        places = ends[0] + (ends[1] - ends[0]) * (levels[0] / (levels[0] - levels[1]))[:, None]
        segments, found = shapely.linestrings(places.reshape(-1, 2, 2)), []
        for number in np.unique(self.owners[triangle]):
            own = shapely.union_all(segments[self.owners[triangle[::2]] == number], grid_size=self._step / 50)
            for line in _chained(
                [shapely.get_coordinates(part) for part in shapely.get_parts(shapely.line_merge(own))], self._step / 2
            ):
                found.append((int(number), line))
        return found

    def nearest(self, points: Host, numbers: Host) -> tuple[Host, Host, Host]:
        """For each point and its fault: a point and the normal of the nearest triangle, and the distance to it."""
        near = self._centres.query(np.c_[points, self._apart * numbers], [*range(1, min(len(self.corners), 10) + 1)])[1]
        corners, normals = self.corners[near], _normals(self.corners[near])
        normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
        arms, sides = points[:, None, None] - corners, np.roll(corners, -1, axis=2) - corners
        over = (np.sum(np.cross(sides, arms) * normals[:, :, None], axis=-1) >= 0).all(axis=2)
        along = np.clip(np.sum(arms * sides, axis=-1) / np.sum(sides**2, axis=-1), 0, 1)
        to_rim = np.linalg.norm(arms - along[..., None] * sides, axis=-1).min(axis=2)
        distance = np.where(over, np.abs(np.sum(arms[:, :, 0] * normals, axis=-1)), to_rim)
        distance[self.owners[near] != numbers[:, None]] = np.inf
        chosen = np.arange(len(points)), distance.argmin(axis=1)
        return corners[chosen][:, 0], normals[chosen], distance[chosen]

    def separate(self, starts: Host, ends: Host) -> Host:
        """Whether a fault runs between each start and its end, in three dimensions."""
        boxes = shapely.box(*np.minimum(starts, ends)[:, :2].T, *np.maximum(starts, ends)[:, :2].T)
        path, triangle = self._boxes.query(boxes)
        arms, direction = self._given[triangle] - starts[path, None], (ends - starts)[path]
        turns = np.sum(np.cross(arms, np.roll(arms, -1, axis=1)) * direction[:, None], axis=2)
        normal = _normals(arms)
        first, whole = np.sum(normal * arms[:, 0], axis=1), np.sum(normal * direction, axis=1)
        through = ((turns >= 0).all(axis=1) | (turns <= 0).all(axis=1)) & (first * (whole - first) > 0)
        return np.bincount(path[through], minlength=len(starts)) > 0


def _normals(corners: Host) -> Host:
    return np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])


def _split(corners: Host, owners: Host, longest: float) -> tuple[Host, Host]:
    """Halve triangles across their longest side."""
    while len(corners) < MAX_TRIANGLES:
        lengths = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        if not (large := lengths.max(axis=1, initial=0) > longest).any():
            break
        order = (lengths[large].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners[large], order[..., None], axis=1).swapaxes(0, 1)
        corners = np.r_[corners[~large], np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)]
        owners = np.r_[owners[~large], owners[large], owners[large]]
    return corners, owners


def _chained(parts: list[Host], gap: float) -> list[Host]:
    """Join lines whose ends nearly meet, the nearest first. Triangles of unequal size leave such gaps."""
    parts = [part for part in parts if len(part) > 1]
    while len(parts) > 1:
        ends = np.array([part[[0, -1]] for part in parts]).reshape(-1, 2)
        pairs = KDTree(ends).query_pairs(gap, output_type="ndarray")
        if not len(pairs := pairs[pairs[:, 0] // 2 != pairs[:, 1] // 2]):
            break
        one, other = pairs[
            best_of(np.zeros(len(pairs)), np.linalg.norm(ends[pairs[:, 0]] - ends[pairs[:, 1]], axis=1))[0]
        ]
        later, earlier = parts.pop(other // 2), parts.pop(one // 2)
        parts.append(np.r_[earlier if one % 2 else earlier[::-1], later[::-1] if other % 2 else later])
    return parts

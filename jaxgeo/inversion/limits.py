"""Limits on a stack of maps: on each one, and on the gap from each to the next."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Host, pytree

_TOUCH = 1e-7  # a gap is a difference of rounded depths, so it never meets its limit exactly


@pytree
class Limits:
    lower: Any  # [maps, y, x]
    upper: Any
    least: Any  # [maps - 1, y, x]; infinite between maps that are not neighbours
    most: Any

    def tightened(self) -> "Limits":
        """With every depth that is left reachable, so that clipping from the top down never fails."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for k in range(len(lower) - 1):
            lower[k + 1] = np.maximum(lower[k + 1], lower[k] + self.least[k])
            upper[k + 1] = np.minimum(upper[k + 1], upper[k] + self.most[k])
        for k in reversed(range(len(lower) - 1)):
            lower[k] = np.maximum(lower[k], lower[k + 1] - self.most[k])
            upper[k] = np.minimum(upper[k], upper[k + 1] - self.least[k])
        return Limits(lower, upper, self.least, self.most)

    def project(self, maps: Any, xp: Any = np) -> Any:
        """Maps that keep to every limit. Two that cross meet half-way."""
        lower, upper, least, most = map(xp.asarray, (self.lower, self.upper, self.least, self.most))
        if len(maps) < 2:
            return xp.clip(maps, lower, upper)
        rows = list(maps)
        for k in [*range(len(rows) - 1)] * (len(rows) - 1):
            gap = rows[k + 1] - rows[k]
            excess = (gap - xp.clip(gap, least[k], most[k])) / 2
            rows[k], rows[k + 1] = rows[k] + excess, rows[k + 1] - excess
        for k in range(len(rows)):
            rows[k] = xp.clip(rows[k], lower[k], upper[k])
            rows[k] = xp.clip(rows[k], rows[k - 1] + least[k - 1], rows[k - 1] + most[k - 1]) if k else rows[k]
        return xp.stack(rows)

    def room(self, maps: Host, k: int) -> tuple[Host, Host]:
        """The limits of one map while the others stay."""
        lower, upper, least, most = map(np.asarray, (self.lower[k], self.upper[k], self.least, self.most))
        if k:
            lower, upper = np.maximum(lower, maps[k - 1] + least[k - 1]), np.minimum(upper, maps[k - 1] + most[k - 1])
        if k < len(maps) - 1:
            lower, upper = np.maximum(lower, maps[k + 1] - most[k]), np.minimum(upper, maps[k + 1] - least[k])
        return np.minimum(lower, maps[k]), np.maximum(upper, maps[k])

    def unfixed(self) -> "Freedom":
        lower, upper = np.asarray(self.lower), np.asarray(self.upper)
        return Freedom(np.eye(len(lower), dtype=bool)[..., None, None] | np.zeros(lower.shape, bool), lower < upper)

    def freedom(self, maps: Any, gradient: Any, xp: Any = np) -> "Freedom":
        """What may move downhill. Maps pressed against each other move as one, until one of them meets a limit."""
        lower, upper, least, most = map(xp.asarray, (self.lower, self.upper, self.least, self.most))

        def stopped(push: Any) -> Any:
            return ((maps <= lower) & (push >= 0)) | ((maps >= upper) & (push <= 0))

        # A map that its own limit stops does not press on its neighbour.
        gap, pressing = xp.diff(maps, axis=0), xp.diff(xp.where(stopped(gradient), 0, gradient), axis=0)
        tied = ((gap <= least + _TOUCH) & (pressing > 0)) | ((gap >= most - _TOUCH) & (pressing < 0))
        group = xp.cumsum(xp.concatenate([xp.zeros_like(maps[:1], bool), ~tied]), axis=0)
        together = group[:, None] == group
        held = stopped(xp.sum(together * gradient, axis=1))
        return Freedom(together, ~held).without(held)


@dataclass(frozen=True, eq=False)
class Freedom:
    together: Any  # [maps, maps, y, x]
    free: Any  # [maps, y, x]

    def without(self, stopped: Any) -> "Freedom":
        return Freedom(self.together, self.free & ~(self.together & stopped).any(axis=1))

    @property
    def projector(self) -> Any:
        """`[maps, maps, y, x]`, for `allowed`."""
        return self.together * (self.free / self.together.sum(axis=1))


def allowed(projector: Any, move: Any, xp: Any = jnp) -> Any:
    """The nearest move that a `Freedom` allows."""
    return xp.sum(projector * move, axis=1)

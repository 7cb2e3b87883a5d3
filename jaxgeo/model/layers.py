"""A stack of layers on a grid, with bodies set into it (Matusevich 1988, chapter 1)."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxgeo._arrays import pytree, static
from jaxgeo.errors import InputError
from jaxgeo.geometry.grid import Grid

CROSSING = ("erosion", "onlap", "trust")


class Slot(NamedTuple):
    """The "top", "base" or "density" of a layer or body."""

    name: str
    part: str

    def __str__(self) -> str:
        return f"the {self.part} of {self.name!r}"


@pytree
class Layer:
    """Rock from `top` down to the next layer's top.

    `top` is a depth in metres, positive down: a number or a map. `density` is the rock's own, in kg/m³: a
    number, a map or a `DepthLaw`. `trust` ranks the top for the model's "trust" rule.
    """

    name: str = static()
    top: Any
    density: Any
    trust: float = static(default=0.0)


@pytree
class Body:
    """Rock that takes the layers' place between `top` and `base`: an intrusion, or a salt overhang.

    It is absent where either is blank, where the base is not below the top, and above the ground.
    """

    name: str = static()
    top: Any
    base: Any
    density: Any

    def extent(self, ground: Any, xp: Any = jnp) -> tuple[Any, Any]:
        """Its top and base, equal where it is absent."""
        top = xp.where((self.top >= ground) & ~xp.isnan(self.base), self.top, ground)
        return top, xp.where((self.base >= top) & ~xp.isnan(self.top), self.base, top)


@pytree
class Model:
    """Layers from the top down, and `bodies` that do not overlap. The last layer is the background half-space.

    Beyond the grid all continues as it is at the border, unless `outside` is "empty". Where tops cross,
    `crossing` says which one stays: "erosion" the upper, "onlap" the lower, "trust" the more trusted.
    """

    grid: Grid = static()
    layers: Sequence[Layer]
    outside: str = static(default="extend")
    crossing: str | None = static(default=None, kw_only=True)
    bodies: Sequence[Body] = dataclasses.field(default=(), kw_only=True)

    @property
    def units(self) -> list[Layer | Body]:
        return [*self.layers, *self.bodies]

    @property
    def names(self) -> list[str]:
        return [unit.name for unit in self.units]

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"the model has nothing named {name!r}; it has {', '.join(map(repr, self.names))}")
        return self.names.index(name)

    def __getitem__(self, name: str) -> Any:
        return self.units[self.index(name)]

    def replace(self, name: str, **changes: Any) -> "Model":
        """A copy in which the layer or body of this name has another `top`, `base` or `density`."""
        units: list[Any] = self.units
        units[self.index(name)] = dataclasses.replace(self[name], **changes)
        return dataclasses.replace(
            self, layers=tuple(units[: len(self.layers)]), bodies=tuple(units[len(self.layers) :])
        )

    def tops(self, xp: Any = jnp) -> list[Any]:
        """The tops after the crossing rule: each in its turn is confined between those already placed."""
        tops, ranks = [layer.top for layer in self.layers], list(range(len(self.layers)))
        turns = {
            None: [],
            "erosion": ranks,
            "onlap": [0, *ranks[:0:-1]],  # nothing rises above the ground
            "trust": sorted(ranks, key=lambda k: -self.layers[k].trust),
        }[self.crossing]
        for turn, k in enumerate(turns):
            above, below = [j for j in turns[:turn] if j < k], [j for j in turns[:turn] if j > k]
            tops[k] = confine(tops[k], tops[max(above)] if above else None, tops[min(below)] if below else None, xp)
        return tops


def confine(depth: Any, least: Any, most: Any, xp: Any = jnp) -> Any:
    """Like `clip`, but a depth that lies exactly on a limit keeps its whole gradient."""
    depth = depth if least is None else xp.where(depth < least, least, depth)
    return depth if most is None else xp.where(depth > most, most, depth)

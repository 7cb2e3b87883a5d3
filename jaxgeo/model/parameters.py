"""The arrays that an inversion solves for, and the model that they stand for."""

from typing import Any, NamedTuple

from jaxgeo._arrays import pytree, static
from jaxgeo._programs import returnable
from jaxgeo.model.density import DepthLaw, as_law
from jaxgeo.model.layers import Model, Slot


@returnable
class Parameters(NamedTuple):
    """The unknowns of an inversion, or a change of them, or a gradient with respect to them."""

    maps: Any  # [maps, y, x]: the surfaces in metres, and then the smooth corrections to densities in kg/m³
    scalars: Any  # each map's mean offset from its reference, and then the numbers that correct densities

    @property
    def corrections(self) -> Any:
        """The scalars that are added to densities, in kg/m³."""
        return self.scalars[len(self.maps) :]


@pytree
class Template:
    """A model with places for the unknowns."""

    known: Model  # with each unknown density at its start
    patterns: dict[str, Any]  # by unit, `[knots, corrections]`: which knots of its density each number is added to
    slots: tuple[Slot, ...] = static()  # what each map stands for

    def model(self, parameters: Parameters) -> Model:
        """The model with these surfaces, and with these corrections to its densities. By NumPy or by JAX."""
        values = {}
        for name, pattern in self.patterns.items():
            amounts = (pattern * parameters.corrections).sum(axis=1)
            values[Slot(name, "density")] = _corrected(self.known[name].density, amounts)
        for slot, found in zip(self.slots, parameters.maps, strict=True):
            if slot.part == "density":
                start = get(self.known, slot)
                values[slot] = _corrected(start, [found] * len(as_law(start).depth))
            else:
                values[slot] = found
        return substituted(self.known, values)

    @property
    def unknown(self) -> set[Slot]:
        """Every part of the model that the parameters change."""
        return {*self.slots, *(Slot(name, "density") for name in self.patterns)}


def get(model: Model, slot: Slot) -> Any:
    """The top, base or density that `slot` names."""
    return getattr(model[slot.name], slot.part)


def substituted(model: Model, values: dict[Slot, Any]) -> Model:
    """A copy of the model with these values in these places."""
    for slot, value in values.items():
        model = model.replace(slot.name, **{slot.part: value})
    return model


def _corrected(density: Any, amounts: Any) -> Any:
    """With one amount, a number or a map, added at each knot."""
    if isinstance(density, DepthLaw):
        return DepthLaw(density.depth, tuple(value + more for value, more in zip(density.value, amounts, strict=True)))
    return density + amounts[0]

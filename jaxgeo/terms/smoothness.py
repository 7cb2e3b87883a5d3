"""The prior of one unknown map: it departs smoothly from a reference.

For the departure u = map − reference, the energy is

    λ (roughness(u) + ½ w (mean(u) − offset)²) + ½ Σ damping · u².

The second part holds the mean depth where gravity cannot tell it. The offset is one of the scalars, and
`inversion.calibration` sets it from the picks.
"""

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, pytree, static
from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.margin import Margin
from jaxgeo.geometry.support import Support
from jaxgeo.model.parameters import Parameters
from jaxgeo.terms.roughness import Roughness
from jaxgeo.terms.term import Term

MEAN_WEIGHT = 1e4  # w: as stiff as about a thousand wells
MARGIN_TENSION = 16.0  # over the square of the margin's width; the contact levels off within a quarter of it


@pytree
class Smoothness(Term):
    roughness: Roughness
    smoothing: Array  # λ, in 1/m²
    reference: Array
    damping: Array  # at each node, in 1/m²
    mean_weight: Array  # w, or zero if gravity or fixed nodes tell the mean depth
    index: int = static()  # of the map in the stack
    margin: Margin = static()

    def __call__(self, parameters: Parameters) -> Array:
        departure = parameters.maps[self.index] - self.reference
        drift = jnp.mean(self.margin.crop(departure)) - parameters.scalars[self.index]
        bending = self.roughness(departure) + 0.5 * self.mean_weight * drift**2
        return self.smoothing * bending + 0.5 * jnp.sum(self.damping * departure**2)

    def bending(self, move: Array) -> Array:
        """uᵀRu for a move u of this map, where R is the Hessian of λ times the roughness."""
        return 2 * self.smoothing * self.roughness(move)


def roughness_with_margin(
    margin: Margin, faults: Faults | None = None, tension: float = 0.0, coupling: float = 0.0
) -> Roughness:
    """The roughness on a grid and its margin. Tension in the margin makes the surface level off there."""
    cuts = cut(margin.grid, margin.prolong(faults))
    outside = 1 - margin.widen(np.ones(margin.inner.shape), mode="constant")
    beyond = outside * MARGIN_TENSION / max(margin.rows, margin.columns, 1) ** 2
    east = np.maximum(beyond[:, 1:], beyond[:, :-1]) * ~cuts.east
    north = np.maximum(beyond[1:], beyond[:-1]) * ~cuts.north
    return Roughness.of(cuts, Support(cuts.face(), [], (east, north)), tension, coupling)

"""What an instrument reads of one column of rock. The direct sum and the fast convolution serve any such kernel.

A kernel has one or more outputs, which are the first axis of all that it returns. Its `step` is the field, over G, of
unit density below a depth, and its `ramp` is the integral of that over depth. A column whose density jumps by
Δρ, and whose gradient of density changes by Δρ', at the depths z then gives

    field = G Σ (Δρ step(z) − Δρ' ramp(z)).

`prism` and `tensor` have the closed forms (Nagy, Papp and Benedek 2000). `split` parts each into near and far, and
`clouds` has the closed forms of what it takes away.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host
from jaxgeo.geometry.grid import Grid
from jaxgeo.gravity import clouds, tables, tensor
from jaxgeo.gravity.prism import CLEARANCE, FAR, G, Rectangle, block, sheet, sheet_slope
from jaxgeo.gravity.split import Split

# Interpolation errs by this many times more in the tensor than in the attraction over a cell. It is set so that the
# tolerance holds for columns of random heights right under the stations.
TENSOR_ROUGHNESS = 30.0
_AZIMUTHS = 16  # over which the response to a wave is averaged
_ODD_IN_X = np.array([1, 0, 0, 1, 1, 1], bool)  # of each component's function of a corner
_ODD_IN_Y = np.array([1, 0, 1, 1, 0, 1], bool)


class _Columns:
    """What every kernel derives from its two closed forms: that of a column, and that of a line of clouds.

    The `form` is "slope", "step" or "ramp".
    """

    is_symmetric: ClassVar[bool]  # under a reflection in any axis, so that only the distance to a contact matters

    def step(self, rectangle: Rectangle, z: Array) -> Array:
        return _integrated(lambda form, z, *sides: self._exact(jnp, form, sides, z), "step", z, *rectangle)

    def ramp(self, rectangle: Rectangle, z: Array) -> Array:
        return _integrated(lambda form, z, *sides: self._exact(jnp, form, sides, z), "ramp", z, *rectangle)

    def near_step(self, split: Split, x: Array, y: Array, z: Array) -> Array:
        return _integrated(partial(self._near, jnp, split), "step", z, x, y)

    def near_ramp(self, split: Split, x: Array, y: Array, z: Array) -> Array:
        return _integrated(partial(self._near, jnp, split), "ramp", z, x, y)

    def _near(self, xp: Any, split: Split, form: str, z: Any, x: Any, y: Any) -> Any:
        """The field of the column at (x, y), less that of its clouds.

        Further than the radius above or below the station its step no longer changes. A symmetric kernel's is zero.
        """
        inner = xp.clip(z, -split.radius, split.radius)
        exact = self._exact(xp, form, split.rectangle(x, y), inner)
        near = split.less_clouds(xp, exact, partial(self._line, xp, split, form), x, y, inner)
        if form == "slope":
            return xp.where(abs(z) < split.radius, near, 0)
        if form == "ramp" and not self.is_symmetric:
            return near + (z - inner) * self._near(xp, split, "step", z, x, y)
        return near

    def _exact(self, xp: Any, form: str, rectangle: Rectangle, z: Any) -> Any:
        raise NotImplementedError

    def _line(self, xp: Any, split: Split, form: str, x: Any, y: Any, z: Any) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Attraction(_Columns):
    """The downward attraction, in mGal."""

    unit = "mGal"
    outputs = 1
    order = 0  # the field of a wave of relief has this power of its wavenumber
    gains = (1.0,)  # and, over that of the attraction, this size in each output
    is_symmetric = True

    def size(self, cell: float) -> float:
        """How large the field of a unit density is in the columns nearest to a station."""
        return G * cell

    def far_step(self, split: Split | None, rectangle: Rectangle, x: Host, y: Host, z: Host) -> Host:
        """By NumPy, what the convolution carries of the columns at (x, y). They are the last axis."""
        whole = sheet(np, rectangle, z) - sheet(np, rectangle, 0.0)
        return whole[None] - (self._near(np, split, "step", z, x, y) if split else 0)

    def spectra(self, grid: Grid, split: Split | None, distances: Host, lattice: tables.Lattice) -> tables.Spectra:
        near = [self._near(np, split, "step", z, *tables.near_columns(split))[0] for z in distances] if split else None
        return tables.attraction_spectra(grid, near, distances, lattice)

    def _exact(self, xp: Any, form: str, rectangle: Rectangle, z: Any) -> Any:
        return _FORMS[form].prism(xp, rectangle, z)[None]

    def _line(self, xp: Any, split: Split, form: str, x: Any, y: Any, z: Any) -> Any:
        own = _FORMS[form]
        return xp.stack(own.line(xp, split.cloud, x, y, z)) * split.radius**own.power


@dataclass(frozen=True)
class Gradients(_Columns):
    """Weighted sums of the six components of the gradient tensor.

    The weights turn mGal a metre into the `unit`. By Poisson's relation they can also make a magnetic anomaly of it.
    """

    weights: tuple[tuple[float, ...], ...]  # [outputs, components]
    unit: str

    order = 1
    is_symmetric = False

    @property
    def outputs(self) -> int:
        return len(self.weights)

    @property
    def gains(self) -> tuple[float, ...]:
        """Each output's RMS over the azimuths of a wave. A derivative multiplies a wave by ik across and k down."""
        azimuths = np.linspace(0, 2 * np.pi, _AZIMUTHS, endpoint=False)
        derivatives = 1j * np.cos(azimuths), 1j * np.sin(azimuths), np.ones(_AZIMUTHS)
        components = [one * other for one, other in itertools.combinations_with_replacement(derivatives, 2)]
        power = np.abs(np.dot(self.weights, components)) ** 2
        return tuple(np.sqrt(power.mean(axis=1)).tolist())

    def size(self, cell: float) -> float:
        return G * TENSOR_ROUGHNESS * max(self.gains)

    def far_step(self, split: Split | None, rectangle: Rectangle, x: Host, y: Host, z: Host) -> Host:
        far = self._exact(np, "step", rectangle, z) - self._exact(np, "step", rectangle, np.zeros((1,) * z.ndim))
        if split:
            close = np.hypot(x, y) < split.radius + max(split.dx, split.dy)
            far[..., close] -= self._near(np, split, "step", z, x[close], y[close])
        return far

    def spectra(self, grid: Grid, split: Split | None, distances: Host, lattice: tables.Lattice) -> tables.Spectra:
        x, y = (np.append(axis, FAR) for axis in lattice.corners(grid))
        y = y[:, None]
        level = tensor.corner_step(np, x, y, CLEARANCE)
        weights = np.array(self.weights)
        used = np.flatnonzero(weights.any(axis=0))
        found = []
        for z in distances:
            exact = tensor.corner_step(np, x, y, z)
            near = [None] * len(exact)
            if split:
                near = _WHOLE_TENSOR._near(np, split, "step", z, *tables.near_columns(split))
            parts = [lattice.complex_spectra(exact[k] - level[k], near[k], _ODD_IN_X[k], _ODD_IN_Y[k]) for k in used]
            found.append([np.tensordot(weights[:, used], np.array(part), 1) for part in zip(*parts, strict=True)])
        return tables.Spectra(*map(np.array, zip(*found, strict=True)))

    def _exact(self, xp: Any, form: str, rectangle: Rectangle, z: Any) -> Any:
        return self._combined(xp, tensor.over_corners(xp, _FORMS[form].corner, rectangle, z))

    def _line(self, xp: Any, split: Split, form: str, x: Any, y: Any, z: Any) -> Any:
        own = _FORMS[form]
        return self._combined(xp, own.tensor_line(xp, split.cloud, x, y, z)) * split.radius ** (own.power - 1)

    def _combined(self, xp: Any, components: tensor.Six) -> Any:
        """The outputs. A component without weight is left out, and so is never computed under `jit`."""
        rows = [[(weight, one) for weight, one in zip(row, components, strict=True) if weight] for row in self.weights]
        return xp.stack(xp.broadcast_arrays(*(sum(weight * one for weight, one in row) for row in rows)))


Kernel = Attraction | Gradients


class _Form(NamedTuple):
    """The slope, the step or the ramp."""

    prism: Callable[..., Any]  # the attraction of a column
    line: Callable[..., clouds.Components]  # and of a vertical line of clouds
    corner: Callable[..., tensor.Six]  # the tensor of one corner of a column
    tensor_line: Callable[..., clouds.Components]  # and of a line of clouds
    power: int  # of the clouds' radius, which scales their attraction; for their tensor it is one less


_FORMS = {
    "slope": _Form(sheet_slope, clouds.attraction_slope, tensor.corner_slope, clouds.tensor_slope, -2),
    "step": _Form(sheet, clouds.attraction_step, tensor.corner_step, clouds.tensor_step, -1),
    "ramp": _Form(block, clouds.attraction_ramp, tensor.corner_ramp, clouds.tensor_ramp, 0),
}
_WHOLE_TENSOR = Gradients(tuple(map(tuple, np.eye(len(tensor.COMPONENTS)).tolist())), "mGal/m")


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _integrated(function: Callable[..., Array], form: str, z: Array, *place: Array) -> Array:
    """`function(form, z, *place)`, whose derivative with depth is the form before it. The place is a constant."""
    return function(form, z, *place)


@_integrated.defjvp
def _integrated_jvp(function: Callable[..., Array], form: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    derivative = _integrated(function, "step", *primals) if form == "ramp" else function("slope", *primals)
    return _integrated(function, form, *primals), derivative * tangents[0]

"""The far field's convolution in real float32 arithmetic, for the many products inside conjugate gradients.

Along one axis, continuing the moments outward, differencing them and taking their Fourier transform is a single linear
map. On all but long axes it is applied as a matrix, which is quicker than an FFT and compiles to one operation. With
such matrices F along both axes, and G for the way back, the field of moments X is

    G_y (Σ K ∘ (F_y X F_xᵀ)) G_xᵀ.

Each wavenumber has a real and an imaginary row. One more wavenumber stands for the layers beyond the grid: it reads the
sum of the two borders, and adds a constant. A kernel K that is odd along an axis swaps that axis's two rows, as
multiplying by i does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, einsum
from jaxgeo.gravity.tables import phase

LONGEST_MATRIX = 600  # nodes along an axis; beyond this an FFT is quicker on a CPU

Borders = tuple[Array, Array, Array]  # the kernels along x and along y, and that of the corners


@dataclass(frozen=True)
class Transform:
    """Along one axis of `size` nodes, in a periodic grid of `period`."""

    size: int
    period: int
    extends: bool  # whether the moments continue beyond the grid
    has_phase: bool  # whether the kernels are real, and still lack their `phase`

    def forward(self, values: Array, axis: int) -> Array:
        """From the nodes to the rows, along the first axis of a matrix or along its last."""
        return self._applied(self._analysis, values, axis)

    def backward(self, rows: Array, axis: int) -> Array:
        """From the rows to the nodes that stations may read."""
        return self._applied(self._synthesis, rows, axis)

    def _applied(self, linear: Callable[[Any, Any], Any], values: Array, axis: int) -> Array:
        if self.size > LONGEST_MATRIX:
            return linear(jnp, values) if axis else linear(jnp, values.T).T
        matrix = linear(np, np.eye(values.shape[axis])).astype(values.dtype)
        return einsum("in,nk->ik", values, matrix) if axis else einsum("kn,ni->ki", matrix.T, values)

    def _analysis(self, xp: Any, values: Any) -> Any:
        rimmed = xp.pad(values, ((0, 0), (1, 1)), "edge" if self.extends else "constant")
        spectrum = xp.fft.rfft(xp.diff(rimmed), self.period)
        if self.has_phase:
            spectrum *= phase(self.period, values.dtype)[: spectrum.shape[1]]
        borders = rimmed[:, :1] + rimmed[:, -1:]
        return xp.concatenate([spectrum.real, borders, spectrum.imag, xp.zeros_like(borders)], axis=1)

    def _synthesis(self, xp: Any, rows: Any) -> Any:
        real, imaginary = xp.split(rows, 2, axis=1)
        periodic = xp.fft.irfft(real[:, :-1] + 1j * imaginary[:, :-1], self.period)
        return readable(periodic, self.size, xp) + real[:, -1:]


def first_readable(size: int, period: int) -> int:
    """The first node at which the periodic convolution is that of the grid alone. It may lie before the grid."""
    return size - period // 2


def readable(periodic: Any, size: int, xp: Any = jnp) -> Any:
    """Along the last axis, the nodes from the `first_readable` to the last."""
    period = periodic.shape[-1]
    return xp.roll(periodic, -first_readable(size, period), axis=-1)[..., : period - size]


def convolution(spectra: Array, borders: Borders | None, shape: tuple[int, int]) -> Callable[[Array], Array]:
    """The linear map from `[y, moments, x]` to `[y, levels, x]`, for `[moments, levels, kx, ky]` kernels."""
    moments, levels, kx, ky = spectra.shape
    periods = ky, 2 * (kx - 1)
    has_phase = not jnp.iscomplexobj(spectra)
    along_y, along_x = (Transform(*sizes, bool(borders), has_phase) for sizes in zip(shape, periods, strict=True))
    kernels = {odd: _bordered(*parts) for odd, parts in _by_parity(spectra, borders).items()}

    def apply(values: Array) -> Array:
        rows = along_x.forward(values.reshape(-1, shape[1]), axis=1)
        rows = along_y.forward(rows.reshape(shape[0], -1), axis=0)
        each = jnp.split(rows.reshape(2, -1, moments, 2, kx + 1), moments, axis=2)
        mixed = sum(_turned(sum(map(jnp.multiply, kernel, each)), *odd) for odd, kernel in kernels.items())
        fields = along_y.backward(jnp.reshape(mixed, (len(rows), -1)), axis=0)
        return along_x.backward(fields.reshape(len(fields) * levels, -1), axis=1).reshape(len(fields), levels, -1)

    return apply


def _by_parity(spectra: Array, borders: Borders | None) -> dict[tuple[bool, bool], tuple[Any, ...]]:
    """By whether they are odd in y and in x: the real kernel at the wavenumbers from zero up, and its borders."""
    ky = spectra.shape[-1] // 2 + 1
    northward = spectra[..., :ky]
    along_x, along_y, corner = borders or (0.0, 0.0, 0.0)
    if not jnp.iscomplexobj(spectra):
        return {(False, False): (northward, along_x, along_y, corner)}
    southward = jnp.roll(spectra[..., ::-1], 1, axis=-1)[..., :ky]
    even = (northward + southward) / 2
    odd = (northward - southward) / 2
    return {
        (False, False): (even.real, along_x.real, along_y.real, corner.real),
        (False, True): (even.imag, along_x.imag, 0.0, 0.0),
        (True, False): (odd.imag, 0.0, along_y.imag, 0.0),
        (True, True): (-odd.real, 0.0, 0.0, 0.0),
    }


def _bordered(kernel: Array, along_x: Any, along_y: Any, corner: Any) -> Array:
    """With the borders as the last wavenumbers, and laid out as `[moments, ky, levels, 1, kx]`."""
    *leading, kx, ky = kernel.shape
    last_ky = jnp.broadcast_to(-along_x, (*leading, kx))[..., None]
    last_kx = jnp.broadcast_to(-along_y, (*leading, ky))[..., None, :]
    last_of_both = jnp.broadcast_to(corner, leading)[..., None, None]
    whole = jnp.block([[kernel, last_ky], [last_kx, last_of_both]])
    return whole.transpose(0, 3, 1, 2)[:, :, :, None].astype(np.float32)


def _turned(rows: Any, odd_in_y: bool, odd_in_x: bool) -> Array:
    """`[2, ky, levels, 2, kx]`, times i along each axis in which the kernel is odd."""
    for axis, is_odd in ((0, odd_in_y), (3, odd_in_x)):
        if is_odd:
            real, imaginary = jnp.split(rows, 2, axis)
            rows = jnp.concatenate([-imaginary, real], axis)
    return rows

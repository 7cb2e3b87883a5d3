"""The far field's convolution in real float32 arithmetic, for the many products inside conjugate gradients.

Along one axis, continuing the moments outward, differencing them and taking their Fourier transform is a single linear
map. On all but long axes it is applied as a matrix, which is quicker than an FFT and compiles to one operation. With
such matrices F along both axes, and G for the way back, the field of moments X is

    G_y (Σ K ∘ (F_y X F_xᵀ)) G_xᵀ.

Each wavenumber has a real and an imaginary row. One more wavenumber stands for the layers beyond the grid: it reads the
sum of the two borders, and adds a constant. A kernel K that is odd along an axis swaps that axis's two rows, as
multiplying by i does.

Phases are counted from the middle of each axis. The real rows then see only the odd part of the moments about it, and
the imaginary rows only the even part. Half of the nodes give each part, which halves the work.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxgeo._arrays import Array, Host, einsum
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

    def forward(self, values: Array, axis: int) -> list[Array]:
        """From the nodes to the real rows and the imaginary ones, along the first axis of a matrix or its last."""
        if self.size > LONGEST_MATRIX:
            rows = _along(partial(self._analysis, jnp), values, axis)
            return [rows.real, rows.imag]
        half = (self.size + 1) // 2
        matrix = self._analysis(np, np.eye(half, self.size))
        matrix[self.size // 2 :] /= 2  # a middle node is its own mirror image, and is added twice
        first = lax.slice_in_dim(values, 0, half, axis=axis)
        mirrored = jnp.flip(lax.slice_in_dim(values, self.size - half, self.size, axis=axis), axis)
        return [_product(matrix.real, first - mirrored, axis), _product(matrix.imag, first + mirrored, axis)]

    def backward(self, rows: Array, axis: int) -> Array:
        """From the real rows, followed by the imaginary ones, to the nodes that stations may read."""
        if self.size > LONGEST_MATRIX:
            return _along(partial(self._synthesis, jnp), rows, axis)
        return _product(self._synthesis(np, np.eye(rows.shape[axis])), rows, axis)

    def _analysis(self, xp: Any, values: Any) -> Any:
        rimmed = xp.pad(values, ((0, 0), (1, 1)), "edge" if self.extends else "constant")
        spectrum = xp.fft.rfft(xp.diff(rimmed), self.period) * self._centring(values.dtype)
        return xp.concatenate([spectrum, 1j * (rimmed[:, :1] + rimmed[:, -1:])], axis=1)

    def _synthesis(self, xp: Any, rows: Any) -> Any:
        real, imaginary = xp.split(rows, 2, axis=1)
        spectrum = (real[:, :-1] + 1j * imaginary[:, :-1]) * self._centring(rows.dtype).conj()
        if self.has_phase:
            spectrum *= phase(self.period, rows.dtype)[: spectrum.shape[1]]
        return readable(xp.fft.irfft(spectrum, self.period), self.size, xp) + imaginary[:, -1:]

    def _centring(self, real: Any) -> Host:
        """The factor that moves the origin of a spectrum to the middle of the axis."""
        shift = np.exp(1j * np.pi * self.size * np.fft.rfftfreq(self.period))
        return shift.astype(np.result_type(real, np.complex64))


def _along(linear: Callable[[Array], Array], values: Array, axis: int) -> Array:
    """`linear` acts along the last axis."""
    return linear(values) if axis else linear(values.T).T


def _product(matrix: Host, values: Array, axis: int) -> Array:
    matrix = matrix.astype(values.dtype)
    return einsum("in,nk->ik", values, matrix) if axis else einsum("kn,ni->ki", matrix.T, values)


def first_readable(size: int, period: int) -> int:
    """The first node at which the periodic convolution is that of the grid alone. It may lie before the grid."""
    return size - period // 2


def readable(periodic: Any, size: int, xp: Any = jnp) -> Any:
    """Along the last axis, the nodes from the `first_readable` to the last."""
    period = periodic.shape[-1]
    return xp.roll(periodic, -first_readable(size, period), axis=-1)[..., : period - size]


def convolution(spectra: Array, borders: Borders | None, shape: tuple[int, int]) -> Callable[[Array], Array]:
    """The linear map from `[y, moments, x]` to `[y, levels, x]`, for `[moments, levels, kx, ky]` kernels."""
    _, levels, kx, ky = spectra.shape
    periods = ky, 2 * (kx - 1)
    has_phase = not jnp.iscomplexobj(spectra)
    along_y, along_x = (Transform(*sizes, bool(borders), has_phase) for sizes in zip(shape, periods, strict=True))
    kernels = {odd: _bordered(*parts) for odd, parts in _by_parity(spectra, borders).items()}

    def apply(values: Array) -> Array:
        halves = along_x.forward(values.reshape(-1, shape[1]), axis=1)
        quarters = [along_y.forward(half.reshape(shape[0], -1), axis=0) for half in halves]
        mixed = sum(_turned(_mixed(kernel, quarters), *odd) for odd, kernel in kernels.items())
        fields = along_y.backward(jnp.reshape(mixed, (-1, levels * 2 * (kx + 1))), axis=0)
        return along_x.backward(fields.reshape(len(fields) * levels, -1), axis=1).reshape(len(fields), levels, -1)

    return apply


def _mixed(kernel: Array, quarters: list[list[Array]]) -> Array:
    """Σ kernel × moment, as `[2, ky, levels, 2, kx]`. The `quarters` are real or imaginary in x, and then in y."""
    moments, ky, _, kx = kernel.shape

    def summed(rows: Array) -> Any:
        return sum(map(jnp.multiply, kernel, jnp.split(rows.reshape(ky, moments, kx), moments, axis=1)))

    return jnp.stack([jnp.stack([summed(rows) for rows in half]) for half in quarters], axis=3)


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
    """With the borders as the last wavenumbers, and laid out as `[moments, ky, levels, kx]`."""
    *leading, kx, ky = kernel.shape
    last_ky = jnp.broadcast_to(-along_x, (*leading, kx))[..., None]
    last_kx = jnp.broadcast_to(-along_y, (*leading, ky))[..., None, :]
    last_of_both = jnp.broadcast_to(corner, leading)[..., None, None]
    whole = jnp.block([[kernel, last_ky], [last_kx, last_of_both]])
    return whole.transpose(0, 3, 1, 2).astype(np.float32)


def _turned(rows: Any, odd_in_y: bool, odd_in_x: bool) -> Array:
    """`[2, ky, levels, 2, kx]`, times i along each axis in which the kernel is odd."""
    for axis, is_odd in ((0, odd_in_y), (3, odd_in_x)):
        if is_odd:
            real, imaginary = jnp.split(rows, 2, axis)
            rows = jnp.concatenate([-imaginary, real], axis)
    return rows

"""The far field: a few FFT convolutions of Chebyshev moments (after Wu and Lin 2017).

Every contact adds its density jump times T_m(depth) to moment m, so all the layers share one set of
transforms. The sum over columns is taken by parts: the moments' mixed differences, which live at the corners
of columns, are convolved with the field of the rectangle from the station to that corner. Layers that
continue beyond the grid then add nothing but two one-dimensional convolutions and a constant.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import fft

from jaxgeo._arrays import Array, Host, einsum, put, pytree, static
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.chebyshev import Axis
from jaxgeo.gravity.plan import Plan
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources
from jaxgeo.gravity.tables import tabulate, taps
from jaxgeo.model.layers import confine

_RANK = 6  # the fewest terms that a sensitivity keeps
_STORED = 30_000_000  # spectrum entries; above this the kernels are mixed from the table as they are needed


@pytree
class FarField:
    spectra: Array  # [levels, moments, ky, kx], or the table [distances, ky, kx] that `mixing` turns into it
    mixing: Array | None
    borders: tuple[Array, Array, Array] | None  # [levels, moments, ...]: along x, along y, and the corners
    recipes: tuple[Array, Array]  # [moments, depth terms]: for a density jump, and for a gradient
    nodes: tuple[Array, Array]  # [taps, stations]: the rows and the columns that each station reads
    shares: tuple[Array, Array]  # its weights for those rows and columns
    levels: Array  # [levels, stations]: and for the terms in its depth
    depth: Axis = static()
    flat: bool = static()  # whether the stations differ so little in height that a sensitivity may ignore it

    @classmethod
    def of(cls, grid: Grid, outside: str, stations: Stations, plan: Plan) -> "FarField":
        u, v = grid.locate(stations.x, stations.y)
        (rows, row_shares), (columns, column_shares) = taps(v, plan.on_nodes), taps(u, plan.on_nodes)
        halves = [
            fft.next_fast_len(int(max(index.max() + 1, size - index.min(), size / 2 + 1)), real=True)
            for index, size in ((rows, grid.ny), (columns, grid.nx))
        ]
        table, along_x, along_y, corner = tabulate(grid, plan, halves)

        distances = np.abs(plan.depth.nodes - plan.station.nodes[:, None])
        samples = plan.distance.basis(distances) @ plan.distance.analysis
        mixing = G * np.einsum(
            "la,mb,abn->lmn", plan.station.analysis, plan.moments @ plan.depth.analysis, samples, optimize=True
        )
        stored = plan.station.terms == 1 or mixing[..., 0].size * table[0].size <= _STORED
        borders = put(mixing @ along_x), put(mixing @ along_y), put(mixing @ corner)
        return cls(
            put(np.tensordot(mixing, table, 1) if stored else table),
            None if stored else put(mixing),
            borders if outside == "extend" else None,
            (put(plan.moments), put(plan.moments @ plan.depth.integral())),
            (put(rows % (2 * halves[0])), put(columns % (2 * halves[1]))),
            (put(row_shares), put(column_shares)),
            put(plan.station.basis(-stations.elevation).T),
            plan.depth,
            plan.station.high - plan.station.low < 0.01 * min(grid.dx, grid.dy),
        )

    def __call__(self, sources: Sources) -> Array:
        return self._field(self._moments(sources), self._exactly)

    def sensitivity(self, depth: Array, jump: Array) -> Callable[[Array], Array]:
        """A cheap approximation to the change of the field when a contact moves, for reverse mode only.

        The polynomials are recombined into the few that matter at the depths where the contact now lies.
        """
        slopes = jax.jvp(self.depth.polynomials, (depth,), (jump,))[1].reshape(self.depth.terms, -1)
        slopes = einsum("mn,ni->mi", self.recipes[0], slopes)
        ky, kx = self.spectra.shape[-2:]
        difference = np.outer(np.sin(np.pi * np.arange(ky) / ky), np.sin(np.pi / 2 * np.arange(kx) / (kx - 1)))
        spectra = self.spectra * difference.astype(depth.dtype)
        if self.mixing is None:
            gram = einsum("lmyx,lnyx->mn", spectra, spectra)
        else:
            gram = einsum("lma,ab,lnb->mn", self.mixing, einsum("ayx,byx->ab", spectra, spectra), self.mixing)
        sizes, axes = jnp.linalg.eigh(gram)
        scaled = einsum("mn,mi->ni", axes * jnp.sqrt(jnp.maximum(sizes, 0)), slopes)
        leading = jnp.linalg.eigh(einsum("mi,ni->mn", scaled, scaled))[1][:, ::-1][:, : max(_RANK, len(gram) // 2)]
        maps = jnp.linalg.qr(einsum("mr,mi->ir", leading, scaled))[0]
        recipe, levels = einsum("mi,ir->mr", slopes, maps), slice(1 if self.flat else None)

        def recombine(kernels: Array) -> Array:
            return einsum("lm...,mr->lr...", kernels[levels], recipe)

        few = (
            recombine(self.spectra)
            if self.mixing is None
            else einsum("lra,ayx->lryx", recombine(self.mixing), self.spectra)
        )
        spectra, borders = few.astype(np.float32).swapaxes(2, 3), jax.tree.map(recombine, self.borders)
        small = dataclasses.replace(self, borders=borders, levels=self.levels[levels])
        maps = maps.T.reshape(-1, *depth.shape)
        return lambda change: small._field(maps * change, partial(small._quickly, spectra))

    def _field(self, moments: Array, convolve: Callable[[Array], Array]) -> Array:
        """`convolve` gives each Chebyshev term in station depth of the field, at the stations."""
        rimmed = jnp.pad(moments, ((0, 0), (1, 1), (1, 1)), "edge" if self.borders else "constant")
        terms = convolve(jnp.diff(jnp.diff(rimmed, axis=1), axis=2))
        if self.borders:
            along_x, along_y, corner = self.borders
            south_north, west_east = rimmed[:, 0] + rimmed[:, -1], rimmed[:, :, 0] + rimmed[:, :, -1]
            terms += jnp.sum(corner * (south_north[:, 0] + south_north[:, -1]), axis=1, keepdims=True)
            terms -= self._border(along_x, south_north, 1) + self._border(along_y, west_east, 0)
        return jnp.sum(terms * self.levels, axis=0)

    def _border(self, kernels: Array, values: Array, axis: int) -> Array:
        size = self._shape[axis]
        spectrum = jnp.fft.rfft(jnp.diff(values), size) * _phase(size, values.dtype)[: size // 2 + 1]
        fields = jnp.fft.irfft(jnp.sum(kernels * spectrum, axis=1), size)
        return jnp.sum(fields[:, self.nodes[axis]] * self.shares[axis], axis=1)

    def _read(self, field: Array) -> Array:
        """A periodic grid's values at the stations."""
        patch = field.ravel().at[self.nodes[0][:, None] * field.shape[1] + self.nodes[1]].get(mode="promise_in_bounds")
        return jnp.sum(patch * self.shares[0][:, None] * self.shares[1], axis=(0, 1))

    def _moments(self, sources: Sources) -> Array:
        axis = self.depth

        def moments(recipe: Array, depth: Array, size: Array) -> Array:
            # A ramp beyond the table belongs to a piece of a law that no layer reaches; its two ends cancel.
            return size * einsum("mn,nyx->myx", recipe, axis.polynomials(confine(depth, axis.low, axis.high)))

        zero = jnp.zeros((len(self.recipes[0]), *sources.steps.shape[1:]), sources.steps.dtype)
        return sources.total(zero, partial(moments, self.recipes[0]), partial(moments, self.recipes[1]))

    @property
    def _shape(self) -> tuple[int, int]:
        return self.spectra.shape[-2], 2 * (self.spectra.shape[-1] - 1)

    def _phases(self, real: Any) -> Array:
        rows, columns = self._shape
        return jnp.multiply(_phase(rows, real)[:, None], _phase(columns, real)[: columns // 2 + 1])

    def _exactly(self, differences: Array) -> Array:
        """A map at a time, and a row of wavenumbers at a time, so that the work stays in the cache."""
        transforms = lax.map(lambda values: jnp.fft.rfft2(values, self._shape), differences)
        if self.mixing is None:
            mixed = _dot(self.spectra.swapaxes(0, 1), transforms[:, None])
        else:
            mixing = self.mixing.swapaxes(0, 1)
            row = jax.checkpoint(lambda parts: _dot(einsum("mln,nx->mlx", mixing, parts[0]), parts[1][:, None]))
            mixed = lax.map(row, (self.spectra.swapaxes(0, 1), transforms.swapaxes(0, 1))).swapaxes(0, 1)
        phases = self._phases(differences.dtype)
        return lax.map(lambda spectrum: self._read(jnp.fft.irfft2(spectrum * phases, self._shape)), mixed)

    def _quickly(self, spectra: Array, differences: Array) -> Array:
        """In float32, and with the adjoint written out: the one that JAX derives takes complex transforms.

        The `spectra` are `[levels, moments, kx, ky]`. The rows that only pad the moments are never transformed.
        """
        (rows, columns), (ny, nx), dtype = self._shape, differences.shape[1:], differences.dtype

        def transform(values: Array) -> Array:
            return jnp.fft.fft(jnp.fft.rfft(values.astype(np.float32), columns).swapaxes(1, 2), rows)[:, None]

        def restore(spectrum: Array, kept: int) -> Array:
            return jnp.fft.irfft(jnp.fft.ifft(spectrum)[..., :kept].swapaxes(1, 2), columns).astype(dtype)

        def convolve(kernels: Array, phases: Array, values: Array) -> Array:
            return restore(_dot(kernels.swapaxes(0, 1), transform(values)) * phases, rows)

        def adjoint(saved: tuple[Array, Array], fields: Array) -> tuple[None, None, Array]:
            return None, None, restore(_dot(saved[0], transform(fields) * saved[1].conj()), ny)[..., :nx]

        paired = jax.custom_vjp(convolve)
        paired.defvjp(lambda *operands: (convolve(*operands), operands[:2]), adjoint)
        return lax.map(self._read, paired(spectra, self._phases(np.float32).T, differences))


def _dot(kernels: Array, transforms: Array) -> Array:
    """Σ over the first axis of real kernels times complex transforms, as one fused loop."""
    real, imaginary = (sum(map(jnp.multiply, kernels, part)) for part in (transforms.real, transforms.imag))
    return lax.complex(real, imaginary)


def _phase(size: int, real: Any) -> Host:
    """The kernel is odd about a point half a cell off, so its spectrum is this phase times an even real one."""
    angle = 2 * np.pi * fft.fftfreq(size)
    return (1j * np.sign(angle) * np.exp(0.5j * angle)).astype(np.result_type(real, np.complex64))

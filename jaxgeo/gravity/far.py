"""The far field: a few FFT convolutions of Chebyshev moments (after Wu and Lin 2017).

Every contact adds its density jump times T_m(depth) to moment m, so all the layers share one set of
transforms. The sum over columns is taken by parts: the moments' mixed differences, which live at the corners
of columns, are convolved with the field of the rectangle from the station to that corner. Layers that
continue beyond the grid then add nothing but two one-dimensional convolutions and a constant.

Each term in the stations' depth, for each of the kernel's outputs, is one level of the result.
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

from jaxgeo._arrays import Array, einsum, pytree, static, to_device, unbatched
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.chebyshev import Axis, series
from jaxgeo.gravity.plan import Plan
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources
from jaxgeo.gravity.tables import Lattice, phase, taps
from jaxgeo.model.layers import confine

_RANK = 6  # the fewest terms that a sensitivity keeps
_STORED = 240_000_000  # bytes of spectra; above this the kernels are mixed from the table as they are needed

Sides = tuple[Array, Array]  # of a map: its southern row plus its northern, and its western column plus its eastern


@pytree
class FarField:
    spectra: Array  # [moments, levels, kx, ky], or the table [distances, outputs, kx, ky] that `mixing` turns into it
    mixing: Array | None
    borders: tuple[Array, Array, Array] | None  # [moments, levels, ...]: along x, along y, and the corners
    recipes: tuple[Array, Array]  # [moments, depth terms]: for a density jump, and for a gradient
    nodes: tuple[Array, Array]  # [taps, stations]: the rows and the columns that each station reads
    shares: tuple[Array, Array]  # its weights for those rows and columns
    levels: Array  # [terms, stations]: and for the terms in its depth
    depth: Axis = static()
    outputs: int = static()
    flat: bool = static()  # whether the stations differ so little in height that a sensitivity may ignore it

    @classmethod
    def of(cls, grid: Grid, outside: str, stations: Stations, plan: Plan) -> "FarField":
        u, v = grid.locate(stations.x, stations.y)
        (rows, row_shares), (columns, column_shares) = taps(v, plan.on_nodes), taps(u, plan.on_nodes)
        halves = [
            fft.next_fast_len(int(max(index.max() + 1, size - index.min(), size / 2 + 1)), real=True)
            for index, size in ((rows, grid.ny), (columns, grid.nx))
        ]
        table, *limits = plan.kernel.spectra(grid, plan.split, plan.distance.nodes, Lattice(halves, plan.on_nodes))

        distances = plan.depth.nodes - plan.station.nodes[:, None]
        distances = np.abs(distances) if plan.kernel.is_symmetric else distances
        samples = plan.distance.basis(distances) @ plan.distance.analysis
        mixing = G * np.einsum(
            "la,mb,abn->mln", plan.station.analysis, plan.moments @ plan.depth.analysis, samples, optimize=True
        )
        stored = plan.station.terms == 1 or mixing[..., 0].size * table[0].nbytes <= _STORED
        along_x, along_y, corner = (to_device(_as_levels(np.tensordot(mixing, limit, 1))) for limit in limits)
        return cls(
            to_device(_as_levels(np.tensordot(mixing, table, 1)) if stored else table),
            None if stored else to_device(mixing),
            (along_x, along_y, corner) if outside == "extend" else None,
            (to_device(plan.moments), to_device(plan.moments @ plan.depth.integral())),
            (to_device(rows % (2 * halves[0])), to_device(columns % (2 * halves[1]))),
            (to_device(row_shares), to_device(column_shares)),
            to_device(plan.station.basis(-stations.elevation).T),
            plan.depth,
            plan.kernel.outputs,
            plan.station.high - plan.station.low < 0.01 * min(grid.dx, grid.dy),
        )

    def __call__(self, sources: Sources) -> Array:
        """One moment at a time, so that the work stays in the cache and needs little fresh memory."""
        axis = self.depth
        # A ramp beyond the table belongs to a piece of a law that no layer reaches; its two ends cancel.
        steps, ramps = (axis.scale(jnp, confine(z, axis.low, axis.high)) for z in (sources.steps, sources.ramps))
        scaled = dataclasses.replace(sources, steps=steps, ramps=ramps)
        zero = jnp.zeros(steps.shape[1:], steps.dtype)

        def transformed(recipes: tuple[Array, Array]) -> tuple[Array, Sides]:
            differences, sides = self._by_parts(scaled.total(zero, *(partial(_weighted, one) for one in recipes)))
            return self._transform(differences), sides

        def add(total: Array, moment: tuple[Array, tuple[Array, Array]]) -> tuple[Array, Sides]:
            transform, sides = transformed(moment[1])
            return total + _dot(moment[0][None], transform[None]), sides

        if self.mixing is None:
            nothing = jnp.zeros(self.spectra.shape[1:], np.result_type(zero.dtype, np.complex64))
            mixed, sides = lax.scan(jax.checkpoint(add), nothing, (self.spectra, self.recipes))
        else:
            transforms, sides = lax.map(jax.checkpoint(transformed), self.recipes)

            def row(parts: tuple[Array, Array]) -> Array:
                return _dot(_as_levels(einsum("mln,noy->mloy", self.mixing, parts[0])), parts[1][:, None])

            rows = jnp.moveaxis(self.spectra, 2, 0), transforms.swapaxes(0, 1)
            mixed = lax.map(jax.checkpoint(row), rows).swapaxes(0, 1)
        return self._total(lax.map(lambda level: self._read(self._restore(level * self._phases(zero))), mixed), sides)

    def sensitivity(self, depth: Array, jump: Array) -> Callable[[Array], Array]:
        """A cheap approximation to the change of the field when a contact moves, for reverse mode only.

        The polynomials are recombined into the few that matter at the depths where the contact now lies.
        """
        slopes = jax.jvp(self.depth.polynomials, (depth,), (jump,))[1].reshape(self.depth.terms, -1)
        slopes = einsum("mn,ni->mi", self.recipes[0], slopes)
        kx, ky = self.spectra.shape[-2:]
        difference = np.outer(np.sin(np.pi / 2 * np.arange(kx) / (kx - 1)), np.sin(np.pi * np.arange(ky) / ky))
        spectra = self.spectra * difference.astype(depth.dtype)
        if self.mixing is None:
            gram = einsum("mlxy,nlxy->mn", spectra, spectra.conj()).real
        else:
            overlaps = einsum("aoxy,boxy->ab", spectra, spectra.conj()).real
            gram = einsum("mla,ab,nlb->mn", self.mixing, overlaps, self.mixing)
        sizes, axes = jnp.linalg.eigh(gram)
        scaled = einsum("mn,mi->ni", axes * jnp.sqrt(jnp.maximum(sizes, 0)), slopes)
        leading = jnp.linalg.eigh(einsum("mi,ni->mn", scaled, scaled))[1][:, ::-1][:, : max(_RANK, len(gram) // 2)]
        maps = unbatched(lambda columns: jnp.linalg.qr(columns)[0])(einsum("mr,mi->ir", leading, scaled))
        recipe = einsum("mi,ir->mr", slopes, maps)
        terms = 1 if self.flat else len(self.levels)

        def recombine(kernels: Array, levels: int = terms * self.outputs) -> Array:
            return einsum("ml...,mr->rl...", kernels[:, :levels], recipe)

        if self.mixing is None:
            few = recombine(self.spectra)
        else:
            few = _as_levels(einsum("rla,aoxy->rloxy", recombine(self.mixing, terms), self.spectra))
        small = dataclasses.replace(
            self,
            spectra=few.astype(np.complex64 if jnp.iscomplexobj(few) else np.float32),
            mixing=None,
            borders=jax.tree.map(recombine, self.borders),
            levels=self.levels[:terms],
        )
        maps = maps.T.reshape(-1, *depth.shape)
        return lambda change: small._quickly(maps * change)

    def _quickly(self, moments: Array) -> Array:
        """In float32, and with the adjoint written out: the one that JAX derives takes complex transforms."""
        differences, sides = self._by_parts(moments)
        ny, nx = differences.shape[1:]

        def convolve(kernels: Array, phases: Array, values: Array) -> Array:
            return self._restore(_dot(kernels, self._transform(values)[:, None]) * phases)

        def adjoint(saved: tuple[Array, Array], fields: Array) -> tuple[None, None, Array]:
            spectra = _dot(saved[0].swapaxes(0, 1).conj(), self._transform(fields)[:, None] * saved[1].conj())
            return None, None, self._restore(spectra, ny)[..., :nx]

        paired = jax.custom_vjp(convolve)
        paired.defvjp(lambda *operands: (convolve(*operands), operands[:2]), adjoint)
        fields = paired(self.spectra, self._phases(self.spectra), differences.astype(np.float32))
        return self._total(lax.map(self._read, fields.astype(moments.dtype)), sides)

    def _by_parts(self, moments: Array) -> tuple[Array, Sides]:
        """Their mixed differences, and what they continue as beyond the grid."""
        rimmed = jnp.pad(moments, [(0, 0)] * (moments.ndim - 2) + [(1, 1)] * 2, "edge" if self.borders else "constant")
        sides = rimmed[..., 0, :] + rimmed[..., -1, :], rimmed[..., 0] + rimmed[..., -1]
        return jnp.diff(jnp.diff(rimmed, axis=-2)), sides

    def _total(self, terms: Array, sides: Sides) -> Array:
        """`terms` holds each level at the stations, but for the borders. The result has one output after another."""
        if self.borders:
            along_x, along_y, corner = self.borders
            south_north, west_east = sides
            terms += einsum("ml,m->l", corner, south_north[:, 0] + south_north[:, -1])[:, None]
            terms -= self._border(along_x, south_north, 1) + self._border(along_y, west_east, 0)
        return jnp.sum(terms.reshape(len(self.levels), self.outputs, -1) * self.levels[:, None], axis=0).ravel()

    def _border(self, kernels: Array, values: Array, axis: int) -> Array:
        size = self._shape[axis]
        spectrum = jnp.fft.rfft(jnp.diff(values), size)
        if not jnp.iscomplexobj(kernels):
            spectrum *= phase(size, values.dtype)[: size // 2 + 1]
        fields = jnp.fft.irfft(jnp.sum(kernels * spectrum[:, None], axis=0), size)
        return jnp.sum(fields[:, self.nodes[axis]] * self.shares[axis], axis=1)

    def _read(self, field: Array) -> Array:
        """A periodic grid's values at the stations. Whole windows are read, which is quicker than single nodes."""
        row_shares, column_shares = self.shares
        window = len(row_shares), len(column_shares)
        wrapped = jnp.pad(field, [(0, size - 1) for size in window], "wrap")
        corners = jnp.stack([self.nodes[0][0], self.nodes[1][0]], axis=1)
        layout = lax.GatherDimensionNumbers(offset_dims=(1, 2), collapsed_slice_dims=(), start_index_map=(0, 1))
        windows = lax.gather(wrapped, corners, layout, window, mode="promise_in_bounds")
        return jnp.sum(windows * row_shares.T[:, :, None] * column_shares.T[:, None, :], axis=(1, 2))

    @property
    def _shape(self) -> tuple[int, int]:
        return self.spectra.shape[-1], 2 * (self.spectra.shape[-2] - 1)

    def _phases(self, like: Array) -> Array:
        """What the spectra still have to be multiplied by."""
        if jnp.iscomplexobj(self.spectra):
            return jnp.ones((), like.dtype)
        rows, columns = self._shape
        return jnp.multiply(phase(columns, like.dtype)[: columns // 2 + 1, None], phase(rows, like.dtype))

    def _transform(self, values: Array) -> Array:
        """From `[..., y, x]` to `[..., kx, ky]`. The rows that only pad the values are never transformed."""
        return jnp.fft.fft(jnp.fft.rfft(values, self._shape[1]).swapaxes(-1, -2), self._shape[0])

    def _restore(self, spectra: Array, rows: int | None = None) -> Array:
        return jnp.fft.irfft(jnp.fft.ifft(spectra)[..., :rows].swapaxes(-1, -2), self._shape[1])


def _weighted(recipe: Array, scaled_depth: Array, size: Array) -> Array:
    return size * series(recipe, scaled_depth)


def _as_levels(kernels: Any) -> Any:
    """From `[moments, terms, outputs, ...]` to `[moments, levels, ...]`."""
    return kernels.reshape(len(kernels), -1, *kernels.shape[3:])


def _dot(kernels: Array, transforms: Array) -> Array:
    """Σ over the first axis of kernels times complex transforms, as one fused loop."""
    if jnp.iscomplexobj(kernels):
        return jnp.asarray(sum(map(jnp.multiply, kernels, transforms)))
    real, imaginary = (sum(map(jnp.multiply, kernels, part)) for part in (transforms.real, transforms.imag))
    return lax.complex(real, imaginary)

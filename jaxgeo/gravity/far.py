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

from jaxgeo._arrays import Array, einsum, pytree, static, to_device
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity import separable
from jaxgeo.gravity.chebyshev import Axis, series
from jaxgeo.gravity.plan import Plan
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources
from jaxgeo.gravity.tables import Lattice, phase, taps
from jaxgeo.model.layers import confine
from jaxgeo.solvers.gathering import windows

_RANK = 6  # the fewest terms that a sensitivity keeps; it keeps half of the moments if that is more
_FAINTEST = 10  # units of rounding, of the strongest moment's power: a fainter one counts as this strong
_STORED = 240_000_000  # bytes of spectra; above this the kernels are mixed from the table as they are needed

Sides = tuple[Array, Array]  # of a map: its southern row plus its northern, and its western column plus its eastern


@pytree
class FarField:
    spectra: Array  # [moments, levels, kx, ky], or the table [distances, outputs, kx, ky] that `mixing` turns into it
    mixing: Array | None
    borders: separable.Borders | None  # [moments, levels, ...]
    recipes: tuple[Array, Array]  # [moments, depth terms]: for a density jump, and for a gradient
    corners: Array  # [stations, 2]: the first row and column that each station reads, among the readable ones
    shares: tuple[Array, Array]  # [stations, taps]: its weights for the rows and for the columns from there on
    levels: Array  # [terms, stations]: and for the terms in its depth
    shape: tuple[int, int] = static()  # of the grid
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
        firsts = [separable.first_readable(size, 2 * half) for size, half in zip(grid.shape, halves, strict=True)]
        return cls(
            to_device(_as_levels(np.tensordot(mixing, table, 1)) if stored else table),
            None if stored else to_device(mixing),
            (along_x, along_y, corner) if outside == "extend" else None,
            (to_device(plan.moments), to_device(plan.moments @ plan.depth.integral())),
            to_device(np.c_[rows[0], columns[0]] - firsts),
            (to_device(row_shares.T), to_device(column_shares.T)),
            to_device(plan.station.basis(-stations.elevation).T),
            grid.shape,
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

        def at_stations(level: tuple[Array, tuple[Array, Array] | None]) -> Array:
            spectrum, beyond = level
            field = self._readable(self._restore(spectrum * self._phases(zero)))
            if beyond is not None:
                of_y, of_x = beyond
                field += of_y[:, None] + of_x
            return self._read(field)

        return self._total(lax.map(at_stations, (mixed, self._beyond(sides))))

    def sensitivity(self, depth: Array, jump: Array) -> Callable[[Array], Array]:
        """A cheap approximation to the change of the field when a contact moves, in float32.

        The moments are recombined into the few that matter at the depths where the contact now lies.
        """
        slopes = jax.jvp(self.depth.polynomials, (depth,), (jump,))[1].reshape(self.depth.terms, -1)
        slopes = einsum("mn,ni->mi", self.recipes[0], slopes)
        analysis, synthesis = self._leading_combinations(lax.stop_gradient(slopes))
        maps = einsum("mr,mi->ri", analysis, slopes).reshape(-1, *depth.shape).astype(np.float32)
        terms = 1 if self.flat else len(self.levels)

        def recombine(kernels: Array, levels: int = terms * self.outputs) -> Array:
            return einsum("ml...,mr->rl...", kernels[:, :levels], synthesis)

        if self.mixing is None:
            few = recombine(self.spectra)
        else:
            few = _as_levels(einsum("rla,aoxy->rloxy", recombine(self.mixing, terms), self.spectra))
        convolve = separable.convolution(few, jax.tree.map(recombine, self.borders), self.shape)
        shares = self.shares[0].astype(np.float32), self.shares[1].astype(np.float32)
        single = dataclasses.replace(self, shares=shares, levels=self.levels[:terms])

        def apply(change: Array) -> Array:
            fields = convolve(jnp.stack([one * change.astype(np.float32) for one in maps], axis=1))
            return single._total(lax.map(single._read, fields.swapaxes(0, 1))).astype(change.dtype)

        return apply

    def _leading_combinations(self, slopes: Array) -> tuple[Array, Array]:
        """Two `[moments, few]` matrices: that which combines the moments, and that which combines their kernels.

        They come from a truncated singular value decomposition of the kernels times these `[moments, nodes]` slopes.
        """
        kx, ky = self.spectra.shape[-2:]
        difference = np.outer(np.sin(np.pi / 2 * np.arange(kx) / (kx - 1)), np.sin(np.pi * np.arange(ky) / ky))
        sampled = self.spectra[..., 1::2, 1::2] * difference[1::2, 1::2].astype(slopes.dtype)  # they are smooth
        spectra = sampled.reshape(len(sampled), -1)
        gram = einsum("mk,nk->mn", spectra, spectra.conj()).real
        if self.mixing is not None:
            gram = einsum("mla,ab,nlb->mn", self.mixing, gram, self.mixing)
        powers, axes = jnp.linalg.eigh(gram)
        sizes = jnp.sqrt(jnp.maximum(powers / powers[-1], _FAINTEST * jnp.finfo(powers.dtype).eps))
        scaled = einsum("mn,mi->ni", axes * sizes, slopes)
        leading = jnp.linalg.eigh(einsum("mi,ni->mn", scaled, scaled))[1][:, -max(_RANK, len(gram) // 2) :]
        return einsum("mn,nr->mr", axes * sizes, leading), einsum("mn,nr->mr", axes / sizes, leading)

    def _by_parts(self, moments: Array) -> tuple[Array, Sides]:
        """Their mixed differences, and what they continue as beyond the grid."""
        rimmed = jnp.pad(moments, [(0, 0)] * (moments.ndim - 2) + [(1, 1)] * 2, "edge" if self.borders else "constant")
        sides = rimmed[..., 0, :] + rimmed[..., -1, :], rimmed[..., 0] + rimmed[..., -1]
        return jnp.diff(jnp.diff(rimmed, axis=-2)), sides

    def _beyond(self, sides: Sides) -> tuple[Array, Array] | None:
        """The field of any layers beyond the grid at each level, as a function of y plus one of x."""
        if self.borders is None:
            return None
        along_x, along_y, corner = self.borders
        south_north, west_east = sides
        of_corners = einsum("ml,m->l", corner, south_north[:, 0] + south_north[:, -1])
        return of_corners[:, None] - self._border(along_y, west_east, 0), -self._border(along_x, south_north, 1)

    def _border(self, kernels: Array, values: Array, axis: int) -> Array:
        period = self.periods[axis]
        spectrum = jnp.fft.rfft(jnp.diff(values), period)
        if not jnp.iscomplexobj(kernels):
            spectrum *= phase(period, values.dtype)[: period // 2 + 1]
        fields = jnp.fft.irfft(jnp.sum(kernels * spectrum[:, None], axis=0), period)
        return separable.readable(fields, self.shape[axis])

    def _readable(self, field: Array) -> Array:
        return separable.readable(separable.readable(field, self.shape[1]).T, self.shape[0]).T

    def _read(self, field: Array) -> Array:
        """The values at the stations. Whole windows are read, which is quicker than single nodes."""
        row_shares, column_shares = self.shares
        around = windows(field, self.corners, (row_shares.shape[1], column_shares.shape[1]))
        return jnp.sum(around * row_shares[:, :, None] * column_shares[:, None, :], axis=(1, 2))

    def _total(self, terms: Array) -> Array:
        """`terms` holds each level at the stations. The result has one output after another."""
        return jnp.sum(terms.reshape(len(self.levels), self.outputs, -1) * self.levels[:, None], axis=0).ravel()

    @property
    def periods(self) -> tuple[int, int]:
        """The rows and the columns of the periodic grid."""
        return self.spectra.shape[-1], 2 * (self.spectra.shape[-2] - 1)

    def _phases(self, like: Array) -> Array:
        """What the spectra still have to be multiplied by."""
        if jnp.iscomplexobj(self.spectra):
            return jnp.ones((), like.dtype)
        rows, columns = self.periods
        return jnp.multiply(phase(columns, like.dtype)[: columns // 2 + 1, None], phase(rows, like.dtype))

    def _transform(self, values: Array) -> Array:
        """From `[..., y, x]` to `[..., kx, ky]`. The rows that only pad the values are never transformed."""
        return jnp.fft.fft(jnp.fft.rfft(values, self.periods[1]).swapaxes(-1, -2), self.periods[0])

    def _restore(self, spectra: Array) -> Array:
        return jnp.fft.irfft(jnp.fft.ifft(spectra).swapaxes(-1, -2), self.periods[1])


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

"""The far field: a few FFT convolutions of Chebyshev moments (after Wu and Lin 2017).

Every contact adds its density jump times T_m(depth) to moment m, so all the layers share one set of
transforms. The sum over columns is taken by parts: the moments' mixed differences, which live at the corners
of columns, are convolved with the field of the rectangle from the station to that corner. Layers that
continue beyond the grid then add nothing but two one-dimensional convolutions and a constant.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import fft
from scipy.interpolate import BSpline

from jaxgeo._arrays import Array, Host, einsum, put, pytree, static
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.chebyshev import Axis
from jaxgeo.gravity.plan import Plan
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources

_SPLINE = BSpline.basis_element(np.arange(-4.0, 5), extrapolate=False)  # reads the field between nodes
_SPLINE_MARGIN = 48  # nodes over which its prefilter decays below rounding
_RANK = 6  # the fewest terms that a sensitivity keeps
_STORED = 30_000_000  # spectrum entries; above this the kernels are mixed from the table as they are needed


@pytree
class FarField:
    spectra: Array  # [levels, moments, ky, kx], or the table [distances, ky, kx] that `mixing` turns into it
    mixing: Array | None
    borders: tuple[Array, Array, Array] | None  # [levels, moments, ...]: along x, along y, and the corners
    integral: Array
    nodes: tuple[Array, Array]  # [taps, stations]: the rows and the columns that each station reads
    shares: tuple[Array, Array, Array]  # its weights for the levels, for those rows and for those columns
    depth: Axis = static()

    @classmethod
    def of(cls, grid: Grid, outside: str, stations: Stations, plan: Plan) -> "FarField":
        u, v = grid.locate(stations.x, stations.y)
        (rows, row_shares), (columns, column_shares) = _taps(v, plan.on_nodes), _taps(u, plan.on_nodes)
        halves = [
            fft.next_fast_len(int(max(index.max() + 1, size - index.min(), size / 2 + 1)), real=True)
            for index, size in ((rows, grid.ny), (columns, grid.nx))
        ]
        table, along_x, along_y, corner = _table(grid, plan, halves)

        distances = np.abs(plan.depth.nodes - plan.station.nodes[:, None])
        samples = plan.distance.basis(distances) @ plan.distance.analysis
        mixing = G * np.einsum(
            "la,mb,abn->lmn", plan.station.analysis, plan.depth.analysis, samples, optimize=True
        )
        stored = plan.station.terms == 1 or mixing[..., 0].size * table[0].size <= _STORED
        borders = put(mixing @ along_x), put(mixing @ along_y), put(mixing @ corner)
        return cls(
            put(np.tensordot(mixing, table, 1) if stored else table),
            None if stored else put(mixing),
            borders if outside == "extend" else None,
            put(plan.depth.integral()),
            (put(rows % (2 * halves[0])), put(columns % (2 * halves[1]))),
            (put(plan.station.basis(-stations.elevation).T), put(row_shares), put(column_shares)),
            plan.depth,
        )

    def __call__(self, sources: Sources) -> Array:
        return self._read(self._convolve(self._moments(sources), jnp.fft.rfft2))

    def sensitivity(self, depth: Array, jump: Array) -> Callable[[Array], Array]:
        """A cheap approximation to the change of the field when a contact moves, for reverse mode only.

        The polynomials are recombined into the few that matter at the depths where the contact now lies.
        """
        slopes = jax.jvp(self.depth.polynomials, (depth,), (jump,))[1].reshape(self.depth.terms, -1)
        ky, kx = self.spectra.shape[-2:]
        difference = np.outer(
            np.sin(np.pi * np.arange(ky) / ky), np.sin(np.pi / 2 * np.arange(kx) / (kx - 1))
        )
        spectra = self.spectra * difference.astype(depth.dtype)
        if self.mixing is None:
            gram = einsum("lmyx,lnyx->mn", spectra, spectra)
        else:
            gram = einsum("lma,ab,lnb->mn", self.mixing, einsum("ayx,byx->ab", spectra, spectra), self.mixing)
        sizes, axes = jnp.linalg.eigh(gram)
        scaled = einsum("mn,mi->ni", axes * jnp.sqrt(jnp.maximum(sizes, 0)), slopes)
        leading = jnp.linalg.eigh(einsum("mi,ni->mn", scaled, scaled))[1][:, ::-1][
            :, : max(_RANK, len(gram) // 3)
        ]
        maps = jnp.linalg.qr(einsum("mr,mi->ir", leading, scaled))[0]
        recipe = einsum("mi,ir->mr", slopes, maps)

        def recombine(kernels: Array) -> Array:
            return einsum("lm...,mr->lr...", kernels, recipe)

        few = (
            recombine(self.spectra)
            if self.mixing is None
            else einsum("lra,ayx->lryx", recombine(self.mixing), self.spectra)
        )
        small = dataclasses.replace(
            self, spectra=few, mixing=None, borders=jax.tree.map(recombine, self.borders)
        )
        maps = maps.T.reshape(-1, *depth.shape)
        return lambda change: small._read(small._convolve(maps * change, _transform))

    def _read(self, fields: Array) -> Array:
        (rows, columns), (levels, row_shares, column_shares) = self.nodes, self.shares
        index = rows[:, None] * fields.shape[2] + columns

        def read(field: Array) -> Array:
            patch = field.ravel().at[index].get(mode="promise_in_bounds")
            return jnp.sum(patch * row_shares[:, None] * column_shares, axis=(0, 1))

        return jnp.sum(lax.map(read, fields) * levels, axis=0)

    def _moments(self, sources: Sources) -> Array:
        axis = self.depth

        def step(depth: Array, jump: Array) -> Array:
            return jump * axis.polynomials(depth)

        def ramp(depth: Array, gradient: Array) -> Array:
            # A ramp beyond the table belongs to a piece of a law that no layer reaches; its two ends cancel.
            depth = jnp.where(depth < axis.low, axis.low, jnp.where(depth > axis.high, axis.high, depth))
            return einsum("mn,nyx->myx", self.integral, step(depth, gradient))

        return sources.total(
            jnp.zeros((axis.terms, *sources.steps.shape[1:]), sources.steps.dtype), step, ramp
        )

    def _convolve(self, moments: Array, transform: Callable[..., Array]) -> Array:
        """[levels, y, x]: each Chebyshev term in station depth of the field, on a periodic grid."""
        shape = self.spectra.shape[-2], 2 * (self.spectra.shape[-1] - 1)
        phase_y, phase_x = (_phase(size, moments.dtype) for size in shape)
        phase_x = phase_x[: shape[1] // 2 + 1]
        rimmed = jnp.pad(moments, ((0, 0), (1, 1), (1, 1)), "edge" if self.borders else "constant")
        transforms = transform(jnp.diff(jnp.diff(rimmed, axis=1), axis=2), shape)

        def level(kernels: Array) -> Array:
            kernels = kernels if self.mixing is None else einsum("mn,nyx->myx", kernels, self.spectra)
            total = sum(kernel * moment for kernel, moment in zip(kernels, transforms, strict=True))
            return jnp.fft.irfft2(total * phase_y[:, None] * phase_x, shape)

        fields = lax.map(jax.checkpoint(level), self.spectra if self.mixing is None else self.mixing)
        if self.borders is None:
            return fields

        def border(kernels: Array, values: Array, size: int) -> Array:
            spectrum = jnp.fft.rfft(jnp.diff(values), size) * _phase(size, values.dtype)[: size // 2 + 1]
            return jnp.fft.irfft(jnp.sum(kernels * spectrum, axis=1), size)

        south_north, west_east = rimmed[:, 0] + rimmed[:, -1], rimmed[:, :, 0] + rimmed[:, :, -1]
        along_x, along_y, corner = self.borders
        fields -= (
            border(along_x, south_north, shape[1])[:, None] + border(along_y, west_east, shape[0])[:, :, None]
        )
        return fields + jnp.sum(corner * (south_north[:, 0] + south_north[:, -1]), axis=1)[:, None, None]


def _transform(values: Array, shape: tuple[int, int]) -> Array:
    """`rfft2`, with a real transform for its adjoint: the one that JAX derives is complex, and takes twice as long."""
    ny, nx = values.shape[-2:]
    weights = np.r_[1, np.full(shape[1] // 2 - 1, 0.5), 1].astype(values.dtype) * (shape[0] * shape[1])
    transform = jax.custom_vjp(lambda values: jnp.fft.rfft2(values, shape))
    transform.defvjp(
        lambda values: (jnp.fft.rfft2(values, shape), None),
        lambda _, spectrum: (jnp.fft.irfft2(spectrum.conj() * weights, shape)[..., :ny, :nx],),
    )
    return transform(values)


def _phase(size: int, real: np.dtype) -> Host:
    """The kernel is odd about a point half a cell off, so its spectrum is this phase times an even real one."""
    angle = 2 * np.pi * fft.fftfreq(size)
    return (1j * np.sign(angle) * np.exp(0.5j * angle)).astype(np.result_type(real, np.complex64))


def _taps(position: Host, on_nodes: bool) -> tuple[Host, Host]:
    if on_nodes:
        return position.round().astype(int)[None], np.ones((1, position.size))
    nodes = np.floor(position).astype(int) + np.arange(-3, 5)[:, None]
    return nodes, np.nan_to_num(_SPLINE(nodes - position))


def _table(grid: Grid, plan: Plan, halves: list[int]) -> tuple[Host, Host, Host, Host]:
    """At each tabulated distance: the spectra of a rectangle's field, of the two strips', and a quadrant's."""
    sizes = (
        halves if plan.on_nodes else [fft.next_fast_len(half + _SPLINE_MARGIN, real=True) for half in halves]
    )
    y, x = (np.arange(sizes[0])[:, None] + 0.5) * grid.dy, (np.arange(sizes[1]) + 0.5) * grid.dx
    level = _rectangle(x, y, 0.0)
    tables = []
    for z in plan.distance.nodes:
        rectangle, along_x, along_y = _rectangle(x, y, z) - level, _strip(x, z), _strip(y[:, 0], z)
        corner = -z * np.pi / 2
        if plan.split:
            columns, rows = (np.arange(offset.max() + 1) for offset in plan.split.offsets())
            near = plan.split.near(np, columns * grid.dx, rows[:, None] * grid.dy, z)
            near = (near * np.where(columns, 1, 0.5) * np.where(rows, 1, 0.5)[:, None]).cumsum(0).cumsum(1)
            rows, columns = (
                np.minimum(np.arange(sizes[0]), rows[-1]),
                np.minimum(np.arange(sizes[1]), columns[-1]),
            )
            rectangle -= near[rows[:, None], columns]
            along_x, along_y, corner = (
                along_x - near[-1, columns],
                along_y - near[rows, -1],
                corner - near[-1, -1],
            )
        spectrum = _spectrum(_spectrum(rectangle, halves[1]).T, halves[0]).T
        spectrum = np.r_[spectrum, spectrum[-2:0:-1]]
        tables.append((spectrum, _spectrum(along_x, halves[1]), _spectrum(along_y, halves[0]), corner))
    table, along_x, along_y, corners = map(np.array, zip(*tables, strict=True))
    return table, along_x, along_y, corners


def _rectangle(x: Host, y: Host, z: float) -> Host:
    """`sheet` from the station's vertical to the corner (x, y), both positive."""
    r = np.sqrt(x * x + y * y + z * z)
    return (
        x * np.log((y + r) / np.hypot(x, z))
        + y * np.log((x + r) / np.hypot(y, z))
        - z * np.arctan2(x * y, z * r)
    )


def _strip(x: Host, z: float) -> Host:
    """`_rectangle(z) − _rectangle(0)` as y grows without bound."""
    return -x / 2 * np.log1p((z / x) ** 2) - z * np.arctan2(x, z)


def _spectrum(kernel: Host, half: int) -> Host:
    """The real spectrum along the last axis. A kernel longer than `half` is first made spline coefficients."""
    size = kernel.shape[-1]
    if size > half:
        taps = np.arange(-3, 4)
        response = np.cos(np.outer(np.pi * np.arange(1, size + 1) / size, taps)) @ _SPLINE(taps)
        kernel = fft.idst(fft.dst(kernel) / response)[..., :half]
    return np.concatenate([np.zeros_like(kernel[..., :1]), fft.dst(kernel)], axis=-1)

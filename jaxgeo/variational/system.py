"""Equations stacked into one quadratic energy, and solved by the multigrid and CG of gridding."""

import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxgeo._arrays import Array, Host, to_device
from jaxgeo.errors import InputError
from jaxgeo.solvers.cg import Convergence, conjugate_gradients
from jaxgeo.solvers.coarsening import Lattice, padded_size
from jaxgeo.solvers.multigrid import hierarchy
from jaxgeo.solvers.sparse import Entries, Stencil, bucket
from jaxgeo.solvers.stiff import LARGEST_CLUSTER, StiffMultigrid, clusters
from jaxgeo.surfaces.roughness import perturbation
from jaxgeo.variational.equations import Equations
from jaxgeo.variational.expressions import MAX_SCALARS, Scalar
from jaxgeo.variational.surface import Surface

MAX_UNKNOWNS = 5_000_000
MAX_ITERATIONS = 2000
# The greatest weights, in the stiffness of what a row acts on: of a row that the preconditioner can hold exactly,
# and of one that multigrid has to smooth.
FIRM, CHAINED = 1e6, 10.0


class System:
    """Equations over the map go into one matrix. All others stay rows, whose weights and targets may change."""

    def __init__(self, terms: list[Equations], variance: float) -> None:
        self.surfaces, self.scalars = _unknowns(terms)
        self.unknowns: list[Any] = [*self.surfaces, *self.scalars]
        self.size, self.nodes = (sum(one.size for one in part) for part in (self.unknowns, self.surfaces))
        self._lattice = _stacked(self.surfaces, self.size - self.nodes)
        self._coarser = hierarchy(self._lattice)

        self.matrix, self.rhs = sparse.csr_array((self.size, self.size)), np.zeros(self.size)
        self.changing = [term for term in terms if term.local or term.inequality or np.isinf(term.weights).any()]
        self._fixed, self._variance = [term for term in terms if term not in self.changing], variance
        for term in self._fixed:
            rows = term.residual.matrix(self.unknowns)
            weighted = rows.T.tocsr() @ sparse.diags_array(term.relative(variance))
            self.matrix, self.rhs = self.matrix + weighted @ rows, self.rhs - weighted @ term.residual.constant
        nothing = sparse.csr_array((0, self.size))
        self.rows = sparse.vstack([nothing, *(term.residual.matrix(self.unknowns) for term in self.changing)], "csr")
        self.targets = -np.concatenate([[], *(term.residual.constant for term in self.changing)])
        self.weights = np.concatenate([[], *(term.relative(variance) for term in self.changing)])
        self.local, self.inequality = (
            np.repeat(
                [getattr(term, flag) for term in self.changing], [len(term.residual) for term in self.changing]
            ).astype(bool)
            for flag in ("local", "inequality")
        )
        self.firmest = self._firmest()
        self._operator = (
            Stencil.varying(self.matrix, self._lattice.shape[1], padded_size(self._lattice)),
            Entries.of(self.rows),
        )
        self._prepared: tuple[Host, StiffMultigrid] | None = None

    def level(self, weights: Host) -> Host:
        """The best level surfaces, so that the tolerance does not depend on the datum."""
        levels = np.zeros((self.size, len(self.surfaces)))
        levels[: self.nodes] = np.repeat(np.eye(len(self.surfaces)), self.surfaces[0].size, axis=0)
        root = np.sqrt(np.minimum(weights, self._unit))
        return levels @ np.linalg.lstsq(root[:, None] * (self.rows @ levels), root * self.targets, 1e-8)[0]

    def solve(self, start: Host, weights: Host, targets: Host, tolerance: float) -> tuple[Host, Convergence]:
        if self._prepared is None or not np.array_equal(self._prepared[0], weights):
            wide, scattered = self.rows[~self.local], self.rows[self.local]
            matrix = self.matrix + wide.T.tocsr() @ sparse.diags_array(weights[~self.local]) @ wide
            built = StiffMultigrid.of(matrix, scattered, weights[self.local], self._lattice, self._coarser, self.nodes)
            self._prepared = weights, built
        force = self.rhs - self.matrix @ start + self.rows.T @ (weights * (targets - self.rows @ start))
        force = np.pad(force, (0, padded_size(self._lattice) - self.size))
        padded = to_device(np.pad(weights, (0, bucket(weights.size) - weights.size)))
        move, report = _solve(
            *self._operator, padded, self._prepared[1], to_device(force), tolerance, self.relief(start)
        )
        return start + np.asarray(move)[: self.size], jax.device_get(report)

    def perturbed(self, variance: float, random: np.random.Generator) -> "System":
        """The same system, with every weak equation's target moved by the deviation that its weight implies."""
        other, weak = copy.copy(self), (self.weights < self.firmest) & ~self.inequality & (self.weights > 0)
        for term in self._fixed:
            perturb = perturbation(term.residual.matrix(self.unknowns), term.relative(self._variance))
            other.rhs = other.rhs + np.sqrt(variance) * perturb(random)
        deviations = np.sqrt(variance / np.where(weak, self.weights, np.inf))
        other.targets = self.targets + deviations * random.normal(size=weak.size)
        return other

    def split(self, x: Host) -> dict[Any, Host]:
        return dict(zip(self.unknowns, np.split(x, np.cumsum([one.size for one in self.unknowns])), strict=False))

    def relief(self, x: Host) -> float:
        return float(np.ptp(x[: self.nodes].reshape(len(self.surfaces), -1), axis=1).max())

    def _firmest(self) -> Host:
        diagonal = self.matrix.diagonal()
        usual = np.median(diagonal[: self.nodes]) or 1.0
        compliance = 1 / np.maximum(diagonal, usual)
        on_nodes = self.rows[:, : self.nodes]
        give = on_nodes.power(2) @ compliance[: self.nodes]
        self._unit = 1 / np.maximum(np.where(give > 0, give, self.rows.power(2) @ compliance), 1e-100)
        apart = np.zeros(give.size, bool)
        apart[self.local] = clusters(on_nodes[self.local])[1] <= LARGEST_CLUSTER
        return self._unit * np.where(apart, FIRM, np.where(self.inequality, CHAINED, 10 * CHAINED))


@jax.jit
def _solve(
    matrix: Stencil,
    rows: Entries,
    weights: Array,
    precondition: StiffMultigrid,
    force: Array,
    tolerance: float,
    size: float,
) -> tuple[Array, Convergence]:
    def hessian(x: Array) -> Array:
        return rows.T.add_to(matrix(x), weights * rows.add_to(jnp.zeros_like(weights), x))

    return conjugate_gradients(hessian, force, precondition, tolerance, MAX_ITERATIONS, size)


def _unknowns(terms: list[Equations]) -> tuple[list[Surface], list[Scalar]]:
    every = list(dict.fromkeys(unknown for term in terms for unknown in term.residual.blocks))
    surfaces = [one for one in every if isinstance(one, Surface)]
    scalars = [one for one in every if isinstance(one, Scalar)]
    if not surfaces:
        raise InputError("the terms hold no unknown surface")
    if len({(surface.grid, type(surface.basis)) for surface in surfaces}) > 1:
        raise InputError("the surfaces of one problem must share their grid and their kind of basis")
    if sum(one.size for one in every) > MAX_UNKNOWNS or sum(one.size for one in scalars) > MAX_SCALARS:
        raise InputError(f"a problem may have up to {MAX_UNKNOWNS:,} unknowns, of which {MAX_SCALARS:,} scalars")
    return surfaces, scalars


def _stacked(surfaces: list[Surface], scalars: int) -> Lattice:
    """Further surfaces are further pieces at the same sites. Scalars are pieces too small to coarsen."""
    lattices = [surface.basis.lattice() for surface in surfaces]
    sites = np.r_[np.tile(np.arange(lattices[0].regular), len(lattices) - 1), np.zeros(scalars)].astype(np.int32)
    links = sparse.block_diag(
        [*(lattice.links for lattice in lattices), sparse.csr_array((scalars, scalars), dtype=bool)], "csr"
    )
    return Lattice(lattices[0].shape, sites, links)

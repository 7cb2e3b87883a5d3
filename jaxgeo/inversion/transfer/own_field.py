"""The linear algebra of a surface's own field at its picks.

The field has the precision Q = Σ weight_k · matrix_k, and the rows S sample it at the picks. With the picks' own
variances V, their covariance is

    K = S Q⁻¹ Sᵀ + V.

Q is taken on a multigrid level and is banded, so the cost is linear in the number of picks. A few picks see only a few
shapes of the field, whatever its lengths are. Q is then projected onto those shapes, which span a rational Krylov
space, and every later solve is small and dense.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.sampling import sampling
from jaxgeo.geometry.support import Support
from jaxgeo.solvers.banded import add_to_band, band_cholesky, band_height
from jaxgeo.solvers.multigrid import galerkin, hierarchy
from jaxgeo.solvers.sparse import Matrix, rows_matrix
from jaxgeo.terms.roughness import FILL, Roughness

SITES_PER_PICK = 10  # of the level on which the field is taken
FEWEST_SITES = 2500
MOST_SITES = 20_000
SAME_DIGITS = 10  # to which ratios of the weights must agree to share a determinant
JITTER = 1e-9  # small pieces between faults repeat one another
MOST_PROJECTED = 48  # picks; with more, the dense solves are no quicker than the banded ones
LENGTHS = 6  # at which each pick adds a shape; they run from half a cell of the level to the map's whole width
LEAST_SHAPE = 1e-12  # of the strongest shape's power; a fainter one is rounding


class Solved(NamedTuple):
    """For a table with a row for each pick, of which only the seen ones count."""

    products: Host  # tableᵀ K⁻¹ table
    log_determinant: float  # of K
    fields: Host  # the own field that each column of the table implies, at every pick


class BandedField:
    """The whole field. Each method's `precision` holds the weights for curvature, slope and size."""

    def __init__(self, matrices: list[Matrix], rows: Matrix, cell: int) -> None:
        self.matrices = matrices
        self.rows = rows
        self.cell = cell  # of the level, in cells of the grid
        self._lower = [sparse.tril(matrix, format="coo") for matrix in matrices]
        reached = [*self._lower, sparse.tril(abs(rows.T) @ abs(rows), format="coo")]
        self._diagonals = max(map(band_height, reached))
        self._log_determinants: dict[bytes, float] = {}

    @classmethod
    def of(cls, cuts: Cuts, supported: Support, coupling: float, picks: Picks) -> "BandedField":
        roughness = Roughness.of(cuts, supported, 0.0, coupling)
        matrices = [dataclasses.replace(roughness, tension=tension).matrix() for tension in (0.0, 1.0)]
        matrices.append(sparse.diags_array(np.where(supported.void, FILL, 1.0).ravel(), format="csr"))
        rows = rows_matrix(*sampling(cuts, picks.x, picks.y), cuts.grid.size)

        lattice = roughness.lattice()
        sites = int(np.clip(SITES_PER_PICK * len(picks), FEWEST_SITES, MOST_SITES))
        coarser = hierarchy(lattice, sites, math.inf)
        for lattice, prolongation in coarser:  # noqa: B007
            matrices = [galerkin(matrix, prolongation) for matrix in matrices]
            rows = rows @ prolongation
        matrices = [matrix + sparse.diags_array(JITTER * matrix.diagonal()) for matrix in matrices]
        matrices[0] += FILL**3 * sparse.eye_array(lattice.size)
        row, column = np.divmod(lattice.sites, lattice.shape[1])
        order = np.lexsort((column, row) if lattice.shape[0] > lattice.shape[1] else (row, column))
        return cls([matrix[order][:, order] for matrix in matrices], rows[:, order].tocsr(), 2 ** len(coarser))

    def solved(self, precision: Host, variances: Host, table: Host, seen: Host) -> Solved:
        weights = seen / variances
        weighted = self.rows.T @ sparse.diags_array(weights)
        band = self._band(precision)
        add_to_band(band, sparse.tril(weighted @ self.rows, format="coo"))
        factor = band_cholesky(band)
        fields = self.rows @ linalg.cho_solve_banded((factor, True), weighted @ table, check_finite=False)
        products = table.T @ (weights[:, None] * (table - fields))
        log_determinant = 2 * np.log(factor[0]).sum() + np.log(variances[seen]).sum() - self._log_determinant(precision)
        return Solved((products + products.T) / 2, log_determinant, fields)

    def shapes(self, precision: Host) -> Host:
        """Q⁻¹ Sᵀ: how the field bends under a force at each pick."""
        factor = band_cholesky(self._band(precision))
        return linalg.cho_solve_banded((factor, True), self.rows.T.toarray(), check_finite=False)

    def _band(self, precision: Host) -> Host:
        """Q in LAPACK's banded form, which has one diagonal in each row."""
        band = np.zeros((self._diagonals, self.rows.shape[1]), order="F")
        for weight, lower in zip(precision, self._lower, strict=True):
            add_to_band(band, lower, weight)
        return band

    def _log_determinant(self, precision: Host) -> float:
        """That of Q. It is remembered for each ratio of the weights, since a common factor only scales it."""
        ratios = precision / precision[0]
        key = np.log(ratios).round(SAME_DIGITS).tobytes()
        if key not in self._log_determinants:
            self._log_determinants[key] = 2 * float(np.log(band_cholesky(self._band(ratios))[0]).sum())
        return self._log_determinants[key] + self.rows.shape[1] * math.log(precision[0])


class ProjectedField:
    """The same field within the shapes that its picks see."""

    def __init__(self, whole: BandedField, extent: int) -> None:
        """`extent` is the map's width in cells."""
        lengths = np.geomspace(whole.cell / 2, extent, LENGTHS)
        shapes = np.hstack([whole.shapes(np.array([1, 2 * length**-2, length**-4])) for length in lengths])
        shapes /= np.maximum(np.linalg.norm(shapes, axis=0), np.finfo(float).tiny)
        powers, axes = linalg.eigh(shapes.T @ shapes)
        kept = powers > LEAST_SHAPE * powers[-1]
        basis = shapes @ (axes[:, kept] / np.sqrt(powers[kept]))
        self.cell = whole.cell
        self._matrices = np.array([basis.T @ (matrix @ basis) for matrix in whole.matrices])
        self._rows = whole.rows @ basis

    def solved(self, precision: Host, variances: Host, table: Host, seen: Host) -> Solved:
        root = linalg.cholesky(np.tensordot(precision, self._matrices, 1), lower=True, check_finite=False)
        whitened = linalg.solve_triangular(root, self._rows.T, lower=True, check_finite=False)
        own = whitened.T @ whitened[:, seen]
        factor = linalg.cho_factor(own[seen] + np.diag(variances[seen]), check_finite=False)
        forces = linalg.cho_solve(factor, table[seen], check_finite=False)
        products = table[seen].T @ forces
        return Solved((products + products.T) / 2, 2 * np.log(factor[0].diagonal()).sum(), own @ forces)


def own_field(cuts: Cuts, supported: Support, coupling: float, picks: Picks) -> BandedField | ProjectedField:
    """Whichever is quicker for this many picks."""
    whole = BandedField.of(cuts, supported, coupling, picks)
    return ProjectedField(whole, max(cuts.grid.shape)) if len(picks) <= MOST_PROJECTED else whole

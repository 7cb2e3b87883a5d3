"""The two forms of the own field's algebra, against the dense covariance of the picks."""

import numpy as np
import pytest

import jaxgeo as jg
from jaxgeo.geometry.faults import cut
from jaxgeo.geometry.support import support
from jaxgeo.inversion.transfer.likelihood import Scales
from jaxgeo.inversion.transfer.own_field import BandedField, ProjectedField

GRID = jg.Grid((0, 29, 0, 23), 1)
CUTS = cut(GRID, jg.Faults([[(12.4, -1), (15.6, 24)]]))


@pytest.mark.parametrize(("outer", "inner"), [(5, 1), (60, 0.5), (20, 8)])
def test_both_forms_solve_with_the_covariance_of_the_seen_picks(outer, inner, random):
    picks = jg.Picks(random.uniform(0, 29, 16), random.uniform(0, 23, 16), random.normal(size=16))
    banded = BandedField.of(CUTS, support(CUTS, picks), 0.0, picks)
    precision = Scales(0.4, outer, inner, 0, 0, 0, 0).precision
    variances = random.uniform(0.002, 0.02, 16)
    table = random.normal(size=(16, 3))
    seen = np.arange(16) >= 3

    matrix = sum(weight * one for weight, one in zip(precision, banded.matrices, strict=True))
    own = banded.rows @ np.linalg.solve(matrix.toarray(), banded.rows.T.toarray())
    covariance = own[seen][:, seen] + np.diag(variances[seen])
    forces = np.linalg.solve(covariance, table[seen])
    products = table[seen].T @ forces

    for field, tolerance in ((banded, 1e-7), (ProjectedField(banded, max(GRID.shape)), 5e-3)):
        solved = field.solved(precision, variances, table, seen)
        np.testing.assert_allclose(solved.products, products, atol=tolerance * products.max())
        np.testing.assert_allclose(solved.fields, own[:, seen] @ forces, atol=tolerance)
        assert solved.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1], abs=10 * tolerance)

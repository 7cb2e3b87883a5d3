"""Sparse linear equations among unknowns: the one form that every term takes."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError
from jaxgeo.solvers.sparse import Matrix


@dataclass(frozen=True, eq=False)
class Linear:
    """Values that are linear in the unknowns: Σ `blocks[unknown]` @ unknown + `constant`."""

    blocks: dict[Any, Matrix]
    constant: Host

    def __len__(self) -> int:
        return self.constant.size

    def __add__(self, other: "Linear") -> "Linear":
        size = _common(len(self), len(other))
        left = self.repeated(size)
        right = other.repeated(size)
        blocks = dict(left.blocks)
        for key, block in right.blocks.items():
            blocks[key] = blocks[key] + block if key in blocks else block
        return Linear(blocks, left.constant + right.constant)

    def __mul__(self, other: "Linear") -> "Linear":
        if self.blocks and other.blocks:
            raise InputError("two unknowns cannot be multiplied: the problem would not be linear")
        size = _common(len(self), len(other))
        unknown, known = (self, other) if self.blocks else (other, self)
        factors = sparse.diags_array(known.repeated(size).constant, format="csr")
        return unknown.repeated(size).premultiplied(factors)

    def premultiplied(self, matrix: Matrix) -> "Linear":
        """`matrix @ self`."""
        return Linear({key: matrix @ block for key, block in self.blocks.items()}, matrix @ self.constant)

    def taken(self, rows: Host) -> "Linear":
        """`self[rows]`."""
        return Linear({key: block.tocsr()[rows] for key, block in self.blocks.items()}, self.constant[rows])

    def repeated(self, size: int) -> "Linear":
        """A single value, broadcast to this many."""
        return self if size == len(self) else self.taken(np.zeros(size, int))

    def value(self, unknowns: dict[Any, Host]) -> Host:
        if any(key not in unknowns for key in self.blocks):
            raise InputError("that surface or scalar is in none of the problem's terms")
        return sum((block @ unknowns[key] for key, block in self.blocks.items()), self.constant)

    def matrix(self, order: list[Any]) -> Matrix:
        """With the unknowns side by side, in this order."""
        blocks = [self.blocks.get(key, sparse.csr_array((len(self), key.size))) for key in order]
        return sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0].tocsr()


def _common(one: int, other: int) -> int:
    """The length to which two lengths broadcast."""
    if one != other and 1 not in (one, other):
        raise InputError(f"{one:,} values cannot be combined with {other:,}; a table needs one for each point")
    return other if one == 1 else one


@dataclass(frozen=True, eq=False)
class Equations:
    """A term for `minimize`: a set of linear equations with their weights, or of inequalities.

    The energy of equations is ``½ Σ weights · residual²``, and an infinite weight makes one strict. Inequalities ask
    for ``residual ≥ 0``. Multiplying a term by a number multiplies its weights.
    """

    residual: Linear
    weights: Host
    local: bool  # at scattered points, not all over the map
    statistical: bool = False  # the weights are 1/std², not relative to roughness
    inequality: bool = False

    def __mul__(self, weight: float) -> "Equations":
        return dataclasses.replace(self, weights=self.weights * weight)

    __rmul__ = __mul__
    __array_ufunc__ = None

    def relative(self, variance: float) -> Host:
        """The weights beside a roughness of weight 1, if the curvature has this variance."""
        return self.weights * variance if self.statistical else self.weights


def flattened(terms: Any) -> Iterator[Equations]:
    """The terms in lists that may be nested."""
    if isinstance(terms, Equations):
        yield terms
    elif isinstance(terms, Iterable) and not isinstance(terms, str):
        for term in terms:
            yield from flattened(term)
    else:
        raise InputError(f"{terms!r} is not a term; end an expression with equals, at_least or at_most")

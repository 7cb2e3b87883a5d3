"""Arithmetic on unknowns. An expression stays a function of position until it is given places or made a term."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_whole, count
from jaxgeo.geometry.points import columns
from jaxgeo.variational.bases import Basis
from jaxgeo.variational.equations import Equations, Linear

MAX_SCALARS = 2000  # they are never coarsened, and so end in the dense matrix of multigrid's last level


@dataclass(frozen=True, eq=False)
class Places:
    """The points at which an expression is evaluated."""

    x: Host
    y: Host
    basis: Basis  # reads maps there


Evaluate = Callable[[Places | None], Linear]


class Expression:
    """A quantity that is linear in the unknowns.

    Expressions come from a `Surface` or a `Scalar` by addition, subtraction and multiplication. The other operand may
    be a number, a map, a function of x and y, or a table with a value for each point. Two unknowns cannot be
    multiplied. Write an xarray grid to the right of an expression, and not to its left.

    An expression with a surface in it has a value everywhere on the map, until `at`, `on_border` or `mean` makes it a
    list of values. `equals`, `at_least` and `at_most` make it a term for `minimize`.
    """

    __array_ufunc__ = None  # so that an array times an expression reaches __rmul__

    def __init__(self, evaluate: Evaluate, basis: Basis | None = None) -> None:
        """With a `basis` it has a value at every place on that grid; without, it is a list of values."""
        self._evaluate = evaluate
        self._basis = basis

    def __add__(self, other: Any) -> "Expression":
        return self._joined(other, Linear.__add__)

    def __mul__(self, other: Any) -> "Expression":
        return self._joined(other, Linear.__mul__)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: Any) -> "Expression":
        return self + -as_expression(other)

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def at(self, x: ArrayLike, y: ArrayLike) -> "Expression":
        """Take the values at some points, for an equation that holds only there.

        Parameters
        ----------
        x, y : array_like
            In map units. They must lie on the grid.

        Returns
        -------
        Expression
            With one value for each point.

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> wells = top.at([20, 75], [30, 60]).equals([2010, 2045])
        """
        if self._basis is None:
            raise InputError("only an expression with a surface in it has values at places")
        x, y = columns("points", x=x, y=y).values()
        if outside := np.count_nonzero(~self._basis.grid.contains(x, y)):
            raise InputError(f"the grid ({self._basis.grid}) leaves out {count(outside, 'point')}")
        return listed(self._evaluate(Places(x, y, self._basis)))

    def on_border(self) -> "Expression":
        """Take the values all along the edge of the grid, for a boundary condition.

        Returns
        -------
        Expression
            With one value for each node of the border, and for a spline one more between each two.

        Examples
        --------
        >>> membrane = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> clamped = membrane.on_border().equals(0)
        """
        if self._basis is None:
            raise InputError("only an expression with a surface in it has values on the border")
        return self.at(*self._basis.border())

    def mean(self) -> "Expression":
        """Take the mean over the area of the map, or over the points.

        Returns
        -------
        Expression
            With a single value.

        Examples
        --------
        >>> thickness = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> known_volume = thickness.mean().equals(25)
        """
        values, sizes = self._everywhere()
        return listed(values.premultiplied(sparse.csr_array(sizes[None] / sizes.sum())))

    def equals(self, value: Any = 0.0, *, weight: Any = None, std: Any = None) -> Equations:
        """Make the term that draws this expression toward a value.

        Its energy is ``½ Σ weight · (expression − value)²`` over the points, or the integral of the same over the map.
        With neither a `weight` nor a `std`, the equation is strict.

        Parameters
        ----------
        value : float, array_like, map, callable or Expression, default 0
            In the units of this expression.
        weight : float, array_like, map or callable, optional
            Beside a roughness of weight 1. Over the map it is for each unit of area.
        std : float, array_like, map or callable, optional
            A standard deviation in the units of this expression, which stands for a weight of 1 / std².

        Returns
        -------
        Equations
            A term for `minimize`.

        Examples
        --------
        Poisson's equation, all over the map:

        >>> membrane = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> poisson = (membrane.d("xx") + membrane.d("yy")).equals(-2, weight=1)
        """
        if weight is not None and std is not None:
            raise InputError("give a weight or a std, not both")
        difference = self - value
        residual, areas = difference._everywhere()
        given = std if weight is None else weight
        weights: Any = np.inf
        if given is not None:
            at_own_places, _ = Expression(as_expression(given)._evaluate, self._basis)._everywhere()
            weights = at_own_places.constant
        if np.min(weights) < 0 or np.size(weights) not in (1, len(residual)):
            raise InputError(f"a weight or std must be one non-negative number, or one for each of {len(residual)}")
        if std is not None:
            with np.errstate(divide="ignore"):  # a deviation of 0 makes the equation strict
                weights = np.power(weights, -2.0)
        return Equations(residual, areas * weights, local=difference._basis is None, statistical=std is not None)

    def at_least(self, value: Any) -> Equations:
        """Make the constraint that this expression is no less than a value, at its points or at every node.

        Parameters
        ----------
        value : float, array_like, map, callable or Expression
            In the units of this expression. A blank means no constraint there.

        Returns
        -------
        Equations
            A term for `minimize`.

        Examples
        --------
        >>> grid = jg.Grid((0, 100, 0, 100), 10)
        >>> top, base = jg.variational.Surface(grid), jg.variational.Surface(grid)
        >>> never_crossing = (base - top).at_least(0)
        """
        difference = self - as_expression(value, blanks=True)
        basis = difference._basis
        residual = difference._evaluate(Places(*basis.nodes(), basis) if basis else None)
        residual = residual.taken(np.flatnonzero(np.isfinite(residual.constant)))
        return Equations(residual, np.ones(len(residual)), local=basis is None, inequality=True)

    def at_most(self, value: Any) -> Equations:
        """Make the constraint that this expression is no more than a value, at its points or at every node.

        Parameters
        ----------
        value : float, array_like, map, callable or Expression
            In the units of this expression. A blank means no constraint there.

        Returns
        -------
        Equations
            A term for `minimize`.

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> above_the_contact = top.at(40, 60).at_most(2100)
        """
        return (-self).at_least(-as_expression(value, blanks=True))

    def _everywhere(self) -> tuple[Linear, Host]:
        """The values, and the area that each stands for."""
        if self._basis is None:
            values = self._evaluate(None)
            return values, np.ones(len(values))
        x, y, areas = self._basis.quadrature()
        return self._evaluate(Places(x, y, self._basis)).repeated(x.size), areas

    def _joined(self, other: Any, join: Callable[[Linear, Linear], Linear]) -> "Expression":
        other = as_expression(other)
        return Expression(lambda at: join(self._evaluate(at), other._evaluate(at)), self._basis or other._basis)


class Scalar(Expression):
    """An unknown number, or several, to be found together with the surfaces.

    It may stand for a constant thickness, the scale of a guide, or the mistie of each survey line. Indexing it with an
    array of integers gives each point its own one of the numbers.

    Parameters
    ----------
    size : int, default 1
        How many numbers. A problem may have 2,000 in all.

    Attributes
    ----------
    size : int
        As given.

    Examples
    --------
    Three picks fix a plane, and a fourth from another survey is off it by an unknown shift:

    >>> from jaxgeo.variational import Scalar, Surface, minimize
    >>> top = Surface(jg.Grid((0, 100, 0, 100), 10))
    >>> shift = Scalar()
    >>> picks = jg.Picks([10, 90, 50], [10, 10, 90], [10, 10, 30])
    >>> solution = minimize(top.roughness(), top.through(picks), (top.at(50, 50) + shift).equals(27))
    >>> solution[shift].round(1)
    array([7.])
    """

    def __init__(self, size: int = 1) -> None:
        self.size = check_whole("the number of scalars", size, 1, MAX_SCALARS)
        values = Linear({self: sparse.eye_array(size, format="csr")}, np.zeros(size))
        super().__init__(lambda _: values)

    def __getitem__(self, index: Any) -> Expression:
        return listed(self._evaluate(None).taken(np.arange(self.size)[index].ravel()))


def listed(values: Linear) -> Expression:
    """The expression that is these values, and has no place on the map."""
    return Expression(lambda _: values)


def as_expression(given: Any, blanks: bool = False) -> Expression:
    """From a number, a table, a map or a function of x and y. Unless `blanks` are allowed, they are an error."""
    if isinstance(given, Expression):
        return given

    def evaluate(at: Places | None) -> Linear:
        if callable(given) or np.ndim(given) == 2:
            if at is None:
                raise InputError("combine a map or a function with a surface before `at`, which then reads both")
            values = given(at.x, at.y) if callable(given) else at.basis.read(given, at.x, at.y)
        else:
            values = given
        values = np.ravel(np.asarray(values, float))
        if not blanks and not np.isfinite(values).all():
            raise InputError("a coefficient or value is blank or not finite")
        return Linear({}, values)

    return Expression(evaluate)

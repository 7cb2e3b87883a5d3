"""An unknown surface, and the terms that are most often put on one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, check_fraction
from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.lips import lips_near
from jaxgeo.geometry.points import Picks, columns, numbered
from jaxgeo.solvers.sparse import Matrix
from jaxgeo.terms.picks import CROWDED_WEIGHT, pick_weights
from jaxgeo.variational.bases import Basis, Splines
from jaxgeo.variational.equations import Equations, Linear
from jaxgeo.variational.expressions import Expression, Places, Scalar, as_expression, listed

MAX_SPLINE_NODES = 300**2  # a spline's equations at its Gauss points take far more memory than a stencil
FEWEST_SPLINE_NODES = 4  # each way, which a cubic needs
MAX_RATIO = 20  # of anisotropy; the weights grow as its fourth power, and the solver slows


class Differentiable(Expression):
    """A surface, known or unknown, whose derivatives can be taken."""

    def __init__(self, basis: Basis, coefficients: Linear) -> None:
        self._own_basis = basis
        self._coefficients = coefficients
        super().__init__(self.d("")._evaluate, basis)

    def d(self, along: str) -> Expression:
        """Take a derivative.

        Parameters
        ----------
        along : str
            A letter for each differentiation, such as "x", "xy" or "xxyy": up to two each way. On a rotated grid they
            are the grid's own axes.

        Returns
        -------
        Expression
            Over the map, in the surface's units divided by map units once for each letter.

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> crest = [top.d("x").at(50, 50).equals(0), top.d("y").at(50, 50).equals(0)]
        """
        orders = along.count("x"), along.count("y")
        if sum(orders) < len(along) or max(orders) > 2:
            raise InputError(f"a derivative is up to two x and two y, such as 'xy', not {along!r}")

        def evaluate(at: Places | None) -> Linear:
            assert at is not None, "an expression with a basis is always given places"
            return self._coefficients.premultiplied(self._own_basis.rows(at.x, at.y, orders))

        return Expression(evaluate, self._own_basis)


class Surface(Differentiable):
    """An unknown surface, with the terms that are most often put on one.

    It is an expression too, so it can be added, scaled, differentiated, read at points and bounded. A map, in its
    methods, is a ``[y, x]`` array on the grid or an xarray grid that covers it.

    Parameters
    ----------
    grid : Grid
        Its nodes.
    faults : Faults, optional
        Where it may break. By default there are none.
    tension : float, default 0
        That of its `roughness`: from 0, for least curvature, to 1, for least slope.
    coupling : float, default 0
        That of its `roughness`: from 0, where faults are clean cuts, to 1, where they are ignored.
    basis : {"nodal", "spline"}, default "nodal"
        A "nodal" surface has a value at each node, and its derivatives are differences that stop at faults. A "spline"
        is bicubic, with exact derivatives anywhere. It takes no faults, and from 4 by 4 to 90,000 nodes.

    Attributes
    ----------
    grid : Grid
        As given.
    faults : Faults or None
        As given.
    tension, coupling : float
        As given.
    size : int
        The number of unknowns that it adds to a problem.

    References
    ----------
    Plavnik (2010).

    Examples
    --------
    One well and its dip fix a plane:

    >>> from jaxgeo.variational import Surface, minimize
    >>> top = Surface(jg.Grid((0, 100, 0, 100), 10))
    >>> terms = [top.roughness(), top.at(50, 50).equals(1000), top.dips(50, 50, dip=45, azimuth=90)]
    >>> minimize(terms)[top.at(80, 50)].round()
    array([1030.])
    """

    def __init__(
        self,
        grid: Grid,
        faults: Faults | None = None,
        *,
        tension: float = 0.0,
        coupling: float = 0.0,
        basis: str = "nodal",
    ) -> None:
        check_choice("basis", basis, ("nodal", "spline"))
        if basis == "spline" and (faults or grid.size > MAX_SPLINE_NODES or min(grid.shape) < FEWEST_SPLINE_NODES):
            raise InputError(f"a spline takes no faults, and from 4 × 4 to {MAX_SPLINE_NODES:,} nodes")
        self.grid = grid
        self.faults = faults
        self.tension = check_fraction("tension", tension)
        self.coupling = check_fraction("coupling", coupling)
        cuts = cut(grid, faults)
        self.basis = Splines(cuts) if basis == "spline" else Basis(cuts)
        self.size = int(np.prod(self.basis.shape))
        itself = Linear({self: sparse.eye_array(self.size, format="csr")}, np.zeros(self.size))
        super().__init__(self.basis, itself)

    def known(self, values: Any) -> Differentiable:
        """Put a known map on this surface's basis, so that it has derivatives too.

        Parameters
        ----------
        values : float or map
            Without blanks.

        Returns
        -------
        Expression
            It has a method `d`, and may be multiplied by a `Scalar`.

        Examples
        --------
        >>> grid = jg.Grid((0, 100, 0, 100), 10)
        >>> top = jg.variational.Surface(grid)
        >>> seismic = top.known(grid.label(np.sin(grid.x / 30)))
        >>> same_slope = top.d("x").equals(seismic.d("x"), weight=0.1)
        """
        values = np.broadcast_to(self.grid.take(values, "a known surface"), self.grid.shape)
        if not np.isfinite(values).all():
            raise InputError("a known surface or guide has blanks; fill them first, by gridding its other nodes")
        return Differentiable(self.basis, Linear({}, self.basis.coefficients(values)))

    def roughness(self, picks: Picks | None = None, guide: Any = None, scale: Any = 1.0) -> Equations:
        """Make the term that keeps the surface smooth, as in gridding, with this surface's tension and coupling.

        Parameters
        ----------
        picks : Picks, optional
            Those that the surface will be fitted to. Blocks that they leave undetermined are then levelled, or filled
            from their neighbours. By default other terms are taken to determine every block.
        guide : map or Surface, optional
            With one, the roughness is that of the departure from `scale` times the guide.
        scale : float or Scalar, default 1
            It may be a `Scalar` only if the guide is a map.

        Returns
        -------
        Equations
            A term for `minimize`, which may be multiplied by a weight.

        Examples
        --------
        >>> grid = jg.Grid((0, 100, 0, 100), 10)
        >>> top, base = jg.variational.Surface(grid), jg.variational.Surface(grid)
        >>> smooth_thickness = 0.5 * base.roughness(guide=top)
        """
        return self._bending(self.tension, picks, guide, scale)

    def stabilizer(self, curvature: float = 0.0, slope: float = 0.0, value: float = 0.0) -> list[Equations]:
        """Make the terms that keep the surface's curvature, slope and value small.

        For a surface F, with derivatives in map units, their energy is::

            ½ ∫ curvature (F_xx² + 2 F_xy² + F_yy²) + slope (F_x² + F_y²) + value F²

        Unlike that of `roughness`, it does not depend on the spacing.

        Parameters
        ----------
        curvature, slope, value : float, default 0
            The three weights. None may be negative.

        Returns
        -------
        list of Equations
            A term for each weight that is not 0.

        References
        ----------
        Plavnik (2010).

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> len(top.stabilizer(curvature=100, slope=0.01))
        2
        """
        if min(curvature, slope, value) < 0:
            raise InputError("a stabilizer's weights cannot be negative")
        terms = []
        if curvature:
            terms.append(curvature / (self.grid.dx * self.grid.dy) * self._bending(tension=0.0))
        if slope:
            terms.append(slope * self._bending(tension=1.0))
        if value:
            terms.append(self.equals(weight=value))
        return terms

    def follows(
        self, guide: Any, by: str = "curvature", *, weight: float = 1.0, scale: Any = None, shift: Any = None
    ) -> Equations:
        """Make the term that draws the surface toward the shape of a guide.

        Its energy is half the weight times the integral of the square of ``surface − scale · guide − shift``, or of
        that difference's slope or curvature.

        Parameters
        ----------
        guide : map or Surface
            Without blanks.
        by : {"curvature", "slope", "value"}, default "curvature"
            What the two should have in common. Derivatives are in map units.
        weight : float, default 1
            For each unit of area.
        scale : float or Scalar, optional
            By default it is found for a map, and is 1 for a `Surface`. Pass a `Scalar` to read it afterwards.
        shift : float or Scalar, optional
            In the units of the surface. It matters only by "value", and by default it is found.

        Returns
        -------
        Equations
            A term for `minimize`.

        Examples
        --------
        >>> grid = jg.Grid((0, 100, 0, 100), 10)
        >>> depth, velocity = jg.variational.Surface(grid), jg.variational.Scalar()
        >>> time = grid.label(1 + grid.x / 500)
        >>> converted = depth.follows(time, by="value", scale=velocity, shift=0)
        """
        check_choice("by", by, ("value", "slope", "curvature"))
        if scale is None:
            scale = 1.0 if isinstance(guide, Surface) else Scalar()
        if by == "slope":
            return weight * self._bending(1.0, None, guide, scale)
        if by == "curvature":
            return weight / (self.grid.dx * self.grid.dy) * self._bending(0.0, None, guide, scale)
        if not isinstance(guide, Surface):
            guide = self.known(guide)
        if shift is None:
            shift = Scalar()
        return self.equals(guide * scale + shift, weight=weight)

    def through(self, picks: Picks) -> list[Equations]:
        """Make the terms that tie the surface to picks, as in gridding.

        Parameters
        ----------
        picks : Picks
            They must lie on the grid. Each is exact, or is weighed by its standard deviation.

        Returns
        -------
        list of Equations
            Terms for `minimize`.

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> wells = top.through(jg.Picks([20, 75], [30, 60], [2010, 2045], std=[0, 5]))
        """
        miss = (self.at(picks.x, picks.y) - picks.value)._evaluate(None)
        exact = picks.std == 0
        firmest = pick_weights(self.grid, picks, miss.blocks[self], np.inf)
        return [
            Equations(miss.taken(np.flatnonzero(exact)), firmest[exact], local=True),
            Equations(miss.taken(np.flatnonzero(~exact)), picks.std[~exact] ** -2.0, local=True, statistical=True),
        ]

    def mistied(
        self, picks: Picks, lines: ArrayLike, shifts: Scalar, scales: Scalar | None = None, weight: Any = CROWDED_WEIGHT
    ) -> list[Equations]:
        """Make the terms that tie the surface to picks whose lines or surveys disagree.

        The picks of each line are first shifted, and perhaps stretched about the mean of all picks, by unknown amounts.
        The shifts average to 0 and the scales to 1.

        Parameters
        ----------
        picks : Picks
            They must lie on the grid. Their standard deviations are not used.
        lines : array_like
            The name or number of each pick's line.
        shifts : Scalar
            With one number for each line, in the order of first appearance. They are in the units of the values.
        scales : Scalar, optional
            Likewise. By default the lines are not stretched.
        weight : float or array_like, default 50
            Of each pick, beside a roughness of weight 1. The default fits them closely but not exactly.

        Returns
        -------
        list of Equations
            Terms for `minimize`.

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> picks = jg.Picks([10, 90, 50, 50], [50, 50, 10, 90], [2000, 2000, 2012, 2012])
        >>> shifts = jg.variational.Scalar(2)
        >>> tied = top.mistied(picks, ["2019", "2019", "2024", "2024"], shifts)
        """
        line, names = numbered(lines, len(picks), "lines", "pick")
        if any(unknown.size != len(names) for unknown in (shifts, scales) if unknown is not None):
            raise InputError(f"there are {len(names)} lines, so the shifts and scales must be Scalar({len(names)})")
        corrected = shifts[line] + picks.value
        terms = [shifts.mean().equals(0)]
        if scales is not None:
            corrected += (scales[line] - 1) * (picks.value - picks.value.mean())
            terms.append(scales.mean().equals(1))
        return [self.at(picks.x, picks.y).equals(corrected, weight=weight), *terms]

    def dips(
        self, x: ArrayLike, y: ArrayLike, dip: ArrayLike, azimuth: ArrayLike, std: ArrayLike = 0.0
    ) -> list[Equations]:
        """Make the terms that give the surface a measured dip at some points.

        The surface's values must be in the unit of x and y.

        Parameters
        ----------
        x, y : array_like
            In map units.
        dip : array_like
            In degrees from the horizontal, below 90.
        azimuth : array_like
            In degrees clockwise from north. The values grow toward it, so for depths it is the direction of dip.
        std : array_like, default 0
            The standard deviation of the dip, in degrees. With 0 the dip is exact.

        Returns
        -------
        list of Equations
            Terms for `minimize`.

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> dipmeter = top.dips(x=40, y=60, dip=5, azimuth=90, std=2)
        """
        x, y, *angles = columns("dips", x=x, y=y, dip=dip, azimuth=azimuth, std=std).values()
        dip, azimuth, std = np.radians(angles)
        if np.abs(dip).max() >= np.pi / 2:
            raise InputError(f"a dip must be less than 90 degrees, not {np.degrees(np.abs(dip).max()):g}")
        azimuth = azimuth + np.radians(self.grid.rotation)
        slopes = {"x": np.tan(dip) * np.sin(azimuth), "y": np.tan(dip) * np.cos(azimuth)}
        slope_std = std / np.cos(dip) ** 2  # by the derivative of the tangent
        return [self.d(axis).at(x, y).equals(slope, std=slope_std) for axis, slope in slopes.items()]

    def throws(self, x: ArrayLike, y: ArrayLike, throw: ArrayLike, std: ArrayLike = 0.0) -> Equations:
        """Make the term that gives faults a known throw at some points.

        Parameters
        ----------
        x, y : array_like
            In map units. Each point applies to the nearest fault, which must lie within five cells.
        throw : array_like
            The value on the right of the fault less that on its left, looking along its trace.
        std : array_like, default 0
            The standard deviation of the throw, in the same unit. With 0 the throw is exact.

        Returns
        -------
        Equations
            A term for `minimize`.

        Examples
        --------
        The trace runs north, so the eastern side is the deeper by 30:

        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10), jg.Faults([[(55, 0), (55, 100)]]))
        >>> dropped = top.throws(x=55, y=40, throw=30)
        """
        x, y, throw, std = columns("throws", x=x, y=y, throw=throw, std=std).values()
        left, right = lips_near(self.grid, self.faults, x, y)
        return (self.at(*right.T) - self.at(*left.T)).equals(throw, std=std)

    def along(self, azimuth: Any, ratio: Any) -> list[Equations]:
        """Make the terms that, added to `roughness`, draw features out along a strike.

        Parameters
        ----------
        azimuth : float or map
            The strike, in degrees clockwise from north.
        ratio : float or map
            How many times longer features are along the strike than across it, from 1 to 20.

        Returns
        -------
        list of Equations
            Terms for `minimize`.

        Examples
        --------
        >>> top = jg.variational.Surface(jg.Grid((0, 100, 0, 100), 10))
        >>> folded = [top.roughness(), top.along(azimuth=30, ratio=3)]
        """
        angle = np.radians(self.grid.take(azimuth, "the azimuth") + self.grid.rotation)
        ratio = self.grid.take(ratio, "the ratio")
        if not (np.isfinite(angle).all() and ((ratio >= 1) & (ratio <= MAX_RATIO)).all()):
            raise InputError(f"anisotropy needs an azimuth and a ratio from 1 to {MAX_RATIO} at every node")

        # Stretching the map by r along a adds (r⁴ − 1) F_aa² + 2 (r² − 1) F_ab² to the curvature, and (r² − 1) F_a² to
        # the slope. Maps of twice the angle interpolate rightly where it passes from 180 degrees to 0.
        cosine = np.cos(2 * angle)
        sine = np.sin(2 * angle)
        xx, xy, yy = map(self.d, ("xx", "xy", "yy"))
        bend = xx * ((1 - cosine) / 2) + xy * sine + yy * ((1 + cosine) / 2)
        twist = (xx - yy) * (sine / 2) + xy * cosine
        curvature = (1 - self.tension) * self.grid.dx * self.grid.dy
        terms = [bend.equals(weight=curvature * (ratio**4 - 1)), twist.equals(weight=2 * curvature * (ratio**2 - 1))]
        if self.tension:
            slope = self.d("x") * np.sin(angle) + self.d("y") * np.cos(angle)
            terms.append(slope.equals(weight=self.tension * (ratio**2 - 1)))
        return terms

    def _bending(self, tension: float, picks: Picks | None = None, guide: Any = None, scale: Any = 1.0) -> Equations:
        return self._penalty(*self.basis.bending(tension, self.coupling, picks), guide, scale)

    def _penalty(self, rows: Matrix, weights: Host, guide: Any, scale: Any) -> Equations:
        """The term ½ Σ weights · (rows @ (surface − scale · guide))²."""
        residual = listed(Linear({self: rows}, np.zeros(weights.size)))
        if guide is not None:
            guide = guide if isinstance(guide, Surface) else self.known(guide)
            residual -= listed(guide._coefficients.premultiplied(rows)) * as_expression(scale)
        return Equations(residual._evaluate(None), weights, local=False)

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
from jaxgeo.surfaces.misfit import CROWDED_WEIGHT, pick_weights
from jaxgeo.variational.bases import Basis, Splines
from jaxgeo.variational.equations import Equations, Linear
from jaxgeo.variational.expressions import Expression, Places, Scalar, as_expression, listed

MAX_SPLINE_NODES = 300**2


class Differentiable(Expression):
    def __init__(self, basis: Basis, coefficients: Linear) -> None:
        self._own_basis, self._coefficients = basis, coefficients
        super().__init__(self.d("")._evaluate, basis)

    def d(self, along: str) -> Expression:
        """A derivative in map units, such as "x", "xy" or "xxyy": up to twice each way."""
        orders = along.count("x"), along.count("y")
        if sum(orders) < len(along) or max(orders) > 2:
            raise InputError(f"a derivative is up to two x and two y, such as 'xy', not {along!r}")

        def evaluate(at: Places | None) -> Linear:
            assert at is not None, "an expression with a basis is always given places"
            return self._coefficients.mixed(self._own_basis.rows(at.x, at.y, orders))

        return Expression(evaluate, self._own_basis)


class Surface(Differentiable):
    """An unknown surface on `grid`. `tension` and `coupling` are those of its `roughness`.

    The `basis` is "nodal", which may break at `faults`, or "spline": bicubic, with exact derivatives anywhere.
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
        if basis == "spline" and (faults or grid.size > MAX_SPLINE_NODES or min(grid.shape) < 4):
            raise InputError(f"a spline takes no faults, and from 4 × 4 to {MAX_SPLINE_NODES:,} nodes")
        self.grid, self.faults = grid, faults
        self.tension, self.coupling = check_fraction("tension", tension), check_fraction("coupling", coupling)
        self.basis = (Splines if basis == "spline" else Basis)(cut(grid, faults))
        self.size = int(np.prod(self.basis.shape))
        super().__init__(self.basis, Linear({self: sparse.eye_array(self.size, format="csr")}, np.zeros(self.size)))

    def known(self, values: Any) -> Differentiable:
        """A known map on this surface's basis, so that `d` applies to it."""
        values = np.broadcast_to(self.grid.take(values, "a known surface"), self.grid.shape)
        if not np.isfinite(values).all():
            raise InputError("a known surface or guide has blanks; fill them first, by gridding its other nodes")
        return Differentiable(self.basis, Linear({}, self.basis.coefficients(values)))

    def roughness(self, picks: Picks | None = None, guide: Any = None, scale: Any = 1.0) -> Equations:
        """That of gridding, with `picks` as there. With a `guide`, that of the departure from `scale` times it.

        The guide is a map, whose scale may be a `Scalar`, or another `Surface`.
        """
        return self._bending(self.tension, picks, guide, scale)

    def stabilizer(self, curvature: float = 0.0, slope: float = 0.0, value: float = 0.0) -> list[Equations]:
        """½ ∫ curvature (F_xx² + 2 F_xy² + F_yy²) + slope (F_x² + F_y²) + value F², in map units."""
        if min(curvature, slope, value) < 0:
            raise InputError("a stabilizer's weights cannot be negative")
        terms = [curvature / (self.grid.dx * self.grid.dy) * self._bending(0.0)] if curvature else []
        return terms + ([slope * self._bending(1.0)] if slope else []) + ([self.equals(weight=value)] if value else [])

    def follows(
        self, guide: Any, by: str = "curvature", *, weight: float = 1.0, scale: Any = None, shift: Any = None
    ) -> Equations:
        """½ weight ∫ of the square of F − scale · guide − shift, in "value", "slope" or "curvature".

        The scale and the shift are found unless they are given; pass a `Scalar` to read one afterwards.
        """
        check_choice("by", by, ("value", "slope", "curvature"))
        scale = (1.0 if isinstance(guide, Surface) else Scalar()) if scale is None else scale
        if by == "value":
            guide = guide if isinstance(guide, Surface) else self.known(guide)
            return self.equals(guide * scale + (Scalar() if shift is None else shift), weight=weight)
        area = self.grid.dx * self.grid.dy if by == "curvature" else 1.0
        return weight / area * self._bending(float(by == "slope"), None, guide, scale)

    def through(self, picks: Picks) -> list[Equations]:
        """Picks, exact or to their standard deviations, as in gridding."""
        miss, exact = (self.at(picks.x, picks.y) - picks.value)._evaluate(None), picks.std == 0
        firm = pick_weights(self.grid, picks, miss.blocks[self], np.inf)
        return [
            Equations(miss.taken(np.flatnonzero(exact)), firm[exact], True),
            Equations(miss.taken(np.flatnonzero(~exact)), picks.std[~exact] ** -2.0, True, statistical=True),
        ]

    def mistied(
        self, picks: Picks, lines: ArrayLike, shifts: Scalar, scales: Scalar | None = None, weight: Any = CROWDED_WEIGHT
    ) -> list[Equations]:
        """Picks that must first be shifted, and perhaps stretched about their mean, by amounts that each line has.

        There is a scalar for each line, in the order of first appearance. They average to no correction.
        """
        line, names = numbered(lines, len(picks), "lines", "pick")
        if any(unknown.size != len(names) for unknown in (shifts, scales) if unknown is not None):
            raise InputError(f"there are {len(names)} lines, so the shifts and scales must be Scalar({len(names)})")
        corrected, terms = shifts[line] + picks.value, [shifts.mean().equals(0)]
        if scales is not None:
            corrected += (scales[line] - 1) * (picks.value - picks.value.mean())
            terms.append(scales.mean().equals(1))
        return [self.at(picks.x, picks.y).equals(corrected, weight=weight), *terms]

    def dips(
        self, x: ArrayLike, y: ArrayLike, dip: ArrayLike, azimuth: ArrayLike, std: ArrayLike = 0.0
    ) -> list[Equations]:
        """In degrees. The values grow toward the azimuth, which is clockwise from north: down dip, for depths."""
        x, y, *angles = columns("dips", x=x, y=y, dip=dip, azimuth=azimuth, std=std).values()
        dip, azimuth, std = np.radians(angles)
        if np.abs(dip).max() >= np.pi / 2:
            raise InputError(f"a dip must be less than 90 degrees, not {np.degrees(np.abs(dip).max()):g}")
        azimuth = azimuth + np.radians(self.grid.rotation)
        slopes = {"x": np.tan(dip) * np.sin(azimuth), "y": np.tan(dip) * np.cos(azimuth)}
        return [self.d(axis).at(x, y).equals(slope, std=std / np.cos(dip) ** 2) for axis, slope in slopes.items()]

    def throws(self, x: ArrayLike, y: ArrayLike, throw: ArrayLike, std: ArrayLike = 0.0) -> Equations:
        """At the fault nearest to each point: the value on its right less that on its left, looking along its trace."""
        x, y, throw, std = columns("throws", x=x, y=y, throw=throw, std=std).values()
        left, right = lips_near(self.grid, self.faults, x, y)
        return (self.at(*right.T) - self.at(*left.T)).equals(throw, std=std)

    def along(self, azimuth: Any, ratio: Any) -> list[Equations]:
        """What to add to `roughness` for features `ratio` times longer along `azimuth` than across it.

        Both may be maps. The azimuth is in degrees clockwise from north.
        """
        angle, ratio = (
            np.radians(self.grid.take(azimuth, "the azimuth") + self.grid.rotation),
            self.grid.take(ratio, "the ratio"),
        )
        if not (np.isfinite(angle).all() and ((ratio >= 1) & (ratio <= 20)).all()):
            raise InputError("anisotropy needs an azimuth and a ratio from 1 to 20 at every node")
        # Maps of twice the angle interpolate rightly where it passes from 180 degrees to 0.
        cosine, sine, curved = np.cos(2 * angle), np.sin(2 * angle), (1 - self.tension) * self.grid.dx * self.grid.dy
        xx, xy, yy = self.d("xx"), self.d("xy"), self.d("yy")
        terms = [
            (xx * ((1 - cosine) / 2) + xy * sine + yy * ((1 + cosine) / 2)).equals(weight=curved * (ratio**4 - 1)),
            ((xx - yy) * (sine / 2) + xy * cosine).equals(weight=2 * curved * (ratio**2 - 1)),
        ]
        slope = self.d("x") * np.sin(angle) + self.d("y") * np.cos(angle)
        return [*terms, slope.equals(weight=self.tension * (ratio**2 - 1))] if self.tension else terms

    def _bending(self, tension: float, picks: Picks | None = None, guide: Any = None, scale: Any = 1.0) -> Equations:
        return self._penalty(*self.basis.bending(tension, self.coupling, picks), guide, scale)

    def _penalty(self, rows: Matrix, weights: Host, guide: Any, scale: Any) -> Equations:
        residual = listed(Linear({self: rows}, np.zeros(weights.size)))
        if guide is not None:
            guide = guide if isinstance(guide, Surface) else self.known(guide)
            residual -= listed(guide._coefficients.mixed(rows)) * as_expression(scale)
        return Equations(residual._evaluate(None), weights, False)

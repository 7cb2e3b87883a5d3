"""The last step of `interpolate`: the surface and its realizations, once the picks and the weights are settled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.geometry.faults import Cuts, Faults
from jaxgeo.geometry.points import Picks, joined
from jaxgeo.geometry.support import support
from jaxgeo.gridding.cautions import report_empty_blocks
from jaxgeo.gridding.knowledge import Bounds, anchors, continuity
from jaxgeo.gridding.plain import Plain
from jaxgeo.solvers.cg import Convergence
from jaxgeo.solvers.ensembles import generator
from jaxgeo.surfaces.choice import Choice
from jaxgeo.surfaces.spread import stretched
from jaxgeo.variational import Scalar, Surface, minimize
from jaxgeo.variational.equations import flattened


@dataclass(frozen=True, eq=False)
class Further:
    """What is known besides picks and faults. It is false if nothing is."""

    bounds: Bounds
    breaks: int  # how many of the faults, at the end of their list, are break lines
    guide: Any
    terms: Callable[[Surface], Any] | None

    def __bool__(self) -> bool:
        return bool(self.bounds or self.breaks or self.terms or self.guide is not None)


@dataclass(frozen=True, eq=False)
class Draws:
    """The realizations that are wanted."""

    number: int
    seed: int
    factors: Host  # from `spread_factors`


@dataclass(frozen=True, eq=False)
class Solved:
    """A surface at every node, before any of it is blanked."""

    surface: Host
    convergence: Convergence
    realizations: list[Host]
    guide_scale: float | None = None
    plain: Plain | None = None  # what a later solve can start from


def solve_plain(
    cuts: Cuts, picks: Picks, choice: Choice, tolerance: float, last: Plain | None, draws: Draws | None
) -> Solved:
    """For picks and faults alone."""
    supported = support(cuts, picks)
    report_empty_blocks(supported, cuts.grid)
    plain = Plain.solved(cuts, supported, picks, choice, tolerance, last)
    realizations = []
    if draws:
        departures = plain.departures(picks, choice.variance, draws.number, draws.seed)
        realizations = list(plain.surface + stretched(cuts, picks, departures, draws.factors))
    return Solved(plain.surface, plain.convergence, realizations, plain=plain)


def solve_with_terms(
    cuts: Cuts,
    faults: Faults | None,
    picks: Picks,
    choice: Choice,
    further: Further,
    tolerance: float,
    draws: Draws | None,
) -> Solved:
    """For anything more, as a variational problem. The `faults` include the break lines."""
    unknown = Surface(cuts.grid, faults, tension=choice.tension, coupling=choice.coupling)
    scale = Scalar()
    more = continuity(unknown, further.breaks)
    if further.terms:
        more += flattened(further.terms(unknown))
    supported = support(cuts, joined(picks, *anchors(unknown, more)))
    report_empty_blocks(supported, cuts.grid)
    rows, weights = choice.roughness(cuts, supported).rows()
    roughness = unknown._penalty(rows, weights, further.guide, scale)
    terms = roughness, unknown.through(picks), further.bounds.terms(unknown), more
    solution = minimize(terms, variance=choice.variance, tolerance=tolerance)
    surface = solution[unknown].values
    guide_scale = None if further.guide is None else float(solution[scale][0])

    realizations = []
    if draws:
        usual = float(np.median(draws.factors))
        for member in range(draws.number):
            drawn = solution._realization(usual**2 * choice.variance, generator(draws.seed, member))
            realizations.append(drawn[unknown].values)
        if not further.bounds.has_points and not further.terms:  # stretching them would break those constraints
            departures = stretched(cuts, picks, np.array(realizations) - surface, draws.factors / usual)
            realizations = list(further.bounds.clipped(surface + departures))
    return Solved(surface, solution.convergence, realizations, guide_scale)

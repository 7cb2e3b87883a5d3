"""From checked input to an objective and a surface to start from."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Host, put
from jaxgeo.errors import InputError
from jaxgeo.geometry.faults import Faults, cut
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.operator import gravity_operator
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import Sources, contacts
from jaxgeo.inversion.constraints import Constraints
from jaxgeo.inversion.linearized import Point
from jaxgeo.inversion.objective import Damping, GravityMisfit, Objective
from jaxgeo.inversion.regional import Regional, RegionalFit, SmoothRegional
from jaxgeo.inversion.wells import Wells
from jaxgeo.model.density import as_law
from jaxgeo.surfaces.roughness import Roughness
from jaxgeo.surfaces.support import Support

MARGIN = 2.0  # the width added around the grid, in depths of the contact
MARGIN_TENSION = 16.0  # the contact levels off over a quarter of that width
LEVEL_WEIGHT = 1e4


def build(
    known: Constraints,
    stations: Stations,
    observed: Host,
    noise: Host,
    regional: Regional,
    anomaly: str,
    tolerance: float,
) -> tuple[Objective, Host]:
    grid, index = known.model.grid, known.model.index(known.name)
    # A regional field trades against the mean depth, unless part of the surface is fixed.
    floating = regional is not None and not known.fixed.any()
    if floating and known.picks is None and known.start is None:
        raise InputError(
            f"a regional field hides the mean depth of {known.name!r}; give it picks, or a start at about that depth"
        )
    contrast = _largest_contrast(known)
    relief = np.ptp(observed) / (2 * np.pi * G * contrast)
    reference, start = _first_guess(known, relief)
    deepest = max(start.max(), *(picks.value.max() for picks in (known.picks, known.deeper_than) if picks), -np.inf)
    upper = np.minimum(
        known.upper, np.maximum(deepest + max(deepest - known.lower.min(), 0) + 4 * relief, known.lower + 1)
    )
    upper = np.where(np.isfinite(known.upper) & (known.upper < 3e4), known.upper, upper)

    # Stations near the border feel the contact beyond it, so the contact is found there too.
    depth = max(deepest + stations.elevation.mean(), 0) / min(grid.dx, grid.dy)
    margin = min(math.ceil(MARGIN * depth), max(grid.shape) // 4) if known.model.outside == "extend" else 0
    movable = known.lower < known.upper
    margin *= bool(movable[[0, -1]].any() or movable[:, [0, -1]].any())

    def widen(values: Host) -> Host:
        return np.pad(values, margin, "edge") if np.ndim(values) == 2 else values

    wide = grid.window(-margin, grid.nx - 1 + margin, -margin, grid.ny - 1 + margin)
    model = dataclasses.replace(jax.tree.map(widen, known.model.replace(known.name, top=start)), grid=wide)
    limits = float(known.lower.min()), float(upper.max())
    operator = gravity_operator(model, stations, anomaly=anomaly, tolerance=tolerance, depth_range=limits)
    above, below = (jax.tree.map(put, layer.density) for layer in model.layers[index - 1 : index + 1])
    each = 1 + len(model.bodies)  # the ground is one contact, and every later top is this many
    others = contacts(model, anomaly, np)
    del others[1 + (index - 1) * each : 1 + index * each]
    bodies = tuple((put(body.top), put(body.base)) for body in model.bodies)
    fixed = jax.jit(lambda operator, others: operator.field(Sources.at(others, wide.shape)))(operator, others)
    fit = RegionalFit.of(regional, stations, noise, tapered=isinstance(regional, SmoothRegional) and not floating)
    gravity = GravityMisfit(operator, above, below, bodies, put(observed - np.asarray(fixed)), put(noise), fit)

    cuts = cut(wide, _prolonged(known.unknown.faults, grid, margin))
    beyond = np.pad(np.zeros(grid.shape), margin, constant_values=MARGIN_TENSION / max(margin, 1) ** 2)
    levelling = (
        np.maximum(beyond[:, 1:], beyond[:, :-1]) * ~cuts.east,
        np.maximum(beyond[1:], beyond[:-1]) * ~cuts.north,
    )
    roughness = Roughness.of(cuts, Support(cuts.face(), [], levelling), known.unknown.tension, known.unknown.coupling)
    spread = 3 * (limits[1] - limits[0])
    objective = Objective(
        gravity=gravity,
        roughness=roughness,
        smoothing=put(1.0),
        reference=put(widen(reference)),
        damping=Damping(put(np.full(wide.shape, spread**-2))),
        level=put(0.0),
        level_weight=put(LEVEL_WEIGHT * floating),
        wells=Wells.of(known.cuts, known.picks, known.deeper_than, margin),
        lower=put(widen(known.lower)),
        upper=put(widen(upper)),
        prior=known.unknown.prior,
        margin=margin,
    )
    return objective, widen(start)


def predicted(objective: Objective, observed: Host, top: Host) -> Host:
    """The field of the model on the user's grid, where the top continues beyond the border as it is there."""
    point = Point.at(objective, np.pad(top, objective.margin, "edge"))
    return observed - point.difference * np.asarray(objective.gravity.noise)


def _largest_contrast(known: Constraints) -> float:
    index = known.model.index(known.name)
    above, below = known.model.layers[index - 1 : index + 1]
    laws = as_law(above.density), as_law(below.density)
    probes = [np.clip(knot, known.lower, known.upper) for law in laws for knot in law.depth]
    contrast = float(jax.jit(lambda: jnp.abs(jax.vmap(lambda z: laws[0](z) - laws[1](z))(np.array(probes))).max())())
    if contrast < 1e-6:
        raise InputError(
            f"{above.name!r} and {below.name!r} have the same density, so gravity cannot see their contact"
        )
    return contrast


def _first_guess(known: Constraints, relief: float) -> tuple[Host, Host]:
    """The surface that roughness is measured from, and that surface within its limits."""
    if known.start is not None:
        reference = known.start
    elif known.picks:
        reference = np.full(known.lower.shape, known.picks.value.mean())
    else:
        reference = np.full(known.lower.shape, np.minimum(known.lower + relief, (known.lower + known.upper) / 2).mean())
    return reference, np.clip(reference, known.lower, known.upper)


def _prolonged(faults: Faults | None, grid: Grid, margin: int) -> Faults | None:
    """Carry the faults that reach the border straight out through the margin."""
    if not faults or not margin:
        return faults
    lines, step = [], np.array([grid.dx, grid.dy])
    for line in faults.lines:
        position = np.stack(grid.locate(*line[[0, -1]].T), axis=1)
        outward = (position > [grid.nx - 1.001, grid.ny - 1.001]).astype(int) - (position < 0.001)
        outward *= bool((line[0] != line[-1]).any())
        first, last = line[[0, -1]] + outward * (margin + 1) * step
        lines.append(np.vstack([first, line, last]))
    return Faults(lines, faults.blocks)

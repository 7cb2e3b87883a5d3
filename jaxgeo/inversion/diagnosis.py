"""Where the residual stays above the noise, and what holds the model there (Matusevich 1988, 8.2 and 8.3)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from jaxgeo._arrays import Host, rms
from jaxgeo.errors import count
from jaxgeo.geometry.points import Stations
from jaxgeo.geometry.sampling import sample
from jaxgeo.inversion.trust import Solution
from jaxgeo.surfaces.merging import place
from jaxgeo.surveys.survey import Survey

NEIGHBOURS, EXCESS = 12, 2.0  # by chance, so many stations have an RMS of so many deviations 3 times in a million
MOST = 10


@dataclass(frozen=True)
class Patch:
    """Neighbouring stations that the model does not fit."""

    x: float
    y: float
    radius: float
    stations: int
    rms: float  # in the survey's unit
    peak: float  # the largest residual, with its sign: for gravity, positive where the model lacks mass
    pinned_by: tuple[str, ...]
    survey: str = "gravity"  # its name, and then that of the component if it has several
    unit: str = "mGal"

    def __str__(self) -> str:
        held = "; ".join(self.pinned_by) or "no limit or well holds the model there"
        whose = "" if self.survey == "gravity" else f" of {self.survey}"
        where = f"within {self.radius:.0f} m of ({self.x:.0f}, {self.y:.0f})"
        miss = f"miss by {self.rms:.3g} {self.unit} RMS, peaking at {self.peak:+.3g}"
        return f"{count(self.stations, 'station')}{whose} {where} {miss}: {held}"


def patches(solution: Solution, residual: Host, noise: Host) -> list[Patch]:
    """The worst first, survey by survey. Of a survey's components, that which fits worst is taken."""
    data = solution.setup.data
    found = []
    for k, survey in enumerate(data.each):
        if k in data.distrusted or len(survey.stations) < Survey.fewest:
            continue
        components = zip(survey.headings, (block.rows for block in data.own(k)), strict=True)
        heading, rows = max(components, key=lambda one: rms(residual[one[1]] / noise[one[1]]))
        own = _patches(solution, survey.stations, residual[rows], noise[rows])[: max(MOST // len(data.each), 1)]
        found += [replace(patch, survey=f"{survey.name} {heading}".strip(), unit=survey.unit) for patch in own]
    return found


def _patches(solution: Solution, stations: Stations, residual: Host, noise: Host) -> list[Patch]:
    points, squares = np.c_[stations.x, stations.y], (residual / noise) ** 2
    distance, near = KDTree(points).query(points, min(NEIGHBOURS, len(points)))
    poor = np.flatnonzero((squares[near].mean(axis=1) > EXCESS**2) & (squares > 1))
    links = sparse.coo_array(
        (np.ones(near[poor].size), (poor.repeat(near.shape[1]), near[poor].ravel())), (len(points),) * 2
    )
    group = connected_components(links.tocsr()[poor][:, poor], directed=False)[1]
    found = []
    for number in np.argsort(-np.bincount(group, squares[poor]))[:MOST]:
        own = poor[group == number]
        x, y = np.average(points[own], axis=0, weights=squares[own])
        reach = float(np.median(distance[own, -1]))
        radius, peak = np.hypot(*(points[own] - [x, y]).T).max(), residual[own[np.abs(residual[own]).argmax()]]
        strongest = own[squares[own] > 0.25 * squares[own].max()]
        size, pins = rms(residual[own]), _pins(solution, KDTree(points[strongest]), reach)
        found.append(Patch(float(x), float(y), float(max(radius, reach)), own.size, size, float(peak), pins))
    return found


def _pins(solution: Solution, stations: KDTree, reach: float) -> tuple[str, ...]:
    known, objective = solution.setup.known, solution.outcome.objective
    grid, maps = known.model.grid, solution.outcome.parameters.maps
    reach = max(reach, grid.dx, grid.dy)

    def close(x: Host, y: Host) -> Host:
        return np.isfinite(stations.query(np.stack([x, y], axis=-1), distance_upper_bound=reach)[0])

    beneath, pins = close(*np.meshgrid(grid.x, grid.y)), []
    for k, slot in enumerate(known.slots):
        values, lower, upper = (objective.margin.crop(part) for part in (maps[k], *objective.limits.room(maps, k)))
        contact = known.contacts[k] if slot.is_surface else None
        fixed = contact.fixed & (lower >= upper) if contact else np.zeros(grid.shape, bool)
        least, most = ("shallowest", "deepest") if contact else ("least", "greatest")
        states = {
            "fixed": fixed,
            f"at its {least}": ~fixed & (values <= lower + 1e-6),
            f"at its {most}": ~fixed & (values >= upper - 1e-6),
        }
        for state, nodes in states.items():
            if beneath.any() and (share := nodes[beneath].mean()) >= 0.05:
                pins.append(f"{slot} is {state} under {share:.0%} of the peak")
        for wells, noun in ((contact.picks, "pick"), (contact.deeper_than, "deeper_than well")) if contact else ():
            if wells and contact and not solution.problem.transfer:
                pressed = np.abs(sample(contact.cuts, values, wells.x, wells.y) - wells.value) < 1 + 3 * wells.std
                if (held := close(wells.x, wells.y) & pressed).any():
                    first = place(wells, int(held.argmax()))
                    pins.append(f"{slot} is held by {count(held.sum(), noun)}, the first at {first}")
    return tuple(pins)

"""Where the residual stays above the noise, and what holds the model there (Matusevich 1988, 8.2 and 8.3)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from jaxgeo._arrays import Host, rms
from jaxgeo.errors import count, warn
from jaxgeo.geometry.points import Stations
from jaxgeo.geometry.sampling import sample
from jaxgeo.inversion.contact import Contact
from jaxgeo.inversion.objective import crop
from jaxgeo.inversion.problem import Problem
from jaxgeo.model.checks import where
from jaxgeo.surfaces.merging import place

NEIGHBOURS, EXCESS = 12, 2.0  # by chance, so many stations have an RMS of so many deviations 3 times in a million
MOST = 10


@dataclass(frozen=True)
class Patch:
    """Neighbouring stations that the model does not fit."""

    x: float
    y: float
    radius: float
    stations: int
    rms: float  # mGal
    peak: float  # the largest residual, with its sign: positive where the model lacks mass
    pinned_by: tuple[str, ...]

    def __str__(self) -> str:
        held = "; ".join(self.pinned_by) or "no limit or well holds the model there"
        return (
            f"{count(self.stations, 'station')} within {self.radius:.0f} m of ({self.x:.0f}, {self.y:.0f}) miss by "
            f"{self.rms:.3g} mGal RMS, peaking at {self.peak:+.3g}: {held}"
        )


def patches(problem: Problem, maps: Host, residual: Host, noise: Host) -> list[Patch]:
    """The worst first."""
    stations: Stations = problem.data.stations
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
        size, pins = rms(residual[own]), _pins(problem, maps, KDTree(points[strongest]), reach)
        found.append(Patch(float(x), float(y), float(max(radius, reach)), own.size, size, float(peak), pins))
    return found


def _pins(problem: Problem, maps: Host, stations: KDTree, reach: float) -> tuple[str, ...]:
    grid, limits, margin = problem.known.model.grid, problem.objective.limits, problem.objective.margin
    reach = max(reach, grid.dx, grid.dy)

    def close(x: Host, y: Host) -> Host:
        return np.isfinite(stations.query(np.stack([x, y], axis=-1), distance_upper_bound=reach)[0])

    beneath, pins = close(*np.meshgrid(grid.x, grid.y)), []
    for k, slot in enumerate(problem.known.slots):
        values, lower, upper = (crop(part, margin) for part in (maps[k], *limits.room(maps, k)))
        contact = problem.known.contacts[k] if slot.part != "density" else None
        fixed = contact.fixed if contact else np.zeros(grid.shape, bool)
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
            if wells and contact:
                pressed = np.abs(sample(contact.cuts, values, wells.x, wells.y) - wells.value) < 1 + 3 * wells.std
                if (held := close(wells.x, wells.y) & pressed).any():
                    first = place(wells, int(held.argmax()))
                    pins.append(f"{slot} is held by {count(held.sum(), noun)}, the first at {first}")
    return tuple(pins)


def warn_of_limits(problem: Problem, maps: Host, numbers: Host) -> None:
    known, margin = problem.known, problem.objective.margin
    floors = crop(np.asarray(problem.objective.limits.upper), margin)
    for contact, surface, floor in zip(known.contacts, crop(maps, margin), floors, strict=False):
        if (bottomed := (surface >= floor) & (surface < contact.upper)).any():
            warn(
                f"{contact.slot} ran down to {surface.max():.0f} m, the deepest that was prepared for,"
                f"{where(known.model.grid, bottomed)}; check the densities and the regional, or set a max_depth"
            )
        _warn_of_wells(contact, surface)
    stopped = (numbers <= problem.bounds[0] + 1e-6) | (numbers >= problem.bounds[1] - 1e-6)
    for name, pattern in problem.objective.gravity.patterns.items():
        if (np.asarray(pattern).any(axis=0) & stopped).any():
            warn(f"the density of {name!r} stopped at its min or max; the data ask for more, or do not decide it")
    if numbers.size and any(not (contact.picks or contact.fixed.any()) for contact in known.contacts):
        warn("density trades against relief, and an unknown surface has no picks or fixed nodes to tell them apart")


def _warn_of_wells(contact: Contact, surface: Host) -> None:
    for picks, deeper in ((contact.unknown.picks, False), (contact.unknown.deeper_than, True)):
        if picks is not None:
            miss = np.nan_to_num(picks.value - sample(contact.cuts, surface, picks.x, picks.y))
            miss = np.maximum(miss if deeper else np.abs(miss), 0) * (np.abs(miss) > 4 * picks.std)
            if miss.max() > 1:
                wells = count(np.count_nonzero(miss > 1), "deeper_than well" if deeper else "pick")
                warn(
                    f"could not honour {wells} of {contact.slot}; the worst is missed by {miss.max():.4g} m, at "
                    f"{place(picks, int(miss.argmax()))}. A limit, a fixed cell or another well is in the way"
                )

"""Fitting a triangulated horizon to picks and fault surfaces, by the iteration of Konovalov (2014).

No pick pulls on the horizon at first, since its side of each fault is not yet known. The residual set is

    R = the picks with |depth of the pick − depth of the horizon| > tolerance

Each iteration makes the share ω of R that lies nearest into hard constraints, each on a vertex of its own. It then
triangulates again, finds the smoothest depths, and slides the lips of each cut onto their fault, until R is empty.
Konovalov takes the picks within a share ω of the range of the misses; here ω is a share of their number.
"""

import math
from collections.abc import Callable, Sequence

import jax
import numpy as np
from scipy.spatial import KDTree

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice, check_fraction, check_positive, check_whole, count, warn
from jaxgeo.geometry.grid import check_region, describe_extent, describe_region
from jaxgeo.geometry.points import Picks
from jaxgeo.geometry.triangles import Mesh
from jaxgeo.mesh.cutting import BORDER
from jaxgeo.mesh.layout import Layout
from jaxgeo.mesh.result import Horizon
from jaxgeo.mesh.sheet import HARD, Located, Sheet

MAX_VERTICES = 60_000  # the cost of a solve grows as the square of their number
# Of more picks than the mesh can hold, so many are fitted first. As many of those still missed join them each round.
BATCH = 8000
ROUNDS = 4
NOISY = 0.1  # if the sample misses a greater share of the rest, the tolerance is below their scatter
PATIENCE = 4  # iterations without a better one, after which it stops
SOFT = 3.0  # the weight of every pick in Mallet's form, in the mesh's own stiffness

_MOST_ITERATIONS = 10_000  # that a user may ask for
_COLLINEAR = 1e-6  # of the picks' extent: if they are narrower than this, they lie in a row

# The default side of a triangle is a little under the distance between picks, within limits on the size of the mesh.
_STEP_SHARE = 0.7
_FEWEST_STEPS = 40  # along the longer side of the region
_MOST_STEPS = 120  # along the side of a square of its area
_VERTEX_DENSITY = 1.2  # for each squared step: 2/√3 in a lattice of equilateral triangles, and some for the cuts

# The distance from the picks beyond which a block follows the trend: so many times that between them, within limits.
_REACH = 10
_REACH_IN_STEPS = 10, 50

# Each iteration makes at least so many picks hard, and one in so many of them all, or the last few would take long.
_FEWEST_PROMOTED = 3
_PROMOTED_ONE_IN = 100
_COINCIDENT = 0.01  # steps: a pick this near to a hard one would only fight it
_ON_TRIANGLE = -0.01  # the least barycentric coordinate of a pick that counts as on its triangle
_EXTRAPOLATED = 100  # the weight of a hard pick that is not: firm, but a lever that long must not be rigid
_ADRIFT = 0.05  # steps from its fault, beyond which a lip has not reached it


def fit_horizon(
    picks: Picks,
    faults: Sequence[Mesh] = (),
    *,
    tolerance: float,
    omega: float = 1 / 3,
    constraints: str = "hard",
    spacing: float | None = None,
    region: Sequence[float] | None = None,
    max_iterations: int = 60,
    progress: Callable[[int, float], None] | None = None,
) -> Horizon:
    """Fit a triangulated horizon to picks, with cuts whose two lips lie on dipping faults.

    Use it where a grid will not do: a normal fault leaves a gap, and a thrust repeats the horizon. Where the cuts run,
    and which side of them each pick is on, are worked out. If there are more picks than the mesh has room for, a
    sample is fitted first, and then the rest that it still misses.

    Parameters
    ----------
    picks : Picks
        Depths, positive down, in the unit of x and y. Their standard deviations are not used.
    faults : sequence of Mesh, optional
        Triangulated fault surfaces. By default there are none.
    tolerance : float
        The largest miss to allow at a pick, in the unit of the depths.
    omega : float, default 1/3
        The share of the picks still missed that become hard constraints in each iteration, nearest first. A larger
        share is quicker, but trusts picks whose side of a fault is less sure.
    constraints : {"hard", "soft"}, default "hard"
        With "soft", all picks pull weakly from the start, as in Mallet's form of the method.
    spacing : float, optional
        The side of a triangle, in map units. By default it follows the distance between picks.
    region : (west, east, south, north), optional
        In map units. By default it is the extent of the picks.
    max_iterations : int, default 60
        The fit stops sooner if no pick is missed, or if four iterations bring no better horizon.
    progress : callable, optional
        It is called after each iteration, with the iteration's number and the share of the picks that are missed.

    Returns
    -------
    Horizon
        The mesh, its cutoffs and heave polygons, and each pick's residual.

    Warns
    -----
    DataWarning
        If picks stay beyond the tolerance, a fault misses the horizon, or triangles are flipped.

    References
    ----------
    Konovalov (2014) gives the iteration, which improves on the discrete smooth interpolation of Mallet (1989).

    Examples
    --------
    A thrust that lifts the eastern half of a level horizon by 100 m:

    >>> x, y = np.random.default_rng(0).uniform(0, 2000, (2, 60))
    >>> picks = jg.Picks(x, y, np.where(x > 1000, 950, 1050))
    >>> corners = [(400, -50, 700), (400, 2050, 700), (1600, -50, 1300), (1600, 2050, 1300)]
    >>> thrust = jg.Mesh(corners, [(0, 1, 2), (1, 3, 2)])
    >>> horizon = jg.fit_horizon(picks, [thrust], tolerance=1, spacing=200)
    >>> float(horizon.cutoffs.throw.abs().median().round(-1))
    100.0
    >>> horizon.to_grid(jg.Grid((200, 1800, 200, 1800), 400), sheet="upper").shape
    (5, 5)
    """
    tolerance = check_positive("tolerance", tolerance)
    max_iterations = check_whole("max_iterations", max_iterations, 1, _MOST_ITERATIONS)
    check_fraction("omega", check_positive("omega", omega))
    check_choice("constraints", constraints, ("hard", "soft"))
    faults = [faults] if isinstance(faults, Mesh) else faults
    origin, size, inside = _frame(picks, region)
    points = (np.c_[picks.x, picks.y, picks.value] - origin)[inside]

    between_picks = math.sqrt(size.prod() / len(points))
    if spacing is None:
        finest = math.sqrt(size.prod()) / _MOST_STEPS
        step = float(np.clip(_STEP_SHARE * between_picks, finest, size.max() / _FEWEST_STEPS))
    else:
        step = check_positive("spacing", spacing)
    room = _room_for_picks(len(points), size, step)
    reach = float(np.clip(_REACH * between_picks, *np.multiply(_REACH_IN_STEPS, step)))

    layout = Layout.of(points, size, faults, origin, step)
    iteration = _Iteration(layout, tolerance, omega if constraints == "hard" else None, reach, progress)
    with jax.enable_x64():
        sheet, number, found = iteration.run_in_batches(points, room, max_iterations)
    _report(sheet, found, tolerance, points + origin)

    residuals = np.full(len(picks), np.nan)
    residuals[inside] = np.where(found.triangle >= 0, found.residuals, np.nan)
    names = [mesh.name or str(k) for k, mesh in enumerate(faults)]
    lips = [(names[fault], vertices) for fault, vertices in _cuts(sheet)]
    mesh = Mesh(sheet.places + origin, sheet.mesh.triangles, "horizon")
    return Horizon(mesh, residuals, iteration.history, number, sheet.flipped(), lips)


def _room_for_picks(picks: int, size: Host, step: float) -> int:
    """How many picks can have vertices of their own, beside those of the lattice."""
    room = int(MAX_VERTICES - _VERTEX_DENSITY * size.prod() / step**2)
    needed = min(picks, BATCH)
    if room < needed or step > size.min():
        raise InputError(
            f"{count(picks, 'pick')} and a spacing of {step:g} on {size[0]:g} by {size[1]:g} make "
            f"{MAX_VERTICES - room + needed:,} vertices or more; the limit is {MAX_VERTICES:,}, and "
            "the spacing must fit in the region"
        )
    return room


class _Iteration:
    """Konovalov's iteration, which can be taken up again with more picks. Without an `omega`, all picks are soft."""

    def __init__(
        self,
        layout: Layout,
        tolerance: float,
        omega: float | None,
        reach: float,
        progress: Callable[[int, float], None] | None,
    ) -> None:
        self._layout = layout
        self._tolerance = tolerance
        self._omega = omega
        self._reach = reach
        self._progress = progress
        self._sheet = layout.sheet
        self._hard = np.zeros(0, bool)
        self.history: list[float] = []  # the share of missed picks, at the start and after each iteration

    def run_in_batches(self, points: Host, room: int, last: int) -> tuple[Sheet, int, Located]:
        """Fit up to `room` of the points. Give the best sheet, its iteration, and where all the points fall on it."""
        shuffled = np.random.default_rng(0).permutation(len(points))
        fitted = np.arange(len(points)) if len(points) <= room else shuffled[:BATCH]
        for _ in range(ROUNDS):
            sheet, number = self.run(points[fitted], last)
            found = sheet.locate(points)
            missed = np.abs(found.residuals) > self._tolerance
            missed[fitted] = False
            more = shuffled[missed[shuffled]][: min(BATCH, room - fitted.size)]
            if not more.size or missed.mean() > NOISY or len(self.history) > last:
                break
            fitted = np.r_[fitted, more]
        return sheet, number, found

    def run(self, points: Host, last: int) -> tuple[Sheet, int]:
        """The best sheet up to iteration `last`, and its number. The `points` begin with those of the run before."""
        sheet = self._sheet
        hard = np.pad(self._hard, (0, len(points) - self._hard.size))
        weights = np.full(len(points), SOFT)
        found = sheet.locate(points)
        self.history = self.history or [self._missed(found)]
        best_rank = None
        best_number = 0
        for number in range(len(self.history), last + 1):
            if self._omega is not None:
                hard = _promoted(sheet, found, hard, self._tolerance, self._omega)
                on_sheet = hard & (found.triangle >= 0)
                plan = sheet.mesh.read(sheet.mesh.plan, found.triangle[on_sheet], found.shares[on_sheet])
                sheet = sheet.remeshed(self._layout.with_vertices(plan))
                found = sheet.locate(points)
                weights = np.where(found.shares.min(axis=1) > _ON_TRIANGLE, HARD, _EXTRAPOLATED) * hard
            sheet = sheet.fitted(found, weights, self._layout.trend(sheet.mesh.plan), self._reach).opened()
            found = sheet.locate(points)
            self.history.append(self._missed(found))
            if self._progress:
                self._progress(number, self.history[-1])

            adrift = np.count_nonzero(_lip_distances(sheet) > _ADRIFT * sheet.step)
            rank = sheet.flipped() > 0, self.history[-1], adrift  # the flaws, gravest first
            if best_rank is None or rank < best_rank:
                best_rank = rank
                best_number = number
                self._sheet = sheet
                self._hard = hard
            if not any(rank) or number >= best_number + PATIENCE:
                break
        return self._sheet, best_number

    def _missed(self, found: Located) -> float:
        return float(np.mean(np.abs(found.residuals) > self._tolerance))


def _frame(picks: Picks, region: Sequence[float] | None) -> tuple[Host, Host, Host]:
    """The south-west corner, the size, and the picks within."""
    if region is None:
        points = np.c_[picks.x - picks.x[0], picks.y - picks.y[0]]
        if np.linalg.matrix_rank(points, _COLLINEAR * np.abs(points).max()) < 2:
            raise InputError("the picks are fewer than three, or all in a row, and so span no area; give a region")
        region = picks.x.min(), picks.x.max(), picks.y.min(), picks.y.max()
    west, east, south, north = check_region(region)
    inside = (picks.x >= west) & (picks.x <= east) & (picks.y >= south) & (picks.y <= north)
    if not inside.any():
        raise InputError(
            f"no pick lies in the region {describe_region(region)}; they span {describe_extent(picks.x, picks.y)}"
        )
    if not inside.all():
        warn(f"left out {count(np.count_nonzero(~inside), 'pick')} outside the region")
    return np.array([west, south, 0]), np.array([east - west, north - south]), inside


def _promoted(sheet: Sheet, found: Located, hard: Host, tolerance: float, omega: float) -> Host:
    """Which picks are hard, once the nearest of the missed ones are added."""
    misses = np.abs(found.residuals)
    placed = found.triangle >= 0
    plan = sheet.mesh.read(sheet.mesh.plan, found.triangle, found.shares)
    coincident = _COINCIDENT * sheet.step
    waiting = np.flatnonzero((misses > tolerance) & placed & ~hard)
    if (hard & placed).any():
        to_hard, _ = KDTree(plan[hard & placed]).query(plan[waiting])
        waiting = waiting[to_hard > coincident]
    number = max(math.ceil(omega * waiting.size), len(hard) // _PROMOTED_ONE_IN, _FEWEST_PROMOTED)
    chosen = waiting[np.argsort(misses[waiting], kind="stable")[:number]]
    pairs = KDTree(plan[chosen]).query_pairs(coincident, output_type="ndarray")
    chosen = np.delete(chosen, pairs[:, 1])
    return hard | np.isin(np.arange(len(hard)), chosen)


def _lip_distances(sheet: Sheet) -> Host:
    """From the plane of each one's fault. A lip may run a little past the fault's rim."""
    vertex, number = sheet.on_faults()
    if not vertex.size:
        return np.zeros(0)
    point, normal, _ = sheet.faults.nearest(sheet.places[vertex], number)
    return np.abs(np.sum(normal * (point - sheet.places[vertex]), axis=1))


def _cuts(sheet: Sheet) -> list[tuple[int, Host]]:
    """Runs of segments on one fault along which both lips are unbroken."""
    is_cut = sheet.owners != BORDER
    runs: list[tuple[int, list[Host]]] = []  # a fault, and the left and right vertex at each point along it
    for fault, lips in zip(sheet.owners[is_cut], sheet.mesh.lips[is_cut], strict=True):
        start, end = lips.T
        goes_on = bool(runs) and runs[-1][0] == fault and (runs[-1][1][-1] == start).all()
        if not goes_on:
            runs.append((int(fault), [start]))
        runs[-1][1].append(end)
    return [(fault, np.transpose(pairs)) for fault, pairs in runs]


def _report(sheet: Sheet, found: Located, tolerance: float, points: Host) -> None:
    """Warn of missed picks, flipped triangles, and lips that are off their faults."""
    misses = np.abs(found.residuals)
    missed = misses > tolerance
    if missed.any():
        worst = int(misses.argmax())
        how = "lies where faults hide every sheet" if found.triangle[worst] < 0 else f"is off by {misses[worst]:.4g}"
        warn(
            f"{count(missed.sum(), 'pick')} of {len(points):,} stayed beyond the tolerance; the worst {how}, at "
            f"({points[worst, 0]:.10g}, {points[worst, 1]:.10g}). "
            "Look for duplicates, and for picks on the wrong side of a fault"
        )
    if flipped := sheet.flipped():
        warn(f"{count(flipped, 'triangle')} flipped, between faults whose heaves leave the horizon no room")
    distance = _lip_distances(sheet).max(initial=0)
    if distance > max(tolerance, _ADRIFT * sheet.step):
        warn(f"a lip stayed {distance:.4g} from its fault; the horizon may run nearly along the fault there")

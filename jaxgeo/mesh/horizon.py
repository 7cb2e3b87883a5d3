"""Fitting a triangulated horizon to picks and fault surfaces (Konovalov 2014)."""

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

MAX_VERTICES = 60_000
# Of more picks than the mesh can hold, so many are fitted first. As many of those still missed join them each round.
BATCH, ROUNDS = 8000, 4
NOISY = 0.1  # if the sample misses a greater share of the rest, the tolerance is below their scatter
PATIENCE = 4  # iterations without a better one, after which it stops
SOFT = 3.0  # the weight of every pick in Mallet's form, in the mesh's own stiffness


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
    tolerance, most = check_positive("tolerance", tolerance), check_whole("max_iterations", max_iterations, 1, 10_000)
    check_fraction("omega", check_positive("omega", omega))
    check_choice("constraints", constraints, ("hard", "soft"))
    origin, size, inside = _frame(picks, region)
    points = (np.c_[picks.x, picks.y, picks.value] - origin)[inside]
    apart = math.sqrt(size.prod() / len(points))
    step = (
        float(np.clip(0.7 * apart, math.sqrt(size.prod()) / 120, size.max() / 40))
        if spacing is None
        else check_positive("spacing", spacing)
    )
    room = int(MAX_VERTICES - 1.2 * size.prod() / step**2)
    if room < min(len(points), BATCH) or step > size.min():
        raise InputError(
            f"{count(len(points), 'pick')} and a spacing of {step:g} on {size[0]:g} by {size[1]:g} make "
            f"{MAX_VERTICES - room + min(len(points), BATCH):,} vertices or more; the limit is {MAX_VERTICES:,}, and "
            "the spacing must fit in the region"
        )

    faults = [faults] if isinstance(faults, Mesh) else faults
    layout = Layout.of(points, size, faults, origin, step)
    shuffled = np.random.default_rng(0).permutation(len(points))
    working = np.arange(len(points)) if len(points) <= room else shuffled[:BATCH]
    reach = float(np.clip(10 * apart, 10 * step, 50 * step))
    iteration = _Iteration(layout, tolerance, omega if constraints == "hard" else None, reach, progress)
    with jax.enable_x64():
        for _ in range(ROUNDS):
            sheet, number = iteration.run(points[working], most)
            found = sheet.locate(points)
            missed = np.abs(found.residuals) > tolerance
            missed[working] = False
            more = shuffled[missed[shuffled]][: min(BATCH, room - working.size)]
            if not more.size or missed.mean() > NOISY or len(iteration.history) > most:
                break
            working = np.r_[working, more]
    _report(sheet, found, tolerance, points + origin)
    residuals = np.full(len(picks), np.nan)
    residuals[inside] = np.where(found.triangle >= 0, found.residuals, np.nan)
    names = [mesh.name or str(k) for k, mesh in enumerate(faults)]
    lips = [(names[fault], chain) for fault, chain in _cuts(sheet)]
    return Horizon(
        Mesh(sheet.places + origin, sheet.mesh.triangles, "horizon"),
        residuals,
        iteration.history,
        number,
        sheet.flipped(),
        lips,
    )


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

    def run(self, points: Host, last: int) -> tuple[Sheet, int]:
        """The best sheet up to iteration `last`, and its number. The `points` begin with those of the run before."""
        sheet = self._sheet
        hard = np.pad(self._hard, (0, len(points) - self._hard.size))
        weights = np.full(len(points), SOFT)
        found = sheet.locate(points)
        self.history = self.history or [self._missed(found)]
        best = None
        for number in range(len(self.history), last + 1):
            if self._omega is not None:
                hard = _promoted(sheet, found, hard, self._tolerance, self._omega)
                on_sheet = hard & (found.triangle >= 0)
                plan = sheet.mesh.read(sheet.mesh.plan, found.triangle[on_sheet], found.shares[on_sheet])
                sheet = sheet.remeshed(self._layout.with_vertices(plan))
                found = sheet.locate(points)
                weights = np.where(found.shares.min(axis=1) > -0.01, HARD, 100) * hard
            sheet = sheet.fitted(found, weights, self._layout.trend(sheet.mesh.plan), self._reach).opened()
            found = sheet.locate(points)
            self.history.append(self._missed(found))
            if self._progress:
                self._progress(number, self.history[-1])
            adrift = np.count_nonzero(_lip_distances(sheet) > 0.05 * sheet.step)
            rank = sheet.flipped() > 0, self.history[-1], adrift
            if best is None or rank < best[0]:
                best = rank, number
                self._sheet = sheet
                self._hard = hard
            if not any(rank) or number >= best[1] + PATIENCE:
                break
        assert best is not None
        return self._sheet, best[1]

    def _missed(self, found: Located) -> float:
        return float(np.mean(np.abs(found.residuals) > self._tolerance))


def _frame(picks: Picks, region: Sequence[float] | None) -> tuple[Host, Host, Host]:
    """The south-west corner, the size, and the picks within."""
    if region is None:
        points = np.c_[picks.x - picks.x[0], picks.y - picks.y[0]]
        if np.linalg.matrix_rank(points, 1e-6 * np.abs(points).max()) < 2:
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
    """With the nearest of the missed picks added. One that nearly coincides with a hard pick would only fight it."""
    misses, placed = np.abs(found.residuals), found.triangle >= 0
    plan = sheet.mesh.read(sheet.mesh.plan, found.triangle, found.shares)
    waiting = np.flatnonzero((misses > tolerance) & placed & ~hard)
    if (hard & placed).any():
        waiting = waiting[KDTree(plan[hard & placed]).query(plan[waiting])[0] > 0.01 * sheet.step]
    number = max(math.ceil(omega * waiting.size), len(hard) // 100, 3)
    chosen = waiting[np.argsort(misses[waiting], kind="stable")[:number]]
    chosen = np.delete(chosen, KDTree(plan[chosen]).query_pairs(0.01 * sheet.step, output_type="ndarray")[:, 1])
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
    runs: list[tuple[int, list[Host]]] = []
    for fault, lips in zip(sheet.owners[sheet.owners != BORDER], sheet.mesh.lips[sheet.owners != BORDER], strict=True):
        if not runs or runs[-1][0] != fault or (runs[-1][1][-1] != lips[:, 0]).any():
            runs.append((int(fault), [lips[:, 0]]))
        runs[-1][1].append(lips[:, 1])
    return [(fault, np.transpose(pairs)) for fault, pairs in runs]


def _report(sheet: Sheet, found: Located, tolerance: float, points: Host) -> None:
    if (missed := np.abs(found.residuals) > tolerance).any():
        worst = int(np.abs(found.residuals).argmax())
        size = (
            "lies where faults hide every sheet"
            if found.triangle[worst] < 0
            else f"is off by {abs(found.residuals[worst]):.4g}"
        )
        warn(
            f"{count(missed.sum(), 'pick')} of {len(points):,} stayed beyond the tolerance; the worst {size}, at "
            f"({points[worst, 0]:.10g}, {points[worst, 1]:.10g}). "
            "Look for duplicates, and for picks on the wrong side of a fault"
        )
    if flipped := sheet.flipped():
        warn(f"{count(flipped, 'triangle')} flipped, between faults whose heaves leave the horizon no room")
    if (distance := _lip_distances(sheet).max(initial=0)) > max(tolerance, 0.05 * sheet.step):
        warn(f"a lip stayed {distance:.4g} from its fault; the horizon may run nearly along the fault there")

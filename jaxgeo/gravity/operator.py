"""The gravity of a model at fixed stations, as a pure function and as a plain verb."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo._arrays import Array, Host, is_double, pytree, static
from jaxgeo.errors import InputError, check_choice, check_positive, count, warn
from jaxgeo.geometry.grid import Grid, describe_extent, describe_region
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.direct import DirectSum
from jaxgeo.gravity.far import FarField
from jaxgeo.gravity.kernels import Attraction, Kernel
from jaxgeo.gravity.near import NearField
from jaxgeo.gravity.plan import plan
from jaxgeo.gravity.prism import EOTVOS, G
from jaxgeo.gravity.sources import Sources, contacts, removed_density
from jaxgeo.model.checks import checked, on_grid
from jaxgeo.model.density import as_law
from jaxgeo.model.layers import Model

MAX_COLUMNS = 2100**2
MAX_ASPECT = 8
LEAST_CONTRAST = 100.0  # kg/m³; an operator is prepared for at least this much
SINGLE_ROUNDING = 1e-6  # of the field of a slab as thick as the model is deep, in float32
DERIVATIVE_LOSS = 100  # differentiating a series costs it about two digits
_SLACK = 1e-6  # of the range of depths, by which a top may leave it through rounding
_DEGREE_SPACING = 2.5  # a grid with smaller cells may be in degrees


@pytree
class GravityOperator:
    """Call it on a model for the anomaly at the stations. Build one with `gravity_operator`.

    It checks shapes but no values, and reorders tops only by the model's own `crossing` rule. If a top leaves
    `depth_range`, the result is NaN.
    """

    parts: tuple[Any, ...]  # a direct sum, or the far field and perhaps the near one
    grid: Grid = static()
    outside: str = static()
    removed: float | None = static()  # the density at which the ground was taken out, unless it is the last layer's
    component: str = static()
    depth_range: tuple[float, float] = static()
    kernel: Kernel = static()

    def __call__(self, model: Model) -> Array:
        model = on_grid(model)
        check_densities(model)
        if (model.grid, model.outside) != (self.grid, self.outside):
            raise InputError(f"the operator was built for another grid: {self.grid}, outside {self.outside!r}")
        return _field(self, model)

    def __repr__(self) -> str:
        low, high = self.depth_range
        return f"<GravityOperator on {self.grid}, for depths from {low:g} to {high:g} m>"

    def field(self, sources: Sources) -> Array:
        """For sources that are only some of a model's contacts, this is right up to a fixed field."""
        low, high = self.depth_range
        slack = _SLACK * (high - low)
        within = jnp.all((sources.steps >= low - slack) & (sources.steps <= high + slack))
        return jnp.where(within, 1.0, jnp.nan) * sum(part(sources) for part in self.parts)


@jax.jit
def _field(operator: GravityOperator, model: Model) -> Array:
    sources = Sources.at(contacts(model, operator.removed), model.grid.shape)
    if operator.component == "gravity":
        return operator.field(sources)
    # Lowering a station is the same as raising everything else.
    return jax.jvp(lambda distance: operator.field(sources.lowered(distance)), (0.0,), (-EOTVOS,))[1]


def gravity_operator(
    model: Model,
    stations: Stations,
    *,
    anomaly: str = "bouguer",
    reduction_density: float | None = None,
    component: str = "gravity",
    tolerance: float = 1e-3,
    method: str = "fft",
    depth_range: Sequence[float] | None = None,
) -> GravityOperator:
    """Prepare the gravity of models like this one as a pure function, for `jit`, `grad` and `vmap`.

    Parameters
    ----------
    model : Model
        It gives the grid, and the depths and the density jumps for which the tolerance holds.
    stations : Stations
    anomaly, reduction_density, component, tolerance, method : optional
        As in `forward`.
    depth_range : pair of float, optional
        The shallowest and the deepest that tops are going to move to, in metres.

    Returns
    -------
    GravityOperator
        Called on a model, it returns the field at the stations as a JAX array.

    Examples
    --------
    >>> model = jg.Model(jg.Grid((0, 4000, 0, 4000), 500), [jg.Layer("fill", 0, 2300), jg.Layer("rock", 500, 2700)])
    >>> operator = jg.gravity_operator(model, jg.Stations([2000], [2000]), tolerance=0.01, depth_range=(0, 1000))
    >>> round(float(operator(model.replace("rock", top=1000))[0]), 1)
    -16.8
    """
    removed = removed_density(anomaly, reduction_density)
    check_choice("component", component, ("gravity", "gradient"))
    tolerance = check_positive("tolerance", tolerance)
    model = checked(model)
    check_densities(model)
    return prepared(model, stations, Attraction(), removed, tolerance, method, depth_range, component)


def prepared(
    model: Model,
    stations: Stations,
    kernel: Kernel,
    removed: float | None,
    tolerance: float,
    method: str = "fft",
    depth_range: Sequence[float] | None = None,
    component: str = "gravity",
) -> GravityOperator:
    """The operator of any kernel, for a model that has been checked."""
    check_choice("method", method, ("fft", "direct"))
    grid = model.grid
    outside = model.outside
    check_survey(grid, stations)
    if method == "direct":
        direct = DirectSum.of(grid, outside, stations, kernel)
        return GravityOperator((direct,), grid, outside, removed, component, (-1e9, 1e9), kernel)

    listed = contacts(model, removed, np)
    ends = [*(end(depth) for depth, _, _ in listed for end in (np.min, np.max)), *checked_range(depth_range)]
    low = float(min(ends))
    high = float(max(*ends, low + 1))
    values = [[np.ravel(value) for value in as_law(density).value] for _, *pair in listed for density in pair]
    spans = np.array([(min(map(np.min, law)), max(map(np.max, law))) for law in values]).reshape(-1, 4)
    density = max(float(np.ptp(spans, axis=1).sum()), LEAST_CONTRAST)
    density = 2.0 ** np.ceil(np.log2(density))  # so that like models get the same plan, and share a compilation
    slab = 2 * np.pi * G * density * max(high + stations.elevation.max(), high - low)
    rounding = SINGLE_ROUNDING * slab * max(kernel.gains) / min(grid.dx, grid.dy) ** kernel.order
    if not is_double() and rounding > tolerance:
        warn(f"float32 rounds this field by up to {rounding:.1g} {kernel.unit}, above the tolerance of {tolerance:g}")
    allowed = tolerance / DERIVATIVE_LOSS if component == "gradient" else tolerance
    chosen = plan(grid, stations, kernel, (low, high), density, allowed)
    near = (NearField.of(grid, outside, stations, chosen.split, kernel),) if chosen.split else ()
    parts = FarField.of(grid, outside, stations, chosen), *near
    return GravityOperator(parts, grid, outside, removed, component, (low, high), kernel)


def checked_range(depth_range: Sequence[float] | None) -> Host:
    """Two depths, or none."""
    wanted = np.asarray(() if depth_range is None else depth_range, float)
    if wanted.shape not in ((0,), (2,)) or not np.isfinite(wanted).all():
        raise InputError(f"depth_range must be two depths, not {depth_range!r}")
    return wanted


def check_densities(model: Model) -> None:
    for unit in model.units:
        if unit.density is None:
            raise InputError(f"{unit.name!r} has no density, and gravity needs one for every layer and body")


def check_survey(grid: Grid, stations: Stations) -> None:
    far = _far(grid, stations)
    extent = stations.x.min(), stations.x.max(), stations.y.min(), stations.y.max()
    suspects = (
        ("the grid's", grid.region, max(grid.dx, grid.dy) < _DEGREE_SPACING),
        ("the stations'", extent, far.all()),
    )
    for whose, (west, east, south, north), doubtful in suspects:
        if doubtful and west >= -180 and east <= 360 and south >= -90 and north <= 90:
            raise InputError(
                f"{whose} coordinates ({describe_region((west, east, south, north))}) look like degrees; gravity "
                "needs metres, so project them first"
            )
    if far.any():
        first = int(far.argmax())
        raise InputError(
            f"{count(int(far.sum()), 'station')} of {len(stations):,} far from the grid, the first at "
            f"({stations.x[first]:.10g}, {stations.y[first]:.10g}): the grid covers {describe_region(grid.region)} and "
            f"the stations {describe_extent(stations.x, stations.y)}; check units, projection and the order of x and y"
        )
    if grid.size > MAX_COLUMNS:
        raise InputError(f"the grid has {grid.size:,} nodes, and the limit for gravity is {MAX_COLUMNS:,}")
    if max(grid.dx / grid.dy, grid.dy / grid.dx) > MAX_ASPECT:
        raise InputError(f"for gravity, dx and dy may differ by a factor of {MAX_ASPECT} at most; the grid has {grid}")


def _far(grid: Grid, stations: Stations) -> Host:
    """The stations beyond the grid by more than its own width or height."""
    u, v = grid.locate(stations.x, stations.y)
    return (u < -grid.nx) | (u > 2 * grid.nx) | (v < -grid.ny) | (v > 2 * grid.ny)

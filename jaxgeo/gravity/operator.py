"""The gravity of a model at fixed stations, as a pure function and as a plain verb."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxgeo._arrays import Array, Host, is_double, pytree, static
from jaxgeo.errors import InputError, check_choice, check_positive, count, warn
from jaxgeo.geometry.grid import Grid, describe_extent, describe_region
from jaxgeo.geometry.points import Stations
from jaxgeo.gravity.direct import DirectSum
from jaxgeo.gravity.far import FarField
from jaxgeo.gravity.near import NearField
from jaxgeo.gravity.plan import plan
from jaxgeo.gravity.prism import G
from jaxgeo.gravity.sources import ANOMALIES, Sources, contacts
from jaxgeo.model.checks import checked, depths
from jaxgeo.model.density import as_law
from jaxgeo.model.layers import Model

MAX_COLUMNS = 2100**2
MAX_ASPECT = 8
EOTVOS = 1e4  # in one mGal a metre


@pytree
class GravityOperator:
    """Call it on a model for the anomaly at the stations. Build one with `gravity_operator`.

    It checks nothing, and reorders tops only by the model's own `crossing` rule. If a top leaves `depth_range`, the
    result is NaN.
    """

    parts: tuple[Any, ...]  # a direct sum, or the far field and perhaps the near one
    grid: Grid = static()
    outside: str = static()
    anomaly: str = static()
    component: str = static()
    depth_range: tuple[float, float] = static()

    def __call__(self, model: Model) -> Array:
        if (model.grid, model.outside) != (self.grid, self.outside):
            raise InputError(f"the operator was built for another grid: {self.grid}, outside {self.outside!r}")

        def plain(leaf: Any) -> Any:
            return depths(self.grid, leaf, "a map", np.nan) if isinstance(leaf, xr.DataArray) else leaf

        return _field(self, jax.tree.map(plain, model))

    def field(self, sources: Sources) -> Array:
        """For sources that are only some of a model's contacts, this is right up to a fixed field."""
        low, high = self.depth_range
        slack = 1e-6 * (high - low)
        within = jnp.all((sources.steps >= low - slack) & (sources.steps <= high + slack))
        return jnp.where(within, 1.0, jnp.nan) * sum(part(sources) for part in self.parts)


@jax.jit
def _field(operator: GravityOperator, model: Model) -> Array:
    sources = Sources.at(contacts(model, operator.anomaly), model.grid.shape)
    if operator.component == "gravity":
        return operator.field(sources)
    # Lowering a station is the same as raising everything else.
    return jax.jvp(lambda distance: operator.field(sources.lowered(distance)), (0.0,), (-EOTVOS,))[1]


def gravity_operator(
    model: Model,
    stations: Stations,
    *,
    anomaly: str = "bouguer",
    component: str = "gravity",
    tolerance: float = 1e-3,
    method: str = "fft",
    depth_range: Sequence[float] | None = None,
) -> GravityOperator:
    """Prepare the gravity at `stations` of models like this one, for `jit`, `grad` and `vmap`.

    The "fft" method is within `tolerance` mGal of the exact prism sum, which is the "direct" method. It
    covers this model's depths, and also `depth_range` = (shallowest, deepest) if tops are going to move.
    """
    check_choice("anomaly", anomaly, ANOMALIES)
    check_choice("component", component, ("gravity", "gradient"))
    check_choice("method", method, ("fft", "direct"))
    tolerance, model = check_positive("tolerance", tolerance), checked(model)
    check_survey(model.grid, stations)
    grid, outside = model.grid, model.outside
    if method == "direct":
        return GravityOperator((DirectSum.of(grid, outside, stations),), grid, outside, anomaly, component, (-1e9, 1e9))

    wanted = np.asarray(() if depth_range is None else depth_range, float)
    if wanted.shape not in ((0,), (2,)) or not np.isfinite(wanted).all():
        raise InputError(f"depth_range must be two depths, not {depth_range!r}")
    listed = contacts(model, anomaly, np)
    ends = np.array([*(end(depth) for depth, _, _ in listed for end in (np.min, np.max)), *wanted])
    low, high = float(ends.min()), float(max(ends.max(), ends.min() + 1))
    values = [[np.ravel(value) for value in as_law(density).value] for _, *pair in listed for density in pair]
    spans = np.array([(min(map(np.min, law)), max(map(np.max, law))) for law in values]).reshape(-1, 4)
    density = max(float(np.ptp(spans, axis=1).sum()), 100.0)
    density = 2.0 ** np.ceil(np.log2(density))  # so that like models get the same plan, and share a compilation
    rounding = 1e-6 * 2 * np.pi * G * density * max(high + stations.elevation.max(), high - low)
    if not is_double() and rounding > tolerance:
        warn(f"float32 rounds this field by up to {rounding:.1g} mGal, above the tolerance of {tolerance:g}")
    # Differentiating a series costs it about two digits.
    chosen = plan(grid, stations, (low, high), density, tolerance / (100 if component == "gradient" else 1))
    near = (NearField.of(grid, outside, stations, chosen.split),) if chosen.split else ()
    parts = FarField.of(grid, outside, stations, chosen), *near
    return GravityOperator(parts, grid, outside, anomaly, component, (low, high))


def check_survey(grid: Grid, stations: Stations) -> None:
    far, extent = _far(grid, stations), (stations.x.min(), stations.x.max(), stations.y.min(), stations.y.max())
    suspects = ("the grid's", grid.region, max(grid.dx, grid.dy) < 2.5), ("the stations'", extent, far.all())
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

"""A survey of the gravity gradient tensor, the second derivatives of the potential, with x east, y north and z down."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, check_choice
from jaxgeo.geometry.directions import check_direction, unit_vector
from jaxgeo.geometry.points import Stations, columns
from jaxgeo.gravity.kernels import Gradients
from jaxgeo.gravity.operator import check_densities
from jaxgeo.gravity.prism import EOTVOS
from jaxgeo.gravity.sources import removed_density
from jaxgeo.gravity.tensor import COMPONENTS, weights_along
from jaxgeo.model.layers import Model
from jaxgeo.surveys.potential import PotentialSurvey, Source, above_their_columns, check_reduction

MEASURED = (*COMPONENTS, "guv")  # the last is (gyy − gxx) / 2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GradientSurvey(PotentialSurvey):
    """Any components of the gravity gradient tensor at some stations, with x east, y north and z down.

    Parameters
    ----------
    stations : Stations
    values : dict or DataFrame, optional
        In Eötvös, by component: "gxx", "gxy", "gxz", "gyy", "gyz", "gzz", or "guv" for (gyy − gxx) / 2. `predict`
        does without.
    components : sequence of str, optional
        Those to use. By default they are all that `values` has, or all six.
    anomaly : {"bouguer", "free-air"}, default "bouguer"
        Whether the field of the terrain has been removed, as in `forward`.
    reduction_density : float, optional
        That at which it was, as in `GravitySurvey`.
    north : float, default 0
        The direction of the components' y axis, in degrees clockwise from the map's.
    noise : float, array_like or dict, optional
        The standard deviation in Eötvös, for all stations or for each; or either of those by component. By default it
        is estimated for each component.
    tolerance : float, default 0.01
        The accuracy of the model's field, in Eötvös.
    regional : regional or list of regionals, optional
        What the model is not asked to explain, as in `invert`. It is fitted to each component.
    robust : bool, default False
        Whether to set outlying stations aside.
    name : str, optional
        Its key in a result's `surveys`, and the name of its file. By default it is "gradients".

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> block = jg.Body("ore", 200, np.where(np.hypot(*np.subtract(grid.nodes(), 2000)) < 600, 700, 200), 3700)
    >>> model = jg.Model(grid, [jg.Layer("rock", 0, 2700)], bodies=[block])
    >>> survey = jg.GradientSurvey(jg.Stations([2000], [2000], 80), components=["gxx", "gzz"])
    >>> {name: round(float(field[0])) for name, field in survey.predict(model, method="direct").items()}
    {'gxx': -74, 'gzz': 148}
    """

    components: Sequence[str] | None = None
    anomaly: str = "bouguer"
    reduction_density: float | None = field(default=None, metadata={"optional": True})
    north: float = field(default=0.0, metadata={"optional": True})

    kind = "gradients"
    unit = "E"
    largest = 2500.0  # the Earth's own vertical gradient is 3,086

    def __post_init__(self) -> None:
        removed_density(self.anomaly, self.reduction_density)
        check_direction(0, self.north, "north")
        if self.values is not None and not hasattr(self.values, "keys"):
            raise InputError('the values of gradients must be a dict by component, such as {"gzz": ...}')
        if isinstance(self.components, str) or not self.headings or len(set(self.headings)) < len(self.headings):
            raise InputError(f"list one or more of the components {', '.join(MEASURED)}, each once")
        for component in self.headings:
            check_choice("a component", component, MEASURED)
        super().__post_init__()

    @property
    def headings(self) -> tuple[str, ...]:
        if self.components is not None:
            return tuple(self.components)
        if isinstance(self.values, dict):
            return tuple(self.values)
        return COMPONENTS if self.values is None else tuple(name for name in MEASURED if name in self.values)

    def shaped(self, values: Host) -> dict[str, Host]:
        return dict(zip(self.headings, values.reshape(len(self.headings), -1), strict=True))

    def check(self, model: Model) -> None:
        super().check(model)
        check_densities(model)
        check_reduction(self, model)

    def sensors(self, model: Model) -> Stations:
        return above_their_columns(model, self.stations)

    def sources(self, model: Model, deepest: float) -> list[Source]:
        north = unit_vector(0, self.north)
        axes = {"x": np.array([north[1], -north[0], 0]), "y": north, "z": np.array([0.0, 0.0, 1.0])}
        each = {name: weights_along(axes[name[1]], axes[name[2]]) for name in COMPONENTS}
        each["guv"] = (each["gyy"] - each["gxx"]) / 2
        weights = tuple(tuple((EOTVOS * each[name]).tolist()) for name in self.headings)
        return [Source(Gradients(weights, self.unit), removed_density(self.anomaly, self.reduction_density))]

    def _rows(self, name: str, given: Any) -> Host:
        by_component = given if hasattr(given, "keys") and np.ndim(given) != 1 else dict.fromkeys(self.headings, given)
        for component in self.headings:
            if component not in by_component:
                raise InputError(f"there is no {component} among the {name}")
        found = columns(name, x=self.stations.x, **{one: by_component[one] for one in self.headings})
        return np.array([found[component] for component in self.headings])

"""A survey of the gravity anomaly."""

from dataclasses import dataclass, field

from jaxgeo.gravity.kernels import Attraction
from jaxgeo.gravity.operator import check_densities
from jaxgeo.gravity.sources import removed_density
from jaxgeo.model.layers import Model, Slot
from jaxgeo.surveys.potential import PotentialSurvey, Source, check_reduction


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GravitySurvey(PotentialSurvey):
    """The gravity anomaly at some stations, as one of the `surveys` of an inversion.

    Parameters
    ----------
    stations : Stations
    values : array_like, optional
        The anomaly at each station, in mGal. `predict` does without.
    anomaly : {"bouguer", "free-air"}, default "bouguer"
        As in `forward`.
    reduction_density : float, optional
        That of a Bouguer anomaly, in kg/m³. Values need it if the ground has more than 10 m of relief. By default it is
        the last layer's density.
    noise : float or array_like, optional
        The standard deviation in mGal, for all stations or for each. By default it is estimated.
    tolerance : float, default 0.001
        The accuracy of the model's field, in mGal.
    regional : regional or list of regionals, optional
        What the model is not asked to explain, as in `invert`.
    robust : bool, default False
        Whether to set outlying stations aside.
    name : str, optional
        Its key in a result's `surveys`, and the name of its file. By default it is "gravity".

    Examples
    --------
    >>> grid = jg.Grid((0, 4000, 0, 4000), 500)
    >>> model = jg.Model(grid, [jg.Layer("fill", 0, 2300), jg.Layer("rock", 1000, 2700)])
    >>> jg.GravitySurvey(jg.Stations([2000], [2000])).predict(model).round(1)
    array([-16.8])
    """

    tolerance: float = 1e-3
    anomaly: str = "bouguer"
    reduction_density: float | None = field(default=None, metadata={"optional": True})

    kind = "gravity"
    unit = "mGal"
    largest = 5000.0  # observed gravity is near 980,000

    def __post_init__(self) -> None:
        removed_density(self.anomaly, self.reduction_density)
        super().__post_init__()

    def check(self, model: Model) -> None:
        super().check(model)
        check_densities(model)
        check_reduction(self, model)

    def sources(self, model: Model, deepest: float) -> list[Source]:
        return [Source(Attraction(), removed_density(self.anomaly, self.reduction_density))]

    def levelled(self, model: Model, floating: list[Slot]) -> Slot | None:
        return next(iter(floating), None)

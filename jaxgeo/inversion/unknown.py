"""A top to be found, and what is known about it beforehand."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxgeo._arrays import Array
from jaxgeo.errors import check_fraction, check_positive
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.points import Picks


@dataclass(frozen=True, eq=False, kw_only=True)
class UnknownTop:
    """Stands in a layer for the top that `invert` finds. Depths are numbers or maps, in metres.

    The top always stays between its neighbours.

    picks        wells or seismic picks, honoured exactly or to their standard deviations
    deeper_than  wells that stopped short of the top
    min_depth    limits; a blank in a map means none there
    max_depth
    start        a first guess. Roughness is measured on the departure from it, so its detail is kept
    free         a map that is nonzero where the top may leave `start`
    faults       where the top may break; `tension` and `coupling` are as in `roughness`
    smoothing    the weight of roughness, in 1/m²; chosen from the data unless given
    prior        a further term: any JAX function from the `[y, x]` top to a number
    """

    picks: Picks | None = None
    deeper_than: Picks | None = None
    min_depth: Any = None
    max_depth: Any = None
    start: Any = None
    free: Any = None
    faults: Faults | None = None
    tension: float = 0.0
    coupling: float = 0.0
    smoothing: float | None = None
    prior: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        check_fraction("tension", self.tension)
        check_fraction("coupling", self.coupling)
        if self.smoothing is not None:
            check_positive("smoothing", self.smoothing)

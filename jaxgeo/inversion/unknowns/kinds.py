"""The parts of a model that are to be found, and what is known about them beforehand."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from jaxgeo._arrays import Array
from jaxgeo.errors import InputError, check_choice, check_fraction, check_positive
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.points import Picks
from jaxgeo.model.layers import Model, Slot
from jaxgeo.model.parameters import get

NORMS = ("quadratic", "huber", "tv")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Unknown:
    share: float = 1.0
    smoothing: float | None = None
    stage: int = 1

    def __post_init__(self) -> None:
        check_positive("share", self.share)
        check_positive("stage", self.stage)
        if self.smoothing is not None:
            check_positive("smoothing", self.smoothing)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnknownTop(_Unknown):
    """Stands for a top, or a body's base, that `invert` finds. Depths are numbers or maps, in metres.

    It always stays between its neighbours.

    picks          wells or seismic picks, honoured exactly or to their standard deviations
    deeper_than    wells that stopped short of the top
    min_depth      limits; a blank in a map means none there
    max_depth
    min_thickness  likewise, for the layer or body whose surface this is
    max_thickness
    start          a first guess. Roughness is measured on the departure from it, so its detail is kept
    free           a map that is nonzero where the top may leave `start`
    within         polygons outside which it may not: (n, 2) arrays of x and y, or a Shapely geometry
    faults         where the top may break; `tension` and `coupling` are as in `roughness`
    norm           of the roughness: "quadratic"; "huber", which allows sharp bends; "tv", which allows cliffs
    smoothing      the weight of roughness, in 1/m²; chosen from the data unless given
    share          how much of the anomaly it takes, relative to the other unknown maps
    stage          unknowns of a lower stage are found first, with this one held at its start
    terms          a function from the `variational.Surface` to equations on it, such as dips
    prior          a further term: any JAX function from the `[y, x]` top to a number
    """

    picks: Picks | None = None
    deeper_than: Picks | None = None
    min_depth: Any = None
    max_depth: Any = None
    min_thickness: Any = None
    max_thickness: Any = None
    start: Any = None
    free: Any = None
    within: Any = None
    faults: Faults | None = None
    tension: float = 0.0
    coupling: float = 0.0
    norm: str = "quadratic"
    terms: Callable[[Any], Any] | None = None
    prior: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction("tension", self.tension)
        check_fraction("coupling", self.coupling)
        check_choice("norm", self.norm, NORMS)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnknownDensity(_Unknown):
    """Stands for a density that `invert` finds: `start` plus a correction that keeps it from `min` to `max`.

    Each of the three is a number, a map or a `DepthLaw`, in kg/m³. The correction is one number; or one for each
    of the `intervals` between these depths; or, if `smooth`, a map, whose `smoothing` and `share` are as in
    `UnknownTop`. So is `stage`.
    """

    start: Any
    min: Any
    max: Any
    intervals: Sequence[float] | None = None
    smooth: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.intervals is None:
            return
        if self.smooth:
            raise InputError("a density is corrected either by intervals or by a smooth map, not by both")
        try:
            steps = [deeper - shallower for shallower, deeper in itertools.pairwise(self.intervals)]
        except TypeError:
            steps = []
        if not steps or not all(10 <= step < 1e6 for step in steps):
            raise InputError(f"intervals must be two or more depths, increasing by 10 m at least: {self.intervals!r}")


def unknowns(model: Model) -> dict[Slot, Any]:
    """From the top down, with a body's base right after its top, and densities last."""
    surfaces = [Slot(unit.name, part) for unit in model.units for part in ("top", "base") if hasattr(unit, part)]
    found = {}
    for slot in (*surfaces, *(Slot(name, "density") for name in model.names)):
        value, kind = get(model, slot), UnknownDensity if slot.part == "density" else UnknownTop
        if isinstance(value, kind):
            found[slot] = value
        elif isinstance(value, _Unknown):
            raise InputError(f"{slot} cannot be an {type(value).__name__}; use an {kind.__name__}")
    return found


def starts(wanted: dict[Slot, Any], why: str) -> dict[Slot, Any]:
    for slot, unknown in wanted.items():
        if unknown.start is None:
            raise InputError(f"{slot} is unknown; {why}, so give it a start")
    return {slot: unknown.start for slot, unknown in wanted.items()}

"""Scattered data: picks of a surface, and gravity stations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxgeo._arrays import Host
from jaxgeo.errors import InputError, count


def columns(owner: str, **given: Any) -> dict[str, Host]:
    """Finite float64 vectors of one length. A single number stands for a whole column."""
    found = {}
    for name, values in given.items():
        try:
            found[name] = np.asarray(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{owner}: {name} must hold numbers ({error})") from None
        bad = np.flatnonzero(~np.isfinite(found[name]))
        if bad.size:
            raise InputError(f"{owner}: {name}[{bad[0]}] is {found[name].flat[bad[0]]}")
    size = found["x"].size
    if size == 0:
        raise InputError(f"{owner}: there are none")
    for name, values in found.items():
        if values.ndim and values.size != size:
            raise InputError(f"{owner}: x has {size} values, but {name} has {values.size}")
    return {name: np.broadcast_to(values.ravel(), size).copy() for name, values in found.items()}


def numbered(labels: Any, size: int, name: str, noun: str) -> tuple[Host, Host]:
    """A number for each label, in order of first appearance, and the distinct labels."""
    if np.shape(labels) != (size,):
        raise InputError(f"{name} must have a name or number for each of the {count(size, noun)}")
    return pd.factorize(np.asarray(labels), use_na_sentinel=False)


@dataclass(frozen=True, init=False, eq=False)
class Picks:
    """Values of a surface at map positions. `std` is each pick's standard deviation; 0 means exact.

    `names` are those of the wells, one for each pick. They only label maps and sections.
    """

    x: Host
    y: Host
    value: Host
    std: Host
    names: Host | None = None

    def __init__(
        self, x: ArrayLike, y: ArrayLike, value: ArrayLike, std: ArrayLike = 0.0, *, names: ArrayLike | None = None
    ) -> None:
        vars(self).update(columns("picks", x=x, y=y, value=value, std=std))
        if self.std.min() < 0:
            raise InputError(f"picks: a standard deviation cannot be negative, but one is {self.std.min():g}")
        if names is not None:
            if np.size(names) != len(self):
                raise InputError(f"picks: x has {len(self)} values, but names has {np.size(names)}")
            vars(self).update(names=np.ravel(names).astype(str))

    def __len__(self) -> int:
        return self.x.size

    def __getitem__(self, which: Any) -> "Picks":
        names = None if self.names is None else self.names[which]
        return Picks(self.x[which], self.y[which], self.value[which], self.std[which], names=names)


def joined(*parts: Picks) -> Picks:
    return Picks(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("x", "y", "value", "std")))


@dataclass(frozen=True, init=False, eq=False)
class Stations:
    """Where gravity is measured, in metres. `elevation` is positive up."""

    x: Host
    y: Host
    elevation: Host

    def __init__(self, x: ArrayLike, y: ArrayLike, elevation: ArrayLike = 0.0) -> None:
        vars(self).update(columns("stations", x=x, y=y, elevation=elevation))

    def __len__(self) -> int:
        return self.x.size

    def __getitem__(self, which: Any) -> "Stations":
        return Stations(self.x[which], self.y[which], self.elevation[which])

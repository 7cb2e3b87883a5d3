"""Faulted surfaces with known answers, after the six of Terentyeva (2025, section 2.2).

height = 5 + 0.2 sin(x / 2) + the throw of each fault, north of its trace
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo.errors import check_choice, check_whole
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks

NAMES = ("unfaulted", "through", "to-edge", "inside", "several", "zigzag")

_SIDE = 10  # of the map
_SPACING = 0.1
_MOST_PICKS = 10**7  # a limit on memory


@dataclass(frozen=True)
class _Fault:
    trace: Any  # its points, from west to east
    throw: Callable[[Host], Any]  # as a function of x; the north side rises by it
    south: int = 0  # −1 if the south side sinks by as much

    def offset(self, x: Host, y: Host) -> Host:
        is_north = y > np.interp(x, *np.transpose(self.trace))
        return self.throw(x) * np.where(is_north, 1, self.south)


@dataclass(frozen=True, eq=False)
class Scene:
    """A gridding problem with a known answer, as `scene` returns it.

    Attributes
    ----------
    picks : Picks
        Exact values at random places.
    grid : Grid
        101 by 101 nodes, from 0 to 10 each way.
    faults : Faults
        The traces.
    truth : xarray.DataArray
        The true surface on the grid.
    """

    picks: Picks
    grid: Grid
    faults: Faults
    truth: xr.DataArray


def scene(name: str, picks: int = 550, seed: int = 0) -> Scene:
    """Draw a faulted surface with a known answer, for trying out methods.

    Each is a gentle wave on a map of 10 by 10 arbitrary units, with throws of about 1.

    Parameters
    ----------
    name : {"unfaulted", "through", "to-edge", "inside", "several", "zigzag"}
        "through" has a fault across the whole map, "to-edge" one from the centre to the border, and "inside" one with
        both tips in the map. "several" has two faults, and "zigzag" one that bends.
    picks : int, default 550
        How many exact picks to scatter over the map.
    seed : int, default 0
        Of the picks' places, and of the bends of "zigzag".

    Returns
    -------
    Scene
        Its ``picks``, ``grid``, ``faults`` and ``truth``.

    References
    ----------
    The six scenes follow Terentyeva (2025), section 2.2.

    Examples
    --------
    >>> scene = jg.scene("several", picks=100)
    >>> len(scene.picks), len(scene.faults), scene.truth.shape
    (100, 2, (101, 101))
    """
    check_choice("name", name, NAMES)
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, _SIDE, (2, check_whole("picks", picks, 1, _MOST_PICKS)))
    faults = _faults_of(name, random)

    def height(x: Host, y: Host) -> Host:
        wave = 5 + 0.2 * np.sin(x / 2)
        return sum((fault.offset(x, y) for fault in faults), wave)

    grid = Grid((0, _SIDE, 0, _SIDE), _SPACING)
    truth = grid.label(height(*grid.nodes()), "z")
    return Scene(Picks(x, y, height(x, y)), grid, Faults([fault.trace for fault in faults]), truth)


def _faults_of(name: str, random: np.random.Generator) -> list[_Fault]:
    """Each throw dies out toward a tip that lies within the map."""
    zigzag = np.c_[np.linspace(0, _SIDE, 5), np.r_[5, random.uniform(3, 7, 4)]]
    return {
        "unfaulted": [],
        "through": [_Fault([(0, 5), (10, 5)], lambda x: 1)],
        "to-edge": [_Fault([(5, 5), (10, 5)], lambda x: np.maximum(x - 5, 0) / 5)],
        "inside": [_Fault([(2, 5), (8, 5)], lambda x: np.cos(np.pi / 6 * np.minimum(np.abs(x - 5), 3)), south=-1)],
        "several": [
            _Fault([(7, 7), (10, 7)], lambda x: np.maximum(x - 7, 0) / 5),
            _Fault([(0, 3), (4, 3)], lambda x: np.maximum(4 - x, 0) / 5),
        ],
        "zigzag": [_Fault(zigzag, lambda x: 1)],
    }[name]

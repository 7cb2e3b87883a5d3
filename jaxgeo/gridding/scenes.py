"""Faulted surfaces with known answers, after the six of Terentyeva (2025, section 2.2)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxgeo._arrays import Host
from jaxgeo.errors import check_choice, check_whole
from jaxgeo.geometry.faults import Faults
from jaxgeo.geometry.grid import Grid
from jaxgeo.geometry.points import Picks

NAMES = ("unfaulted", "through", "to-edge", "inside", "several", "zigzag")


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
    random, grid = np.random.default_rng(seed), Grid((0, 10, 0, 10), 0.1)
    x, y = random.uniform(0, 10, (2, check_whole("picks", picks, 1, 10**7)))
    zigzag = np.c_[np.linspace(0, 10, 5), np.r_[5, random.uniform(3, 7, 4)]]
    # Each fault with its throw as a function of x. The north side rises; a blind fault also lowers the south side.
    faults = {
        "unfaulted": [],
        "through": [([(0, 5), (10, 5)], lambda x: 1, 0)],
        "to-edge": [([(5, 5), (10, 5)], lambda x: np.maximum(x - 5, 0) / 5, 0)],
        "inside": [([(2, 5), (8, 5)], lambda x: np.cos(np.pi / 6 * np.minimum(np.abs(x - 5), 3)), -1)],
        "several": [
            ([(7, 7), (10, 7)], lambda x: np.maximum(x - 7, 0) / 5, 0),
            ([(0, 3), (4, 3)], lambda x: np.maximum(4 - x, 0) / 5, 0),
        ],
        "zigzag": [(zigzag, lambda x: 1, 0)],
    }[name]

    def height(x: Host, y: Host) -> Host:
        steps = (throw(x) * np.where(y > np.interp(x, *np.transpose(line)), 1, south) for line, throw, south in faults)
        return sum(steps, 5 + 0.2 * np.sin(x / 2))

    truth = grid.label(height(*np.meshgrid(grid.x, grid.y)), "z")
    return Scene(Picks(x, y, height(x, y)), grid, Faults([line for line, _, _ in faults]), truth)

"""Dips and throws, from tables."""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.io.files import PathLike, existing
from jaxgeo.io.points import STD, coordinates, present
from jaxgeo.io.tables import read_table


def read_columns(path: PathLike, **names: tuple[str, ...]) -> dict[str, Host]:
    """x, y, these columns under their usual names, and `std` if there is one."""
    table = read_table(existing(path))
    found = dict(zip("xy", coordinates(table), strict=True)) | {
        key: table.require(any_of) for key, any_of in names.items()
    }
    std = {} if (k := table.find(STD)) is None else {"std": np.nan_to_num(table.numbers(k))}
    return {key: present(table, k) for key, k in found.items()} | std


def read_dips(path: PathLike) -> dict[str, Host]:
    return read_columns(path, dip=("dip", "dipangle"), azimuth=("azimuth", "azi", "dipazimuth", "dipdirection"))


def read_throws(path: PathLike) -> dict[str, Host]:
    return read_columns(path, throw=("throw",))

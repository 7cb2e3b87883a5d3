"""Dips, throws and lines with values, from tables."""

import numpy as np

from jaxgeo._arrays import Host
from jaxgeo.io.files import PathLike, existing
from jaxgeo.io.points import STD, VALUES, coordinates, present, traces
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


def read_lines(path: PathLike, valued: bool) -> list[Host]:
    """Written like faults. They have values if the table does, which it must if they are `valued`."""
    table = read_table(existing(path))
    value = table.require(VALUES) if valued and table.headings else table.find(VALUES)
    value = 2 if valued and value is None and table.width > 2 else value
    rows, named = traces(table, value)
    columns = [*coordinates(table, skip=named), *([] if value is None else [value])]
    points = np.stack([present(table, k) for k in columns], axis=1)
    return [points[own] for own in rows]

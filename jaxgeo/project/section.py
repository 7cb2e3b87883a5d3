"""One table of a TOML file, with errors that say where a wrong key or value is."""

import copy
import difflib
import math
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxgeo.errors import InputError
from jaxgeo.geometry.crs import TURN, checked_crs
from jaxgeo.geometry.directions import check_direction
from jaxgeo.geometry.frames import METRES, Frame
from jaxgeo.io.files import read_text

NUMBER = (int, float)
_BACKSLASHES = (
    "a backslash within double quotes is an escape, so write a Windows path with forward slashes, as "
    "\"C:/data/wells.csv\", or in single quotes, as 'C:\\data\\wells.csv'"
)
_FILE_KEYS = "file", "variable", "column", "horizon", "sheet", "xy", "crs", "datum"
_KINDS = {int: "a number", float: "a number", str: "text", list: "a list", dict: "a table", bool: "true or false"}


def changed(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """With new values under dotted names, such as `gravity.noise` or `layer.salt.density`. None removes one."""
    values = copy.deepcopy(values)
    for name, value in changes.items():
        *path, last = name.split(".")
        table: Any = values
        for key in path:
            if isinstance(table, list):
                table = next((one for one in table if isinstance(one, dict) and key == _name_of(one)), None)
            elif isinstance(table, dict):
                spelt = _spelling(key, table)
                if isinstance(table.get(spelt), str):  # a file that is to have options
                    table[spelt] = {"file": table[spelt]}
                table = table.setdefault(spelt, {})
        if not isinstance(table, dict):
            raise InputError(f"{name} names no setting: the project has no table {'.'.join(path)}")
        if value is None:
            table.pop(_spelling(last, table), None)
        else:
            table[_spelling(last, table)] = copy.deepcopy(value)
    return values


def followed_by(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Two sets of changes as one, in the order in which they are to be made."""
    return {name: value for name, value in earlier.items() if name not in later} | later


def _name_of(table: dict[str, Any]) -> Any:
    """A survey without a name goes by its kind."""
    return table.get("name", table.get("kind"))


def _spelling(key: str, table: dict[str, Any]) -> str:
    return next((own for own in table if own.lower() == key.lower()), key)


@dataclass(frozen=True)
class Section:
    path: Path
    place: str
    values: dict[str, Any]
    positive: str | None  # inherited from the enclosing tables
    inputs: list[Path]  # every file named so far, shared by all the sections
    frame: Frame = METRES  # the model's map, which every file is brought onto
    north: float = 0.0  # on that map, the azimuth from which the project's directions count, in degrees

    @classmethod
    def read(cls, path: Path, keys: tuple[str, ...] | None, changes: dict[str, Any] | None = None) -> "Section":
        """Without `keys`, any are allowed."""
        text = read_text(path)
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            line = re.search(r"line (\d+)", str(error))
            hint = f"; {_BACKSLASHES}" if "\\" in text.split("\n")[int(line[1]) - 1 if line else -1] else ""
            raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
        values = changed(values, changes or {})
        return cls(path, "", {}, None, [path]).nested(
            "", values, tuple(map(str.lower, values)) if keys is None else keys
        )

    def nested(self, place: str, values: dict[str, Any], keys: tuple[str, ...]) -> "Section":
        """A table within this one, which may hold only these keys and `positive`."""
        section = replace(self, place=place, values={key.lower(): value for key, value in values.items()})
        for key in section.values:
            if key not in (*keys, "positive"):
                close = difflib.get_close_matches(key, (*keys, "positive"), 1)
                advice = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(keys)}"
                raise section.error(f"unknown key {key!r}; {advice}")
        return replace(section, positive=section.choice("positive", ("up", "down"), self.positive))

    def table(self, key: str, keys: tuple[str, ...]) -> "Section":
        return self.nested(f"{self.place} {key}" if self.place else f"[{key}]", self.get(key, dict) or {}, keys)

    def has_table(self, key: str, *holding: str) -> bool:
        """Whether the value is a table that does not just name a file, and has one of these keys if any are given."""
        value = self.values.get(key)
        keys = set(map(str.lower, value)) if isinstance(value, dict) else {"file"}
        return "file" not in keys and (not holding or not keys.isdisjoint(holding))

    def entries(self, key: str) -> list["Section"]:
        """For each entry of a list, a section in which it is the key's only value."""
        return [self.nested(self.place, {key: entry}, (key,)) for entry in self.require(key, list)]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, {self.place}: {message}" if self.place else f"{self.path}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Add this place to errors about values taken from it."""
        try:
            yield
        except InputError as error:
            raise error if str(error).startswith(str(self.path)) else self.error(str(error)) from None

    def get(self, key: str, *kinds: type) -> Any:
        value = self.values.get(key)
        if value is not None and type(value) not in kinds:
            raise self.error(
                f"{key} must be {' or '.join(dict.fromkeys(map(_KINDS.__getitem__, kinds)))}, not {value!r}"
            )
        return value

    def require(self, key: str, *kinds: type) -> Any:
        if key not in self.values:
            raise self.error(f"{key} is missing")
        return self.get(key, *kinds)

    def choice(self, key: str, choices: tuple[str, ...], default: str | None = None) -> Any:
        value = self.get(key, str)
        if value is not None and value.lower() not in choices:
            raise self.error(f"{key} must be {' or '.join(map(repr, choices))}, not {value!r}")
        return default if value is None else value.lower()

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of these numbers that are present, as keyword arguments."""
        return {key: self.get(key, *NUMBER) for key in keys if key in self.values}

    def file(self, key: str) -> tuple[Path, "Section"]:
        """A file, written as its name or as `{ file = ..., variable = ..., column = ..., positive = ... }`."""
        value = self.require(key, str, dict)
        options = {"file": value} if isinstance(value, str) else value
        section = self.nested(f"{self.place} {key}", options, _FILE_KEYS)
        name = section.require("file", str)
        if re.search(r"[\x00-\x1f]", name):  # "data\new.csv" is valid TOML, with a line break in it
            raise section.error(f"{name!r} is no file name; {_BACKSLASHES}")
        self.inputs.append(self.path.parent / name.replace("\\", "/"))
        return self.inputs[-1], section

    def choices(self) -> dict[str, Any]:
        """What a file's options say about which of its columns and rows to take."""
        xy = self.get("xy", list, str)
        column = self.get("column", str, int)
        return {
            "column": column and str(column),
            "horizon": self.get("horizon", str) or self.get("sheet", str),
            "xy": xy.split("/") if isinstance(xy, str) else xy,
            "crs": self.crs(),
        }

    def declination(self) -> float:
        """This table's, from the north of the map."""
        stated = self.require("declination", *NUMBER)
        with self.blamed():
            check_direction(0, stated, "it")
        return math.remainder(stated + self.north, TURN) if self.north else stated

    def crs(self) -> str:
        """The coordinate system that this table names, if any."""
        with self.blamed():
            return checked_crs("crs", self.get("crs", str, int))

"""The one error and the one warning that jaxgeo raises about users' data."""

import logging
import math
import warnings
from numbers import Real
from typing import Any, SupportsInt

LOG = logging.getLogger("jaxgeo")  # what was read and assumed; the command line prints it


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and the cause."""


class DataWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def count(number: SupportsInt, noun: str) -> str:
    """'1 pick', '2 picks'."""
    return f"{int(number):,} {noun}" + ("" if int(number) == 1 else "s")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_positive(name: str, value: Any) -> float:
    if not _is_number(value) or value <= 0:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def check_fraction(name: str, value: Any) -> float:
    if not _is_number(value) or not 0 <= value <= 1:
        raise InputError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def check_whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool | float) or value not in range(least, most + 1):
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}")
    return int(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")

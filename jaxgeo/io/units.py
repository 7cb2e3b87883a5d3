"""Names and units as they appear in column headings and file attributes."""

import re

from jaxgeo.errors import InputError, remark
from jaxgeo.model.checks import direction

# What to multiply by for metres, kg/m³ and mGal.
LENGTH = {"m": 1.0, "м": 1.0, "km": 1e3, "км": 1e3, "ft": 0.3048, "usft": 1200 / 3937, "ftus": 1200 / 3937}
LENGTH |= dict.fromkeys(("meter", "meters", "metre", "metres", "masl"), 1.0) | {"feet": 0.3048, "foot": 0.3048}
LENGTH |= dict.fromkeys(("kilometer", "kilometers", "kilometre", "kilometres"), 1e3)
DENSITY = {"kg/m3": 1.0, "kgm-3": 1.0, "g/cm3": 1e3, "gcm-3": 1e3, "g/cc": 1e3, "t/m3": 1e3}
GRAVITY = {"mgal": 1.0, "мгал": 1.0, "ugal": 1e-3, "μgal": 1e-3, "gu": 0.1, "μm/s2": 0.1, "um/s2": 0.1, "m/s2": 1e5}


def _plain(unit: str) -> str:
    return re.sub(r"[\s^*.]", "", unit.casefold().replace("³", "3").replace("²", "2"))


def split_heading(heading: str) -> tuple[str, str]:
    """'Depth (km)', 'depth [km]' and 'DEPTH_KM' all give the name as written and the unit 'km'."""
    heading = heading.strip()
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", heading):
        return bracketed[1], bracketed[2].strip()
    suffixed = re.fullmatch(r"(.+?)[\s_,]+(\w+)", heading)
    return (suffixed[1], suffixed[2]) if suffixed and _plain(suffixed[2]) in LENGTH | GRAVITY else (heading, "")


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def factor(unit: str, known: dict[str, float], what: str) -> float:
    if _plain(unit).startswith("deg") or unit == "°":
        raise InputError(f"{what} is in degrees; a model needs metres, so project it first")
    if unit and _plain(unit) not in known:
        raise InputError(f"{what} is in {unit!r}, which is not a unit known for it; {next(iter(known))} is usual")
    return known.get(_plain(unit), 1.0)


def downward(name: str, positive: str | None, what: str) -> float:
    """1 if values under this name are depths, and −1 if they are elevations."""
    if told := direction(name):
        return 1.0 if told == "down" else -1.0
    if positive is None:
        raise InputError(
            f'{what}: the name {name!r} does not tell depth from elevation; rename it, or say positive = "up" or '
            'positive = "down" in the project file'
        )
    remark(f"{what}: {name!r} is taken as positive {positive}")
    return 1.0 if positive == "down" else -1.0

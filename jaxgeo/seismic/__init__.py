"""Seismic times through a layered model. Times are two-way, in seconds; velocities are in m/s."""

from jaxgeo.seismic.moveout import salt_from_moveout
from jaxgeo.seismic.rays import zero_offset
from jaxgeo.seismic.vertical import depths_from_times, salt_from_pull_up, vertical_times

__all__ = ["depths_from_times", "salt_from_moveout", "salt_from_pull_up", "vertical_times", "zero_offset"]

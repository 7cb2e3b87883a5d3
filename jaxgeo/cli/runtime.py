"""How the command sets JAX up: devices, other processes, and a compilation cache that makes a second run quick."""

import contextlib
import os
import platform
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from jaxgeo.errors import InputError

CACHE_BYTES = 500_000_000


def prepare(options: Namespace) -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA logs a harmless error on every cache hit
    # Idle BLAS threads spin, and take the cores from XLA. The dense algebra here is small.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import jax

    from jaxgeo import _programs

    jax.config.update("jax_enable_x64", True)
    device = getattr(options, "device", None)
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    _join(options)
    if device == "gpu" and jax.default_backend() != "gpu":
        raise InputError('--device gpu: JAX finds no GPU; install it for one, as pip install ".[cuda]" does')
    with contextlib.suppress(OSError, RuntimeError):  # no home or no room: run without a cache
        if not jax.config.values["jax_compilation_cache_dir"] and (folder := _cache()):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            _programs.folder = folder


def _join(options: Namespace) -> None:
    """With an address given, listen only there and look for no cluster."""
    import jax

    address, place = getattr(options, "coordinator", None), getattr(options, "process", None)
    if (address or place) and not (address and place and 0 <= place[0] < place[1] and re.fullmatch(r".+:\d+", address)):
        raise InputError("--coordinator HOST:PORT and --process K/N go together, with K from 0 to N − 1")
    try:
        if address and place:
            settings: dict[str, Any] = {"cluster_detection_method": "deactivate", "coordinator_bind_address": address}
            jax.distributed.initialize(address, int(place[1]), int(place[0]), **settings)
        elif getattr(options, "distributed", False):
            jax.distributed.initialize()
    except (ValueError, RuntimeError) as error:
        raise InputError(f"could not join the other processes: {error}") from None


def _cache() -> Path | None:
    chosen = os.environ.get("JAXGEO_CACHE")
    if chosen == "":
        return None
    root = Path(chosen) if chosen else Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxgeo"
    folder = root / f"compiled-{platform.node()}"  # machines that share a home may differ in processor
    folder.mkdir(0o700, parents=True, exist_ok=True)
    total = 0
    for entry in sorted(folder.glob("jit_*"), key=lambda entry: -entry.stat().st_mtime):
        total += entry.stat().st_size
        if total > CACHE_BYTES:
            entry.unlink()
    return folder if os.access(folder, os.W_OK) else None

"""How the command sets JAX up: float64, and a compilation cache that makes a second run quick."""

import contextlib
import os
import platform
from pathlib import Path

CACHE_BYTES = 500_000_000


def prepare() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA logs a harmless error on every cache hit
    # Idle BLAS threads spin, and take the cores from XLA. The dense algebra here is small.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import jax

    jax.config.update("jax_enable_x64", True)
    with contextlib.suppress(OSError, RuntimeError):  # no home or no room: run without a cache
        if not jax.config.values["jax_compilation_cache_dir"] and (folder := _cache()):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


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

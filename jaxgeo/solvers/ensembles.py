"""Many solves of one shape: in chunks under `vmap`, shared among devices and processes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax.sharding import Mesh, PartitionSpec

from jaxgeo._arrays import Host, current_device

BANDS = "p10", "p50", "p90", "std"
MAX_MEMBERS = 10_000
MAX_VALUES = 500_000_000  # in a whole ensemble
_CHUNK_VALUES = {"cpu": 60_000}  # a processor is quickest while a chunk stays in its cache
_DEFAULT_CHUNK_VALUES = 4_000_000

Chunks = Callable[[Host, Callable[[], Host]], Host]


def mapped(
    function: Callable[[Any, Any], Any],
    common: Any,
    argument: Callable[[int], Host],
    members: int,
    shared: bool = True,
    remember: Chunks = lambda _, compute: compute(),
) -> Host:
    """`function(common, argument(k))` for each member k. What a member gets does not depend on where it runs.

    Unless `shared`, only the default device works. `remember` is given each chunk's members, and may supply its result.
    """
    devices = tuple(jax.local_devices()) if shared else (current_device(),)
    rank, processes = (jax.process_index(), jax.process_count()) if shared else (0, 1)
    own = np.minimum(np.arange(-(-members // processes)) * processes + rank, members - 1)
    most = max(_CHUNK_VALUES.get(devices[0].platform, _DEFAULT_CHUNK_VALUES) // argument(0).size, 1) * len(devices)
    size = -(-own.size // (len(devices) * -(-own.size // most))) * len(devices)
    run = _compiled(function, devices)
    if processes > 1:
        common = _of_first_process(common)
    elif len(devices) > 1:
        common = jax.device_get(common)

    def chunk(which: Host) -> Host:
        return remember(which, lambda: np.asarray(run(common, np.stack([argument(int(k)) for k in which]))))

    found = np.concatenate([*map(chunk, np.pad(own, (0, -own.size % size), "edge").reshape(-1, size))])[: own.size]
    if processes > 1:
        from jax.experimental.multihost_utils import process_allgather

        found = np.asarray(process_allgather(found)).swapaxes(0, 1).reshape(-1, *found.shape[1:])
    return found[:members]


def _of_first_process(tree: Any) -> Any:
    """Every process has solved the same problem, but other hardware rounds otherwise. All take the first's answer."""
    from jax.experimental.multihost_utils import broadcast_one_to_all

    own = jax.device_get(tree)
    return jax.tree.map(lambda leaf, sent: np.asarray(sent, np.result_type(leaf)), own, broadcast_one_to_all(own))


@functools.cache
def _compiled(function: Callable[[Any, Any], Any], devices: tuple[Any, ...]) -> Any:
    batched = jax.vmap(function, (None, 0))
    split = PartitionSpec("members")
    if len(devices) > 1:
        mesh = Mesh(np.array(devices), ("members",))
        batched = jax.shard_map(batched, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)
    return jax.jit(batched)


def bands(realizations: xr.DataArray) -> dict[str, xr.DataArray]:
    """Each of `BANDS` over the first dimension. P10 is the least, and so the shallowest."""
    one = realizations.isel(realization=0, drop=True)
    values = realizations.values
    found = *np.quantile(values, [0.1, 0.5, 0.9], axis=0), values.std(axis=0, ddof=1)
    return {key: one.copy(data=part) for key, part in zip(BANDS, found, strict=True)}


def generator(seed: int, member: int) -> np.random.Generator:
    return np.random.default_rng([seed, member])

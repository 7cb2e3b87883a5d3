"""Work for a second thread. A small problem keeps only one core busy."""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

from jaxgeo._arrays import is_double
from jaxgeo._lockstep import is_in_lockstep

T = TypeVar("T")
U = TypeVar("U")


def as_here(function: Callable[..., T]) -> Callable[..., T]:
    """The function with this thread's precision and default device, whichever thread calls it."""
    double = is_double()
    device = jax.config.values["jax_default_device"]

    def call(*arguments: Any) -> T:
        with jax.enable_x64(double), jax.default_device(device):
            return function(*arguments)

    return call


def together(first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
    """Call both at once. Neither may depend on the other."""
    if is_in_lockstep():  # the other inversions keep the cores busy
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(as_here(second))
        return first(), other.result()


def two_at_a_time(function: Callable[[T], U], items: Sequence[T]) -> list[U]:
    if is_in_lockstep():
        return [function(item) for item in items]
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(as_here(function), items))


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For matrices too small to share out. On a busy machine, BLAS threads that wait for each other cost tenfold."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield

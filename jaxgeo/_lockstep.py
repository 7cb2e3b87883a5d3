"""Running many inversions as one, under `vmap`.

Each inversion chooses its weights and saves its checkpoints in a thread of its own. Nearly all of its time goes into
a few large programs. A thread that calls one of those waits until every other thread waits too. The calls that have
the same program and shapes are then stacked, and made as one.
"""

import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp

from jaxgeo._programs import cached_jit, is_traced

_THIS_THREAD = threading.local()


@dataclass(eq=False)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_answered: bool = False
    result: Any = None  # stays None if the thread is to make the call by itself

    @functools.cached_property
    def signature(self) -> Any:
        leaves, structure = jax.tree.flatten(self.arguments)
        return self.function, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


class Lockstep:
    """A chunk of `size` threads that share one device. Each of them must run inside `member`."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._running = size
        self._waiting: list[_Call] = []
        self._changed = threading.Condition()

    @contextmanager
    def member(self) -> Iterator[None]:
        _THIS_THREAD.lockstep = self if self._size > 1 else None
        try:
            yield
        finally:
            _THIS_THREAD.lockstep = None
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def result_of(self, call: _Call) -> Any:
        with self._changed:
            self._waiting.append(call)
            try:
                while not call.is_answered:
                    if len(self._waiting) == self._running:
                        self._answer_largest_group()
                    else:
                        self._changed.wait()
            finally:
                if not call.is_answered:  # interrupted
                    self._waiting.remove(call)
        return call.result

    def _answer_largest_group(self) -> None:
        """The others go on waiting, so that threads which have fallen out of step meet again."""
        groups = defaultdict(list)
        for call in self._waiting:
            groups[call.signature].append(call)
        group = max(groups.values(), key=len)
        results = self._stacked_results(group) if len(group) > 1 else [None]
        for call, result in zip(group, results, strict=False):
            call.result = result
            call.is_answered = True
            self._waiting.remove(call)
        self._changed.notify_all()

    def _stacked_results(self, group: list[_Call]) -> list[Any]:
        """The group is filled up to the chunk's size, so that one compilation serves all."""
        filled = group + group[:1] * (self._size - len(group))
        try:
            return jax.block_until_ready(_stacked(group[0].function)([call.arguments for call in filled]))
        except Exception:  # such as a full device; alone, only the call that is at fault will fail
            return [None] * len(group)


@functools.cache
def _stacked(function: Callable[..., Any]) -> Callable[[list[Any]], list[Any]]:
    @functools.wraps(function)
    def for_each(members: list[Any]) -> list[Any]:
        results = jax.vmap(function)(*jax.tree.map(lambda *leaves: jnp.stack(leaves), *members))
        return [jax.tree.map(itemgetter(k), results) for k in range(len(members))]

    return cached_jit(for_each)


def is_in_lockstep() -> bool:
    return getattr(_THIS_THREAD, "lockstep", None) is not None


def batchable(function: Callable[..., Any]) -> Callable[..., Any]:
    """`cached_jit` for a large program, whose calls are joined if they come from the threads of a `Lockstep`."""
    program = cached_jit(function)
    compiled: set[int] = set()
    compiling = threading.Lock()

    def alone(call: _Call) -> Any:
        """Two threads that made a first call at once would each compile it."""
        if hash(call.signature) in compiled:
            return program(*call.arguments)
        with compiling:
            result = program(*call.arguments)
            compiled.add(hash(call.signature))
        return result

    @functools.wraps(function)
    def dispatch(*arguments: Any) -> Any:
        if is_traced(arguments):
            return program(*arguments)
        call = _Call(function, arguments)
        result = _THIS_THREAD.lockstep.result_of(call) if is_in_lockstep() else None
        return alone(call) if result is None else result

    return dispatch

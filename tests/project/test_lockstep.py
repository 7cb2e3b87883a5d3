"""Threads whose calls are joined under vmap."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

from jaxgeo import _programs
from jaxgeo._lockstep import Lockstep, batchable


def in_lockstep(work, items):
    lockstep = Lockstep(len(items))

    def member(item):
        with lockstep.member():
            return work(item)

    with ThreadPoolExecutor(len(items)) as pool:
        return [pool.submit(member, item) for item in items]


def test_calls_of_one_shape_are_joined_and_members_may_differ_in_shape_length_and_fate():
    chunks = []

    @jax.custom_batching.custom_vmap
    def square(values):
        return values**2

    @square.def_vmap
    def squares(size, _, values):
        chunks.append((size, values.shape[1]))
        return values**2, True

    program = batchable(square)

    def work(job):
        length, calls, fails = job
        values = jnp.full(length, 1.1)
        for _ in range(calls):
            values = program(values)
        if fails:
            raise ValueError("this one fails")
        return values

    jobs = [(3, 1, False), (3, 4, False), (3, 2, True), (5, 3, False), (3, 0, False)]
    for (length, calls, fails), done in zip(jobs, in_lockstep(work, jobs), strict=True):
        assert bool(done.exception()) == fails
        if not fails:
            np.testing.assert_allclose(done.result(), np.full(length, 1.1**2**calls))
    assert set(chunks) == {(5, 3)}


def test_a_chunk_that_cannot_run_is_done_one_by_one():
    @jax.custom_batching.custom_vmap
    def double(values):
        return 2 * values

    @double.def_vmap
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")

    done = in_lockstep(batchable(double), [jnp.array(1.0), jnp.array(2.0)])
    assert [float(one.result()) for one in done] == [2, 4]


def test_a_chunk_is_compiled_once_wherever_its_arguments_come_from(tmp_path, monkeypatch):
    """JAX tells an array that a stored program returned from one that was put on the device."""
    monkeypatch.setattr(_programs, "folder", tmp_path)
    add = batchable(lambda first, second: first + second)
    one = jax.device_put(np.ones(3))
    two = add(one, one)
    events = []

    def record(event, *_, **__):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(record)
    done = in_lockstep(lambda _: [add(one, one), add(two, one), add(one, two)], range(2))
    jax.monitoring.unregister_event_duration_listener(record)
    np.testing.assert_array_equal(np.array(done[0].result())[:, 0], [2, 3, 3])
    assert sum("backend_compile" in event for event in events) == 1

"""A user's JAX function, fixed as it behaves now.

JAX remembers a function by its identity, so it would not notice that a global which the function reads has changed.
Here the function is traced anew on every use, and is remembered by what it computes.
"""

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
from jax.extend.core import jaxpr_as_fun
from jax.tree_util import Partial

from jaxgeo._arrays import Array
from jaxgeo._programs import is_traced
from jaxgeo.errors import InputError
from jaxgeo.terms.term import Sum


@dataclass(frozen=True)
class Traced:
    """Two are equal if they compute the same, so that they share compilations and checkpoints only then."""

    fingerprint: str
    program: Any = dataclasses.field(compare=False, repr=False)

    @classmethod
    def of(cls, name: str, function: Callable[..., Array], *examples: Any) -> "Traced":
        """`name` says what the function is, for errors. It will be called with arrays like the `examples`."""
        # JAX remembers its traces by the function's identity, so each is made through a new one.
        try:
            program = jax.make_jaxpr(lambda *arrays: function(*arrays))(*examples)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"JAX cannot trace {name}: use jax.numpy in place of NumPy, and jnp.where in place of an if"
            ) from error
        if is_traced(program.consts):  # it reads a value that an outer transformation is tracing, and so is unique
            return cls(f"object {id(program)}", program)
        text = jax.jit(jaxpr_as_fun(program)).lower(*program.in_avals).as_text()
        return cls(hashlib.sha256(text.encode()).hexdigest(), program)

    @classmethod
    def of_energy(cls, name: str, function: Callable[..., Array], *examples: Any) -> "Traced":
        """For a function that must return one number."""
        traced = cls.of(name, function, *examples)
        shapes = [result.shape for result in traced.program.out_avals]
        if shapes != [()]:
            returned = f"the shape {shapes[0]}" if len(shapes) == 1 else f"{len(shapes)} arrays"
            raise InputError(f"{name} must return one number, its energy, but it returns {returned}")
        return traced

    def __call__(self, *arrays: Array) -> Array:
        return jaxpr_as_fun(self.program)(*arrays)[0]


def with_functions_traced(energy: Sum, surface: jax.ShapeDtypeStruct) -> Sum:
    """The same energy of a surface like this one, with each of the user's functions as it behaves now."""

    def traced(term: Partial) -> Partial:
        arguments, structure = jax.tree.flatten(term)

        def function(*arrays: Array) -> Array:
            return jax.tree.unflatten(structure, arrays[:-1])(arrays[-1])

        return Partial(Traced.of_energy("a function in the energy", function, *arguments, surface), *arguments)

    terms = tuple(traced(term) if isinstance(term, Partial) else term for term in energy.terms)
    return Sum(terms, energy.weights)

"""Looking inside the program that JAX would hand to a GPU."""

import re

import jax


def scatters(function, *arguments):
    """For each scatter in the program for a GPU, whether its indices are declared to be unique."""
    program = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    return ["unique_indices = true" in line for line in re.findall(r'"stablehlo\.scatter".*', program)]

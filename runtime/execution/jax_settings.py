"""The settings of JAX that Thiele needs. They last for this thread only, so the host program's stay as they are."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import jax
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs

from thiele.dsl.diagnostics import fault
from thiele.runtime.execution.arrays import AnyArray


@cache
def cpu() -> Any:
    """JAX prefers a GPU, where sums come in no fixed order and the compiler's options do not apply."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError as error:
        notes = (str(error), "if JAX_PLATFORMS is set, add cpu to it, as in JAX_PLATFORMS=cuda,cpu")
        raise fault("Thiele runs on the CPU, and JAX cannot use it", None, *notes) from None


def call(compiled: Any, inputs: list[AnyArray], counts: AnyArray) -> list[AnyArray]:
    """A NaN here is no accident."""
    with jax.enable_x64(True), jax.debug_nans(False), jax.debug_infs(False), jax.transfer_guard("allow"):
        return [np.asarray(output) for output in compiled(inputs, counts)]


@contextmanager
def for_compiling() -> Iterator[None]:
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
        jax.default_device(cpu()),
        nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None),
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        # This keeps code out of JAX's own cache, since what comes back from there cannot be saved whole again.
        # Switching that cache off would not do: JAX reads the switch once, for the whole process.
        persistent_cache_min_compile_time_secs(math.inf),
    ):
        yield


def optimisation_settings() -> list[object]:
    """The host's settings that change what XLA makes."""
    names = ("jax_optimization_level", "jax_exec_time_optimization_effort", "jax_disable_most_optimizations")
    values = jax.config.values
    return [values[name] for name in names]

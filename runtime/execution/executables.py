"""Turns a serialised stage into machine code, or finds the code that an earlier run made."""

import hashlib
import os
import pickle
import platform
import threading
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from thiele.compiler.codegen.stage_function import input_shapes, stage_function
from thiele.compiler.scheduling.passes import plan_passes
from thiele.compiler.scheduling.serialisation import SerialisedStage, deserialise
from thiele.runtime import memory
from thiele.runtime.execution import cache as disk
from thiele.runtime.execution import jax_settings
from thiele.runtime.execution.arrays import AnyArray
from thiele.runtime.execution.code_version import code_version

# XLA_FLAGS could turn fast maths on, which assumes that no value is a NaN, and so loses faults.
_EXACT: dict[str, Any] = {"xla_cpu_enable_fast_math": False}
# Leave xla_cpu_copy_insertion_use_region_analysis off. It is faster, but gives wrong numbers for some loops.
_OPTIMISING: dict[str, Any] = _EXACT | {"xla_cpu_prefer_vector_width": 512}
_QUICK_COMPILE: dict[str, Any] = _EXACT | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_MOST_HELD = 256
_BYTES_TO_COMPILE = 150_000_000

_held: dict[str, "Executable"] = {}
_compiling = threading.Lock()


def key_of(serialised: SerialisedStage) -> str:
    return hashlib.sha256(repr(serialised).encode()).hexdigest()


def executable(key: str, serialised: SerialisedStage) -> "Executable":
    # Code that is ready does not wait while another thread compiles.
    if found := _held.get(key):
        return found
    with _compiling:
        if key not in _held:
            if len(_held) >= _MOST_HELD:
                del _held[next(iter(_held))]
            _held[key] = Executable(key, serialised)
        return _held[key]


class _Code(NamedTuple):
    function: Any
    call_bytes: int
    """What one call allocates, beside its inputs."""


class Executable:
    def __init__(self, key: str, serialised: SerialisedStage) -> None:
        self._serialised = serialised
        # The process that makes an entry names it, whoever asked for the work.
        maker = (code_version(), _machine(), jax_settings.optimisation_settings())
        self._entry = hashlib.sha256(repr((key, maker)).encode()).hexdigest()
        self._stored = _loaded(self._entry)
        self._code = self._stored or _compiled(self._entry, serialised)

    @property
    def call_bytes(self) -> int:
        return self._code.call_bytes

    def __call__(self, inputs: list[AnyArray], counts: AnyArray) -> list[AnyArray]:
        code = self._code
        try:
            return jax_settings.call(code.function, inputs, counts)
        except jax.errors.JaxRuntimeError as error:
            if code is not self._stored or memory.is_exhaustion(error):
                raise
        # An entry can load, and still lack some of its code.
        with _compiling:
            if self._code is code:
                self._code = _compiled(self._entry, self._serialised)
        return self(inputs, counts)


@cache
def _machine() -> str:
    """Machine code uses whatever instructions this processor has."""
    features = getattr(np, "_core")._multiarray_umath.__cpu_features__  # noqa: B009, SLF001
    details = [platform.system(), platform.machine(), platform.python_version(), features]
    with suppress(OSError), open("/proc/cpuinfo") as processor:
        details.append(next((line for line in processor if line.startswith(("flags", "Features"))), ""))
    return repr([*details, os.environ.get("XLA_FLAGS")])


def _loaded(entry: str) -> _Code | None:
    if payload := disk.load(entry):
        # Whatever keeps an entry from loading, compiling again is the cure.
        with jax_settings.for_compiling(), suppress(Exception):
            device, (code, takes, gives, call_bytes) = jax_settings.cpu(), pickle.loads(payload)
            function = serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
            return _Code(function, call_bytes)
    return None


def _compiled(entry: str, serialised: SerialisedStage) -> _Code:
    # XLA's compiler does not raise an error when memory runs out, but ends the process.
    memory.require(_BYTES_TO_COMPILE, "compiling this model", "allow Thiele more memory")
    stage, clock, tiling = deserialise(serialised), serialised.clock, serialised.tiling
    function = stage_function(
        stage, plan_passes(stage), tiling, clock, materialise=serialised.materialise, for_jax_ad=False
    )

    # JAX's own cache goes by this name too, so it cannot offer what an earlier release left there.
    def thiele_stage(inputs: list[jax.Array], counts: jax.Array) -> list[jax.Array]:
        return function(inputs, counts)

    with jax_settings.for_compiling():
        lowered = jax.jit(thiele_stage).lower(*input_shapes(stage, tiling, clock))
        code = lowered.compile(_QUICK_COMPILE if serialised.quick_compile else _OPTIMISING)
    sizes: Any = code.memory_analysis()
    call_bytes = sizes.temp_size_in_bytes + sizes.output_size_in_bytes
    if disk.folder():
        with suppress(ValueError, NotImplementedError):
            disk.store(entry, pickle.dumps((*serialize_executable.serialize(code), call_bytes)))
    return _Code(code, call_bytes)

"""Compiles a serialised stage by either back end, and packs what they make for the cache."""

import importlib
import math
import pickle
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jax.experimental import serialize_executable
from jax.stages import Compiled, CompilerOptions

from thiele.compiler.codegen.stage_function import input_shapes, output_shapes, stage_function
from thiele.compiler.scheduling.passes import plan_passes
from thiele.compiler.scheduling.serialisation import SerialisedStage, deserialise
from thiele.runtime.execution import jax_settings
from thiele.runtime.execution.arrays import AnyArray
from thiele.runtime.execution.budget import NUMBER_BYTES

# All that needs llvmlite is imported as it is used, since XLA's loops must serve without it.
if TYPE_CHECKING:
    from thiele.compiler.native.emit import LoopNest
    from thiele.compiler.native.machine_code import MachineCode

_Options = dict[str, str | bool | int]

# XLA_FLAGS could turn fast maths on, which assumes that no value is a NaN, and so loses faults.
_EXACT: _Options = {"xla_cpu_enable_fast_math": False}
# Leave xla_cpu_copy_insertion_use_region_analysis off. It is faster, but gives wrong numbers for some loops.
_OPTIMISING: _Options = _EXACT | {"xla_cpu_prefer_vector_width": 512}
_QUICK_COMPILE: _Options = _EXACT | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}

_registering = threading.Lock()


class Code:
    """A jit-compiled function, and any native code that it calls."""

    def __init__(self, function: Compiled, call_bytes: int, machine_code: "MachineCode | None" = None) -> None:
        self.call_bytes = call_bytes
        """What one call allocates, beside its inputs."""
        self.native_failure: str | None = None
        """Why it is XLA's, if native code was asked for."""
        self.function, self._machine_code = function, machine_code
        self._leading: tuple[AnyArray, ...] = ()
        if machine_code:
            require_llvm()
            from thiele.compiler.native.machine_code import Loaded

            self._loaded = Loaded(machine_code)
            self._leading = (np.array(self._loaded.address, np.uint64),)

    def __call__(self, inputs: list[AnyArray], counts: AnyArray) -> list[AnyArray]:
        return jax_settings.call(lambda *arguments: self.function(*self._leading, *arguments), inputs, counts)

    def packed(self) -> bytes:
        return pickle.dumps((*serialize_executable.serialize(self.function), self.call_bytes, self._machine_code))


def unpacked(payload: bytes) -> Code:
    with jax_settings.for_compiling():
        device, (code, takes, gives, call_bytes, machine_code) = jax_settings.cpu(), pickle.loads(payload)
        if machine_code:
            _register_handler()
        function = serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
    return Code(function, call_bytes, machine_code)


def _register_handler() -> None:
    from thiele.compiler.codegen.foreign_call import register_handler

    with _registering:
        register_handler()


def _jitted(function: Callable[..., list[Array]], shapes: tuple[object, ...], options: _Options) -> Compiled:
    # JAX's own cache goes by this name too, so it cannot offer what an earlier release left there.
    def thiele_stage(*arguments: object) -> list[Array]:
        return function(*arguments)

    with jax_settings.for_compiling():
        # JAX's annotation leaves out the whole numbers that XLA takes.
        return jax.jit(thiele_stage).lower(*shapes).compile(cast(CompilerOptions, options))


def through_xla(serialised: SerialisedStage) -> Code:
    stage, clock, tiling = deserialise(serialised), serialised.clock, serialised.tiling
    function = stage_function(stage, plan_passes(stage), tiling, clock, for_jax_ad=False)
    is_quick = serialised.quick_compile and not stage.needs_one_exp
    code = _jitted(function, input_shapes(stage, tiling, clock), _QUICK_COMPILE if is_quick else _OPTIMISING)
    sizes = code.memory_analysis()
    assert sizes is not None
    return Code(code, sizes.temp_size_in_bytes + sizes.output_size_in_bytes)


class _Native(NamedTuple):
    nest: "LoopNest"
    outputs: list[tuple[int, ...]]
    call_bytes: int


_importing = threading.Lock()


def require_llvm() -> None:
    """A thread that waits on another's failing import is handed the broken module, and not the error."""
    with _importing:
        importlib.import_module("llvmlite.binding")


@lru_cache(maxsize=64)
def _nested(serialised: SerialisedStage) -> _Native:
    require_llvm()
    from thiele.compiler.native import target
    from thiele.compiler.native.emit import LoopNest

    stage, clock, tiling = deserialise(serialised), serialised.clock, serialised.tiling
    nest = LoopNest(stage, tiling, clock, 1 if serialised.quick_compile else target.host().register_lanes)
    outputs = output_shapes(stage, tiling, clock)
    return _Native(nest, outputs, nest.storage.size + NUMBER_BYTES * sum(map(math.prod, outputs)))


def native_call_bytes(serialised: SerialisedStage) -> int:
    return _nested(serialised).call_bytes


def natively(serialised: SerialisedStage) -> Code:
    require_llvm()
    from thiele.compiler.codegen.foreign_call import foreign_function
    from thiele.compiler.native import target
    from thiele.compiler.native.emit import written
    from thiele.compiler.native.machine_code import compiled

    nest, outputs, call_bytes = _nested(serialised)
    machine_code = compiled(written(nest, target.host()), optimise=not serialised.quick_compile)
    _register_handler()
    shapes = (jax.ShapeDtypeStruct((), np.uint64), *input_shapes(nest.stage, serialised.tiling, serialised.clock))
    return Code(_jitted(foreign_function(outputs, nest.storage.size), shapes, _QUICK_COMPILE), call_bytes, machine_code)

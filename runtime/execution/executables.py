"""Turns a serialised stage into machine code, or finds the code that an earlier run made."""

import hashlib
import os
import pickle
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from thiele.compiler.codegen.stage_function import input_shapes, stage_function
from thiele.compiler.scheduling.passes import plan_passes
from thiele.compiler.scheduling.serialisation import SerialisedStage, deserialise
from thiele.runtime.execution import cache as disk
from thiele.runtime.execution.arrays import AnyArray

# Leave xla_cpu_copy_insertion_use_region_analysis off. It is faster, but gives wrong numbers for some loops.
_OPTIMISING: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_QUICK_COMPILE: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_MOST_HELD = 256

_held: dict[str, Any] = {}
_compiling = threading.Lock()


@contextmanager
def own_jax_settings() -> Iterator[None]:
    """These hold for this thread only, so the host program's stay as they are. A NaN here is no accident."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
    ):
        yield


@cache
def compiler_version() -> str:
    """A hash of the code that turns a serialised stage into a function."""
    texts = _source_texts(files("thiele.compiler"))
    return hashlib.sha256("".join([*texts, jax.__version__]).encode()).hexdigest()


def _source_texts(folder: Traversable) -> Iterator[str]:
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.is_dir():
            yield from _source_texts(item)
        elif item.name.endswith(".py"):
            yield item.read_text(encoding="utf-8")


@cache
def _machine() -> str:
    """Machine code uses whatever instructions this processor has."""
    features = getattr(np, "_core")._multiarray_umath.__cpu_features__  # noqa: B009, SLF001
    details = [platform.system(), platform.machine(), platform.python_version(), features, jax.devices()[0].device_kind]
    with suppress(OSError), open("/proc/cpuinfo") as processor:
        details.append(next((line for line in processor if line.startswith(("flags", "Features"))), ""))
    return repr([*details, os.environ.get("XLA_FLAGS"), _OPTIMISING, _QUICK_COMPILE])


def key_of(serialised: SerialisedStage) -> str:
    return hashlib.sha256(repr((compiler_version(), serialised)).encode()).hexdigest()


def executable(key: str, serialised: SerialisedStage) -> Any:
    with _compiling:
        if key not in _held:
            if len(_held) >= _MOST_HELD:
                del _held[next(iter(_held))]
            with own_jax_settings():
                _held[key] = _stored_or_compiled(hashlib.sha256((key + _machine()).encode()).hexdigest(), serialised)
        return _held[key]


def _stored_or_compiled(key: str, serialised: SerialisedStage) -> Any:
    if payload := disk.load(key):
        # Whatever keeps an entry from loading, compiling again is the cure.
        with suppress(Exception):
            code, takes, gives = pickle.loads(payload)
            return serialize_executable.deserialize_and_load(code, takes, gives, execution_devices=jax.devices()[:1])
    stage, clock, tiling = deserialise(serialised), serialised.clock, serialised.tiling
    function = stage_function(
        stage, plan_passes(stage), tiling, clock, materialise=serialised.materialise, for_jax_ad=False
    )
    compiled = (
        jax.jit(function)
        .lower(*input_shapes(stage, tiling, clock))
        .compile(_QUICK_COMPILE if serialised.quick_compile else _OPTIMISING)
    )
    if disk.folder():
        with suppress(ValueError, NotImplementedError):
            disk.store(key, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


def call(compiled: Any, inputs: list[AnyArray], counts: AnyArray) -> list[AnyArray]:
    with jax.enable_x64(True), jax.debug_nans(False), jax.debug_infs(False), jax.transfer_guard("allow"):
        return [np.asarray(output) for output in compiled(inputs, counts)]

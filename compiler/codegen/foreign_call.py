"""Wraps a stage's native code as a JAX function, which calls it through XLA's foreign function interface.

One handler serves every stage. Its first operand is the code's address, so what XLA compiles depends on shapes alone.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache

import jax
import numpy as np
from jax import Array

from thiele.compiler.native.function import Function
from thiele.compiler.native.machine_code import Loaded, compiled
from thiele.compiler.native.target import host
from thiele.compiler.native.values import POINTER, Value

_HANDLER = "thiele_native_stage"

# Offsets in bytes, from the structs in jaxlib's include/xla/ffi/api/c_api.h.
_FRAME_EXTENSION, _FRAME_ARGUMENTS, _FRAME_RESULTS = 8, 40, 80
_LIST_SIZE, _LIST_ENTRIES = 16, 32
_BUFFER_DATA = 24
_EXTENSION_TYPE, _EXTENSION_METADATA, _IS_METADATA = 8, 24, 1
_METADATA_MAJOR, _METADATA_MINOR, _API_VERSION = 24, 28, (0, 3)


def _handler() -> Function:
    f = Function(_HANDLER, [POINTER], POINTER, host())
    (frame,), no_error = f.parameters, Value(f, POINTER, "null")

    def field(struct: Value, offset: int) -> Value:
        return f.address(struct, "byte", offset)

    # As it is registered, the handler is called once to say which version of the interface it knows.
    extension, is_query = f.load(field(frame, _FRAME_EXTENSION), "pointer"), f.variable(f.constant(0, "bool"))
    with f.when(~extension.equals(no_error)):
        is_query.set(f.load(field(extension, _EXTENSION_TYPE), "int").equals(_IS_METADATA))
    with f.when(is_query.get()):
        metadata = f.load(field(extension, _EXTENSION_METADATA), "pointer")
        for offset, version in zip((_METADATA_MAJOR, _METADATA_MINOR), _API_VERSION, strict=True):
            f.store(f.constant(version, "int"), field(metadata, offset))
    with f.when(~is_query.get()):
        lists = [field(frame, offset) for offset in (_FRAME_ARGUMENTS, _FRAME_RESULTS)]
        sizes = [f.load(field(each, _LIST_SIZE), "long") for each in lists]
        pointers = f.assign(POINTER, f"alloca ptr, {sizes[0] + sizes[1]}")
        for each, size, first in zip(lists, sizes, (f.long(0), sizes[0]), strict=True):
            with f.loop(0, size) as place:
                buffer = f.load(f.load(field(each, _LIST_ENTRIES), "pointer"), "pointer", place)
                f.store(f.load(field(buffer, _BUFFER_DATA), "pointer"), pointers, first + place)
        code = f.load(f.load(pointers, "pointer"), "pointer")
        f.do(f"call void {code.text}({f.address(pointers, 'pointer', 1)})")
    f.finish(no_error)
    return f


@cache
def register_handler() -> Loaded:
    """The caller holds a lock. XLA keeps the handler's address, so it is never unloaded."""
    handler = Loaded(compiled(_handler(), optimise=False))
    function = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(handler.address)
    jax.ffi.register_ffi_target(_HANDLER, jax.ffi.pycapsule(function), platform="cpu")
    return handler


def foreign_function(outputs: Sequence[tuple[int, ...]], scratch_bytes: int) -> Callable[..., list[Array]]:
    """A function of the code's address, the stage's inputs, and the number of real points of each product."""
    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in outputs]
    call = jax.ffi.ffi_call(_HANDLER, [*results, jax.ShapeDtypeStruct((scratch_bytes,), np.uint8)])
    return lambda address, inputs, counts: list(call(address, counts, *inputs)[:-1])

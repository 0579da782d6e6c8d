"""Compiles routines for several processors, and runs them on this one."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest

from thiele.compiler.native.function import Function, Routine
from thiele.compiler.native.machine_code import Loaded, compiled
from thiele.compiler.native.target import Target, host
from thiele.compiler.native.values import LONG, POINTER, Type, Value

ARM64 = Target("aarch64-unknown-linux-gnu", "generic", "+neon")
_C_TYPES = {"pointer": ctypes.c_void_p, "long": ctypes.c_int64, "float": ctypes.c_double}


def _x86(name: str, *features: str):
    can_run = host().is_x86 and all(host().has(feature) for feature in features)
    target = Target(host().triple, "x86-64", ",".join(f"+{feature}" for feature in features))
    return pytest.param(target, id=name, marks=pytest.mark.skipif(not can_run, reason=f"this processor lacks {name}"))


on_each_target = pytest.mark.parametrize(
    "target", [pytest.param(host(), id="host"), _x86("AVX2", "avx", "avx2", "fma"), _x86("SSE2", "sse2")]
)


def _callable(f: Function, types: Sequence[Type], optimise: bool = True) -> Callable[..., None]:
    loaded = Loaded(compiled(f, optimise))
    signature = ctypes.CFUNCTYPE(None, *(_C_TYPES[each.kind] for each in types))
    return lambda *arguments: signature(loaded.address)(
        *(each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
    )


@cache
def runnable(routine: Routine, target: Target) -> Callable[..., None]:
    """Takes an array for each pointer."""
    return _callable(routine.written(target), routine.parameters)


def _set_x86_flushing(f: Function, is_on: bool) -> None:
    slot = f.stack(Type("int"))
    f.store(f.constant(0x9FC0 if is_on else 0x1F80, "int"), slot)
    f.call_named("llvm.x86.sse.ldmxcsr", None, slot)


def elementwise(
    body: Callable[..., Value],
    target: Target,
    *operands: np.ndarray,
    lanes: int = 8,
    optimise: bool = True,
    flushes: bool = False,
) -> np.ndarray:
    """With `flushes`, subnormal operands and results are zero, as on XLA's threads."""
    if flushes and not target.is_x86:
        pytest.skip("flushing is switched on only for x86")
    types = [LONG] + [POINTER] * (len(operands) + 1)
    f = Function("elementwise", types, None, target)
    length, out, *sources = f.parameters
    if flushes:
        _set_x86_flushing(f, True)
    with f.loop(0, length, lanes) as first:
        f.store(body(f, *(f.load(source, "float", first, lanes) for source in sources)), out, first)
    if flushes:
        _set_x86_flushing(f, False)
    f.finish()
    size = len(operands[0])
    result = np.empty(size + -size % lanes)
    _callable(f, types, optimise)(len(result), result, *(np.resize(each, len(result)) for each in operands))
    return result[:size]


@contextmanager
def fenced(*sizes: int) -> Iterator[list[np.ndarray]]:
    """Arrays full of rubbish, with a check that nothing was written on either side of them."""
    rubbish, margin = -1.2345e300, 16
    wholes = [np.full(size + 2 * margin, rubbish) for size in sizes]
    yield [whole[margin:-margin] for whole in wholes]
    assert all(np.all(whole[:margin] == rubbish) and np.all(whole[-margin:] == rubbish) for whole in wholes)

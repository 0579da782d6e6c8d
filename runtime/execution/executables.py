"""Turns a serialised stage into machine code, or finds the code that an earlier run made."""

import hashlib
import os
import platform
import threading
from contextlib import suppress
from functools import cache

import jax
import numpy as np

from thiele.compiler.scheduling.serialisation import SerialisedStage
from thiele.runtime import memory
from thiele.runtime.collector import collector_paused
from thiele.runtime.execution import cache as disk
from thiele.runtime.execution import compiling, jax_settings, stand_ins
from thiele.runtime.execution.arrays import AnyArray
from thiele.runtime.execution.code_version import code_version
from thiele.runtime.execution.compiling import Code

_MOST_HELD = 256
_BYTES_TO_COMPILE = 150_000_000
_NATIVE_FAILURES = (ImportError, OSError, RuntimeError)
"""llvmlite is missing, its library will not load, or LLVM refuses the code."""

_held: dict[str, "Executable"] = {}
_holding = threading.Lock()


def key_of(serialised: SerialisedStage) -> str:
    return hashlib.sha256(repr(serialised).encode()).hexdigest()


def executable(key: str, serialised: SerialisedStage) -> "Executable":
    if found := _held.get(key):
        return found
    with _holding:
        if key not in _held:
            if len(_held) >= _MOST_HELD:
                del _held[next(iter(_held))]
            _held[key] = Executable(key, serialised)
        return _held[key]


class Executable:
    """Its code is found or made when first needed. Only the threads that need it wait for that."""

    def __init__(self, key: str, serialised: SerialisedStage) -> None:
        self._serialised = serialised
        # The process that makes an entry names it, whoever asked for the work.
        maker = (code_version(), _machine(), serialised.native and _target(), jax_settings.optimisation_settings())
        self._entry = hashlib.sha256(repr((key, maker)).encode()).hexdigest()
        self._making, self._sizing = threading.Lock(), threading.Lock()
        self._native_bytes: int | None = None
        self._code: Code | None = None
        self._stored: Code | None = None

    def code(self) -> Code:
        if self._code is None:
            with self._making:
                if self._code is None:
                    self._stored = _loaded(self._entry)
                    if not self._stored and self._serialised.native:
                        # If another thread is laying out the loops to size them, this waits, and then reuses them.
                        self._sized()
                    self._code = self._stored or _compiled(self._entry, self._serialised)
        return self._code

    @property
    def call_bytes(self) -> int:
        """What one call allocates, beside its inputs. Only XLA must compile a stage to know that."""
        size = self._sized() if self._code is None and self._serialised.native else None
        return self.code().call_bytes if size is None else size

    def _sized(self) -> int | None:
        # Compiling will meet the same failure, and say so.
        with self._sizing, suppress(Exception):
            if self._native_bytes is None:
                self._native_bytes = _native_call_bytes(f"{self._entry}-bytes", self._serialised)
        return self._native_bytes

    def __call__(self, inputs: list[AnyArray], counts: AnyArray) -> list[AnyArray]:
        code = self.code()
        if code.native_failure:
            stand_ins.note(code.native_failure)
        try:
            return code(inputs, counts)
        except jax.errors.JaxRuntimeError as error:
            if code is not self._stored or memory.is_exhaustion(error):
                raise
        # An entry can load, and still lack some of its code.
        with self._making:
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


def _target() -> object:
    """LLVM makes its own survey of the processor, and tunes the code to its model."""
    try:
        compiling.require_llvm()
        from thiele.compiler.native.target import host

        return host()
    except _NATIVE_FAILURES:
        return None


def _loaded(entry: str) -> Code | None:
    if payload := disk.load(entry):
        # Whatever keeps an entry from loading, compiling again is the cure.
        with suppress(Exception):
            return compiling.unpacked(payload)
    return None


@collector_paused()
def _native_call_bytes(entry: str, serialised: SerialisedStage) -> int:
    """Laying out the loops takes far longer than loading their code, so the answer has an entry of its own."""
    if stored := disk.load(entry):
        return int(stored)
    size = compiling.native_call_bytes(serialised)
    disk.store(entry, str(size).encode())
    return size


@collector_paused()
def _compiled(entry: str, serialised: SerialisedStage) -> Code:
    # Neither compiler raises an error when memory runs out, but ends the process.
    memory.require(_BYTES_TO_COMPILE, "compiling this model", "allow Thiele more memory")
    try:
        code = compiling.natively(serialised) if serialised.native else compiling.through_xla(serialised)
    except _NATIVE_FAILURES as error:
        if not serialised.native or memory.is_exhaustion(error):
            raise
        # It is not kept on disk, where it would pass for native code once the cause was mended.
        code = compiling.through_xla(serialised)
        code.native_failure = str(error).strip().partition("\n")[0] or type(error).__name__
        return code
    if disk.folder():
        with suppress(ValueError, NotImplementedError):
            disk.store(entry, code.packed())
    return code

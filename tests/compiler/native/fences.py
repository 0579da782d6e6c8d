"""Runs native code with a guard page hard against each of its arrays, those in its scratch space included.

Each call is made in a child process, so that a stray read or write fails a test and does not end the run.
"""

import ctypes
import faulthandler
import math
import mmap
import os
import signal
import warnings
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np

from thiele.compiler.codegen.stage_function import output_shapes
from thiele.compiler.native import target
from thiele.compiler.native.emit import LoopNest, written
from thiele.compiler.native.machine_code import Loaded, compiled
from thiele.compiler.scheduling.serialisation import deserialise
from thiele.runtime.execution.executables import Executable

CAN_FENCE = hasattr(os, "fork")
_GAP = 1 << 22
_RUBBISH = 0xFF
"""As a float it is a NaN, so a value that is read before it is written spoils a result."""


class StrayAccess(Exception):
    pass


def _layout(sizes, side):
    """Where each array starts, and how much room they all take."""
    starts, end = [], _GAP
    for size in sizes:
        starts.append(end if side == "before" else end + -size % mmap.PAGESIZE)
        end += size + -size % mmap.PAGESIZE + _GAP
    return starts, end


def fenced_memory(sizes, side):
    """Its address, and each array's bytes. No other page of it can be touched."""
    starts, end = _layout(sizes, side)
    whole = np.frombuffer(mmap.mmap(-1, end), np.uint8)
    protect, address = ctypes.CDLL(None).mprotect, whole.ctypes.data
    protect.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    assert protect(address, end, 0) == 0
    for start, size in zip(starts, sizes, strict=True):
        first = start - start % mmap.PAGESIZE
        assert protect(address + first, start + size - first, mmap.PROT_READ | mmap.PROT_WRITE) == 0
        whole[start : start + size] = _RUBBISH
    return address, [whole[start : start + size] for start, size in zip(starts, sizes, strict=True)]


def call_in_a_child(address, pointers):
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)
    with warnings.catch_warnings():
        # The child runs the machine code alone, and so needs no lock that another thread may hold.
        warnings.simplefilter("ignore")
        child = os.fork()
    if not child:
        faulthandler.disable()
        function(pointers.ctypes.data)
        os._exit(0)
    if code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
        raise StrayAccess(signal.Signals(-code).name)


class _FencedStage:
    def __init__(self, serialised, side):
        stage, clock, tiling, processor = deserialise(serialised), serialised.clock, serialised.tiling, target.host()
        nest = LoopNest(stage, tiling, clock, processor.register_lanes)
        arrays = [*nest.storage.arrays.values(), *nest.storage.workspaces.values()]
        arrays = [array for array in dict.fromkeys(arrays) if not array.fits_registers]
        self._side, self._scratch = side, [array.size for array in arrays]
        for array, start in zip(arrays, _layout(self._scratch, side)[0], strict=True):
            array.start = start
        self._shapes = output_shapes(stage, tiling, clock)
        self._code = Loaded(compiled(written(nest, processor)))

    def __call__(self, inputs, counts):
        given = [np.frombuffer(np.asarray(each).tobytes(), np.uint8) for each in (counts, *inputs)]
        sizes = [*map(len, given), *(8 * math.prod(shape) for shape in self._shapes)]
        scratch, buffers = fenced_memory([*self._scratch, *sizes], self._side)
        buffers = buffers[len(self._scratch) :]
        for buffer, content in zip(buffers, given, strict=False):
            buffer[:] = content
        call_in_a_child(self._code.address, np.array([*(each.ctypes.data for each in buffers), scratch], np.uint64))
        assert all(map(np.array_equal, buffers, given)), "an input was overwritten"
        outputs = zip(buffers[len(given) :], self._shapes, strict=True)
        return [buffer.view(np.float64).reshape(shape).copy() for buffer, shape in outputs]


@contextmanager
def fenced(side):
    """Within this, every native stage is run as vector code, with a guard page "before" or "after" each array."""
    stages = cache(lambda serialised: _FencedStage(serialised, side))
    with patch.object(Executable, "__call__", lambda self, *given: stages(self._serialised)(*given)):
        yield

"""Has models compiled for another processor than this one."""

from contextlib import contextmanager
from unittest.mock import patch

import pytest

from thiele.compiler.codegen import foreign_call  # noqa: F401 (its one handler must be made for the real host)
from thiele.compiler.native import target
from thiele.compiler.native.target import Target
from thiele.runtime.execution import compiling, executables

_HOST = target.host()
PROCESSORS = {
    "host": _HOST,
    "AVX2": Target(_HOST.triple, "x86-64", "+avx,+avx2,+fma"),
    "SSE2": Target(_HOST.triple, "x86-64", "+sse2"),
}


def can_run(name):
    features = PROCESSORS[name].features.split(",")
    return name == "host" or (_HOST.is_x86 and all(_HOST.has(each[1:]) for each in features))


on_each_processor = pytest.mark.parametrize(
    "processor",
    [pytest.param(name, marks=pytest.mark.skipif(not can_run(name), reason=f"no {name}")) for name in PROCESSORS],
)


@contextmanager
def compiling_for(name):
    """Code that is held in this process does not say what it was made for, so none may come in or stay behind.

    Nor may XLA's loops stand in, where LLVM refuses the code.
    """
    compiling._nested.cache_clear()
    with (
        patch.object(target, "host", lambda: PROCESSORS[name]),
        patch.object(executables, "_held", {}),
        patch.object(executables, "_NATIVE_FAILURES", ()),
    ):
        try:
            yield
        finally:
            compiling._nested.cache_clear()

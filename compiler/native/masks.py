"""Keeps a vector of truths, across the steps of a loop, in the form in which a choice between numbers needs it.

Without mask registers, LLVM packs such a vector into narrow lanes as a loop starts, and unpacks it on every step. That
can cost more than the step's own work.
"""

from collections.abc import Callable

from thiele.compiler.native.function import Function
from thiele.compiler.native.values import Type, Value


def kept_wide(f: Function, truths: Value) -> Callable[[], Value]:
    """Call this before a loop, and what it returns inside."""
    if truths.lanes == 1 or truths.number is not None or f.target.has_mask_registers:
        return lambda: truths
    wide = Type("long", truths.lanes)
    slot = f.stack(wide)
    f.do(f"store volatile {f.assign(wide, f'sext {truths} to {wide}')}, {slot}")
    # Volatile, or LLVM would see through it and go back to the truths.
    signs = f.assign(wide, f"load volatile {wide}, {slot}")
    return lambda: signs < 0

"""Finds the values whose last digit can decide something, and which must therefore be worked out as written.

Elsewhere a multiplication and an addition may be fused, or a sum reordered, and the result moves by a speck. Here a
speck could turn a comparison, move a rounding or a key, or hide a division by 0.
"""

from collections.abc import Iterable

from thiele.compiler.ir.ops import Op, closure, sources
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.traversal import post_order


def decisive(roots: Iterable[Op], with_kinks: bool = False) -> set[Op]:
    """`with_kinks` is for JAX's own derivatives, which compare the arguments of `min`, `max` and `abs`."""
    deciding = (
        arg
        for op in closure(roots)
        if isinstance(op.opcode, Primitive)
        for arg in (op.args if with_kinks and op.opcode.tie else op.args[op.opcode.decided_by])
    )
    return set(post_order(deciding, sources))

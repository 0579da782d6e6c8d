"""The operations that a program is made of, each over its own axes only.

Nothing here knows of covers, flows or errors. A cover has become a `select`. A fault has become a NaN
or an infinity, which every operation passes on unless a `select` leaves it behind.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from thiele.compiler.graph.axes import Axes
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.opcodes import Opcode
from thiele.compiler.ir.supplied import Source
from thiele.compiler.operations.bounds import Bounds
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.traversal import post_order
from thiele.dsl.source import Span

Dtype = opcodes.Dtype


@dataclass(eq=False, slots=True, repr=False)
class Op:
    id: int
    opcode: Opcode
    args: tuple["Op", ...]
    axes: Axes
    bounds: Bounds | None
    dtype: Dtype
    update: "Op | None" = None
    """For a state: the value that it holds on the following step."""
    site: tuple[str, Span] | None = None
    """The formula that it first came from, and the place."""

    @property
    def constant(self) -> float | None:
        return self.opcode.value if isinstance(self.opcode, opcodes.Const) else None

    @property
    def source(self) -> Source | None:
        return self.opcode.source if isinstance(self.opcode, opcodes.Input) else None

    @property
    def is_state(self) -> bool:
        return isinstance(self.opcode, opcodes.State)

    @property
    def is_backward(self) -> bool:
        return isinstance(self.opcode, opcodes.State) and self.opcode.direction == "backward"

    @property
    def is_elementwise(self) -> bool:
        return isinstance(self.opcode, Primitive)

    @property
    def adds_points(self) -> bool:
        return not self.axes.points and self.product is not None

    @property
    def product(self) -> str | None:
        """The product whose points this works on."""
        if isinstance(self.opcode, opcodes.Total | opcodes.ScatterAlong):
            return self.opcode.product
        return self.args[0].axes.points if isinstance(self.opcode, opcodes.Scatter) else self.axes.points

    def __repr__(self) -> str:
        return f"%{self.id} = {self.opcode}({', '.join(f'%{arg.id}' for arg in self.args)})"


Value = Op | float


def sources(op: Op) -> tuple[Op, ...]:
    return (op.update,) if op.update else op.args


def closure(roots: Iterable[Op]) -> list[Op]:
    """All that the roots depend on, in an order that works within one step."""
    return sorted(post_order(roots, sources), key=lambda op: op.id)

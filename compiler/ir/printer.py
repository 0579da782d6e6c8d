"""A program as text: a line for each operation, with its type, its axes and the formula that it came from."""

import re
from collections.abc import Iterable
from dataclasses import fields

from thiele.compiler.graph.axes import Index, dim_name
from thiele.compiler.graph.printer import with_note
from thiele.compiler.ir import opcodes, supplied
from thiele.compiler.ir.ops import Op, sources
from thiele.compiler.ir.supplied import Source
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.traversal import post_order
from thiele.dsl.diagnostics import plain_number

Roots = list[tuple[str, Op]]
"""What a program is run for, each with a name."""

_MOST_CELLS_SHOWN = 4


class ProgramPrinter:
    """Numbers the operations afresh, leaving out any that are no longer needed. Constants stand where they are used."""

    def __init__(self, roots: Roots) -> None:
        self._roots = roots
        # The order follows from the program's shape alone, so a pass that changes nothing prints the same.
        needed = post_order((op for _, op in roots), sources)
        ops = (op for op in post_order(needed, lambda op: op.args) if not _is_inlined(op))
        self._numbers = {op: number for number, op in enumerate(ops, start=1)}

    def lines(self) -> list[str]:
        return [*map(self.line, self._numbers), *(f"{name}: {self.name(op)}" for name, op in self._roots)]

    def in_order(self, ops: Iterable[Op]) -> list[Op]:
        """Those that have a line, each after its arguments."""
        return sorted((op for op in ops if op in self._numbers), key=self._numbers.__getitem__)

    def name(self, op: Op) -> str:
        if isinstance(op.opcode, opcodes.Const):
            return str(bool(op.opcode.value)).lower() if op.opcode.is_truth else plain_number(op.opcode.value)
        return "t" if isinstance(op.opcode, opcodes.Step) else f"%{self._numbers[op]}"

    def line(self, op: Op, indent: str = "", remark: str = "") -> str:
        dtype = f"int {op.bounds.low:z.0f}..{op.bounds.high:z.0f}" if op.dtype == "int" and op.bounds else op.dtype
        shape = f"{dtype} {op.axes.in_words}" if op.axes.names else dtype
        notes = (shape, f"in {op.site[0]}" if op.site else "", remark)
        return with_note(f"{indent}{self.name(op)} = {self._applied(op)}", "; ".join(filter(None, notes)))

    def _applied(self, op: Op) -> str:
        opcode, args = op.opcode, [self.name(used) for used in sources(op)]
        if isinstance(opcode, opcodes.Input):
            return _supplied(opcode.source)
        if isinstance(opcode, Primitive):
            if opcode.symbol.isidentifier():
                return f"{opcode}({', '.join(args)})"
            args = [f"({arg})" if arg.startswith("-") else arg for arg in args]
            return f" {opcode} ".join(args) if len(args) > 1 else f"{opcode}{args[0]}"
        if isinstance(opcode, opcodes.Sweep | opcodes.SweepBack):
            way = f"{'backward' if opcode.is_backward else 'forward'} along {opcode.indexes[opcode.key].name}"
            terms = [f"{len(opcode.terms)} terms"] if isinstance(opcode, opcodes.Sweep) else []
            return f"{_snake_case(opcode)}({'; '.join([', '.join(args), way, *terms])})"
        attributes = ", ".join(_attribute(getattr(opcode, each.name)) for each in fields(opcode))
        return f"{_snake_case(opcode)}({'; '.join(filter(None, [', '.join(args), attributes]))})"


def _is_inlined(op: Op) -> bool:
    return isinstance(op.opcode, opcodes.Const | opcodes.Step)


def _snake_case(instance: object) -> str:
    return re.sub(r"(?<=.)([A-Z])", r"_\1", type(instance).__name__).lower()


def _attribute(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_attribute, value))
    return value.name if isinstance(value, Index) else str(value)


def _supplied(source: Source) -> str:
    match source:
        case supplied.Assumption(name) | supplied.Column(name):
            return f"{_snake_case(source)} {name}"
        case supplied.Draws(draw):
            return f"draws {draw.name} by {dim_name(draw.scenarios)}"
        case supplied.Trial(trial) | supplied.Slope(trial):
            return f"{_snake_case(source)} of {trial.owner}"
        case supplied.Constants(array=array):
            cells = ", ".join(map(plain_number, array[:_MOST_CELLS_SHOWN].tolist()))
            return (
                f"constants [{cells}, ... {len(array):,} in all]"
                if len(array) > _MOST_CELLS_SHOWN
                else f"constants [{cells}]"
            )
    return _snake_case(source)

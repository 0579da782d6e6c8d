"""Writes one function as the text of LLVM's language.

llvmlite's own builder makes an object of each instruction, and takes about as long as LLVM does to compile it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from thiele.compiler.native.target import Target
from thiele.compiler.native.values import BITS, LONG, POINTER, Kind, Operand, Type, Value, alike, constant, select

# Without these, LLVM splits each vector of 512 bits in two.
_ATTRIBUTES = 'nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512"'


@dataclass(frozen=True)
class Routine:
    """A function that is compiled once, apart from those that call it. Its name must say all that makes it differ."""

    name: str
    parameters: tuple[Type, ...]
    result: Type | None
    body: Callable[..., Value | None] = field(compare=False)
    """Takes a `Function` and the parameters."""

    def written(self, target: Target) -> "Function":
        f = Function(self.name, self.parameters, self.result, target)
        f.finish(self.body(f, *f.parameters))
        return f


@dataclass(frozen=True)
class Variable:
    """LLVM keeps it in a register where it can."""

    code: "Function"
    type: Type
    address: Value

    def get(self) -> Value:
        return self.code.assign(self.type, f"load {self.type}, {self.address}")

    def set(self, value: Operand) -> None:
        value = value.spread(self.type.lanes) if isinstance(value, Value) else constant(self.code, value, self.type)
        assert value.type == self.type, (value.type, self.type)
        self.code.do(f"store {value}, {self.address}")


class Function:
    """Memory is addressed by a pointer, a kind, and an offset that counts values of that kind."""

    def __init__(self, name: str, parameters: Sequence[Type], result: Type | None, target: Target) -> None:
        self.name, self.target, self._result = name, target, result
        self.parameters = [Value(self, type, f"%p{number}") for number, type in enumerate(parameters)]
        self.routines: dict[Routine, None] = {}
        self._numbers = count()
        self._slots: list[str] = []
        self._lines: list[str] = []
        self._declarations: dict[str, str] = {}

    def text(self) -> str:
        head = f"define {self._result or 'void'} @{self.name}({', '.join(map(str, self.parameters))}) {_ATTRIBUTES} {{"
        weights = '!0 = !{!"branch_weights", i32 1, i32 1000}'
        return "\n".join([head, *self._slots, *self._lines, "}", *self._declarations.values(), weights])

    def __len__(self) -> int:
        return len(self._lines)

    def assign(self, type: Type, instruction: str) -> Value:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return Value(self, type, name)

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def finish(self, result: Value | None = None) -> None:
        self.do("ret void" if result is None else f"ret {result}")

    def constant(self, number: float, kind: Kind, lanes: int = 1) -> Value:
        return constant(self, number, Type(kind, lanes))

    def long(self, number: Operand) -> Value:
        return number.to("long") if isinstance(number, Value) else constant(self, number, LONG)

    # Memory.

    def stack(self, type: Type, length: int = 1) -> Value:
        name = f"%v{next(self._numbers)}"
        self._slots.append(f"{name} = alloca {type}, i32 {length}")
        return Value(self, POINTER, name)

    def variable(self, initial: Value) -> Variable:
        variable = Variable(self, initial.type, self.stack(initial.type))
        variable.set(initial)
        return variable

    def variable_from_start(self, initial: Value) -> Variable:
        """It is set to a constant once, as the function starts."""
        variable = Variable(self, initial.type, self.stack(initial.type))
        self._slots.append(f"store {initial}, {variable.address}")
        return variable

    def address(self, pointer: Value, kind: Kind, offset: Operand) -> Value:
        """A vector of offsets gives a vector of addresses."""
        place = offset if isinstance(offset, Value) else self.long(offset)
        if place.number == 0 and place.lanes == 1:
            return pointer
        return self.assign(Type("pointer", place.lanes), f"getelementptr {Type(kind)}, {pointer}, {place}")

    def load(self, pointer: Value, kind: Kind, offset: Operand = 0, lanes: int = 1, mask: Value | None = None) -> Value:
        """Neighbouring values from one offset, or one value from each of a vector of offsets. A masked lane is 0."""
        address = self.address(pointer, kind, offset)
        result = Type(kind, max(lanes, address.lanes))
        if address.lanes == 1 and mask is None:
            return self.assign(result, f"load {result}, {address}, align {BITS[kind] // 8}")
        name = f"llvm.masked.{'load' if address.lanes == 1 else 'gather'}.{result.suffix}.{address.type.suffix}"
        return self.call_named(name, result, address, self._or_every(mask, result), constant(self, 0, result))

    def store(self, value: Value, pointer: Value, offset: Operand = 0, mask: Value | None = None) -> None:
        address = self.address(pointer, value.kind, offset)
        if address.lanes == 1 and mask is None:
            self.do(f"store {value}, {address}, align {BITS[value.kind] // 8}")
            return
        value = value.spread(max(value.lanes, address.lanes))
        name = f"llvm.masked.{'store' if address.lanes == 1 else 'scatter'}.{value.type.suffix}.{address.type.suffix}"
        self.call_named(name, None, value, address, self._or_every(mask, value.type))

    def _or_every(self, mask: Value | None, type: Type) -> Value:
        return self.constant(1, "bool", type.lanes) if mask is None else mask

    def clear(self, pointer: Value, size: Operand) -> None:
        """Sets so many bytes to 0."""
        zero, is_volatile = self.constant(0, "byte"), self.constant(0, "bool")
        self.call_named("llvm.memset.p0.i64", None, pointer, zero, self.long(size), is_volatile)

    # Calls.

    def call_named(self, name: str, result: Type | None, *arguments: Value, flags: str = "") -> Value:
        if name not in self._declarations:
            types = ", ".join(str(each.type) for each in arguments)
            self._declarations[name] = f"declare {result or 'void'} @{name}({types})"
        call = f"call {flags} {result or 'void'} @{name}({', '.join(map(str, arguments))})"
        if result:
            return self.assign(result, call)
        self.do(call)
        return Value(self, LONG, "poison")

    def call(self, routine: Routine, *arguments: Value) -> Value:
        assert tuple(each.type for each in arguments) == routine.parameters, routine.name
        self.routines[routine] = None
        return self.call_named(routine.name, routine.result, *arguments)

    def intrinsic(self, name: str, *operands: Operand) -> Value:
        """One whose operands and result have one type, as `sqrt`, `fabs`, `floor`, `copysign` and `smin` do."""
        values = alike(*operands)
        return self.call_named(f"llvm.{name}.{values[0].type.suffix}", values[0].type, *values)

    def multiply_add(self, a: Operand, b: Operand, c: Operand) -> Value:
        """Rounded once if the target can and twice if not, however the code is optimised."""
        a, b, c = alike(a, b, c)
        return self.intrinsic("fma", a, b, c) if self.target.has_fma else a * b + c

    def across_lanes(self, name: str, value: Value) -> Value:
        """`or`, `and`, `add`, `smin` or `smax` of the lanes of a vector of integers or truths."""
        if value.lanes == 1:
            return value
        return self.call_named(f"llvm.vector.reduce.{name}.{value.type.suffix}", Type(value.kind), value)

    def sum_of_lanes(self, value: Value, lanes: int = 1) -> Value:
        """Adds one half to the other until so many lanes are left."""
        while value.lanes > lanes:
            half = value.lanes // 2
            value = value.part(0, half) + value.part(half, half)
        return value

    def is_finite(self, value: Value) -> Value:
        return self.intrinsic("fabs", value) < float("inf")

    def least(self, a: Value, b: Operand) -> Value:
        """`b` if either is a NaN. So is `greatest`."""
        return select(a < b, a, b) if a.kind == "float" else self.intrinsic("smin", a, b)

    def greatest(self, a: Value, b: Operand) -> Value:
        return select(a > b, a, b) if a.kind == "float" else self.intrinsic("smax", a, b)

    # Control. A value that is made inside a branch or a loop can leave it only through a variable.

    def _labels(self, wanted: int) -> list[str]:
        return [f"b{next(self._numbers)}" for _ in range(wanted)]

    def _go(self, to: str, next_block: str) -> None:
        self._lines += [f"br label %{to}", f"{next_block}:"]

    @contextmanager
    def when(self, condition: Value, is_rare: bool = False) -> Iterator[None]:
        inside, after = self._labels(2)
        self._lines += [f"br {condition}, label %{inside}, label %{after}{', !prof !0' * is_rare}", f"{inside}:"]
        yield
        self._go(after, after)

    @contextmanager
    def repeat_while(self, condition: Callable[[], Value]) -> Iterator[None]:
        test, inside, after = self._labels(3)
        self._go(test, test)
        holds = condition()
        self._lines += [f"br {holds}, label %{inside}, label %{after}", f"{inside}:"]
        yield
        self._go(test, after)

    @contextmanager
    def loop(self, start: Operand, stop: Operand, step: int = 1) -> Iterator[Value]:
        """Gives a `long` that counts up from `start` while it is below `stop`."""
        first, end = self.long(start), self.long(stop)
        if first.number is not None and end.number is not None and first.number < end.number <= first.number + step:
            yield first
            return
        before, inside, again, after = self._labels(4)
        counter, following = (f"%v{next(self._numbers)}" for _ in range(2))
        self._go(before, before)
        is_entered = first < end
        self._lines += [
            f"br {is_entered}, label %{inside}, label %{after}",
            f"{inside}:",
            f"{counter} = phi i64 [{first.text}, %{before}], [{following}, %{again}]",
        ]
        yield Value(self, LONG, counter)
        self._go(again, again)
        self.do(f"{following} = add nsw i64 {counter}, {step}")
        goes_on = Value(self, LONG, following) < end
        self._lines += [f"br {goes_on}, label %{inside}, label %{after}", f"{after}:"]

"""Numbers and vectors in a function that is being written. Arithmetic on one adds an instruction to it.

A Python number beside a value becomes a constant of its kind, and a single value beside a vector fills every lane.
"""

import struct
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

Kind = Literal["bool", "byte", "int", "long", "float", "pointer"]

_NAMES: dict[Kind, str] = {"bool": "i1", "byte": "i8", "int": "i32", "long": "i64", "float": "double", "pointer": "ptr"}
BITS: dict[Kind, int] = {"bool": 1, "byte": 8, "int": 32, "long": 64, "float": 64, "pointer": 64}


class Type(NamedTuple):
    kind: Kind
    lanes: int = 1

    def __str__(self) -> str:
        return _NAMES[self.kind] if self.lanes == 1 else f"<{self.lanes} x {_NAMES[self.kind]}>"

    @property
    def suffix(self) -> str:
        """As the names of LLVM's intrinsics end."""
        element = {"float": "f64", "pointer": "p0"}.get(self.kind, _NAMES[self.kind])
        return element if self.lanes == 1 else f"v{self.lanes}{element}"


FLOAT, LONG, POINTER = Type("float"), Type("long"), Type("pointer")


class Instructions(Protocol):
    def assign(self, type: Type, instruction: str) -> "Value": ...


@dataclass(frozen=True, slots=True, eq=False)
class Value:
    code: Instructions
    type: Type
    text: str
    number: float | None = None
    """What every lane holds, if that is known."""

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    def __bool__(self) -> bool:
        raise TypeError("a value is not known until the code runs")

    @property
    def kind(self) -> Kind:
        return self.type.kind

    @property
    def lanes(self) -> int:
        return self.type.lanes

    def spread(self, lanes: int) -> "Value":
        if lanes == self.lanes:
            return self
        assert self.lanes == 1, (self, lanes)
        wide = Type(self.kind, lanes)
        if self.number is not None:
            return constant(self.code, self.number, wide)
        first = self.code.assign(wide, f"insertelement {wide} poison, {self}, i32 0")
        return self.code.assign(wide, f"shufflevector {first}, {wide} poison, <{lanes} x i32> zeroinitializer")

    def to(self, kind: Kind) -> "Value":
        """The same number as another kind. A float is cut toward 0, and gives any integer if it does not fit."""
        if kind == self.kind:
            return self
        result = Type(kind, self.lanes)
        if kind == "bool":
            return ~self.equals(0)
        if self.number is not None and (kind == "float" or self.kind != "float"):
            return constant(self.code, self.number, result)
        if self.kind == "float":
            return self.code.assign(result, f"freeze {self.code.assign(result, f'fptosi {self} to {result}')}")
        if self.kind == "bool" and kind == "float":
            return select(self, constant(self.code, 1, result), 0)
        widen = "zext" if self.kind in ("bool", "byte") else "sext"
        cast = "sitofp" if kind == "float" else widen if BITS[kind] > BITS[self.kind] else "trunc"
        return self.code.assign(result, f"{cast} {self} to {result}")

    def bits_as(self, kind: Kind) -> "Value":
        return self.code.assign(Type(kind, self.lanes), f"bitcast {self} to {Type(kind, self.lanes)}")

    def lane(self, index: "Operand") -> "Value":
        if self.lanes == 1:
            return self
        place = index if isinstance(index, Value) else constant(self.code, index, LONG)
        return self.code.assign(Type(self.kind), f"extractelement {self}, {place}")

    def part(self, first: int, lanes: int) -> "Value":
        """Some neighbouring lanes."""
        if lanes in (1, self.lanes):
            return self.lane(first) if lanes == 1 else self
        taken = ", ".join(f"i32 {lane}" for lane in range(first, first + lanes))
        return self.code.assign(
            Type(self.kind, lanes), f"shufflevector {self}, {self.type} poison, <{lanes} x i32> <{taken}>"
        )

    def after_last_of(self, other: "Value") -> "Value":
        """Its lanes moved up by one, with the other's last in the first."""
        taken = ", ".join(f"i32 {lane}" for lane in range(self.lanes - 1, 2 * self.lanes - 1))
        return self.code.assign(self.type, f"shufflevector {other}, {self}, <{self.lanes} x i32> <{taken}>")

    def binary(self, on_floats: str, on_integers: str, other: "Operand") -> "Value":
        a, b = alike(self, other)
        return self.code.assign(a.type, f"{on_floats if a.kind == 'float' else on_integers} {a}, {b.text}")

    def compare(self, on_floats: str, on_integers: str, other: "Operand") -> "Value":
        a, b = alike(self, other)
        test = f"fcmp {on_floats}" if a.kind == "float" else f"icmp {on_integers}"
        return self.code.assign(Type("bool", a.lanes), f"{test} {a}, {b.text}")

    def _like(self, number: float) -> "Value":
        return constant(self.code, number, self.type)

    def __add__(self, other: "Operand") -> "Value":
        return self.binary("fadd", "add", other)

    def __sub__(self, other: "Operand") -> "Value":
        return self.binary("fsub", "sub", other)

    def __mul__(self, other: "Operand") -> "Value":
        return self.binary("fmul", "mul", other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self.binary("fdiv", "", other)

    def __floordiv__(self, other: "Operand") -> "Value":
        """Of an integer that is not negative, by one that is positive. So is `%`."""
        return self.binary("", "udiv", other)

    def __mod__(self, other: "Operand") -> "Value":
        return self.binary("", "urem", other)

    def __and__(self, other: "Operand") -> "Value":
        return self.binary("", "and", other)

    def __or__(self, other: "Operand") -> "Value":
        return self.binary("", "or", other)

    def __xor__(self, other: "Operand") -> "Value":
        return self.binary("", "xor", other)

    def __lshift__(self, other: "Operand") -> "Value":
        return self.binary("", "shl", other)

    def __rshift__(self, other: "Operand") -> "Value":
        """It keeps the sign."""
        return self.binary("", "ashr", other)

    def __radd__(self, other: float) -> "Value":
        return self + other

    def __rsub__(self, other: float) -> "Value":
        return self._like(other) - self

    def __rmul__(self, other: float) -> "Value":
        return self * other

    def __rlshift__(self, other: float) -> "Value":
        return self._like(other) << self

    def __rtruediv__(self, other: float) -> "Value":
        return self._like(other) / self

    def __neg__(self) -> "Value":
        return self.code.assign(self.type, f"fneg {self}") if self.kind == "float" else 0 - self

    def __invert__(self) -> "Value":
        return self ^ (1 if self.kind == "bool" else -1)

    def __lt__(self, other: "Operand") -> "Value":
        """Like every comparison, it is false of a NaN."""
        return self.compare("olt", "slt", other)

    def __le__(self, other: "Operand") -> "Value":
        return self.compare("ole", "sle", other)

    def __gt__(self, other: "Operand") -> "Value":
        return self.compare("ogt", "sgt", other)

    def __ge__(self, other: "Operand") -> "Value":
        return self.compare("oge", "sge", other)

    def equals(self, other: "Operand") -> "Value":
        return self.compare("oeq", "eq", other)

    def is_nan(self) -> "Value":
        return self.compare("uno", "", self)


Operand = Value | float


def constant(code: Instructions, number: float, type: Type) -> Value:
    if type.kind == "float":
        text = "0x" + struct.pack(">d", number).hex().upper()
    else:
        text = ("true" if number else "false") if type.kind == "bool" else str(int(number))
    return Value(code, type, text if type.lanes == 1 else f"splat ({Type(type.kind)} {text})", number)


def lane_numbers(code: Instructions, type: Type) -> Value:
    numbers = ", ".join(f"{Type(type.kind)} {lane}" for lane in range(type.lanes))
    return Value(code, type, f"<{numbers}>") if type.lanes > 1 else constant(code, 0, type)


def alike(*operands: Operand, lanes: int = 1) -> list[Value]:
    """The operands as values of one type."""
    values = [each for each in operands if isinstance(each, Value)]
    first = values[0]
    assert all(each.kind == first.kind for each in values), [str(each) for each in values]
    common = Type(first.kind, max(lanes, *(each.lanes for each in values)))
    return [
        each.spread(common.lanes) if isinstance(each, Value) else constant(first.code, each, common)
        for each in operands
    ]


def select(condition: Value, yes: Operand, no: Operand) -> Value:
    """Two Python numbers are taken as floats."""
    if not isinstance(yes, Value) and not isinstance(no, Value):
        yes = constant(condition.code, yes, FLOAT)
    a, b = alike(yes, no, lanes=condition.lanes)
    return condition.code.assign(a.type, f"select {condition.spread(a.lanes)}, {a}, {b}")


def joined(parts: list[Value]) -> Value:
    """One vector of the lanes of several, whose number is a power of two."""
    if len(parts) == 1:
        return parts[0]
    low, high = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    both = Type(low.kind, 2 * low.lanes)
    if low.lanes == 1:
        return low.code.assign(both, f"insertelement {low.spread(2)}, {high}, i32 1")
    return low.code.assign(both, f"shufflevector {low}, {high}, {lane_numbers(low.code, Type('int', both.lanes))}")

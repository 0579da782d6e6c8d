"""The forms of an entry: a function of the language, a primitive of the program, or both at once."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from thiele.compiler.operations.bounds import BoundsRule
from thiele.compiler.operations.ranges import ANY, Range, RangeRule

Kind = Literal["number", "label", "date", "unknown"]
Operand = Literal["number", "truth", "table", "position"]
"""A "table" is read whole, and lends the result no axis. A "position" is a whole number that lies inside it."""


class AxisRule(Enum):
    """How the axes of a function's value follow from those of its arguments."""

    ELEMENTWISE = auto()
    DELAY = auto()
    """It varies by step, and reads its first argument on another step."""
    RUNNING = auto()
    """It varies by step, and takes in every step before, or every step after."""
    OVER_STEPS = auto()
    OVER_POINTS = auto()
    OVER_SCENARIOS = auto()
    OVER_KEYS = auto()


class Cost(Enum):
    LOW = auto()
    """About that of a multiplication."""
    MEDIUM = auto()
    """About that of a division: too much to repeat for each user, and too little for a table."""
    HIGH = auto()
    """Worth moving onto a table, or holding for a year. `check --plan` lists what is left."""


class Discontinuity(NamedTuple):
    """A jump in a function's value, for which a derivative is flagged."""

    cause: str | None = None
    """As a flag words it, if not by the function's name."""
    arguments: slice = slice(None)
    """Those that can make it jump."""


class Algebra(Protocol):
    """Applies a primitive to values of a program, or to JAX's arrays, so that one rule serves both."""

    def __call__(self, primitive: "Primitive", /, *values: Any) -> Any: ...


class Tangent(NamedTuple):
    """The first and last argument of a primitive, its result, and a change in the argument that is moved."""

    first: Any
    last: Any
    result: Any
    change: Any


Derivative = Callable[[Algebra, Tangent], Any]
"""Gives the change in the result."""

Test = Callable[[Algebra, Any, Any], Any]
"""From the first and last argument of a primitive, a truth."""

_entries: dict[str, "OperationEntry"] = {}


@dataclass(frozen=True, eq=False, repr=False)
class OperationEntry:
    """There is one object for each symbol, even in a copy or another process, so entries are compared with `is`."""

    symbol: str

    def __post_init__(self) -> None:
        if _entries.setdefault(self.symbol, self) is not self:
            raise ValueError(f"'{self.symbol}' has two entries")

    def __repr__(self) -> str:
        return self.symbol

    def __reduce__(self) -> tuple[Any, ...]:
        return _entry_for, (self.symbol,)


def _entry_for(symbol: str) -> OperationEntry:
    return _entries[symbol]


@dataclass(frozen=True, eq=False, repr=False)
class Function(OperationEntry):
    """An operator or built-in function of the language, or one that the compiler writes into a formula."""

    parameters: tuple[str, ...] = ()
    """A spec can call it by name only if it has some. "..." stands for any number more."""
    _: KW_ONLY
    optional: tuple[str, ...] = ()
    """The parameters that a call may leave out."""
    takes: tuple[Kind, ...] | None = None
    """The kind of each argument, unless all are numbers."""
    gives: Kind = "number"
    takes_flow: bool = False
    axes: AxisRule = AxisRule.ELEMENTWISE
    range: Range | RangeRule = ANY
    """A generous estimate. Where it shows that a rate lies from 0 to 1, the rate's cases need no counting."""
    jump: Discontinuity | None = None
    has_kink: bool = False
    """Its slope jumps, which a second derivative cannot see."""
    is_sugar: bool = False
    """It is replaced before the graph is finished, so no back end meets it."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Primitive(OperationEntry):
    """An elementwise operation of the program. Its axes are those of all its arguments but a table."""

    operands: tuple[Operand, ...]
    derivative: tuple[Derivative | None, ...]
    """By each argument; None where the slope is 0."""
    bounds: BoundsRule | None = None
    """Used if every argument has bounds. To give bounds is to promise a finite result."""
    cost: Cost = Cost.LOW
    described_as: str | None = None
    """As `check --plan` words a high cost, if not by the symbol."""
    decided_by: slice = field(default_factory=lambda: slice(0))
    """The arguments in which a speck can make it jump, or make it a fault."""
    tie: Test | None = None
    """Whether it lies on a kink, where its slope is an average."""
    is_steep: Test | None = None
    """Whether its slope by the first argument is infinite."""
    gives_truth: bool = False
    on_integers: bool = False
    """Its kernel takes 32-bit integers too."""
    fold: Callable[..., float] | None = None
    """Its value for constants, only where Python's has every digit that a kernel's would."""

    def __post_init__(self) -> None:
        if len(self.derivative) != len(self.operands):
            raise ValueError(f"'{self.symbol}' needs a derivative, or None, for each of its operands")
        super().__post_init__()

    @property
    def reads_table(self) -> bool:
        return self.operands[0] == "table"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MathFunction(Primitive, Function):
    """A function of the language that is also a primitive, so it needs no rule for lowering."""

    guard_from: int | None = 0
    """From this argument on it could lose a fault, as exp(-inf) and 1 / inf do, so lowering tests them.

    None if a NaN or an infinity in any argument always spoils its result.
    """


E = TypeVar("E", bound=OperationEntry)


def entries_of(form: type[E]) -> list[E]:
    return [entry for entry in _entries.values() if isinstance(entry, form)]


def require_rules(table: str, covered: Collection[OperationEntry], wanted: Iterable[OperationEntry]) -> None:
    """A back end that lacks a rule fails as it is imported, and not on the first spec that needs the rule."""
    if missing := [entry.symbol for entry in wanted if entry not in covered]:
        raise NotImplementedError(f"{table} has no rule for: {', '.join(missing)}")

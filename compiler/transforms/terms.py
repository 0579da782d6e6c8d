"""Sums of terms, each a costly value times a factor, and the fewest operations that work them out.

A factor takes the steps that the value would have taken, in their order, as if the value were 1. So what came to
exactly 0 for any count, as the survivors of a rate of 1 do, still does.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from thiele.compiler.graph.axes import Index
from thiele.compiler.ir.ops import Op, Value
from thiele.compiler.ir.program import Program
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.entries import Primitive
from thiele.compiler.transforms.costs import Costs

_DEEPEST = 3
_MOST_PARTS = 4
"""With `_DEEPEST`, this bounds the work of looking into a term."""


class Term(NamedTuple):
    base: Op
    factor: Op
    is_negative: bool = False
    is_shared: bool = False
    """Something else needs it too, so merging it away saves nothing."""

    @property
    def is_bare(self) -> bool:
        return self.factor.constant == 1

    def signed(self, is_negative: bool) -> "Term":
        return self._replace(is_negative=self.is_negative != is_negative)


class Terms:
    """With `is_strong`, 0 times anything is 0, as in the reverse sweep. Otherwise every product passes a fault on."""

    def __init__(self, p: Program, costs: Costs, is_strong: bool) -> None:
        self._p, self._costs, self.is_strong = p, costs, is_strong
        self._made: dict[tuple[Primitive, tuple[Op, ...]], Op] = {}
        self._parts: dict[Op, Sequence[Term]] = {}
        """What a base equals, in a sum that holds the bases of its parts anyway, and so their faults."""
        self._summands: dict[Op, tuple[Term, Index]] = {}

    def bare(self, value: Op) -> Term:
        return Term(value, self._p.value(1))

    def is_cheap(self, base: Op, *factors: Op) -> bool:
        """Whether an operation on the factors is less work than one on the base too."""
        work = self._costs.of(*factors)
        # A series without points is stored whole, so it may not gain an axis.
        is_stored = work.axes.step and not work.axes.points and base.axes.points
        if is_stored and all(factor.axes != work.axes for factor in factors):
            return False
        return work.is_less_than(self._costs.of(base, *factors))

    def times(self, term: Term, by: Op) -> Term | None:
        if not self.is_cheap(term.base, term.factor, by):
            return None
        return term._replace(factor=self._product(term.factor, by))

    def over(self, term: Term, by: Op) -> Term | None:
        if not self.is_cheap(term.base, term.factor, by):
            return None
        return term._replace(factor=self._apply(prim.DIV, term.factor, by))

    def guarded(self, term: Term, sound: Op, fault: Op) -> Term | None:
        """A fault in the factor spoils the product."""
        if self.is_strong or term.is_bare or not self.is_cheap(term.base, term.factor, sound):
            return None
        return term._replace(factor=self._apply(prim.SELECT, sound, term.factor, fault))

    def masked(self, term: Term, holds: Op) -> Term | None:
        """The term where a condition holds, and elsewhere 0, even if its base or its factor is at fault there."""
        if not self.is_cheap(term.base, term.factor, holds):
            return None
        factor = term.factor if term.is_bare else self._apply(prim.SELECT, holds, term.factor, 0)
        if self.is_strong and not term.is_bare:
            return term._replace(factor=factor)
        base = self._apply(prim.SELECT, holds, term.base, 0)
        self._parts[base] = [Term(term.base, holds)]
        return term._replace(base=base, factor=factor)

    def summed(self, term: Term, index: Index) -> Term:
        """Whichever of its base and its factor lacks the index stays outside the sum."""
        p = self._p
        if index not in term.base.axes.indexes:
            return Term(term.base, p.sum_along(term.factor, index), term.is_negative)
        outside = p.value(1)
        if index not in term.factor.axes.indexes:
            outside, term = term.factor, term._replace(factor=outside)
        total = p.sum_along(self.value([term._replace(is_negative=False)]), index)
        self._summands[total] = term._replace(is_negative=False), index
        return Term(total, outside, term.is_negative)

    def merged(self, terms: Sequence[Term]) -> list[Term]:
        """The same sum, with each base once."""
        terms = self._with_fewer_sums(terms)
        bases = {term.base for term in terms}
        groups: defaultdict[Op, list[Term]] = defaultdict(list)
        for term in terms:
            for part in self._among(term, bases, _DEEPEST) or ():
                groups[part.base].append(part)
        return [term for group in groups.values() for term in self._as_one(group)]

    def value(self, terms: Sequence[Term]) -> Op:
        if all(term.is_negative for term in terms):
            first = next((term for term in terms if not term.is_bare and self.is_cheap(term.base, term.factor)), None)
            terms = [self._positive(term) if term is first else term for term in terms]
        is_negative, total = self._total(
            (term.is_negative, self._product(self._masked_once(term.base), term.factor)) for term in terms
        )
        total = self._apply(prim.NEG, total) if is_negative else total
        # Two parts that cancel exactly could leave a speck once each has a factor. A slope may, but a count may not.
        if self.is_strong and 1 < len(terms) <= _MOST_PARTS:
            self._parts[total] = terms
        return total

    def _as_one(self, group: list[Term]) -> list[Term]:
        base, factors = group[0].base, [term.factor for term in group]
        is_one_fused_step = len(group) == 2 and any(term.is_bare for term in group)
        if len(group) == 1 or (is_one_fused_step and not self.is_cheap(base, *factors)):
            return group
        is_negative, factor = self._total((term.is_negative, term.factor) for term in group)
        return [Term(base, factor, is_negative, any(term.is_shared for term in group))]

    def _among(self, term: Term, bases: set[Op], depth: int) -> list[Term] | None:
        """A term as multiples of the given bases, looking as deep as it can."""
        found: list[Term] = []
        for part in self._parts.get(term.base, ()) if depth else ():
            scaled = self.times(part.signed(term.is_negative), term.factor)
            if not scaled or not (inner := self._among(scaled, bases, depth - 1)):
                found = []
                break
            found += inner
        return found or ([term] if term.base in bases else None)

    def _with_fewer_sums(self, terms: Sequence[Term]) -> list[Term]:
        """Sums along one index, of multiples of one base, as a single sum."""
        groups: defaultdict[tuple[Op, Index], dict[int, Term]] = defaultdict(dict)
        for place, term in enumerate(terms):
            if term.base in self._summands:
                summand, index = self._summands[term.base]
                axes = term.base.axes
                adds_no_axis = axes.join(term.factor.axes) == axes
                if adds_no_axis and (scaled := self.times(summand.signed(term.is_negative), term.factor)):
                    groups[summand.base, index][place] = scaled
        kept = dict(enumerate(terms))
        for (_, index), group in groups.items():
            if sum(not terms[place].is_shared for place in group) > 1:
                for place in group:
                    del kept[place]
                kept[min(group)] = self.bare(self._p.sum_along(self.value(self._as_one([*group.values()])), index))
        return [kept[place] for place in sorted(kept)]

    def _masked_once(self, base: Op) -> Op:
        """Two choices of 0, one inside the other, as one."""
        inner = base.args[1] if _is_mask(base) else base
        if inner is base or not _is_mask(inner) or not self.is_cheap(inner.args[1], base.args[0], inner.args[0]):
            return base
        return self._apply(prim.SELECT, self._apply(prim.AND, base.args[0], inner.args[0]), inner.args[1], 0)

    def _positive(self, term: Term) -> Term:
        return term._replace(factor=self._apply(prim.NEG, term.factor), is_negative=False)

    def _total(self, signed: Iterable[tuple[bool, Op]]) -> tuple[bool, Op]:
        """Adds the cheapest first, and those of equal cost in their order."""
        (is_negative, total), *rest = sorted(signed, key=lambda each: self._costs.of(each[1]).rank)
        for is_taken_off, value in rest:
            if is_taken_off == is_negative:
                total = self._apply(prim.ADD, total, value)
            else:
                total = self._apply(prim.SUB, *((value, total) if is_negative else (total, value)))
                is_negative = False
        return is_negative, total

    def _product(self, a: Op, b: Op) -> Op:
        for one, other in ((a, b), (b, a)):
            if one.constant == 1:
                return other
            if one.dtype == "bool" and _is_mask(other) and other.args[0] is one:
                return other
            if one.dtype == "bool" and self.is_strong:
                return self._apply(prim.SELECT, one, other, 0)
        is_plain = not self.is_strong or (a.bounds and b.bounds) or _is_never_zero(a) or _is_never_zero(b)
        return self._apply(prim.MUL if is_plain else prim.STRONG_MUL, a, b)

    def _apply(self, primitive: Primitive, *values: Value) -> Op:
        """Always shared, so that a value has the same digits for all its users."""
        p = self._p
        key = (primitive, args := tuple(map(p.value, values)))
        if key not in self._made:
            self._made[key] = p.keeping_axes(primitive, args)
        return self._made[key]


def _is_mask(op: Op) -> bool:
    return op.opcode is prim.SELECT and op.args[2].constant == 0


def _is_never_zero(op: Op) -> bool:
    return op.bounds is not None and not op.bounds.low <= 0 <= op.bounds.high

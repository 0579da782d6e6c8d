"""What one state holds, as the decrements of a step work through it: its policies, or an amount that they carry."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from thiele.compiler.names.terms import Operand, Term, Writer
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, did_you_mean, listed

Exits = list[tuple[st.Decrement, Term]]
"""Decrements that act at once, each with the share that it takes."""


@dataclass
class Pool:
    name: str
    keys: tuple[ex.Binder, ...]
    """Those of its cohorts. If the state has a duration, that is the first."""
    left: str
    """The name of what is still here, by those keys."""
    arrivals: list[str] = field(default_factory=list)
    exits: list[Exits] = field(default_factory=list)

    @staticmethod
    def of(state: st.State) -> "Pool":
        if state.duration:
            return Pool(state.name, (state.duration,), f"{state.name}.cohorts")
        return Pool(state.name, (), state.name)

    def read(self, write: Writer, name: str) -> Term:
        return write.cell(name, *self.keys)

    def whole(self, write: Writer, name: str) -> Term:
        return write.summed(self.read(write, name), *self.keys)

    def gone_by(self, decrement: str) -> str:
        return f"{decrement} from {self.name}"

    def take(self, exits: Exits) -> Iterator[st.Formula]:
        self.exits.append(exits)
        before = self.left
        for decrement, share in exits:
            write, gone = Writer(decrement.span), self.gone_by(decrement.name)
            yield write.formula(gone, self.read(write, before) * share, *self.keys)
            yield write.formula(f"after {gone}", self.read(write, self.left) - self.read(write, gone), *self.keys)
            self.left = f"after {gone}"


def exists(name: ex.Name, known: list[str], what: str, product: st.Product, report: Report) -> bool:
    if name.name not in known:
        message = f"product '{product.name}' has no {what} '{name.name}'"
        report.error(message, name.span, *did_you_mean(name.name, known))
    return name.name in known


def if_entered_in(state: st.State, value: Term, product: st.Product) -> Operand:
    """A value for the points that enter in a state, and 0 for the others."""
    enter, states = product.first(st.Enter), product.all(st.State)
    if not enter or not enter.state:
        return value if state is states[0] else 0
    write = Writer(enter.state.span)
    matches = {each.name: write(enter.state).test(fn.EQUAL, write.label(each.name)) for each in states}
    choices = listed([f'"{name}"' for name in matches], "or")
    unknown = write.apply(fn.ERROR, write.label(f"the state that a point enters in must be {choices}"))
    return matches[state.name].choose(value, write.fold(fn.OR, matches.values()).choose(0, unknown))


def starting_duration(state: st.State) -> Term:
    assert state.duration is not None
    write, first = Writer((state.starting or state).span), state.duration.source[0]
    start = write.apply(fn.WHOLE_STEP, state.starting or first)
    too_few = write.label(f"a point cannot start below the range of '{state.duration.name}'")
    return start.test(fn.LESS, first).choose(too_few.apply(fn.ERROR), start)


def cohorts(
    state: st.State, name: str, staying: str, arrivals: Operand, opening: Operand, *other_keys: ex.Binder
) -> st.Formula:
    """What a state holds at each duration as a step starts, from what stayed in it and what arrived a step before."""
    assert state.duration is not None
    write, others = Writer(state.span), [key.name for key in other_keys]
    steps, (first, last) = write(state.duration.name), state.duration.source
    # The last cohort also holds all who have been in the state for longer.
    moved = steps.test(fn.EQUAL, first).choose(arrivals, write.lookup(staying, steps - 1, *others))
    closing = moved + steps.test(fn.EQUAL, last).choose(write.lookup(staying, steps, *others), 0)
    seeded = steps.test(fn.EQUAL, starting_duration(state).apply(prim.MIN, last)).choose(opening, 0)
    return write.formula(name, write.apply(fn.PREV, closing, seeded), state.duration, *other_keys)

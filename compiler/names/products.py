"""The formulas that a product defines without being asked: its counts, states, lives and decrements."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce

from thiele.compiler.names.competition import shares_leaving
from thiele.compiler.names.dated import EXPIRE_STEP, boundaries, start_of_policy_years
from thiele.compiler.names.symbols import OWN_STEP
from thiele.compiler.names.terms import Operand, Term, Writer, cash_flow
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.timeline import Clock
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, did_you_mean, listed

# A space in a name keeps it out of a spec's reach.
EXPOSED_TO = "exposed to "
UNFINISHED = ("points that outlast the timeline", "policies that outlast it", "policies that enter")
SPARED = "in place of all"
"""Follows a decrement or a life: how many leave on the steps where, but for the margins, all would."""
_STEP_OF_YEAR = "step of policy year"


@dataclass
class _Pool:
    """The policies in one state, as the decrements of a step work through them."""

    name: str
    duration: ex.Binder | None
    left: str
    """The name of those who are still here, by duration if the state has one."""
    arrivals: list[str] = field(default_factory=list)

    def read(self, write: Writer, name: str) -> Term:
        return write.lookup(name, self.duration.name) if self.duration else write(name)

    def whole(self, write: Writer, name: str) -> Term:
        return write.summed(self.read(write, name), self.duration) if self.duration else write(name)


def _spared(write: Writer, name: str, leaving: Term) -> st.Formula:
    rate = write(f"{name}.rate")
    is_opened = rate.test(fn.LESS, 1).apply(fn.AND, rate.apply(fn.LOCKED).test(fn.AT_LEAST, 1))
    return write.formula(f"{name} {SPARED}", is_opened.choose(leaving, 0).apply(fn.SUM).apply(fn.TOTAL))


class ProductFormulas:
    def __init__(self, product: st.Product, clock: Clock, report: Report) -> None:
        self._product, self._clock, self._report = product, clock, report
        self._states = product.all(st.State)
        pools = [_Pool(s.name, s.duration, f"{s.name}.cohorts" if s.duration else s.name) for s in self._states]
        self._pools = {pool.name: pool for pool in pools or [_Pool("in_force", None, "in_force")]}

    def __iter__(self) -> Iterator[st.Formula]:
        product, write = self._product, Writer(self._product.span)
        enter, issue = product.first(st.Enter), product.first(st.Issue)
        entering, issuing = (Writer((statement or product).span) for statement in (enter, issue))
        yield from boundaries(product, self._clock)
        since_issue = issuing("t") - start_of_policy_years(product)
        yield issuing.formula(_STEP_OF_YEAR, since_issue.apply(fn.MOD, self._clock.per_year))

        for life in product.all(st.Life):
            yield from self._life(life)
        for statement in product.body:
            if isinstance(statement, st.Decrement):
                yield from self._decrements((statement,), by_force=False)
            elif isinstance(statement, st.Competing) and statement.decrements:
                yield from self._decrements(statement.decrements, statement.by_force)

        count = entering((enter and enter.count) or 1)
        if self._states:
            yield from self._state_counts(count, enter)
            yield write.formula("in_force", write.fold(prim.ADD, self._pools))
            yield write.formula("survivors", write.fold(prim.ADD, (f"{name}.survivors" for name in self._pools)))
        else:
            if enter and enter.state:
                self._report.error(f"product '{product.name}' has no states to enter in", enter.state.span)
            yield write.formula("in_force", write.apply(fn.PREV, "survivors", count))
            yield write.formula("survivors", self._pools["in_force"].left)
        yield write.formula("expiries", write(OWN_STEP).test(fn.EQUAL, write(EXPIRE_STEP) - 1).choose("survivors", 0))
        left = write(EXPIRE_STEP).test(fn.MORE, self._clock.steps).choose(write.apply(fn.FINAL, "survivors"), 0)
        entered = write.apply(fn.GREATEST, write.apply(prim.ABS, "in_force"))
        for name, value in zip(UNFINISHED, (left.test(fn.UNEQUAL, 0), left, entered), strict=True):
            yield write.formula(name, value.apply(fn.TOTAL))
        yield cash_flow(product, totalled=False)

    def _probability(self, write: Writer, rate: Term, incidence: st.Incidence) -> Term:
        per_year = self._clock.per_year
        if incidence.spread == "force":
            return rate.apply(fn.PROBABILITY, {"year": 1, "month": 12, "step": per_year}[incidence.per] / per_year)
        annual = rate.apply(fn.PROBABILITY, 1)
        if incidence.spread == "uniformly":
            return annual / (per_year - annual * _STEP_OF_YEAR)
        return write(_STEP_OF_YEAR).test(fn.EQUAL, per_year - 1).choose(annual, 0)

    def _life(self, life: st.Life) -> Iterator[st.Formula]:
        name, write = life.name, Writer(life.span)
        yield write.formula(name, write.apply(fn.PREV, f"{name}.survivors", 1))
        yield write.formula(f"{name}.rate", life.incidence.rate)
        yield write.formula(f"{name}.q", self._probability(write, write(f"{name}.rate"), life.incidence))
        yield write.formula(f"{name}.deaths", write(name) * f"{name}.q")
        yield write.formula(f"{name}.survivors", write(name) - f"{name}.deaths")
        yield _spared(write, name, write(f"{name}.deaths") * "in_force")

    def _rate_of_lives(self, decrement: st.Decrement, write: Writer) -> Term:
        """The chance that a joint or last-survivor status ends in this step, for independent lives."""
        known = [life.name for life in self._product.all(st.Life)]
        lives = list(dict.fromkeys(life.name for life in decrement.lives if self._exists(life, known, "life")))

        def any_of(part: str) -> Term:
            return reduce(lambda a, b: a + (1 - a) * b, (write(f"{life}{part}") for life in lives), write(0))

        if decrement.death == "first":
            return any_of(".q")
        return any_of("").test(fn.MORE, 0).choose(1 - any_of(".survivors") / any_of(""), 1)

    def _exists(self, name: ex.Name, known: list[str], what: str) -> bool:
        if name.name not in known:
            message = f"product '{self._product.name}' has no {what} '{name.name}'"
            self._report.error(message, name.span, *did_you_mean(name.name, known))
        return name.name in known

    def _pool(self, name: ex.Name | None) -> _Pool | None:
        known = [state.name for state in self._states]
        return self._pools[name.name] if name and self._exists(name, known, "state") else None

    def _decrements(self, group: tuple[st.Decrement, ...], by_force: bool) -> Iterator[st.Formula]:
        """Decrements that act at once. One that acts alone is a group of one."""
        sources = {decrement.name: self._pool(decrement.source) for decrement in group}
        chances = {}
        for decrement in group:
            name, write, source = decrement.name, Writer(decrement.span), sources[decrement.name]
            key, read = (source.duration, source.read) if source else (None, Writer.__call__)
            incidence, rate = decrement.incidence, read(write, f"{name}.rate")
            yield write.formula(
                f"{name}.rate", incidence.rate if incidence else self._rate_of_lives(decrement, write), key
            )
            yield write.formula(
                f"{name}.q",
                self._probability(write, rate, incidence) if incidence else rate.apply(fn.PROBABILITY, 1),
                key,
            )
            if incidence and key is None:
                yield _spared(write, name, write(name))
            chances[name] = read(write, f"{name}.q")
            if destination := self._pool(decrement.destination):
                destination.arrivals.append(name)

        leaving: dict[str, list[Term]] = {decrement.name: [] for decrement in group}
        exposed: dict[str, list[Term]] = {decrement.name: [] for decrement in group}
        for pool in self._pools.values():
            acting = [decrement for decrement in group if sources[decrement.name] in (None, pool)]
            shares = shares_leaving([chances[decrement.name] for decrement in acting], by_force)
            before = pool.left
            for decrement, share in zip(acting, shares, strict=True):
                write, gone = Writer(decrement.span), f"{decrement.name} from {pool.name}"
                yield write.formula(gone, pool.read(write, before) * share, pool.duration)
                yield write.formula(
                    f"after {gone}", pool.read(write, pool.left) - pool.read(write, gone), pool.duration
                )
                leaving[decrement.name].append(pool.whole(write, gone))
                exposed[decrement.name].append(pool.whole(write, before))
                pool.left = f"after {gone}"
        for decrement in group:
            write = Writer(decrement.span)
            yield write.formula(decrement.name, write.fold(prim.ADD, leaving[decrement.name]))
            yield write.formula(EXPOSED_TO + decrement.name, write.fold(prim.ADD, exposed[decrement.name]))

    def _opening(self, state: st.State, count: Term, enter: st.Enter | None) -> Operand:
        if not enter or not enter.state:
            return count if state is self._states[0] else 0
        write = Writer(enter.state.span)
        matches = {name: write(enter.state).test(fn.EQUAL, write.label(name)) for name in self._pools}
        choices = listed([f'"{name}"' for name in self._pools], "or")
        unknown = write.apply(fn.ERROR, write.label(f"the state that a point enters in must be {choices}"))
        return matches[state.name].choose(count, write.fold(fn.OR, matches.values()).choose(0, unknown))

    def _state_counts(self, count: Term, enter: st.Enter | None) -> Iterator[st.Formula]:
        """Those who change state arrive at the end of the step."""
        for state in self._states:
            name, write, pool = state.name, Writer(state.span), self._pools[state.name]
            opening, arrivals = self._opening(state, count, enter), write.fold(prim.ADD, pool.arrivals)
            yield write.formula(f"{name}.survivors", pool.whole(write, pool.left) + arrivals)
            if state.duration is None:
                yield write.formula(name, write.apply(fn.PREV, f"{name}.survivors", opening))
                continue
            steps, (first, last) = write(state.duration.name), state.duration.source
            # The last cohort also holds all who have been in the state for longer.
            moved = steps.test(fn.EQUAL, first).choose(arrivals, write.lookup(pool.left, steps - 1))
            closing = moved + steps.test(fn.EQUAL, last).choose(pool.read(write, pool.left), 0)
            starting = Writer((state.starting or state).span)
            start = starting.apply(fn.WHOLE_STEP, state.starting or first)
            too_few = starting.label(f"a point cannot start below the range of '{state.duration.name}'")
            start = start.test(fn.LESS, first).choose(too_few.apply(fn.ERROR), start)
            seeded = steps.test(fn.EQUAL, start.apply(prim.MIN, last)).choose(opening, 0)
            yield write.formula(f"{name}.cohorts", write.apply(fn.PREV, closing, seeded), state.duration)
            yield write.formula(name, pool.whole(write, f"{name}.cohorts"))

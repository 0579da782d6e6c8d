"""The formulas that a product defines without being asked: its counts, states, lives and decrements."""

from collections.abc import Iterator
from functools import reduce

from thiele.compiler.names.amounts import AmountFormulas
from thiele.compiler.names.competition import shares_leaving
from thiele.compiler.names.dated import EXPIRE_STEP, STEP_OF_YEAR, at_expiry, boundaries, start_of_policy_years
from thiele.compiler.names.pools import Pool, cohorts, exists, if_entered_in
from thiele.compiler.names.terms import Term, Writer, cash_flow
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.timeline import Clock
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report

# A space in a name keeps it out of a spec's reach.
EXPOSED_TO = "exposed to "
UNFINISHED = ("points that outlast the timeline", "policies that outlast it", "policies that enter")
SPARED = "in place of all"
"""Follows a decrement or a life: how many leave on the steps where, but for the margins, all would."""


def _spared(write: Writer, name: str, leaving: Term) -> st.Formula:
    rate = write(f"{name}.rate")
    is_opened = rate.test(fn.LESS, 1).apply(fn.AND, rate.apply(fn.LOCKED).test(fn.AT_LEAST, 1))
    return write.formula(f"{name} {SPARED}", is_opened.choose(leaving, 0).apply(fn.SUM).apply(fn.TOTAL))


class ProductFormulas:
    def __init__(self, product: st.Product, clock: Clock, report: Report) -> None:
        self._product, self._clock, self._report = product, clock, report
        self._states = product.all(st.State)
        pools = [Pool.of(state) for state in self._states]
        self._pools = {pool.name: pool for pool in pools or [Pool("in_force", (), "in_force")]}

    def __iter__(self) -> Iterator[st.Formula]:
        product, write = self._product, Writer(self._product.span)
        enter, issue = product.first(st.Enter), product.first(st.Issue)
        entering, issuing = (Writer((statement or product).span) for statement in (enter, issue))
        yield from boundaries(product, self._clock)
        since_issue = issuing("t") - start_of_policy_years(product)
        yield issuing.formula(STEP_OF_YEAR, since_issue.apply(fn.MOD, self._clock.per_year))

        for life in product.all(st.Life):
            yield from self._life(life)
        for statement in product.body:
            if isinstance(statement, st.Decrement):
                yield from self._decrements((statement,), by_force=False)
            elif isinstance(statement, st.Competing) and statement.decrements:
                yield from self._decrements(statement.decrements, statement.by_force)

        count = entering((enter and enter.count) or 1)
        if self._states:
            yield from self._state_counts(count)
            yield write.formula("in_force", write.fold(prim.ADD, self._pools))
            yield write.formula("survivors", write.fold(prim.ADD, (f"{name}.survivors" for name in self._pools)))
        else:
            if enter and enter.state:
                self._report.error(f"product '{product.name}' has no states to enter in", enter.state.span)
            yield write.formula("in_force", write.apply(fn.PREV, "survivors", count))
            yield write.formula("survivors", self._pools["in_force"].left)
        for amount in product.all(st.Amount):
            yield from AmountFormulas(amount, product, self._pools, self._clock, self._report).formulas(count)
        yield write.formula("expiries", at_expiry(write("survivors")))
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
            return annual / (per_year - annual * STEP_OF_YEAR)
        return write(STEP_OF_YEAR).test(fn.EQUAL, per_year - 1).choose(annual, 0)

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
        found = (life.name for life in decrement.lives if exists(life, known, "life", self._product, self._report))
        lives = list(dict.fromkeys(found))

        def any_of(part: str) -> Term:
            return reduce(lambda a, b: a + (1 - a) * b, (write(f"{life}{part}") for life in lives), write(0))

        if decrement.death == "first":
            return any_of(".q")
        return any_of("").test(fn.MORE, 0).choose(1 - any_of(".survivors") / any_of(""), 1)

    def _pool(self, name: ex.Name | None) -> Pool | None:
        known = [state.name for state in self._states]
        return self._pools[name.name] if name and exists(name, known, "state", self._product, self._report) else None

    def _decrements(self, group: tuple[st.Decrement, ...], by_force: bool) -> Iterator[st.Formula]:
        """Decrements that act at once. One that acts alone is a group of one."""
        sources = {decrement.name: self._pool(decrement.source) for decrement in group}
        chances = {}
        for decrement in group:
            name, write, source = decrement.name, Writer(decrement.span), sources[decrement.name]
            keys = source.keys if source else ()
            incidence, rate = decrement.incidence, write.cell(f"{name}.rate", *keys)
            yield write.formula(
                f"{name}.rate", incidence.rate if incidence else self._rate_of_lives(decrement, write), *keys
            )
            yield write.formula(
                f"{name}.q",
                self._probability(write, rate, incidence) if incidence else rate.apply(fn.PROBABILITY, 1),
                *keys,
            )
            if incidence and not keys:
                yield _spared(write, name, write(name))
            chances[name] = write.cell(f"{name}.q", *keys)
            if destination := self._pool(decrement.destination):
                destination.arrivals.append(name)

        leaving: dict[str, list[Term]] = {decrement.name: [] for decrement in group}
        exposed: dict[str, list[Term]] = {decrement.name: [] for decrement in group}
        for pool in self._pools.values():
            acting = [decrement for decrement in group if sources[decrement.name] in (None, pool)]
            shares = shares_leaving([chances[decrement.name] for decrement in acting], by_force)
            for decrement in acting:
                write = Writer(decrement.span)
                leaving[decrement.name].append(pool.whole(write, pool.gone_by(decrement.name)))
                exposed[decrement.name].append(pool.whole(write, pool.left))
            yield from pool.take(list(zip(acting, shares, strict=True)))
        for decrement in group:
            write = Writer(decrement.span)
            yield write.formula(decrement.name, write.fold(prim.ADD, leaving[decrement.name]))
            yield write.formula(EXPOSED_TO + decrement.name, write.fold(prim.ADD, exposed[decrement.name]))

    def _state_counts(self, count: Term) -> Iterator[st.Formula]:
        """Those who change state arrive at the end of the step."""
        for state in self._states:
            name, write, pool = state.name, Writer(state.span), self._pools[state.name]
            opening, arrivals = if_entered_in(state, count, self._product), write.fold(prim.ADD, pool.arrivals)
            yield write.formula(f"{name}.survivors", pool.whole(write, pool.left) + arrivals)
            if state.duration is None:
                yield write.formula(name, write.apply(fn.PREV, f"{name}.survivors", opening))
            else:
                yield cohorts(state, f"{name}.cohorts", pool.left, arrivals, opening)
                yield write.formula(name, pool.whole(write, f"{name}.cohorts"))

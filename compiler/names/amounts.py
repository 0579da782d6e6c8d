"""The formulas of an amount that the policies in a state carry. None divides by a count."""

from collections.abc import Iterator

from thiele.compiler.names.dated import ENTER_STEP, STEP_OF_YEAR, at_expiry
from thiele.compiler.names.pools import Pool, cohorts, exists, if_entered_in, starting_duration
from thiele.compiler.names.symbols import OWN_STEP
from thiele.compiler.names.terms import Operand, Term, Writer
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.timeline import Clock
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, first_at

_MEMBERS = ("survivors", "expiries", "rate", "cohorts")
_ANNIVERSARY = "anniversary step"
"""A key: on which step of each year of the projection a cohort starts another year in its state."""


def _growth(name: str) -> str:
    return f"growth of {name}"


class AmountFormulas:
    def __init__(
        self, amount: st.Amount, product: st.Product, counts: dict[str, Pool], clock: Clock, report: Report
    ) -> None:
        """`counts` has each state's policies, once all the decrements have acted."""
        self._amount, self._product, self._counts, self._clock, self._report = amount, product, counts, clock, report
        self._write = Writer(amount.span)
        self._states = {state.name: state for state in product.all(st.State)}

    def formulas(self, count: Term) -> Iterator[st.Formula]:
        amount, name, write = self._amount, self._amount.name, self._write
        if not exists(amount.state, list(self._states), "state", self._product, self._report):
            yield write.formula(name, write("in_force"))
            return
        state, pool = self._states[amount.state.name], self._pool(amount)
        opening_name = pool.left
        for exits in self._counts[state.name].exits:
            yield from pool.take(exits)
            for decrement, _ in exits:
                if decrement.name in _MEMBERS:
                    message = f"'{name}.{decrement.name}' has a meaning already, so this decrement needs another name"
                    self._report.error(message, decrement.span)
                yield write.formula(f"{name}.{decrement.name}", pool.whole(write, pool.gone_by(decrement.name)))
        staying = pool.left
        if amount.growth:
            staying = f"{name} that stays"
            yield from self._growth_formulas(amount.growth, pool)
            yield write.formula(staying, pool.read(write, pool.left) * pool.read(write, _growth(name)), *pool.keys)

        arriving = f"{name} that arrives"
        yield write.formula(arriving, write.fold(prim.ADD, self._arrivals(state)))
        yield write.formula(f"{name}.survivors", pool.whole(write, staying) + arriving)
        yield write.formula(f"{name}.expiries", at_expiry(write(f"{name}.survivors")))
        arrivals, opening = write(arriving), write(self._opening(state, count))
        if anniversary := self._anniversary_key(amount):
            arrivals = self._is_anniversary(write(OWN_STEP) + 1).choose(arrivals, 0)
            opening = self._is_anniversary(write(ENTER_STEP) - self._steps_spent(state)).choose(opening, 0)
        if state.duration:
            yield cohorts(state, opening_name, staying, arrivals, opening, *anniversary)
        else:
            closing = pool.read(write, staying) + arrivals if anniversary else write(f"{name}.survivors")
            yield write.formula(opening_name, closing.apply(fn.PREV, opening), *pool.keys)
        if pool.keys:
            yield write.formula(name, pool.whole(write, opening_name))

    def _pool(self, amount: st.Amount) -> Pool:
        keys = (*self._counts[amount.state.name].keys, *self._anniversary_key(amount))
        return Pool(amount.name, keys, f"{amount.name}.cohorts" if keys else amount.name)

    def _anniversary_key(self, amount: st.Amount) -> tuple[ex.Binder, ...]:
        if not amount.growth or amount.growth.anniversary != "arrival" or self._clock.per_year == 1:
            return ()
        write = Writer(amount.growth.span)
        ends = (write(0).expr, write(self._clock.per_year - 1).expr)
        return (ex.Binder(span=write.span, name=_ANNIVERSARY, form="range", source=ends),)

    def _is_anniversary(self, step: Term) -> Term:
        return step.apply(fn.MOD, self._clock.per_year).test(fn.EQUAL, _ANNIVERSARY)

    def _growth_formulas(self, growth: st.Growth, pool: Pool) -> Iterator[st.Formula]:
        """Its rate, and the factor by which what is held through a step has grown as the next starts."""
        name, write, per_year = self._amount.name, Writer(growth.span), self._clock.per_year
        duration = self._counts[self._amount.state.name].keys
        yield write.formula(f"{name}.rate", growth.rate, *duration)
        factor = write.cell(f"{name}.rate", *duration) + 1
        periods = {"year": 1, "month": 12, "step": per_year}[growth.per]
        if self._anniversary_key(self._amount):
            factor = self._is_anniversary(write(OWN_STEP) + 1).choose(factor, 1)
        elif growth.anniversary == "policy":
            factor = write(STEP_OF_YEAR).test(fn.EQUAL, per_year - 1).choose(factor, 1)
        elif periods != per_year:
            factor = factor.apply(prim.POW, periods / per_year)
        yield write.formula(_growth(name), factor, *pool.keys)

    def _opening(self, state: st.State, count: Term) -> Operand:
        amount, enter = self._amount, self._product.first(st.Enter)
        if amount.starting:
            if state is not next(iter(self._states.values())) and not (enter and enter.state):
                remedy = "say which state each point is in: enter in state status"
                self._report.error(f"no point enters in '{state.name}', so none starts with this", amount.span, remedy)
            return if_entered_in(state, count * amount.starting, self._product)
        cause = f"'{amount.name}' does not say what the points that enter in '{state.name}' start with"
        remedy = f"write: amount {amount.name} in {state.name} starting ..."
        if state is next(iter(self._states.values())) and not (enter and enter.state):
            self._report.error(cause, amount.span, remedy)
        return if_entered_in(state, self._write.label(f"{cause}; {remedy}").apply(fn.ERROR), self._product)

    def _steps_spent(self, state: st.State) -> Operand:
        """In the state, by a point that enters in it."""
        if state.duration:
            return starting_duration(state) - state.duration.source[0]
        if self._amount.starting:
            message = f"the points that enter in '{state.name}' have no known anniversary of arrival"
            remedy = f"give the steps that each has spent there: state {state.name} with steps in 0..0 starting ..."
            self._report.error(message, self._amount.span, remedy)
        return 0

    def _arrivals(self, state: st.State) -> Iterator[Term]:
        amount, given = self._amount, dict[str, st.Arrival]()
        inward = self._counts[state.name].arrivals
        for arrival in amount.arrivals:
            name = arrival.decrement.name
            if (first := given.setdefault(name, arrival)) is not arrival:
                self._report.error(f"'{name}' is given twice", arrival.span, first_at(first.span, arrival.span))
            elif exists(arrival.decrement, inward, f"decrement to '{state.name}' named", self._product, self._report):
                yield self._share(arrival, arrival.share_of) if arrival.share_of else self._for_each(arrival)
        for name in (name for name in inward if name not in given):
            remedy = f"add {{ {name}: ... each }}, or a share of another amount, as in {{ {name}: 50% of ... }}"
            self._report.error(f"'{amount.name}' does not say what '{name}' bring to it", amount.span, remedy)

    def _left_by(self, decrement: str) -> list[Pool]:
        """The states that a decrement takes from."""
        return [
            pool
            for pool in self._counts.values()
            if any(each.name == decrement for exits in pool.exits for each, _ in exits)
        ]

    def _for_each(self, arrival: st.Arrival) -> Term:
        write, name = Writer(arrival.span), arrival.decrement.name
        source, *others = self._left_by(name)
        if others:
            return write(name) * arrival.value
        return write.summed(source.read(write, source.gone_by(name)) * arrival.value, *source.keys)

    def _share(self, arrival: st.Arrival, share_of: ex.Name) -> Term:
        write, name = Writer(arrival.span), arrival.decrement.name
        amounts = {each.name: each for each in self._product.all(st.Amount)}
        if not exists(share_of, list(amounts), "amount", self._product, self._report):
            return write(0)
        carried = amounts[share_of.name]
        if [pool.name for pool in self._left_by(name)] != [carried.state.name]:
            message = f"'{carried.name}' is held in '{carried.state.name}', but '{name}' takes from another state"
            self._report.error(message, share_of.span, "give each state's leavers a decrement, with 'from'")
            return write(0)
        pool = self._pool(carried)
        # They stay to the end of the step, or a move on the eve of an anniversary would cost a year's growth.
        gone = pool.read(write, pool.gone_by(name))
        grown = gone * pool.read(write, _growth(carried.name)) if carried.growth else gone
        return write.summed(grown * arrival.value, *pool.keys)

"""When a product's points are issued, enter and expire, and the policy years that follow from that."""

from collections.abc import Iterator

from thiele.compiler.names.symbols import OWN_STEP
from thiele.compiler.names.terms import Operand, Term, Writer
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.timeline import Clock
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st

# A space in a name keeps it out of a spec's reach.
ENTER_STEP = "enter step"
EXPIRE_STEP = "expire step"
ISSUE_STEP = "issue step"
STEP_OF_YEAR = "step of policy year"
_LATEST_STEP = "latest expire step"
HAS_ENDED = "has ended"


def _step(moment: st.Moment) -> Operand:
    if not moment.is_date:
        return moment.expr
    day = moment.expr
    while isinstance(day, ex.Group):
        day = day.args[0]
    if isinstance(day, ex.Label):
        # In `on date("2030-01-01")`, the statement has taken the function's name.
        day = ex.Call(span=day.span, function=ex.Name(span=day.span, name="date"), named=(None,), args=(day,))
    return Writer(moment.span).apply(fn.STEP_OF, day)


def boundaries(product: st.Product, clock: Clock) -> Iterator[st.Formula]:
    enter, expire, issue = product.first(st.Enter), product.first(st.Expire), product.first(st.Issue)
    entering, expiring, issuing = (Writer((statement or product).span) for statement in (enter, expire, issue))
    first: Operand = 0
    if enter and enter.moment:
        first = _step(enter.moment)
    elif issue and issue.moment.is_date:
        first = issuing.apply(prim.MAX, ISSUE_STEP, 0)
    yield entering.formula(ENTER_STEP, entering.apply(fn.FIRST_STEP, first))
    stop = _step(expire.moment) if expire else clock.steps + 1
    yield expiring.formula(scheduled_expiry(product), expiring.apply(fn.WHOLE_STEP, stop))
    if ending := product.first(st.Ending):
        yield from _expiry_on_condition(ending)
    if issue:
        yield issuing.formula(ISSUE_STEP, issuing.apply(fn.WHOLE_STEP, _step(issue.moment)))


def scheduled_expiry(product: st.Product) -> str:
    return _LATEST_STEP if product.first(st.Ending) else EXPIRE_STEP


def _expiry_on_condition(ending: st.Ending) -> Iterator[st.Formula]:
    write = Writer(ending.span)
    # Once it has held, the condition is not read again, so its later faults do not count.
    yield write.formula(HAS_ENDED, write.apply(fn.PREV, HAS_ENDED, 0).apply(fn.OR, ending.condition))
    steps_covered = write.apply(fn.NOT, HAS_ENDED).apply(fn.SUM)
    found = write.apply(fn.FINAL, HAS_ENDED).choose(steps_covered + ENTER_STEP, _LATEST_STEP)
    yield write.formula(EXPIRE_STEP, found.apply(fn.UNENDED).apply(fn.WHOLE_STEP))


def change_to_unended(ending: st.Ending) -> st.Change:
    """The one by which cover runs on to its latest step."""
    target, latest = (ex.Name(span=ending.span, name=name) for name in (EXPIRE_STEP, _LATEST_STEP))
    return st.Change(span=ending.span, target=target, operator="=", expr=latest)


def at_expiry(value: Term) -> Term:
    """A value on the step before `expire`, and 0 on the others."""
    write = Writer(value.expr.span)
    return write(OWN_STEP).test(fn.EQUAL, write(EXPIRE_STEP) - 1).choose(value, 0)


def start_of_policy_years(product: st.Product) -> str:
    return ISSUE_STEP if product.first(st.Issue) else ENTER_STEP


def durations(product: st.Product, clock: Clock) -> Iterator[st.Formula]:
    if issue := product.first(st.Issue):
        write = Writer(issue.span)
        steps = write("t") - ISSUE_STEP
        yield write.formula("policy_year", steps.apply(fn.FLOOR_DIVIDE, clock.per_year) + 1)
        yield write.formula("policy_month", (steps if clock.per_year == 12 else steps * (12 // clock.per_year)) + 1)


def changes_from_issue(product: st.Product, issue: st.Issue, clock: Clock) -> Iterator[st.Change]:
    """Those that move each point's cover, so that it starts on step 0 with its issue."""
    write = Writer(issue.span)

    def change(name: str, value: Term) -> st.Change:
        return st.Change(
            span=value.expr.span, target=ex.Name(span=issue.span, name=name), operator="=", expr=value.expr
        )

    yield change(ENTER_STEP, write(0))
    if expire := product.first(st.Expire):
        write, scheduled = Writer(expire.span), scheduled_expiry(product)
        steps = write.apply(fn.BEFORE, scheduled) - ISSUE_STEP
        too_long = write.label("from its issue, this point's cover is longer than the timeline: lengthen that")
        yield change(scheduled, steps.test(fn.MORE, clock.steps).choose(too_long.apply(fn.ERROR), steps))

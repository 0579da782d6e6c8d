"""When a product's points are issued, enter and expire, and the policy years that follow from that."""

from collections.abc import Iterator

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
    yield expiring.formula(EXPIRE_STEP, expiring.apply(fn.WHOLE_STEP, stop))
    if issue:
        yield issuing.formula(ISSUE_STEP, issuing.apply(fn.WHOLE_STEP, _step(issue.moment)))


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
        write = Writer(expire.span)
        steps = write.apply(fn.BEFORE, EXPIRE_STEP) - ISSUE_STEP
        too_long = write.label("from its issue, this point's cover is longer than the timeline: lengthen that")
        yield change(EXPIRE_STEP, steps.test(fn.MORE, clock.steps).choose(too_long.apply(fn.ERROR), steps))

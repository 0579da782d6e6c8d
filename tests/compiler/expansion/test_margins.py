import pytest

import thiele
from tests.helpers import EXAMPLE, close, error_of, workspace_of
from thiele.compiler.pipeline import Request, make_plan
from thiele.compiler.tuning import Tuning

STACK = """
assume x = 10
margin add { x += 1 }
margin double { x *= 2 }
"""


def test_margins_stack_outermost_first(expect):
    spec = """
        a = x under add under double
        b = x under double under add
        twice = x under add under add
        innermost = x under add under double under add
        inside = x under add
        c = inside under double
        fixed = (x + locked(x under add)) under double
    """
    expect(STACK + spec, {"a": 21, "b": 22, "twice": 11, "innermost": 21, "c": 21, "fixed": 31})


def test_under_from_outside_is_outermost(load):
    model = load(STACK + "result y = x under add\nresult z = locked(x)\nresult w = x")
    assert dict(model.run(under="double")) == {"y": 21, "z": 10, "w": 20}
    assert model.run(under=["add", "double"])["w"] == 21


def test_other_names_have_every_margin_applied(expect):
    spec = """
        y = 3 * x
        z = 100
        margin both {
          assume load = 50%
          y += x
          x *= 1 + load
          z = before(y)
        }
        margin heavy { both.load = 100% }
        a = y under both
        b = y under both under heavy
        outer = z under both under double
        inner = z under add under both
    """
    expect(STACK + spec, {"a": 60, "b": 80, "outer": 60, "inner": 33})


def test_a_change_to_a_recursive_formula_compounds(expect):
    spec = "timeline annual for 3 years\nf = prev(f, 1) + 1\nmargin m { f *= 2 }\ng = f under m"
    expect(spec, {"f": [2, 3, 4], "g": [4, 10, 22]})


def test_tables_as_targets(expect):
    spec = """
        timeline annual for 2 years
        table q[k] { 0: 10, 1: 20 }
        table r[k] { 0..: 7 }
        margin scaled { q *= 1 + t }
        margin capped { q = min(q, 15) }
        margin swapped { q = r + q[0] }
        a = q[1] under scaled
        b = q[t] under capped under scaled
        c = q[t] under swapped
    """
    expect(spec, {"a": [20, 40], "b": [10, 15], "c": [17, 17]})


def test_axes_are_inferred_after_margins(load):
    spec = """
        timeline annual for 2 years
        scenarios 3
        random z = lognormal(mean: 2, sd: 1) per year
        random b = bernoulli(99%) per step
        x = 1
        margin shaken { x *= z }
        result a = x under shaken
        result c = (z + b) under deterministic
    """
    run = load(spec).run()
    assert run["a"].shape == (3, 2)
    assert run["c"] == 2


def test_randoms_keep_their_draws(load):
    spec = """
        scenarios 5
        assume spread = 1
        random z = normal(mean: 0, sd: spread) per scenario
        margin wide { spread *= 3 }
        margin up { z += 1 }
        result a = z
        result b = z under wide under up
    """
    run = load(spec).run()
    close(run["b"], 3 * run["a"] + 1)


COVER = """
timeline annual for 4 years
assume length = 2
product p {
  expire on step length
  paid = (t + 1) * in_force
  agreed = locked(paid)
}
margin longer { length += 1 }
margin shorter { length -= 1 }
"""


def test_a_margin_may_move_the_cover(expect):
    spec = """
        longest = p.paid under longer
        gain = total(p.paid under longer) - total(p.paid)
        kept = total(p.agreed) under shorter
        whole = total(locked(p.paid)) under shorter
    """
    expect(COVER + spec, {"longest": [[1, 2, 3, 0]], "gain": [0, 0, 3, 0], "kept": [1, 0, 0, 0], "whole": [1, 2, 0, 0]})


def test_values_from_two_covers_are_not_silently_lined_up(load):
    assert "do not line up" in error_of(lambda: load(COVER + "x = total((p.paid under longer) - p.paid)"))
    assert "outside the cover" in error_of(load(COVER + "result x = total(p.agreed) under longer").run)


@pytest.mark.parametrize(
    ("formula", "idle"),
    [
        ("other under add", True),
        ("locked(x) under add", True),
        ("x under deterministic", True),
        ("x under add", False),
        ("other under link under add", False),
    ],
)
def test_a_margin_that_changes_nothing_is_warned_of(load, recwarn, formula, idle):
    load(f"{STACK}other = 1\nmargin link {{ other += x }}\ny = {formula}")
    assert any("changes nothing" in str(each.message) for each in recwarn) == idle


def test_an_idle_margin_from_outside_is_warned_of(load):
    with pytest.warns(thiele.ThieleWarning, match="'add' changes nothing"):
        load(STACK + "result y = 1").run(under="add")


def test_what_a_margin_does_not_reach_is_shared(load):
    """A margin on expenses leaves the decrements alone, so both worlds carry one count of policies."""
    text = EXAMPLE.read_text() + "margin dear { term.fee *= 2 }\nx = best_estimate * (best_estimate under dear)"
    project = workspace_of(load(text, policies=EXAMPLE.with_name("policies.csv").read_text())).project
    output = project.graphs.of(["x"]).outputs["x"]

    def states(tuning):
        stages = make_plan(Request((output,), 1), project.clock, project.data, tuning).stages
        return sum(op.is_state and op.axes.points is not None for stage in stages for op in stage.body)

    assert (states(Tuning()), states(Tuning(share=False))) == (1, 2)


def test_a_table_set_to_a_constant_keeps_its_keys(expect):
    spec = """
        table q[k] { 1..2: 7 }
        margin flat { q = 1 }
        product p { points from "p.csv" { k: int } }
        x = total(q[p.k]) under flat
        y = q[3] under flat
    """
    model = expect(spec, {"x": 2}, p="k\n1\n2")
    assert "no value for k = 3" in error_of(lambda: model.run("y"))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("table q[a, b] { 1, 2: 1 }\ntable u[b, a] { 2, 1: 1 }\nmargin m { q += u }", "the same keys"),
        (STACK + "margin odd { x = (x under double) + 1 }\ny = x under odd", "cannot go on top"),
        (
            """timeline annual for 2 years
            random drift = normal(mean: 1, sd: 1) per year
            product p { fee = 10 * drift }
            treaty r covers p { outgo cost = fee at start }
            x = r.cash_flow under deterministic""",
            "no longer varies by point",
        ),
    ],
)
def test_what_a_margin_would_make_ambiguous_is_refused(load, spec, message):
    assert message in error_of(lambda: load(spec))

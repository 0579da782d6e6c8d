import jax
import numpy as np
import pytest

from tests.helpers import close, error_of, plainly
from thiele.runtime.execution.engine import StageRunner

PRICING = """
timeline monthly for 10 years
table male = soa(3265)
assume mortality_scale = 95%
product term {
  decrement deaths rate mortality_scale * male[45, year] per year
  decrement lapses rate 6% per year
  income premiums = premium * dt * in_force at start
  outgo claims = 100_000 * deaths at end
  outgo strain = (if t == 0 then 2_000 else 0) at start
}
solve premium in 0..5_000 where irr(total(term.cash_flow)) == 9%
margin heavy { mortality_scale *= 150% }
result priced = premium
result value = pv(total(term.cash_flow), 9%)
"""


def test_a_premium_solved_for_an_irr_has_the_derivative_of_solving_twice(load):
    model = load(PRICING)
    found = model.sensitivities("priced")
    for name, bump in [("mortality_scale", 1e-5), ("male", 1e-5 * model.assumptions["male"])]:
        up, down = (
            model.run("priced", set={name: model.assumptions[name] + sign * bump})["priced"] for sign in (1, -1)
        )
        assert np.sum(found[name] * bump) == pytest.approx((up - down) / 2, rel=1e-6)
    assert not found.flags
    assert model.run("value")["value"] == pytest.approx(0, abs=1e-7)
    assert model.run("value", under="heavy")["value"] < -100


def test_one_value_for_each_point_scenario_and_key(expect):
    spec = """
        scenarios 2
        product p {
          points from "p.csv" { n: number }
          solve root in 0..100 where root ^ 2 == n * scenario
          unlocked solve power in 0..n where 2 ^ power == wanted * n
        }
        wanted = 1
        margin aiming { assume at_ = 1; wanted = at_ }
        table powers[k in [1, 2]] = p.power under aiming(at_: k)
    """
    expect(spec, {"p.root": np.sqrt([[4, 16], [8, 32]]), "powers": [[2, 4], [3, 5]]}, rel=1e-11, p="n\n4\n16")


def test_a_solved_value_is_locked_unless_it_says_otherwise(expect):
    spec = """
        assume cost = 8
        solve price in 0..100 where 2 * price == cost
        unlocked solve floating in 0..100 where 2 * floating == cost
        margin dear { cost *= 2 }
        margin discounted { price -= 1 }
        a = price under dear
        b = floating under dear
        c = price under discounted under dear
        solve factor in 0..9 where (cost under scaled) == price + 20
        margin scaled { cost *= locked(factor) }
    """
    expect(spec, {"a": 4, "b": 8, "c": 3, "factor": 3}, rel=1e-11)


@pytest.mark.slow
def test_two_unknowns_and_their_derivatives(load, x64):
    """x + y = s and x * y = 2, so x = (s - sqrt(s^2 - 8)) / 2."""
    spec = """
        assume s = 3
        solve x in 0..1.4 where x * y == 2
        solve y in -5..9 where x + y == s
        result first = x
    """
    model = load(spec)
    close(model.run()["first"], 1, rel=1e-11)
    close(model.sensitivities("first")["s"], -1, rel=1e-9)
    close(plainly(model, "first", {"s": np.asarray(1.0)})[1], -1, rel=1e-9)
    function = model.function("first")
    close(jax.grad(function)({"s": 3.0})["s"], -1, rel=1e-9)
    close(jax.hessian(function)({"s": 3.0})["s"]["s"], 4, rel=1e-8)
    close(jax.vmap(function)({"s": np.array([3.0, 4.5])}), [1, 0.5], rel=1e-11)


def test_a_root_is_sought_inside_when_the_ends_do_not_show_one(expect):
    spec = "solve a in -9..9 where a ^ 2 == 4\nsolve b in -9..9 where log(b) == 1\nsolve c in 0..1 where c == 0"
    expect(spec, {"a": -2, "b": np.e, "c": 0}, rel=1e-11)


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("x ^ 2 == n - 5", "no 'p.x' from 0 to 9 solves its equation"),
        ("(if n > 5 then x else floor(x)) == 2.5", "jump past each other at 3"),
        ("x == 1 / (n - 4)", "division by zero"),
    ],
)
def test_no_root_is_an_error_that_names_the_point(load, equation, cause):
    spec = f'product p {{ points from "p.csv" {{ n: int }}; solve x in 0..9 where {equation} }}\nresult y = total(p.x)'
    message = error_of(load(spec, p="id,n\nA,9\nB,4").run)
    assert cause in message
    assert "line 3 (B)" in message


def test_no_root_for_a_whole_block(load):
    spec = """
        scenarios 100
        product p { points from "p.csv" { n: int } }
        solve x in 0..1 where mean(total(p.n * x * scenario)) == -1
        result y = x
    """
    assert "is 1 at 0, and 5051 at 1" in error_of(load(spec, p="n\n" + "1\n" * 100).run)


def test_a_point_without_a_root_is_no_fault_where_it_does_not_count(load):
    spec = """
        assume a = 1
        product p { points from "p.csv" { n: int }; solve x in 0..9 where x ^ 2 == a * n }
        result y = total(if p.n > 0 then p.x else 0)
    """
    found = load(spec, p="n\n-1\n4").sensitivities("y")
    close([found.value, found["a"]], [2, 1], rel=1e-9)


def test_the_least_whole_number(expect, load):
    spec = 'product p { points from "p.csv" { n: int } }\nresult k = least(k for k in 0..20 where 2 ^ k >= p.n)'
    expect(spec, {"k": [0, 7, 7]}, p="n\n1\n65\n128")
    assert "holds for no k" in error_of(load(spec, p="n\n9999999").run)


def test_a_trial_reruns_only_what_the_unknown_moves(load, monkeypatch):
    spec = """
        scenarios 50
        random z = normal(mean: 4, sd: 0) per scenario
        solve root in 0..9 where root * root == mean(exp(log(z)))
        result x = root
    """
    runs, run = [], StageRunner.run
    monkeypatch.setattr(StageRunner, "run", lambda self, *given: runs.append(self.stage) or run(self, *given))
    assert load(spec).run()["x"] == pytest.approx(2)
    with_draws = [stage for stage in runs if any(op.axes.scenario for op in stage.body)]
    assert len(runs) > 8
    assert len(with_draws) <= 2


@pytest.mark.parametrize(
    "equation",
    [
        "pv((if x > 3% then 80 else 100) at end, x) == 1_800",
        "exp(90 * x) * (if x > 0.1 then 1 else -1) == 0",
        "1 / (x - 0.123) == 0",
        "(1_000 * x) ^ 5 + (x > 0.001) == 1.5",
    ],
)
def test_a_jump_is_no_root_however_far_apart_the_sides_start(load, equation):
    model = load(f"timeline annual for 30 years\nsolve x in -50%..50% where {equation}\nresult r = x")
    assert "jump past each other" in error_of(model.run)


@pytest.mark.parametrize(
    ("statement", "root"),
    [
        pytest.param(
            "0..10_000 where irr((if t == 0 then -100 else x - 5) at start) == 10%", 115, marks=pytest.mark.slow
        ),
        ("0..1_000 where sqrt(990 - x) == 1", 989),
        ("1_000..0 where log(x - 3) == 0", 4),
        ('0..10 where (if x > 4 and x < 6 then error("no") else x) == 6.1', 6.1),
        ("0..10 where (if x < 1 then x - 0.9 else if x < 1.5 then -1 else if x < 5 then -2 else 1) == 0", 0.9),
        ("0..3 where sqrt(x - 1) == 0", 1),
        ("1e-9..1e15 where 1 / x == 1e4", 1e-4),
        ("-1..1 where 1e9 + x ^ 3 - 1e9 == 0.125", 0.5),
    ],
    ids=[
        "above a fault",
        "below one",
        "downward",
        "beside a hole",
        "beside jumps",
        "at an edge",
        "in a vast range",
        "in noise",
    ],
)
def test_a_root_is_found_beside_a_fault_or_a_jump(expect, statement, root):
    expect(f"timeline annual for 2 years\nsolve x in {statement}", {"x": root}, rel=1e-6 if root == 0.5 else 1e-11)


def test_each_point_takes_its_own_course_to_its_root(load, x64):
    spec = """
        assume a = 1
        product p { points from "p.csv" { edge: number }; solve x in 0..1_000 where log(x - edge) == log(a) }
        result r = p.x
    """
    model = load(spec, p="edge\n-0.5\n3\n700")
    close(model.run()["r"], [0.5, 4, 701], rel=1e-11)
    close(model.function("r")(model.assumptions), [0.5, 4, 701], rel=1e-11)


@pytest.mark.parametrize("edge", ["expire on step n + ceil(extra)", "enter on step 5 - ceil(extra); expire on step 7"])
def test_an_unknown_may_move_the_cover(expect, edge):
    spec = f"""
        timeline annual for 10 years
        extra = 0
        margin m {{ assume e = 0; extra = e }}
        product p {{ points from "p.csv" {{ n: int }}; {edge} }}
        life = total(sum(p.in_force))
        solve x in 0..5 where (life under m(e: x)) + x == life + 3.5
    """
    expect(spec, {"x": 1.5}, rel=1e-11, p="n\n2")

import pytest

from tests.helpers import error_of

SPEC = """
timeline annual for 3 years
scenarios 20
assume figure = 100
assume oldest = 90
assume leak = 0
product p {
  points from "p.csv" { age: int }
  decrement deaths rate 10% per year
  check "ages": age <= oldest
  check "balance": in_force - deaths == survivors + leak * (t == 1 and scenario == 7 and age == 50) within 1e-12
}
check "published": figure + k == 100 within 2.5 for k in 1..2
result x = figure
"""
POINTS = "id,age\n" + "A,40\n" * 20 + "B,50\nC,50"


def test_checks_that_hold_change_nothing(load):
    assert dict(load(SPEC, p=POINTS).run()) == {"x": 100}


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        (
            {"figure": 101},
            ['check "published" does not hold', "k = 2", "left side is 103", "differ by 3, and may by 2.5"],
        ),
        ({"oldest": 45}, ['check "ages"', "line 22 (B); 1 more point has the same fault"]),
        ({"leak": 1}, ['check "balance"', "line 22 (B), step 1, scenario 7"]),
    ],
)
def test_a_broken_check_says_which_and_where(load, change, parts):
    model = load(SPEC, p=POINTS)
    message = error_of(lambda: model.run(set=change))
    assert message.count("error:") == 1
    assert all(part in message for part in parts), message
    assert "x" in model.run(set=change, checks=False)


def test_a_narrow_run_keeps_the_checks_on_the_data(load):
    model = load(SPEC, p=POINTS)
    assert model.run("x", set={"leak": 1})["x"] == 100
    assert "ages" in error_of(lambda: model.run("x", set={"oldest": 0}))
    assert "ages" in error_of(lambda: model.sensitivities("x", set={"oldest": 0}))


def test_checks_are_not_left_out_by_accident(load):
    model = load("assume x = 1\nresult y = x\ncheck y == 2")
    assert "checks must be True or False, not None" in error_of(lambda: model.run(checks=None))
    assert "checks must be True or False, not None" in error_of(lambda: model.sensitivities("y", checks=None))

import json
import math

import openpyxl
import pytest

from tests.helpers import write

SPEC = """
timeline annual for 3 years
scenarios 20
table q[age] from "q.csv"
assume loading = 1
product p {
  points from "p.csv" { age: int, term: int }
  expire on step term
  decrement deaths rate q[age + t] * (if age > 50 then loading else 1) per year
  outgo claims = 100 * scenario * deaths at end
  income fees = in_force at start
}
margin heavy { q *= 2 }
solve root in 0..9 where root * root == 4
result x = root * mean(pv(total(p.cash_flow), 0%))
"""


@pytest.fixture
def explain(command, tmp_path):
    write(tmp_path, SPEC, q="age,q\n40,0.1\n41,0.2\n42,0.3", p="id,age,term\nA,40,2\nB,42,1")
    return lambda line, status=0: command(f"explain spec.thiele {line}", status)


def test_a_tree_goes_down_to_cells(explain):
    text = explain("p.claims --point A --step 1 --scenario 3 --under heavy --depth 99")
    assert text.startswith("p.claims is 96  (point A, step 1, scenario 3, under heavy)  [spec.thiele:9]\n  = 100 *")
    for part in ("*= 2", "q[41] is 0.2 ", "[q.csv, line 3]", "q[40] is 0.1 ", "[p.csv, line 2]"):
        assert part in text
    assert "loading is" not in text


def test_a_tree_through_totals_and_statistics(explain):
    text = explain("x --point B --step 0 --scenario 2")
    assert text.startswith(f"x is {2 * (2.9 - 10.5 * 58):,.10g} ")
    for part in ("root is 2 ", "p.cash_flow at end is -60  (point B, step 0, scenario 2)", "19 more scenarios"):
        assert part in text


def test_a_projection(explain):
    explain("p --point A --out a.xlsx")
    headers, *rows = list(openpyxl.load_workbook("a.xlsx")["Projection"].values)[2:]
    columns = dict(zip(headers, zip(*rows, strict=True), strict=True))
    assert columns["step"] == (0, 1)
    assert columns["p.in_force"] == pytest.approx((1, 0.9))
    assert columns["p.cash_flow"] == pytest.approx((-9, -17.1))


def test_a_fault_is_explained(explain, tmp_path):
    (tmp_path / "p.csv").write_text("age,term\n42,2")
    assert "q[43] has no value" in explain("p.deaths.rate --step 1")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("p.claims", "--point A"),
        ("p.claims --point C", "is called 'C'"),
        ("p.claims --point B --step 2", "not covered on step 2"),
        ("x --step 3", "no step 3"),
        ("x --scenario 0", "no scenario 0"),
        ("p.claim", "did you mean"),
    ],
)
def test_wrong_calls(explain, line, message):
    assert message in explain(line, 2)


@pytest.fixture
def change(command, tmp_path):
    def between(old, new):
        (tmp_path / "old.thiele").write_text(old)
        (tmp_path / "new.thiele").write_text(new)
        return json.loads(command("change old.thiele new.thiele --of x --json"))

    return between


def test_a_change_shares_a_cross_effect_evenly(change):
    spec = "assume a = {}\nassume c = {}\ntable q[k] {{ {} }}\nresult x = a * q[1] + exp(c) + {}"
    found = change(spec.format(1, 0, "1: 2, 2: 9", 0), spec.format(3, 1, "2: 0, 1: 6", 5))
    assert found["parts"] == pytest.approx({"a": 2 * 4, "q": 4 * 2, "c": math.e - 1})
    assert (found["other"], found["remainder"]) == pytest.approx((5, 0), abs=1e-12)


def test_a_jump_is_left_in_the_remainder(change):
    spec = "assume a = {}\nresult x = a + (if a > 1 then 10 else 0)"
    found = change(spec.format(0), spec.format(2))
    assert (found["parts"]["a"], found["remainder"]) == pytest.approx((2, 10))
    assert found["jumps"] == ["a"]


def test_second_derivatives(command, tmp_path):
    inputs = "assume a = 2\nassume b = 3\nassume c = 1\ntable q[k] { 1: 5 }\n"
    write(tmp_path, inputs + "result x = a ^ 3 * q[1] + max(b, 0) ^ 2 + floor(c)")
    found = json.loads(command("sens spec.thiele --of x --second --json"))
    assert found["second"]["a"] == pytest.approx({"a": 60, "b": 0, "c": None, "q": 12})
    assert (found["second"]["b"]["b"], found["kinked"]) == (2, ["b"])

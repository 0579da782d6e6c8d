import json
import math

import openpyxl
import pytest

from tests.helpers import write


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


def test_a_kink_near_the_end_is_found(change):
    spec = "assume a = {}\nresult x = 1000 * max(a - 0.98, 0)"
    assert change(spec.format(0), spec.format(1))["parts"]["a"] == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("result", ["b * q[n]", "b * sum(total(p.in_force))"])
def test_a_whole_number_changes_halfway(change, result):
    spec = """
        timeline annual for 5 years
        assume n = {}; assume b = {}
        table q[k] {{ 1: 1, 4: 4 }}
        product p {{ expire on step n }}
        result x = {}
    """
    found = change(spec.format(1, 1, result), spec.format(4, 3, result))
    assert found["parts"] == pytest.approx({"n": 0, "b": 1 * 1 + 1 * 4})
    assert (found["remainder"], found["other"], found["jumps"]) == (pytest.approx(2 * 3), 0, ["n"])


def test_a_table_with_other_bands_has_its_own_part_beneath_a_margin(change):
    spec = "assume a = {}\ntable q[k] {{ {} }}\nmargin m {{ q *= 10 }}\nresult x = (a * q[3]) under m"
    found = change(spec.format(1, "1..: 2"), spec.format(3, "1..2: 0, 3..: 6"))
    assert found["parts"] == pytest.approx({"a": 10 * 2 * 4, "q": 10 * 4 * 2})
    assert (found["other"], found["remainder"]) == pytest.approx((0, 0), abs=1e-12)


def test_another_soa_table_in_a_projection(change):
    spec = """
        timeline monthly for 30 years
        table q = soa({})
        product p {{ expire on step 360; decrement d rate q[45, year] per year }}
        result x = sum(total(p.d))
    """
    found = change(spec.format(3265), spec.format(1137))
    assert found["parts"] == pytest.approx({"q": found["new"] - found["old"]}, rel=1e-9)


def test_keys_are_matched_by_name(change):
    old = "table q[a, b] { 1, 2: 20; 2, 1: 30 }\nresult x = q[1, 2]"
    found = change(old, "table q[b, a] { 2, 1: 20; 1, 2: 30 }\nresult x = q[2, 1]")
    assert (found["parts"]["q"], found["other"]) == (0, 0)


@pytest.mark.parametrize(
    "new", ["table q[k] { 2: 5 }\nresult x = q[2]", "table q[k, j] { 1, 1: 5 }\nresult x = q[1, 1]"]
)
def test_a_table_that_the_old_spec_cannot_read_is_named(change, new):
    found = change("table q[k] { 1: 2 }\nresult x = q[1]", new)
    assert (found["parts"], found["other"], found["unsplit"]) == ({}, 3, ["q"])


def test_a_change_is_saved_with_both_audit_records(change, command):
    change("assume a = 1\nresult x = 2 * a\ny = 1", "assume a = 4\nresult x = 2 * a")
    command("change old.thiele new.thiele --of x --out c.xlsx")
    book = openpyxl.load_workbook("c.xlsx")
    assert {"Change", "Old audit", "New audit"} <= set(book.sheetnames)
    assert ("  a", pytest.approx(6)) in list(book["Change"].values)
    assert "in the new spec, new.thiele" in command("change old.thiele new.thiele --of y", 2)
    assert ".xlsx or .json" in command("change old.thiele new.thiele --of x --out c.csv", 2)


def test_second_derivatives(command, tmp_path):
    inputs = "assume a = 2\nassume b = 3\nassume c = 1\ntable q[k] { 1: 5 }\n"
    write(tmp_path, inputs + "result x = a ^ 3 * q[1] + max(b, 0) ^ 2 + floor(c)")
    found = json.loads(command("sens spec.thiele --of x --second --json"))
    assert found["second"]["a"] == pytest.approx({"a": 60, "b": 0, "c": None, "q": 12})
    assert (found["second"]["b"]["b"], found["kinked"]) == (2, ["b"])


def test_a_whole_number_crosses_the_bands_of_a_table(change):
    spec = "assume rating = {}\ntable q[age] {{ 40..44: 1%, 45..49: 2% }}\nresult x = 1000 * q[40 + rating]"
    found = change(spec.format(0), spec.format(5))
    assert (found["parts"], found["remainder"]) == ({"rating": 0}, pytest.approx(10))


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [
        ('[k] { 1: "a" }', '[k] { 1: "b" }', '3 * (q[1] == "b")'),
        ("[k] { 1: 2 }", "[k] { 1: 2, 2: 3 }", "sum(q[k] for k in q.k)"),
        ("[age] { 1: 2 }", "[policy_year] { 1: 5 }", "q[1]"),
    ],
)
def test_a_table_whose_change_has_no_slope_is_named(change, old, new, result):
    found = change(*(f"table q{table}\nresult x = {result}" for table in (old, new)))
    assert (sum(found["parts"].values()), found["other"], found["unsplit"]) == (0, 3, ["q"])

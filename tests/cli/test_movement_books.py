"""How a movement matches its rows and counts them, and which results it takes."""

import re

import pytest

from tests.cli.reading import tables_in
from tests.helpers import write

SPEC = """
timeline quarterly for 3 years
product p {{
  points from "p.csv" {{ id: {kind}, plan: text, issued: date, face: number }}
  issue on date issued
  expire on date add_months(issued, 24)
  cohort = year_of(issued)
  outgo maturities = face * expiries at end
  floored = max(pv(maturities, 0) - pv(maturities, 5%), 0)
}}
product q {{ points from "q.csv" {{ n: number }}; expire on date date("2028-01-01"); outgo paid = n * in_force at end }}
result x = total(pv(p.maturities, 0)) + total(pv(q.paid, 0))
result by_plan[plan in p.plan] = total(pv(p.maturities, 0) by p.plan)
result by_both[cohort in p.cohort, plan in p.plan] = total(pv(p.maturities, 0) by p.cohort, p.plan)
result reserve = 2 * total(p.floored)
"""
AS_TEXT, AS_INT = SPEC.format(kind="text"), SPEC.format(kind="int")
OTHERS = ("id,n\na,1\nb,1", "id,n\na,1")
CHANGE = "change old/spec.thiele new/spec.thiele --old-date 2026-12-31 --new-date 2027-03-31"


def rows(*names, issued="2026-06-01"):
    return "\n".join(["id,plan,issued,face", *(f"{name},A,{issued},100" for name in names)])


def test_numbers_match_by_value_however_long(movement):
    old, new = rows("00123", "7.0", "0009007199254740990"), rows("9007199254740990", "123", "7")
    assert movement(AS_INT, p=(old, new), q=OTHERS)["products"]["p"]["exits"] == 0


@pytest.mark.parametrize(("old", "new"), [("00123", "123"), ("AB 1", "ab1"), ("5", "5.0"), ("T-007", "T-7")])
def test_labels_that_differ_only_in_spelling_are_refused(movement, old, new):
    said = movement(AS_TEXT, status=1, p=(rows("same", old), rows(new, "same")), q=OTHERS)
    assert re.search(rf"spell 1 identifier differently.*line 3 \({old}\) is now .*line 2 \({new}\)", said, re.S)


@pytest.mark.parametrize(
    ("new", "said"),
    [
        (rows("P1"), "of 20 rows of 'p', none stayed"),
        pytest.param(rows(*range(10, 30)), "only 10 stayed", marks=pytest.mark.slow),
        pytest.param(rows(*range(20), issued="2026-07-01"), "'issued' has changed in 20 of", marks=pytest.mark.slow),
    ],
)
def test_an_implausible_match_is_doubted(movement, new, said):
    movement(AS_TEXT, "--old-date 2026-12-31 --new-date 2027-03-31 --out m.html", p=(rows(*range(20)), new), q=OTHERS)
    with open("m.html", encoding="utf-8") as page:
        assert said.casefold() in page.read().replace("&#39;", "'").casefold()


BOOKS = (
    """\
    id,plan,issued,face
    1,A,2026-06-01,100
    2,Whole life,2026-06-01,200
    3,Whole life,2025-04-01,400
    4,A,2026-06-01,800""",
    "id,plan,issued,face\n1,A,2026-06-01,150\n5,Whole life,2027-02-01,1600\n6,C,2027-02-01,3200",
)


def test_counts_by_product_with_expiries(movement, command, tmp_path):
    found = movement(AS_TEXT, p=BOOKS, q=OTHERS)
    assert [list(each.values()) for each in (*found["products"].values(), found["counts"])] == [
        [4, 3, 1, 2, 3],
        [2, 1, 0, 0, 1],
        [6, 4, 1, 2, 4],
    ]
    assert "Of 4 rows of p, 3 left (1 by expiry) and 2 joined" in command(f"{CHANGE} --of x --movement --out m.html")
    table = tables_in((tmp_path / "m.html").read_text(encoding="utf-8"))["Policies"]
    assert table[:4:3] == [["", "p", "q", "Total"], ["Other exits", "-2", "-1", "-3"]]


@pytest.mark.parametrize(
    ("cell", "lines"),
    [
        ("by_plan[Whole life]", [-400, 0, -200, 0, 1600]),
        ("by_both[2027, C]", [0, 0, 0, 0, 3200]),
        pytest.param('by_plan["A"]', [0, 0, -800, 50, 0], marks=pytest.mark.slow),
    ],
)
def test_the_movement_of_one_cell(movement, cell, lines):
    found = movement(AS_TEXT, of=cell, p=BOOKS, q=OTHERS)
    assert (found["of"], [*found["movement"].values(), found["other"]]) == (cell, pytest.approx([*lines, 0]))


def test_a_refusal_gives_what_to_write(movement):
    assert "name one of its cells, as in 'by_plan[A]'" in movement(AS_TEXT, status=2, of="by_plan", p=BOOKS, q=OTHERS)
    said = movement(AS_TEXT, status=1, of="reserve", p=BOOKS, q=OTHERS)
    assert "in p, add: floored_unfloored = (pv(maturities, 0) - pv(maturities, 5%))\n" in said
    assert "= add: result reserve_unfloored = 2 * total(p.floored_unfloored)\n" in said


def test_a_change_and_the_slopes_of_one_cell_of_rates(command, tmp_path):
    text = 'assume a = {}\nresult ratio[k in 1..2] = k * a / 8\nshow ratio as "Ratio" in percent'
    write(tmp_path, text.format(1))
    (tmp_path / "new.thiele").write_text(text.format(3), encoding="utf-8")
    said = command("change spec.thiele new.thiele --of ratio[2] --out c.html")
    assert re.search(r"old +25%\s+a +50%.*new +75%", said, re.S)
    assert tables_in((tmp_path / "c.html").read_text(encoding="utf-8"))["Ratio: 2"][-1] == ["New value", "75%", "75%"]
    assert '"sensitivities": {"a": 0.25}' in command("sens spec.thiele --of ratio[2] --json")

"""`keep where`, and values for empty cells."""

import datetime
import warnings

import polars as pl
import pytest

import thiele
from tests.helpers import close, error_of, workspace_of, write

SPEC = """
    timeline annual for 2 years from "2026-12-31"
    product term {{
      points from "book.csv" {{ status: text, plan: text, issued: date, face: number, ended: date or empty }}
      is_issued = issued <= valuation_date
      {keeps}
    }}
    result face = total(term.face)
    result by_plan[plan in term.plan] = total(term.face by term.plan)
    result each = term.face
"""
BOOK = """
    id,status,plan,issued,face,ended
    A,Active,level,13/04/2020,100,
    B,Lapsed,old,unknown,n/a,31/03/2025
    C,WAIVER,level,03/04/2021,20,
    A,Dead,,01/02/2019,,never
    E,Active,rising,01/02/2027,3,
"""
STATUS = 'keep where status in ["Active", "Waiver"]'


def test_other_rows_are_not_points(load):
    with warnings.catch_warnings(action="error"):
        model = load(SPEC.format(keeps=f"{STATUS}; keep where is_issued"), book=BOOK)
        run = model.run()
    assert run["face"] == 120
    assert run.labels("by_plan") == [["level"]]
    assert run.frame("each").rows() == [("A", 100), ("C", 20)]
    close(model.sensitivities("face", "term.face")["term.face"], [1, 1])
    points = workspace_of(model).project.data.points["term"]
    assert points.describe(1) == "book.csv, line 4 (C)"
    assert points.left_out == [(STATUS[11:], 2, {}), ("is_issued", 1, {"face": 3})]


@pytest.mark.parametrize(
    "keeps",
    [
        f"keep where is_issued; {STATUS}",
        f"{STATUS} and is_issued",
        f"{STATUS} and 2 ^ age_last(issued, max(issued, valuation_date)) > 1",
    ],
)
def test_a_row_that_one_condition_leaves_out_need_not_suit_the_others(load, keeps):
    assert load(SPEC.format(keeps=keeps), book=BOOK).run()["face"] == 120


def test_the_date_of_a_run_chooses_its_rows(tmp_path):
    spec = write(tmp_path, SPEC.format(keeps=f"{STATUS} and is_issued"), book=BOOK)
    assert thiele.load(spec, date="2027-03-31").run()["face"] == 123


@pytest.mark.parametrize(
    ("keeps", "says"),
    [
        ("keep where is_issued", ["column 'issued' must hold a date", "line 3: 'unknown'"]),
        ('keep where status != "Lapsed"', ["column 'face' must hold a number", "line 5", "face: number or 0"]),
        ('keep where status != "Lapsed" and empty(ended)', ["column 'ended'", "line 5: 'never'"]),
        ('keep where status != "Lapsed" and not empty(ended)', ["column 'ended'", "line 5: 'never'"]),
        (f"{STATUS} and 1 / (face - 20) > 0", ["division by zero", "line 4 (C)"]),
        (f"{STATUS}; keep where ended > valuation_date", ["column 'term.ended' is empty for this point"]),
        (f"{STATUS}; keep where face", ["must be true or false"]),
        ('keep where status == "In force"', ["no row of book.csv is kept", "5 rows", "'Active', 'Dead'"]),
        ("assume least = 5; keep where face > least", ["cannot read the assumption 'term.least'"]),
        ("keep where in_force > 0", ["cannot read a value that varies by step"]),
        ("keep where face > total(face) / 10", ["cannot read a total"]),
        ('table limit[plan] { "level": 5 }; keep where face > limit[plan]', ["the numbers of table 'term.limit'"]),
        ("keep where state == 1", ["'state' is not defined"]),
        ("keep where status", ["expected a number, but this is a label"]),
    ],
)
def test_mistakes(load, keeps, says):
    message = error_of(lambda: load(SPEC.format(keeps=keeps), book=BOOK))
    assert [words for words in says if words not in message] == []


@pytest.mark.parametrize("clause", ['"p.csv" where x > 0 { x: int }', '"p.csv" { x: int } where x > 0'])
def test_where_on_points_names_the_remedy(load, clause):
    assert "keep where status" in error_of(lambda: load(f"product p {{ points from {clause} }}", p="x\n1"))


def test_rows_that_are_left_out_settle_a_date_but_never_hide_a_doubt(load):
    spec = """
        product p { points from "p.csv" { used: bool, day: date }; keep where used }
        result month = month_of(p.day)
    """
    assert load(spec, p="used,day\nyes,03/04/2020\nno,04/13/2020\nno,?").run()["month"] == [3]
    assert "can be read in two ways" in error_of(lambda: load(spec, p="used,day\nyes,03/04/2020\nno,?"))


def test_a_frame_is_sifted_too(tmp_path):
    frame = pl.DataFrame(
        {
            "status": ["Active", "Dead"],
            "plan": ["level", None],
            "issued": [datetime.date(2020, 1, 1), None],
            "face": [5.0, float("inf")],
            "ended": [None, None],
        }
    )
    assert thiele.load(write(tmp_path, SPEC.format(keeps=STATUS)), inputs={"term": frame}).run()["face"] == 5


def test_an_empty_cell_takes_its_value_in_any_type(expect):
    spec = """
        product p {
          points from "p.csv" dash as empty {
            extra: number from "Flat extra" or -1.5%, count: int or 1, rated: bool or true, plan: text or "level"
            sex: "M" | "F" or "F", ends: date or "2030-06-30", absent: number or 2 = 3
          }
          flags = (plan == "level") + 2 * (sex == "F")
          last = year_of(ends)
        }
    """
    rows = "id,Flat extra,count,rated,plan,sex,ends\nA,,-,,,,\nB,5,7,no,rising,M,2040-01-01"
    expected = {"extra": [-0.015, 5], "count": [1, 7], "rated": [1, 0], "flags": [3, 0], "last": [2030, 2040]}
    expect(spec, {f"p.{name}": values for name, values in (expected | {"absent": [3, 3]}).items()}, p=rows)


@pytest.mark.parametrize(
    ("column", "says"),
    [
        ("x: number or 0", "line 3: 'five'"),
        ("x: int or 0.5", "the value for an empty cell of column 'x' must be a whole number"),
        ('x: "a" | "b" or "c"', 'must be "a" or "b"'),
        ("x: number or 0 or empty", "'or' is given twice"),
    ],
)
def test_a_value_for_empty_cells_must_fit(load, column, says):
    spec = f'product p {{ points from "p.csv" {{ {column} }} }}'
    assert says in error_of(lambda: load(spec, p="id,x\nA,1\nB,five\nC,\nD,4"))


def test_a_row_is_never_kept_because_its_column_could_not_be_read(load):
    spec = """
        product p { points from "p.csv" { used: bool, face: number }; keep where used and face > 5 }
        result whole = total(p.face)
    """
    assert "is written in one way in some rows" in error_of(lambda: load(spec, p="used,face\ny,$1\ny,$9\nn,£7"))


GROUPS = """
    assume cut = 50
    product term {{
      points from "book.csv" {{ status: text, issued: date, face: number }}
      keep where status != "Lapsed" and status != "Dead"
      sold = year_of(issued)
      size = if face > {cut} then "large" else "small"
    }}
    result grouped[sold in term.sold, size in term.size] = total(term.face by term.sold, term.size)
"""


def test_a_formula_of_columns_gives_a_table_its_keys(load):
    run = load(GROUPS.format(cut=50), book=BOOK).run()
    assert run.labels("grouped") == [[2020, 2021, 2027], ["large", "small"]]
    close(run["grouped"], [[100, 0], [0, 20], [0, 3]])
    message = error_of(lambda: load(GROUPS.format(cut="cut"), book=BOOK))
    assert message.count("error:") == 1
    assert "a formula that gives a table its keys cannot read the assumption 'cut'" in message
    elsewhere = GROUPS.format(cut=50) + "    x = sum(k for k in term.sold)"
    assert "can only be a table's keys" in error_of(lambda: load(elsewhere, book=BOOK))


def test_a_value_for_a_tables_empty_cells_does_not_serve_a_missing_key(load):
    spec = """
        table plans[plan] from "plans.csv" { fee: number or 5, kind: text or "level" }
        filled = plans.fee["A"] + (plans.kind["A"] == "level")
        missing = plans.fee["C"]
    """
    model = load(spec, plans="plan,fee,kind\nA,,\nB,7,rising")
    assert model.run("filled")["filled"] == 6
    assert 'has no value for plan = "C"' in error_of(lambda: model.run("missing"))

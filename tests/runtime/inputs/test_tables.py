import openpyxl
import pymort
import pytest

import thiele
from tests.helpers import error_of, write


def test_keys_are_numbers_labels_and_ranges(expect):
    spec = """
        timeline annual for 4 years
        table lapse[plan, policy_year] {
          "flex", 1..: 4%
          "bonus", 1..2: 7%
          "bonus", 3..: 1%
        }
        table band[face] { 0..99_999.99: 3, 100_000..1e6: 2, 2e6..: 1 }
        table half[x] { 0.5: 1, 1..2: 2 }
        product p { points from "p.csv" { plan: text, face: number } }
        a = lapse[p.plan, year]
        b = band[p.face]
        c = half[(t + 1) / 2]
        d = lapse["bonus", 1.5] + lapse["flex", 1e12]
    """
    expected = {"a": [[0.07, 0.07, 0.01, 0.01], [0.04] * 4], "b": [2, 1], "c": [1, 2, 2, 2], "d": 0.11}
    expect(spec, expected, p="plan,face\nbonus,100000\nflex,5e9")


@pytest.mark.parametrize("key", ["0", "2.5", "4", "5.5", "7", "-1e300", "1e300"])
@pytest.mark.parametrize("far", ["", ", 1e8: 1"])
def test_a_key_that_a_table_lacks_is_never_clamped(load, key, far):
    model = load(f"table q[k] {{ 1..2: 1, 3: 1, 5: 1, 6: 1{far} }}\nresult x = q[{key}]")
    assert "has no value for k =" in error_of(model.run)


def test_a_table_from_a_file(expect, load):
    spec = """
        timeline annual for 2 years
        scenarios 2
        table path[scenario, year] from "rates.csv"
        table code[plan] from "codes.csv"
        product p { points from "p.csv" { plan: text } }
        x = path[scenario, year]
        y = code[p.plan]
        gap = path[3, 1]
    """
    files = {
        "rates": "Year,value,scenario\n1,0.1,1\n2..,0.2,1\n1..2,0.3,2\n1,,3",
        "codes": "plan,v\n01,1\n2,5",
        "p": "plan\n2\n01",
    }
    model = expect(spec, {"x": [[0.1, 0.2], [0.3, 0.3]], "y": [5, 1]}, **files)
    assert "empty cell for scenario = 3, year = 1" in error_of(lambda: model.run("gap"))


@pytest.mark.filterwarnings("ignore::Warning:pymort", "ignore::DeprecationWarning")
def test_soa_tables_agree_with_pymort(expect):
    spec = """
        timeline annual for 40 years
        table vbt = soa(3265)
        table cso = soa(42)
        table from_nought = soa(1447)
        a = vbt[45, year]
        b = cso[30 + t]
        c = from_nought[45, year]
    """

    def select_then_ultimate(identity):
        select, ultimate = (part.Values.vals for part in pymort.MortXML.from_id(identity).Tables)
        return [*select[45], *ultimate.loc[45 + len(select[45]) : 84]]

    by_age = pymort.MortXML.from_id(42).Tables[0].Values.vals.loc[30:69]
    expect(spec, {"a": select_then_ultimate(3265), "b": by_age, "c": select_then_ultimate(1447)})


def test_an_ultimate_cell_has_one_derivative_for_all_who_reach_it(load):
    found = load("table q = soa(3265)\nresult x = q[45, 26] + 2 * q[40, 31] + 4 * q[45, 25]").sensitivities("x")
    moving = {tuple(cell["key"]): cell["derivative"] for cell in found.cells("q") if cell["derivative"]}
    assert moving == {("45", "25"): 4, ("ultimate", "70"): 3}


def test_wide_tables_per_thousand_carried_on_row_by_row(expect):
    spec = """
        timeline annual for 4 years
        table q[age, policy_year] from "wide.csv" across policy_year per 1_000 carry policy_year
        table own[k] carry k { 1: 5, 2..3: 6 }
        a = q[45, year]
        b = q[75, year]
        c = own[year + 1]
        early = q[45, 0]
    """
    expected = {"a": [0.001, 0.002, 0.003, 0.003], "b": [0.01, 0.02, 0.02, 0.02], "c": [6] * 4}
    model = expect(spec, expected, wide="age,1,2,3\n45,1,2,3\n75,10,20,")
    assert "has no value" in error_of(lambda: model.run("early"))
    assert len(model.assumptions["q"]) == 5


def test_interpolation(expect):
    spec = """
        assume x = 2
        table curve[term] interpolate term { 1: 10, 2: 20, 6: 0 }
        table grid[a, b] interpolate a interpolate b carry b { 0, 0: 0, 0, 2: 2, 4, 0: 40, 4, 2: 50 }
        result at_key = curve[x]
        between = curve[1.25] + curve[5] + curve[6]
        both = grid[1, 1] + grid[4, 9]
    """
    model = expect(spec, {"at_key": 20, "between": 17.5, "both": 62})
    found = model.sensitivities("at_key")
    assert (found["x"], found["curve"].tolist(), found.flags) == (2.5, [0, 1, 0], {})
    assert "interpolated from 1 to 6" in error_of(lambda: model.run(set={"x": 6.1}))


def test_tables_of_labels_and_other_names_for_tables(expect):
    spec = """
        table kind[plan] { 1: "level", 2: "rising" }
        table open[plan] from "plans.csv" column "open" as bool
        table rise[kind] from "plans.csv" column "rise"
        table same = rise
        x = same[kind[2]] + open[1]
    """
    model = expect(spec, {"x": 4}, plans="plan,kind,open,rise\n1,level,TRUE,0\n2,rising,no,3")
    assert list(model.assumptions) == ["rise"]


def test_workbooks_keep_every_digit(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["age", "other"])
    sheet = book.create_sheet("Rates")
    sheet["B2"], sheet["C2"], sheet["B3"], sheet["C3"] = "age", "q", 40, 0.0002310671048780701
    book.save(tmp_path / "q.xlsx")
    assert load('table q[age] from "q.xlsx" sheet "rates"\nresult x = q[40]').run()["x"] == 0.0002310671048780701
    assert "several sheets" in error_of(lambda: load('table q[age] from "q.xlsx"'))
    assert "did you mean 'Rates'" in error_of(lambda: load('table q[age] from "q.xlsx" sheet "rate"'))


EXPORT = """Table Name:,Made up \u2013 Male,
Table # ,1,
Scaling Factor:,0,
"Row, Column (if applicable)->AxisName:",Age,Duration
Row\\Column,1,2
60,9E-05,0.02
61,0.015,

Table # ,2,
"Row, Column (if applicable)->AxisName:",Age,
Row\\Column,1,
62,0.05,
63,0.08,
"""


def test_the_soas_own_files(expect, load, tmp_path):
    (tmp_path / "export.csv").write_bytes(EXPORT.replace("\n", "\r\n").encode("cp1252"))
    spec = """
        timeline annual for 4 years
        table mine = soa("export.csv")
        table xml = soa("package:pymort/table_xml/t42.xml")
        table installed = soa(42)
        a = mine[60, year]
        b = xml[30 + t] / installed[30 + t]
    """
    expect(spec, {"a": [9e-5, 0.02, 0.05, 0.08], "b": [1] * 4})
    replaced = thiele.load(write(tmp_path, "table q = soa(3265)\nresult x = q[61, 1]"), {"q": "export.csv"})
    assert replaced.run()["x"] == 0.015
    (tmp_path / "bomb.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    assert "neither sound XTbML" in error_of(lambda: load('table q = soa("bomb.xml")'))

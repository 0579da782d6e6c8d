"""Tables that are chosen by labels, and several columns that one statement reads."""

import openpyxl
import polars as pl
import pymort
import pytest

import thiele
from tests.helpers import close, error_of, workspace_of
from thiele.runtime.inputs.readers import sources, workbooks
from thiele.runtime.interpreter.lookups import find_cell

CHOSEN = """
    table q[sex, smoker, issue_age, policy_year] otherwise 1 {
      "M", "N": soa(3265)
      "F", "N": soa(3266)
      "F", "S": from "smokers.csv" across policy_year per 1_000
    }
"""
SMOKERS = "issue_age,1,2\n45,3,4\n46,5,\n"
PLANS = "Plan Data\nplan,fee,Load %,kind\nA,10,5%,term\nB,20,,whole\nTotal,30,,\n"
GROUP = 'table plans[plan] from "plans.csv" { fee: number, load: number from "Load %" or 0, kind: text }'


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_labels_choose_among_tables(expect, tmp_path):
    spec = f"""
        {CHOSEN}
        product p {{ points from "lives.csv" {{ sex: text, smoker: text, age: int, duration: int }} }}
        rates = q[p.sex, p.smoker, p.age, p.duration]
        result all = total(rates)
    """
    lives = "sex,smoker,age,duration\nM,N,45,2\nF,N,45,26\nF,N,40,31\nF,S,46,1\nF,S,46,2\nM,S,45,1\n"
    male, female = (pymort.MortXML.from_id(identity).Tables for identity in (3265, 3266))
    ultimate = female[1].Values["vals"][70]
    expected = [male[0].Values["vals"][45, 2], ultimate, ultimate, 0.005, 1, 1]
    model = expect(spec, {"rates": expected}, lives=lives, smokers=SMOKERS)
    found = model.sensitivities("all")
    assert {", ".join(cell["key"]): cell["derivative"] for cell in found.cells("q") if cell["derivative"]} == {
        "M, N, 45, 2": 1,
        "F, N, ultimate, 70": 2,
        "F, S, 46, 1": 1,
        "otherwise, otherwise, otherwise, otherwise": 2,
    }
    assert [file["path"] for file in found.audit["files"] if "smokers" in file["path"]] == ["smokers.csv"]
    table = workspace_of(model).project.data.tables["q"]
    keys = [("F", "N", 40, 31), ("F", "S", 46, 1), ("M", "S", 45, 1)]
    assert [table.cell_source(find_cell(table, each)) for each in keys] == [
        "SOA table 3266, cell ultimate, 70",
        "smokers.csv, line 3",
        "otherwise, spec.thiele, line 1",
    ]
    assert table.source.startswith("M, N: SOA table 3265: 2015 VBT")
    assert table.source.endswith("; F, S: smokers.csv")

    long = pl.DataFrame({"sex": ["M"], "smoker": ["N"], "issue_age": [45], "policy_year": [2], "q": [0.5]})
    close(thiele.load("spec.thiele", {"q": long}).run()["all"], 5.5)


def test_chosen_tables_take_the_options_of_the_whole(expect):
    spec = """
        table rate[year, age] per 100 bands year interpolate age { 2020: from "old.csv"; 2025: from "new.csv" }
        table kind[sex, age] { "M": from "men.csv" as text; "F": from "women.csv" as text }
        rates = rate[2024, 25] + 1_000 * rate[2030, 25]
        kinds = (kind["M", 2] == "b") + (kind["F", 1] == "b") + (kind["F", 2] == "c")
    """
    files = {
        "old": "age,x\n20,1\n40,5",
        "new": "age,x\n20,2%\n40,10%",
        "men": "age,x\n1,a\n2,b",
        "women": "age,x\n1,b\n2,c",
    }
    expect(spec, {"rates": 0.02 + 40, "kinds": 3}, **files)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ('q[sex, age] { "M": soa(3265) }', "SOA table 3265 has 2 keys, but 'q' leaves it 1"),
        ('q[sex, policy_year, issue_age] { "M": soa(3265) }', "in that order"),
        ('q[sex, a] { "M": from "a.csv"; "M": from "a.csv" }', "has the key [M, 1] twice"),
        ('q[sex, a] { "M": from "a.csv"; "F": from "a.csv" as text }', "another kind of value"),
        ('q[sex, a] per 10 { "M": from "a.csv" per 10 }', "'per' is given for the whole table and for this part"),
        ('q[sex, a] closed { "M": from "a.csv" as text }', "for numbers"),
    ],
)
def test_parts_must_agree(load, table, said):
    assert said in error_of(lambda: load(f"table {table}", a="a,x\n1,2\n"))


def test_one_statement_reads_its_file_once(reading, monkeypatch):
    reads = []
    monkeypatch.setattr(sources, "read_bytes", lambda path, _: reads.append(path) or path.read_bytes())
    read = reading(GROUP, PLANS, "plans.csv")
    assert len(reads) == 1
    assert read.said.count("left out as a total") == 1
    assert [table.values.tolist() for table in read.data.tables.values()] == [[10, 20], [0.05, 0], [0, 1]]
    assert read.data.tables["plans.load"].source == "plans.csv, column 'Load %'"


def test_an_input_replaces_every_column(load):
    load(f'{GROUP}\nresult x = plans.fee["A"] + plans.load["A"]', plans=PLANS, other="plan,fee,Load %,kind\nA,1,2,x")
    frame = pl.read_csv("other.csv")
    for inputs, expected in [({"plans": "other.csv"}, 3), ({"plans.fee": frame}, 1.05), ({"plans": frame}, 3)]:
        run = thiele.load("spec.thiele", inputs).run()
        close(run["x"], expected)
    assert [each["name"] for each in run.audit["frames"]] == ["plans.fee", "plans.load", "plans.kind"]


def test_each_missing_column_and_a_bad_key_are_said_once(load):
    said = error_of(lambda: load(GROUP, plans="plan,fee\nA,1\n,2\nB,7\n"))
    assert said.count("error:") == 3
    assert all(part in said for part in ("no column 'Load %'", "no column 'kind'", "column 'plan' must hold a key"))
    assert error_of(lambda: load(GROUP.replace("plans.csv", "gone.csv"))).count("error:") == 1


def test_a_workbook_is_opened_once_for_all_its_tables(load, monkeypatch):
    book = openpyxl.Workbook()
    for title, rows in {"A": [["age", "q"], [1, 2]], "B": [["term", "i"], [1, 3]]}.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["B"]["B2"].number_format = "0.0%"
    book.save("basis.xlsx")
    opened, package = [], workbooks.Package.__init__
    monkeypatch.setattr(workbooks.Package, "__init__", lambda *args: opened.append(1) or package(*args))
    model = load('table q[age] from "basis.xlsx"\ntable i[term] from "basis.xlsx" sheet "B"')
    assert len(opened) == 1
    tables = workspace_of(model).project.data.tables.values()
    assert [(each.values.tolist(), each.has_percents) for each in tables] == [([2], False), ([3], True)]

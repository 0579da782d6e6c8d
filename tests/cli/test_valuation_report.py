"""One small valuation, as a page and as a workbook. Its figures can be worked by hand."""

import contextlib
import json
import re
import shlex

import openpyxl
import pytest
from typer.testing import CliRunner

from tests.cli.reading import row_of, sections_in, tables_in, values_of
from tests.helpers import write
from thiele.cli.main import app

SPEC = """
title "Quarter <end>"
timeline quarterly for 3 years from "2026-09-30"
assume interest = 0.0
assume claim_rate = 2%
assume fee = 7.5 unit per year
assume spare = 3
table scale[plan] from "scale.csv"
table share[plan] contractual { "A": 100%, "B": 100% }
table rider[id] from "riders.csv" summed otherwise 0
table size[name] { "up": 150%, "down": 50% }
product p {
  points from "p.csv" { id: text, status: text, plan: text, age: int, face: number, premium: number }
  keep where status == "Active"
  expire on step 6
  income premiums = premium * in_force at start
  outgo claims = claim_rate * scale[plan] * share[plan] * (face + rider[id]) * in_force at end
  outgo fees = 0 * fee * in_force at end
  value = -pv(cash_flow, interest)
}
margin prudent { claim_rate *= 110% }
margin shock { assume by = 100%; claim_rate *= by }
result yield = irr((if t == 0 then -100 else if t == 4 then 105 else 0) at start)
result liability = total(p.value)
result reserve = liability under prudent
result ratio = liability / total(p.face)
result scaled = 100 * ratio
result by_plan[plan in p.plan] = total(p.value by p.plan)
result faces[plan in p.plan] = total(p.face by p.plan)
result per_face[plan in p.plan] = by_plan[plan] / faces[plan]
result by_age[age in p.age, plan in p.plan] = total(p.face by p.age, p.plan)
result stressed[s in size.name] = liability under shock(by: size[s])
result stressed_reserve[s in size.name] = reserve under shock(by: size[s])
result each = p.value
result ages = p.age
show liability as "Liability" in "dollars"
show ratio as "Ratio" in percent
show scaled as "Scaled" in "%"
show per_face as "To face" in percent
"""
POINTS = """id,status,plan,age,face,premium
a,Active,A,30,1000,10
b,Lapsed,A,30,7000,70.25
c,Active,B,40,4000,200
d,Active,A,40,2000,5
Total,,,,14000,285.25
"""
# Each of six steps: a pays 10 for 4% of 1,500; c pays 200 for 2% of 4,000; d pays 5 for 4% of 2,000.
FILES = {"p": POINTS, "riders": "id,face\na,200\na,300\nb,900\n", "scale": "plan,scale\nA,100%\nB,50%\n"}
A, C, D, CLAIMS = 6 * 50, 6 * -120, 6 * 75, 6 * 220


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, done = tmp_path_factory.mktemp("valuation"), {}
    write(folder, SPEC, **FILES)
    with contextlib.chdir(folder):
        for ending in ("html", "xlsx", "json"):
            line = f"run spec.thiele --set claim_rate=4% --set spare=1 --out r.{ending}"
            done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
            assert done.exit_code == 0, done.output
    (folder / "screen.txt").write_text(done.stdout, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def page(saved):
    return (saved / "r.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def book(saved):
    return openpyxl.load_workbook(saved / "r.xlsx")


def test_the_order(page, book):
    assert re.search(r"<h1>Quarter &lt;end&gt;</h1>\s*<p[^>]*>Valuation date: 30 September 2026", page)
    assert sections_in(page) == [
        *("Headline results", "Warnings", "Data", "Basis", "Results by group", "Cash flows by calendar year"),
        *("Stresses", "Sensitivities", "Checks", "Audit record", "Results by policy"),
    ]
    assert book.sheetnames[:7] == ["Overview", "Basis", "Tables", "Groups", "Cash flows", "Stress tests", "Summary"]
    assert book.sheetnames[-4:] == ["Audit", "each", "ages", "p by policy"]
    assert [book["Overview"][cell].value for cell in ("A1", "A2")] == [
        "Quarter <end>",
        "Valuation date: 30 September 2026",
    ]


def test_the_headline_has_what_is_shown_first_and_rates_as_percentages(saved, page, book):
    rows = tables_in(page)["Headline results"][1:]
    assert [row[0] for row in rows] == ["Liability", "Ratio", "Scaled", "yield", "reserve"]
    assert [row[1:] for row in rows[1:3]] == [["0.4286%", ""], ["0.428571", "%"]]
    assert re.fullmatch(r"5(\.00)?%", rows[3][1])
    (cell,) = row_of(book["Overview"], "Ratio")
    assert (cell.value, cell.number_format) == (pytest.approx(30 / 7000), "#,##0.0000%")
    assert json.loads((saved / "r.json").read_text())["results"]["ratio"] == pytest.approx(30 / 7000)
    screen = (saved / "screen.txt").read_text(encoding="utf-8")
    assert re.search(r"ratio +0\.4286%", screen)
    assert re.search(r"yield +0\.05", screen)


def test_rows_and_control_totals(page, book):
    assert tables_in(page)["Policies of p"] == [
        ["", "rows", "face", "premium"],
        ["In the file", "5", "", ""],
        ["Passed over as a total", "1", "", ""],
        ["Read", "4", "14,000", "285.25"],
        ['Left out, failing: status == "Active"', "1", "7,000", "70.25"],
        ["Kept", "3", "7,000", "215.00"],
    ]
    assert [row[1:] for row in tables_in(page)["Rows of rider"][1:]] == [["3", "1,400"], ["1", "900"], ["2", "500"]]
    assert values_of(book["Overview"], "Kept") == [3, 7000, 215]


def test_notes_and_warnings_are_sentences(saved, page, book):
    note = "1 row was left out as a total. In p.csv, line 6 reads: Total, 14000, 285.25."
    warning = "'spare' is set, but nothing that was asked for uses it."
    cells = [cell for sheet in book for row in sheet.values for cell in row if isinstance(cell, str)]
    assert {note, warning} <= set(cells)
    assert f"<li>{note}</li>" in page
    assert not [text for text in (page, *cells) if "-->" in text or "^^" in text]
    assert "-->" in json.loads((saved / "r.json").read_text())["audit"]["warnings"][0]


def test_the_basis(page, book):
    tables = tables_in(page)
    assert tables["Assumptions"][1:] == [
        ["interest", "0%", "", "spec.thiele, line 3"],
        ["claim_rate", "4%", "", "--set, in place of spec.thiele, line 4"],
        ["fee", "7.50", "per year", "spec.thiele, line 5"],
        ["spare", "1", "", "--set, in place of spec.thiele, line 6; no result reads it"],
        ["scale[plan]", "2 values, 50% to 100%", "", "scale.csv"],
        ["size[name]", "2 values, 50% to 150%", "", "spec.thiele, line 10"],
    ]
    assert tables["scale"][1:] == [["A", "100%"], ["B", "50%"]]
    assert [row[0] for row in tables["Contract terms"][1:]] == ["share[plan]", "rider[id]"]
    assert tables["Margins"][1] == [
        "prudent",
        "claim_rate *= 110%",
        "reserve, stressed_reserve",
        "spec.thiele, line 20",
    ]
    value, _ = row_of(book["Basis"], "claim_rate")
    assert (value.value, value.number_format) == (0.04, "#,##0%")


def test_only_assumptions_are_in_the_tornado(page):
    chart = page.partition("What moves Liability")[2].partition("</svg>")[0]
    assert set(re.findall(r">(claim_rate|scale|share|rider|size)<", chart)) == {"claim_rate", "scale"}


def test_groups_have_totals_where_they_add_up(page, book):
    tables = tables_in(page)
    assert tables["By plan"][0] == ["plan", "by_plan", "faces", "To face (percent)"]
    assert tables["By plan"][-1][2:] == ["7,000", ""]
    assert values_of(book["Groups"], "Total") == pytest.approx([A + C + D, 7000])
    assert tables["by_age"] == [
        ["age", "plan A", "plan B", "Total"],
        ["30", "1,000", "0", "1,000"],
        ["40", "2,000", "4,000", "6,000"],
        ["Total", "3,000", "4,000", "7,000"],
    ]
    assert [row[0] for row in list(book["by_plan"].values)[3:]] == ["A", "B"]


def test_cash_flows_by_calendar_year(page, book):
    # One quarter falls in 2026, four in 2027 and the last in 2028.
    for year, steps in ((2026, 1), (2027, 4), (2028, 1), ("Total", 6)):
        assert values_of(book["Cash flows"], year) == pytest.approx([215 * steps, 220 * steps, 0, -5 * steps])
    assert [row[0] for row in tables_in(page)["Cash flows of p"]] == ["year", "2026", "2027", "2028", "Total"]
    assert "Year 2026 has only 1 of its 4 steps" in page
    assert len(book["Cash flows"]._charts) == 1


def test_each_stress_is_measured_from_its_own_unstressed_result(page, book):
    assert values_of(book["Stress tests"], "up") == pytest.approx([30 + CLAIMS / 2, CLAIMS / 2, CLAIMS / 2 / 30])
    tables = tables_in(page)
    assert [row[0] for row in tables["stressed"]] == ["stress", "Unstressed: Liability", "up", "down"]
    assert tables["stressed_reserve"][1][0] == "Unstressed: reserve"
    assert float(tables["stressed_reserve"][3][2]) == pytest.approx(-1.1 * CLAIMS / 2)
    assert tables["size"][1:] == [["up", "150%"], ["down", "50%"]]


def test_policies_come_largest_first(page, book):
    rows = list(book["p by policy"].values)[2:]
    assert rows == [
        ("policy", "each", "ages"),
        *(pytest.approx(row) for row in [("c", C, 40), ("d", D, 40), ("a", A, 30)]),
    ]
    assert [row[0] for row in list(book["each"].values)[3:]] == ["a", "c", "d"]
    *policies, total = tables_in(page)["Largest policies of p"][1:]
    assert [row[0] for row in policies] == ["c", "d", "a"]
    assert (total[0], float(total[1]), total[2]) == ("Total", 30, "")


def test_a_page_has_the_largest_policies_and_a_workbook_all(command, tmp_path):
    spec = 'product p { points from "p.csv" { face: number } }\nresult basis = p.face\nresult all = total(p.face)'
    write(tmp_path, f"{spec}\nassume a = 1", p="id,face\n" + "".join(f"P{n},{1000 + n}\n" for n in range(1, 31)))
    command("run spec.thiele --out r.html")
    rows = tables_in((tmp_path / "r.html").read_text(encoding="utf-8"))["Largest policies of p"]
    assert [rows[1], *rows[-3:]] == [["P30", "1,030"], ["P6", "1,006"], ["The other 5", "5,015"], ["Total", "30,465"]]
    command("run spec.thiele --out r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    assert [row[1] for row in list(book["p by policy"].values)[3:]] == list(range(1030, 1000, -1))
    # A result keeps the name of its sheet, whatever the report would like to call one.
    assert (book["basis"]["A4"].value, book["Basis report"]["A1"].value) == ("P1", "spec.thiele")

"""Files as people save them give the same result as clean ones, or an error that says how to settle a doubt."""

import datetime
from pathlib import Path

import openpyxl
import pytest

import thiele
from tests.helpers import error_of, workspace_of, write

CLEAN = "id,plan,face\nA,Café,1234.5\nB,level,20\n"


@pytest.fixture
def read(tmp_path):
    """The columns of a file of points."""

    def columns(content, declared="plan: text, face: number", options="", name="p.csv"):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        model = thiele.load(write(tmp_path, f'product p {{ points from "{name}" {options} {{ {declared} }} }}'))
        return {name: list(column) for name, column in workspace_of(model).project.data.points["p"].columns.items()}

    return columns


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n")),
        CLEAN.replace(",", "\t"),
        "sep=;\nid;plan;face\nA;Café;1.234,5\nB;level;20\n",
        'In force, March\n\n,ID, Plan ,,FACE\n,A,Café ,,"$1,234.50"\n,B, level,,$20.00\n',
    ],
)
def test_the_same_points(read, content):
    assert read(content) == {"plan": ["Café", "level"], "face": [1234.5, 20]}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["5.5%", "0.04"], [0.055, 0.04]),
        (["(1,234)", "2,000,000"], [-1234, 2e6]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1\xa0234,5 €", "7 €"], [1234.5, 7]),
        (["12,34,567", "\u22123"], [1234567, -3]),
    ],
)
def test_numbers_are_read_by_the_whole_column(read, cells, values):
    assert read("id,face\n" + "".join(f'{n},"{cell}"\n' for n, cell in enumerate(cells)), "face: number") == {
        "face": values
    }


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "5"], 'add decimal "."'),
        (["5%", "4"], "line 3: '4'"),
        (["$5", "€4"], "mixes the currencies"),
        (["1,5", "2.5", "3.5"], "line 2: '1,5'"),
    ],
)
def test_doubtful_numbers_are_refused(read, cells, message):
    text = "id,face\n" + "".join(f'x{n},"{cell}"\n' for n, cell in enumerate(cells))
    assert message in error_of(lambda: read(text, "face: number"))


def test_a_label_takes_the_spelling_of_the_spec(read):
    assert read("a\nCAFE\u0301\ncafé ", 'a: "Café" | "x"') == {"a": ["Café", "Café"]}


def test_an_option_settles_a_doubt(read):
    assert read('a\n"1,234"', "a: number", 'decimal ","') == {"a": [1.234]}
    assert read('a\n"1,234"', "a: number", 'decimal "."') == {"a": [1234]}
    assert "dates dmy" in error_of(lambda: read("a\n03/01/1970", "a: date"))
    assert read("a\n03/01/1970", "a: date", "dates dmy") == {"a": [2]}
    assert read("a\n03/01/1970", "a: date", "dates mdy") == {"a": [59]}


@pytest.mark.parametrize(
    "day", ["2020-03-25", "25/03/2020", "3/25/2020", "25.03.2020", "25-Mar-2020", "March 25, 2020", "43915", "20200325"]
)
def test_dates(read, day):
    expected = (datetime.date(2020, 3, 25) - datetime.date(1970, 1, 1)).days
    assert read(f'id,a\nx,"{day}"', "a: date") == {"a": [expected]}


@pytest.mark.parametrize("last", ["Total,,60", "Grand total,all,60", ",,60"])
def test_a_total_is_left_out_aloud(read, last):
    with pytest.warns(thiele.ThieleWarning, match="1 row left out as a total"):
        assert read(f"id,plan,face\nA,a,10\nB,a,20\nC,a,30\n{last}", "face: number") == {"face": [10, 20, 30]}


def test_a_policy_is_not_taken_for_a_total(read):
    assert read("id,plan,face\nA,a,10\nB,a,20\nC,a,30", "face: number") == {"face": [10, 20, 30]}
    assert read("id,plan,face\nA,a,10\nB,a,20\nC,,30", "face: number") == {"face": [10, 20, 30]}
    assert read("id,plan,face\nA,a,10\nB,total disability,25", "face: number") == {"face": [10, 25]}


def test_all_bad_cells_are_reported_at_once(read):
    message = error_of(lambda: read("a,b\n" + "x,1\n" * 8 + "1,y\n", "a: number, b: int"))
    assert all(part in message for part in ("line 2: 'x'", "and 3 more rows", "line 10: 'y'"))


def test_a_repeated_identifier_is_announced(read):
    with pytest.warns(thiele.ThieleWarning, match="line 3: 'A'"):
        read("id,face\nA,1\nA,2", "face: number")


def test_workbooks(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this file"])
    sheet = book.create_sheet("Policies")
    for row in (["March"], [], ["Face", None, "face"], [1.125, None, 7], ["2", None, "#DIV/0!"]):
        sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    assert read(None, "face: number", 'range "A3:A5"', "p.xlsx") == {"face": [1.125, 2]}
    assert "row 5: '#DIV/0!'" in error_of(lambda: read(None, "face: number or empty", 'range "C3:C5"', "p.xlsx"))


def test_a_spec_from_a_word_processor(tmp_path):
    path = tmp_path / "spec.thiele"
    text = "table k[a] {\r\n\t\u201cx\u201d:\xa02\r\n}\r\nresult\xa0y = k[\u201cx\u201d] \u2013 5\r\n"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes(text.encode(encoding))
        assert thiele.load(path).run()["y"] == -3


def test_the_old_excel_format(tmp_path):
    """The file has a title, an empty row, a header, a row of numbers and a row of numbers as text."""
    path = write(tmp_path, 'table q[age] from "q.csv"')
    model = thiele.load(path, {"q": Path(__file__).with_name("rates.xls")})
    assert model.assumptions["q"].tolist() == [0.0012345678901234, 0.5]


def test_mixed_encodings_are_refused(read):
    assert "save it as UTF-8" in error_of(lambda: read(CLEAN.encode() + "C,né,1".encode("cp1252")))


def test_a_table_may_have_remarks(load):
    assert load('table q[k] from "q.csv"', q="k,remarks,q\n1,see note 2,0.5").assumptions["q"].tolist() == [0.5]
    assert "one column of values" in error_of(lambda: load('table q[k] from "q.csv"', q="k,a,b\n1,2,3"))

"""Text files that are not plain CSV: lined up, of fixed widths, starred, or with several blocks."""

import math

import pytest

from tests.helpers import error_of

LIFE_TABLE = """\
Ruritania, Male death rates by year and age, \tLast modified: 01 Jan 2024;  Protocol: v6

  Year          Age             Female            Male           Total
  2020         108             0.610000        0.640000        0.615000
  2020         109             0.650000               .        0.650000
  2020         110+            0.700000        0.750000        0.705000
"""


def test_a_table_that_is_lined_up_with_spaces(table):
    read = table(LIFE_TABLE, "year, age", 'column "Male"')
    assert (read.at(2020, 108), read.at(2020, 112), read.said) == (0.64, 0.75, "")
    assert len(read.data.tables["q"].values) == 2
    assert table(LIFE_TABLE, "year, age, sex", "across sex").at(2020, 109, "Female") == 0.65


@pytest.mark.parametrize(
    "text",
    [
        "age q\n9 0.1\n10 0.2",
        "AGE       Q       \n        9      0.1\n       10      0.2",
        "age      q\n---  -----\n  9    0.1\n 10    0.2",
        "age      q\n==========\n  9    0.1\n 10    0.2\n\nSource: the office of the registrar",
        '"age" "q"\n9 0.1\n10 0.2',
        "age     q\n  9   0,1\n 10   0,2",
    ],
)
def test_forms_of_lined_up_text(table, text):
    read = table(text)
    assert (read.at(9), read.at(10)) == (0.1, 0.2)


def test_lined_up_values_may_be_empty_or_hold_spaces(points):
    text = """\
Policy  Name         Extra  Sum Assured
A1      Ann Lee          5     1,000.50
A2      Bob                          20
"""
    read = points(text, "name: text, extra: number or empty, sum_assured: number")
    assert (read["name"], read["sum_assured"], read["extra"][0]) == (["Ann Lee", "Bob"], [1000.5, 20], 5)
    assert math.isnan(read["extra"][1])


def test_a_missing_value_in_ragged_text_is_refused(points):
    assert "line 3 has 2 values" in error_of(lambda: points("id age face\nA 40 100\nB 250", "face: number or empty"))


def test_lined_up_grids(table):
    assert table("      1     2\n40  0.1   0.2\n41  0.3   0.4", "age, year", "across year").at(41, 1) == 0.3
    assert table("0.1 0.2\n0.3 0.4", "a, b", "numbered from 1, 1").at(2, 1) == 0.3
    assert table("1 234\n5 678", "a, b", "numbered from 1, 1").at(2, 1) == 5678


def test_fixed_widths(points, table):
    records = "A00140M0001000\nA00255F0002500\n"
    read = points(records, 'id: text, age: int, sex: "M" | "F", face: number', "widths 4, 2, 1, 7")
    assert (read["age"], read["sex"], read["face"]) == ([40, 55], ["M", "F"], [1000, 2500])
    assert points("ID  AGSFACE\n" + records, options="widths 4, 2, 1, 7")["face"] == [1000, 2500]
    assert table("0400.01\n0410.02", "age", "widths 3, 4").at(41) == 0.02
    assert "a column for each width" in error_of(lambda: points(records, options="widths 4, 2, 1, 7"))
    assert "line 1 runs on past" in error_of(lambda: points(records, "id: text, face: number", "widths 7, 5"))


STARRED = """\
Output_Format, MPF
NUMLINES, 2
VARIABLE_TYPES,T1,I,I,N
!,SPCODE,AGE_AT_ENTRY,SUM_ASSURED
&,SPCODE,AGE_AT_ENTRY,SUM_ASSURED
*,1,40,100000
*,1,50,250000
"""


@pytest.mark.parametrize("end", ["", "\x1a", "\n\x1a##END##\n", '##END##\nSaved by "user", on, a, day, in, May\n'])
def test_starred_points(points, end):
    read = points(STARRED + end, "age_at_entry: int, sum_assured: number")
    assert read["sum_assured"] == [100_000, 250_000]
    assert ("left out" in read.said) == ("Saved" in end)


def test_starred_files_that_may_have_lost_rows(points):
    columns = "sum_assured: number"
    assert "NUMLINES says 3" in error_of(lambda: points(STARRED.replace("S, 2", "S, 3"), columns))
    assert "NUMLINES says 1" in points(STARRED.replace("S, 2", "S, 1"), columns).said
    broken = STARRED.replace("*,1,50", "x,1,45,7\n*,1,50")
    assert "line 7 does not open with *" in error_of(lambda: points(broken, columns))
    assert points(broken, columns, 'skip row "x"')["sum_assured"] == [100_000, 250_000]


def test_starred_tables(table):
    text = '2 Lapses, by plan and age\n!3,PLAN,AGE,1,2\n*,"TERM",40,0.1,0.2\n*,"TERM",41,0.3,0.4\n\x1a##END##'
    read = table(text, "plan, age, year", "across year")
    assert (read.at("TERM", 41, 2), read.said) == (0.4, "")


def test_a_range_of_a_text_file(table, points):
    curve = "0,20,30\n0,3.3,3.3\n1,0.031,0.048\n2,0.030,0.042\n3,0.029,0.037\n"
    read = table(curve, "term, country", 'range "B3:C5" numbered from 1, 1')
    assert (read.at(1, 1), read.at(3, 2)) == (0.031, 0.037)
    # A spreadsheet shows neither the stated separator nor a break inside a cell as a row.
    text = 'sep=;\n"two\nlines";;\nx;id;face\nx;A;1,5\nx;B;oops\n'
    assert points(text, options='range "B2:C3"')["face"] == [1.5]
    assert "line 6: 'oops'" in error_of(lambda: points(text, options='range "B2:C"'))
    assert "line 2 has 3 values" in error_of(lambda: points("id,face\nA,1,000\nB,2", options='range "A1:B"'))


BLOCKS = "Males,,,Females,\nage,qx,,age,qx\n40,0.1,,39,0.3\n41,0.2,,40,0.4\n,,,41,0.5\n"


@pytest.mark.parametrize("text", [BLOCKS, BLOCKS.replace(",,,F", ",,F").replace(",,", ",").replace("s,F", "s,,F")])
def test_blocks_side_by_side(table, text):
    male, female = (table(text, "age", f'column "{title} qx"') for title in ("Males", "Females"))
    assert (male.at(40), female.at(40), female.at(41)) == (0.1, 0.4, 0.5)
    assert '"Males qx" or "Females qx"' in error_of(lambda: table(text, "age", 'column "qx"'))


def test_a_block_by_its_range(table):
    assert table(BLOCKS, "age", 'range "D2:E"').at(39) == 0.3
    assert table(BLOCKS, "age", 'range "A1:B"').at(41) == 0.2


def test_blocks_whose_parts_cannot_be_paired_are_refused(table):
    centred = ",,Males,,,Females\nage,qx,lx,age,qx,lx\n40,0.1,9,40,0.3,8"
    assert "columns named" in error_of(lambda: table(centred, "age", 'column "Males qx"'))
    keys_last = "m,age,f,age\n0.1,40,0.3,39"
    assert "2 columns named 'age'" in error_of(lambda: table(keys_last, "age", 'column "f"'))


@pytest.mark.parametrize("top", ["Age,Male,", "Age,Male,,Note"])
def test_a_header_of_two_rows(table, top):
    end = "," * (top.count(",") - 2)
    text = f"{top}\n,Smoker,Other{end}\n40,0.1,0.2{end}\n41,0.3,0.4{end}"
    assert table(text, "age", 'column "Other"').at(41) == 0.4


def test_an_empty_row_in_a_numbered_grid_is_announced(table):
    assert "is not numbered" in table("1,2\n3,4\n,\n7,8", "a, b", "numbered from 1, 1").said


FIXED = "id: text, age: int, face: number"


@pytest.mark.parametrize(("name", "page"), [("张三 ", "gbk"), ("张   ", "gbk"), ("Zoë ", "utf-8"), ("Zoë  ", "utf-8")])
def test_widths_in_letters_or_in_bytes(points, name, page):
    read = points(f"{name}40001000\nAB   50002500".encode(page), FIXED, f'widths 5, 2, 6 encoding "{page}"')
    assert (read["id"][0], read["age"], read["face"]) == (name.strip(), [40, 50], [1000, 2500])


def test_a_line_that_ends_inside_a_figure(points):
    for text in ("A001 40001000\nA002 500025", "A001 40  1000\nA002 50  25"):
        assert "line 2 ends in the middle" in error_of(lambda text=text: points(text, FIXED, "widths 5, 2, 6"))
    assert points("A001 40100000\nA002 5025", FIXED, "widths 5, 2, 6")["face"] == [100000, 25]


def test_a_header_record_is_no_policy(points):
    text = "HDR2026123100\nA001 40001000\nA002 50002500"
    assert "line 1 may be a summary" in error_of(lambda: points(text, FIXED, "widths 5, 2, 6"))


def test_the_row_numbers_of_a_filtered_frame_are_no_key(table):
    assert "no column for key 'age'" in error_of(lambda: table(",x,q\n5,20,0.1\n9,21,0.2", options='column "q"'))
    assert table(",lx,q\n20,1000,0.1\n21,900,0.2", options='column "q"').at(21) == 0.2

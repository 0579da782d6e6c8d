"""A file's own total or count is held against its rows."""

import pytest

from tests.helpers import error_of
from tests.runtime.inputs.readers.workbook_files import book_of, saved

HEADER = "id,status,age,lives,face"
ROWS = [
    "A1,IF,31,2,1013.4",
    "A2,IF,47,1,2520.4",
    "A3,LA,52,3,4177.4",
    "A4,IF,38,5,1731.4",
    "A5,PU,60,4,907.4",
    "A6,IF,44,9,3359.4",
]
"""The faces add up to 13,709.4."""
DISAGREES = "does not agree with the rows"


def book(*last, rows=ROWS):
    return "\n".join([HEADER, *rows, *last])


@pytest.mark.parametrize(
    ("last", "finding"),
    [
        (
            "Grand Total,,,,99000",
            "column 'face': it states 99,000, but the rows add up to 13,709.4, which is 85,290.6 less",
        ),
        ('Total,,,,"£13,689.40"', "which is 20 more"),
        ("Total,,,,20000", "it states 20,000"),
        ("Total,60,,,13709.4", "it counts 60 rows, but there are 6"),
        ("Total,,12,,13709.4", "it counts 12 rows, but there are 6"),
        ("Total (12 policies),,,,13709.4", "it counts 12 rows"),
        ("TRAILER,12", "it counts 12 rows"),
        ("TRL,6,15000.25", "column 'face': it states 15,000.25"),
        ("Count,12,,,", "it counts 12 rows"),
        ("(12 rows affected)", "it counts 12 rows"),
        ("Record count: 1200,,,,", "it counts 1,200 rows"),
    ],
)
def test_a_total_that_disagrees(points, last, finding):
    read = points(book(last))
    assert len(read["face"]) == 6
    assert f"warning: the control total in data, line 8 {DISAGREES}" in read.said
    assert finding in read.said
    remedy = read.said.partition("add after the path: ")[2].splitlines()[0]
    assert DISAGREES not in points(book(last), options=remedy).said


@pytest.mark.parametrize(
    "last",
    [
        "Total,6,45.3,24,13709.4",
        "Total,,,,13709",
        "Total,,,,13700",
        "Total,,,,13709.6",
        "Total,,,,13.7",
        "Total,,49,,2284.9",
        "Total,4,,,8624.6",
        "Total,5,,,9532",
        "Total,,,,59600.6",
        "Total,,,999,13709.4",
        "Total 2026,,,,13709.4",
        "Total,,,,13709.4\nAverage,,45,4,2285",
        "TRL,8,20270630,13709.4",
        "(6 rows affected)",
        "Excludes 12 policies in dispute",
    ],
)
def test_a_total_that_is_rounded_averaged_weighted_or_of_some_rows(points, last):
    read = points(book(last))
    assert len(read["face"]) == 6
    assert DISAGREES not in read.said


def test_subtotals_name_the_group_that_is_short(points):
    rows = [*ROWS[:3], "Subtotal,,,,7711.2", *ROWS[3:], "Subtotal,,,,5998.2"]
    assert DISAGREES not in points(book("Total,,,,13709.4", rows=rows)).said
    assert DISAGREES not in points(book("Total,,,,27418.8", rows=rows)).said
    said = points(book("Total,,,,13709.4", rows=rows[1:])).said
    assert [f"line {line} {DISAGREES}" in said for line in (4, 8, 9)] == [True, False, True]


def test_a_total_above_its_rows(points):
    assert DISAGREES not in points(book(rows=["Total,,,,13709.4", *ROWS])).said
    assert "1,013.4 less" in points(book(rows=["Total,,,,13709.4", *ROWS[1:]])).said


def test_one_policy_lost_from_thousands(points):
    faces = [1000 * (20 + n * 37 % 401) for n in range(5000)]
    rows = [f"P{n},{face}" for n, face in enumerate(faces)]
    assert "20,000 less" in points("\n".join(["id,face", *rows[1:], f"Total,{sum(faces)}"])).said


def test_rows_that_are_not_kept_count(reading):
    spec = 'product p { points from "data" { status: text, face: number }\n keep where status == "PU" }'
    assert DISAGREES not in reading(spec, book("Total,,,,13709.4")).said


def test_a_total_of_the_visible_rows(points):
    workbook = book_of(["id", "face"], ["A", 110], ["B", 270], ["C", 420], ["D", 95], ["Total", 625])
    workbook.active.append(["Average", 208.3])
    workbook.active["C1"], workbook.active["C2"], workbook.active["C3"] = "note", "x", "y"
    workbook.active["C4"], workbook.active["C5"] = "z", "w"
    assert DISAGREES in points(saved(workbook)).said
    workbook.active.row_dimensions[3].hidden = True
    assert DISAGREES not in points(saved(workbook)).said


def test_a_summed_table_has_its_total_checked(table):
    text = "policy,code,face\n1,a,10\n1,b,25\n2,c,70\nTotal,,400"
    assert "it states 400, but the rows add up to 105" in table(text, "policy", 'column "face" summed').said


def test_a_row_that_is_in_doubt_for_disagreeing_says_by_how_much(points):
    message = error_of(lambda: points(book("Total,9,45,30,15709.4")))
    assert "may be a summary" in message
    assert "column 'face': it states 15,709.4, but the rows add up to 13,709.4" in message

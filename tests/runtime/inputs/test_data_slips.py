"""Files that are legal but stale, doubled or mistyped, and errors that name their remedy."""

import datetime

import pytest

from tests.helpers import error_of
from tests.runtime.inputs.readers.workbook_files import book_of, saved


@pytest.fixture
def titled(reading):
    def said(title, date="2027-06-30"):
        spec = f'timeline annual for 1 year from "{date}"\nproduct p {{ points from "data" {{ face: number }} }}'
        content = title if isinstance(title, bytes) else f"{title}\n\nid,face\nA,10\nB,20"
        return reading(spec, content).said

    return said


@pytest.mark.parametrize(
    "title",
    [
        "In-force listing as at 31/03/2027",
        "Policies as of March 31, 2027",
        "In force at 31-Mar-27",
        "Extract at 2027-03-31 (run on 30/06/2027)",
        "Valuation date:,20270331",
        "Annuity payroll at 31st March 2027",
        "Extract as at March 2027",
    ],
)
def test_an_extract_of_another_date(titled, title):
    assert ", but the valuation date is 2027-06-30" in titled(title)


def test_a_date_in_a_cell_beside_the_title(titled):
    workbook = book_of(["As at", datetime.date(2027, 3, 31)], [], ["id", "face"], ["A", 10])
    assert "is as at 2027-03-31, but" in titled(saved(workbook))


@pytest.mark.parametrize(
    ("title", "date"),
    [
        ("As at 31/12/2026", "2027-01-01"),
        ("As at 1 January 2027", "2026-12-31"),
        ("As of 07/01/2027", "2027-06-30"),
        ("As at June 2027", "2027-06-30"),
        ("Printed at 05/07/2027; run as of 05/07/2027", "2027-06-30"),
        ("Data as of 05/07/2027 09:14", "2027-06-30"),
        ("Exchange rates as at 31/03/2027", "2027-06-30"),
        ("As at 30/06/2027 and as at 31/03/2027", "2027-06-30"),
    ],
)
def test_a_title_that_agrees_or_dates_something_else(titled, title, date):
    assert titled(title, date) == ""


RIDERS = [f"{100 + n},ADB,{1000 * (10 + n * 7 % 23)}" for n in range(40)]


@pytest.mark.parametrize(
    ("rows", "is_slip"),
    [
        (RIDERS * 2, True),
        (RIDERS[:3] * 2, True),
        (RIDERS + RIDERS[-8:], True),
        (RIDERS + RIDERS[:2], False),
        (RIDERS * 12, False),
        ([f"{n // 2},ADB,{5000 * (1 + (n % 3 == 0 or n % 4 == 0))}" for n in range(120)], False),
    ],
)
def test_rows_of_a_summed_table_that_repeat(reading, rows, is_slip):
    spec = 'table riders[policy] from "data" summed { face: number, again: number from "face" }'
    said = reading(spec, "\n".join(["policy,code,face", *rows])).said
    assert said.count("repeat an earlier one, and 'summed' adds them all") == is_slip


def test_a_percentage_without_its_sign(reading):
    workbook = book_of(["age", "M", "F"], [30, 0.02, 0.01], [40, 1.5, 0.01], [50, 0.01, 0.005])
    for cell in ("B2", "B4"):
        workbook.active[cell].number_format = "0.0%"
    spec = """
        table trend[age, sex] from "data" across sex
        table lapse[year] { 1: 8%, 2: 6, 3..: 4% }
        table stress[name] { "Deaths +15%": 15, "Deaths -10%": -0.1 }
        table closing[year] { 1: 5%, 2: 4%, 3: 1 }
        table factor[year] { 1: 80%, 2: 90%, 3: 1.1 }
        table basis[name] { "lapse": 5%, "interest": 4%, "expense": 6 }
        table points[name] { "Deaths +15%": 15, "Deaths -10%": -10 }
    """
    said = reading(spec, saved(workbook)).said
    assert [line.split("'")[1] for line in said.splitlines() if "may lack a percent" in line] == [
        "trend",
        "lapse",
        "stress",
    ]
    assert "row 3: 1.5" in said
    assert "if 15% is meant, write that, or 0.15" in said


ENDED = "id,STAT,face\nA,IF,10\nB,LA,\nC,PU,30\nD,SU,n/a\nE,IF,5"


def test_bad_cells_in_ended_policies_suggest_a_filter(points):
    message = error_of(lambda: points(ENDED, 'status: text from "STAT", face: number'))
    assert "in all those rows, 'STAT' is 'LA' or 'SU'" in message
    assert message.index('add to the product: keep where status in ["IF", "PU"]') < message.index("or 0")
    assert "declare stat: text, and add" in error_of(lambda: points(ENDED))
    assert "in all those rows" not in error_of(lambda: points("id,sex,face\nA,M,\nB,M,\nC,M,5\nD,M,6\nE,F,7"))


def test_a_renamed_column_of_values(reading, table):
    text = "name,Mort,Lapses\nup,1,2"
    spec = 'table stress[name] from "data" { mort: number, lapse: number }'
    assert 'write: lapse: number from "Lapses"' in error_of(lambda: reading(spec, text))
    assert 'write: column "Lapses"' in error_of(lambda: table(text, "name", 'column "lapse"'))

"""Each option is honoured or refused, for each kind of source."""

import datetime
import io
import math

import polars as pl
import pytest

from tests.helpers import error_of
from tests.runtime.inputs.readers.workbook_files import book_of, saved

FRAME = pl.DataFrame({"age": ["40", "41", "42"], "q": ["1.500", "-", "7"]})


def source(kind):
    if kind == "parquet":
        FRAME.write_parquet(stream := io.BytesIO())
        return stream.getvalue()
    return saved(book_of(FRAME.columns, *FRAME.rows())) if kind == "workbook" else FRAME.write_csv()


@pytest.mark.parametrize("kind", ["text", "workbook", "parquet", "frame"])
def test_options_for_cells_hold_for_every_source(reading, kind):
    spec = 'table q[x from "age"] from "data" decimal "," dash as zero skip row "42" per 10 carry x column "q"'
    read = reading(spec, inputs={"q": FRAME}) if kind == "frame" else reading(spec, source(kind))
    assert (read.at(40), read.at(41), read.at(42)) == (150, 0, 0)


@pytest.mark.parametrize(
    ("kind", "option"),
    [
        ("text", 'sheet "A"'),
        *(("workbook", option) for option in ('encoding "gbk"', "widths 2, 5")),
        *(("parquet", option) for option in ('sheet "A"', 'range "A1:B2"', 'encoding "gbk"', "widths 2, 5")),
    ],
)
def test_options_for_another_kind_of_file(reading, kind, option):
    spec = f'table q[age] from "data" dash as empty {option}'
    message = f"'{option.split()[0]}' does not apply to"
    assert message in error_of(lambda: reading(spec, source(kind)))
    for replacement in ("data", FRAME):
        read = reading(spec.replace('"data"', '"own"'), inputs={"q": replacement})
        assert read.at(42) == 7
        assert message in read.said


def test_a_workbooks_range_is_not_laid_on_the_text_that_replaces_it(reading):
    read = reading('table q[age] from "own.xlsx" range "B3:C4"', "age,q\n40,1\n41,2", inputs={"q": "data"})
    assert read.at(41) == 2
    assert "'range' does not apply" in read.said
    spec = 'table q[a, b] from "own.xlsx" range "B2:C3" numbered from 1, 1'
    assert reading(spec, "1,2\n3,4", inputs={"q": "data"}).at(2, 1) == 3
    assert "larger than the range" in error_of(lambda: reading(spec, "0,0,0\n0,1,2\n0,3,4", inputs={"q": "data"}))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ('table q[k from "x"] { 1: 2 }', "has no headers"),
        ('table q[k] encoding "gbk" { 1: 2 }', "does not apply here"),
        ("table q = soa(42) skip row 3", "does not apply here"),
        ("table q = soa(3265) part 1 ultimate by issue_age", "has no ultimate rates"),
        ('table q[a, b from "x"] from "data" across b', "has no column"),
        ('table q[a from "x", b] from "data" numbered from 1, 1', "has no column"),
        ('table q[age] from "data" range "C5:B3"', "top left"),
        ('table q[age] from "data" century from 30', "four digits"),
        ('table q[age] from "data" dash as nothing', "'zero' or 'empty'"),
        ('product p { points from "data" { age: int century from 1930 } }', "is for dates"),
    ],
)
def test_options_that_cannot_be_honoured(reading, spec, message):
    assert message in error_of(lambda: reading(spec, "age,q\n40,1"))


def test_the_new_words_are_still_names(reading):
    spec = """
        product p { points from "data" { skip: int
          row: int
          century: date century from 1900 }
          include = skip + row
          dash = include }
        table q[encoding, widths] { 1, 2: 3 }
    """
    assert reading(spec, "skip,row,century\n1,2,2020-01-01")["row"] == [2]


def test_a_percentage_is_divided_once(table):
    read = table("term,yield\n1,4.5%\n2,0", "term", "per 100")
    assert read.at(1) == 0.045
    assert "per 100" in read.said
    assert "'per 1000' would divide again" in error_of(lambda: table("term,y\n1,4.5%", "term", "per 1_000"))
    assert "line 2 is a percentage" in error_of(lambda: table("term,y\n1,4.5%\n2,0.5", "term", "per 100"))


def test_a_written_percentage_is_a_number_that_per_divides(reading):
    read = reading("table q[k] per 100 { 1: 4.5% }")
    assert read.at(1) == pytest.approx(0.00045)
    assert "divides it again, to 0.00045" in read.said
    assert not reading("table q[k] per 1_000 { 1: 0%, 2: 4 }").said


@pytest.mark.parametrize(("unit", "divisor"), [("%", 100), ("‰", 1000), ("per 1 000", 1000), ("bp", 10_000)])
def test_the_divisor_must_be_that_of_the_unit(table, unit, divisor):
    text = f"age,q\nyears,{unit}\n1,4\n2,5"
    assert f"per {divisor}" in error_of(lambda: table(text, options="per 10"))
    assert table(text, options=f"per {divisor}").at(2) == 5 / divisor


def test_dates_of_six_digits(points):
    def read(cells, order):
        return points(f"d\n{cells}", "d: date", f"century from 1930 dates {order}")["d"]

    days = points("d\n2026-12-31\n2005-06-15", "d: date")["d"]
    assert read("261231\n50615", "ymd") == read("311226\n150605", "dmy") == days
    assert "could be a serial number or 05/06/15" in error_of(lambda: read("50615\n61231", "ymd"))
    assert read("46387\n38518", "ymd") == days


@pytest.mark.parametrize("zero", ['" $-   "', "$ -", "- €", '" -   "', " - "])
def test_an_accounting_dash_is_zero(points, zero):
    assert points(f"id,face\nA,{zero}\nB,1200")["face"] == [0, 1200]


def test_a_bare_dash_needs_a_meaning(points):
    text = "id,face\nA,-\nB,1200"
    assert "dash as zero, or dash as empty" in error_of(lambda: points(text, "face: number or empty"))
    assert points(text, options="dash as zero")["face"] == [0, 1200]
    assert math.isnan(points(text, "face: number or empty", "dash as empty")["face"][0])


def days(*dates):
    return [(datetime.date.fromisoformat(each) - datetime.date(1970, 1, 1)).days for each in dates]


@pytest.mark.parametrize(
    ("cells", "options", "dates"),
    [
        ("01-MAR-20 15-DEC-98", "", ["2020-03-01", "1998-12-15"]),
        ("31DEC29 01JAN30", "", ["2029-12-31", "1930-01-01"]),
        ("3/25/98 1/2/03", "", ["1998-03-25", "2003-01-02"]),
        ("20/03/01", "dates ymd", ["2020-03-01"]),
        ("20/03/01", "dates dmy", ["2001-03-20"]),
        ("03.04.2020", "dates mdy", ["2020-03-04"]),
    ],
)
def test_years_of_two_digits_and_stated_orders(points, cells, options, dates):
    text = "\n".join(["day", *cells.split()])
    assert points(text, "day: date", f"century from 1930 {options}")["day"] == days(*dates)


def test_a_century_is_never_guessed(points):
    assert "century from" in error_of(lambda: points("day\n01-MAR-20", "day: date"))
    assert "dates dmy or dates ymd" in error_of(lambda: points("day\n20/03/01", "day: date", "century from 1930"))


def test_a_column_may_have_its_own_century(points):
    read = points("born,ends\n01-MAR-55,01-MAR-55", "born: date, ends: date century from 2000", "century from 1920")
    assert read["born"] + read["ends"] == days("1955-03-01", "2055-03-01")

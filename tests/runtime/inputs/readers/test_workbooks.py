import datetime
import io
import re
from pathlib import Path

import pytest
import xlsxwriter
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.helpers import error_of
from tests.runtime.inputs.readers.workbook_files import book_of, edited, saved
from thiele.runtime.inputs.readers.cells import calendar_of

POLICIES = (["id", "face"], ["A", 150], ["B", 900])


def with_formulas(*values):
    """As XlsxWriter stores them: with 0, unless it is told the value."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["age", "face"])
        for row, value in enumerate(values, start=1):
            sheet.write(row, 0, 40 + row)
            sheet.write_formula(row, 1, "=A2-41", None, value)
    return stream.getvalue()


@pytest.mark.parametrize("columns", ["face: number", "face: number or empty", "id: text", "id: date or empty"])
def test_a_formula_with_no_value_is_refused(points, columns):
    data = saved(book_of(["id", "face"], ["A", 1000], ['="B"', "=B2*2"], ["C", 1000]))
    message = error_of(lambda: points(data, columns))
    assert "formulas that were never calculated" in message
    assert "row 3" in message


def test_formulas_that_are_not_read_need_no_value(points):
    rows = (["id", "face", "x"], ["A", 1, "=B2"], ["B", 5, "=B3"], [None, None, "=B4"], ["Total", "=SUM(B2:B3)"])
    assert points(saved(book_of(*rows)))["face"] == [1, 5]


def test_a_header_with_no_value_is_refused(points, table):
    data = saved(book_of(["age", 1, "=B1+1"], [40, 0.1, 0.2]))
    assert "formula with no stored value" in error_of(lambda: table(data, "age, year", "across year"))
    assert "formula with no stored value" in error_of(lambda: points(data, "age: int, count: number = 1"))


def test_a_column_of_formulas_is_not_passed_over_in_silence(table):
    read = table(saved(book_of(["age", "a", "b"], [40, 0.1, "=B2*2"])))
    assert read.at(40) == 0.1
    assert "the formulas of 'b' were never calculated" in read.said


def test_a_last_row_of_uncalculated_formulas_can_be_skipped(points):
    book = saved(book_of(["id", "face"], ["A1", 1], ["A2", 2], [None, "=SUM(B2:B3)"]))
    assert "skip row last" in error_of(lambda: points(book))
    assert points(book, options="skip row last")["face"] == [1, 2]


def test_a_placeholder_zero(points):
    assert "never calculated" in error_of(lambda: points(with_formulas(0, 0)))
    assert points(with_formulas(0, 0), "age: int").said == ""
    assert points(with_formulas(7, 8))["face"] == [7, 8]
    assert "the cells are B3" in points(with_formulas(7, 0)).said


def test_a_calculated_zero_or_empty_text_is_a_value(points):
    def calculated(xml):
        return xml.replace(b' fullCalcOnLoad="1"', b"")

    def empty_text(xml):
        return xml.replace(b'<c r="B3"><f>A2-41</f><v>0</v>', b'<c r="B3" t="str"><f>""</f><v></v>')

    data = edited(edited(with_formulas(0, 0), "workbook.xml", calculated), "sheet1.xml", empty_text)
    read = points(data, "face: number or empty")
    assert (str(read["face"][1]), read["face"][0], read.said) == ("nan", 0, "")


def test_an_error_is_not_a_label(points):
    assert "row 2: '#N/A'" in error_of(lambda: points(saved(book_of(["plan"], ["#N/A"])), "plan: text"))


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(points, state):
    book = book_of(["id", "face"], ["OLD", 9])
    current = book.create_sheet("current")
    current.append(["Policy", "Sum Assured"])
    current.append(["A", 1000])
    book.active = current
    book["Sheet"].sheet_state = state
    assert "only a hidden sheet" in error_of(lambda: points(saved(book)))
    assert points(saved(book), options='sheet "Sheet"')["face"] == [9]
    current["B1"] = "face"
    read = points(saved(book))
    assert read["face"] == [1000]
    assert "not from a hidden one" in read.said


def test_rows_that_a_filter_hides_are_read_with_a_note(points):
    book = book_of(*POLICIES)
    book.active.auto_filter.ref = "A1:B3"
    book.active.row_dimensions[3].hidden = True
    read = points(saved(book))
    assert read["face"] == [150, 900]
    assert "1 row hidden" in read.said
    assert "row 3: B, 900" in read.said
    assert points(saved(book), options='range "A1:B2"').said == ""


def test_serial_dates_count_from_the_workbooks_own_epoch(points):
    day = datetime.date(2020, 3, 25)
    book = book_of(["sold"], [(day - datetime.date(1904, 1, 1)).days])
    book.epoch = CALENDAR_MAC_1904
    book.active.append([day])
    assert points(saved(book), "sold: date")["sold"] == [(day - datetime.date(1970, 1, 1)).days] * 2


def test_the_epoch_of_the_old_format(reading):
    old = Path(__file__).with_name("rates.xls").read_bytes()
    for flag in (0, 1):
        data = old.replace(b"\x22\x00\x02\x00\x00\x00", b"\x22\x00\x02\x00%c\x00" % flag)
        sheet = reading('table q[age] from "data"', data).data.tables["q"].sheet
        assert calendar_of(sheet).counts_from_1904 == bool(flag)


def test_merged_cells(table, points):
    book = book_of(["sex", "age", "qx"], ["M", 40, 0.001], [None, 41, 0.002], ["F", 40, 0.0005], [None, 41, 0.0007])
    book.active.merge_cells("A2:A3")
    assert "row 5: the cell is empty" in error_of(lambda: table(saved(book), "sex, age"))
    book.active.merge_cells("A4:A5")
    read = table(saved(book), "sex, age")
    assert (read.at("M", 41), read.at("F", 41)) == (0.002, 0.0007)
    assert points(saved(book), "sex: text or empty")["sex"] == ["M", "M", "F", "F"]
    book.active.merge_cells("C2:C3")
    assert "merged cells C2:C3" in error_of(lambda: points(saved(book), "qx: number or empty"))


def test_a_curve_below_rows_of_parameters(table):
    rows = [[], [None, "Main menu", "Euro", "Austria"], [None, None, "EUR_SWP", "AT_SWP"], [None, "LLP", 20, 20]]
    rows += [[None, "UFR", 3.3, 3.3], [None, "VA"], [None, 1, 0.031, 0.032], [None, 2, 0.03, 0.029]]
    data = saved(book_of(*rows))
    read = table(data, "term", 'column "Euro"')
    assert (read.at(2), read.data.shapes["q"].keys[0].values) == (0.03, (1, 2))
    assert "4 rows left out" in read.said
    assert table(data, "term, country", "across country").at(1, "Austria") == 0.032


def test_a_cell_that_is_shown_in_percent_is_divided_once(table):
    book = book_of(["term", "rate"], [1, 0.04125])
    for shown, value in (("0.00%", 0.04125), ("0.000 %", 0.04125), ('0.00"%"', 0.0004125)):
        book.active["B2"].number_format = shown
        assert table(saved(book), "term", "per 100").at(1) == pytest.approx(value, rel=1e-15)


def test_a_decimal_comma_is_of_text_and_not_of_numbers(points):
    data = saved(book_of(["face"], [1.234], ["1.234"], ["2,5"], [1234.5]))
    assert points(data, options='decimal ","')["face"] == [1.234, 1234, 2.5, 1234.5]


@pytest.mark.parametrize("placed", [True, False])
def test_cells_need_not_state_their_places(points, placed):
    def unplaced(xml):
        return re.sub(rb'(<c|<row) r="\w+"', rb"\1", xml)

    data = saved(book_of(*POLICIES, ["C", "=B3"]))
    assert "row 4" in error_of(lambda: points(data if placed else edited(data, "sheet1.xml", unplaced)))


def test_a_far_cell_matters_only_where_it_would_be_read(points):
    book = book_of(*POLICIES)
    other = book.create_sheet("unused")
    for sheet in (book.active, other):
        sheet["XFD1048576"].number_format = "0.00"
    assert points(saved(book))["face"] == [150, 900]
    other["CV999999"] = "stray"
    assert points(saved(book))["face"] == [150, 900]
    book.active["CV999999"] = "stray"
    assert "reaches CV999999" in error_of(lambda: points(saved(book)))
    assert points(saved(book), options='range "A1:B"')["face"] == [150, 900]

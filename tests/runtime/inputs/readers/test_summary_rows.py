"""A total is never counted as a policy, nor a policy dropped as a total, without a word."""

import polars as pl
import pytest

from tests.helpers import error_of

BOOK = "id,age,face\nA1,40,100.40\nA2,50,250.40\nA3,60,400.40\n"
FACES = [100.4, 250.4, 400.4]
TOTALS = ("Summe", "Gesamt:", "Total général", "Totale", "Razem", "Итого", "合计", "合計", "합계", "Yhteensä")


@pytest.mark.parametrize(
    "last",
    [
        "Total,50,751",
        "Total,150,750",
        "*** GRAND TOTAL ***,,751.20",
        "Average,50,250.40",
        "Moyenne,50,250",
        "Count,3,3",
        "TRAILER,3",
        "TRL,5,751.2",
        "EOF",
        ",,751",
        "Total,,751.2\nAverage,50,250.4",
        *(f"{word},50,751" for word in TOTALS),
    ],
)
def test_a_summary_is_left_out_and_named(points, last):
    read = points(BOOK + last, "age: int, face: number")
    assert read["face"] == FACES
    assert "left out as" in read.said
    assert "line 5" in read.said


@pytest.mark.parametrize(
    ("last", "name"),
    [
        ("Total,52,999", '"Total"'),
        ("Weighted average,54,301", '"Weighted average"'),
        ("Cyfanswm,47,751", '"Cyfanswm"'),
        ("T,3,751.2", '"T"'),
        ("999999,3,0", "last"),
        (",50,250.4", "last"),
    ],
)
def test_the_spec_settles_a_doubtful_row(points, last, name):
    message = error_of(lambda: points(BOOK + last))
    assert "line 5 may be a summary" in message
    assert f"skip row {name}" in message
    assert f"include row {name}" in message
    skipped, included = (points(BOOK + last, options=f"{word} row {name}") for word in ("skip", "include"))
    assert skipped["face"] == FACES
    assert "line 5" in skipped.said
    assert included["face"] == [*FACES, float(last.split(",")[2])]
    assert not included.said


def test_what_follows_a_total_is_doubtful(points):
    assert "line 6 may be a summary" in error_of(lambda: points(BOOK + "Total,,751.2\nMax,60,400.4"))


@pytest.mark.parametrize("label", ["Subtotal", "Zwischensumme", "Term Total", ""])
def test_subtotals(points, label):
    read = points(f"id,face\nA1,10\nA2,25\n{label},35\nA3,7\nA4,9\n{label},16\nTotal,51")
    assert read["face"] == [10, 25, 7, 9]
    assert "3 rows left out as a total" in read.said


def test_a_grand_total_gives_away_unknown_subtotals(points):
    text = "id,face\nA1,10\nA2,25\nCyfanswm,35\nA3,7\nA4,9\nCyfanswm,16\nPopeth,51"
    assert "line 8 may be a summary" in error_of(lambda: points(text))


def test_a_total_above_its_rows(points):
    assert points("id,age,face\nTotal,45,350\nA,40,100\nB,50,250")["face"] == [100, 250]


def test_a_total_with_no_label_or_identifier(points):
    rows = "".join(f"{30 + n},{100 + n}\n" for n in range(12))
    assert "line 14 may be a summary" in error_of(lambda: points(f"age,face\n{rows}36,1266", "age: int, face: number"))
    assert "line 5 may be a summary" in error_of(lambda: points("age,face\n40,200\n57,500\n35,500\n132,1200"))


def test_a_total_in_a_data_frame(reading):
    frame = pl.DataFrame({"id": ["A", "B", "Summe"], "face": [10, 25, 35]})
    read = reading('product p { points from "p.csv" { face: number } }', inputs={"p": frame})
    assert read["face"] == [10, 25]


@pytest.mark.parametrize(
    ("rows", "faces"),
    [
        ("P1,bond,0,0\nP2,bond,0,0\nP3,bond,0,0\nP4,term,720,20000\nP5,term,720,20000", [0, 0, 0, 20000, 20000]),
        ("P1,a,1,10\nP2,a,5,20\nP3,total disability,,30", [10, 20, 30]),
        ("P1,Good,1,10\nP2,Poor,3,30\nP3,Average,2,20", [10, 30, 20]),
        ("TRM-1,a,1,10\nTRM-2,a,4,15\nSUM-3,a,,20", [10, 15, 20]),
        ("Ann,a,1,10\nRobert,a,4,15\nMax,a,4,15", [10, 15, 15]),
    ],
)
def test_policies_that_resemble_summaries(points, rows, faces):
    read = points("policy_id,plan,premium,face\n" + rows)
    assert (read["face"], read.said) == (faces, "")


def test_a_policy_that_equals_the_sum_of_the_others_counts(points):
    text = "id,premium,face\nP1,1,100\nP2,2,200\nP3,4,400\nP4,7,700"
    read = points(text)
    assert read["face"] == [100, 200, 400, 700]
    assert 'include row "P4"' in read.said
    assert not points(text, options='include row "P4"').said


def test_a_label_that_the_spec_declares_is_no_summary(points):
    read = points("cover,face\nPartial,10\nPartial,20\nTotal,30", 'cover: "Partial" | "Total", face: number')
    assert read["face"] == [10, 20, 30]


def test_a_row_that_was_left_out_can_be_included(points):
    assert points(BOOK + "SUM,,5", options='include row "sum"')["face"] == [*FACES, 5]


def test_a_name_that_opens_with_total_is_not_enough_to_drop_a_row(points):
    assert 'include row "Total Oil Ltd"' in error_of(lambda: points(BOOK + "Total Oil Ltd,,5"))
    assert points(BOOK + "Total term cover,,751.2")["face"] == FACES


def test_an_average_in_a_column_of_classes(points):
    assert points("class,face\nGood,10\nPoor,30\nAverage,20\nGood,5").said == ""
    assert "may be a summary" in error_of(lambda: points("class,face\nGood,10\nPoor,30\nGood,5\nAverage,15"))


def test_a_table_keeps_a_row_that_a_spec_may_read(table):
    read = table("class,q\nGood,1\nPoor,3\nAverage,2", "class")
    assert read.at("Average") == 2
    assert "line 4 is read as data" in read.said


def test_a_summary_among_numeric_keys_is_left_out(table):
    read = table("age,n\n1,5\n2,6\nInsgesamt,11")
    assert read.data.shapes["q"].keys[0].values == (1, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ('skip row "Z9"', 'has no row "Z9" to skip'),
        ("include row 9", "has no row 9 to include"),
        ('skip row 2 include row "A1"', "both skipped and included"),
        ("skip row first", "its number, or 'last'"),
    ],
)
def test_a_row_that_cannot_be_as_stated(points, options, message):
    assert message in error_of(lambda: points(BOOK, options=options))


def test_a_replacement_need_not_have_the_row(reading):
    spec = 'product p { points from "old.csv" skip row "T" { face: number } }'
    read = reading(spec, BOOK, inputs={"p": "data"})
    assert read["face"] == FACES
    assert 'no row "T" to skip' in read.said


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("id,age,face\n,years,USD\nA,40,100\nB,50,250", "units"),
        ("id,age,face\nUnit,(years),[€]\nA,40,100\nB,50,250", "units"),
        ("id,age,face\n--,---,----\nA,40,100\nB,50,250", "a ruled line"),
        ("id,age,face\nA,40,100\nid,age,face\nB,50,250", "a repeat of the header"),
        ("id,age,face\nA,40,100\nB,50,250\n(2 rows affected)", "a note below the data"),
    ],
)
def test_other_rows_that_are_not_data(points, text, why):
    read = points(text, "age: int, face: number")
    assert read["face"] == [100, 250]
    assert f"1 row left out as {why}" in read.said


def test_a_bad_first_policy_is_not_taken_for_units(points):
    message = error_of(lambda: points("id,age,face\nA,forty,unknown\nB,50,250\nC,60,5"))
    assert "line 2: 'unknown'" in message
    assert 'skip row "A"' in message


@pytest.mark.parametrize("unit", ["USD 000", "$000s", "in thousands", "TEUR", "£m"])
def test_units_that_scale_the_figures_are_not_dropped(points, unit):
    text = f"id,age,face\n,years,{unit}\nA,40,100\nB,50,250"
    assert f"the unit of column 'face' as '{unit}'" in error_of(lambda: points(text))
    assert points(text, options='skip row "years"')["face"] == [100, 250]


def test_a_table_in_percent_needs_its_divisor(table):
    text = "term,rate\nyears,%\n1,4.5\n2,5"
    assert "per 100" in error_of(lambda: table(text, "term"))
    assert table(text, "term", "per 100").at(2) == 0.05


def test_a_block_above_the_header_is_not_passed_over(points):
    assert "another block" in points("id,face\nA,1\n\nid,face,note\nB,2,x").said


def test_a_first_row_of_numbers_is_not_taken_for_a_header_silently(points):
    assert "taken for its header" in points("A,40\nB,50", "").said


UNNAMED = "31,1000\n45,2500\n52,7300\n38,1200\n60,900\n"


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("face\n1000\n2500\n7300\n1200\n2000\n2800", 7),
        ("age,term,face\n31,10,1000\n45,20,2500\n52,10,7300\n38,15,1200\n41.5,20,3000", 6),
        ("age,face\n31,1000\n45,2500\n38,1750", 4),
        (f"age,face\n{UNNAMED}48,2580", 7),
        (f"age,face\n{UNNAMED}226,12900\n45.2,2580", 7),
        (f"age,face\n{UNNAMED}45.2,2580\n226,12900", 7),
        (f"age,face\n45.2,2580\n{UNNAMED}", 2),
        (f"age,face\n,12900\n{UNNAMED}", 2),
        ("id,age,face\n1,31,1000\n2,45,2500\n3,52,7300\n4,38,1200\n5,41.5,3000", 6),
    ],
)
def test_an_unlabelled_summary_is_named(points, text, line):
    assert f"line {line} is read as data, but may be a summary" in points(text).said


def test_an_unlabelled_average_below_a_long_sorted_file(points):
    rows = "".join(f"{20 + n // 150},{1000 + 7 * n}\n" for n in range(6000))
    assert "line 6002 is read as data" in points(f"age,face\n{rows}39.5,21996.5").said
    assert not points(f"age,face\n{rows}").said


def test_a_total_in_round_thousands_under_any_word(points):
    assert 'skip row "All"' in error_of(lambda: points("id,face\nA1,101300\nA2,250400\nA3,402600\nAll,750000"))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("name,face\nLee,100\nSum,100", '"Sum"'),
        ("name,age,face\nLee,30,100\nWong,40,200\nSoma,55,300", '"Soma"'),
        ("name,note,face\nLee,x,100\nWong,y,200\nSuma,,170", '"Suma"'),
        ("group,age,face\nTest,30,100\nPilot,50,300\nControl,40,200", '"Control"'),
        ("plan,face\nBasic,100\nPlus,200\nTotal Care,300", '"Total Care"'),
        ("id,cover,face\nA1,Partial,100\nA2,Total,100", '"A2"'),
        ("id,sex,face\nA1,M,100\nA2,F,200\n,F,300", '"F"'),
    ],
)
def test_one_of_a_few_policies_is_not_dropped(points, text, name):
    assert f"include row {name}" in error_of(lambda: points(text))
    assert len(points(text, options=f"include row {name}")["face"]) == text.count("\n")


@pytest.mark.parametrize("rows", ["A,10\nB,25\nSum,35", "Lee,10\nWong,25\nTotal,35", "A1,10\nA2,25\n,35"])
def test_a_total_of_two_policies_is_left_out(points, rows):
    read = points(f"id,face\n{rows}")
    assert read["face"] == [10, 25]
    assert ("warning" in read.said) == rows.endswith("\n,35")


@pytest.mark.parametrize(
    "text",
    [
        "code,face\nABC,100\nTRL,250\nXYZ,300",
        "age,face\n30,1000\n31,1000\n32,1000\n33,1000\n34,1000\n50,5000",
    ],
)
def test_a_sign_that_chance_explains_does_not_stop_the_run(points, text):
    read = points(text)
    assert len(read["face"]) == text.count("\n")
    assert "is read as data" in read.said


def test_a_name_with_empty_cells_is_no_footnote(points):
    assert len(points("name,face\nAnn Lee,5\nBob Ray,", "face: number or empty")["face"]) == 2


def test_the_subtotal_of_one_row_among_others(points):
    assert points("plan,face\nTerm,10\nTerm Total,10\nWL,5\nWL,6\nWL Total,11\nGrand Total,21")["face"] == [10, 5, 6]


def test_a_total_that_was_numbered_with_its_rows(points):
    read = points("id,name,face\n1,a,10\n2,b,25\n3,Total,35")
    assert read["face"] == [10, 25]
    assert "warning: 1 row left out" in read.said


def test_a_usual_value_that_is_the_mean_is_no_sign(points):
    assert not points("term,face\n10,70\n15,20\n20,90\n15,30\n15,400").said


def test_policy_9999_is_no_trailer_where_the_others_count_up_to_it(points):
    def said(first, rest):
        rows = [f"{first + n},{age},{face}" for n, (age, face) in enumerate([(30, 70), (50, 20), (35, 95), (45, 31)])]
        return points("\n".join(["id,age,face", *rows, *rest])).said

    assert said(9995, ["9999,40,63", "10000,33,12"]) == ""
    assert "may be a summary" in said(1, ["9999,40,63"])
    assert "may be a summary" in said(9995, ["9999,160,216"])


def test_a_few_sums_among_many_columns_are_chance(points):
    rows = [f"P{n},55,5,0,0,1.1,0,30000,29500,0.0{n}" for n in range(1, 5)]
    rows += ["P5,35,0,720,20000,1,0,0,0,0.05", "P6,35,20,720,20000,1,6900,24000,25500,0.06"]
    assert not points("\n".join(["id,age,duration,premium,face,price,bonus,share,payout,rate", *rows])).said

"""Keys as published tables print them."""

import pytest

from tests.helpers import error_of, plainly
from thiele.runtime.interpreter.dual import Undefined

SCALE = "An improvement scale\n,2030,2031,2032+\n≤ 20,0.011,0.0105,0.01\n21,0.012,0.011,0.0101\n"
CURVES = """\
Date,"1.5 Month","6 Mo","1 Yr","10 Yr","20 Yr"
06/28/2024,N/A,5.30,5.10,4.40,4.60
06/27/2024,5.40,5.31,5.11,4.30,4.50
"""


@pytest.mark.parametrize(
    ("key", "inside", "outside"),
    [
        *((key, (20, 24), (19, 24.5)) for key in ("20-24", "20 \u2013 24", "20 to 24", "20-24 years")),
        *((key, (85, 1e9), (84.5,)) for key in ("85+", ">= 85", "≥85", "85 and over", "85 years or older")),
        *((key, (-5, 20), (20.5,)) for key in ("<= 20", "≤20", "up to 20", "20 and under")),
        *((key, (0, 0.999), (1,)) for key in ("<1", "Under 1 year")),
        (">64", (64.5, 65), (64,)),
        ('"$100,000-$249,999"', (1e5, 249_999), (100, 250_000)),
    ],
)
def test_bands(table, key, inside, outside):
    read = table(f"age,q\n{key},0.5")
    assert [read.at(age) for age in inside] == [0.5] * len(inside)
    for age in outside:
        with pytest.raises(Undefined):
            read.at(age)


def test_published_keys_in_compiled_code(expect, load):
    spec = """
        timeline annual for 4 years from "2024-06-28"
        table mp[age, year] from "scale.csv" across year
        table y[date, tenor] from "curves.csv" across tenor per 100 interpolate tenor carry date
        table low[sex, age] from "low.csv"
        whole = mp[18 + t, 2030 + t]
        real = mp[20 - 1e6 * t / 3, 2030]
        between = y[valuation_date, 15] + y[date("2024-06-27"), 0.5]
        later = y[date("2025-01-01"), 10]
        strict = low["M", 19.5 + t / 2]
        by_label = mp["≤ 20", "2032+"]
        missing = low["F", 18]
        infinite = mp[-1 / (t - t), 2030]
        early = y[date("2024-06-01"), 10]
    """
    expected = {
        "whole": [0.011, 0.0105, 0.01, 0.0101],
        "real": [0.011] * 4,
        "between": 0.045 + 0.0531,
        "later": 0.044,
        "strict": [1, 2, 2, 2],
        "by_label": 0.01,
    }
    model = expect(spec, expected, scale=SCALE, curves=CURVES, low="sex,age,q\nM,<20,1\nM,20+,2\nF,20,3")
    assert "has no value for" in error_of(lambda: model.run("missing"))
    assert "division by zero" in error_of(lambda: model.run("infinite"))
    assert "date = 2024-06-01" in error_of(lambda: model.run("early"))


@pytest.mark.parametrize("keys", [("20-24", "25+"), ("6 Mo", "10 Yr"), ("0-5", "5-10"), ("01/02/2024", "03/04/2024")])
def test_such_keys_are_still_labels(load, keys):
    spec = f'table q[k] from "q.csv"\nx = q["{keys[1]}"] + sum(10 * q[k] for k in q.k where k == "{keys[0]}")'
    assert plainly(load(spec, q=f"k,q\n{keys[0]},1\n{keys[1]},2"), "x")[0] == 12


@pytest.mark.parametrize(
    ("name", "keys", "given", "message"),
    [
        ("age", ("0-5", "5-10"), "5", "keys that overlap: [0-5] and [5-10]"),
        ("term", ("1 Mo", "12 Mo"), "1", "is a label, but is given a number"),
        ("months", ("6 Mo", "1 Yr"), "1", "its keys count years"),
        ("face", ('"0-1,500"', '"2,500+"'), "2", 'add decimal "."'),
        ("age", ("20-24", "unknown"), "22", 'line 3 has "unknown"'),
        ("day", ("01/02/2024", "03/04/2024"), 'date("2024-02-01")', "add dates dmy or dates mdy"),
        ("day", ("01-FEB-24", "03-APR-24"), 'date("2024-02-01")', "century from"),
        ("day", ("2024-02-01", "2024-04-03"), "19754", "is a date, but is given a number"),
    ],
)
def test_keys_that_cannot_be_trusted_as_numbers_or_dates(load, name, keys, given, message):
    spec = f'table q[{name}] from "q.csv"\nresult x = q[{given}]'
    assert message in error_of(lambda: load(spec, q=f"{name},q\n{keys[0]},1\n{keys[1]},2"))


def test_a_key_from_another_header(table):
    text = "Year,x,q(x),l(x)\n2020,65,0.01,88000\n2020,66,0.011,87120"
    assert table(text, 'year, age from "x"', 'column "q(x)"').at(2020, 65) == 0.01
    assert 'age from "its header"' in error_of(lambda: table(text, "year, age", 'column "q(x)"'))


def test_an_empty_corner(table):
    read = table(SCALE, "age, year", "across year")
    assert (read.at(21, 2030), read.at(18, 2040)) == (0.012, 0.01)
    assert "first column" in read.said
    assert table(";1;2\n0;0,1;0,2\n1;0,3;0,4", "age, year", "across year").at(1, 1) == 0.3


@pytest.mark.parametrize("text", [",x,q\n0,40,0.1\n1,41,0.2", "x,q\n40,0.1\n41,0.2"])
def test_a_key_is_not_taken_from_a_column_that_may_be_something_else(table, text):
    assert "no column for key 'age'" in error_of(lambda: table(text, "age", 'column "q"'))


def test_keys_across_take_the_files_decimal_mark(table):
    read = table("age;1.000;25.000\n40;0,1;0,2", "age, face", "across face carry face")
    assert (read.at(40, 1_000), read.at(40, 30_000)) == (0.1, 0.2)
    assert table("age;0,5;1\n40;1;2", "age, term", 'across term decimal ","').at(40, 0.5) == 1

import datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import thiele
from tests.helpers import error_of, write

SPEC = """
product p {
  points from "p.csv" {
    sex: "M" | "F"
    age: int
    face: number
    count: number = 1
  }
}
result x = p.count * p.age * (if p.sex == "M" then p.face else -p.face)
"""
COLUMNS = {"sex": ["M", "F"], "age": [30, 40], "face": [1.5, 2.0], "other": ["a", None]}


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).astype({"sex": "category", "age": "Int64"}).set_index("age"),
        pd.DataFrame(COLUMNS).astype(object),
        pl.DataFrame(COLUMNS).cast({"age": pl.Float32, "sex": pl.Categorical}),
        pl.LazyFrame(COLUMNS),
        pa.table(COLUMNS),
    ],
)
def test_data_frames(tmp_path, frame):
    assert thiele.load(write(tmp_path, SPEC), {"p": frame}).run()["x"].tolist() == [45, -80]


def test_parquet(tmp_path):
    pl.DataFrame(COLUMNS).write_parquet(tmp_path / "p.parquet")
    assert thiele.load(write(tmp_path, SPEC), {"p": tmp_path / "p.parquet"}).run()["x"].tolist() == [45, -80]


def test_a_frame_is_read_once(tmp_path):
    frame = pd.DataFrame(COLUMNS)
    model = thiele.load(write(tmp_path, SPEC), {"p": frame})
    frame["face"].array[0] = 99.0
    assert model.run()["x"].tolist() == [45, -80]


def test_dates_in_frames(tmp_path):
    path = write(tmp_path, 'product p { points from "p.csv" { day: date } }')
    day = datetime.date(2020, 2, 29)
    for frame in (
        pl.DataFrame({"day": [day]}),
        pd.DataFrame({"day": [day]}),
        pd.DataFrame({"day": [pd.Timestamp(day)]}),
    ):
        assert thiele.load(path, {"p": frame}).run("p.day")["p.day"].tolist() == [day]


def test_untidy_files_read_as_tidy_ones(load):
    text = '\ufeff Sex ,AGE,face,Count\r\n\r\n M , 30.0 ,"1.5",2\r\n,,,\r\nF,40,2e0,1\r\n\r\n'
    assert load(SPEC, p=text).run()["x"].tolist() == [90, -80]


def test_a_default_is_announced(load):
    with pytest.warns(thiele.ThieleWarning, match="no column 'count', so every point takes the default, 1"):
        load(SPEC, p="sex,age,face\nM,1,1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,age,face,count\nM,1,1,", "p.csv, line 2: the cell is empty"),
        ('sex,age,face,note\nM,1,1,"two\nlines"\n\nW,1,1,x', "p.csv, line 5: 'W'"),
        ("sex,age,face\nM,1.5,1", "must hold a whole number"),
        ("sex,age,face\nM,1,nan", "line 2: 'nan'"),
        ("sex,age,face\nM,1,inf", "line 2: 'inf'"),
        ("sex,age,face\nM,1,1,000", "line 2 has 4 values, but the header has 3"),
        ("sex,age,face,note\nM,1,1,x\nM,1,1", "line 3 has 3 values, but the header has 4"),
        ("sex,age,face,age\nM,1,1,2", "2 columns named 'age'"),
        ("sex,age,faces\nM,1,1", "did you mean 'faces'?"),
        ("sex,age,face\n", "has no rows"),
        ("", "is empty"),
        ('sex,age,face\nM,1,"1', "p.csv"),
    ],
)
def test_bad_files(load, text, message):
    assert message in error_of(lambda: load(SPEC, p=text))


def test_missing_values_in_a_frame(tmp_path):
    frame = pd.DataFrame({"sex": ["M", None], "age": [float("nan"), 1], "face": [1, 1]})
    message = error_of(lambda: thiele.load(write(tmp_path, SPEC), {"p": frame}))
    assert "row 2: the cell is empty" in message
    assert "row 1: the cell is empty" in message


def test_an_empty_cell_is_a_fault_only_where_it_is_read(expect):
    spec = """
        product p { points from "p.csv" { joint: bool, age: int or empty, sex: "M" | "F" or empty } }
        x = if p.joint then p.age + (p.sex == "F") else -empty(p.age)
        y = total(p.age > 0)
    """
    model = expect(spec, {"x": [61, -1]}, p="joint,age,sex\nTRUE,60,F\nno,,")
    assert "column 'p.age' is empty for this point" in error_of(lambda: model.run("y"))


def test_a_quoted_empty_cell_is_not_a_blank_line(load):
    spec = 'product p { points from "p.csv" { a: int } }'
    assert "line 3: the cell is empty" in error_of(lambda: load(spec, p='a\n1\n""\n3\n'))


def test_a_very_long_field_does_not_hide_a_fault(load):
    assert "line 3: 'x'" in error_of(lambda: load(SPEC, p=f"sex,age,face,note\nM,1,1,{'n' * 200_000}\nM,x,1,n"))


def test_a_pandas_series_is_a_table(tmp_path):
    rates = pd.Series([0.1, 0.2], index=pd.Index([1, 2], name="k"))
    assert thiele.load(write(tmp_path, 'table q[k] from "q.csv"\nresult x = q[2]'), {"q": rates}).run()["x"] == 0.2


def test_columns_under_an_offices_own_headers(load):
    spec = """
        product p {
          points from "p.csv" identified by "Policy #" {
            term_yrs: int, sold: int from "Year", rate: number from "Rate (%)"
          }
          result x = term_yrs + sold + rate
        }
    """
    run = load(spec, p="Extract\nPolicy #,Term (yrs),Year,Rate (%)\nA,20,2000,5").run()
    assert run.frame("p.x").rows() == [("A", 2025)]
    message = error_of(lambda: load('product p { points from "p.csv" { rate: number } }', p="Rate (%)\n5"))
    assert 'rate: number from "its header"' in message


@pytest.mark.parametrize(("marked", "name"), [("", "policy_id"), ("identified by ref", "ref")])
def test_a_renamed_column_identifies_points(load, marked, name):
    spec = f'product p {{ points from "p.csv" {marked} {{ {name}: text from "Policy No", n: int }} }}'
    assert load(spec, p="id,Policy No,n\n1,007,5").run("p.n").labels("p.n") == [["007"]]


@pytest.mark.parametrize(("label", "page"), [("Муж", "cp1251"), ("mężczyzna", "cp1250"), ("Άνδρας", "cp1253")])
def test_a_label_in_another_code_page_is_refused(load, tmp_path, label, page):
    (tmp_path / "p.csv").write_bytes(f"sex\nF\n{label}\n".encode(page))
    spec = f'product p {{ points from "p.csv" {{ sex: text }}; result is_male = sex == "{label}" }}'
    message = error_of(lambda: load(spec))
    assert "saved as UTF-8" in message
    assert "p.csv, line 3" in message

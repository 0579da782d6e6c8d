import datetime

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import thiele
from tests.helpers import error_of, write

SPEC = """
table q[age] { 45: 1, 40: 2, 50..59: 3, 60..: 4 }
table grid[sex, band] { "male", 1..2: 10; "male", 3: 20; "female", 1..2: 30; "female", 4: 40 }
table square[row, col] { 1, 1: 11; 1, 2: 12; 2, 1: 21; 2, 2: 22 }
table low[age] { 0..17: 1, 18..: 2 }
table cso = soa(3265)
table index[day from "Day"] from "index.csv"
table code[plan] from "code.csv"
table kind[k] { 1: "a", 2: "b" }
table load[sex, age] bands age otherwise 9 { "M", 18: 1; "M", 45: 2; "F", 18: 3; "F", 50: 4 }
table twice[k in 1..2] = 2 * k
assume a = 1
product p { points from "p.csv" { face: number } }
result x = a * (q[45] + 10 * q[40] + 100 * q[55]) + total(p.face ^ 2)
"""
FILES = {
    "index": "Day,level\n2026-12-31,100\n2027-03-31,101\n",
    "code": "plan,fee\n007,1\n010,2\n",
    "p": "id,face\nB,3\nA,5\n",
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return thiele.load(write(tmp_path_factory.mktemp("labels"), SPEC, **FILES))


@pytest.fixture
def cells(model):
    def after(name, given):
        with pytest.warns(thiele.ThieleWarning, match="nothing that was asked for uses it"):
            return model.run("a", set={name: given}).audit["set"][name]

    return after


def test_a_series_is_read_by_its_labels_and_an_array_by_position(model):
    series = pd.Series({40: 5, 45: 6, 55: 7, 60: 8})
    assert model.run(set={"q": series})["x"] == 6 + 50 + 700 + 34
    assert model.run(set={"q": series.to_numpy()})["x"] == 5 + 60 + 700 + 34
    assert model.run(set=pd.Series({"a": 0}))["x"] == 34
    assert model.sensitivities("x", set={"q": series})["a"] == 756


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({40: 9}, [1, 9, 3, 4]),
        ({40.0: 9, "45": "50%", np.int64(99): 7}, [0.5, 9, 3, 7]),
        ({"50..59": 9, "60..": 8}, [1, 2, 9, 8]),
        ({"40..59": 0}, [0, 0, 0, 4]),
        ({51: 9, 52.5: 9}, [1, 2, 9, 4]),
        ({}, [1, 2, 3, 4]),
        (pl.DataFrame({"rate": [9], "Age": [40]}), [1, 9, 3, 4]),
        (pd.DataFrame({"age": [45, 40], "value": [8, 9], "note": "x"}).iloc[::-1], [8, 9, 3, 4]),
        (pd.DataFrame({"rate": [8, 9]}, index=[40, 45]), [9, 8, 3, 4]),
        (pl.Series([5, 6, 7, 8]), [5, 6, 7, 8]),
    ],
)
def test_labels_of_one_key(cells, given, expected):
    assert cells("q", given) == expected


def test_labels_of_two_keys(cells):
    series = pd.Series({(3, "male"): 1, (2, "female"): 2}).rename_axis(["band", "sex"])
    wide = pd.DataFrame({"1..2": [10, 2], 3: [1, None], 4: [None, 40]}, index=["male", "female"])
    for given in (
        {("male", 3): 1, ("female", "1..2"): 2},
        series,
        series.swaplevel().rename_axis([None, None]),
        series.reset_index(),
        series.reset_index("sex"),
        wide,
        wide.T.rename_axis("band"),
        pl.DataFrame({"band": ["1..2", "3"], "male": [10, 1], "female": [2, None]}),
    ):
        assert cells("grid", given) == [10, 1, 2, 40]


def test_a_square_grid_follows_the_names_of_its_axes(cells):
    wide = pd.DataFrame([[1, 2], [3, 4]], index=[1, 2], columns=[1, 2])
    assert cells("square", wide) == [1, 2, 3, 4]
    assert cells("square", wide.rename_axis(columns="row")) == [1, 3, 2, 4]


def test_bands_and_the_cell_for_missing_keys(model, cells):
    assert cells("load", {("M", 45): 0, ("F", 45): 5, "otherwise": 7}) == [1, 0, 5, 4, 7]
    assert cells("load", {("M", 44.5): 0}) == [0, 2, 3, 4, 9]
    assert cells("load", {("F", "18..49"): 0}) == [1, 2, 0, 4, 9]
    assert "has no cell [M, 10]" in error_of(lambda: model.run(set={"load": {("M", 10): 1}}))


def test_dates_and_codes(cells):
    for label in ("2027-03-31", datetime.date(2027, 3, 31), pd.Timestamp("2027-03-31")):
        assert cells("index", pd.Series({label: 5})) == [100, 5]
    assert cells("code", {"010": 5}) == cells("code", {10: 5}) == [1, 5]


def test_the_ultimate_cells_of_a_select_table(model, cells):
    frame = model.table("cso")
    expected = frame["value"].to_list()
    expected[frame.select("issue_age", "policy_year").rows().index(("ultimate", 80))] = 0.5
    for given in ({("ultimate", 80): 0.5}, {(40, 41): 0.5, (41, 40): 0.5}):
        assert cells("cso", given) == expected
    assert "cso[ultimate, 80]" in error_of(lambda: model.run(set={"cso": {(40, 41): 0.5, (41, 40): 0.6}}))


@pytest.mark.parametrize("name", ["q", "grid", "cso", "index", "code", "load"])
def test_a_frame_goes_back_in_any_order(model, cells, name):
    frame = model.table(name).with_columns(pl.col("value") * 2).reverse()
    for given in (frame, pd.DataFrame(frame.to_dict(as_series=False))):
        assert cells(name, given) == (2 * model.assumptions[name]).tolist()


def test_frames_of_tables_and_derivatives(model, cells):
    assert model.table("square").rows() == [(1, 1, 11), (1, 2, 12), (2, 1, 21), (2, 2, 22)]
    assert model.table("kind").rows() == [(1, "a"), (2, "b")]
    assert 'model.run("twice")' in error_of(lambda: model.table("twice"))
    assert "did you mean 'grid'" in error_of(lambda: model.table("gird"))
    found = model.sensitivities("x", ["q", "a", "p.face"], set={"q": {45: 7}})
    assert found.frame("q").columns == ["age", "value", "derivative"]
    assert found.frame("q").rows() == [("45", 7, 1), ("40", 2, 10), ("50..59", 3, 100), ("60..", 4, 0)]
    assert found.frame("p.face").rows() == [("B", 3, 6), ("A", 5, 10)]
    assert found.frame("a").rows() == [(1, 327)]
    assert cells("q", found.frame("q")) == [7, 2, 3, 4]


@pytest.mark.parametrize(
    ("name", "given", "said"),
    [
        ("q", {41: 1}, "its key 'age' has 45, 40, 50..59 and 60.."),
        ("q", pd.Series([1, 1], index=[40, 40]), "[40] is given twice"),
        ("q", {51: 1, 52: 2}, "both reach one cell, q[50..59]"),
        ("q", {"45..55": 1}, "only part of 50..59"),
        ("q", {40: None}, "q[40] must be set to a finite number"),
        ("q", pd.Series([1, 2, 3, 4]), "pass an array or a list"),
        ("low", pd.Series([5, 5]), "pass an array or a list"),
        ("q", pl.DataFrame({"age": [40], "low": [1], "high": [2]}), "needs one column of values"),
        ("q", pl.DataFrame({"x": [40], "value": [1]}), "a column for each key: age"),
        ("grid", {("mael", 3): 1}, "did you mean 'male'"),
        ("grid", {("female", 3): 1}, "has no cell [female, 3]"),
        ("grid", {"male": {3: 1}}, "write each label as (sex, band)"),
        ("grid", pd.Series({"male": 1}), "needs labels for sex and band"),
        ("square", pd.DataFrame({1: [1, None]}, index=[1, 2]), "square[2, 1] must be set to a finite number"),
        ("a", pd.Series({"x": 1}), "one number"),
    ],
)
def test_wrong_labels(model, name, given, said):
    assert said in error_of(lambda: model.run(set={name: given}))


def test_a_function_takes_labels_too(model):
    with jax.enable_x64():
        function = model.function("x")
        assert function({"q": pd.Series({40: 5, 45: 6, 55: 7, 60: 8})}) == 790
        assert jax.grad(function)({"q": {40: 1.0, 52: 1.0}}) == {"q": {40: 10, 52: 100}}
        assert "no cell [41]" in error_of(lambda: function({"q": {41: 1}}))


def test_the_numbers_of_a_frames_rows_do_not_pass_for_keys(tmp_path):
    model = thiele.load(write(tmp_path, "table w[year] { 1: 10%, 2: 5%, 3: 2% }\nresult x = w[1] + 10 * w[2]"))
    frame = model.table("w").to_pandas().query("year > 1")
    for given in (frame["value"] * 3, frame[["value"]]):
        assert "or the numbers of a frame's rows" in error_of(lambda given=given: model.run(set={"w": given}))
    assert model.run(set={"w": frame.set_index("year")["value"] * 3})["x"] == pytest.approx(1.6)
    with pytest.warns(thiele.ThieleWarning, match="they are read as keys"):
        assert model.run(set={"w": pd.Series({1: 0.3})})["x"] == pytest.approx(0.8)


def test_levels_are_named_as_headers_are(model, cells):
    given = pd.DataFrame([[1, 3], [2, 4]], pd.Index([1, 2], name="Col."), pd.Index([1, 2], name=" Row"))
    assert cells("square", given) == [1, 2, 3, 4]
    given = given.rename_axis(index="across", columns="down")
    assert "no key called 'across' or 'down'" in error_of(lambda: model.run(set={"square": given}))


def test_a_range_of_ultimate_ages(cells):
    assert cells("cso", {("ultimate", "70..71"): 0.5}) == cells("cso", {("ultimate", 70): 0.5, ("ultimate", 71): 0.5})

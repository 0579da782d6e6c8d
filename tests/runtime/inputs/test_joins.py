"""A join never misses silently, and its work grows with the rows."""

import warnings

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import thiele
from benchmarks.cases.joins import write_books
from tests.helpers import close, error_of, write
from thiele.cli.main import app

SPEC = """
    table riders[policy] from "riders.csv" summed otherwise 0
    product p {{
      points from "policies.csv" identified by policy {{ policy: {key_type}, status: text }}
      keep where status == "in"
    }}
    result face = riders[p.policy]
"""
POLICIES = "policy,status\n00123,in\n00124,in\n00125,out\n"


@pytest.fixture
def join(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(riders, key_type="text", policies=POLICIES):
        path = write(tmp_path, SPEC.format(key_type=key_type), riders=riders, policies=policies)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            faces = thiele.load(path.name).run()["face"]
        return faces.tolist(), "\n".join(str(each.message) for each in caught if "table" in str(each.message))

    return run


@pytest.mark.parametrize(("key", "key_type"), [("00123", "text"), ("00123", "int"), ("123", "int")])
def test_policy_numbers_match_and_those_left_out_are_not_missed(join, key, key_type):
    assert join(f"policy,face\n{key},5\n00125,70\n{key},6\n", key_type) == ([11, 0], "")


def test_a_spelling_that_would_miss_is_named(join):
    faces, said = join("policy,face\n123,5\n00124,7\n")
    assert faces == [0, 7]
    assert 'riders.csv, line 2 has "123", and a point has "00123"' in said
    assert "declare the column as int" in said
    assert "keys that overlap: [123] and [00123]" in error_of(lambda: join("policy,face\n123,5\n00123,7\n"))


def test_a_test_for_a_key_does_not_hide_a_spelling(load):
    spec = (
        SPEC.format(key_type="text")
        .replace("summed otherwise 0", "")
        .replace("riders[p.policy]", "has(riders[p.policy])")
    )
    with pytest.warns(thiele.ThieleWarning, match="spells 1 key differently from p.policy"):
        load(spec, riders="policy,face\n123,5\n", policies=POLICIES)


def test_rows_that_no_point_reads(join):
    assert "no point matches any row of table 'riders'" in join("policy,face\nR1,5\nR2,7\n")[1]
    said = join("policy,face\n00123,5\n900,7\n901,1000\n900,20\n", "int")[1]
    assert "note: table 'riders' has 3 rows that no point reads by p.policy, adding up to 1,027" in said


def test_long_policy_numbers_are_told_apart(join):
    first, second = "1" * 20, "1" * 19 + "2"
    assert join(f"policy,face\n{first},5\n{second},7\n", policies=f"policy,status\n{second},in\n")[0] == [7]


@pytest.mark.parametrize("key_type", ["text", "int"])
def test_a_file_with_no_rows(join, key_type):
    faces, said = join("policy,face\n", key_type)
    assert faces == [0, 0]
    assert "riders.csv has no rows, so 'otherwise' gives every value" in said
    assert "has no rows, and no column 'policy'" in error_of(lambda: join("nothing to report\n", key_type))


def test_explain_names_the_lines_that_were_added(join):
    join("policy,face\n00123,5\n00125,70\n00123,6\n")
    for point, source in [
        ("00123", "riders.csv, the sum of lines 2 and 4"),
        ("00124", "otherwise, spec.thiele, line 1"),
    ]:
        assert source in CliRunner().invoke(app, ["explain", "spec.thiele", "face", "--point", point]).output


@pytest.mark.parametrize("key_type", ["text", pytest.param("int", marks=pytest.mark.slow)])
def test_a_large_join_agrees_with_polars(tmp_path, key_type):
    model = thiele.load(write_books(tmp_path, 20_000, key_type))
    policies, riders = (pl.read_csv(tmp_path / f"{name}.csv") for name in ("policies", "riders"))
    faces = riders.group_by("policy", maintain_order=True).sum().join(policies, on="policy", maintain_order="left")
    found = model.sensitivities("cost")
    close(found.value, (faces["face"] * faces["rate"]).sum())
    close(found["rider_face"], np.append(faces["rate"], policies["rate"].sum() - faces["rate"].sum()))

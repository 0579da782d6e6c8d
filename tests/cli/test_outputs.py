import hashlib
import json
import re
import sys
from types import SimpleNamespace

import openpyxl
import polars as pl
import pytest
from typer.testing import CliRunner

import thiele
from tests.helpers import error_of, write
from thiele.cli.main import app
from thiele.runtime import memory


def test_a_workbook(command, spec):
    command("run spec.thiele --out r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    assert book.sheetnames[4:] == ["Summary", "spread", "doubled", "Both  a b", "Audit", "grid"]
    assert list(book["Summary"].values)[3] == ("y", "<i>Cost</i> $1$", pytest.approx(2.4), "=euros")
    assert list(book["grid"].values)[2:] == [("point", "step 0", "step 1"), ("=1+1", 3, 6), ("<b>x</b>", 1, 2)]
    assert list(book["Both  a b"].values)[2:4] == [("scenario", "spread", "doubled"), (1, 2, 4)]
    assert book["grid"]["B4"].number_format == "#,##0"
    assert ("check holds", "positive") in book["Audit"].values
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_folders_and_frames(command, spec):
    command("run spec.thiele --out r.parquet")
    command("run spec.thiele --out r")
    expected = {"point": ["=1+1", "=1+1", "<b>x</b>", "<b>x</b>"], "step": [0, 1, 0, 1], "value": [3, 6, 1, 2]}
    run = thiele.load(spec).run()
    assert pl.read_parquet("r.parquet/grid.parquet").to_dict(as_series=False) == expected
    assert run.frame("grid").to_dict(as_series=False) == expected
    assert pl.read_csv("r/grid.csv")["point"][0] == "'=1+1"
    assert "<b>" not in run._repr_html_()
    assert "&lt;b&gt;" in run._repr_html_()


def test_the_audit_record(command, spec, tmp_path):
    for name in "ab":
        command(f"run spec.thiele --set a=3 --under deterministic --out {name}.json")
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    audit = json.loads((tmp_path / "a.json").read_text())["audit"]
    settings = {"format": 1, "seed": 3, "scenarios": 5, "set": {"a": 3}, "under": ["deterministic"]}
    assert settings.items() <= audit.items()
    assert audit["files"] == [
        {"path": name, "sha256": hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()}
        for name in ("spec.thiele", "p.csv")
    ]
    frames = (pl.DataFrame({"contract": ["a"], "n": [n]}) for n in (1, 1.0, 2))
    one, same, other = (thiele.load(spec, {"p": frame}).run("a").audit["frames"] for frame in frames)
    assert one == same != other


def test_wrong_names(load):
    assert "'b' is not a result" in error_of(lambda: load('b = 1\nshow b as "B"'))
    spec = 'product p { points from "p.csv" identified by number { n: number } }'
    assert "no column 'number' to identify" in error_of(lambda: load(spec, p="n\n1"))


def test_the_audit_record_says_what_each_input_replaced(tmp_path):
    spec = write(tmp_path, "table a[k] { 1: 1 }\ntable b[k] { 1: 2 }\nresult x = a[1] - b[1]", t="k,value\n1,5")
    for name in "ab":
        assert thiele.load(spec, {name: tmp_path / "t.csv"}).run().audit["inputs"] == {name: str(tmp_path / "t.csv")}


def test_the_audit_record_covers_the_identifiers_of_a_frame(spec):
    frames = (pl.DataFrame({"contract": list(ids), "n": [1, 2]}) for ids in ("ab", "ba"))
    one, other = (thiele.load(spec, {"p": frame}).run("a").audit for frame in frames)
    assert one != other


def test_saved_json_names_the_points(command, spec, tmp_path):
    command("run spec.thiele --out r.json")
    assert json.loads((tmp_path / "r.json").read_text())["points"] == {"grid": ["=1+1", "<b>x</b>"]}


def test_files_of_an_earlier_run_are_pointed_out(command, spec, tmp_path):
    command("run spec.thiele --out r")
    said = CliRunner().invoke(app, ["run", "spec.thiele", "--result", "y", "--out", "r"]).stderr
    assert "not from this run" in said
    assert "doubled.csv, grid.csv, spread.csv\n" in said
    assert json.loads((tmp_path / "r" / "audit.json").read_text())["results"] == ["y"]


def test_sensitivities_are_saved(command, spec, tmp_path):
    command("sens spec.thiele --of y --wrt q --wrt p.n --out s.xlsx")
    book = openpyxl.load_workbook("s.xlsx")
    assert list(book["q"].values)[2:4] == [("age", "duration", "value", "derivative"), ("40", "1", 0.1, 8)]
    assert list(book["p.n"].values)[3] == ("=1+1", 3, pytest.approx(0.6))
    command("sens spec.thiele --of y --second --out s.xlsx")
    assert list(openpyxl.load_workbook("s.xlsx")["Second"].values)[3][:3] == ("a", 0, 8)
    command("sens spec.thiele --of y --out s.json")
    assert json.loads((tmp_path / "s.json").read_text())["audit"]["results"] == ["y"]


def test_a_date_or_label_outside_its_cover_is_empty(command, tmp_path):
    write(
        tmp_path, 'timeline annual for 2 years from "1970-01-01"\nproduct p { expire on step 1; result d = step_date }'
    )
    assert json.loads(command("run spec.thiele --json --out r"))["results"]["p.d"] == [["1970-01-01", None]]
    assert pl.read_csv("r/p.d.csv")["value"].to_list() == ["1970-01-01", None]
    assert "None" not in command("run spec.thiele --out r.xlsx")
    write(
        tmp_path, 'timeline annual for 2 years\nproduct p { expire on step 1; result d = if t > 5 then "a" else "b" }'
    )
    assert json.loads(command("run spec.thiele --json"))["results"]["p.d"] == [["b", ""]]


def test_many_scenarios_are_summarised_on_screen(command, tmp_path):
    write(tmp_path, "scenarios 101\nresult x = scenario - 1")
    assert re.search(r"95% +95\.?0*\s+99% +99\.?0*\s+Of 101 scenarios", command("run spec.thiele"))


def test_an_ending_alone_is_no_name(command, spec):
    assert "results.xlsx" in command("run spec.thiele --out .xlsx", 2)


CASES = "result Ax = 1\nresult ax = 2\nresult aux = 3\nresult b = 4"


def saved_in(folder):
    return {file.name: file.read_text().split()[1] for file in folder.glob("*.csv")}


def test_names_that_differ_only_in_case_never_share_a_file(command, tmp_path, monkeypatch):
    write(tmp_path, CASES)
    monkeypatch.setattr("thiele.cli.file_names._ignores_case", lambda _: True)
    monkeypatch.setattr("thiele.cli.file_names.sys", SimpleNamespace(platform="win32"))
    done = CliRunner().invoke(app, ["run", "spec.thiele", "--out", "r"])
    assert saved_in(tmp_path / "r") == {"1-Ax.csv": "1.0", "2-ax.csv": "2.0", "3-aux.csv": "3.0", "b.csv": "4.0"}
    assert "'ax' is saved as 2-ax.csv" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs a disk that tells cases apart")
def test_they_keep_their_names_where_the_disk_tells_them_apart(command, tmp_path):
    write(tmp_path, CASES)
    done = CliRunner().invoke(app, ["run", "spec.thiele", "--out", "new/r"])
    assert saved_in(tmp_path / "new" / "r") == {"Ax.csv": "1.0", "ax.csv": "2.0", "aux.csv": "3.0", "b.csv": "4.0"}
    assert "differ only in case" in done.stderr


def test_a_csv_file_written_in_parts_is_whole(command, spec, tmp_path, monkeypatch):
    command("run spec.thiele --out whole")
    monkeypatch.setattr("thiele.cli.saving._ROWS_AT_A_TIME", 3)
    command("run spec.thiele --out parts")
    for name in ("grid.csv", "spread.csv", "y.csv"):
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text()


@pytest.mark.parametrize("options", ["--json", "--out r.json", "--out r.xlsx", "--out r.parquet"])
def test_an_output_that_memory_cannot_hold_is_refused(command, tmp_path, monkeypatch, options):
    write(tmp_path, "timeline annual for 1_000 years\nscenarios 1_000\nresult x = scenario * t")
    command("run spec.thiele")
    monkeypatch.setattr(memory, "room", lambda: memory.Room(50_000_000, "in this container"))
    assert "give --out a folder for CSV files" in command(f"run spec.thiele {options}", 1)
    assert [file.name for file in tmp_path.iterdir()] == ["spec.thiele"]

import hashlib
import json
import re
import shutil
import subprocess

import openpyxl
import polars as pl
import pytest

import thiele
from tests.helpers import error_of, write

SPEC = """
timeline annual for 2 years
scenarios 5 seed 3
assume a = 2
table q[age, duration] { 40, 1: 10%, 40, 2: 20% }
product p {
  points from "p.csv" identified by contract { n: number }
  outgo cost = a * n * q[40, year] at end
}
result y = sum(total(p.cost))
result grid = p.n * (t + 1)
result spread = a * scenario
result doubled = 2 * spread
show y as "<i>Cost</i> $1$" in "=euros"
show spread, doubled, y as "Both: a/b"
check "positive": y > 0
"""
POINTS = "id,Contract,n\n1,=1+1,3\n2,<b>x</b>,1\n"


@pytest.fixture
def spec(tmp_path):
    return write(tmp_path, SPEC, p=POINTS)


def test_a_workbook(command, spec):
    command("run spec.thiele --out r.xlsx")
    book = openpyxl.load_workbook("r.xlsx")
    assert book.sheetnames[:4] == ["Summary", "grid", "spread", "doubled"]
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


def test_a_report(command, spec, tmp_path):
    command("run spec.thiele --out r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for title in ("Both: a/b", "Cash flows of p", "What moves", "by each cell of q", "Holds: positive", "Audit record"):
        assert title in page
    assert page.count("<svg") == 4
    assert re.search(r"75%</td><td>8\.0*</td><td>16\.0*</td>", page)
    assert not re.search(r"<[bi]>|<script|(src|href)=\"(?!#|data:)", page)
    assert "needs --out" in command("run spec.thiele --of y", 2)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_text_as_text(command, spec, tmp_path):
    command("run spec.thiele --out r.html")
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    browser = ["chromium", *options, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "r.html").as_uri()]
    shown = subprocess.run(browser, capture_output=True, text=True, timeout=120, check=True).stdout
    assert shown.count("<svg") == 4
    assert '<td class="label">&lt;b&gt;x&lt;/b&gt;</td>' in shown


def test_wrong_names(load):
    assert "'b' is not a result" in error_of(lambda: load('b = 1\nshow b as "B"'))
    spec = 'product p { points from "p.csv" identified by number { n: number } }'
    assert "no column 'number' to identify" in error_of(lambda: load(spec, p=POINTS))


def report_of(command, tmp_path, spec, **files):
    write(tmp_path, spec, **files)
    command("run spec.thiele --out r.html")
    return (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "under"), [("", ""), ("views", "under views")])
def test_a_report_weighs_scenarios(command, tmp_path, name, under):
    spec = f"""
        table w[k] {{ 1: 1, 2: 3 }}
        scenarios {name} 2 weighted by w[scenario] {"{ }" if name else ""}
        result x = (200 - 100 * scenario) {under}
    """
    page = report_of(command, tmp_path, spec)
    assert re.search(r"mean</td><td>25\.0*</td>", page)
    # The window is 10/16 wide, and runs from 3/16 to 13/16. The last 1/16 of it is at 100.
    assert re.search(r"50%</td><td>10\.0*</td>", page)


def test_a_report_draws_treaties_and_says_what_it_cannot_draw(command, tmp_path):
    spec = """
        timeline annual for 2 years
        assume size = 0
        margin real { size = 1 }
        product p { outgo cost = (1 / size) at end }
        treaty x covers p { income back = 3 at end }
        result y = (sum(total(p.cost)) + sum(x.cash_flow)) under real
    """
    page = report_of(command, tmp_path, spec)
    assert re.search(r"Cash flows of p</h2>\s*<p>They cannot be drawn.*division by zero", page)
    assert re.search(r"Cash flows of x</h2>\s*<svg", page)

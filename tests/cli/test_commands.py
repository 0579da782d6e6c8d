import json
import re
import tomllib

import pytest
from packaging.requirements import Requirement
from typer.testing import CliRunner

import thiele
from tests.helpers import EXAMPLE, ROOT, write
from thiele.cli import progress
from thiele.cli.main import app

SPEC = """
timeline annual for 2 years
scenarios 1
assume a = 2
assume chance = 50%
table q[plan, k] { "x", 2..3: 0.5, "x", 4..: 7 }
random flip = bernoulli(chance) per scenario
product p { points from "p.csv" { n: number, m: number = 1 } }
margin more { a += 1 }
result y = a * total(p.n) * q["x", 2]
result grid = scenario * p.n * (t + 1)
flips = mean(flip)
high = percentile(a * scenario, 50%)
bad = 1 / (a - 2)
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, SPEC, p="id,n\n[red]A,1\nB,3", other="n\n10")

    def invoke(line, status=0):
        command, *options = line.split()
        result = CliRunner().invoke(app, [command, "spec.thiele", *options], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


def test_version():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"thiele {thiele.__version__}\n"


def test_check(call):
    result = call("check")
    assert result.stdout == "spec.thiele: no errors found without running it. Results: y, grid\n"
    assert "takes the default" in result.stderr


def test_run_as_json(call):
    assert json.loads(call("run --json").stdout) == {"results": {"y": 4, "grid": [[[1, 2], [3, 6]]]}}
    options = "--result y --result a --set a=50% --under more --input p=other.csv --scenarios 3 --seed 2 --json"
    assert json.loads(call(f"run {options}").stdout) == {"results": {"y": 7.5, "a": 1.5}}


def test_run_as_tables(call):
    text = call("run").stdout
    assert re.search(r"^y +4 *$", text, re.M)
    assert re.search(r"^1 +\[red\]A +1 +2 *$", text, re.M)
    assert "40 of 400 rows" in call("run --scenarios 100").stdout


def test_sens_as_json(call):
    cells = [{"key": ["x", "2..3"], "value": 0.5, "derivative": 8}, {"key": ["x", "4.."], "value": 7, "derivative": 0}]
    expected = {"of": "y", "value": 4, "sensitivities": {"a": 2, "chance": 0, "q": cells}}
    assert json.loads(call("sens --of y --json").stdout) == expected
    assert json.loads(call("sens --of y --wrt p.n --json").stdout)["sensitivities"] == {"p.n": [1, 1]}


def test_sens_flags_and_smooths(call):
    result = call("sens --of flips --wrt chance --json")
    assert json.loads(result.stdout)["sensitivities"] == {"chance": None}
    assert "bernoulli" in json.loads(result.stdout)["flags"]["chance"]
    assert "flagged" in result.stderr
    assert re.search(r"chance \* +0.5 +n/a +n/a", call("sens --of flips").stdout)
    smoothed = json.loads(call("sens --of high --scenarios 99 --json").stdout)["smoothed"]["a"]
    assert smoothed["estimate"] == pytest.approx(50)
    assert smoothed["standard_error"] > 0
    assert "standard error" in call("sens --of high --scenarios 99").stdout


def test_sens_ranks_by_the_effect_of_one_percent(call):
    lines = CliRunner().invoke(app, ["sens", str(EXAMPLE), "--of", "reserve"]).stdout.splitlines()
    names = ["mortality_scale", "female", "male", "lapse_rate", "interest", "term.fee", "prudent.load"]
    assert [line.split()[0] for line in lines[4:11]] == names
    assert "20,452.49" in lines[4]
    assert re.search(r"q\[x, 2..3\] +0.5 +0.04", call("sens --of y --cells").stdout)


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("run --result bad --json", 1),
        ("run --input p=absent.csv", 1),
        ("run --result absent", 2),
        ("run --set a", 2),
        ("run --set a=1 --set a=2", 2),
        ("run --set a=1,5", 2),
        ("run --scenarios many", 2),
        ("run --out results.doc", 2),
        ("sens", 2),
    ],
)
def test_exit_status(call, line, status):
    result = call(line, status)
    assert result.stdout == ""
    assert result.stderr


def test_out(call, tmp_path):
    call("run --out results.json")
    assert json.loads((tmp_path / "results.json").read_text())["results"]["y"] == 4
    call("run --out folder")
    assert (tmp_path / "folder/grid.csv").read_text().splitlines()[::4] == ["scenario,point,step,value", "1,B,1,6.0"]
    assert sorted(file.name for file in (tmp_path / "folder").iterdir()) == ["audit.json", "grid.csv", "y.csv"]


def test_out_never_overwrites_an_input(call, tmp_path):
    (tmp_path / "y.csv").write_text("n\n1")
    assert "is an input" in call("run --input p=y.csv --out .", 1).stderr
    assert (tmp_path / "y.csv").read_text() == "n\n1"


def test_only_a_long_run_shows_progress(monkeypatch, capsys):
    for quiet, shown in [(60, False), (0, True)]:
        monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
        with progress.progress_bar() as show:
            show(0.5)
        assert ("50%" in capsys.readouterr().err) == shown


def test_plan():
    text = CliRunner().invoke(app, ["check", str(EXAMPLE), "--plan"]).stdout
    assert "  excess.ceded: by point\n" in text
    assert "points of term in blocks; scenarios in blocks; each block stops at its own horizon" in text
    assert re.search(
        r"converted to one step, by scenario, point and step \(on anniversaries only\), in term.deaths.q", text
    )


@pytest.mark.parametrize("name", ["check", "run", "sens", "tables", "explain", "change", "new", "fmt"])
def test_each_command_has_help_and_asks_for_its_argument(command, name):
    assert "Usage:" in command(f"{name} --help")
    assert "Missing argument" in command(name, 2)


def test_no_typer_that_breaks_those_can_be_installed():
    needs = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (allowed,) = (each.specifier for each in needs if each.name == "typer")
    assert list(allowed.filter(["0.15.0", "0.16.0", "0.17.0", "0.18.0"])) == ["0.18.0"]

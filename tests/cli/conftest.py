import json
import shlex
import textwrap

import pytest
from typer.testing import CliRunner

from tests.helpers import write
from thiele.cli.main import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives all that it prints."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output if status else result.stdout

    return invoke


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


LINES = ["cash_flows", "unwind", "exits", "data", "new_business"]
DATES = "--old-date 2026-12-31 --new-date 2027-03-31"


@pytest.fixture
def movement(command, tmp_path):
    """Each file is given as its old and new text, or as one text for both."""

    def between(spec, options=DATES, status=0, of="x", **files):
        for place, side in enumerate(("old", "new")):
            (tmp_path / side).mkdir(exist_ok=True)
            for name, texts in {"spec.thiele": spec, **{f"{name}.csv": each for name, each in files.items()}}.items():
                (tmp_path / side / name).write_text(textwrap.dedent(texts if isinstance(texts, str) else texts[place]))
        said = command(f"change old/spec.thiele new/spec.thiele --of '{of}' --movement --json {options}", status)
        if status:
            return said
        found = json.loads(said)
        assert list(found["movement"]) == LINES
        lines = [*found["movement"].values(), *found["parts"].values(), found["remainder"], found["other"]]
        assert sum(lines) == pytest.approx(found["new"] - found["old"], abs=1e-9 * abs(found["old"]))
        return found

    return between

import shlex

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

import shlex

import pytest
from typer.testing import CliRunner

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

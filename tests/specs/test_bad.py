"""Each spec in bad/ must give exactly the errors in the .txt file beside it."""

from pathlib import Path

import pytest

import thiele
from tests.helpers import error_of

FOLDER = Path(__file__).with_name("bad")


@pytest.mark.parametrize("spec", sorted(FOLDER.glob("*.thiele")), ids=lambda path: path.stem)
def test_errors(spec, monkeypatch):
    monkeypatch.chdir(FOLDER)
    assert error_of(lambda: thiele.load(spec.name).run()) + "\n" == spec.with_suffix(".txt").read_text(encoding="utf-8")

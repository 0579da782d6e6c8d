import gc
import os

import jax
import pytest

import thiele
from tests.helpers import close, plainly, write

os.environ["THIELE_CACHE"] = "off"
# Compiled code leaves millions of objects, and the default collector would walk them again and again.
gc.set_threshold(100_000, 20, 100)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads a spec from its text, with a CSV file for each keyword."""
    monkeypatch.chdir(tmp_path)
    return lambda spec, **files: thiele.load(write(tmp_path, spec, **files).name)


@pytest.fixture
def expect(load):
    """Checks that both the compiled code and the plain evaluator give the expected values."""

    def check(spec, expected, rel=1e-12, **files):
        model = load(spec, **files)
        run = model.run(list(expected), checks=False)
        for name, value in expected.items():
            close(run[name], value, rel)
            close(plainly(model, name)[0], value, rel)
        return model

    return check


@pytest.fixture
def x64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield

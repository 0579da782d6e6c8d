"""Whole models, against figures computed elsewhere."""

import json
from pathlib import Path

import numpy as np
import pytest

import thiele
from benchmarks.basic_term.lifelib_model import open_model, write_project
from tests.helpers import EXAMPLE, SHARED, close, needs_shared

EXPECTED = json.loads(Path(__file__).with_name("term_expected.json").read_text())


def test_the_first_example():
    model = thiele.load(EXAMPLE)
    run, slopes = model.run(), model.sensitivities("reserve")
    for name, value in EXPECTED["exact"].items():
        assert run[name] == pytest.approx(value, rel=1e-9)
    for name, value in EXPECTED["sensitivities_of_reserve"].items():
        assert slopes[name] == pytest.approx(value, rel=1e-9)
    for name, figures in EXPECTED["random"].items():
        assert run[name] == pytest.approx(figures["limit"], abs=4 * figures["standard_error"])


@needs_shared
def test_the_first_example_is_unchanged():
    for name in ("term.thiele", "policies.csv"):
        assert EXAMPLE.with_name(name).read_bytes() == (SHARED / "first" / name).read_bytes()


@pytest.mark.filterwarnings("ignore")
def test_basic_term_matches_lifelib(tmp_path):
    projection = open_model()
    path = write_project(projection, tmp_path)
    parts = {
        "term.premiums": projection.pv_premiums(),
        "term.claims": projection.pv_claims(),
        "term.commissions": projection.pv_commissions(),
        "term.acquisition + term.maintenance": projection.pv_expenses(),
    }
    path.write_text(
        path.read_text() + "".join(f"result pv{n} = pv({flow}, interest)\n" for n, flow in enumerate(parts))
    )
    model = thiele.load(path)
    run = model.run([*model.results, "by_policy"])
    for number, expected in enumerate(parts.values()):
        np.testing.assert_allclose(run[f"pv{number}"], expected, rtol=1e-9)
    # A net value can be a millionth of its parts, and then holds their rounding. It is measured against them.
    assert np.all(np.abs(run["by_policy"] - projection.pv_net_cf()) <= 1e-11 * sum(parts.values()))
    close(run["present_value"], 215_146_132.07, rel=1e-9)

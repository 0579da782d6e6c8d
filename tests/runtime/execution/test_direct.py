"""Simple values by point, which NumPy works out."""

import numpy as np
import pytest

from tests.helpers import engines_of, workspace_of
from thiele.compiler.pipeline import Request
from thiele.runtime.execution import direct

SPEC = """
timeline monthly for 2 years
scenarios 3
assume retirement = 65
table extra[plan] from "extra.csv"
table band[age] { 0..49: 1, 50..: 2 }
product p { points from "p.csv" { age: int, years: number, plan: text } }
"""
FILES = {"p": "age,years,plan\n40,1.5,a\n64,-0.25,b\n50,2,a", "extra": "plan,v\na,3\nb,5"}


def directly(model):
    project, engines = workspace_of(model).project, engines_of(model)
    simple = engines.simple(Request((project.graphs.of(["x"]).outputs["x"],), 3))
    return simple and direct.worked_out(simple, engines.input_arrays, project.defaults)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("min(12 * (retirement - p.age), 200)", [200, 12, 180]),
        ("floor(p.years) - ceil(-p.years) / 2", [1.5, -1.5, 3]),
        ("if p.age < 50 or not p.years >= 0 then abs(p.years) else 7", [1.5, 0.25, 7]),
        ("extra[p.plan] + band[p.age]", [4, 7, 5]),
        ("retirement / 2", 32.5),
    ],
)
def test_values_worked_by_hand(load, monkeypatch, formula, expected):
    monkeypatch.setattr(direct, "_POINTS_AT_A_TIME", 2)
    np.testing.assert_array_equal(directly(load(f"{SPEC}result x = {formula}", **FILES)), expected, strict=False)


@pytest.mark.parametrize("formula", ["min(1 / (p.age - 64), 3)", "band[39 - p.age + 24]"])
def test_a_fault_spoils_its_own_point(load, formula):
    found = directly(load(f"{SPEC}result x = {formula}", **FILES))
    assert np.isfinite(found).tolist() == [True, False, True]


@pytest.mark.parametrize("formula", ["exp(p.years)", "p.age * scenario", "sum(p.age + t)", "total(p.age)"])
def test_anything_else_is_left_to_compiled_code(load, formula):
    assert directly(load(f"{SPEC}result x = {formula}", **FILES)) is None

"""What each entry says must hold of every back end. A new entry is tested here without another line."""

import copy
import itertools
import math
import pickle
from functools import partial
from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.helpers import ROOT, error_of, plainly
from thiele.compiler.codegen.differentiable import differentiable
from thiele.compiler.codegen.kernels import KERNELS
from thiele.compiler.graph import nodes as nd
from thiele.compiler.lowering.rules import RULES
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.operations.bounds import Bounds
from thiele.compiler.operations.entries import AxisRule, Function, MathFunction, Primitive, entries_of, require_rules
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.runtime.interpreter.dual import FUNCTIONS, Dual, Undefined
from thiele.runtime.interpreter.evaluator import Evaluator

MATH = entries_of(MathFunction)
NUMBERS = (-2.5, -0.3, 0.7, 3.25)
"""No two are equal or whole, so none lies on a kink or a jump."""
ARGUMENTS = (0.7, 2, 3, 5)
INTERVALS = ((-3.0, -0.5), (-2.0, 7.0), (0.25, 4.0))
FAULTS = (math.nan, math.inf, -math.inf)


def kernel_value(primitive, args):
    return float(KERNELS[primitive](*(jnp.asarray(arg, jnp.float64) for arg in args)))


def plain_value(function, args, moved=None):
    try:
        return FUNCTIONS[function](*(Dual(arg, float(place == moved)) for place, arg in enumerate(args)))
    except Undefined:
        return None


def within(intervals):
    return itertools.product(*(np.linspace(low, high, 10).tolist() for low, high in intervals))


def test_each_back_end_has_a_rule_for_every_entry_and_no_other():
    assert set(KERNELS) == set(prim.every())
    assert set(RULES) == set(Evaluator.RULES) == set(fn.in_finished_graphs())


def test_a_missing_rule_is_named():
    with pytest.raises(NotImplementedError, match=r"a table has no rule for: sqrt$"):
        require_rules("a table", set(KERNELS) - {prim.SQRT}, prim.every())


def test_an_entry_that_is_repeated_or_incomplete_is_refused():
    with pytest.raises(ValueError, match="'sqrt' has two entries"):
        Function("sqrt")
    with pytest.raises(ValueError, match="for each of its operands"):
        Primitive("lopsided", operands=prim.TWO_NUMBERS, derivative=(None,))


def test_an_entry_is_one_object_wherever_it_is_sent():
    assert pickle.loads(pickle.dumps(prim.POW)) is copy.deepcopy(prim.POW) is prim.POW


def test_all_that_the_parser_accepts_has_an_entry():
    assert set(fn.OPERATORS) == set(get_args(ex.Operator))
    assert set(fn.DISTRIBUTIONS) == set(st.PARAMETERS)
    assert set(st.BUILT_IN_NAMES) <= {leaf.value for leaf in nd.Leaf}


def test_the_manual_names_every_built_in_function():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    public = [name for name in fn.built_in() if not name.startswith("_")]
    assert [name for name in public if f"`{name}`" not in manual and f"`{name}(" not in manual] == []


@pytest.mark.parametrize("function", MATH, ids=str)
def test_a_kernel_and_its_derivative_agree_with_the_plain_evaluator(function, x64):
    compared = 0
    for args in itertools.permutations(NUMBERS, len(function.operands)):
        if (expected := plain_value(function, args)) is None:
            assert not math.isfinite(kernel_value(function, args)), args
            continue
        assert kernel_value(function, args) == pytest.approx(expected.value, rel=1e-14), args
        for place in range(len(args)):
            slope = jax.grad(differentiable(function, KERNELS[function]), place)(*map(jnp.float64, args))
            assert float(slope) == pytest.approx(plain_value(function, args, place).change, rel=1e-12), args
        compared += 1
    assert compared


@pytest.mark.parametrize("function", [each for each in MATH if each.guard_from != 0], ids=str)
def test_an_argument_that_is_not_guarded_passes_its_fault_on(function, x64):
    count = len(function.operands)
    for place, fault, other in itertools.product(range(function.guard_from or count), FAULTS, (*NUMBERS, 0.0)):
        args = [fault if each == place else other for each in range(count)]
        assert not math.isfinite(kernel_value(function, args)), args


@pytest.mark.parametrize("function", [each for each in MATH if each.bounds], ids=str)
def test_bounds_hold(function, x64):
    promised = 0
    for intervals in itertools.product(INTERVALS, repeat=len(function.operands)):
        if bounds := function.bounds(*(Bounds(*interval) for interval in intervals)):
            values = [kernel_value(function, args) for args in within(intervals)]
            assert all(bounds.low <= value <= bounds.high for value in values), intervals
            assert not bounds.whole or all(value.is_integer() for value in values)
            promised += 1
    assert promised


@pytest.mark.parametrize("function", MATH, ids=str)
def test_ranges_hold(function):
    for intervals in itertools.product(INTERVALS, repeat=len(function.operands)):
        low, high = function.range(*intervals) if callable(function.range) else function.range
        values = (plain_value(function, args) for args in within(intervals))
        assert all(low <= value.value <= high for value in values if value), intervals


def of_numbers(function):
    is_plain = function.axes is AxisRule.ELEMENTWISE and not function.is_sugar and not function.takes
    return is_plain and function is not fn.EMPTY


@pytest.mark.parametrize("function", list(filter(of_numbers, fn.built_in().values())), ids=str)
def test_a_spec_can_call_it_differentiate_it_and_lose_no_fault_in_it(function, load):
    names = [name for name in function.parameters if name != "..."]
    given = dict(zip((f"given_{name}" for name in names), ARGUMENTS, strict=False))
    spoiled = {name: ", ".join(f"{each} / 0" if each == name else each for each in given) for name in given}
    lines = [f"assume {name} = {value}\nbad_{name} = {function}({spoiled[name]})" for name, value in given.items()]
    model = load("\n".join([*lines, f"result y = {function}({', '.join(given)})"]))
    found = model.sensitivities("y")
    for name in given:
        value, change = plainly(model, "y", {name: np.asarray(1.0)})
        assert found.value == pytest.approx(value, rel=1e-14)
        if function.jump:
            assert name in found.flags
        else:
            assert found[name] == pytest.approx(change, rel=1e-12)
        assert "division by zero" in error_of(partial(model.run, f"bad_{name}"))

import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import thiele
from tests.helpers import EXAMPLE, close, error_of

ANNUITY = """
timeline annual for 10 years
assume i = 5%
table pay[year] { 1..5: 1, 6..: 2 }
product p {
  points from "p.csv" { size: number, years: int }
  expire on step years
  outgo paid = size * pay[year] at end
}
result each = prospective(p.paid, i)
result value = pv(total(p.paid), i)
result yield = irr(total(p.paid) - ((if t == 0 then 300 * i else 0) at start))
"""
POINTS = "size,years\n1,4\n1,10"
TIMES = np.arange(1, 11.0)
PAID = np.array([2, 2, 2, 2, 1, 2, 2, 2, 2, 2])


def test_set_does_not_recompile_or_stick(load):
    model = load(ANNUITY, p=POINTS)
    close(model.run("value")["value"], PAID @ 1.05**-TIMES)
    with jax.no_tracing(True):
        assert model.run("value", set={"i": "0%", "pay": [1, 0]})["value"] == 9
    model.assumptions["i"] += 1
    close(model.run("value")["value"], PAID @ 1.05**-TIMES)


@pytest.mark.slow
def test_function_works_under_every_transformation(load, x64):
    model = load(ANNUITY, p=POINTS)
    value, given = model.function("value"), model.assumptions
    slope, curvature = -TIMES * PAID @ 1.05 ** -(TIMES + 1), TIMES * (TIMES + 1) * PAID @ 1.05 ** -(TIMES + 2)
    close(jax.jit(value)(given), PAID @ 1.05**-TIMES)
    close(jax.jit(jax.grad(value))(given)["i"], slope)
    close(jax.jvp(value, (given,), ({"i": np.asarray(1.0), "pay": np.zeros(2)},))[1], slope)
    close(jax.hessian(value)(given)["i"]["i"], curvature)
    close(jax.grad(jax.grad(lambda i: value({"i": i})))(0.05), curvature)
    rates = jnp.array([0.0, 0.1])
    close(jax.vmap(lambda i: value({**given, "i": i}))(rates), [19, PAID @ 1.1**-TIMES])
    close(jax.vmap(jax.grad(lambda i: value({"i": i})))(rates)[0], -TIMES @ PAID)


def test_function_of_an_array_keeps_the_order_of_the_file(load, x64):
    rows = "".join(f"{n},{n % 11}\n" for n in range(100))
    model = load(ANNUITY, p=f"size,years\n{rows}")
    before_sorting = model.function("each")
    expected = model.run("each")["each"]
    close(before_sorting(model.assumptions), expected)
    close(model.function("each")(model.assumptions), expected)


@pytest.mark.slow
def test_second_derivative_of_a_rate_of_return(load, x64):
    model = load(ANNUITY, p=POINTS)
    down, middle, up = (model.run("yield", set={"i": i})["yield"] for i in (0.04999, 0.05, 0.05001))
    close(jax.hessian(model.function("yield"))(model.assumptions)["i"]["i"], (up - 2 * middle + down) / 1e-10, 1e-5)


def test_a_fault_in_a_function_gives_nan(load, x64):
    function = load("assume a = 1\nresult x = if 1 / a > 0 then 1 else 2").function("x")
    assert np.isnan(function({"a": 0.0}))
    assert np.isnan(function({"a": np.inf}))


def test_function_says_when_it_lacks_64_bits(load):
    assert "jax_enable_x64" in error_of(lambda: load("result x = 1").function("x"))


def test_the_hosts_jax_settings_neither_change_nor_matter(load):
    with jax.debug_nans(True), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        settings = dict(jax.config.values)
        close(load(ANNUITY, p=POINTS).run()["value"], PAID @ 1.05**-TIMES)
        assert jax.config.values == settings
        assert jnp.ones(1).dtype == np.float32


def test_loading_does_not_import_jax():
    code = f"import sys, thiele; thiele.load({str(EXAMPLE)!r}); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.run("valeu"), "did you mean 'value'?"),
        (lambda model: model.run("pay"), "'pay' is a table"),
        (lambda model: model.run(set={"value": 1}), "not an assumption or a table"),
        (lambda model: model.run(set={"i": "high"}), "finite number"),
        (lambda model: model.run(set={"i": float("nan")}), "finite number"),
        (lambda model: model.run(set={"pay": 1}), "its 2 cells"),
        (lambda model: model.run(under="prudent"), "no margin 'prudent'"),
        (lambda model: model.run(scenarios=0), "whole number from 1"),
        (lambda model: model.run(seed=1.5), "whole number from 0"),
        (lambda model: model.sensitivities("each"), "varies by point and step"),
        (lambda model: model.sensitivities("value", "size"), "did you mean 'p.size'?"),
        (lambda model: model.run("value")["each"], "not among"),
        (lambda _: thiele.load("spec.thiele", {"q": "p.csv"}), "no points or table 'q'"),
        (lambda _: thiele.load("spec.thiele", {"p": 3}), "a path or a data frame"),
    ],
)
def test_wrong_calls(load, call, message):
    model = load(ANNUITY, p=POINTS)
    assert message in error_of(lambda: call(model))


def test_a_smoothed_estimate_that_was_pickled_by_its_first_name_loads():
    stored = b"cthiele.results\nEstimate\n(F1.5\nF0.25\ntR."
    assert pickle.loads(stored)._asdict() == {"estimate": 1.5, "standard_error": 0.25}

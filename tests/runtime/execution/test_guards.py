"""A heavy stage runs without the guards that its inputs leave idle. Here every stage counts as heavy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.helpers import close, error_of, tuned, write
from thiele.compiler.operations import primitives as prim
from thiele.runtime.execution import specialising, stage_runner

pytestmark = pytest.mark.filterwarnings("ignore::thiele.ThieleWarning")

POINTS = "age,size\n0,1\n1,2\n2,4\n"
DEATHS = """
    timeline annual for 3 years
    assume scale = 1
    assume extra = 0
    table q[age] { 0..4: 10%, 5: 100% }
    product p {
      points from "p.csv" { age: int, size: number }
      decrement deaths rate scale * size * q[age + t + extra] per step
    }
    result x = sum(p.deaths)
"""
GROWTH = """
    timeline annual for 200 years
    assume growth = 1.05
    product p {
      points from "p.csv" { age: int, size: number }
      fund = prev(fund * growth + 1, size)
    }
    result x = sum(min(p.fund, 2))
"""


@pytest.fixture
def remade(monkeypatch):
    """Each stage with points that an analysis has given."""
    stages, drop_guards = [], specialising.drop_guards

    def recorded(*args):
        stage = drop_guards(*args)
        if stage.products:
            stages.append(stage)
        return stage

    monkeypatch.setattr(specialising, "LEAST_WORK", 0)
    monkeypatch.setattr(specialising, "drop_guards", recorded)
    return stages


@pytest.fixture
def codes(monkeypatch):
    """The key of each code that has been run."""
    keys, run = set(), stage_runner.Job.run
    monkeypatch.setattr(stage_runner.Job, "run", lambda job, task: keys.add(job.key) or run(job, task))
    return keys


def in_loop(stage, *primitives):
    return [op for op in stage.body if op.axes.step and op.opcode in primitives and op.dtype != "int"]


def test_idle_guards_go_although_the_table_holds_a_rate_that_would_wake_them(load, remade):
    spec = DEATHS.replace("assume extra = 0", "").replace(" + extra", "")
    close(load(spec, p=POINTS).run()["x"], 1 - np.array([0.9, 0.8, 0.6]) ** 3)
    assert not in_loop(remade[0], prim.FINITE, prim.MIN, prim.MAX)


def test_a_clamp_that_a_setting_wakes_still_clamps(load, remade):
    model = load(DEATHS, p=POINTS)
    model.run()
    close(model.run(set={"scale": 3})["x"], [1 - 0.7**3, 1 - 0.4**3, 1])
    close(model.run(set={"scale": -1})["x"], [0, 0, 0])
    close(model.run(set={"extra": 1})["x"], [1 - 0.9**3, 1 - 0.8**3, 1])


def test_a_key_that_a_setting_takes_out_of_its_table_is_still_a_fault(load, remade):
    model = load(DEATHS, p=POINTS)
    model.run()
    for extra in (2, -1, 1e9):
        assert "table 'q'" in error_of(lambda extra=extra: model.run(set={"extra": extra}))


def test_a_fund_is_finite_for_as_long_as_the_timeline_lasts_or_its_overflow_is_reported(load, remade):
    model = load(GROWTH, p=POINTS)
    close(model.run()["x"], [399, 400, 400])
    assert not in_loop(remade[0], prim.FINITE)
    assert "too large" in error_of(lambda: model.run(set={"growth": 40}))


def test_a_state_that_is_squared_keeps_its_guard(load, remade):
    model = load(GROWTH.replace("fund * growth", "fund * fund"), p=POINTS)
    assert "too large" in error_of(model.run)


def test_a_missing_cell_is_not_lost_in_a_comparison_or_a_power(load, remade):
    for use in ("if value < 5 then 1 else 0", "value ^ (size - 2)", "(size - 1) ^ value", "min(value, 0)"):
        spec = DEATHS.replace("0..4: 10%", "0..2: 10%").replace("sum(p.deaths)", "sum(p.used)")
        spec = spec.replace("      decrement", f"      value = q[age * (3 - age) + t]\n used = {use}\n decrement")
        assert "table 'q'" in error_of(load(spec, p="age,size\n0,3\n1,2\n").run)


def test_the_reverse_sweep_takes_plain_products(load, remade):
    found = load(
        DEATHS.replace("sum(p.deaths)", "sum(total(p.deaths))").replace(" + extra", ""), p=POINTS
    ).sensitivities("x", "scale")
    rates = np.array([0.1, 0.2, 0.4])
    close(found["scale"], np.sum(3 * rates * (1 - rates) ** 2))
    assert not in_loop(remade[0], prim.STRONG_MUL)


def test_a_bump_needs_no_analysis_and_a_larger_move_no_new_code(load, remade, codes):
    model = load(DEATHS.replace("scale = 1", "scale = 0.8"), p=POINTS)
    model.run()
    analyses, keys = len(remade), set(codes)
    model.run(set={"scale": 0.808})
    assert len(remade) == analyses
    model.run(set={"scale": 0.4})
    assert codes == keys


def test_the_code_does_not_depend_on_what_ran_before(load, remade, codes):
    fresh, used = load(DEATHS, p=POINTS), load(DEATHS, p=POINTS)
    used.run(set={"scale": 3})
    codes.clear()
    expected = fresh.run()["x"]
    keys = set(codes)
    assert np.array_equal(used.run()["x"], expected)
    assert codes == keys


def test_one_code_serves_every_trial_of_an_unknown(load, remade):
    spec = DEATHS.replace("assume scale = 1", "solve scale in 0..20 where final(total(p.survivors)) == 0.125")
    close(load(spec, p="age,size\n0,1\n").run("scale")["scale"], 5, rel=1e-9)
    assert len(remade) == len({tuple(stage.inputs) for stage in remade}) > 0


def test_threads_with_different_settings_each_get_their_own_guards(load, remade):
    model, scales = load(DEATHS, p=POINTS), [1, 3, -1, 20] * 10
    with ThreadPoolExecutor(4) as pool:
        for scale, found in zip(
            scales, pool.map(lambda each: model.run(set={"scale": each})["x"], scales), strict=True
        ):
            close(found, 1 - (1 - np.clip(scale * np.array([0.1, 0.2, 0.4]), 0, 1)) ** 3)


def test_a_decided_choice_may_leave_a_value_with_fewer_axes(tmp_path, remade):
    spec = """
        timeline annual for 3 years
        scenarios 2
        product p {
          points from "p.csv" { age: int, size: number }
          chosen = if size * scenario + t < 0 then size * t else 7
          carried = prev(carried + chosen, 0)
        }
        result x = total(p.chosen)
        result y = sum(p.chosen)
        result z = mean(p.carried)
    """
    run = tuned(write(tmp_path, spec, p=POINTS)).run()
    for name, expected in {"x": np.full((2, 3), 21), "y": np.full((2, 3), 21), "z": [[0, 7, 14]] * 3}.items():
        close(run[name], expected)


def test_a_light_stage_keeps_one_code_for_every_assumption(load, codes):
    model = load(DEATHS, p=POINTS)
    model.run(checks=False)
    keys = set(codes)
    model.run(set={"scale": 3}, checks=False)
    assert codes == keys

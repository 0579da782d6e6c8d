import numpy as np
import pytest

from tests.compiler.transforms.test_derivatives import both_ways
from tests.helpers import close, error_of, plainly


@pytest.mark.slow
def test_correlated_draws(load):
    spec = """
        scenarios 100_000
        assume rho = 60%
        table linked[a in 1..3, b in 1..3] = if a == b then 1 else if a + b == 3 then rho else -20%
        random z[k in 1..3] = normal(mean: k, sd: 2 * k) per scenario correlated by linked
        result covariance = mean((z[1] - 1) * (z[2] - 2))
    """
    model = load(spec)
    draws = model.run("z")["z"]
    np.testing.assert_allclose(
        np.corrcoef(draws), [[1, 0.6, -0.2], [0.6, 1, -0.2], [-0.2, -0.2, 1]], atol=4 / 100_000**0.5
    )
    np.testing.assert_allclose(draws.std(axis=1), [2, 4, 6], rtol=0.01)
    assert both_ways(model, "covariance")["rho"] == pytest.approx(8, rel=0.02)
    perfect = model.run("z", set={"rho": 1}, scenarios=5)["z"]
    close(perfect[1], 2 * perfect[0])
    assert "positive semi-definite" in error_of(lambda: model.run(set={"rho": -0.99}, scenarios=5))


def test_correlations_must_be_symmetric(load):
    spec = """
        table c[a in 1..2, b in 1..2] = a / b
        random z[k in 1..2] = normal(mean: 0, sd: 1) per scenario correlated by c
    """
    assert "symmetric" in error_of(lambda: load(spec).run("z"))


def test_vectors_periods_and_central_values(load):
    spec = """
        timeline annual for 5 years
        scenarios 3
        random wave[k in 1..2] = normal(mean: 0, sd: 1) per 2 years central k
        result all[k in 1..2] = wave[k]
        result calm = sum(wave[k] for k in 1..2) under deterministic
    """
    model = load(spec)
    run = model.run()
    assert run["calm"] == 3
    assert np.array_equal(run["all"][..., [0, 2]], run["all"][..., [1, 3]])
    assert len(np.unique(run["all"])) == 2 * 3 * 3
    close(plainly(model, "all")[0], run["all"])
    wider = load(spec.replace("wave[k in 1..2]", "wave[k in 0..9]")).run()
    assert np.array_equal(wider["all"], run["all"])


SETS = """
scenarios 6 seed 1
table shock[scenario] { 1: -1, 2: 0, 3: 4 }
random z = normal(mean: 0, sd: 1) per scenario
scenarios tests from shock { z = shock[scenario] }
scenarios few 2
scenarios other 2 seed 9
loss = 10 * z
"""


def test_named_sets_stand_beside_the_main_one(expect):
    spec = """
        each = loss under tests
        inside = mean(loss) under tests
        outside = percentile(each, 100%) - in_scenario(each, 2)
        counts = scenario_count(each) + 10 * scenario_count(loss)
        beaten = mean(scenario > each)
    """
    model = expect(SETS + spec, {"each": [-10, 0, 40], "inside": 10, "outside": 40, "counts": 63, "beaten": [1, 1, 0]})
    main, few, other = (model.run("loss", under=name)["loss"] for name in ((), "few", "other"))
    assert np.array_equal(few, main[:2])
    assert np.array_equal(other, model.run("loss", seed=9)["loss"][:2])
    assert model.run("each", scenarios=99).axes("each") == ("tests",)


def test_a_statistic_across_two_sets_is_refused(load):
    assert "could run across" in error_of(lambda: load(SETS + "x = mean((loss under few) + (loss under tests))"))


def test_scenarios_from_a_file_without_a_header(expect):
    spec = """
        timeline annual for 2 years
        table path[scenario, month] from "path.csv" numbered from 1, 0
        scenarios from path
        x = path[scenario, t + 1]
    """
    expect(spec, {"x": [[2, 3], [5, 6], [8, 9]]}, path="1,2,3\n4,5,6\n7,8,9")


WEIGHTED = """
table weight[scenario] {{ 1: {}, 2: {}, 3: {}, 4: {} }}
table value[scenario] {{ 1: 30, 2: 10, 3: 20, 4: 99 }}
scenarios 4 weighted by weight[scenario]
x = value[scenario]
average = mean(x)
spread = sd(x)
high = percentile(x, 63%)
tail = cte(x, 55%)
result all = average + spread + high + tail
"""


def test_equal_weights_change_nothing_and_a_weight_of_zero_drops_a_scenario(expect):
    expected = {"average": 20, "spread": 10, "high": np.percentile([10, 20, 30], 63), "tail": (30 + 0.35 * 20) / 1.35}
    expect(WEIGHTED.format(2, 2, 2, 0), expected)


@pytest.mark.slow
def test_weights(expect):
    model = expect(WEIGHTED.format(1, 4, 3, 2), {"average": 32.8, "tail": (0.2 * 99 + 0.1 * 30 + 0.15 * 20) / 0.45})
    found, weights = both_ways(model, "all"), model.assumptions["weight"]
    for cell, bump in enumerate(1e-6 * np.eye(4)):
        up, down = (model.run(set={"weight": weights + sign * bump})["all"] for sign in (1, -1))
        assert found["weight"][cell] == pytest.approx((up - down) / 2e-6, rel=1e-6)
    assert "cannot be negative" in error_of(lambda: model.run(set={"weight": [1, 1, 1, -1]}))

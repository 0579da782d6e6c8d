import hashlib
from statistics import NormalDist

import numpy as np
import pytest

from tests.helpers import close


def test_statistics(expect):
    spec = """
        scenarios 5
        table path[scenario] { 1: 30, 2: 10, 3: 50, 4: 20, 5: 90 }
        x = path[scenario]
        a = mean(x)
        b = sd(x)
        c = percentile(x, 90%)
        d = percentile(x, 0) + percentile(x, 1)
        e = cte(x, 60%)
        f = cte(x, 70%)
        g = cte(x, 0)
        h = cte(x, 99%)
        same = mean(3) + sd(3) + percentile(3, 5%) + cte(3, 5%)
        centred = x - mean(x)
    """
    expected = {"a": 40, "b": 1000**0.5, "c": 74, "d": 100, "e": 70, "f": 115 / 1.5, "g": 40, "h": 90, "same": 9}
    expect(spec, {**expected, "centred": [-10, -30, 10, -20, 50]})


def test_statistics_by_point_and_step_agree_with_numpy(load):
    spec = """
        timeline annual for 3 years
        scenarios 1_500
        random z = normal(mean: 0, sd: 1) per step
        product p { points from "p.csv" { n: number } }
        result x = p.n * z
        result high = percentile(x, 97.3%)
        result spread = sd(x)
        result tail = cte(x, 90%)
    """
    run = load(spec, p="n\n1\n-2").run()
    close(run["high"], np.percentile(run["x"], 97.3, axis=0))
    close(run["spread"], run["x"].std(axis=0, ddof=1))
    close(run["tail"], np.sort(run["x"], axis=0)[-150:].mean(axis=0))


def test_distributions_have_their_moments(load):
    spec = """
        scenarios 200_000
        random n = normal(mean: 3, sd: 2) per scenario
        random l = lognormal(sd: 1, mean: 2) per scenario
        random b = bernoulli(10%) per scenario
    """
    run = load(spec).run(["n", "l", "b"])
    for name, mean, sd in [("n", 3, 2), ("l", 2, 1), ("b", 0.1, 0.3)]:
        assert run[name].mean() == pytest.approx(mean, abs=4 * sd / 200_000**0.5)
        assert run[name].std() == pytest.approx(sd, rel=0.015)
    assert set(run["b"]) == {0, 1}
    assert abs(np.corrcoef(run["n"], run["l"])[0, 1]) < 4 / 200_000**0.5


def philox(key, counter):
    """Philox-4x64-10, from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011)."""
    word = 2**64
    (k0, k1), (c0, c1, c2, c3) = key, counter
    for _ in range(10):
        high0, low0 = divmod(0xD2E7470EE14C6C93 * c0, word)
        high1, low1 = divmod(0xCA5A826395121157 * c2, word)
        c0, c1, c2, c3 = high1 ^ c1 ^ k0, low1, high0 ^ c3 ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B97F4A7C15) % word, (k1 + 0xBB67AE8584CAA73B) % word
    return c0, c1, c2, c3


DRAWS = """
timeline quarterly for 2 years
scenarios 6 seed 7
product term { random basis = normal(mean: 0, sd: 1) per year }
"""


def test_the_generator_is_pinned(load):
    """Users' results rest on these very numbers. A release that fails this test must not go out."""
    digest = hashlib.sha256(b"7:term.basis").digest()
    key = int.from_bytes(digest[:8], "little"), int.from_bytes(digest[8:16], "little")

    def draw(scenario, year):
        word = philox(key, (scenario // 4 + 1, year, 0, 0))[scenario % 4]
        return NormalDist().inv_cdf(((word >> 12) + 0.5) / 2**52)

    expected = [[draw(scenario, step // 4) for step in range(8)] for scenario in range(6)]
    close(load(DRAWS).run("term.basis")["term.basis"], expected, rel=1e-14)


def test_a_draw_depends_on_nothing_else(load):
    def draws(spec, **options):
        return load(spec).run("term.basis", **options)["term.basis"]

    first = draws(DRAWS)
    assert np.array_equal(draws(DRAWS, scenarios=2000)[:6], first)
    assert np.array_equal(draws("random other = bernoulli(1%) per step" + DRAWS), first)
    assert np.array_equal(draws(DRAWS.replace("quarterly for 2", "annual for 9"))[:, :2], first[:, ::4])
    assert not np.isin(draws(DRAWS, seed=8), first).any()

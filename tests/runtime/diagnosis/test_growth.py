"""Rates of 100% or more that compound with time."""

import pytest

from tests.helpers import workspace_of
from tests.runtime.diagnosis.test_discounts import said

SPEC = """
    timeline annual for 3 years
    scenarios 50 seed 1
    assume inflation = 3%
    assume loading = 150%
    table trend[year] { 1: 1%, 2..3: 2% }
    random wild = normal(mean: 50%, sd: 50%) per year
    margin slip { inflation *= 100 }
    product p {
      points from "p.csv" { rise: number }
      expire on step 3
      pension = (1 + rise) ^ (year - 1)
    }
    prices = sum((1 + inflation) ^ time)
    index = prev(index, 1) * (inflation + 1%  + 1)
    stressed = prices under slip
    improved = sum((1 - trend[year]) ^ year)
    by_point = total(sum(p.pension))
    loaded = (1 + loading) ^ 2 + sum(prev(time, 1) * (1 + loading) + 2 ^ t + (1 + t) ^ t + (1 - min(loading, 1)) ^ t)
    tail = mean(sum((1 + abs(wild)) ^ dt))
    allowed = sum((1 + loading) ^ t)  # allow: high-growth
"""
SOUND = ["prices", "index", "improved", "loaded", "tail"]


@pytest.fixture
def model(load):
    return load(SPEC, p="rise\n0.03\n3\n")


def test_sound_rates_are_quiet_and_need_no_counter(model):
    assert said(model, [*SOUND, "allowed"]) == []
    workspace = workspace_of(model)
    assert workspace._run_warnings.counters(tuple(workspace.project.graphs.of(SOUND).outputs.values())) == ()


def test_a_rate_from_outside_a_table_a_column_or_a_margin(model):
    names = ["prices", "index", "stressed", "improved", "by_point"]
    by_point, prices, index, improved = said(model, names, set={"inflation": 3, "trend": [1.5, 0.02]})
    assert "this compounds a rate of growth of 100% or more" in prices
    assert "it is 300%: if 3% is meant, write that, or 0.03" in prices
    assert "1 + rise" in by_point
    assert "prev(index, 1)" in index
    assert "a rate of decline of more than 100%" in improved
    _, stressed = said(model, names)
    assert "that is so under 'slip'" in stressed


def test_a_large_count_is_written_in_full(load):
    spec = """
        timeline monthly for 100 years
        product p {
          points from "p.csv" { q: number }
          decrement deaths rate q * (t + 1) per year
        }
        result left = sum(total(p.in_force))
    """
    assert "in 12,000 of its cases" in "".join(said(load(spec, p="q\n" + "-1\n" * 10), ["left"]))

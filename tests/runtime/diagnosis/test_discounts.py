"""Rates of discount of 100% or more, and rates of decrement above 1."""

import warnings

import pytest

from tests.helpers import workspace_of

SPEC = """
    import curves
    timeline annual for 3 years
    scenarios 100 seed 1
    assume interest = 4.5%
    assume lapse = 8%
    table by_year[year] { 1: 4%, 2..3: 5% }
    table spot[term] interpolate term { 1: 3%, 3: 4% }
    random wild = normal(mean: 10%, sd: 20%) per year
    margin slip { interest *= 100 }
    product p {
      points from "p.csv" { i: number }
      expire on step 3
      decrement lapses rate lapse per year
      outgo fees = in_force at end
    }
    flat = pv(total(p.fees), interest)
    stressed = flat under slip
    tabled = pv(total(p.fees), by_year[year])
    curved = pv(total(p.fees), forward_rate(spot))
    by_point = total(pv(p.fees, p.i * year))
    tail = mean(pv(1 at end, abs(wild) * 2))
    returned = pv(1 at end, irr((if t == 0 then -1 else 3) at start))
    allowed = pv(1 at end, 100%)  # allow: high-discount
"""


@pytest.fixture
def model(load):
    return load(SPEC, p="i\n0.01\n0.4\n")


def said(model, names, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.run(names, **options)
    return [str(each.message) for each in caught]


def test_sound_rates_are_quiet(model):
    assert said(model, ["flat", "tabled", "curved", "tail", "returned", "allowed"]) == []


def test_a_rate_from_outside_a_margin_a_table_or_a_column(model):
    names = ["flat", "stressed", "tabled", "curved", "by_point"]
    flat, tabled, curved, by_point = said(model, names, set={"interest": 4.5, "by_year": [4, 0.05], "spot": [3, 4]})
    assert "it is 450% a year: if 4.5% is meant, write that, or 0.045" in flat
    assert "by_year[year]" in tabled
    assert "forward_rate(spot)" in curved
    assert "p.i * year" in by_point
    stressed, _ = said(model, names)
    assert "that is so under 'slip'" in stressed


def test_ranges_settle_a_plain_rate_with_no_counter(model):
    workspace = workspace_of(model)
    outputs = tuple(workspace.project.graphs.of(["flat", "stressed", "tabled"]).outputs.values())
    assert workspace._run_warnings.counters(outputs) == ()


def test_a_lapse_rate_of_8_names_the_remedy(model):
    (warning,) = said(model, ["flat"], set={"lapse": 8})
    assert "the rate of 'p.lapses' is above 1, and counts as 1, so that all leave at once" in warning
    assert "if 8 means 8%, write that, or 0.08" in warning
    assert "per 1_000" in warning

import warnings

import pytest

from tests.helpers import close, error_of

LIFE = """
timeline annual for {years} years
table q[age] {options} {{ 100: 0.3, 101: 0.4, 102: 0.5, 103: 1 }}
assume scale = 1
term = 4
margin light {{ q *= 75% }}
margin scaled {{ assume by = 1; scale *= by }}
margin longer {{ term += 5 }}
product whole_life {{
  decrement deaths rate scale * q[100 + t] per year
  outgo claims = deaths at end
  {more}
}}
value = total(pv(whole_life.claims, 0%))
"""


def warned(load, result, years=4, options="", more="", **run):
    model = load(LIFE.format(years=years, options=options, more=more) + result)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.run(**run)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("result", "margin"),
    [
        ("result r = value under light", "light"),
        ("result r = value - (value under scaled(by: 75%))", "scaled"),
        ("table by_scale[k in [1, 0.75]] = value under scaled(by: k)\nresult r = by_scale[1]", "scaled"),
        ("solve r0 in 0.5..0.9 where (value under scaled(by: r0)) == 0.91523437500\nresult r = r0", "scaled"),
    ],
    ids=["plain", "argument", "by key", "in an equation"],
)
def test_the_timeline_is_watched_under_margins_in_the_spec(load, result, margin):
    message = warned(load, result)
    assert "the timeline ends while policies of 'whole_life' are still in force" in message
    assert f"under '{margin}'" in message
    assert "0.08476" in message


def test_a_margin_may_lengthen_the_cover_beyond_the_timeline(load):
    spec = "result r = value + (value under longer)"
    assert "that is so under 'longer'" in warned(load, spec, years=3, more="expire on step term - 1")


def test_a_world_that_no_result_reads_is_not_watched(load):
    assert not warned(
        load, "margin shorter { term -= 1 }\nresult r = value under shorter", 3, more="expire on step term"
    )


def test_a_random_rate_is_watched_away_from_its_central_value(load):
    spec = """
        scenarios 100
        random level = lognormal(mean: 1, sd: 0.2) per scenario
        margin uncertain { scale = min(level, 1) }
        result r = mean(value) under uncertain
    """
    assert "the timeline ends" in warned(load, spec)


@pytest.mark.parametrize(
    "how",
    [{"more": "expire on step 4"}, {"years": 60, "options": "carry age"}],
    ids=["they expire", "they live on"],
)
@pytest.mark.parametrize(
    "run", [("result r = value under light", ()), ("result r = value", "light")], ids=["spec", "run"]
)
def test_a_margin_that_opens_a_table_is_named(load, how, run):
    message = warned(load, run[0], under=run[1], **how)
    assert "under 'light', the closing rate of 'whole_life.deaths' is less than 1" in message


@pytest.mark.parametrize(
    "table",
    [
        "table q[age] closed { 100: 0.3, 101: 0.4, 102: 0.5, 103: 1 }",
        "table q[age in 100..103] = if age < 103 then 0.3 + (age - 100) / 10 else 1\n  closed",
    ],
    ids=["data", "derived"],
)
@pytest.mark.parametrize("line", ["q *= 75%", "q = 0.75 * q"])
def test_a_closed_table_keeps_its_rate_of_one(expect, table, line):
    spec = f"""
        timeline annual for 4 years
        {table}
        closed = 75%
        margin light {{ {line} }}
        product p {{ decrement deaths rate q[100 + t] per year }}
        deaths = total(p.deaths) under light
    """
    with warnings.catch_warnings(action="error"):
        expect(spec, {"deaths": [0.225, 0.775 * 0.3, 0.775 * 0.7 * 0.375, 0.775 * 0.7 * 0.625]})


def test_a_factor_of_one_is_no_closing_rate(load):
    spec = "table factor[k] { 1: 1 }\nmargin less { factor *= 90% }\nmargin select { scale = factor[1] }\n"
    assert not warned(load, spec + "result r = value under less under select", more="expire on step 3")


def test_a_key_beyond_the_end_of_a_table_names_the_remedy(load):
    spec = """
        timeline annual for 4 years
        table m[age] { 100: 0.3, 101: 0.4, 102: 0.5, 103: 1 }
        table f[age] CARRY { 102: 0.45, 103: 1 }
        product annuity {
          life x rate m[100 + t] per year
          life y rate f[102 + t] per year
          decrement deaths on last death of x, y
          outgo pension = in_force at start
        }
        result value = total(pv(annuity.pension, 4%))
    """
    assert "add: carry age" in error_of(load(spec.replace("CARRY", "")).run)
    alive = [1, 1 - 0.3 * 0.45, 0.7 * 0.6, 0.7 * 0.6 * 0.5]
    close(load(spec.replace("CARRY", "carry age")).run()["value"], sum(p / 1.04**t for t, p in enumerate(alive)))

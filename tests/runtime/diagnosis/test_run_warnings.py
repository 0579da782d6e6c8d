import warnings

import pytest

import thiele
from tests.helpers import engines_of

SPEC = """
    timeline annual for 5 years
    assume q = 1%
    assume years = 5
    assume idle = 1
    product p {
      enter 100
      expire on step years
      decrement deaths rate q per year
    }
    result x = sum(total(p.deaths))
    other = idle
"""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": 2.5}, "above 1"),
        ({"q": -0.1}, "below 0"),
        ({"years": 6}, "the timeline ends while policies of 'p' are still in force"),
        ({"idle": 2}, "'idle' is set, but nothing that was asked for uses it"),
    ],
)
def test_a_doubtful_run_warns(load, changes, message):
    model = load(SPEC)
    with warnings.catch_warnings(action="error"):
        model.run(set={"q": 1})
    with pytest.warns(thiele.ThieleWarning, match=message):
        model.run(set=changes)


def test_a_treaty_that_no_result_reads(load):
    spec = """
        timeline annual for 1 year
        product p { outgo claims = 1 at end }
        treaty idle covers p { income back = claims }
        treaty used covers p { income back = claims }
        result x = total(p.cash_flow) + used.cash_flow
    """
    with pytest.warns(thiele.ThieleWarning, match="no result reads treaty 'idle'") as caught:
        load(spec).run()
    assert len(caught) == 1


def test_a_rate_that_rests_on_the_projection_is_counted(load):
    spec = """
        timeline annual for 4 years
        product p { rising = prev(rising, 0) + 40%; decrement deaths rate rising per year }
        result x = sum(total(p.deaths))
    """
    model = load(spec)
    with pytest.warns(thiele.ThieleWarning, match="(?s)above 1.*in 2 of its cases"):
        assert model.run()["x"] == pytest.approx(1)
    with pytest.warns(thiele.ThieleWarning, match="(?s)above 1.*in 2 of its cases"):
        model.sensitivities("x")


def test_a_warning_that_the_spec_calls_for_shares_the_projection_of_the_results(load):
    model = load(SPEC.replace("q = 1%", "q = 150%"))
    with pytest.warns(thiele.ThieleWarning, match="above 1"):
        assert model.run()["x"] == 100
    with warnings.catch_warnings(action="error"):
        assert model.run(set={"q": 0.5})["x"] == pytest.approx(100 * (1 - 0.5**5))
    assert len(engines_of(model).held) == 1

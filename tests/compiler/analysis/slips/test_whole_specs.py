"""One slip at a time in a sound spec, as a user meets it."""

import warnings

import pytest

SOUND = """
    timeline monthly for 20 years
    table mort = soa(3265)
    table lapse[policy_year] { 1: 8%, 2..: 5% }
    assume interest = 4.5%
    product term {
      points from "p.csv" { status: text, age: int, face: number, premium: number }
      keep where status == "Active"
      expire on step 240
      decrement deaths rate mort[age, year] per year
      decrement lapses rate lapse[year] per year
      income premiums = premium * dt * in_force at start
      outgo claims = face * deaths at end
    }
    result bel = -pv(total(term.cash_flow), interest)
"""


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("", "", None),
        ("* deaths", "* deaths * in_force", "'term.claims' is multiplied by the number of policies twice"),
        (" * in_force", "", "'term.premiums' is not multiplied by the number of policies"),
        ("outgo ", "", "nothing uses the flow 'term.claims'"),
        ("[age, year]", "[age, year] * dt", "the rate of 'term.deaths' is multiplied by dt"),
        ("4.5%", "4.5", "this rate of discount is 100% or more"),
        ('== "Active"', '!= "Lapsd"', "no row has \"Lapsd\" as its 'status'"),
    ],
)
def test_a_slip_gives_one_warning(load, right, wrong, message):
    policies = "policy_id,status,age,face,premium\nA,Active,45,1000000,1500\nB,Lapsed,50,1000,15\n"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = load(SOUND.replace(right, wrong), p=policies)
        # Only the rate of discount needs a run to show it.
        if right in ("", "4.5%"):
            model.run()
    said = [str(each.message) for each in caught if str(each.message).startswith("warning:")]
    assert [message in each for each in said] == [True] * bool(message)

"""Amounts that states carry, against a loop that follows each cohort with its own amount for each policy."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest

import thiele
from tests.helpers import close, error_of

STEPS = 11
SPEC = """
    timeline quarterly for 3 years
    assume indexation = 8%
    product p {{
      points from "p.csv" {{ status: text, count: number, spent: int, now: number or empty, first: int }}
      issue on step -2
      enter count in state status on step first
      expire on step 11
      state active
      state retired with quarters in 0..2 starting spent
      state widowed
      decrement retirements from active to retired rate 20% per step
      competing uniformly {{
        decrement deaths from retired to widowed rate 10% * (1 + quarters) per step
        decrement returns from retired to active rate 5% per step
      }}
      decrement exits rate 2% per step
      amount pension in retired starting now growing indexation per year {when} {{ retirements: 100 + 10 * t each }}
      amount spouse in widowed
        growing 1% per month {{
        deaths: 50% of pension
      }}
      amount bonus in active starting 7 {{ returns: 3 + quarters each }}
      outgo paid = (pension + spouse) * dt at start
    }}
    margin frozen {{ p.pension.rate = 0 }}
    value = total(pv(p.paid, 0))
    unindexed = value under frozen
"""
ROWS = [("active", 10, 0, "", 0), ("retired", 4, 5, 80, 0), ("retired", 2, 0, 60, 3)]
POINTS = "status,count,spent,now,first\n" + "\n".join(",".join(map(str, row)) for row in ROWS)


class Cohort(NamedTuple):
    state: str
    spent: int
    each: float


def growth(when, indexation, step, spent):
    if not when:
        return (1 + indexation) ** 0.25
    return 1 + indexation if (spent if "arrival" in when else step + 2) % 4 == 3 else 1


def followed(when, indexation):
    found = defaultdict(lambda: np.zeros((len(ROWS), STEPS + 1)))
    amount_of = {"active": "bonus", "retired": "pension", "widowed": "spouse"}
    for point, (status, count, spent, now, first) in enumerate(ROWS):
        cohorts = {Cohort(status, spent, now or 7): count}
        for step in range(first, STEPS):
            after = defaultdict(float)
            for (state, spent, each), count in cohorts.items():
                name, grown = f"p.{amount_of[state]}", each
                found[name][point, step] += count * each
                if state == "active":
                    after[Cohort("retired", 0, 100 + 10 * step)] += 0.2 * count
                    count *= 0.8
                elif state == "retired":
                    grown *= growth(when, indexation, step, spent)
                    q = 0.1 * (1 + min(spent, 2))
                    deaths, returns = count * q * (1 - 0.05 / 2), count * 0.05 * (1 - q / 2)
                    found["p.pension.deaths"][point, step] += deaths * each
                    after[Cohort("widowed", 0, grown / 2)] += deaths
                    after[Cohort("active", 0, 3 + min(spent, 2))] += returns
                    count -= deaths + returns
                else:
                    grown *= 1.01**3
                found[f"{name}.exits"][point, step] += 0.02 * count * each
                after[Cohort(state, spent + 1, grown)] += 0.98 * count
            cohorts = after
            held = sum(count * cohort.each for cohort, count in cohorts.items() if cohort.state == "retired")
            found["p.pension.survivors"][point, step] = held
        found["p.pension.expiries"][point, STEPS - 1] = held
    return {**found, "value": (found["p.pension"] + found["p.spouse"]).sum() / 4}


@pytest.mark.parametrize(
    "when",
    ["", *(pytest.param(each, marks=pytest.mark.slow) for each in ("on anniversary", "on anniversary of arrival"))],
)
def test_amounts_agree_with_each_cohort_followed_alone(expect, when):
    expected = followed(when, 0.08) | {"unindexed": followed(when, 0)["value"]}
    model = expect(SPEC.format(when=when), expected, p=POINTS)
    if "arrival" in when:
        close(thiele.load("spec.thiele", backend="jax").run(["value"])["value"], expected["value"])
        slopes = model.sensitivities("value", wrt=["indexation"])
        higher, lower = (followed(when, 0.08 + move)["value"] for move in (1e-5, -1e-5))
        close(slopes["indexation"], (higher - lower) / 2e-5, 1e-8)
        assert not slopes.flags


def test_anniversaries_of_arrival_need_no_duration_and_the_new_words_are_still_names(expect):
    spec = """
        timeline quarterly for 2 years
        product p {
          state well; state sick
          amount = 100; each = 0
          growing = 10%
          decrement claims from well to sick rate (if t == 1 then 50% else t == 2) per step
          amount benefit in sick growing growing per year on anniversary of arrival { claims: amount + each each }
        }
        paid = total(p.benefit)
    """
    expect(spec, {"paid": [0, 0, 50, 100, 100, 100, 105, 110]})


def test_a_point_that_enters_in_the_state_needs_an_opening_amount(load):
    model = load(SPEC.format(when=""), p="status,count,spent,now,first\nwidowed,1,0,5,0")
    assert "amount spouse in widowed starting ..." in error_of(lambda: model.run(["value"]))


def test_an_amount_holds_the_count_already(load):
    spec = """
        timeline monthly for 2 years
        product p {
          enter 10
          expire on step 24
          state claiming with steps in 0..0 starting 11
          decrement deaths rate 1% per year
          amount benefit in claiming starting 5 growing 10% per year on anniversary of arrival
          outgo paid = benefit * claiming at start
        }
    """
    with pytest.warns(thiele.ThieleWarning, match="'p.paid'|'paid'"):
        model = load(spec)
    close(model.run(["p.benefit"], checks=False)["p.benefit"][0, :2], [50, 55 * 0.99 ** (1 / 12)])

"""The library's products on dated policies."""

import numpy as np

from tests.helpers import close


def test_dated_term(expect):
    spec = """
        import term; import valuation
        timeline monthly for 2 years from "2026-12-31"
        template terms { face = 1_000; annual_premium = 120; term_years = 1; mortality = 1 - 0.99 ^ 12; lapse = 0 }
        product dated extends dated_term, terms { points from "all.csv" { issue_date: date, premiums_a_year: int } }
        product counted extends level_term, terms {
          points from "issued.csv" { issue_date: date, premiums_a_year: int }
          months_in_force = months_since_issue(issue_date)
        }
        dated_premiums = sum(dated.premiums); counted_premiums = sum(counted.premiums)
        dated_claims = sum(dated.claims); counted_claims = sum(counted.claims)
    """
    issued = "issue_date,premiums_a_year\n2026-12-02,1\n2026-08-31,2\n"
    premiums, claims = [0, 60 * 0.99, 120], 1_000 * (1 - 0.99 ** np.array([11, 7, 12]))
    expected = {"dated_premiums": premiums, "dated_claims": claims}
    model = expect(spec, expected, issued=issued, all=issued + "2027-05-20,1\n")
    run = model.run(["counted_premiums", "counted_claims"])
    close(run["counted_premiums"], premiums[:2])
    close(run["counted_claims"], claims[:2])


def test_a_specs_own_helper_replaces_nothing_in_level_term(expect):
    spec = """
        import term
        timeline annual for 3 years
        product p extends level_term {
          face = 1; annual_premium = 10; term_years = 3; mortality = 0; lapse = 0
          _premiums = 2 * in_force
        }
        paid = sum(total(p.premiums))
    """
    expect(spec, {"paid": 30})


def test_a_policy_that_enters_later_sets_its_reserve_up(expect):
    spec = """
        import profit
        timeline annual for 4 years from "2026-12-31"
        product p {
          issue on date "2028-01-01"
          expire on date "2030-01-01"
          income premiums = 100 * in_force at start
          held = 180 * in_force
        }
        template terms extends profit_test { interest = 0; risk_discount_rate = 10%; years = 4 }
        block each extends terms { flow = p.cash_flow; premiums = p.premiums; in_force = p.in_force; reserve = p.held }
        block bare extends each { reserve = 0 }
        block whole extends terms {
          flow = total(p.cash_flow); premiums = total(p.premiums); in_force = total(p.in_force); reserve = total(p.held)
        }
        block earned extends return_on_strain { strain = each.strain; distributed = each.distributed }
    """
    signature, npv = [0, -180, 100, 280, 0], -180 / 1.1 + 100 / 1.1**2 + 280 / 1.1**3
    expected = {
        "each.npv": [npv],
        "whole.npv": npv,
        "each.signature": np.transpose([signature]),
        "whole.signature": signature,
        "each.break_even_year": [3],
        "whole.break_even_year": 3,
        "bare.npv": [100 / 1.1**2 + 100 / 1.1**3],
        "earned.rate": [max(np.roots([-180, 100, 280])) - 1],
    }
    expect(spec, expected)

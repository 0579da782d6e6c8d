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

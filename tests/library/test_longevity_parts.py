"""Annuities, earnings, longevity risk and impaired lives, against closed forms and plain NumPy."""

import numpy as np
import pytest

from tests.helpers import close, error_of


def test_annuities(load):
    spec = """
        import annuities
        timeline quarterly for 2 years
        product one extends immediate_annuity {
          points from "p.csv" { certain_years: int, in_advance: bool }
          annual_payment = 100; payments_a_year = 2; mortality = 75%; count = 2; assume escalation = 10%
        }
        product two extends joint_and_survivor {
          annual_payment = 100; mortality = 10%; second_mortality = 20%; survivor_share = 50%
        }
    """
    run = load(spec, p="certain_years,in_advance\n0,no\n1,no\n1,yes").run(["one.payments", "two.payments"])
    close(
        run["one.payments"],
        [[0, 50, 0, 25, 0, 13.75, 0, 6.875], [0, 100, 0, 100, 0, 13.75, 0, 6.875], [100, 0, 100, 0, 27.5, 0, 13.75, 0]],
    )
    close(run["two.payments"], [[0, 0, 0, 90 + 50 * 0.1 * 0.8, 0, 0, 0, 81 + 50 * 0.19 * 0.64]])


def test_earnings(load):
    spec = """
        import earnings
        timeline annual for 3 years
        block book extends distributable_earnings {
          flow = (10 at start) - (50 at end); at_issue = 100; interest = 10%; assume tax = 20%
          reserve = 120 - 40 * t; required_capital = reserve / 10
        }
        claims = 10 * year at end
        level = statutory_factor(claims, 1 at start, 1, 0)
        preliminary = statutory_factor(claims, 1 at start, 1, 0, preliminary_years: 1)
        template venture extends return_on_strain { strain = 100 }
        block fair extends venture { distributed = if t == 0 then 120 else 0 }
        block poor extends venture { distributed = -5 * year }
        block twice extends venture { distributed = if t == 0 then 170 else if t == 1 then -60 else 0 }  # -50% and 20%
    """
    run = load(spec).run(["book.earnings", "level", "preliminary", "fair.rate", "poor.rate", "twice.rate"])
    profit = np.array([-39 + 132 - 80 + 1.2, -39 + 88 - 40 + 0.8, -39 + 44 + 0.4])
    close(run["book.earnings"], 0.8 * profit + 4 - [0.8 * 20 + 12, 0, 0])
    close(run["level"], [0, 10, 10])
    close(run["preliminary"], [0, 0, 5])
    close([run["fair.rate"], run["poor.rate"], run["twice.rate"]], [0.2, 0, 0.2], 1e-9)


def test_trend_has_the_covariance_of_its_history(load):
    falls = np.random.default_rng(1).normal(0.01, 0.02, (2, 20))
    falls[1] += falls[0]
    q = 0.01 * np.exp(-np.cumsum(np.pad(falls, [(0, 0), (1, 0)]), axis=1))
    rows = "".join(f"M,{60 + age},{1990 + year},{rate:.17g}\n" for (age, year), rate in np.ndenumerate(q))
    spec = """
        import longevity
        timeline annual for 13 years
        scenarios 20_000
        table history[sex, age, year] from "q.csv"
        block trend extends trend_risk { last_year = 2010; decades = 2; youngest = 60; oldest = 61 }
        table both[age in 60..62] = trend.factor["M", age]
        margin smooth { trend.noise_scale = 0 }
        table waves[age in 60..62] = both[age] under smooth
        calm = both[60] under deterministic
    """
    run = load(spec, q="sex,age,year,q\n" + rows).run(["both", "waves", "calm"])
    both, waves = (-np.diff(np.log(run[name]), prepend=0) for name in ("both", "waves"))
    decades = falls.reshape(2, 2, 10).mean(axis=2)
    noise = falls - np.repeat(decades, 10, axis=1)
    for step in (0, 4, 9, 12):
        close(np.cov(waves[:2, :, step]), np.cov(decades), 0.04)
        close(np.cov((both - waves)[:2, :, step]), 0.9 * noise @ noise.T / 18, 0.04)
    close(both[:, :, :10].mean(axis=2), waves[:, :, 0], 1e-11)
    assert abs(np.corrcoef(waves[0, :, 9], waves[0, :, 10])[0, 1]) < 0.03
    close(both[2], both[1])
    close(run["calm"], [1] * 13)


def test_other_risks_and_measures(load):
    spec = """
        import longevity
        timeline annual for 4 years
        scenarios 20_000
        table a[age] { 70: -4 }
        table b[age] { 70: 0.1 }
        block lc extends lee_carter { drift = -1; sd = 2 }
        block cbd extends cairns_blake_dowd {
          level_start = -3; slope_start = 0.1; level_drift = -0.02; slope_drift = 0.001; level_sd = 0.03
          slope_sd = 0.002; centre_age = 60; youngest = 70; oldest = 70; assume correlation = 0.5
        }
        block basis extends basis_risk
        block other extends basis_risk
        block wear extends underwriting_wear_off {
          class_factor = 0.8; issue_age = 84; policy_year = year; assume grading_years = 2
        }
        worn = wear.factor under deterministic
        stands = margin_percentile(basis.factor, 0.95)
        block match extends matching_margin { outcome = basis.factor; with_margin = 1 - 0.05 * scale }
        block mix extends business_mix { held = basis.factor; added = other.factor - basis.factor; largest = 1 }
    """
    names = "lc.q lc.factor cbd.q cbd.factor worn stands match.scale mix.saving mix.steadiest mix.correlation"
    run = load(spec).run(names.split())
    force, logit = np.log(-np.log(1 - run["lc.q"][0, :, 3])), -np.log(1 / run["cbd.q"][0, :, 3] - 1)
    assert [force.mean(), force.std()] == pytest.approx([-4.4, 0.4], abs=0.01)
    assert [logit.mean(), logit.std()] == pytest.approx([-2.04, 2 * np.sqrt(0.0019)], abs=0.002)
    close(run["lc.factor"][0, :, 3], run["lc.q"][0, :, 3] / (1 - np.exp(-np.exp(-4.4))))
    close(run["cbd.factor"][0, :, 3], run["cbd.q"][0, :, 3] * (1 + np.exp(2.04)))
    close(run["worn"], [0.8, 0.9, 1, 1])
    assert run["stands"] == pytest.approx(0.8413, abs=0.01)
    assert run["match.scale"] == pytest.approx(1.2816, abs=0.04)
    assert run["mix.saving"] == pytest.approx([0, 1.2816 * 0.05 * np.sqrt(2)], abs=0.003)
    assert [run["mix.steadiest"], run["mix.correlation"]] == pytest.approx([0.5, -np.sqrt(0.5)], abs=0.015)


AGES = np.arange(70, 121)
HEALTHY = np.where(AGES == 120, 1, 0.01 * 1.08 ** (AGES - 70))
CASES = [
    ("temporary", "multiple", "low", 1, 0),
    ("temporary", "flat_extra", "medium", 1, 0),
    ("permanent", "flat_extra", "high", 2, 0),
    ("early_risk", "log_linear", "medium", 2, 0),
    ("permanent", "log_linear", "high", 1, 30),
]


def fitted(pattern, curve, multiple, expectancy):
    """Survival to the end of each year, by bisection on the curve's own parameter."""
    low, high, early = 0.0, 100.0 if curve == "multiple" else 1.0, AGES < 75
    for _ in range(60):
        x = (low + high) / 2
        generic = (x if curve == "multiple" else multiple) * HEALTHY + (x if curve == "flat_extra" else 0)
        q = HEALTHY * np.exp(x * np.maximum(100 - AGES, 0)) if curve == "log_linear" else generic
        q = {"permanent": q, "temporary": np.where(early, q, HEALTHY), "early_risk": np.where(early, generic, q)}
        alive = np.cumprod(1 - np.minimum(q[pattern], 1))
        low, high = (x, high) if alive.sum() + 0.5 > expectancy else (low, x)
    return alive


def test_impaired_patterns_and_provisions(load):
    spec = """
        import impaired
        timeline annual for 51 years
        product p extends impaired_annuity {
          points from "p.csv" { pattern: text, curve: text, difficulty: text, given_multiple: int, annual_premium: int }
          issue_age = 70; expectancy = 8; healthy = 0.01 * 1.08 ^ t; interest = 4%; lives = 100
          annual_payment = 100; assume escalation = 2%; assume tolerance = 1%; most_years = 20
          table cost_by[k in 0..most_years] = loss_at_issue under longer(years: k)
        }
        margin longer { assume years = 0; p.added_years = years }
    """
    rows = "pattern,curve,difficulty,given_multiple,annual_premium\n" + "\n".join(",".join(map(str, c)) for c in CASES)
    run = load(spec, p=rows).run(["p.alive", "p.cost_by", "p.misstatement_cost", "p.pad", "p.annuity_variance"])
    v, worth = 1.04 ** -np.arange(51), 100 * 1.02 ** np.arange(51) * 1.04 ** -np.arange(1, 52)
    healthy = np.cumprod(1 - HEALTHY)
    room = int(healthy.sum() + 0.5 - 8)

    def loss(alive, premium):
        return alive @ worth - premium * np.r_[1, alive[:-1]] @ v

    for i, (pattern, curve, difficulty, multiple, premium) in enumerate(CASES):
        alive = fitted(pattern, curve, multiple, 8)
        close(run["p.alive"][i], alive, 1e-8)
        costs = run["p.cost_by"][:, i]
        close(costs[:6], [loss(fitted(pattern, curve, multiple, 8 + k), premium) for k in range(6)], 1e-8)
        assert costs[-1] == pytest.approx(loss(healthy, premium))
        assert (np.diff(costs[: room + 1]) > 0).all()
        rho = 0.4836 ** {"low": 2, "medium": 1, "high": 0.5}[difficulty]
        chances = 0.15 * (1 - rho) * rho ** np.arange(room)
        expected = np.array([chances @ np.maximum(costs[1 : room + 1] / cost - 1, 0) for cost in costs])
        close(run["p.misstatement_cost"][:, i], expected, 1e-9)
        dying = -np.diff(np.r_[1, alive])
        years, values = (np.cov(x, aweights=dying, ddof=0) for x in (np.arange(51), np.cumsum(worth) - worth))
        assert run["p.annuity_variance"][i] == pytest.approx(values)
        assert run["p.pad"][i] == pytest.approx(np.argmax(expected <= 0.01) + 0.1645 * np.sqrt(years))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("40,permanent,multiple,1", "above that of a healthy life"),
        ("0.5,permanent,multiple,1", "half a year or less"),
        ("4,permanent,flat_extra,5", "the given parameters alone"),
        ("1,early_risk,log_linear,1", "severity"),
    ],
)
def test_an_expectancy_out_of_reach_names_the_life(load, row, message):
    spec = """
        import impaired
        timeline annual for 11 years
        product p extends impaired_mortality {
          points from "p.csv" { expectancy: number, pattern: text, curve: text, given_multiple: number }
          issue_age = 90; last_age = 100; healthy = 10%
        }
    """
    model = load(spec, p=f"id,expectancy,pattern,curve,given_multiple\nAda,3,permanent,multiple,1\nBea,{row}")
    text = error_of(lambda: model.run("p.mortality"))
    assert message in text
    assert "Bea" in text


def test_actual_to_expected(load):
    spec = """
        import impaired
        timeline annual for 3 years
        product p { points from "p.csv" { issued: date, ended: date, died: bool } }
        block ae extends actual_to_expected {
          issued = p.issued; ended = p.ended; died = p.died; mortality = 10% * year; first_year = 2004; last_year = 2005
        }
    """
    # 2 July 2004 is half-way through its year.
    rows = "issued,ended,died\n2004-07-02,2006-01-01,no\n2003-01-01,2004-07-02,yes"
    run = load(spec, p=rows).run(["ae.actual", "ae.expected", "ae.ratio"])
    expected = -np.log([0.95 * 0.9, 0.9 / 0.95 * 0.9])
    close(run["ae.actual"], [1, 0])
    close(run["ae.expected"], expected)
    close(run["ae.ratio"], [1, 0] / expected)

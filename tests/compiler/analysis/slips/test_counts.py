"""Flows that are not proportional to the number of policies."""

import pytest


def test_a_flow_lacks_the_count_or_has_it_twice(holds_to_marks):
    said = holds_to_marks("""
        timeline monthly for 20 years
        function paid(amount, number) = amount * number
        product term {
          points from "p.csv" { face: number, premium: number }
          decrement deaths rate 1% per year
          decrement lapses rate 5% per year
          account = prev(account, 100) * 1.01 + premium
          fund = prev(fund, 100) * 1.01 + premium * in_force
          units = prev(units, face) * (1 - 1% * dt)
          income premiums = premium * dt at start  # slip: not-proportional
          outgo claims = face * deaths * in_force at end  # slip: not-proportional
          outgo expenses = (5 * in_force + 2) at start  # slip: not-proportional
          outgo commission = 5% * premiums
          outgo a = face * deaths.q at end  # slip: not-proportional
          outgo b = face * deaths / in_force at end  # slip: not-proportional
          outgo c = account at end  # slip: not-proportional
          outgo d = fund * lapses at end  # slip: not-proportional
          outgo e = max(face, fund) * deaths at end  # slip: not-proportional
          outgo f = min(face * deaths, 50_000) at end  # slip: not-proportional
          outgo g = paid(face * in_force, deaths) at end  # slip: not-proportional
          outgo h = (if t == 119 then face else 0) at end  # slip: not-proportional
          outgo i = (if year == 1 then premium * dt else 0) at start  # slip: not-proportional
          outgo j = (if t mod 12 == 0 then 50 else 0) at start  # slip: not-proportional
          outgo k = (if t < 12 then 50 else 10 * in_force) at start  # slip: not-proportional
          outgo l = prospective(face * deaths at end, 4%) * lapses at end  # slip: not-proportional
          outgo m = 1% * dt * units at end  # slip: not-proportional
          outgo n = in_force ^ 2 at end  # slip: not-proportional
          outgo o = (if t == 1 then 500 else 0) at start  # slip: not-proportional
          valued = face * deaths * survivors at end  # slip: not-proportional
        }
        result value = pv(total(term.cash_flow + term.valued), 4%)
    """)
    assert "'term.premiums' is not multiplied by the number of policies" in said[0]
    assert "'term.claims' is multiplied by the number of policies twice" in said[1]
    assert "a part of 'term.expenses' is not" in said[2]


def test_proportional_flows_are_quiet(holds_to_marks):
    holds_to_marks("""
        timeline monthly for 20 years
        scenarios 2
        random shock = normal(mean: 1, sd: 0.1) per year
        product term {
          points from "p.csv" { face: number, premium: number, elapsed: int }
          decrement deaths rate 1% * shock per year
          decrement lapses rate (if account > face then 1% else 5%) per year
          account = prev(account, 100) * 1.01 + premium - deaths.q * face
          fund = prev(fund, face) * 1.01 + premium * in_force
          alive = prev(alive * (1 - deaths.q), 1)
          pool = prev(pool * (1 - deaths.q), face)
          net = pv(face * deaths at end, 4%) / pv(in_force at start, 4%)
          table part[k in 1..2] = k * deaths
          outgo a = (if t == 0 then 500 else 0) at start
          outgo b = 500 * (t < 1) at start
          outgo c = (if t > 0 then 5 * in_force else 500) at start
          outgo d = (if elapsed + t == 0 and face > 0 then 500 else 0) at start
          outgo e = prev(0, 500) at start
          outgo f = account * lapses at end
          outgo g = fund * deaths / in_force at end
          outgo h = fund / max(in_force, 1e-9) * lapses at end
          outgo i = premium * alive at start
          outgo j = 1% * pool at start
          outgo k = net * in_force at start
          outgo l = pv(face * deaths at end, 4%) / 100 * in_force at start
          outgo m = 1_000 * in_force / total(in_force) at start
          outgo n = face / total(face) * total(deaths) at start
          outgo o = (if t < 60 then premium else premium * in_force) at start
          outgo p = (if t < 60 then premium * (1 - in_force) else 0) at start
          outgo q = max(face * deaths - account * deaths, 0) at end
          outgo r = (sum(part[k] for k in 1..2) + prev(deaths, 0, steps: 3)) at end
          outgo s = round(face * expiries, 2) at end
          outgo u = prospective(face * deaths at end, 4%) / in_force * lapses at end
          outgo v = mean(deaths) * sqrt(face) at end
          outgo w = 0
          outgo x = in_force ^ 0.9 at end
        }
        product bond { outgo coupons = 5 at end }
        product later {
          points from "p.csv" { elapsed: int }
          enter on step elapsed
          decrement deaths rate 1% per year
          outgo acquisition = (if t == elapsed then 500 else 0) at start
        }
    """)


def test_points_that_stand_for_several_policies(holds_to_marks):
    holds_to_marks("""
        timeline monthly for 20 years
        product group {
          points from "p.csv" { face: number, premium: number, count: number }
          enter count
          decrement deaths rate 1% per year
          outgo a = (if t == 0 then 500 else 0) at start  # slip: not-proportional
          outgo b = face * count * deaths at end  # slip: not-proportional
          outgo c = premium * count at start  # slip: not-proportional
          outgo d = (if t == 0 then 500 * count else 0) at start
          outgo e = face / count * deaths at end
          outgo f = face * deaths / on_step(in_force, 0) at end
          outgo g = premium * (if t < 60 then count else in_force) at start
          outgo h = premium * (count - in_force) at start
        }
        product bonds {
          enter 1_000
          outgo coupons = 5 at end  # slip: not-proportional
          outgo fees = 1_000 * in_force at end
        }
        product shares {
          points from "p.csv" { count: number }
          enter count * 50%
          outgo a = (if t == 0 then 500 * count * 50% else 0) at start
          outgo b = 5 * in_force at start
        }
    """)


def test_guaranteed_periods_and_selection(holds_to_marks):
    holds_to_marks("""
        timeline monthly for 20 years
        product annuity {
          points from "p.csv" { face: number, premium: number, count: number }
          enter count
          decrement deaths rate 1% per year
          certain = t < 60
          outgo a = face * max(in_force, count * (t < 60)) at end
          outgo b = face * (count * (t < 60) + in_force * (t >= 60)) at end
          outgo c = face * (count * certain + in_force * (1 - certain)) at end
          outgo d = (if t < 60 then face * count else 0) at end
          outgo e = (if t >= 60 then face * in_force else 0) at end
          outgo f = face * deaths * (1 + 20% * (1 - in_force / count)) at end
          outgo g = face * deaths * (1.2 - 0.2 * in_force / count) at end
          income h = (if t < 60 then premium * count else 0) at start  # slip: not-proportional
          outgo i = (50 * count * (t < 60) + 5 * in_force * (t >= 60)) at end  # slip: not-proportional
        }
    """)


def test_a_timed_flow_that_is_totalled_as_it_is(holds_to_marks):
    holds_to_marks("""
        timeline monthly for 20 years
        product term {
          points from "p.csv" { face: number }
          decrement deaths rate 1% per year
          outgo claims = face * deaths at end
          fee = 5 at start  # slip: not-proportional
          each = face * deaths.q at end
        }
        result value = pv(total(term.cash_flow - term.fee + term.each * term.in_force), 4%)
    """)


def test_states_and_lives(holds_to_marks):
    holds_to_marks("""
        timeline monthly for 20 years
        product cover {
          state well
          state sick with months in 0..3
          decrement deaths rate 1% per year
          decrement claims from well to sick rate 10% per year
          outgo a = 100 * sick * in_force at end  # slip: not-proportional
          outgo b = 100 * sick / in_force at end  # slip: not-proportional
          outgo c = (100 * sick + 5 * claims + well.survivors) at end
          outgo d = sum(m * sick.cohorts[m] for m in 0..3) at end
        }
        product closed {
          state well
          state sick
          decrement claims from well to sick rate 10% per year
          outgo fee = 5 at start
        }
        product annuity {
          life member rate 2% per year
          life spouse rate 1% per year
          decrement deaths on last death of member, spouse
          outgo a = 100 * (member + 50% * (1 - member) * spouse) at start
          outgo b = (100 * (1 - member) + 1_000 * member.deaths) at start
          outgo c = 100 * min(member + spouse, 1) * (if t < 60 then 1 else member) at start
          outgo d = 100 at start  # slip: not-proportional
        }
        product annuities {
          points from "p.csv" { count: number }
          enter count
          life member rate 2% per year
          outgo a = 100 * member * count at start
          outgo b = 100 * member * in_force at start
          outgo c = 100 * member at start  # slip: not-proportional
        }
    """)


def test_treaties_margins_and_templates(holds_to_marks):
    said = holds_to_marks("""
        import term
        timeline monthly for 20 years
        product term {
          points from "p.csv" { face: number, premium: number }
          decrement deaths rate 1% per year
          outgo claims = face * deaths at end
          outgo expenses = 5 * in_force at end
        }
        margin dearer { term.expenses += (term.premium at end) }  # slip: not-proportional
        margin heavier { term.claims *= 110% }
        treaty quota covers term {
          income recoveries = 40% * claims
          outgo cost = 0.1% * face at start  # slip: not-proportional
          outgo fee = 300 at start
          income excess = max(total(claims) - 2_500, 0) at end
        }
        product level extends level_term {  # slip: not-proportional
          face = 1_000; term_years = 10; mortality = 1%; lapse = 5%
          annual_premium = 10 * in_force
        }
    """)
    assert "a part of 'term.expenses', under 'dearer', is not multiplied" in said[0]


@pytest.mark.parametrize("timeline", ["monthly", "annual"])
def test_the_first_step_of_a_dated_policy(holds_to_marks, timeline):
    holds_to_marks(f"""
        timeline {timeline} for 20 years from "2019-12-31"
        product term {{
          points from "p.csv" {{ issued: date }}
          issue on date issued
          decrement deaths rate 1% per year
          outgo a = (if policy_month == 1 then 500 else 0) at start
          outgo b = (if t == step_of(issued) then 500 else 0) at start
          outgo c = (if policy_year == 2 then 500 else 0) at start  # slip: not-proportional
        }}
    """)


def test_amounts_that_states_carry_and_cover_that_ends_on_a_condition(holds_to_marks):
    holds_to_marks("""
        timeline monthly for 20 years
        product scheme {
          points from "p.csv" { premium: number unit per year, count: number }
          enter count
          state active
          state retired
          decrement deaths rate 1% per year on anniversary
          decrement retirements from active to retired rate 5% per year
          amount salary in active starting premium
          amount pension in retired { retirements: 50% of salary }
          fund = prev(fund, 1_000) - 10
          expire when fund <= 0
          outgo a = (pension * dt + 4 * salary.deaths + salary.expiries) at end
          outgo b = pension * dt * retired at end  # slip: not-proportional
          outgo c = fund * deaths at end
          outgo d = fund at end  # slip: not-proportional
        }
    """)

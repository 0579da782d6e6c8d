"""Slips that a stated unit shows."""

COLUMNS = """points from "p.csv" {
            premium: number unit per year, monthly: number from "premium" unit per month, face: number
            mode: int, twelve: int, term: int unit years, elapsed: int unit months, age: int unit years, issued: date
          }"""


def test_an_amount_that_is_paid_on_every_step(holds_to_marks):
    said = holds_to_marks(f"""
        timeline monthly for 20 years from "2026-12-31"
        assume expense = 60 unit per year
        assume inflation = 3% unit per year
        assume charge = 1% unit per year
        table scale[policy_year] {{ 1: 50%, 2..: 5% }}
        table fee[age] interpolate age unit per year {{ 0: 10, 120: 50 }}
        table season[month] {{ 1: 100%, 2..12: 0 }}
        assume loading = 0.09
        table factors[mode] {{ 1: 1, 12: 0.0875 }}
        table modal[mode] {{ 1: 1, 4: 0.26 }}
        product term {{
          {COLUMNS}
          issue on date issued
          decrement deaths rate 1% per year
          account = (prev(account, face) + premium * dt - expense * dt) * (1 + inflation) ^ dt
          salary = prev(salary * (1 + inflation) ^ dt, premium)
          is_due = (elapsed + t) mod 12 == 0
          income a = premium * in_force at start  # slip: every-step
          outgo after_a = 5% * a
          income b = premium / mode * in_force at start  # slip: every-step
          income bb = premium / modal[mode] * in_force at start  # slip: every-step
          income c = (premium + premium) * due(mode) * in_force at start  # slip: every-step
          income d = monthly * dt * in_force at start  # slip: every-step
          outgo e = expense * (1 + inflation) ^ time * in_force at start  # slip: every-step
          outgo f = scale[policy_year] * premium * (in_force - deaths) at start  # slip: every-step
          outgo g = (if t < 12 * term then premium else 0) * in_force at start  # slip: every-step
          outgo h = (if policy_year == 1 then premium else 0) * in_force at start  # slip: every-step
          outgo i = charge * account * in_force at start  # slip: every-step
          outgo j = fee[age + time] * in_force at start  # slip: every-step
          outgo k = 5% * salary * in_force at start  # slip: every-step
          saved = prev(saved, 0) + premium  # slip: every-step
          grown = prev(grown, face) * (1 + inflation)  # slip: every-step
          income kk = (if policy_year <= term then premium else 0) * in_force at start  # slip: every-step
          income kl = (if age + policy_year < 65 then premium else 0) * in_force at start  # slip: every-step
          income km = premium * dt * due(1) * in_force at start  # slip: every-step
          income thirteenth = (premium / 12 * due(1) + premium * dt * due(1) * 12) * in_force at start
          income twelfths = premium * due(12) / 12 * in_force at start
          income loaded = (premium * 0.0875 + premium * loading + premium * factors[twelve]) * in_force at start
          income share = 0.001 / 12 * 4 * premium * in_force at end
          capital = 10% * premium * in_force
          outgo raised_capital = (capital - prev(capital, 0) * 1.003) at end
          income l = premium * dt * in_force at start
          income m = (premium * in_force at start) / 12
          income n = premium / mode * due(mode) * in_force at start
          income o = due(mode) * in_force * premium / mode at start
          income p = premium * modal[mode] * due(mode) * in_force at start
          income q = premium * due(1) * in_force at start
          income r = (if is_due then premium else 0) * in_force at start
          income s = premium * is_due * in_force at start
          income u = premium / twelve * in_force at start
          income v = monthly * in_force at start
          income w = premium * season[month_of(step_date)] * in_force at start
          outgo x = ((2 * premium + 4 * salary) * deaths + premium * term * expiries) at end
          outgo y = (if t == 0 then 50% * premium else 0) at start
          outgo z = account * ((1 + charge) ^ dt - 1) * in_force at end
          outgo aa = (premium * deaths.q * in_force + premium * prev(deaths, 0)) at end
          outgo ab = (5 * (1 + inflation) * in_force + expense / premium * in_force) at end
          outgo ac = (if month_of(step_date) == 1 then expense else 0) * in_force at end
          outgo ad = (if policy_year > prev(policy_year, 0) then expense else 0) * in_force at end
          outgo ae = (in_force / 12 * premium + (saved + grown) * deaths) at end
          outgo af = (if t >= 12 and t < 13 then premium else 0) * in_force at end
          outgo ag = (if t >= 12 * term - 1 then premium else 0) * survivors at end
          outgo ah = premium / 365 * 30 * in_force at end
          raised = prev(raised * (if is_due then 1 + inflation else 1), face)
          highest = max(prev(highest, 0), salary)
        }}
        result annual_premiums = total(term.premium * term.in_force)
        result valued = pv(expense at start, 4%)  # slip: every-step
        result scaled = pv(expense at start, 4%) * dt
    """)
    assert "'premium' is per year, but 'term.a' takes all of it in every month" in said[0]
    assert "'monthly' is per month, but 'term.d' takes 1/12 of it in every month" in said[4]


def test_years_months_and_steps(holds_to_marks):
    said = holds_to_marks(f"""
        timeline monthly for 20 years from "2026-12-31"
        assume wait = 2 unit years
        product term {{
          {COLUMNS}
          expire on step term  # slip: time-units
          a = t < term  # slip: time-units
          b = term - elapsed  # slip: time-units
          c = age + t  # slip: time-units
          d = prev(face, 0, steps: wait)  # slip: time-units
          e = add_months(issued, term)  # slip: time-units
          f = year <= elapsed  # slip: time-units
          g = t < 12 * term - elapsed and t * dt < term and time < term and year <= term and t < term / dt
          h = age + (elapsed + t) // 12 + year - 1 + elapsed / 12 + dt
          i = add_months(issued, 12 * term + elapsed)
          j = (elapsed + t) mod 12 == 0 and 2 * term > t and age > 65
          k = if mode == 1 then term else elapsed
        }}
    """)
    assert "this is in years, but is used as steps" in said[0]
    assert "the number of steps is 12 * term" in said[0]
    assert "this mixes years with months" in said[2]


def test_quarterly_steps(holds_to_marks):
    holds_to_marks(f"""
        timeline quarterly for 20 years
        product term {{
          {COLUMNS}
          expire on step 12 * term - elapsed  # slip: time-units
          a = elapsed + t  # slip: time-units
          b = elapsed + 3 * t < 12 * term and t < 4 * term - elapsed / 3
          income c = premium / 12 * in_force at start  # slip: every-step
          income d = monthly * in_force at start  # slip: every-step
          income e = (premium / 4 + 3 * monthly + 12 * dt * monthly) * in_force at start
        }}
    """)


def test_annual_steps(holds_to_marks):
    holds_to_marks(f"""
        timeline annual for 20 years
        assume lapse = 5% unit per year
        product term {{
          {COLUMNS}
          expire on step term
          decrement lapses rate lapse per step
          saved = prev(saved, 0) * (1 + lapse) + premium + age + t
          income a = (premium + premium / 12 + premium * dt + 12 * monthly) * in_force at start
          income b = monthly * in_force at start  # slip: every-step
          c = t < elapsed  # slip: time-units
        }}
    """)


def test_scales_and_periods_of_rates(holds_to_marks):
    said = holds_to_marks(f"""
        timeline monthly for 20 years
        table q[age] unit per 1_000 {{ 0..: 1.5 }}
        table divided[age] per 1_000 unit per 1_000 {{ 0..: 1.5 }}
        assume rating = 150 unit per 100
        assume yearly = 5% unit per year
        assume each_month = 0.5% unit per month
        product term {{
          {COLUMNS}
          decrement a rate 1% + q[age] per year  # slip: undivided
          decrement b rate rating * divided[age] per year  # slip: undivided
          outgo c = q[age] * face * dt * in_force at end  # slip: undivided
          decrement d rate each_month per year  # slip: rate-period
          decrement e rate 110% * yearly per month  # slip: rate-period
          decrement f rate yearly per step  # slip: rate-period
          outgo cc = q[age] * face / 100 * dt * in_force at end  # slip: undivided
          outgo hh = (q[age] * rating / 100 * face / 1_000 + q[age] / 100 / 10 * face) * dt * in_force at end
          decrement g rate q[age] / 1_000 + rating / 100 * divided[age] per year
          outgo h = (q[age] * (face / 1_000) * dt * in_force + 0.001 * face * q[age] * a) at end
          outgo i = face * q[age] / 12_000 * in_force at end
          decrement j rate each_month per month
          decrement k rate each_month + yearly * dt per step
          decrement l rate 1 - (1 - each_month) ^ 12 + yearly + 12 * each_month per year
        }}
        result m = pv(1 at end, rating)  # slip: undivided
        result n = pv(1 at end, each_month)  # slip: rate-period
        result o = pv(1 at end, yearly + rating / 100)
    """)
    assert "'q' is per 1,000, but reaches the rate of 'term.a' undivided" in said[0]
    assert "'each_month' is a rate per month, but 'term.d' takes it per year" in said[3]


def test_a_spot_rate_as_the_rate_of_a_step(holds_to_marks):
    said = holds_to_marks("""
        import curves
        timeline monthly for 20 years
        table spot[term] unit spot { 1: 3%, 2..: 4% }
        table curve[term] interpolate term unit spot { 0: 3%, 30: 4% }
        table derived[term in 0..30] = 3% + 0.1% * term unit spot
        margin up { curve += 1% }
        result a = pv(1 at end, spot[year])  # slip: spot-rate
        result b = prospective(1 at end, curve[time] + 50bp) under up  # slip: spot-rate
        result c = pv(1 at end, derived[year])  # slip: spot-rate
        result d = prev(d, 1) * (1 + spot[year]) ^ dt  # slip: spot-rate
        result e = pv(1 at end, forward_rate(curve) + 50bp) under up
        result f = pv(1 at end, spot[10] + 0.1% * year) + pv(1 at end, derived[10] + 0.1% * year)
        result g = sum((1 + curve[time]) ^ -time)
        result h = pv(1 at end, (1 + derived[year]) ^ year / (1 + derived[year - 1]) ^ (year - 1) - 1)
        result i = pv(1 at end, year * derived[year] - (year - 1) * derived[year - 1])
    """)
    assert "write forward_rate(spot)" in said[0]


def test_a_slip_inside_the_library_is_shown_at_the_unit(holds_to_marks):
    holds_to_marks("""
        import term
        timeline monthly for 20 years
        product right extends level_term {
          points from "p.csv" {
            face: number, annual_premium: number from "premium" unit per year, premiums_a_year: int from "mode"
            term_years: int from "term" unit years, months_in_force: int from "elapsed" unit months
          }
          assume mortality = 1% unit per year
          assume lapse = 5% unit per year
          assume expense = 60 unit per year
        }
        product wrong extends right {
          assume lapse = 0.5% unit per month  # slip: rate-period
        }
    """)


def test_a_spot_curve_by_months(holds_to_marks):
    said = holds_to_marks("""
        import curves
        timeline monthly for 20 years
        table a[term] interpolate term unit spot { 1: 3%, 360: 4% }  # slip: time-units
        table b[months] interpolate months unit spot { 1: 3%, 120: 4% }  # slip: time-units
        table c[term] unit spot interpolate term { 12: 3%, 24: 3%, 60: 4%, 120: 4% }  # slip: time-units
        table d[term] unit spot { 0..360: 3% }  # slip: time-units
        table longest[term] interpolate term unit spot { 1: 3%, 150: 4% }
        table by_step[months] interpolate months unit spot { 0: 3%, 360: 4% }
        result slips = pv(1 at end, forward_rate(a) + forward_rate(b) + forward_rate(c)) + sum((1 + d[year]) ^ -year)
        result sound = pv(1 at end, forward_rate(longest)) + sum((1 + by_step[t]) ^ -time)
    """)
    assert "the terms of 'a' seem to be months, but it is read by years" in said[0]
    assert "they run to 360" in said[0]

"""What generated specs hold of an office's data: rows left out, joins, bands, dates and curves."""

import datetime

from tests.generated.laws import Law

VALUATION_DATE = datetime.date(2027, 1, 31)

STATEMENTS = """
table riders[policy] from "riders.csv" include row last summed otherwise 0
table loading[sex, age] bands age {{ "M", 0: 1.03, "M", 2.5: 0.81, "F", -1: 0.93, "F", 4: 1.21 }}
table sparse[k] otherwise 0.27 {{ 0: 0.43, 2..3: 0.59 }}
table decay[amount] interpolate amount loglinear carry amount carry amount below {{ -1.03: 1.4, 0.37: 0.9, 2.9: 0.3 }}
table spot[term] interpolate term {{ 0.3: 2.1%, 1.1: 3.7%, 4.3: 3.1% }}
table by_year[y in 2027..2070] = sum(total(a.claims) by calendar_year)
product young {{
  points from "a.csv" include row last {{ status: text, issued: date, face: number, length: int, mode: int }}
  keep where status != "Gone"
  issue on date issued
  expire on step min(length, {last_step}) + step_of(issued)
  decrement deaths rate 0.1 * x + 0.01 * policy_year + 0.003 * (calendar_year - 2020) per year
  income premiums = face * due(mode) * in_force at start
}}
"""


def day_in_step(random, step, per_year):
    year, month = divmod(2027 * 12 + 1 + step * 12 // per_year + random.randrange(12 // per_year), 12)
    first = datetime.date(year, month + 1, 1)
    last = (first + datetime.timedelta(31)).replace(day=1) - datetime.timedelta(1)
    return random.choice([first, last, first.replace(day=random.randint(2, 28))])


def riders_file(random):
    rows = (f"P{random.randrange(9)},{random.uniform(0.1, 0.9):.4f}" for _ in range(random.randint(1, 12)))
    return "\n".join(["policy,amount", "P0,0.37", *rows]) + "\n"


def choices(writer, axes, sub):
    """Each writes a number with no more than these axes."""
    pick, whole = writer.pick, lambda: writer.whole(axes)
    found = [
        lambda: f"sparse[{whole()}]",
        lambda: f"(if has(band[{(key := whole())}]) then band[{key}] else {sub()})",
        lambda: f"decay[{sub()}]",
        lambda: f'loading["F", abs({sub()}) + 0.0137]',
        lambda: f"(({whole()} {pick('in', 'not in')} [1, 2, {whole()}]) * {sub()})",
        lambda: f"pv({writer.flow(axes | {'t'}, 1)}, forward_rate(spot))",
        lambda: f"total(from_issue(pv(young.premiums * (1 + time / 9), i)) {pick('', '- pv(young.premiums, i)')})",
    ]
    for p in sorted(axes & {"a", "b"}):
        found += [lambda p=p: f"(riders[{p}.policy] + {p}.extra * loading[{p}.sex, {p}.age])"]
        if "t" in axes:
            found += [lambda p=p: f"({p}.instalments * {sub()} + {p}.policy_month / 30)"]
    if "t" in axes:
        found += [lambda: f"({sub()} * (calendar_year - 2026) + step_of(add_months(step_date, 5)) / 7)"]
    if "s" in axes:
        found += [lambda: f"by_year[{pick(2027, 2028, 'calendar_year' if 't' in axes else 2027)}]"]
    return found


def _book(random, per_year):
    """Rows, each with the step that holds its issue."""
    steps = [random.randint(-3 * per_year, per_year) for _ in range(random.randint(2, 6))]
    return [
        {
            "policy": f"P{number}",
            "status": random.choice(["Active", "Waiver", "Gone"]) if number else "Active",
            "issued": day_in_step(random, step, per_year),
            "issued_on": step,
            "age": random.randint(20, 70),
            "mode": random.choice([n for n in (1, 2, 4, 12) if n <= per_year]),
            "extra": random.choice(["", 0.01]),
            "riders": [random.randint(1, 9) for _ in range(random.randint(not number, 3))],
        }
        for number, step in enumerate(steps)
    ]


def _csv(rows):
    return "\n".join([",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]) + "\n"


def an_extract_is_its_tidied_file(random):
    """The left reads an office's files. The right reads what a script would make of them, with the first syntax."""
    frequency, per_year = random.choice([("monthly", 12), ("quarterly", 4), ("annual", 1)])
    book, band = _book(random, per_year), random.randint(21, 69)
    extract = [{name: row[name] for name in ("policy", "status", "issued", "age", "mode", "extra")} for row in book]
    files = {
        "extract": _csv([row | {"age": "?", "issued": ""} if row["status"] == "Gone" else row for row in extract]),
        "riders": _csv([{"policy": row["policy"], "face": face} for row in book for face in row["riders"]]),
        "tidy": _csv(
            [
                {"first": row["issued_on"], "age": row["age"], "mode": row["mode"], "extra": row["extra"] or 0}
                | {"face": 10 + sum(row["riders"])}
                for row in book
                if row["status"] != "Gone"
            ]
        ),
    }
    from_issue = random.random() < 0.4
    text = f"""
        import curves
        timeline {frequency} for 6 years from "{VALUATION_DATE}"
        table riders[policy] from "riders.csv" include row last summed otherwise 0
        table banded[age] bands age {{ 20: 2%, {band}: 5% }}
        table ranged[age] {{ 20..{band - 1}: 2%, {band}..: 5% }}
        table spot[term] interpolate term {{ 0: 2%, 9: 11% }}
        product office {{
          points from "extract.csv" include row last {{
            policy: text, status: text, issued: date, age: int, mode: int, extra: number or 0
          }}
          keep where status in ["Active", "Waiver"]
          issue on date issued
          expire on date add_months(issued, 48)
          decrement deaths rate banded[age + policy_year - 1] + extra per year
          income premiums = due(mode) * in_force at start
          outgo claims = (10 + riders[policy]) * deaths at end
        }}
        product tidy {{
          points from "tidy.csv" include row last {{ first: int, age: int, mode: int, extra: number, face: number }}
          issue_step = {0 if from_issue else "first"}
          enter on step max(issue_step, 0)
          expire on step issue_step + {4 * per_year}
          decrement deaths rate ranged[age + (t - issue_step) // {per_year}] + extra per year
          premiums = ((t - issue_step) mod ({per_year} // mode) == 0) * in_force
          claims = face * deaths
        }}
    """
    if from_issue:
        text += "left = total(from_issue(pv(office.cash_flow, 3%)))\n"
        return Law(
            text + "right = total(sum(tidy.premiums * 1.03 ^ -time - tidy.claims * 1.03 ^ -(time + dt)))\n", files
        )
    text += "function factor(years) = (1.02 + years / 100) ^ -years\n"
    text += "table in_year[y in 2027..2033] = sum(total(office.claims) by calendar_year)\n"
    text += "left = pv(total(office.cash_flow), forward_rate(spot)) + sum(in_year[y] for y in in_year.y)\n"
    return Law(
        text + "right = sum(total(tidy.premiums * factor(time) + tidy.claims * (1 - factor(time + dt))))\n", files
    )

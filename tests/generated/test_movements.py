"""Generated books: each line of a movement is the difference between two plain runs."""

import datetime
import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import note
from hypothesis import strategies as st
from typer.testing import CliRunner

import thiele
from tests.generated.seeding import seeded
from tests.generated.valuation_parts import VALUATION_DATE, day_in_step
from tests.helpers import close, write
from thiele.cli.main import app

SPEC = """
timeline {frequency} for 6 years from "{date}"
product p {{
  points from "opening.csv" include row last {{ id: text, issued: date, face: number, mode: int }}
  issue on date issued
  expire on date add_months(issued, 36)
  decrement deaths rate 2% * policy_year * 0.9 ^ (calendar_year - 2027) per year
  decrement lapses rate 9% per year {spread}
  income premiums = face / 30 / mode * due(mode) * in_force at start
  outgo claims = face * deaths at {timing}
}}
result value = -pv(total(p.cash_flow), 5%)
paid = -sum(if t < {steps} then total(p.cash_flow) else 0)
expected = -on_step(prospective(total(p.cash_flow), 5%), {steps})
"""


def quarter(random):
    """A spec, its books at two dates, and the later date."""
    frequency, per_year = random.choice([("monthly", 12), ("quarterly", 4), ("annual", 1)])
    steps = random.randint(1, per_year)
    year, month = divmod(2027 * 12 + 1 + steps * 12 // per_year, 12)
    later = datetime.date(year, month + 1, 1) - datetime.timedelta(1)

    def policy(name, first, last):
        issued = day_in_step(random, random.randint(first, last), per_year)
        return [name, issued, random.randint(100, 900), random.choice([1, 2, 4, 12])]

    opening = [policy(f"P{number}", -3 * per_year, 2 * per_year) for number in range(random.randint(2, 7))]
    stayed = [row for place, row in enumerate(opening) if not place or random.random() < 0.7]
    changed = [[*row[:2], random.choice([row[2], row[2], 2 * row[2]]), row[3]] for row in stayed]
    closing = changed + [policy(f"N{number}", 0, 2 * per_year) for number in range(random.randint(0, 3))]
    random.shuffle(closing)
    books = {"opening": opening, "stayed": stayed, "changed": changed, "closing": closing}
    files = {
        name: "\n".join(["id,issued,face,mode", *(",".join(map(str, r)) for r in rows)]) for name, rows in books.items()
    }
    spread, timing = random.choice(["", "uniformly", "on anniversary"]), random.choice(["start", "middle", "end"])
    text = SPEC.format(frequency=frequency, date=VALUATION_DATE, steps=steps, spread=spread, timing=timing)
    return text, files, str(later)


@pytest.mark.slow
@seeded(5, st.randoms(use_true_random=True).map(quarter))
def test_each_line_is_the_difference_between_two_runs(case):
    text, files, later = case
    note(text)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        spec = write(folder, text, **files)
        old = thiele.load(spec).run(["value", "paid", "expected"])
        stayed, changed, closing = (
            thiele.load(spec, inputs={"p": folder / f"{book}.csv"}, date=later).run()["value"]
            for book in ("stayed", "changed", "closing")
        )
        options = [
            "--of",
            "value",
            "--movement",
            "--json",
            "--new-date",
            later,
            f"--new-input=p={folder / 'closing.csv'}",
        ]
        done = CliRunner().invoke(app, ["change", str(spec), str(spec), *options], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    found, unwind = json.loads(done.stdout), old["expected"] - old["value"] + old["paid"]
    lines = [-old["paid"], unwind, stayed - old["expected"], changed - stayed, closing - changed]
    close([*found["movement"].values(), found["other"]], [*lines, 0], rel=1e-9)

import datetime

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import relativedelta

from tests.helpers import error_of


def test_date_functions_agree_with_dateutil(expect):
    random = np.random.default_rng(0)
    births = [datetime.date(1896, 1, 1) + datetime.timedelta(int(n)) for n in random.integers(0, 46_000, 150)]
    births += [datetime.date(2000, 2, 29), datetime.date(1999, 8, 31), datetime.date(1900, 2, 28)]
    day = datetime.date(2025, 2, 28)
    spec = """
        timeline annual for 1 year from "2025-02-28"
        product p {
          points from "p.csv" { born: date }
          months = months_between(born, valuation_date)
          last = age_last(born, valuation_date)
          nearest = age_nearest(born, valuation_date)
          days = days_between(born, add_months(born, 13))
          rebuilt = date(year_of(born), month_of(born), day_of(born)) == min(born, date("2099-01-01"))
          parts = 10_000 * year_of(born) + 100 * month_of(born) + day_of(born)
        }
    """
    gaps = [relativedelta(day, born) for born in births]
    expected = {
        "p.months": [12 * gap.years + gap.months for gap in gaps],
        "p.last": [gap.years for gap in gaps],
        "p.nearest": [gap.years + (gap.months >= 6) for gap in gaps],
        "p.days": [(born + relativedelta(months=13) - born).days for born in births],
        "p.rebuilt": [1] * len(births),
        "p.parts": [int(born.strftime("%Y%m%d")) for born in births],
    }
    expect(spec, expected, rel=0, p="\n".join(["born", *map(str, births)]))


@pytest.mark.parametrize(("start", "frequency"), [("2023-11-30", "ME"), ("2023-11-01", "MS")])
def test_step_dates(load, start, frequency):
    run = load(f'timeline monthly for 2 years from "{start}"\nresult day = step_date').run()
    assert run["day"].tolist() == list(pd.date_range(start, periods=24, freq=frequency).date)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [("date(2023, 2, 29)", "there is no date"), ("age_last(date(2030, 1, 1), date(2020, 1, 1))", "has no age")],
)
def test_impossible_dates(load, formula, cause):
    assert cause in error_of(load(f"result x = {formula}").run)


def test_rounding_is_a_spreadsheets(expect):
    cases = {"2.5": 3, "-2.5": -3, "0.49999": 0, "1.005, 2": 1.01, "2.675, 2": 2.68, "-1.15, 1": -1.2, "1250, -2": 1300}
    cases |= {"1.0049999, 2": 1, "1e20": 1e20, "0.1 + 0.2, 15": 0.3}
    lines = [
        f"x{n} = round(one * ({text.partition(',')[0]}){''.join(text.partition(',')[1:])})"
        for n, text in enumerate(cases)
    ]
    expect("\n".join(["assume one = 1", *lines]), {f"x{n}": value for n, value in enumerate(cases.values())}, rel=0)

import datetime
import json

import numpy as np
import pandas as pd
import pytest

import thiele
from tests.helpers import error_of, write

SPEC = """
timeline monthly for 1 year from "2026-12-31"
assume a = 1
result x = a * days_between(date("2026-12-31"), valuation_date)
"""


def test_each_command_takes_a_date(command, tmp_path):
    write(tmp_path, SPEC)
    assert "no errors" in command("check spec.thiele --date 2027-01-31")
    command("run spec.thiele --date 2027-01-31 --out r.json")
    saved = json.loads((tmp_path / "r.json").read_text())
    assert (saved["results"]["x"], saved["audit"]["valuation_date"]) == (31, "2027-01-31")
    assert json.loads(command("sens spec.thiele --of x --date 2027-01-31 --json"))["sensitivities"] == {"a": 31}
    assert "x is 31" in command("explain spec.thiele x --date 2027-01-31")
    found = json.loads(
        command("change spec.thiele spec.thiele --of x --old-date 2027-01-01 --new-date 2027-01-31 --json")
    )
    assert (found["old"], found["new"], found["other"]) == (1, 31, 30)
    for wrong in ("2027-02-30", "31/01/2027", "20270131", "''"):
        assert "written as 2026-12-31" in command(f"run spec.thiele --date {wrong}", 2)


def test_python_takes_a_date_in_any_usual_form(tmp_path):
    path = write(tmp_path, SPEC)
    model = thiele.load(path, date="2027-01-02")
    for date in ("2027-01-31", datetime.date(2027, 1, 31), pd.Timestamp("2027-01-31"), np.datetime64("2027-01-31")):
        assert model.run(date=date)["x"] == 31
    assert model.sensitivities("x", date="2027-01-31")["a"] == 31
    assert (model.run()["x"], model.run().audit["valuation_date"]) == (2, "2027-01-02")
    path.write_text(SPEC.replace("a = 1", "a = 2"))
    assert "load the model again" in error_of(lambda: model.run(date="2027-02-28"))


@pytest.mark.parametrize("date", [datetime.datetime(2027, 1, 31, 12), pd.NaT, 20270131])
def test_what_is_not_a_day_is_refused(tmp_path, date):
    assert "a day of the calendar" in error_of(lambda: thiele.load(write(tmp_path, SPEC), date=date))

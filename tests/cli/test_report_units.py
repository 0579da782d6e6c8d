"""A report prints each number in the unit in which a reader thinks of it."""

import re

import pytest

from tests.cli.reading import tables_in
from tests.helpers import write
from thiele.cli.reports import charts


def test_only_a_result_that_is_shown_in_percent_is_scaled(command, tmp_path):
    spec = """
        assume scale = 100
        result ratio = sum(100 * 0.775) / 100; show ratio as "Ratio" in percent
        result points = scale * 0.775; show points as "Points" in "%"
        result percent = round(0.775 * 10_000) / 100; show percent as "Rounded" in "percent"
        timeline annual for 1 year
    """
    write(tmp_path, spec)
    printed = re.findall(r"(?:ratio|points|percent) +(\S+)", command("run spec.thiele"))
    assert printed == ["77.5%", "77.5000", "77.5000"]


SPEC = """
import curves
timeline annual for 4 years
table spot[term] interpolate term { 1: 25%, 2: 25%, 3: 25%, 4: 25% }
table q[age] { 40: 0.002, 41: 0.002, 42: 0.002, 43: 0.002 }
table stress[name] from "stress.csv" { deaths: number, costs: number, scale: number, older: number }
assume fee = 10
assume setback = 0
product a {
  points from "p.csv" { age: number, face: number }
  decrement deaths rate q[floor(age + setback) + t] per year
  outgo claims = face * deaths at end
}
product b { outgo fees = fee at end }
treaty half covers a { income back = claims / 2 at end }
result x = pv(total(a.cash_flow) + total(b.fees) + half.cash_flow, forward_rate(spot))
margin shocked {
  assume d = 0; assume c = 0; assume s = 1; assume o = 0
  q *= 1 + d; fee *= 1 + c; b.fees *= s; setback += o
}
result stresses[k in stress.name] = x under shocked(
  d: stress.deaths[k], c: stress.costs[k], s: stress.scale[k], o: stress.older[k])
"""


def test_stresses_slopes_and_the_whole_book(command, tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(charts, "bars", lambda slopes, key, _, unit: drawn.update({key: (slopes, unit)}))
    write(tmp_path, SPEC, p="age,face\n40,1000", stress="name,deaths,costs,scale,older\nup,0.15,0.1,1.2,0.5")
    command("run spec.thiele --out r.html")
    tables = tables_in((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert tables["stress"][1] == ["up", "15%", "10%", "120%", "0.50"]
    assert tables["Policies of a"][0] == ["", "rows", "face"]
    header, first, *_ = tables["Net cash flows of the whole book"]
    assert (header[1:4], [float(cell) for cell in first[1:]]) == (["a", "b", "half"], [-2, -10, 1, -11])
    # The first year's net flow is 9, and a death in the last costs 500.
    assert [unit for _, unit in (drawn["term"], drawn["age"])] == [
        "effect of adding 1 basis point",
        "effect of adding 1 per 1,000",
    ]
    assert drawn["term"][0]["1"] == pytest.approx(-9e-4 / 1.25**2)
    assert drawn["age"][0]["43"] == pytest.approx(-0.5 * 0.998**3 / 1.25**4)

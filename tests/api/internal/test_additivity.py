"""A total is given only where adding makes sense."""

import pytest

from tests.helpers import write
from thiele.internal.additivity import additive_by_point, additive_keys
from thiele.internal.workspace import Workspace

BOOK = """
timeline annual for 2 years from "2026-12-31"
table weight[plan] { "A": 1, "B": 2 }
product p {
  points from "p.csv" { plan: text, age: int, face: number }
  income premiums = 5 * in_force at start
  outgo claims = face * in_force at end
}
margin shock { assume by = 1; p.claims *= by }
table faces[plan in p.plan] = total(p.face by p.plan)
table flows[plan in p.plan] = total(p.cash_flow by p.plan)
table both[plan in p.plan, age in p.age] = total(p.face by p.plan, p.age)
"""
BY_KEY = {
    "[k in p.plan] = faces[k]": "k",
    "[k in p.plan] = -2 * faces[k] / 1_000 + total(p.age by p.plan)": "k",
    "[k in p.plan] = pv(flows[k], 4%)": "k",
    "[k in p.plan] = (pv(flows[k], 4%) under shock(by: 2)) - pv(flows[k], 4%)": "k",
    "[y in 2027..2028] = sum(total(p.claims) by calendar_year)": "y",
    "[k in p.plan] = sum(both[k, a] for a in p.age)": "k",
    "[k in p.plan, a in p.age] = both[k, a]": "a k",
    "[k in p.plan, a in p.age] = both[k, a] / faces[k]": "a",
    "[k in p.plan, n in 1..2] = n * faces[k]": "k",
    "[k in p.plan] = faces[k] + 1": "",
    "[k in p.plan] = faces[k] * weight[k]": "",
    "[k in p.plan] = faces[k] * faces[k]": "",
    "[k in p.plan] = 1 / faces[k]": "",
    "[k in p.plan] = total(p.age by p.plan) / faces[k]": "",
    "[k in p.plan] = total(p.age * p.face / faces[k] by p.plan)": "",
    "[k in p.plan] = total(p.age * p.face / faces[p.plan] by p.plan)": "",
    "[k in p.plan] = total(p.face / faces[p.plan] * p.age by p.plan)": "",
    "[k in p.plan] = total(p.age * (p.face / (2 * faces[p.plan])) by p.plan)": "",
    "[k in p.plan] = pv(flows[k], weight[k] / 100)": "",
    "[k in p.plan] = irr(flows[k])": "",
    '[k in p.plan] = faces["A"]': "",
    "[k in p.plan] = sum(total(p.claims)) under shock(by: weight[k])": "",
    "[n in 1..2] = total(if p.age > n then p.face else 0)": "",
}
BY_POINT = {
    "= -pv(p.cash_flow, 4%)": True,
    "= 1.1 * sum(p.claims)": True,
    "= p.face": True,
    "= p.age": False,
    "= sum(p.claims) / p.face": False,
    "= irr(p.cash_flow)": False,
}


def outputs_of(folder, formulas):
    results = "\n".join(f"result r{number}{formula}" for number, formula in enumerate(formulas))
    workspace = Workspace.load(write(folder, BOOK + results, p="plan,age,face\nA,30,100\nB,40,300\n"))
    return workspace.outputs(workspace.result_names, ()).outputs


@pytest.mark.filterwarnings("ignore::thiele.ThieleWarning")
def test_totals_by_key(tmp_path):
    outputs = outputs_of(tmp_path, BY_KEY).values()
    found = [" ".join(sorted(index.name for index in additive_keys(output))) for output in outputs]
    assert dict(zip(BY_KEY, found, strict=True)) == BY_KEY


@pytest.mark.filterwarnings("ignore::thiele.ThieleWarning")
def test_totals_by_point(tmp_path):
    outputs = outputs_of(tmp_path, [*BY_POINT, "= total(p.face)", "= total(p.age) / 2", "= total(p.age) * (1 / 2)"])
    found = additive_by_point(outputs)
    assert {formula: name in found for formula, name in zip(BY_POINT, outputs, strict=False)} == BY_POINT

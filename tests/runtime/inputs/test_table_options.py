"""Defaults, sums, bands, carried ends and tests for a key, on tables of data and derived ones."""

import math

import numpy as np
import pytest

import thiele
from tests.helpers import close, error_of, plainly

POLICIES = """
    policy,number,age,sex,issued
    A1,11,17.5,M,2019-12-31
    A2,22,44.99,F,2020-01-01
    A3,33,45,M,2024-06-30
    A4,44,80,F,2030-01-01
"""
POINTS = 'product p { points from "policies.csv" { policy: text, number: int, age: number, sex: text, issued: date } }'
RIDERS = """
    policy,number,face,load,kind,waiver
    A3,33,100,1%,adb,yes
    A1,11,20,,term,no
    A3,33,3,2%,adb,yes
    A2,22,,4%,,
    A3,33,,,adb,yes
"""


def test_rows_are_summed_and_a_default_serves_for_the_rest(expect):
    spec = f"""
        {POINTS}
        table by_text[policy] from "riders.csv" column "face" summed otherwise 0
        table by_int[number] from "riders.csv" summed otherwise 0 {{ face: number, load: number or 7 }}
        table wide[policy, year] from "wide.csv" across year per 10 summed otherwise 0
        table written[k] summed otherwise -1 {{ 1: 5; 2: 1; 1: 6 }}
        table plans[policy] from "plans.csv" {{
          fee: number or 9, kind: text from "Plan Kind" or "none", is_par: bool or true
        }}
        margin more {{ by_text += 1 }}
        text = by_text[p.policy]
        whole = by_int.face[p.number]
        load = by_int.load[p.number]
        second_year = wide[p.policy, 2]
        sums = written[1] + 100 * written[2] + 1000 * written[2.5]
        listed = if has(plans.fee[p.policy]) then p.policy else "A2"
        fee = plans.fee[listed]
        is_none = plans.kind[listed] == "none"
        is_par = plans.is_par[listed]
        stressed = text under more
        found = has(by_text[p.policy])
        result all = total(text * p.number)
    """
    expected = {
        "text": [20, 0, 103, 0],
        "whole": [20, 0, 103, 0],
        "load": [7, 0.04, 7.03, 0],
        "second_year": [0.6, 0, 0, 0],
        "sums": 11 + 100 - 1000,
        "fee": [1, 9, 9, 9],
        "is_none": [0, 1, 1, 1],
        "is_par": [0, 1, 1, 1],
        "stressed": [21, 1, 104, 1],
        "found": [1, 0, 1, 0],
    }
    wide, plans = "policy,1,2\nA1,1,2\nA2,3,\nA1,,4\n", "policy,fee,Plan Kind,is_par\nA1,1,term,no\nA2,,,\n"
    model = expect(spec, expected, policies=POLICIES, riders=RIDERS, wide=wide, plans=plans)
    cells = [(cell["key"], cell["value"], cell["derivative"]) for cell in model.sensitivities("all").cells("by_text")]
    assert cells == [(["A3"], 103, 33), (["A1"], 20, 11), (["otherwise"], 0, 22 + 44)]


def test_bands_and_carried_ends(expect):
    spec = f"""
        {POINTS}
        table loading[sex, age] bands age carry age below {{ "M", 18: 1; "M", 45: 2; "F", 18: 3; "F", 60: 4 }}
        table floor_or[age] bands age otherwise 0 {{ 45: 2; 18: 1 }}
        table grid[age, size] bands age bands size {{ 0, 0: 1; 0, 20: 2; 45, 0: 3; 45, 40: 4 }}
        table tariff[issued] from "tariff.csv" bands issued
        table written[issued] bands issued {{ "2000-01-01": 1; "2020-01-01": 2 }}
        table derived[age in [45, 18, 60]] = 2 * age bands age otherwise -1
        table flat[k in 20..30] = k carry k below carry k
        table held[k] carry k below carry k {{ 22: 1; 33: 2 }}
        table line[age] interpolate age carry age below carry age {{ 20: 1; 70: 2 }}
        by_sex = loading[p.sex, p.age]
        whole = loading[p.sex, p.number + 12]
        below = floor_or[p.age]
        both = grid[p.age, p.number]
        dated = tariff[p.issued] + 10 * written[p.issued]
        worked_out = derived[p.age]
        ends = flat[p.number] + 100 * held[p.number]
        level = line[p.age]
    """
    expected = {
        "by_sex": [1, 3, 2, 4],
        "whole": [1, 3, 2, 3],
        "below": [0, 1, 2, 2],
        "both": [1, 2, 3, 4],
        "dated": [15, 26, 26, 27],
        "worked_out": [-1, 36, 90, 120],
        "ends": [120, 122, 230, 230],
        "level": [1, 1 + 24.99 / 50, 1.5, 2],
    }
    expect(spec, expected, policies=POLICIES, tariff="issued,rate\n31/12/1999,5\n01/01/2020,6\n01/07/2024,7\n")


def test_interpolation_with_logarithms_and_defaults(expect):
    spec = f"""
        {POINTS}
        table price[age] interpolate age loglinear carry age below carry age {{ 20: 1; 50: 8 }}
        table rate[sex, age] interpolate age loglinear otherwise 0 {{ "M", 20: 1; "M", 50: 8 }}
        table gappy[age] from "gappy.csv" interpolate age otherwise 0
        table derived[x in [20, 50]] = x interpolate x otherwise 5
        function knows(table, key) = has(table[key])
        result prices = total(price[p.age])
        rates = rate[p.sex, p.age]
        gaps = gappy[p.age]
        lines = derived[p.age]
        known = knows(gappy, p.age) + 10 * knows(derived, p.age) + 100 * has(rate[p.sex, p.age])
    """
    shares = np.array([0, 24.99 / 30, 25 / 30, 1])
    expected = {
        "prices": (8**shares).sum(),
        "rates": [0, 0, 8 ** shares[2], 0],
        "gaps": [0, 4 * 4.99 / 5, 4, 0],
        "lines": [5, 44.99, 45, 5],
        "known": [0, 10, 111, 0],
    }
    model = expect(spec, expected, policies=POLICIES, gappy="age,x\n20,1\n40,\n45,4\n50,2\n")
    slopes = [((1 - shares) * 8**shares).sum(), (shares * 8 ** (shares - 1)).sum()]
    close(model.sensitivities("prices")["price"], slopes)
    assert math.isclose(plainly(model, "prices", {"price": np.array([0, 1])})[1], slopes[1])


def test_has_guards_a_read(expect):
    spec = f"""
        {POINTS}
        table q = soa(3265)
        table by_sex[sex in ["M"], n in [11, 22, 33]] = n
        table labels[n in 20..40] = "some" otherwise "none"
        guarded = if has(q[p.age, 1]) then 1000 * q[p.age, 1] else -1
        found = has(by_sex[p.sex, p.number]) + 10 * (labels[p.number] == "some")
        beyond = has(q[45, 76]) + 10 * has(q[45, 77])
    """
    expected = {"guarded": [-1, -1, 0.35, -1], "found": [1, 10, 11, 0], "beyond": 1}
    expect(spec, expected, policies=POLICIES.replace("80", "96"))
    for name, values in thiele.load("spec.thiele", backend="jax").run(list(expected)).items():
        close(values, expected[name])


@pytest.mark.parametrize(
    ("table", "read", "said"),
    [
        ("table q[k] otherwise 0 { 1: 1 }", "q[1 / zero]", "division by zero"),
        ("table q[k, j] { 1, 1: 1 }", "has(q[5, 1 / zero])", "division by zero"),
        ("table q[k in 1..2, j in 1..2] = 1 otherwise 0", "q[5, 1 / zero]", "division by zero"),
        ("table q[k] bands k { 18: 1; 45: 2 }", "q[17.9]", "its k has bands from 18"),
        ("table q[k in [18, 45]] = k bands k", "q[17.9]", "table 'q' has no value for k = 17.9"),
        ("table q[k] { 18: 1; 45: 2 }", "q[17]", "add: carry k below"),
        ("table q[k] { 18: 1; 45: 2 }", "q[20]", "add: bands k, or: interpolate k"),
        ('table q[k] { "a": 1 }', 'q["b"]', "test it with has(...), or add to the table: otherwise 0"),
        ('table q[policy] from "riders.csv" column "face" summed', 'q["A3"]', "the cell is at riders.csv, line 6"),
        ("table q[k] interpolate k loglinear { 1: -1; 2: -2 }", "q[1.5]", "must be above 0"),
    ],
)
def test_faults_stay_faults(load, table, read, said):
    model = load(f"assume zero = 0\n{table}\nresult x = {read}", riders=RIDERS)
    assert said in error_of(model.run)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ('q[k] otherwise "x" { 1: 1 }', 'holds numbers, so "x" cannot stand for a missing one'),
        ('q[k] otherwise 0 { 1: "a" }', "holds labels, so 0 cannot"),
        ('q[k] summed { 1: "a" }', "'summed' adds numbers"),
        ("q[k] summed { 1..5: 1; 3..8: 1 }", "'summed' adds only rows whose keys are written alike"),
        ("q[k] bands k interpolate k { 1: 1; 2: 2 }", "give one"),
        ("q[k] bands k carry k { 1: 1 }", "the last band of 'k' is open already"),
        ("q[k] bands k { 1..5: 1; 6: 2 }", "is where a band starts, and not a range"),
        ('q[k] bands k { "a": 1 }', "has labels, so it has no bands"),
        ("q[k] bands j { 1: 1 }", "this table has no key 'j'"),
        ("q[k] interpolate k interpolate k loglinear { 1: 1; 2: 2 }", "interpolated in two ways"),
        ('q[s, k] interpolate k otherwise 0 { "M", 1: 1; "M", 2: 2; "F", 1: 1 }', "no row for k = 2 where s = F"),
        ('q[policy] from "riders.csv" column "face"', "to add the rows that have the same keys, add: summed"),
        ('q[policy] from "riders.csv" summed { kind: text }', "'summed' is for numbers, not text"),
        ('q[policy] from "riders.csv" { face: number or empty }', "with no 'or empty'"),
    ],
)
def test_options_that_make_no_sense_are_refused(load, table, said):
    assert said in error_of(lambda: load(f"table {table}", riders=RIDERS))


def test_a_carried_end_that_is_empty_or_that_differs_by_the_other_keys(expect):
    spec = """
        table served[year] from "gap.csv" carry year otherwise 0
        table passed[year] from "gap.csv" carry year
        table lined[year] from "gap.csv" interpolate year carry year otherwise 0
        table q[sex, age] interpolate age carry age carry age below {
          "M", 10: 1, "M", 20: 2, "M", 30: 4, "F", 20: 3, "F", 25: 5, "M", 25: 3
        }
        margin old { q["F", 30..] *= 2 }
        table empty_end[k in 1..3] = served[k] + 10 * has(served[k]) + 100 * lined[k]
        carried = passed[3]
        table women[age in [5, 20, 22.5, 25, 28, 35]] = q["F", age]
        table men[age in [5, 15, 28, 35]] = q["M", age]
        stressed = q["F", 35] under old  # allow: wider-cells
    """
    expected = {"empty_end": [515, 0, 0], "carried": 5, "women": [3, 3, 4, 5, 5, 5], "men": [1, 1.5, 3.6, 4]}
    expect(spec, {**expected, "stressed": 10}, gap="year,rate\n1,5\n2,\n")


def test_identifiers_that_differ_only_in_case_stay_apart(expect, load):
    spec = """
        table rider[policy] from "riders.csv" column "face" summed otherwise 0
        product p { points from "cased.csv" identified by policy { policy: text } }
        riders = rider[p.policy]
    """
    files = {"riders": "policy,face\naB1,10\nAb1,20\ncd2,7\n", "cased": "policy\naB1\nAb1\nCD2\n"}
    expect(spec, {"riders": [10, 20, 7]}, **files)
    with pytest.warns(thiele.ThieleWarning, match="takes keys that differ only in letter case as one"):
        load(spec.replace("identified by policy", ""), **files)

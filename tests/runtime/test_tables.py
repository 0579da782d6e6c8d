import csv

import numpy as np
import pymort
import pytest

import thiele
from tests.helpers import SHARED, error_of, needs_shared
from thiele.dsl import statements as st
from thiele.dsl.source import Source, Span
from thiele.runtime.soa import soa_table


def test_keys_are_numbers_labels_and_ranges(expect):
    spec = """
        timeline annual for 4 years
        table lapse[plan, policy_year] {
          "flex", 1..: 4%
          "bonus", 1..2: 7%
          "bonus", 3..: 1%
        }
        table band[face] { 0..99_999.99: 3, 100_000..1e6: 2, 2e6..: 1 }
        table half[x] { 0.5: 1, 1..2: 2 }
        product p { points from "p.csv" { plan: text, face: number } }
        a = lapse[p.plan, year]
        b = band[p.face]
        c = half[(t + 1) / 2]
        d = lapse["bonus", 1.5] + lapse["flex", 1e12]
    """
    expected = {"a": [[0.07, 0.07, 0.01, 0.01], [0.04] * 4], "b": [2, 1], "c": [1, 2, 2, 2], "d": 0.11}
    expect(spec, expected, p="plan,face\nbonus,100000\nflex,5e9")


@pytest.mark.parametrize("key", ["0", "2.5", "4", "5.5", "7", "-1e300", "1e300"])
@pytest.mark.parametrize("far", ["", ", 1e8: 1"])
def test_a_key_that_a_table_lacks_is_never_clamped(load, key, far):
    model = load(f"table q[k] {{ 1..2: 1, 3: 1, 5: 1, 6: 1{far} }}\nresult x = q[{key}]")
    assert "has no value for k =" in error_of(model.run)


def test_a_table_from_a_file(expect, load):
    spec = """
        timeline annual for 2 years
        scenarios 2
        table path[scenario, year] from "rates.csv"
        table code[plan] from "codes.csv"
        product p { points from "p.csv" { plan: text } }
        x = path[scenario, year]
        y = code[p.plan]
        gap = path[3, 1]
    """
    files = {
        "rates": "Year,value,scenario\n1,0.1,1\n2..,0.2,1\n1..2,0.3,2\n1,,3",
        "codes": "plan,v\n01,1\n2,5",
        "p": "plan\n2\n01",
    }
    model = expect(spec, {"x": [[0.1, 0.2], [0.3, 0.3]], "y": [5, 1]}, **files)
    assert "empty cell for scenario = 3, year = 1" in error_of(lambda: model.run("gap"))


@pytest.mark.filterwarnings("ignore::Warning:pymort", "ignore::DeprecationWarning")
def test_soa_tables_agree_with_pymort(expect):
    spec = """
        timeline annual for 40 years
        table vbt = soa(3265)
        table cso = soa(42)
        table from_nought = soa(1447)
        a = vbt[45, year]
        b = cso[30 + t]
        c = from_nought[45, year]
    """

    def select_then_ultimate(identity):
        select, ultimate = (part.Values.vals for part in pymort.MortXML.from_id(identity).Tables)
        return [*select[45], *ultimate.loc[45 + len(select[45]) : 84]]

    by_age = pymort.MortXML.from_id(42).Tables[0].Values.vals.loc[30:69]
    expect(spec, {"a": select_then_ultimate(3265), "b": by_age, "c": select_then_ultimate(1447)})


def test_an_ultimate_cell_has_one_derivative_for_all_who_reach_it(load):
    found = load("table q = soa(3265)\nresult x = q[45, 26] + 2 * q[40, 31] + 4 * q[45, 25]").sensitivities("x")
    moving = {tuple(cell["key"]): cell["derivative"] for cell in found.cells("q") if cell["derivative"]}
    assert moving == {("45", "25"): 4, ("ultimate", "70"): 3}


@pytest.mark.parametrize("identity", [2360, 3601, 3123, 811, 357])
def test_an_soa_table_that_could_be_misread_is_refused(load, identity):
    assert "cannot be read" in error_of(lambda: load(f"table q = soa({identity})"))


@needs_shared
def test_soa_tables_match_the_census():
    with (SHARED / "studies/longevity/data/xtbml_census.csv").open() as file:
        census = list(csv.DictReader(file))[::12]
    read = 0
    for row in census:
        try:
            table = soa_table("q", st.SoaTable(span=Span(Source("", ""), 0, 0), name="q", identity=int(row["id"])))
        except thiele.ThieleError:
            continue
        read += 1
        assert len(table.values) == int(row["filled_cells"])
        assert np.sum(table.values) == pytest.approx(float(row["value_sum"]), rel=1e-6)
    assert read > len(census) / 2

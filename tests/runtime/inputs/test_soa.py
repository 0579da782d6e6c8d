import csv
import io

import openpyxl
import pytest
from typer.testing import CliRunner

from tests.helpers import SHARED, error_of, needs_shared
from tests.runtime.inputs.test_tables import EXPORT
from thiele.cli.main import app
from thiele.runtime.inputs.readers.soa_files import read_soa_file
from thiele.runtime.inputs.soa import installed_path


@pytest.mark.slow
@needs_shared
def test_every_file_is_read_whole():
    with (SHARED / "studies/longevity/data/xtbml_census.csv").open() as file:
        census = list(csv.DictReader(file))
    assert len(census) == 3012
    for row in census:
        parts = read_soa_file(installed_path(row["id"], None), None).parts
        cells = [rate for part in parts for rate in part.cells.values()]
        counts = len(parts), len(cells) - cells.count(None), cells.count(None)
        assert counts == tuple(int(row[name]) for name in ("sub_tables", "filled_cells", "empty_cells")), row
        assert sum(filter(None, cells)) == pytest.approx(float(row["value_sum"]), rel=1e-6, abs=1e-9), row


@pytest.mark.parametrize(
    ("identity", "remedy"),
    [
        (2360, "select by attained_age"),
        (2319, "select by issue_age"),
        (3601, "ultimate by issue_age"),
        (3123, "part 1"),
        (811, "select by issue_age"),
        (1531, "55 parts"),
    ],
)
def test_a_table_that_could_be_misread_is_refused_with_the_remedy(load, identity, remedy):
    assert remedy in error_of(lambda: load(f"table q = soa({identity})"))


@pytest.mark.filterwarnings("ignore::Warning:pymort", "ignore::DeprecationWarning")
def test_select_tables_all_mean_the_same(expect):
    import pymort

    def cell(identity, part, *keys):
        return float(pymort.MortXML.from_id(identity).Tables[part].Values.vals.loc[keys if keys[1:] else keys[0]])

    spec = """
        table am92 = soa(2360) select by attained_age
        table by_issue = soa(2319) select by issue_age
        table stepped = soa(352) interpolate issue_age
        table split = soa(357)
        table two_lists = soa(811) select by issue_age
        table annuitants = soa(3123) part 2
        table misspelt = soa(1041)
        table misdeclared = soa(3587)
        table by_year = soa(3135)
        a = am92[40, 2]
        b = am92[40, 3]
        c = by_issue[40, 2]
        d = stepped[43, 1]
        e = split[42, 1]
        f = two_lists[60, 1] + 10 * two_lists[60, 2]
        g = annuitants[70]
        h = misspelt[40, 2]
        i = misdeclared[18]
        j = by_year[60, 2000]
    """
    expected = {
        "a": 0.000962,
        "b": cell(2360, 1, 42),
        "c": cell(2319, 0, 40, 2),
        "d": 0.8 * cell(352, 0, 42, 1) + 0.2 * cell(352, 0, 47, 1),
        "e": cell(357, 1, 42, 1),
        "f": cell(811, 0, 60) + 10 * cell(811, 1, 61),
        "g": cell(3123, 1, 70),
        "h": cell(1041, 0, 40, 2),
        "i": cell(3587, 0, 18),
        "j": cell(3135, 0, 60, 2000),
    }
    expect(spec, expected)


@pytest.mark.parametrize(
    ("identity", "keys", "message"),
    [(1076, "0, 1", "empty cell"), (352, "43, 1", "has no value"), (2581, "121", "has no value")],
)
def test_gaps_are_never_filled(load, identity, keys, message):
    assert message in error_of(load(f"table q = soa({identity})\nresult x = q[{keys}]").run)


def test_an_excel_export(expect, tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(EXPORT)):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    expect('timeline annual for 4 years\ntable q = soa("t.xlsx")\nx = q[60, year]', {"x": [9e-5, 0.02, 0.05, 0.08]})


def test_the_catalogue():
    found, shown = (CliRunner().invoke(app, ["tables", *words]).output for words in (["2015", "vbt", "male"], ["3265"]))
    assert "3265" in found
    assert "3266" not in found
    assert "issue_age" in shown
    assert CliRunner().invoke(app, ["tables", "999999"]).exit_code == 1

"""How a move is printed and drawn. The figures are given here, so that nothing is run."""

import io
import re
from dataclasses import replace

import openpyxl
import pytest

from tests.cli.reading import sections_in, tables_in, values_of
from tests.helpers import write
from thiele.cli.reports import movement, page, workbook
from thiele.cli.tables import print_change
from thiele.internal.changes import Change

AUDIT = {"format": 1, "seed": 0, "scenarios": 1, "valuation_date": None, "versions": {"thiele": "1"}}
AUDIT |= {"set": {}, "inputs": {}, "under": [], "frames": [], "checks": [], "warnings": []}
AUDIT |= {"files": [{"path": "m.thiele", "sha256": "0"}]}
WARNING = "warning: the rate is odd\n --> m.thiele:3:1\n3 | x = 1\n  | ^\n  = look again"
MOVE = Change(
    "liability",
    old=100.0,
    new=25.0,
    parts={"lapse": 5.0, "interest": -10.0},
    other=0.0,
    remainder=1e-12,
    jumps=[],
    unsplit=[],
    audit={"old": AUDIT, "new": AUDIT | {"warnings": [WARNING]}},
    movement={"cash_flows": -30.0, "unwind": 10.0, "exits": -120.0, "data": -5.0, "new_business": 75.0},
    dates=("2026-09-30", "2026-12-31"),
    counts={"opening": 10, "exits": 3, "expiries": 1, "new_business": 1, "closing": 8},
    notes=["A note."],
)
LEVELS = [100, 70, 80, -40, -45, 30, 20, 25, 25]


def test_on_screen(capsys):
    print_change(MOVE)
    shown = capsys.readouterr().out
    assert re.search(
        r"liability, 2026-09-30 +100\.0*\s+expected cash flows +-30.*liability, 2026-12-31 +25", shown, re.S
    )
    assert "Of 10 rows, 3 left (1 by expiry) and 1 joined, which leaves 8.\nA note." in shown


def test_as_a_page():
    text = page.of_change(MOVE)
    assert sections_in(text) == ["Movement", "Warnings", "Data", "Audit record"]
    assert "From 30 September 2026 to 31 December 2026" in text
    assert [float(row[2]) for row in tables_in(text)["liability"][1:]] == LEVELS
    assert ">New business</text>" in text
    assert "<li>New run: The rate is odd (m.thiele, line 3). Look again.</li>" in text


def test_the_bars_of_a_workbook_cross_zero():
    sheet = openpyxl.load_workbook(io.BytesIO(workbook.of_change(MOVE)))["Waterfall"]
    # The gap; then a level, a rise and a fall, each above 0 and below.
    assert values_of(sheet, "Expected cash flows")[:9] == [-30, 70, 70, 0, 0, 0, 0, 30, 0]
    assert values_of(sheet, "Exits, actual against expected")[2:9] == [0, 0, 0, 0, 0, 80, -40]
    assert values_of(sheet, "Changes to policy data")[2:9] == [-40, 0, 0, 0, 0, 0, -5]
    assert values_of(sheet, "New business")[2:9] == [0, 0, 0, 30, -45, 0, 0]
    (chart,) = sheet._charts
    assert (chart.grouping, len(chart.series)) == ("stacked", 7)


@pytest.mark.parametrize(("old", "move", "cut"), [(1000, 10, 990), (-1000, 10, -980), (10, 100, 0), (5, 0, 0)])
def test_the_axis_is_cut_only_where_the_moves_are_small_and_says_so(old, move, cut):
    change = replace(MOVE, old=float(old), new=float(old + move), parts={"a": float(move)}, movement=None)
    (panel,) = movement.sections(change)[0].panels
    assert panel.drawing.cut_at == cut
    assert any("does not start at 0" in note for note in panel.notes) == bool(cut)


def test_a_plain_change_as_a_page(command, tmp_path):
    write(tmp_path, "assume a = 1\nresult x = 2 * a")
    (tmp_path / "new.thiele").write_text("assume a = 4\nresult x = 2 * a + 1")
    command("change spec.thiele new.thiele --of x --out c.html")
    rows = tables_in((tmp_path / "c.html").read_text(encoding="utf-8"))["x"][1:]
    expected = {"Old value": 2, "Change in a": 6, "Other changes": 1, "New value": 9}
    assert {label: float(amount) for label, amount, _ in rows} == expected

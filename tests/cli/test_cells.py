"""What the commands show of single cells: those of a recursion, and those that a margin changes."""

import json

from tests.helpers import close, write

SPEC = """
    table q[x] bands x { 0: 10%, 60: 50% }
    table a[x in 0..62] = if x == 62 then 1 else 1 + (1 - q[x]) * a[x + 1]
    table fee[k in 1..2] = 10 * k
    margin young {
      fee[2] += 1
      q[0] *= 2
    }
    margin old { q[60] *= 1.5 }
    result annuity = a[60]
    result stressed = (q[10] + q[70] + fee[1] + fee[2]) under young under old
"""


def test_explain_follows_a_recursion_by_name(command, tmp_path):
    write(tmp_path, SPEC)
    lines = [line.strip("| ").split("  ")[0] for line in command("explain spec.thiele 'a[60]'").splitlines()]
    assert [line for line in lines if line.startswith("a[")] == ["a[60] is 1.75", "a[61] is 1.5", "a[62] is 1"]


def test_explain_shows_the_line_for_each_cell_and_no_other(command, tmp_path):
    write(tmp_path, SPEC)
    assert command("explain spec.thiele stressed").strip().splitlines()[2:] == [
        "|  q[10] is 0.2  (under young, under old)  [spec.thiele:6]",
        "|    *= 2",
        "|  |  q[10] is 0.1  (before the change by young)  [spec.thiele, line 1]",
        "|  q[70] is 0.75  (under young, under old)  [spec.thiele:8]",
        "|    *= 1.5",
        "|  |  q[70] is 0.5  (before the change by old)  [spec.thiele, line 1]",
        "|  fee is 10  (k 1, under young, under old)  [spec.thiele:3]",
        "|    = 10 * k",
        "|  fee is 21  (k 2, under young, under old)  [spec.thiele:5]",
        "|    += 1",
        "|  |  fee is 20  (k 2, before the change by young)  [spec.thiele:3]",
        "|  |    = 10 * k",
    ]


def test_a_change_of_basis_keeps_the_margin_on_its_cells(command, tmp_path):
    write(tmp_path, SPEC).rename("old.thiele")
    write(tmp_path, SPEC.replace("60: 50%", "60: 40%"))
    command("change old.thiele spec.thiele --of annuity --under old --out change.json")
    found = json.loads((tmp_path / "change.json").read_text())
    close([found["old"], found["new"]], [1 + 0.25 + 0.25**2, 1 + 0.4 + 0.4**2])

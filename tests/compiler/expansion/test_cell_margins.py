"""Margins on some cells of a table."""

import pytest

from tests.helpers import close, error_of, plainly, workspace_of

TABLES = """
    table plain[k] { 1: 10, 2: 20, 3: 30, 4: 40 }
    table loading[age] bands age { 18: 1, 45: 2, 60: 3 }
    table ranged[k] { 1..2: 1, 3..5: 2, 6..: 3 }
    table spot[k] interpolate k { 0: 1, 2: 2, 4: 3, 6: 4 }
    table lapse[k] carry k { 1: 5, 2: 4, 3: 3 }
    table rider[k] otherwise 7 { 2: 1, 3: 2, 9: 3 }
    table expense[kind, k] { "Claim", 1: 1; "Claim", 2: 2; "Issue", 1: 3; "Issue", 2: 4 }
    table ending[k] closed { 1: 0.25, 2: 0.5, 3: 1 }
    table made[k in 1..4, sex in ["M", "F"]] = k + 10 * (sex == "F")
    table steps[k in [0, 10, 20]] = k + 1 bands k
    table smooth[k in [0, 2, 4, 6]] = k interpolate k carry k
    table spare[k in 1..3] = k otherwise 9
"""


def test_a_line_changes_the_cells_that_its_keys_read(expect):
    model = expect(
        TABLES
        + """
        table other = plain
        assume up = 2
        margin m {
          other[1] *= up; plain[3..] += 1
          loading[62] *= 10
          ranged[4] = 0
          spot[3] += 10
          lapse[7] = 0
          rider[3..5] *= 10
          expense["Claim", ..] += 5; expense["Issue", 2] = expense * expense["Issue", 1]
          ending[2..] *= 0.5
          made[2..3, "F"] *= -1; made[4, ..] = 0
          steps[15] *= 2
          smooth[3] += 10; smooth[9] = 0
        }
        margin again { plain[1..3] += 100 }
        result a[k in 1..4] = plain[k] under m
        result b[k in [18, 59, 60, 99]] = loading[k] under m
        result c[k in 1..6] = ranged[k] under m
        result d[k in 0..6] = spot[k] under m
        result e[k in 1..5] = lapse[k] under m
        result f[k in 1..9] = rider[k] under m
        result g[kind in ["Claim", "Issue"], k in 1..2] = expense[kind, k] under m
        result h[k in 1..3] = ending[k] under m
        result i[sex in ["M", "F"], k in 1..4] = made[k, sex] under m
        result j[k in [9, 10, 19, 20]] = steps[k] under m
        result l[k in [0, 2, 4, 6, 9]] = smooth[k] under m
        result stacked[k in 1..4] = plain[k] under m under again
        result added = sum(plain[k] for k in 1..4) under m
        """,
        {
            "a": [20, 20, 31, 41],
            "b": [1, 2, 30, 30],
            "c": [1, 1, 0, 0, 0, 3],
            "d": [1, 6.5, 12, 12.5, 13, 8.5, 4],
            "e": [5, 4, 0, 0, 0],
            "f": [7, 1, 20, 70, 70, 7, 7, 7, 3],
            "g": [[6, 7], [3, 12]],
            "h": [0.25, 0.25, 1],
            "i": [[1, 2, 3, 0], [11, -12, -13, 0]],
            "j": [1, 22, 22, 21],
            "l": [0, 12, 14, 0, 0],
            "stacked": [220, 120, 131, 41],
        },
    )
    assert not workspace_of(model).project.warnings
    slopes = model.sensitivities("added", wrt=["plain", "up"])
    close(slopes["plain"], [2, 1, 1, 1])
    close(slopes["up"], 10)


def test_an_ultimate_rate_is_one_cell_for_every_issue_age(expect):
    expect(
        """
        table q = soa(3265)
        margin m { q[40, 30] *= 2; q[45, 1..2] *= 3 }
        function ratio(age, year_) = (q[age, year_] under m) / q[age, year_]
        result ultimate[age in 39..42] = ratio(age, 70 - age)
        result older = ratio(40, 31)
        result select[age in 44..45, year_ in 1..3] = ratio(age, year_)
        """,
        {"ultimate": [2, 2, 2, 2], "older": 1, "select": [[1, 1, 1], [3, 3, 1]]},
    )


def test_templates_and_vectors_of_randoms(load):
    model = load("""
        scenarios 3
        random z[k in 1..3] = normal(mean: 0, sd: 1) per scenario
        template priced { table fee[k] { 1: 1, 2: 2 }; cost = fee[1] + 10 * fee[2] }
        product a extends priced { }
        product b extends priced { }
        margin base { z[2] += 5; a.fee[1] = 3; a.fee[2] *= 2 }
        margin child extends base { a.fee[2] *= 3 }
        result moved[k in 1..3] = mean((z[k] under base) - z[k])
        result costs[n in 1..3] = if n == 1 then (a.cost under base)
          else if n == 2 then (a.cost under child) else (b.cost under base)
    """)
    run = model.run()
    for name, wanted in {"moved": [0, 5, 0], "costs": [43, 63, 21]}.items():
        close(run[name], wanted)
        close(plainly(model, name)[0], wanted)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("plain[9] = 0", "table 'plain' has no cell for [9]"),
        ("rider[4] = 0", "table 'rider' has no cell for [4]"),
        ("spot[7] = 0", "table 'spot' has no cell for [7]"),
        ("loading[17] = 0", "table 'loading' has no cell for [17]"),
        ('made[5, "M"] = 0', "table 'made' has no cell for [5, M]"),
        ("spare[2..5] = 0", "table 'spare' has no cell for some of [2..5]"),
        ("plain[1, 2] = 0", "table 'plain' has 1 key, but is given 2"),
        ("made[1] = 0", "table 'made' has 2 keys, but is given 1"),
        ('plain["a"] = 0', "key 'k' of table 'plain' is a number, but is given a label"),
        ("made[1, 2] = 0", "key 'sex' of table 'made' is a label, but is given a number"),
        ("plain[1..2] = 0; plain[2..3] = 1", "margin 'm' changes a cell of 'plain' twice"),
        ("loading[61] = 0; loading[70] = 1", "margin 'm' changes a cell of 'loading' twice"),
        ("spot[1] = 0; spot[3] = 1", "margin 'm' changes a cell of 'spot' twice"),
        ("rider[2..2.5] = 0; rider[2.5..3] = 1", "margin 'm' changes a cell of 'rider' twice"),
        ('made[1, ..] = 0; made[.., "F"] = 1', "margin 'm' changes a cell of 'made' twice"),
        ("steps[11] = 0; steps[19] = 1", "margin 'm' changes a cell of 'steps' twice"),
    ],
)
def test_keys_are_checked_as_the_spec_loads(load, lines, message):
    # Nothing reads the tables under the margin.
    spec = f"{TABLES}\n    assume x = 1\n    margin m {{ x = 2; {lines} }}\n    result y = x under m"
    assert message in error_of(lambda: load(spec))


def test_a_range_that_cuts_through_a_row_is_warned_of(load):
    model = load(
        TABLES
        + """
        margin cut { loading[50..59] = 0; ranged[3..4] = 0; lapse[1..3] = 0; spot[1..4] = 0; steps[0..12] = 0 }
        margin whole { loading[45..59] = 0; ranged[3..] = 0; lapse[1..2] = 0; spot[2..4] = 0; steps[0..19] = 0 }
        result y = 1
        """
    )
    assert [
        str(warning).splitlines()[0].removeprefix("warning: this changes ")
        for warning in workspace_of(model).project.warnings
    ] == [
        "'loading' for age from 45 to 59, which is more than 50..59",
        "'ranged' for k from 3 to 5, which is more than 3..4",
        "'lapse' for k from 1 upward, which is more than 1..3",
        "'spot' for k from 0 to 4, which is more than 1..4",
        "'steps' for k from 0 to 19, which is more than 0..12",
    ]

import pytest

from tests.helpers import close, error_of

# Claims are 20 for a and 300 for b.
TWO = """
timeline annual for 1 year
product a { enter 10; expire on step 1; size = 2; table scale[k] { 1: 0.1 }; outgo claims = size * in_force at end }
product b { enter 100; expire on step 1; size = 3; table scale[k] { 1: 0.5 }; outgo claims = size * in_force at end }
"""
HALF = TWO + "treaty x covers a, b { ceded = 0.5 * claims; kept = claims - ceded; income back = ceded }\n"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("x.a.ceded = 0.25 * a.claims", 5 + 150),
        ("x.b.ceded = 0.25 * b.claims", 10 + 75),
        ("x.a.ceded = 0.25 * a.claims; x.b.ceded = 0.1 * b.claims", 5 + 30),
        ("x.ceded = 2 * x.ceded", 320),
        ("x.b.ceded = 2 * x.ceded", 10 + 300),
        ("x.back = 0.5 * x.kept", 80),
        ("x.ceded = x.ceded * (16 / total(x.ceded))", 16),
        ("x.ceded = 0.5 * a.claims", 10),
    ],
)
def test_a_margin_changes_each_product_s_copy(expect, lines, expected):
    expect(HALF + f"margin m {{ {lines} }}\nr = sum(x.cash_flow) under m", {"r": expected})


def test_a_margin_changes_what_a_treaty_leaves(expect):
    spec = """
        treaty x covers a, b { leaves claims = 0.5 * claims }
        treaty y covers x { income back = claims }
        margin m { x.left.claims *= 0.1 }
        r = sum(y.cash_flow) under m
    """
    expect(TWO + spec, {"r": 16})


@pytest.mark.parametrize(("covered", "expected"), [("b, a", 160), ("b", 150)])
def test_a_treaty_reads_another_s_formula_for_the_same_product(expect, covered, expected):
    expect(HALF + f"treaty y covers {covered} {{ income back = x.kept }}\nr = sum(y.cash_flow)", {"r": expected})


@pytest.mark.parametrize("order", ["a, c", "c, a"])
def test_a_name_that_only_one_product_defines(expect, order):
    spec = f"""
        product c {{ enter 7; exposure = 5 * in_force }}
        exposure = a.in_force
        treaty x covers {order} {{ income back = exposure at end }}
        r = sum(x.cash_flow)
    """
    expect(TWO + spec, {"r": 10 + 35})


@pytest.mark.parametrize(
    ("body", "lines"),
    [
        ("outgo fee = 7 at start", "x.b.fee *= 2"),
        ("outgo fee = 7 at start", "x.a.fee *= 2"),
        ("income back = a.claims", "x.b.back *= 2"),
    ],
)
def test_a_flow_for_the_whole_treaty_cannot_differ_by_product(load, body, lines):
    spec = TWO + f"treaty x covers a, b {{ {body} }}\nmargin m {{ {lines} }}\nresult r = sum(x.cash_flow) under m"
    assert "this differs by product" in error_of(lambda: load(spec))


@pytest.mark.parametrize(
    ("body", "more"),
    [
        ("fee = 7", "margin m { x.b.fee = 8 }\nresult r = x.fee under m"),
        ("table own = scale; fee = own[1]", "result r = x.fee"),
        ("solve fee in 0..9 where fee == size", "result r = x.fee"),
        ("random fee = normal(mean: size, sd: 0) per scenario", "result r = x.fee"),
    ],
)
def test_a_value_that_differs_by_product_is_not_read_as_the_first_s(load, body, more):
    assert "'x.fee' differs by product" in error_of(lambda: load(TWO + f"treaty x covers a, b {{ {body} }}\n{more}"))


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("table own = scale; share = own[1]", 0.1 * 20 + 0.5 * 300),
        ("random share = normal(mean: 1 / size, sd: 0) per scenario", 10 + 100),
        ("solve share in 0..1 where share * sum(claims) == 4", 4 + 4),
        ("solve share in 0..1 where sum(total(back)) == 32", 32),
    ],
)
def test_tables_draws_and_unknowns_are_read_for_each_product(expect, body, expected):
    spec = TWO + f"treaty x covers a, b {{ {body}; income back = share * claims }}\nr = mean(sum(x.cash_flow))"
    expect(spec, {"r": expected})


def test_an_unknown_for_the_whole_treaty_has_one_value(expect):
    spec = """
        treaty x covers a, b { solve share in 0..1 where sum(total(back)) == 32; income back = share * claims }
        margin m { x.share *= 2 }
        r = sum(x.cash_flow) under m
    """
    expect(TWO + spec, {"x.share": 0.1, "r": 64})


def test_all_products_share_a_treaty_s_draws(load):
    draws = "random z[k in 1..2] = normal(mean: 0, sd: 1) per scenario; pick = z[2]"
    several = load(TWO + f"scenarios 3\ntreaty x covers a, b {{ {draws} }}").run(["x.z", "x.b.pick"])
    one = load(TWO + f"scenarios 3\ntreaty x covers a {{ {draws} }}").run("x.z")
    close(several["x.z"], one["x.z"])
    close(several["x.b.pick"], one["x.z"][1])


def test_a_margin_cannot_reach_one_product_s_table_through_the_whole_treaty(load):
    spec = TWO + "treaty x covers a, b { table own = scale }\nmargin m { x.own *= 2 }"
    assert "there is no 'x.own'" in error_of(lambda: load(spec))


@pytest.mark.parametrize("name", ["zero", "amount"])
@pytest.mark.parametrize(
    "statement", ["solve k in 0..9 where k * {amount} == 1", "random k = normal(mean: {amount}, sd: 0) per scenario"]
)
def test_a_name_that_a_later_product_lacks_is_a_fault_where_it_counts(load, name, statement):
    model = load(f"""
        timeline annual for 1 year
        product a {{ {name} = in_force }}
        product b {{ x = 1 }}
        treaty both covers a, b {{ {statement.format(amount=f"sum(total({name} * in_force))")} }}
        result unrelated = 7
    """)
    assert model.run()["unrelated"] == 7
    assert f"'{name}' is not defined for product 'b'" in error_of(lambda: model.run("both.k"))


@pytest.mark.parametrize(
    "body",
    [
        "solve k in 0..9 where k == size",
        "random k = normal(mean: size, sd: 0) per scenario",
        "table own = scale; k = 20 * own[1]",
    ],
)
def test_what_only_the_first_product_defines_serves_the_whole_treaty(expect, body):
    expect(TWO + f"product c {{ enter 7 }}\ntreaty x covers a, c {{ {body} }}\nr = mean(x.k)", {"r": 2})


def test_a_misused_name_in_an_unknown_is_reported_once(load):
    message = error_of(lambda: load(TWO + "treaty x covers a, b { solve k in 0..9 where k == nothing(size) + gone }"))
    assert message.count("there is no function 'nothing'") == message.count("'gone' is not defined") == 1


def test_two_products_of_one_shape_both_count_under_a_margin(expect):
    spec = """
        timeline annual for 1 year
        product a { enter 10 }
        product b { enter 10 }
        treaty x covers a, b { income back = in_force at end }
        margin m { x.a.back = 2 * a.in_force at end; x.b.back = 2 * b.in_force at end }
        r = sum(x.cash_flow) under m
    """
    expect(spec, {"r": 40})

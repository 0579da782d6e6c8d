"""`round_down` and `round_up`, against what spreadsheets give."""

from decimal import ROUND_DOWN, ROUND_UP, Decimal

import numpy as np

from tests.helpers import error_of, plainly

SPEC = """
    product p { points from "p.csv" { a: number, b: number, digits: int } }
    down = round_down(p.a * p.b, p.digits)
    up = round_up(p.a * p.b, p.digits)
"""
# Two factors, the digits, and their product rounded down and up.
CASES = [
    (4.35, 100, 0, 435, 435),
    (0.1, 3, 1, 0.3, 0.3),
    (1.1, 1.1, 2, 1.21, 1.21),
    (3.14159, 1, 3, 3.141, 3.142),
    (-3.14159, 1, 1, -3.1, -3.2),
    (31415.92654, 1, -2, 31400, 31500),
    (0, 1, 2, 0, 0),
    (1e-20, 1, 0, 0, 1),
    (1.000000000000004, 1, 0, 1, 1),
    (1.00000000000001, 1, 0, 1, 2),
    (0.999999999999999, 1, 0, 0, 1),
    (999.9999999999996, 1, 0, 1000, 1000),
    (1e17, 3, 0, 3e17, 3e17),
]


def test_known_values_and_products_of_decimals(load):
    random, cases = np.random.default_rng(1), list(CASES)
    for cents, tenths, digits in random.integers((-99_999, 1, -2), (99_999, 999, 5), (2_000, 3)).tolist():
        exact, unit = Decimal(cents * tenths) / 1_000, Decimal(1).scaleb(-digits)
        ends = (float(exact.quantize(unit, mode)) for mode in (ROUND_DOWN, ROUND_UP))
        cases.append((cents / 100, tenths / 10, digits, *ends))
    model = load(SPEC, p="a,b,digits\n" + "\n".join(f"{a},{b},{digits}" for a, b, digits, *_ in cases))
    run = model.run(["down", "up"])
    for name, expected in zip(("down", "up"), list(zip(*cases, strict=True))[3:], strict=True):
        assert run[name].tolist() == plainly(model, name)[0].tolist() == list(expected)


def test_digits_are_optional_and_must_be_whole(expect):
    spec = "assume x = 2.5\na = round_down(x)\nb = round_up(-x)\nc = round_up(x, x)"
    model = expect(spec, {"a": 2, "b": -3})
    assert "'round_up' takes a whole number of digits" in error_of(lambda: model.run(["c"]))

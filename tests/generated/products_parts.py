"""What generated specs say of rounding, a guessed rate of return, cover that ends on a condition, and amounts."""

# Its cover moves with scenarios and margins, so it is read through totals. Its values are faults soon after it ends.
STATEMENTS = """
product drawdown {{
  points from "a.csv" include row last {{ status: text, face: number, start: int, length: int }}
  keep where status != "Gone"
  enter on step start
  expire on step start + 2 + length
  expire when fund < 0.0137 or in_force < 0.6137
  fund = prev(fund, face) * (1 + i) - 0.2 * x * level
  decrement exits rate 0.1 * sqrt(fund) per step
  outgo drawn = (log(fund) * exits + next(fund, y) * survivors + fund * expiries) at end
}}
"""


def choices(writer, axes, sub):
    """Forms of a number. The offset keeps one clear of a jump, where the last digit of a sum could decide."""
    drawn = ["mean(total(pv(drawdown.drawn, i)))", *["total(final(drawdown.fund))"] * ("s" in axes)]
    drawn += ["total(prospective(drawdown.drawn, i))"] * 2 * ({"s", "t"} <= axes)
    return [
        lambda: f"({writer.pick(*drawn)}{writer.pick('', '', ' under down')})",
        lambda: f"{writer.pick('round_down', 'round_up')}({sub()} + 0.000137, {writer.pick(0, 2)})",
        lambda: _guessed_rate(writer, axes),
    ]


def product_lines(writer, has_states):
    lines = [_amounts(writer)] if has_states and writer.pick(True, True, False) else []
    lines += [_ending(writer)] if writer.pick(True, False, False, False) else []
    return "".join(f"\n  {line}" for line in lines)


def _guessed_rate(writer, axes):
    """One of two rates of return: a flow of 1, -(a + b) and a * b, a step apart, earns a - 1 or b - 1 a step."""
    moved = writer.known(writer.values, axes & {"s"})
    a, b = "(0.7 * x) ^ dt", f"(y + 0.1 * min(abs({moved}), 3)) ^ dt"
    flow = f"((t == 0) at start) + ((if t == 0 then -({a} + {b}) else if t == 1 then {a} * {b} else 0) at end)"
    guess = writer.pick("-0.3", "0.4", f"0.5 * ({writer.whole(axes - {'t'})}) - 1")
    return f"irr({flow}, guess: {guess})"


def _ending(writer):
    """No margin or scenario moves it, so that the product's values line up with all that a formula may read."""
    condition = writer.pick("log(fund + 0.6) < -0.4", "fund < 0.2137 or age + t > 9")
    return f"fund = prev(fund, face) * (1 + i) - 0.3 * x\n  expire when locked({condition})"


def _amounts(writer):
    """Lines of a product that has `statements.STATES`."""
    growth = writer.pick(
        "",
        "growing i per year",
        "growing 0.01 * spent * y per step",
        "growing i * x per year on anniversary",
        "growing i per year on anniversary of arrival",
    )
    brought = writer.pick("face * (y + 0.1 * t) each", "0.6 * x of insured")
    returned = writer.pick("0.9 of benefit", "face / (1 + spent) each")
    return (
        f"amount benefit in ill {growth} {{ sickness: {brought} }}\n"
        f"  amount insured in well starting face * y growing 0.1 * i per month {{ recovery: {returned} }}\n"
        "  outgo benefits = (benefit * dt + insured.deaths + benefit.lapses) at middle"
    )

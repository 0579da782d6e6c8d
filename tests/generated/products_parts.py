"""What generated specs say of rounding, a guessed rate of return, cover that ends on a condition, and amounts."""


def rounding(writer, value):
    """The offset keeps it clear of a jump, where the last digit of an earlier sum could decide."""
    return f"{writer.pick('round', 'round_down', 'round_up')}({value} + 0.000137, {writer.pick(0, 2)})"


def guessed_rate(writer, axes):
    """One of two rates of return: that of a flow of 1, -(a + b) and a * b, a year apart, is a - 1 or b - 1."""
    a, b = "(0.7 * x)", f"(y + 0.1 * min(abs({writer.known(writer.values, axes - {'t'})}), 3))"
    flow = f"(if t == 0 then 1 else 0) at start) + ((if t == 0 then -({a} ^ dt + {b} ^ dt) else 0) at end"
    flow = f"({flow}) + ((if t == 1 then ({a} * {b}) ^ dt else 0) at end)"
    by_point = "".join(f" * {product}.face" for product in sorted(axes & {"a", "b"}))
    guess = writer.pick("-0.3", "0.4", f"0.5 * ({writer.whole(axes - {'t'})}) - 1")
    return f"irr(({flow}){by_point}, guess: {guess})"


def ending(writer, has_scenarios):
    """Lines of a product. The condition is a fault soon after it holds."""
    draw = writer.pick("0.3 * x", "0.13 * y * (1 + deaths)", *["0.2 * level"] * has_scenarios)
    condition = writer.pick("log(fund + 0.6) < -0.4", "fund < 0.2137 or age + t > 9", "in_force < 0.3137")
    return f"fund = prev(fund, face) * (1 + i) - {draw}\n  expire when {condition}"


def amounts(writer):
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

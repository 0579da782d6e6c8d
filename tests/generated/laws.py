"""Generated specs that state one value in two ways. The plain evaluator reads the compiler's own graph, so it cannot
tell when that graph is wrong; a law can."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Law:
    """The spec's `left` equals its `right`."""

    text: str
    files: dict


def _products(random, extra=("", "")):
    text, files = "timeline annual for 7 years\nscenarios 2\nassume rate = 7%\n", {}
    for name, own in zip("ab", extra, strict=True):
        rows = [f"{random.uniform(1, 3)},{random.randint(0, 2)},{random.randint(3, 6)},0.07,4" for _ in range(3)]
        files[name] = "\n".join(["face,start,stop,interest,steps", *rows[: random.randint(1, 3)]]) + "\n"
        text += f"""
            product {name} {{
              points from "{name}.csv" {{ face: number, start: int, stop: int, interest: number, steps: int }}
              enter on step start; expire on step stop
              decrement deaths rate {random.uniform(0.1, 0.3)} per year
              table scale[k] {{ 1: {random.random()} }}
              size = {random.uniform(1, 2)}
              outgo claims = face * deaths at end
              {own}
            }}
        """
    return text, files


def one_treaty_is_one_for_each_product(random):
    later = random.choice(["ab", "ba"])
    text, files = _products(random, ("", "exposure = 2 * in_force"))
    share = random.choice(
        [
            "share = 0.4",
            "share = 1 / size",
            "table own = scale; share = own[1]",
            "solve share in 0..99 where share * sum(claims) == face",
            "unlocked solve share in 0..99 where sum(ceded) == size",
            "random share = normal(mean: size, sd: 0) per scenario",
        ]
    )
    body = f"{{ {share}; ceded = share * {random.choice(['claims', '(exposure at end)'])}; income back = ceded }}"
    text += f"exposure = a.in_force\ntreaty both covers {', '.join(later)} {body}\n"
    text += "".join(f"treaty only_{name} covers {name} {body}\n" for name in "ab")
    line = random.choice(["{x}.back = 0.3 * {p}.claims", "{x}.back *= 2", "{x}.back = 3 * {x}.back", "{x}.share *= 2"])
    changed = random.choice(["a", "b", "ab", ""] if "share" not in line else ["ab", ""])
    whole = changed == "ab" and "{p}" not in line and random.random() < 0.5
    lines = [line.format(x="both")] if whole else [line.format(x=f"both.{name}", p=name) for name in changed]
    lines += [line.format(x=f"only_{name}", p=name) for name in changed]
    text += f"margin m {{ rate *= 2; {'; '.join(lines)} }}\n"
    text += "left = mean(pv(both.cash_flow, rate)) under m\n"
    return Law(text + "right = mean(pv(only_a.cash_flow + only_b.cash_flow, rate)) under m\n", files)


def a_setting_by_point_changes_no_series(random):
    """Every point has the same interest and the same number of steps, so it may as well have none of its own."""
    text, files = _products(random)
    series = random.choice(["(t + 2)", "1.1 ^ time", "cumulative(scenario)", "total(b.in_force)"])
    form = random.choice(
        [
            "pv({series} at middle, {rate})",
            "prospective({series} at end, {rate})",
            "on_step({series}, {steps})",
            "next({series}, 9, steps: {steps})",
            "prev({series}, 9, steps: {steps} - 3)",
        ]
    )
    for name, rate, steps in (("left", "a.interest", "a.steps"), ("right", "rate", "4")):
        text += f"{name} = mean(total(sum(a.in_force * {form.format(series=series, rate=rate, steps=steps)})))\n"
    return Law(text, files)


def an_equation_has_its_root(random):
    """It may be at fault close by, jump elsewhere, and move the cover."""
    text, files = _products(random, ("", ""))
    root, width = random.uniform(5, 95), random.choice([100, 1_000])
    gap = random.choice(
        [
            f"log(x - {root - 1})",
            f"sqrt({root + 1} - x) - 1",
            f"(if x < {root + 40} then x - {root} else -1)",
            f'(if x > {root + 0.5} then error("too high") else x - {root})',
            f"(x - {root}) * (sum(total(c.in_force)) + (sum(total(c.in_force)) under m(more: x)))",
        ]
    )
    text += """
        extra = 0
        margin m { assume more = 0; extra = more }
        product c { points from "a.csv" { stop: int }; expire on step stop + ceil(extra / 40) }
    """
    return Law(text + f"solve x in 0..{width} where {gap} == 0\nleft = x\nright = {root}\n", files)


LAWS = (one_treaty_is_one_for_each_product, a_setting_by_point_changes_no_series, an_equation_has_its_root)


def jumping_equation(random):
    """Its sides start far apart, and never meet."""
    growth, place = random.choice([1, 30, 90]), random.uniform(-0.4, 0.4)
    side = random.choice([f"(if x > {place} then 1 else -1)", f"(floor(x - {place}) + 0.5)", f"1 / (x - {place})"])
    return f"solve x in -0.5..0.5 where exp({growth} * x) * {side} == 0\nresult r = x\n"


def lives_under_a_margin(random):
    """`value` is to be read under `m`, which may leave some in force."""
    years = random.randint(3, 5)
    return f"""
        timeline annual for {years} years
        table q[age] carry age {{ 0: 0.3, 1: 0.4, 2: 1 }}
        term = 3
        margin m {{ {random.choice(["q *= 75%", "q *= 110%", "term += 4", "p.deaths.rate = 0.2"])} }}
        product p {{ decrement deaths rate q[t] per year; {random.choice(["", "expire on step term"])} }}
        value = total(sum(p.in_force))
    """


def tied_formula(random):
    """Of `x` and `y`, which are both 1, and full of ties there. It is in straight pieces, but for roots of 0."""

    def number(depth):
        if depth == 0:
            return random.choice(["(x - 1)", "(1 - x)", "(y - 1)", "(2 * x - y - 1)", "0", "0"])
        a, b, c = (number(random.randrange(depth)) if n else number(depth - 1) for n in range(3))
        return random.choice(
            [
                f"max({a}, {b})",
                f"min({a}, {b})",
                f"({a} - max({b}, {c}))",
                f"abs({a})",
                f"max({a}, {b}, {c})",
                f"clamp({a}, 0, 5)",
                f"least({a} * k + {b} for k in -1..2)",
                f"greatest({a} * t - {b})",
                f"bend[{a}]",
                f"sqrt(abs({a})) ^ 2",
                f"cte((scenario > 1) + {a} * scenario, 70%)",
                f"total(sd(p.size + {a} * scenario))",
            ]
        )

    return f"""
        timeline annual for 3 years
        scenarios 3 {random.choice(["", "weighted by scenario"])}
        assume x = 1
        assume y = 1
        table bend[k] interpolate k {{ -9: -27, 0: 0, 9: 9 }}
        product p {{ points from "p.csv" {{ size: number }} }}
        result r = x + 2 * y + {number(3)} - {number(1)}
    """


def smooth_formula(random):
    """Of `x` and `y`, through the operations whose slopes have rules of their own."""
    terms = [
        "total(p.root) ^ 2",
        "total(sum(p.in_force)) ^ 2",
        "sum(percentile(scenario * (x + t), y / 3) ^ 2)",
        "irr((if t == 0 then -9 else x * y) at start)",
    ]
    return f"""
        timeline {random.choice(["monthly", "quarterly"])} for 2 years
        scenarios 3
        assume x = {random.uniform(1.1, 1.4)}
        assume y = {random.uniform(1.1, 1.4)}
        product p {{
          points from "p.csv" {{ size: number }}
          solve root in 0..9 where root ^ {random.randint(2, 3)} == x * y * size
          decrement deaths rate (if year == 1 then x * y / 9 else x) per year
        }}
        result r = {" + ".join(random.sample(terms, 3))}
    """

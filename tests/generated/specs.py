"""A hypothesis strategy for whole specs, which mixes every construct of the language."""

from dataclasses import dataclass

from hypothesis import strategies as st

PRELUDE = """
timeline {timeline} from "2027-01-31"
scenarios {scenarios} seed {seed} {weights}
assume x = 0.83
assume y = 1.37
assume i = 4.1%
table band[k] {{
  -3..0: 0.11
  1: 0.07
  2..3: 0.23
  4..9: 0.19
  20..: 0.31
}}
table rates[sex, age] from "rates.csv"
table curve[amount] {{
  -9000..0.5: 0.61
  0.50001..100_000: 1.13
  100_000.1..: 0.77
}}
random level = lognormal(mean: y, sd: 0.21 * x) per scenario
random noise = normal(mean: x, sd: 0.4) per {period}
table slope[amount] interpolate amount carry amount {{ -4: 0.3, 0.21: 0.9, 2: 0.4 }}
table linked[one in 1..2, other in 1..2] = if one == other then 1 else 0.5 * x
random pair[k in 1..2] = normal(mean: k * x, sd: 0.3) per 2 years central 0.3 correlated by linked
table path[k in 0..3] = prev(if k == 0 then noise else x * path[k - 1], y) + band[k]
table fixed[sex in rates.sex, age in 0..5] = product(1 - rates[sex, j] for j in rates.age where j > age)
scenarios few 3 seed 5 {{ y *= 1 + 0.1 * scenario }}
function blend(a, b, share = 0.3) = share * a + (1 - share) * (b under down)
solve balance in 0..9 where balance ^ 2 + balance * x == total(a.face) / 4
random event = bernoulli(35%) per year
"""

PRODUCT = """
product {name} {{
  points from "{name}.csv" {{
    sex: "M" | "F"
    age: int
    face: number
    start: int
    length: int
    share: number
    square: number
  }}
  assume fee = 0.29
  {enter}
  {expire}
  issue on step -age
  {decrements}
  unlocked solve price in 0..20 where price * (x + price) == face * y
  income premiums = face * in_force * x at start
  outgo claims = 3 * face * deaths at {timing}
  {formulas}
}}
"""

DEATHS = "decrement deaths rate {mortality} per {per}"
LAPSES = "decrement lapses rate band[min(t // 2, 9)] per year"
DECREMENTS = [
    f"{DEATHS}; {LAPSES}",
    f"{DEATHS}; {LAPSES} on anniversary",
    f"competing by force {{{{ {DEATHS}; {LAPSES} uniformly }}}}",
    f"competing uniformly {{{{ {DEATHS}; {LAPSES} }}}}",
    f"life one rate {{mortality}} per year; life two rate 0.3 * x per step; {LAPSES}\n"
    "decrement deaths on last death of one, two",
    f"state well; state ill with spent in 0..2; {DEATHS}; {LAPSES}\n"
    "decrement sickness from well to ill rate 0.4 * x per step\n"
    "decrement recovery from ill to well rate band[spent] per step",
]

MARGINS = """
margin up {
  assume load = 13%
  x *= 1 + load
  rates *= 1.07
  a.lapses.rate += 0.02 * before(x)
}
margin down {
  x -= 0.09
  band = min(band, 0.2) * y
  level *= 0.93
  a.claims *= locked(y)
}
treaty cover covers a {
  assume keep = 1.1
  income recovered = max(face - keep, 0) * deaths at end
  balance = prev(balance, 0) * 1.01 + total(recovered) - 0.07
  outgo refund = max(balance, 0) * 0.3 at middle
}
treaty pool covers a, b {
  income recovered = 0.4 * claims
  leaves claims = claims - recovered
}
treaty layer covers pool { income recovered = max(total(claims) - 0.31, 0) at end }
table grouped[sex in a.sex] = total(a.face * a.in_force by a.sex)
"""


@dataclass(frozen=True)
class Generated:
    text: str
    files: dict
    results: list
    tuning: dict


class _Writer:
    """Axes are a set of "s" for scenario, "t" for step, and a product's name for its points."""

    def __init__(self, random, risky):
        self.random, self.risky = random, risky
        self.values = [("x", set()), ("y", set()), ("level", {"s"}), ("noise", {"s", "t"}), ("event", {"s", "t"})]
        self.values += [("time", {"t"}), ("dt", set()), ("balance", set()), ("pair[2]", {"s", "t"})]
        self.values += [("(age_nearest(date(1980, 7, 31), step_date) / 40)", {"t"})]
        self.wholes = [("t", {"t"}), ("year", {"t"}), ("scenario", {"s"}), ("2", set())]
        self.flows = []

    def add_product(self, name):
        series = {name, "s", "t"}
        self.values += [(f"{name}.face", {name}), (f"{name}.fee", set()), (f"{name}.price", {name})]
        self.values += [(f"fixed[{name}.sex, {name}.age]", {name})]
        self.values += [(f"{name}.{each}", series) for each in ("in_force", "deaths", "expiries", "lapses.q")]
        self.wholes += [(f"{name}.age", {name}), (f"{name}.start", {name})]
        self.flows += [(f"{name}.cash_flow", series), (f"{name}.claims", series)]

    def pick(self, *choices):
        return self.random.choice(choices)

    def known(self, among, axes):
        fitting = [(text, own) for text, own in among if own <= axes]
        return self.pick(*fitting, *(each for each in fitting if len(each[1]) >= len(axes) - 1), *fitting[-2:])[0]

    def whole(self, axes):
        a, b = self.known(self.wholes, axes), self.known(self.wholes, axes)
        return self.pick(a, f"({a} + {b})", f"({a} - {b}) // 2", f"({a} - 3 * {b}) mod 4", f"min({a}, {b})")

    def condition(self, axes, depth):
        choices = [
            lambda: f"{self.whole(axes)} {self.pick('<', '<=', '==', '!=', '>', '>=')} {self.whole(axes)}",
            lambda: f"{self.number(axes, depth - 1)} > 0.7071",
        ]
        choices += [lambda p=p: f'{p}.sex == "F"' for p in sorted(axes & {"a", "b"})]
        if depth > 0:
            choices += [
                lambda: f"({self.condition(axes, 0)} {self.pick('and', 'or')} {self.condition(axes, depth - 1)})",
                lambda: f"not ({self.condition(axes, depth - 1)})",
            ]
        return self.pick(*choices)()

    def flow(self, axes, depth):
        def single():
            return f"({self.exactly(axes, depth - 1)} at {self.pick('start', 'middle', 'end')})"

        choices = [single, lambda: f"({single()} - {single()} * y)"]
        choices += [lambda: f"(if {self.condition(axes, 0)} then {single()} else {self.pick('0', single())})"]
        if any(own <= axes for _, own in self.flows):
            choices += [lambda: self.known(self.flows, axes)] * 2
        if "s" in axes and not axes & {"a", "b"}:
            choices += [
                lambda: f"total({self.flow(axes | {'a'}, depth - 1)} * a.face)",
                lambda: self.pick("cover.cash_flow", "layer.cash_flow"),
            ]
        return self.pick(*choices)()

    def rate(self, axes):
        by_point = [f"i * {p}.face" for p in sorted(axes & {"a", "b"})]
        return self.pick("i", "i + 0.003 * t", *by_point, *(["0.03 * abs(noise)"] if "s" in axes else []))

    def exactly(self, axes, depth):
        """A number that surely varies by point, if the axes allow it."""
        return "".join(f"{p}.face * " for p in sorted(axes & {"a", "b"})) + self.number(axes, depth)

    def number(self, axes, depth):
        if depth <= 0:
            return self.known(self.values, axes)

        def sub(more=frozenset()):
            return self.number(axes | more, depth - self.pick(1, 1, 2))

        def guarded():
            gap = f"({self.whole(axes)} - 2)"
            return self.pick(
                f"(if {gap} != 0 then {sub()} / {gap} else y)",
                f"(if {gap} > 0 and log({gap} * y) > 0.5 then sqrt({gap} * x) else x)",
                f"(if {gap} >= 0 and {gap} < 9 then band[{gap}] else x)",
            )

        def over_keys():
            key = f"k{depth}"
            self.wholes.append((key, set()))
            self.values.append((f"(0.37 * {key})", set()))
            body = f"{sub()} + 0.0173 * {key} for {key} in {self.pick('1..3', '[4, 0]')}"
            self.wholes.pop()
            self.values.pop()
            body += self.pick("", f" where {key} != 2")
            return f"{self.pick('sum', 'mean', 'product', 'greatest', 'least')}({body})"

        def on_its_last_digit():
            """It goes wrong if a term has two values, or if a product and a sum are fused."""
            series = f"({sub({'t'})} * y + time * x)"
            forms = [f"(sum({series} == {self.pick('greatest', 'least')}({series})) > 0)"]
            for p in sorted(axes & {"a", "b"}):
                nothing = f"({p}.share * ({p}.share + 0 * {self.whole(axes)}) - {p}.square)"
                forms += [f"({nothing} == 0)", f"(ceil({nothing}) - floor({nothing}))", f"sqrt({nothing})"]
            return f"({self.pick(*forms)} + {sub()})"

        choices = [
            on_its_last_digit,
            on_its_last_digit,
            lambda: f"({sub()} {self.pick('+', '-', '*')} {sub()})",
            lambda: f"({sub()} / (1.3 + abs({sub()})))",
            lambda: f"{self.pick('min', 'max')}({sub()}, {sub()} + 0.0137)",
            lambda: f"clamp({sub()}, -0.31, y + 0.2)",
            lambda: f"{self.pick('log', 'sqrt')}(0.4 + {sub()} ^ 2)",
            lambda: f"(1 + i) ^ {self.pick(f'({self.whole(axes)})', f'clamp({sub()}, -3, 3)')}",
            lambda: f"exp(-abs({sub()}))",
            lambda: f"(({sub()} + 0.0137) {self.pick('//', 'mod')} {self.pick('0.7071', '-y')})",
            lambda: f"(if {self.condition(axes, depth - 1)} then {sub()} else {sub()})",
            lambda: f"(({self.condition(axes, 0)}) * {sub()})",
            lambda: f"band[clamp({self.whole(axes)}, -3, 9)]",
            lambda: f"curve[clamp({sub()}, -8000, 1e6)]",
            lambda: f"(({sub()}) under {self.pick('up', 'down', 'deterministic', 'up under down')})",
            lambda: f"locked({sub()})",
            lambda: f"{self.pick('sum', 'greatest', 'least', 'final')}({sub({'t'})})",
            lambda: f"pv({self.flow(axes | {'t'}, depth)}, {self.rate(axes)})",
            lambda: f"mean({sub({'s'})})",
            lambda: f"sd({sub({'s'})} + 0.731 * level)",
            lambda: f"{self.pick('cte', 'percentile')}({sub({'s'})} + 0.731 * level, {self.pick('50%', 'x', '0.63')})",
            guarded,
            over_keys,
            over_keys,
            lambda: f"blend({sub()}, {sub()})",
            lambda: f"slope[max({sub()}, -3.9)]",
            lambda: f"round({sub()} + 0.000137, {self.pick(0, 2)})",
            lambda: f"(({sub()}) under up(load: {self.number(axes - {'t'}, 0)} / 9))",
            lambda: f"({self.pick('mean', 'sd')}({self.number(axes - {'s'}, 0)} + level) under few)",
            lambda: f"in_scenario({sub({'s'})}, 2)",
        ]
        if "t" in axes:
            choices += [
                lambda: f"{self.pick('prev', 'next')}({sub()}, {sub()})",
                lambda: f"cumulative({sub()})",
                lambda: f"{self.pick('prev', 'next')}({sub()}, {sub()}, steps: 1 + ({self.whole(axes)}) mod 3)",
                lambda: f"prospective({self.flow(axes, depth)}, {self.rate(axes)})",
            ] * 2
        if {"s", "t"} <= axes:
            choices += [lambda: f"path[({self.whole(axes)}) mod 4]"] * 3
        if {"s", "t", "a"} <= axes:
            choices += [lambda: "grouped[a.sex]"] * 3
        if not axes & {"a", "b"}:
            choices += [lambda: f"total({self.exactly(axes | {self.pick('a', 'a', 'b')}, depth - 1)})"] * 6
        if self.risky:
            choices += [
                lambda: f"({sub()} / ({self.whole(axes)} - 5))",
                lambda: f"band[{self.whole(axes)} + 4]",
                lambda: f"log(6 - {self.whole(axes)})",
            ]
        return self.pick(*choices)()

    def formula(self, name, axes):
        """Plain, or a recursion in either direction, which may pass through a total or a mean."""
        body, edge = self.number(axes, 2), self.number(axes - {"t"}, 0)
        if "t" not in axes or self.pick(True, False):
            return f"{name} = {self.number(axes, 3)}"
        fed = [name, name, f"mean({name})", f"min({name}, 1.9)"]
        for product in sorted(axes & {"a", "b"}):
            fed += [f"({name} + 0.1 * total({name} * {product}.face))"] * 2
        edge += self.pick("", "", ", steps: 2")
        return f"{name} = 0.7 * x * {self.pick('prev', 'next')}({self.pick(*fed)}, {edge}) + {body}"


def specs(risky=False):
    """A `risky` spec may divide by zero or read beyond a table, in a value that may or may not count."""
    return st.randoms(use_true_random=True).map(lambda random: generate(random, risky))


def generate(random, risky):
    writer = _Writer(random, risky)
    pick = writer.pick
    text = PRELUDE.format(
        timeline=pick("annual for 6 years", "quarterly for 21 months", "monthly for 14 months"),
        scenarios=random.randint(3, 5),
        seed=random.randint(0, 99),
        period=pick("year", "step"),
        weights=pick("", "", "weighted by scenario + y"),
    )
    ages = range(12)
    files = {"rates": "sex,age,q\n" + "".join(f"{s},{a},{random.uniform(0.01, 0.4)}\n" for s in "MF" for a in ages)}
    for name in ("a", "b"):
        amounts = [(random.uniform(0.5, 2), random.random()) for _ in range(random.randint(1, 11))]
        rows = [
            f"{pick('M', 'F')},{random.randint(0, 5)},{face},{pick(0, 0, 1, 3)},{random.randint(0, 9)},"
            f"{share},{share * share}"
            for face, share in amounts
        ]
        files[name] = "\n".join(["sex,age,face,start,length,share,square", *rows]) + "\n"
        writer.add_product(name)
        own = writer.formula("own", {name, "s", "t"})
        writer.values.append((f"{name}.own", {name, "s", "t"}))
        text += PRODUCT.format(
            name=name,
            enter=pick("", "enter face", "enter 2 on step start", "enter y on step start"),
            expire=pick("", "expire on step length", "expire on step start + length", "expire on step 4"),
            decrements=pick(*DECREMENTS).format(
                mortality=pick("x", "x * level", "(1 + event)", "4") + " * rates[sex, age + year - 1]",
                per=pick("year", "month", "step"),
            ),
            timing=pick("start", "middle", "end"),
            formulas=own,
        )
    text += MARGINS
    results = [f"f{number}" for number in range(4)]
    for name in results:
        axes = {axis for axis in ("s", "t", pick("a", "a", "b")) if random.random() < 0.65}
        text += writer.formula(name, axes) + "\n"
        writer.values.append((name, axes))
    terms = []
    for name, axes in writer.values[-len(results) :]:
        terms.append(f"sum({name} * (1 + 0.1 * t))" if "t" in axes else name)
        terms[-1] = "".join(f"total({p}.face * {terms[-1]})" for p in axes & {"a", "b"}) or terms[-1]
    text += f"result overall = {pick('mean({})', 'cte({} + level, 40%)').format(' + '.join(terms))}\n"
    tuning = {
        switch: random.random() < 0.8
        for switch in (
            "share",
            "reindex_sums",
            "shift_cohorts",
            "tabulate",
            "sum_by_point",
            "factor_counts",
            "cut_at_horizon",
            "hold_yearly",
            "drop_guards",
            "materialise",
        )
    }
    tuning["quick_compile"] = random.random() < 0.6
    tuning |= {"block_points": pick(None, 1, 2, 3), "block_scenarios": pick(None, 2), "workers": pick(1, 3)}
    return Generated(text, files, [*results, "overall"], tuning)

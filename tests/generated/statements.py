"""The statements and files that generated specs share."""

import re

from tests.generated.valuation_parts import day_in_step

PRELUDE = """
import curves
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
table rates[sex, age] {{ {rates} }}
table steps[amount] interpolate amount carry amount {{ {steps} }}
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
table fading[k in 0..135] = 0.4 * x / (1 + k / 9)
table fixed[sex in rates.sex, age in 0..5] = product(1 - rates[sex, j] for j in rates.age where j > age)
scenarios few 3 seed 5 {{ y *= 1 + 0.1 * scenario }}
function blend(one, other, share = 0.3) = share * one + (1 - share) * (other under down)
solve balance in 0..9 where balance ^ 2 + balance * x == total(a.face) / 4
random event = bernoulli(35%) per year
"""

PRODUCT = """
product {name} {{
  points from "{name}.csv" include row last {{
    sex: "M" | "F"
    age: int
    face: number
    start: int
    length: int
    share: number
    square: number
    since: int
    delay: int
    policy: text
    status: text
    issued: date
    mode: int
    extra: number or 0.19
  }}
  keep where status in ["Active", "Waiver"]
  assume fee = 0.29
  {enter}
  {expire}
  {issue}
  instalments = due(mode)
  policy_year = (t + since) // {per_year}
  {decrements}
  income premiums = face * in_force * x at start
  outgo claims = 3 * face * deaths at {timing}
  {formulas}
}}
"""

DEATHS = "decrement deaths rate {mortality} per {per}"
LAPSES = "decrement lapses rate band[min(t // 2, 9)] per year"
STATES = (
    f"state well; state ill with spent in 0..{{longest}}{{starting}}; {DEATHS}; {LAPSES}\n"
    "decrement sickness from well to ill rate 0.4 * x per step\n"
    "decrement recovery from ill to well rate {recovery} per step"
)
DECREMENTS = [
    f"{DEATHS}; {LAPSES}",
    f"{DEATHS}; {LAPSES} on anniversary",
    f"competing by force {{{{ {DEATHS}; {LAPSES} uniformly }}}}",
    f"competing uniformly {{{{ {DEATHS}; {LAPSES} }}}}",
    f"life one rate {{mortality}} per year; life two rate 0.3 * x per step; {LAPSES}\n"
    "decrement deaths on last death of one, two",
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


def table_cells(random):
    rates = (f'"{sex}", {age}: {random.uniform(0.01, 0.4):.5f}' for sex in "MF" for age in range(16))
    # A search compares a few keys one by one, and halves a longer list.
    knots = sorted(random.sample(range(-30, 60), random.choice([3, 16, 17, 31, 32, 40])))
    steps = (f"{knot / 10 + 0.00317:.5f}: {random.uniform(0.2, 1.5):.5f}" for knot in knots)
    return {"rates": ", ".join(rates), "steps": ", ".join(steps)}


def points_file(random, count, per_year, steps):
    """Points may enter late, end early, have no cover at all, and share their anniversaries or not."""
    starts = random.choice([[0, 0, 1, 3], [0, 0, 1, 3], range(1 + steps // 2), range(steps + 2)])
    lengths = random.choice([range(10), range(steps + 3), [steps // 2, steps - 1]])
    elapsed = random.sample(range(2 * per_year), random.choice([1, 2, 2 * per_year]))
    rows = ["sex,age,face,start,length,share,square,since,delay,policy,status,issued,mode,extra"]
    for number in range(count):
        share = random.random()
        cells = [random.choice("MF"), random.randint(0, 5), random.uniform(0.5, 2), random.choice(starts)]
        cells += [random.choice(lengths), share, share * share, random.choice(elapsed), random.randint(1, 5)]
        cells += [f"P{number}", random.choice(["Active", "Waiver"]), day_in_step(random, -cells[-2], per_year)]
        cells += [random.choice([1, 2, 4, 12]), random.choice(["", 0.41])]
        if random.random() < 0.1:
            rows.append(f"M,?,,0,0,0,0,0,0,X{number},Gone,,1,")
        rows.append(",".join(map(str, cells)))
    return "\n".join(rows) + "\n"


def pruned(text, results):
    """Without the statements that the results do not reach, which would take most of the time to load."""
    statements = re.findall(r"^\w.*\n(?:[ }].*\n)*", text, re.MULTILINE)
    named = r"(?:(?:assume|table|random|scenarios|function|solve|product|margin|treaty|result|import) )?(\w+)"
    names = [re.match(named, statement)[1] for statement in statements]
    wanted, kept = {"timeline", "curves", "x", *results, *filter(str.isdigit, names)}, []
    while len(kept) < len(kept := [each for each, name in zip(statements, names, strict=True) if name in wanted]):
        wanted.update(re.findall(r"(?<![.\w])[a-z]\w*", "".join(kept)))
    return "".join(kept)

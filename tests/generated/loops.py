"""Writes the series that native code has a mechanism for, each around a few random terms."""

from tests.generated.writer import Writer


class LoopWriter(Writer):
    def __init__(self, random, risky, shape):
        super().__init__(random, risky)
        self.shape = shape
        self.tables = []
        self.is_small = shape.steps * shape.points * shape.scenarios ** ("s" in shape.axes) < 250
        """The plain evaluator has time for a further axis."""
        self.forced = None
        """A term that the next series must have."""
        self.add_product("a", shape.axes | {"a", "t"})
        by_year = {"a", "t"}
        self.wholes += [("a.length", {"a"}), ("a.policy_year", by_year), ("(t - a.start)", by_year)]
        self.values += [("rates[a.sex, a.age + a.policy_year]", by_year), ("(y ^ a.policy_year)", by_year)]
        self.values += [("(1 + x / year)", {"t"}), (f"fading[(t + a.delay) // {shape.per_year}]", by_year)]

    def series(self, name, axes):
        """The statements that define it. The series after it is sure to read it."""
        forms = [self.plain, self.account, self.account, self.backward, self.lagged, self.lagged, self.looking_ahead]
        forms += [self.by_dates] * 2
        forms += [self.with_a_yield] * self.pick(0, 1)
        forms += [self.coupled] * 2 * ("a" in axes) + [self.across_scenarios] * 3 * ("s" in axes)
        forms += [self.cohorts, self.keyed] * (6 if self.shape.keys > 3 and not self.forced else 1)
        forms += [self.two_keys, self.over_a_set, self.grouped if "a" in axes else self.two_keys][: 3 * self.is_small]
        text = self.pick(*forms)(name, axes) + "\n"
        self.values.append((name, axes))
        self.forced = name
        return text

    def term(self, axes):
        if self.risky and self.pick(True, False):
            return self.risk(axes)
        return self.number(axes, self.pick(0, 0, 1))

    def risk(self, axes):
        """A fault in few places, if in any, under an operation that could swallow it."""
        gap = f"({self.whole(axes)} + {self.whole(axes)} - {self.random.randint(2, 14)})"
        fault = self.pick(f"(y / {gap})", f"(y / {gap})", f"band[9 + ({gap} == 0)]", f"log(abs({gap}) - 0.4 * x)")
        forms = ["{}", "min({}, y)", "max(x, {})", "({} > 0.31)", "(0 * {} + x)", "(x / (1 + abs({})))", "{} ^ 0"]
        return self.pick(*forms, "exp(-abs({}))", f"(if {self.date(axes)} then {{}} else x)").format(fault)

    def amount(self, axes):
        """It has all the axes."""
        spread = {"a": "a.face", "s": self.pick("level", "noise"), "t": "(1 + 0.07 * year)"}
        factors = [spread[axis] for axis in sorted(axes)]
        return f"({' * '.join([*factors, self.term(axes)])}{f' + {self.forced}' if self.forced else ''})"

    def edge(self, axes):
        return self.pick("0", self.number(axes - {"t"}, 0), self.number(axes, 0))

    def delay(self):
        return self.pick("prev", "prev", "next")

    def date(self, axes):
        """A condition that changes on few steps."""
        per_year, by_point = self.shape.per_year, "a" in axes
        counter = self.pick("t", "t + 2", *["t + a.since", "t - a.start", "a.length - t"] * by_point)
        bound = self.pick("0", "3", "13", "-1", "y * 3", *["a.length", "a.delay", "a.start + a.delay"] * by_point)
        comparison = self.pick("<", "<=", "==", "!=", ">", ">=")
        return self.pick(
            f"{counter} {comparison} {bound}",
            f"{bound} {comparison} {counter}",
            f"({counter}) mod {per_year} == {self.pick(0, per_year - 1)}",
            f"({counter}) // {per_year * self.pick(1, 1, 2)} {comparison} 1",
        )

    def plain(self, name, axes):
        return f"{name} = {self.amount(axes)} + {self.number(axes, 2)}"

    def by_dates(self, name, axes):
        held = self.pick(self.term(axes), "band[min(year, 9)]", "steps[0.61 * year]")
        other = self.pick("0", self.term(axes), f"{self.delay()}({name}, {self.edge(axes)})")
        return f"{name} = (if {self.date(axes)} then {held} else {other}) + {self.amount(axes)} * ({self.date(axes)})"

    def account(self, name, axes):
        opening = f"prev({name}, {self.edge(axes)})"
        grown = self.pick(
            f"0.9 * x * {opening}",
            f"max({opening} - 0.3137 * y, 0.0137) * (1 + i) ^ dt",
            f"(if {self.date(axes)} then {self.term(axes)} else {opening})",
            f"curve[clamp({opening}, -8000, 1e6)]",
        )
        return f"{name} = {grown} + {self.amount(axes)}"

    def backward(self, name, axes):
        amount = self.amount(axes)
        return f"{name} = " + self.pick(
            f"x * next({name}, {self.edge(axes)}) + {amount}",
            f"max(x * next({name}, {self.edge(axes)}), 0.7137) + {amount}",
            f"prospective({amount} at {self.pick('start', 'middle', 'end')}, {self.rate(axes)})",
            f"cumulative(prospective({amount} at end, i) * {self.term(axes)})",
        )

    def looking_ahead(self, name, axes):
        """The `next` of what is mostly known a step early, which then feeds a forward recursion."""
        opening = f"{name}_opening"
        ahead = self.pick(
            opening, f"{opening} * {self.term(axes)}", f"{opening} * ({self.date(axes)})", self.term(axes)
        )
        ahead = self.pick(ahead, ahead, ahead, f"next({ahead}, y)")
        return (
            f"{opening} = prev(0.9 * x * {opening} + {self.amount(axes)}, {self.edge(axes)})\n"
            f"{name} = {self.pick('{}', 'cumulative({})').format(f'next({ahead}, {self.edge(axes)}) - {opening} * y')}"
        )

    def lagged(self, name, axes):
        steps = self.pick("1", "2", "3", "12", "17", "1 + t mod 4", "1 + year", *["a.delay"] * 3 * ("a" in axes))
        steps = self.pick(steps, steps, steps, "1 + scenario mod 3" if "s" in axes else steps)
        delay, edge, amount = self.delay(), self.edge(axes), self.amount(axes)
        return f"{name} = " + self.pick(
            f"{delay}({amount}, {edge}, steps: {steps})",
            f"0.7 * x * {delay}({name}, {edge}, steps: {steps}) + {amount}",
            f"0.4 * x * ({delay}({name}, {edge}, steps: {steps}) + {delay}({name}, y)) + {amount}",
            f"sum({delay}({amount}, {edge}, steps: k) / k for k in 1..{min(self.shape.keys, 19)})",
        )

    def coupled(self, name, axes):
        pool = f"total({name} * a.face) / {2 * self.shape.points}"
        fed = self.pick(f"{name} + 0.3 * {pool}", f"min({name}, {pool} + 0.0137)", f"{name} / (1 + ({pool}) ^ 2)")
        lag = self.pick("", "", "", ", steps: 2")
        return f"{name} = 0.7 * x * {self.delay()}({fed}, {self.edge(axes)}{lag}) + {self.amount(axes)}"

    def across_scenarios(self, name, axes):
        statistic = self.pick("mean({})", "sd({})", "cte({}, 0.63)", "percentile({}, x)")
        amount = self.amount(axes)
        if self.pick(True, False):
            return f"{name} = {statistic.format(f'{amount} + 0.731 * level')} * {self.pick('level', 'noise')}"
        fed = statistic.format(f"{name} + 0.731 * level")
        return f"{name} = 0.4 * x * {self.delay()}({name} + {fed}, {self.edge(axes)}) + {amount}"

    def with_a_yield(self, name, axes):
        """The flow changes sign once."""
        income = f"{name}_income"
        return (
            f"{income} = 0.4 * y + 0.1 * min(abs({self.amount(axes)}), 3)\n"
            f"{name} = irr(({income} * dt at end) - (prev(0 * {income}, {self.pick('x', '3')}) at start)) * {income}"
        )

    def _read(self, table, axes):
        self.tables.append(table)
        keys = self.shape.keys
        return self.pick(
            f"sum({table}[k] * (1 + 0.03 * k) for k in 0..{keys - 1})",
            f"sum({table}[k] * x ^ k for k in 0..{keys - 1} where k != 1)",
            f"greatest({table}[k] + 0.00173 * k for k in 0..{keys - 1})",
            f"{table}[({self.whole(axes)}) mod {keys}] + {table}[{keys - 1}]",
        )

    def cohorts(self, name, axes):
        table, last = f"{name}_cohorts", self.shape.keys - 1
        left, entrants = f"{name}_left", self.amount(axes)
        moved = f"(if k == 0 then {entrants} else {left}[k - 1]) + (if k == {last} then {left}[k] else 0)"
        rate = self.pick("band[min(k, 9)]", "x / (2 + k + t)", "fading[k + 2]", "fading[k + min(year, 9)]")
        return (
            f"table {left}[k in 0..{last}] = {table}[k] * (1 - {rate})\n"
            f"table {table}[k in 0..{last}] = {self.delay()}({moved}, {self.pick('0', 'y * k', self.edge(axes))})\n"
            f"{name} = {self._read(table, axes)}"
        )

    def keyed(self, name, axes):
        table, keys = f"{name}_keyed", self.shape.keys
        place = self.pick("k", f"{keys - 1} - k", f"(k + {self.whole(axes)}) mod {keys}", "max(k - 1, 0)")
        earlier = f"x * {self.delay()}({table}[{place}], {self.edge(axes)}{self.pick('', '', ', steps: 2')})"
        return (
            f"table {table}[k in 0..{keys - 1}] = {self.pick(earlier, earlier, 'y')} + {self.amount(axes)} / (1 + k)\n"
            f"{name} = {self._read(table, axes)}"
        )

    def two_keys(self, name, axes):
        table, rows = f"{name}_grid", self.pick(2, 3, 17)
        self.tables.append(table)
        moved = f"(if k == 0 then y * j else {table}[k - 1, j]) + (if k == {rows - 1} then {table}[k, j] else 0)"
        earlier = self.pick(moved, f"{table}[k, 1 - j]", f"{table}[{rows - 1} - k, ({self.whole(axes)}) mod 2]")
        cell = self.pick("{}", f"{{}} + {self.amount(axes)} / (1 + k + 2 * j)")
        read = self.pick(
            f"sum({table}[k, j] * (1 + j + 0.1 * k) for k in 0..{rows - 1}, j in 0..1)",
            f"sum({table}[k, k mod 2] for k in 0..{rows - 1})",
            f"{table}[({self.whole(axes)}) mod {rows}, ({self.whole(axes)}) mod 2]",
        )
        return (
            f"table {table}[k in 0..{rows - 1}, j in 0..1] = {cell.format(f'prev({earlier}, {self.edge(axes)})')}\n"
            f"{name} = {read} * {self.amount(axes)}"
        )

    def over_a_set(self, name, axes):
        """The scenarios of a named set are keys."""
        statistic = self.pick("mean({})", "cte({}, 0.63)", "percentile({}, x)")
        inner = self.pick("{} * level", "cumulative({} * noise)").format(self.pick("year", *["a.face"] * ("a" in axes)))
        return (
            f"scenarios {name}_set {self.pick(5, 16, 19)} seed 7 {{ y *= 1 + 0.01 * scenario }}\n"
            f"{name} = ({statistic.format(inner)} under {name}_set) * {self.amount(axes)}"
        )

    def grouped(self, name, axes):
        table, amount = f"{name}_groups", self.amount(axes)
        self.tables.append(table)
        share = self.pick(amount, f"{amount} + 0.1 * x * prev({name}, 0) / {self.shape.points}")
        return (
            f"table {table}[k in 0..{self.pick(5, 5, 17)}] = total({share} by a.age)\n"
            f"{name} = {table}[{self.pick('a.age', '5 - a.age')}] * a.face"
        )

"""Enters each statement of a spec under its full name."""

from dataclasses import replace
from typing import TypeVar

from thiele.compiler.names.dated import durations
from thiele.compiler.names.products import ProductFormulas
from thiele.compiler.names.symbols import DETERMINISTIC, WEIGHT, Entry, Line, Names, Role, Scope
from thiele.compiler.names.terms import Writer, cash_flow
from thiele.compiler.operations import functions as fn
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, did_you_mean, first_at
from thiele.dsl.inheritance import Inheritance

Named = TypeVar("Named", bound=st.Block | st.Function)

_ROLES: dict[type, Role] = {
    st.Formula: "formula",
    st.Assume: "assumption",
    st.Table: "table",
    st.Random: "random",
    st.Column: "column",
    st.Solve: "solve",
    st.Alias: "alias",
}
_BUILT_IN = ("in_force", "survivors", "expiries", "cash_flow")


def declare(spec: st.Spec, report: Report) -> tuple[Names, list[tuple[st.Definition, list[str]]]]:
    """The names; and what each block adds to those it extends, with the names that it inherits."""
    declaration = _Declaration(spec, report)
    return declaration.names, declaration.newcomers


class _Declaration:
    def __init__(self, spec: st.Spec, report: Report) -> None:
        self._report = report
        self.names = names = Names(spec)
        names.functions = {library: self._distinct(spec.all(st.Function), library) for library in (False, True)}
        written = self._distinct(spec.all(st.Block), library=False)
        if built_in := written.pop(DETERMINISTIC, None):
            report.error(f"'{DETERMINISTIC}' is a built-in margin, and cannot be defined", built_in.span)
        inheritance = Inheritance(written, self._distinct(spec.all(st.Block), library=True), report)
        self._blocks: dict[str, st.Block] = {}
        for name, block in written.items():
            errors = len(report.errors)
            if not isinstance(block, st.Template):
                self._blocks[name] = inheritance.complete(block)
            if len(report.errors) > errors:
                names.incomplete.add(f"{name}.")
        self.newcomers = inheritance.newcomers

        self._values(spec, Scope())
        self._weight(spec.first(st.Scenarios), Scope())
        scopes = {name: self._block(block) for name, block in self._blocks.items()}
        self._settle_aliases()
        for name, block in self._blocks.items():
            self._check_needs(block, scopes[name])
            if isinstance(block, st.Margin):
                names.margins[name] = self._lines(block, scopes[name][0])
        for name in names.products.keys() & names.declared(st.Table):
            report.error(f"'{name}' names both a product and a table", names.products[name].span)

    def _distinct(self, statements: list[Named], library: bool) -> dict[str, Named]:
        found: dict[str, Named] = {}
        for each in statements:
            if each.span.source.is_library == library and (first := found.setdefault(each.name, each)) is not each:
                self._report.error(f"'{each.name}' is defined twice", each.span, first_at(first.span, each.span))
        return found

    def _block(self, block: st.Block) -> list[Scope]:
        needs = frozenset(name.name for statement in block.all(st.Needs) for name in statement.names)
        scope = Scope((f"{block.name}.", ""), needs=needs)
        if isinstance(block, st.Treaty):
            return self._treaty(block, scope)
        if isinstance(block, st.Product):
            self.names.products[block.name] = block
            scope = replace(scope, product=block.name)
            for formula in ProductFormulas(block, self.names.clock, self._report):
                self._add(formula, "formula" if formula.name.endswith(".rate") else "derived", scope)
            for column in points.columns if (points := block.first(st.Points)) else ():
                self._add(column, "column", scope)
            self._keeps(block, scope)
        elif isinstance(block, st.Margin) and block.scenarios:
            self.names.scenario_sets[block.name] = block.scenarios
            self._weight(block.scenarios, scope)
        self._values(block, scope)
        for formula in durations(block, self.names.clock) if isinstance(block, st.Product) else ():
            name = f"{block.name}.{formula.name}"
            self.names.entries.setdefault(name, Entry(name, "derived", formula, scope.of(formula), gives_way=True))
        return [replace(scope, margin=block.name) if isinstance(block, st.Margin) else scope]

    def _keeps(self, product: st.Product, scope: Scope) -> None:
        for number, keep in enumerate(product.all(st.Keep), start=1):
            if not product.first(st.Points):
                self._report.error(f"product '{product.name}' has no points to keep", keep.span)
            write, name = Writer(keep.condition.span), f"keep where ({number})" if number > 1 else "keep where"
            self._add(write.formula(name, write(keep.condition).choose(1, 0)), "formula", scope)
            self.names.keeps.setdefault(product.name, []).append(f"{product.name}.{name}")

    def _weight(self, scenarios: st.Scenarios | None, scope: Scope) -> None:
        if scenarios and scenarios.weight:
            write = Writer(scenarios.weight.span)
            self._add(write.formula(WEIGHT, write.apply(fn.WEIGHT, scenarios.weight)), "derived", scope)

    def _values(self, block: st.Block, scope: Scope, kinds: type | tuple[type, ...] = st.Statement) -> None:
        for number, statement in enumerate(block.body):
            if not isinstance(statement, kinds):
                continue
            if isinstance(statement, st.Check):
                name = f"{scope.prefixes[0]}check {number}"
                self.names.entries[name] = Entry(name, "check", statement, scope.of(statement))
            for kind, role in _ROLES.items():
                if isinstance(statement, kind) and isinstance(statement, st.Definition):
                    self._add(statement, role, scope)

    def _add(self, statement: st.Definition, role: Role, scope: Scope) -> None:
        leaves = isinstance(statement, st.Formula) and statement.role == "leaves"
        name = scope.prefixes[0] + ("left." if leaves else "") + statement.name
        entry = self.names.entries.setdefault(name, Entry(name, role, statement, scope.of(statement)))
        if entry.statement is statement or not (statement.name.isidentifier() or role == "table"):
            return
        earlier, later = sorted((entry.statement.span, statement.span), key=lambda span: span.start)
        if statement.name in _BUILT_IN and entry.role == "derived":
            self._report.error(f"'{name}' is built in, and cannot be defined", later)
        else:
            self._report.error(f"'{name}' is defined twice", later, first_at(earlier, later))

    def _covered(self, treaty: st.Treaty, above: tuple[str, ...] = ()) -> dict[str, tuple[str, ...]]:
        """For each product under a treaty, the prefixes of what the treaties between leave of it, and its own."""
        members: dict[str, tuple[str, ...]] = {}
        for name in treaty.covers:
            block, problem = self._blocks.get(name.name), tuple[str, ...]()
            found: dict[str, tuple[str, ...]] = {}
            if isinstance(block, st.Product):
                found = {block.name: (f"{block.name}.",)}
            elif not isinstance(block, st.Treaty):
                coverable = [other for other, its in self._blocks.items() if isinstance(its, st.Product | st.Treaty)]
                problem = (f"there is no product '{name.name}'", *did_you_mean(name.name, coverable))
            elif block.name in (treaty.name, *above):
                problem = (f"treaty '{block.name}' covers itself",)
            elif not any(formula.role == "leaves" for formula in block.all(st.Formula)):
                problem = (
                    f"treaty '{block.name}' does not say what it leaves",
                    "add a line such as: leaves face = face - ceded",
                )
            else:
                inner = self._covered(block, (*above, treaty.name))
                found = {product: (f"{_own(block, product, inner)}left.", *rest) for product, rest in inner.items()}
            if twice := members.keys() & found:
                problem = (f"treaty '{treaty.name}' covers '{min(twice)}' twice",)
            if problem:
                self.names.incomplete.add(f"{treaty.name}.")
                self._report.error(problem[0], name.span, *problem[1:])
            members |= found
        return members

    def _treaty(self, treaty: st.Treaty, outer: Scope) -> list[Scope]:
        members = self._covered(treaty)
        if len(members) < 2:
            scope = replace(outer, prefixes=(outer.prefixes[0], *next(iter(members.values()), ()), ""))
            self._add(cash_flow(treaty, totalled=True), "derived", scope)
            self._values(treaty, scope)
            return [scope]
        # Only assumptions and tables of data are the treaty's alone. The rest is read once for each product.
        scopes = [
            replace(
                outer, prefixes=(_own(treaty, product, members), outer.prefixes[0], *prefixes, ""), treaty=treaty.name
            )
            for product, prefixes in members.items()
        ]
        self.names.members[treaty.name] = scopes
        whole = replace(scopes[0], prefixes=scopes[0].prefixes[1:])
        self._add(cash_flow(treaty, totalled=True), "derived", whole)
        self._values(treaty, whole, (st.Assume, st.Table, st.Alias))
        for scope in scopes:
            self._values(treaty, scope, (st.Random, st.Solve, st.Alias, st.Check))
        for statement in treaty.body:
            if isinstance(statement, st.Formula):
                copy = statement.model_copy(update={"role": "formula"}) if statement.role == "result" else statement
                for scope in scopes:
                    self._add(copy, "formula", scope)
            if isinstance(statement, st.Formula | st.Random | st.Solve):
                self._add(_for_all_products(statement), "derived", whole)
        return scopes

    def _settle_aliases(self) -> None:
        """In a treaty over several products, an alias is the whole treaty's, unless its table differs by product."""
        names = self.names
        for name, alias in names.declared(st.Alias).items():
            copies = names.copies(names.entries[name]) if name in names.entries else []
            tables = {names.find(alias.name, copy.scope, table=True) for copy in copies}
            for unwanted in [names.entries[name]] if len(tables - {None}) > 1 else copies:
                del names.entries[unwanted.name]

    def _check_needs(self, block: st.Block, scopes: list[Scope]) -> None:
        for name in (name for statement in block.all(st.Needs) for name in statement.names):
            known = all(self.names.find(name.name, scope) for scope in scopes)
            if not known and f"{block.name}." not in self.names.incomplete:
                advice = f"define it in '{block.name}', as in {{ {name.name} = ... }}; it is asked for at {name.span}"
                self._report.error(f"'{block.name}' extends a template that needs '{name.name}'", block.span, advice)
        if any(not self.names.find(need, scope) for scope in scopes for need in scope.needs):
            self.names.incomplete.add(f"{block.name}.")

    def _lines(self, margin: st.Margin, scope: Scope) -> dict[str, Line]:
        lines: dict[str, Line] = {}
        for change in margin.all(st.Change):
            name, line = change.target.name, Line((change,), scope.of(change))
            entry = self.names.find(name, line.scope, table=bool(change.cells))
            if entry is None:
                notes = (*self.names.suggest(name, scope), "a margin changes what is defined elsewhere")
                self._report.error(f"there is no '{name}' for this margin to change", change.span, *notes)
                continue
            # A value of a treaty over several products is changed for each of them.
            for target in self.names.copies(entry) or [entry]:
                if target.role in ("column", "derived"):
                    self._report.error(f"a margin cannot change '{name}'", change.span, *self._instead(target))
                elif change.cells and not target.takes_keys:
                    self._report.error(f"'{name}' is not a table, so it takes no keys", change.span)
                elif (first := lines.setdefault(target.name, line)) is line:
                    continue
                elif change.cells and first.changes[0].cells and first.scope == line.scope:
                    lines[target.name] = first._replace(changes=(*first.changes, change))
                else:
                    message = f"margin '{margin.name}' changes '{name}' twice"
                    self._report.error(message, change.span, first_at(first.changes[0].span, change.span))
        return lines

    def _instead(self, entry: Entry) -> list[str]:
        notes = ["a target is an assumption, table, formula, random or decrement rate"]
        if (rate := f"{entry.name.removesuffix('.q')}.rate") in self.names.entries:
            notes.append(f"did you mean '{rate}'?")
        if entry.role == "column":
            notes.append("to change a column, read it through a formula, and change that")
        return notes


def _own(treaty: st.Treaty, product: str, members: dict[str, tuple[str, ...]]) -> str:
    return f"{treaty.name}.{product}." if len(members) > 1 else f"{treaty.name}."


def _for_all_products(statement: st.Formula | st.Random | st.Solve) -> st.Formula:
    """What a value of a treaty over several products is called from outside, if all its copies agree."""
    write, keys = Writer(statement.span), () if isinstance(statement, st.Solve) else statement.keys
    role = statement.role if isinstance(statement, st.Formula) and statement.role in ("result", "leaves") else "formula"
    name = f"left.{statement.name}" if role == "leaves" else statement.name
    value = write.apply(fn.SAME_FOR_ALL, write.lookup(name, *(key.name for key in keys)) if keys else name)
    if isinstance(statement, st.Formula):
        return statement.model_copy(update={"expr": value.expr, "role": role})
    return st.Formula(span=statement.span, name=name, expr=value.expr, keys=keys)

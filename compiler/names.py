"""Everything that a spec names, by full name, and the scopes in which names are read."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeVar

from thiele.compiler.blocks import cash_flow, product_formulas
from thiele.compiler.graph import Clock
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, did_you_mean
from thiele.dsl.source import Span

DETERMINISTIC = "deterministic"

Role = Literal["formula", "assumption", "table", "random", "column", "derived"]
D = TypeVar("D", bound=st.Definition)

_ROLES: dict[type, Role] = {
    st.Formula: "formula",
    st.Assume: "assumption",
    st.Table: "table",
    st.Random: "random",
    st.Column: "column",
}


@dataclass(frozen=True)
class Scope:
    prefixes: tuple[str, ...] = ("",)
    product: str | None = None
    margin: str | None = None


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    role: Role
    statement: st.Definition
    scope: Scope


class Names:
    def __init__(self, spec: st.Spec, report: Report) -> None:
        self.spec = spec
        self._report = report
        self.timeline = spec.first(st.Timeline)
        self.clock = Clock(self.timeline.steps, self.timeline.steps_per_year) if self.timeline else Clock(1, 1)
        self.entries: dict[str, Entry] = {}
        self.products: dict[str, st.Product] = {}
        self.margins: dict[str, dict[str, st.Change]] = {DETERMINISTIC: {}}
        """Each margin's lines, by the full name of their target."""
        self.incomplete: set[Scope] = set()
        """Scopes whose unknown names follow from an error that is already reported."""

        blocks = self._distinct_blocks()
        self.products = {block.name: block for block in blocks if isinstance(block, st.Product)}
        self._declare(spec, Scope())
        for block in blocks:
            self._declare(block, self.scope_of(block))
        for block in blocks:
            if isinstance(block, st.Margin):
                self.margins[block.name] = self._changes(block)
        for name in self.products.keys() & self.declared(st.Table):
            report.error(f"'{name}' names both a product and a table", self.products[name].span)

    def find(self, name: str, scope: Scope, *, table: bool = False) -> Entry | None:
        """The innermost meaning of a name. A lookup passes over those that are not tables."""
        found = [self.entries[prefix + name] for prefix in scope.prefixes if prefix + name in self.entries]
        if table:
            found.sort(key=lambda entry: entry.role != "table")
        return found[0] if found else None

    def declared(self, kind: type[D]) -> dict[str, D]:
        return {name: e.statement for name, e in self.entries.items() if isinstance(e.statement, kind)}

    @property
    def results(self) -> list[str]:
        formulas = self.declared(st.Formula)
        names = (name for name, formula in formulas.items() if formula.role == "result")
        return sorted(names, key=lambda name: formulas[name].span.start)

    def suggest(self, name: str, scope: Scope, among: Iterable[str] | None = None) -> tuple[str, ...]:
        known = [full for full in (self.entries if among is None else among) if " " not in full]
        elsewhere = [full for full in known if full.endswith(f".{name}")]
        if elsewhere:
            return (f"did you mean '{elsewhere[0]}'?",)
        visible = [full.removeprefix(prefix) for full in known for prefix in scope.prefixes]
        return did_you_mean(name, [*visible, *(st.BUILT_IN_NAMES if among is None else ())])

    def scope_of(self, block: st.Block) -> Scope:
        own = f"{block.name}."
        if isinstance(block, st.Treaty):
            return Scope((own, f"{block.covers.name}.", ""))
        if isinstance(block, st.Product):
            return Scope((own, ""), product=block.name)
        return margin_scope(block.name)

    def _distinct_blocks(self) -> list[st.Block]:
        blocks: dict[str, st.Block] = {}
        for block in self.spec.all(st.Block):
            if isinstance(block, st.Margin) and block.name == DETERMINISTIC:
                self._report.error(f"'{DETERMINISTIC}' is a built-in margin, and cannot be defined", block.span)
            elif (first := blocks.setdefault(block.name, block)) is not block:
                self._report.error(f"'{block.name}' is defined twice", block.span, f"first on line {first.span.line}")
        return list(blocks.values())

    def _declare(self, block: st.Block, scope: Scope) -> None:
        written = block.all(st.Definition)
        if isinstance(block, st.Product):
            for formula in product_formulas(block, self.clock):
                self._add(formula, "formula" if formula.name.endswith(".rate") else "derived", scope)
            if points := block.first(st.Points):
                written = [*points.columns, *written]
        elif isinstance(block, st.Treaty):
            self._add(cash_flow(block), "derived", scope)
            if block.covers.name not in self.products:
                self.incomplete.add(scope)
                guess = did_you_mean(block.covers.name, self.products)
                self._report.error(f"there is no product '{block.covers.name}'", block.covers.span, *guess)
        for statement in written:
            for kind, role in _ROLES.items():
                if isinstance(statement, kind):
                    self._add(statement, role, scope)

    def _add(self, statement: st.Definition, role: Role, scope: Scope) -> None:
        name = scope.prefixes[0] + statement.name
        first = self.entries.setdefault(name, Entry(name, role, statement, scope)).statement
        if first is statement or not statement.name.isidentifier():
            return
        if (
            statement.name in ("in_force", "survivors", "expiries", "cash_flow")
            and self.entries[name].role == "derived"
        ):
            self._report.error(
                f"'{name}' is built in, and cannot be defined", max(first.span, statement.span, key=_start)
            )
        else:
            earlier, later = sorted((first.span, statement.span), key=_start)
            self._report.error(f"'{name}' is defined twice", later, f"first on line {earlier.line}")

    def _changes(self, margin: st.Margin) -> dict[str, st.Change]:
        changes: dict[str, st.Change] = {}
        scope = self.scope_of(margin)
        for change in margin.all(st.Change):
            name = change.target.name
            entry = self.find(name, scope)
            if entry is None:
                notes = (*self.suggest(name, scope), "a margin changes what is defined elsewhere")
                self._report.error(f"there is no '{name}' for this margin to change", change.span, *notes)
            elif entry.role in ("column", "derived"):
                self._report.error(f"a margin cannot change '{name}'", change.span, *self._instead(entry))
            elif (first := changes.setdefault(entry.name, change)) is not change:
                message = f"margin '{margin.name}' changes '{name}' twice"
                self._report.error(message, change.span, f"first on line {first.span.line}")
        return changes

    def _instead(self, entry: Entry) -> list[str]:
        notes = ["a target is an assumption, table, formula, random or decrement rate"]
        if (rate := f"{entry.name.removesuffix('.q')}.rate") in self.entries:
            notes.append(f"did you mean '{rate}'?")
        if entry.role == "column":
            notes.append("to change a column, read it through a formula, and change that")
        return notes


def margin_scope(margin: str) -> Scope:
    return Scope((f"{margin}.", ""), margin=margin)


def _start(span: Span) -> int:
    return span.start

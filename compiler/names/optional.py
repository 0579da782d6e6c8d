"""How the library reads names that only some products define, and gives warnings. Specs cannot call these functions.

`_find(name, places, otherwise)` is the value of the name if it is defined in one of the places, as "left or product".
`_if_found(name, places, then, otherwise)` chooses in the same way. Names, like places, may be joined by `or`.
The choice is made for each product while compiling, so what is not chosen need not make sense for that product.

`_warn_of_outgo(value, message, remedy, patterns...)` is the value. It warns of each outgo of the covered product that
the value does not read, unless its name fits a pattern, such as "*_tax". The first to fit decides, and "!" reverses it.

`_warn_if_discounting(year, name, message, notes...)`, as the whole of a formula, is the year. A run warns if that is
not 0 and a rate of discount rests on the name. No result rests on it, so it may look ahead in time.
"""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from thiele.compiler.names.products import EXPOSED_TO
from thiele.compiler.names.symbols import Entry, Names, Scope
from thiele.compiler.traversal import post_order
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report

_WARNINGS = ("_warn_of_outgo", "_warn_if_discounting")


class Caution(NamedTuple):
    """A call of `_warn_if_discounting`."""

    year: str
    """The full name of its formula."""
    texts: list[str]

    def warning(self, year: float, under: list[str]) -> Diagnostic | None:
        message, *notes = (text.format(block=self.year.rpartition(".")[0], year=int(year)) for text in self.texts)
        return Diagnostic(", ".join([*under, message]), None, tuple(notes), "warning") if year else None


def cautions(names: Names) -> dict[str, Caution]:
    """By the full name that each one watches."""
    found: dict[str, Caution] = {}
    for name, formula in names.declared(st.Formula).items():
        call, scope = formula.expr, names.entries[name].scope
        if isinstance(call, ex.Call) and scope.in_library and call.function.name == "_warn_if_discounting":
            texts = [arg.text for arg in call.args if isinstance(arg, ex.Label)]
            found |= {watched.name: Caution(name, texts) for watched in _read_by(call.args[1], names, scope)}
    return found


def is_optional(call: ex.Call, scope: Scope) -> bool:
    return scope.in_library and call.function.name in ("_find", "_if_found", *_WARNINGS)


def chosen(call: ex.Call, names: Names, scope: Scope) -> Entry | ex.Expr:
    if call.function.name in _WARNINGS:
        return call.args[0]
    wanted, places, *then, otherwise = call.args
    assert isinstance(places, ex.Label)
    for name in alternatives(wanted):
        definitions = _definitions(name, names, scope)
        for place in places.text.split(" or "):
            if found := definitions[place]:
                return then[0] if then else found
    return otherwise


def alternatives(expr: ex.Expr) -> list[str]:
    return [expr.name] if isinstance(expr, ex.Name) else [name for part in expr.operands for name in alternatives(part)]


def warn_of_outgo(call: ex.Call, names: Names, scope: Scope, report: Report) -> None:
    if call.function.name != "_warn_of_outgo" or not (covered := _covered(scope)):
        return

    def behind(entry: Entry) -> list[Entry]:
        # An outgo that is worked out from another does not include it.
        if not isinstance(entry.statement, st.Formula) or entry.statement.role in ("income", "outgo"):
            return []
        return list(_read_by(entry.statement.expr, names, entry.scope))

    read = set(post_order(_read_by(call.args[0], names, scope), behind))
    message, remedy, *patterns = (arg.text for arg in call.args[1:] if isinstance(arg, ex.Label))
    for name, formula in names.declared(st.Formula).items():
        is_unread = formula.role == "outgo" and name == covered[-1] + formula.name and names.entries[name] not in read
        fits = (each for each in " ".join(patterns).split() if fnmatchcase(formula.name.lower(), each.lstrip("!")))
        if is_unread and next(fits, "!").startswith("!"):
            treaty = scope.prefixes[0].partition(".")[0] if scope.treaty is None else scope.treaty
            report.warn(f"treaty '{treaty}' {message.format(name)}", formula.span, remedy)


def _read_by(expr: ex.Expr, names: Names, scope: Scope) -> Iterator[Entry]:
    if isinstance(expr, ex.Call) and is_optional(expr, scope):
        choice = chosen(expr, names, scope)
        yield from [choice] if isinstance(choice, Entry) else _read_by(choice, names, scope)
    elif isinstance(expr, ex.Name) and (entry := names.find(expr.name, scope)):
        yield entry
    else:
        for part in expr.operands:
            yield from _read_by(part, names, scope)


def _sums_outgo(entry: Entry, names: Names) -> bool:
    def is_sum(expr: ex.Expr) -> bool:
        if isinstance(expr, ex.Operation):
            return expr.operator == "+" and all(map(is_sum, expr.operands))
        term = names.find(expr.name, entry.scope) if isinstance(expr, ex.Name) else None
        return term is not None and isinstance(term.statement, st.Formula) and term.statement.role == "outgo"

    return isinstance(entry.statement, st.Formula) and is_sum(entry.statement.expr)


def _covered(scope: Scope) -> tuple[str, ...]:
    """The prefixes of what each earlier treaty leaves, and last the product's."""
    return scope.prefixes[2 if scope.treaty else 1 : -1]


def _definitions(name: str, names: Names, scope: Scope) -> dict[str, Entry | None]:
    def first(prefixes: tuple[str, ...]) -> Entry | None:
        entries = (names.entries.get(prefix + name) for prefix in prefixes)
        return next((entry for entry in entries if entry and not entry.takes_keys and entry.role != "alias"), None)

    own = 2 if scope.treaty else 1
    covered = _covered(scope)
    treaty, left, product = first(scope.prefixes[:own]), first(covered[:-1]), first(covered[-1:])
    role = product.statement.role if product and isinstance(product.statement, st.Formula) else None
    return {
        "treaty": treaty,
        "left": left,
        "earlier treaty": first(tuple(prefix.removesuffix("left.") for prefix in covered[:-1])),
        "product": product,
        "file": first(scope.prefixes[-1:]),
        # A name alone can mislead: `surrenders` may be a decrement, and `account` a column of labels.
        "formula": product if role == "formula" else None,
        "outgo": (left or product) if role == "outgo" else None,
        "sum of outgo": (left or product) if product and role == "formula" and _sums_outgo(product, names) else None,
        # Of a decrement: the number on whom it acts.
        "exposure": names.entries.get(covered[-1] + EXPOSED_TO + name) if covered else None,
    }

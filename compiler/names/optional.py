"""How the library's treaties read names that only some products define. Specs cannot call these two functions.

`_find(name, places, otherwise)` is the value of the name if it is defined in one of the places, as "left or product".
`_if_found(name, places, then, otherwise)` chooses in the same way. Names, like places, may be joined by `or`.
The choice is made for each product while compiling, so what is not chosen need not make sense for that product.
"""

from thiele.compiler.names.products import EXPOSED_TO
from thiele.compiler.names.symbols import Entry, Names, Scope
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st


def is_optional(call: ex.Call, scope: Scope) -> bool:
    return scope.in_library and call.function.name in ("_find", "_if_found")


def chosen(call: ex.Call, names: Names, scope: Scope) -> Entry | ex.Expr:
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


def _definitions(name: str, names: Names, scope: Scope) -> dict[str, Entry | None]:
    def first(prefixes: tuple[str, ...]) -> Entry | None:
        entries = (names.entries.get(prefix + name) for prefix in prefixes)
        return next((entry for entry in entries if entry and not entry.takes_keys and entry.role != "alias"), None)

    own = 2 if scope.treaty else 1
    covered = scope.prefixes[own:-1]
    treaty, left, product = first(scope.prefixes[:own]), first(covered[:-1]), first(covered[-1:])
    role = product.statement.role if product and isinstance(product.statement, st.Formula) else None
    return {
        "treaty": treaty,
        "left": left,
        "product": product,
        "file": first(scope.prefixes[-1:]),
        # A name alone can mislead: `surrenders` may be a decrement, and `account` a column of labels.
        "formula": product if role == "formula" else None,
        "outgo": (left or product) if role == "outgo" else None,
        # Of a decrement: the number on whom it acts.
        "exposure": names.entries.get(covered[-1] + EXPOSED_TO + name) if covered else None,
    }

"""Puts parts of the graph back into the language's own words."""

from thiele.compiler.graph.nodes import OVER_KEYS, TRANSPARENT, Node, World
from thiele.compiler.graph.worlds import GIVEN, margins_of
from thiele.runtime.interpreter.lookups import shown


def applied_margins(world: World) -> list[str]:
    """As they are written after `under`: innermost first, each with its arguments."""
    given = {applied.margin: applied.given for applied in world}
    found = []
    for margin in reversed(margins_of(world)):
        pairs = given.get(margin + GIVEN, ())
        arguments = ", ".join(f"{name.rpartition('.')[2]}: {one_line(value.span.text)}" for name, value in pairs)
        found.append(margin + f"({arguments})" * bool(arguments))
    return found


def one_line(text: str) -> str:
    return " ".join(text.split())


def written(node: Node, nested: bool = False, levels: int = 30) -> str:
    """The text of a formula that a statement implies."""
    while node.op in TRANSPARENT - {"formula"} or node.op in ("whole step", "first step", "weight"):
        node = node.args[0]
    if node.op == "formula":
        name = str(node.attr.label).removeprefix(f"{node.attr.product}.")
        return f"'{name}'" if " " in node.attr.name else name
    if node.op in ("zero", "index"):
        return "0" if node.op == "zero" else str(node.attr.name)
    if not node.args or not levels:
        return shown(node.attr) if node.op in ("number", "label") else "..." if node.args else node.op
    parts = [written(arg, not node.op[0].isalpha(), levels - 1) for arg in node.args]
    if node.op == "pick":
        return f"{parts[0]}[{', '.join(parts[1:])}]"
    if node.op in OVER_KEYS:
        return f"{node.op.split()[0]}({parts[0]} for {', '.join(index.name for index in node.attr)})"
    if node.op == "if":
        text = "if {} then {} else {}".format(*parts)
    elif node.op == "neg":
        text = f"-{written(node.args[0], True, levels - 1)}"
    elif node.op in ("and", "or", "mod") or not node.op[0].isalpha():
        text = f" {node.op} ".join(parts)
    else:
        return f"{'total' if node.op == 'total if any' else node.op}({', '.join(parts)})"
    return f"({text})" if nested else text

"""The world in which the step that meets `expire when` is looked for."""

from thiele.compiler.graph.nodes import World
from thiele.compiler.graph.worlds import UNENDED, stacked
from thiele.compiler.names.dated import change_to_unended
from thiele.compiler.names.symbols import Line, Names, Scope
from thiele.dsl import statements as st


def unended(world: World, names: Names) -> World:
    """One stand-in serves every product, since one for each would multiply the worlds."""
    if UNENDED not in names.margins:
        lines = names.margins[UNENDED] = {}
        for name, product in names.products.items():
            if ending := product.first(st.Ending):
                change, scope = change_to_unended(ending), Scope((f"{name}.", ""), product=name, margin=UNENDED)
                lines[f"{name}.{change.target.name}"] = Line((change,), scope)
    return stacked(world, UNENDED)

"""Gives each block the statements of those that it extends."""

from collections.abc import Hashable

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, did_you_mean
from thiele.dsl.placement import ONCE, place, word_for

MOST_GENERATIONS = 50

Body = tuple[st.Statement, ...]


class Inheritance:
    def __init__(self, blocks: dict[str, st.Block], library: dict[str, st.Block], report: Report) -> None:
        self._blocks, self._library, self._report = blocks, library, report
        self.newcomers: list[tuple[st.Definition, list[str]]] = []
        """What a block adds to what it inherits, with the inherited names that it might have meant."""

    def complete(self, block: st.Block) -> st.Block:
        return block.model_copy(update={"body": self._body(block, type(block), (block,))})

    def _body(self, block: st.Block, kind: type, line: tuple[st.Block, ...]) -> Body:
        needs = block.all(st.Needs)
        own = place(tuple(s for s in block.body if not isinstance(s, st.Needs)), kind, self._report)
        if not block.parents:
            return (*needs, *own)
        replacing = {key: part for statement in own for key, part in _parts(statement).items()}
        inherited: dict[Hashable, st.Statement] = {}
        body: list[st.Statement] = []
        for name in block.parents:
            parent = self._parent(name.name, block, kind, line)
            for statement in self._body(parent, kind, (*line, parent)) if parent else ():
                parts = _parts(statement)
                if any(inherited.get(key) is part for key, part in parts.items()):
                    continue
                again = [key for key, part in parts.items() if inherited.setdefault(key, part) is not part]
                for key in (key for key in again if key not in replacing):
                    what = key if isinstance(key, str) else word_for(parts[key])
                    self._report.error(f"'{block.name}' inherits '{what}' twice, and must give its own", name.span)
                body += [] if again and len(parts) == 1 else _replaced(statement, replacing)
        names = [key for key in inherited if isinstance(key, str)]
        names += [name.name for statement in body if isinstance(statement, st.Needs) for name in statement.names]
        self.newcomers += [(s, names) for s in own if isinstance(s, st.Definition) and s.name not in names]
        # A decrement that replaces another has taken its place in the order.
        placed = {id(part) for statement in body for part in _parts(statement).values()}
        return (*needs, *body, *(_with_role(s, inherited) for s in own if id(s) not in placed))

    def _parent(self, name: str, child: st.Block, kind: type, line: tuple[st.Block, ...]) -> st.Block | None:
        public = {name: block for name, block in self._library.items() if not name.startswith("_")}
        visible = self._library if child.span.source.is_library else public | self._blocks
        # A block may share its name with the library's template that it extends.
        parent = public.get(name, child) if visible.get(name) is child else visible.get(name)
        if parent is None:
            notes = did_you_mean(name, visible) or ("is an import missing?",)
            self._report.error(f"there is no template or block '{name}'", child.span, *notes)
        elif any(parent is other for other in line) or len(line) > MOST_GENERATIONS:
            self._report.error(
                f"'{parent.name}' extends itself", parent.span, " -> ".join(b.name for b in (*line, parent))
            )
        elif not isinstance(parent, kind | st.Template):
            self._report.error(f"a {word_for(line[0])} cannot extend the {word_for(parent)} '{name}'", child.span)
        else:
            return parent
        return None


def _parts(statement: st.Statement) -> dict[Hashable, st.Statement]:
    """What a statement defines, by the key under which a later block can replace it."""
    if isinstance(statement, st.Competing):
        return {decrement.name: decrement for decrement in statement.decrements}
    if isinstance(statement, st.Points):
        return {st.Points: statement, **{column.name: column for column in statement.columns}}
    if isinstance(statement, st.Definition):
        return {f"left.{statement.name}" if word_for(statement) == "leaves" else statement.name: statement}
    if isinstance(statement, st.Change):
        cells = ", ".join(key.text if key else ".." for key in statement.cells)
        return {statement.target.name + (f"[{cells}]" if cells else ""): statement}
    return {type(statement) if isinstance(statement, ONCE) else id(statement): statement}


def _replaced(statement: st.Statement, replacing: dict[Hashable, st.Statement]) -> list[st.Statement]:
    """What is left of an inherited statement."""
    if replacing.keys().isdisjoint(_parts(statement)):
        return [statement]
    if isinstance(statement, st.Points) and st.Points not in replacing:
        return [
            statement.model_copy(update={"columns": tuple(c for c in statement.columns if c.name not in replacing)})
        ]
    if isinstance(statement, st.Competing):
        members = (replacing.get(each.name, each) for each in statement.decrements)
        return [statement.model_copy(update={"decrements": tuple(m for m in members if isinstance(m, st.Decrement))})]
    if isinstance(statement, st.Decrement | st.State) and type(replacing[statement.name]) is type(statement):
        return [replacing[statement.name]]
    return []


def _with_role(statement: st.Statement, inherited: dict[Hashable, st.Statement]) -> st.Statement:
    """A formula that replaces an income is an income, or it would silently drop out of the cash flow."""
    if isinstance(statement, st.Formula) and statement.role == "formula":
        earlier = inherited.get(statement.name)
        if isinstance(earlier, st.Formula):
            return statement.model_copy(update={"role": earlier.role})
    return statement

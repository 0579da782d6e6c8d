"""The commands that account for a number: `explain` and `change`."""

from pathlib import Path
from typing import Annotated

import typer

from thiele.cli import documents
from thiele.cli.options import (
    Backend,
    Date,
    Input,
    Json,
    Scenarios,
    Seed,
    Set,
    Spec,
    Under,
    pairs,
    print_json,
    reporting,
)
from thiele.cli.reports import workbook
from thiele.cli.reports.figures import formatted
from thiele.cli.saving import check_document, save_change, write_whole
from thiele.cli.tables import COLUMNS_TOGETHER, print_change, print_table
from thiele.errors import printable, wrong_call
from thiele.internal.changes import explain_change
from thiele.internal.explaining import NO_VALUE, Explanation, Line, Projection
from thiele.internal.movements import explain_movement
from thiele.internal.workspace import Workspace


def explain(
    spec: Spec,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Any value, or a product.")],
    point: Annotated[str | None, typer.Option(metavar="ID", help='The policy\'s identifier, or "line 2".')] = None,
    step: Annotated[int | None, typer.Option(metavar="N", help="The step, from 0.")] = None,
    scenario: Annotated[int | None, typer.Option(metavar="N", help="The scenario, from 1.")] = None,
    depth: Annotated[int, typer.Option(metavar="N", min=0, help="How many levels of the tree.")] = 2,
    under: Under = None,
    changes: Set = None,
    inputs: Input = None,
    date: Date = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    backend: Backend = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Save the projection.")] = None,
) -> None:
    """Show a value with all that went into it, or one policy's projection."""
    with reporting():
        if out and (out.suffix.lower() != ".xlsx" or step is not None):
            raise wrong_call("--out saves a whole projection as a workbook: give a .xlsx file, and no --step")
        workspace = Workspace.load(spec, pairs("--input", inputs), backend, date)
        found = Explanation(
            workspace,
            name,
            point=point,
            step=step,
            scenario=scenario,
            under=under or (),
            changes=pairs("--set", changes),
            scenarios=scenarios,
            seed=seed,
        )
        if found.has_tree:
            print(*(printable(text) for line in found.tree(depth) for text in _texts(line)), sep="\n", end="\n\n")
        title = f"{name}, point {point}" if point else name
        if found.scenario:
            title += f", scenario {found.scenario}"
        if out:
            book = workbook.of_projection(title, found.projection(), found.audit)
            write_whole(out, {out: lambda file: file.write_bytes(book)}, workspace.project.files)
        elif found.has_projection:
            _print_projection(title, found.projection())


def _texts(line: Line) -> list[str]:
    indent, value = "|  " * line.depth, line.value
    if value is None:
        return [indent + line.name]
    if isinstance(value, Exception):
        said = f"has no value: {value.args[0]}"
    else:
        said = f"is {value:,.10g}" if isinstance(value, float) else f'is "{value}"'
    place = f"  ({line.place})" if line.place else ""
    head = f"{indent}{line.name} {said}{place}  [{line.source}]"
    return [head, f"{indent}  {line.formula}"] if line.formula else [head]


def _print_projection(title: str, found: Projection) -> None:
    print(printable(title), end="\n\n")
    if found.constants:
        print_table(("name", "value"), (list(found.constants), formatted(list(found.constants.values()), False)), 1)
    texts = {}
    for name, values in found.columns.items():
        known = iter(formatted([value for value in values if value not in (None, NO_VALUE)]))
        texts[name] = [value or "" if value in (None, NO_VALUE) else next(known) for value in values]
    step, *names = texts
    for first in range(0, len(names), COLUMNS_TOGETHER):
        headers = [step, *names[first : first + COLUMNS_TOGETHER]]
        print_table(headers, [texts[name] for name in headers], labels=1)
    for note in found.notes:
        print(printable(f"{NO_VALUE}: {note}"))


def change(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The spec as it was.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The spec as it is. It may be the same file.")],
    of: Annotated[str, typer.Option(metavar="RESULT", help="The single number that moved, or a cell: NAME[KEY].")],
    movement: Annotated[
        bool, typer.Option("--movement", help="Between two dates: show flows, unwind, exits, data and new business.")
    ] = False,
    old_date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="As --date, for OLD.")] = None,
    new_date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="As --date, for NEW.")] = None,
    old_input: Annotated[list[str] | None, typer.Option(metavar="NAME=FILE", help="As --input, for OLD.")] = None,
    new_input: Annotated[list[str] | None, typer.Option(metavar="NAME=FILE", help="As --input, for NEW.")] = None,
    under: Under = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    backend: Backend = None,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save as .html, .xlsx or .json.")] = None,
) -> None:
    """Split the move in a result among the assumptions and tables that changed."""
    with reporting():
        check_document(out, has_page=True)
        before = Workspace.load(old, pairs("--old-input", old_input), backend, old_date)
        after = Workspace.load(new, pairs("--new-input", new_input), backend, new_date)
        found = (explain_movement if movement else explain_change)(before, after, of, under or [], scenarios, seed)
        document = documents.of_change(found)
        try:
            if out:
                save_change(
                    found, document | {"audit": found.audit}, out, [*before.project.files, *after.project.files]
                )
        finally:
            if as_json:
                print_json(document)
            else:
                print_change(found)

"""The commands that account for a number: `explain` and `change`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import thiele
from thiele.changes import explain_change
from thiele.cli.options import Input, Json, Scenarios, Seed, Set, Spec, Under, pairs, print_json, reporting
from thiele.cli.saving import write_whole
from thiele.cli.tables import formatted, print_table
from thiele.errors import printable, wrong_call
from thiele.explaining import Explanation, Line

_COLUMNS_TOGETHER = 6


def explain(
    spec: Spec,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Any value, or a product.")],
    point: Annotated[str | None, typer.Option(metavar="ID", help="The policy's identifier, or its line.")] = None,
    step: Annotated[int | None, typer.Option(metavar="N", help="The step, from 0.")] = None,
    scenario: Annotated[int | None, typer.Option(metavar="N", help="The scenario, from 1.")] = None,
    depth: Annotated[int, typer.Option(metavar="N", min=0, help="How many levels of the tree.")] = 2,
    under: Under = None,
    changes: Set = None,
    inputs: Input = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.xlsx", help="Save the projection.")] = None,
) -> None:
    """Show a value with all that went into it, or one policy's projection."""
    with reporting():
        if out and (out.suffix.lower() != ".xlsx" or step is not None):
            raise wrong_call("--out saves a whole projection as a workbook: give a .xlsx file, and no --step")
        model = thiele.load(spec, pairs("--input", inputs))
        found = Explanation(
            model,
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
        title = name + f", point {point}" * bool(point) + f", scenario {found.scenario}" * bool(found.scenario)
        if out:
            from thiele.cli.reports import workbook

            book = workbook.of_projection(title, found.projection(), found.audit)
            write_whole(out, {out: lambda file: file.write_bytes(book)}, model._files())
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
    head = f"{indent}{line.name} {said}" + f"  ({line.place})" * bool(line.place) + f"  [{line.source}]"
    return [head, *[f"{indent}  {line.formula}"] * bool(line.formula)]


def _print_projection(title: str, columns: dict[str, list[Any]]) -> None:
    print(printable(title), end="\n\n")
    texts = {}
    for name, values in columns.items():
        known = iter(formatted([value for value in values if value is not None]))
        texts[name] = ["" if value is None else next(known) for value in values]
    step, *names = texts
    for first in range(0, len(names), _COLUMNS_TOGETHER):
        headers = [step, *names[first : first + _COLUMNS_TOGETHER]]
        print_table(headers, [texts[name] for name in headers], labels=1)


def change(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The spec as it was.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The spec as it is.")],
    of: Annotated[str, typer.Option(metavar="RESULT", help="The single number that moved.")],
    under: Under = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Split the move in a result among the assumptions and tables that changed."""
    with reporting():
        found = explain_change(thiele.load(old), thiele.load(new), of, under or [], scenarios, seed)
        if as_json:
            return print_json(asdict(found))
        parts = sorted(found.parts.items(), key=lambda part: -abs(part[1]))
        rows = [
            (f"{of}, old", found.old),
            *((f"  {name}" + " *" * (name in found.jumps), part) for name, part in parts),
            ("  formulas, points and keys", found.other),
            ("  remainder", found.remainder),
            (f"{of}, new", found.new),
        ]
        names, values = zip(*rows, strict=True)
        jumps = "* It can move a jump, whose effect is in the remainder." * bool(found.jumps)
        return print_table(("", "value"), (names, formatted(values)), labels=1, footer=jumps)

"""What the commands share: their options, and how they report errors."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import thiele
from thiele.errors import CallError, exhaustion_explained, stand_ins_warned, wrong_call

Spec = Annotated[Path, typer.Argument(metavar="SPEC", help="A .thiele file.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set an assumption.")]
Under = Annotated[list[str] | None, typer.Option("--under", metavar="MARGIN", help="Apply a margin to everything.")]
Input = Annotated[list[str] | None, typer.Option("--input", metavar="NAME=FILE", help="Replace points or a table.")]
Date = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Replace the spec's valuation date.")]
Scenarios = Annotated[int | None, typer.Option(metavar="N", help="The number of scenarios.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed of the random draws.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or 'local' to start workers.")]
Backend = Annotated[
    str | None,
    typer.Option(metavar="native|jax", help="Whose code runs the model. Default: THIELE_BACKEND, or native."),
]
NoChecks = Annotated[bool, typer.Option("--no-checks", help="Leave out the spec's own checks.")]
Document = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Save as .xlsx or .json.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False))


def pairs(option: str, given: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise wrong_call(f"{option} takes a name, '=' and a value, but is given '{text}'")
        if found.setdefault(name, value) != value:
            raise wrong_call(f"{option} gives '{name}' two values")
    return found


@contextmanager
def reporting() -> Iterator[None]:
    """Print warnings and errors to standard error, and turn errors into the exit status."""
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, *details: Any, **more: Any) -> None:
            if isinstance(message, thiele.ThieleWarning):
                print(message, end="\n\n", file=sys.stderr)
            else:
                show_other(message, *details, **more)

        warnings.simplefilter("always", thiele.ThieleWarning)
        warnings.showwarning = show
        try:
            remedy = "run fewer points or scenarios, or ask for smaller results"
            with stand_ins_warned(), exhaustion_explained("this command", remedy):
                yield
        except thiele.ThieleError as error:
            print(error, file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, CallError) else 1) from None

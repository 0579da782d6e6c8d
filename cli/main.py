"""The commands and their options."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import thiele
from thiele import catalogue
from thiele.cli import documents, tables
from thiele.cli.interrupts import run_interruptibly
from thiele.cli.progress import progress_bar
from thiele.cli.saving import check_destination, save
from thiele.errors import CallError, printable, wrong_call

app = typer.Typer(
    help="Thiele compiles life-insurance models: reserves, their distribution, and every derivative.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Spec = Annotated[Path, typer.Argument(metavar="SPEC", help="A .thiele file.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set an assumption.")]
Under = Annotated[list[str] | None, typer.Option("--under", metavar="MARGIN", help="Apply a margin to everything.")]
Input = Annotated[list[str] | None, typer.Option("--input", metavar="NAME=FILE", help="Replace points or a table.")]
Scenarios = Annotated[int | None, typer.Option(metavar="N", help="The number of scenarios.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed of the random draws.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or 'local' to start workers.")]
NoChecks = Annotated[bool, typer.Option("--no-checks", help="Leave out the spec's own checks.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"thiele {thiele.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def check(
    spec: Spec,
    inputs: Input = None,
    plan: Annotated[bool, typer.Option("--plan", help="Show axes, passes and costly work.")] = False,
) -> None:
    """Check a spec and its data, without running it."""
    with _reporting():
        model = thiele.load(spec, _pairs("--input", inputs))
        print(f"{spec}: no errors found without running it. Results: {', '.join(model.results) or 'none'}")
        if plan:
            print("", *model._plan(), sep="\n")


@app.command()
def run(
    spec: Spec,
    result: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Work out only this, which may be any name.")
    ] = None,
    changes: Set = None,
    under: Under = None,
    inputs: Input = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    no_checks: NoChecks = False,
    cluster: Cluster = None,
    as_json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Save to a .json file, or to a folder of CSV files.")
    ] = None,
) -> None:
    """Work out the results of a spec."""
    with _reporting():
        values, files = _pairs("--set", changes), _pairs("--input", inputs)
        if out:
            check_destination(out)
        model = thiele.load(spec, files)
        with progress_bar() as progress:
            found = model.run(
                result,
                set=values,
                under=under or (),
                scenarios=scenarios,
                seed=seed,
                checks=not no_checks,
                cluster=cluster,
                progress=progress,
            )
        if as_json:
            _print_json(documents.of_run(found))
        else:
            tables.print_run(found)
        if out:
            save(found, out, model._files())


@app.command()
def sens(
    spec: Spec,
    of: Annotated[str, typer.Option(metavar="RESULT", help="The single number to differentiate.")],
    wrt: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only by this assumption, table or column.")
    ] = None,
    cells: Annotated[
        bool, typer.Option("--cells", help="A row for each cell of a table, or point of a column.")
    ] = False,
    changes: Set = None,
    under: Under = None,
    inputs: Input = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    no_checks: NoChecks = False,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Differentiate a result by every assumption and table."""
    with _reporting():
        values = _pairs("--set", changes)
        model = thiele.load(spec, _pairs("--input", inputs))
        with progress_bar() as progress:
            found = model.sensitivities(
                of,
                wrt,
                set=values,
                under=under or (),
                scenarios=scenarios,
                seed=seed,
                checks=not no_checks,
                cluster=cluster,
                progress=progress,
            )
        if as_json:
            _print_json(documents.of_sensitivities(found))
        else:
            tables.print_sensitivities(found, cells)


@app.command("tables")
def soa_tables(
    words: Annotated[list[str], typer.Argument(metavar="WORDS | ID", help="Words to search for, or a table's number.")],
) -> None:
    """Search the SOA's tables, or show one with its keys and ranges."""
    with _reporting():
        if len(words) == 1 and words[0].isdecimal():
            print(*map(printable, catalogue.describe(int(words[0]))), sep="\n")
        else:
            tables.print_listings(catalogue.search(words))


def _print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False))


def _pairs(option: str, given: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise wrong_call(f"{option} takes a name, '=' and a value, but is given '{text}'")
        if pairs.setdefault(name, value) != value:
            raise wrong_call(f"{option} gives '{name}' two values")
    return pairs


@contextmanager
def _reporting() -> Iterator[None]:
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
            yield
        except thiele.ThieleError as error:
            print(error, file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, CallError) else 1) from None
        except MemoryError:
            print("error: this run needs more memory than the machine has", file=sys.stderr)
            raise typer.Exit(1) from None


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks a character of some label should not stop the run.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    run_interruptibly(lambda: app(prog_name="thiele"))

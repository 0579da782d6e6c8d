"""The commands and their options."""

import gc
import logging
import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import thiele
from thiele.cli import authoring, documents, tables, tracing
from thiele.cli.interrupts import run_interruptibly
from thiele.cli.options import (
    Backend,
    Cluster,
    Date,
    Document,
    Input,
    Json,
    NoChecks,
    Scenarios,
    Seed,
    Set,
    Spec,
    Under,
    pairs,
    print_json,
    reporting,
)
from thiele.cli.progress import progress_bar
from thiele.cli.reports import workbook
from thiele.cli.saving import check_destination, check_document, save, save_document
from thiele.errors import printable, wrong_call
from thiele.internal import catalogue
from thiele.internal.curvature import curvature
from thiele.internal.inspection import ir_lines, plan_lines
from thiele.internal.workspace import Workspace

app = typer.Typer(
    help="Thiele compiles life-insurance models: reserves, their distribution, and every derivative.",
    add_completion=False,
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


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
    date: Date = None,
    plan: Annotated[bool, typer.Option("--plan", help="Show axes, passes and costly work.")] = False,
    ir: Annotated[bool, typer.Option("--ir", help="Show the graph and the program after each pass.")] = False,
) -> None:
    """Check a spec and its data, without running it."""
    with reporting():
        workspace = Workspace.load(spec, pairs("--input", inputs), date=date)
        print(f"{spec}: no errors found without running it. Results: {', '.join(workspace.result_names) or 'none'}")
        if plan:
            print("", *plan_lines(workspace), sep="\n")
        if ir:
            print("", *map(printable, ir_lines(workspace)), sep="\n")


@app.command()
def run(
    spec: Spec,
    result: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Work out only this, which may be any name.")
    ] = None,
    changes: Set = None,
    under: Under = None,
    inputs: Input = None,
    date: Date = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    no_checks: NoChecks = False,
    cluster: Cluster = None,
    backend: Backend = None,
    as_json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Save as .xlsx, .html, .json, .parquet or a folder of CSV.")
    ] = None,
    of: Annotated[str | None, typer.Option(metavar="RESULT", help="Whose sensitivities a report shows.")] = None,
) -> None:
    """Work out the results of a spec."""
    with reporting():
        values, files = pairs("--set", changes), pairs("--input", inputs)
        if out:
            check_destination(out)
        if of and not (out and out.suffix.lower() == ".html"):
            raise wrong_call("--of chooses the sensitivities of a report, so it needs --out with a .html file")
        workspace = Workspace.load(spec, files, backend, date)
        with progress_bar() as progress:
            found = workspace.run(
                result,
                set=values,
                under=under or (),
                scenarios=scenarios,
                seed=seed,
                checks=not no_checks,
                cluster=cluster,
                progress=progress,
            )
        # Neither a closed pipe nor a full disk should lose the other copy of the results.
        try:
            if out:
                save(workspace, found, out, of)
        finally:
            if as_json:
                print_json(documents.of_run(found))
            else:
                tables.print_run(workspace, found)


@app.command()
def sens(
    spec: Spec,
    of: Annotated[
        str, typer.Option(metavar="RESULT", help="The single number to differentiate, or a cell: NAME[KEY].")
    ],
    wrt: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only by this assumption, table or column.")
    ] = None,
    cells: Annotated[
        bool, typer.Option("--cells", help="A row for each cell of a table, or point of a column.")
    ] = False,
    second: Annotated[bool, typer.Option("--second", help="Second derivatives too.")] = False,
    changes: Set = None,
    under: Under = None,
    inputs: Input = None,
    date: Date = None,
    scenarios: Scenarios = None,
    seed: Seed = None,
    no_checks: NoChecks = False,
    cluster: Cluster = None,
    backend: Backend = None,
    as_json: Json = False,
    out: Document = None,
) -> None:
    """Differentiate a result by every assumption and table."""
    with reporting():
        check_document(out)
        values = pairs("--set", changes)
        workspace = Workspace.load(spec, pairs("--input", inputs), backend, date).naming(of)
        with progress_bar() as progress:
            found = workspace.sensitivities(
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
        bends = curvature(workspace, found, under or []) if second else None
        try:
            if out:
                book = partial(workbook.of_sensitivities, found, bends)
                save_document(
                    out,
                    documents.of_sensitivities(found, bends) | {"audit": found.audit},
                    book,
                    workspace.project.files,
                )
        finally:
            if as_json:
                print_json(documents.of_sensitivities(found, bends))
            else:
                tables.print_sensitivities(found, cells)
                if bends:
                    tables.print_curvature(bends)


@app.command("tables")
def soa_tables(
    words: Annotated[list[str], typer.Argument(metavar="WORDS | ID", help="Words to search for, or a table's number.")],
) -> None:
    """Search the SOA's tables, or show one with its keys and ranges."""
    with reporting():
        if len(words) == 1 and words[0].isdecimal():
            print(*map(printable, catalogue.describe(int(words[0]))), sep="\n")
        else:
            tables.print_listings(catalogue.search(words))


for command in (tracing.explain, tracing.change, authoring.new, authoring.fmt, authoring.lsp):
    app.command()(command)


def main() -> None:
    # What is imported lasts as long as the command, so the collector need not walk it again and again.
    gc.freeze()
    # Left to itself, JAX would also start any GPU, and could take most of its memory.
    os.environ["JAX_PLATFORMS"] = "cpu"
    # Dask logs a traceback when it loses its scheduler, and the run's own error says so already.
    logging.getLogger("distributed.client").disabled = True
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks a character of some label should not stop the run.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    run_interruptibly(lambda: app(prog_name="thiele"))

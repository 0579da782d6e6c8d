"""Writes results to files: each whole or not at all, and never over an input."""

import json
import os
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from thiele.cli import documents
from thiele.cli.file_names import file_names
from thiele.cli.interrupts import scratch, uninterrupted
from thiele.cli.reports import workbook
from thiele.cli.reports.chart_library import import_matplotlib
from thiele.errors import fault, warn, wrong_call
from thiele.internal.changes import Change
from thiele.internal.overview import Overview
from thiele.internal.results import RunResults
from thiele.internal.workspace import Workspace

Writers = dict[Path, Callable[[Path], object]]

_ROWS_AT_A_TIME = 250_000


def check_destination(path: Path) -> None:
    _check_name(path)
    if path.suffix.lower() not in ("", ".json", ".xlsx", ".html", ".parquet") and not path.is_dir():
        choices = "give a .xlsx, .html or .json file, a folder for CSV files, or a folder whose name ends in .parquet"
        raise wrong_call(f"--out cannot write a {path.suffix} file", choices)


def check_document(path: Path | None, has_page: bool = False) -> None:
    if path:
        _check_name(path)
        if path.suffix.lower() not in (".json", ".xlsx", *[".html"] * has_page):
            raise wrong_call(f"here --out takes a {'.html, ' * has_page}.xlsx or .json file")


def _check_name(path: Path) -> None:
    if path.name.lower() in (".json", ".xlsx", ".html", ".parquet", ".csv"):
        raise wrong_call(f"--out needs a name before the ending, as in results{path.name}")


def save_document(path: Path, document: dict[str, Any], book: Callable[[], bytes], inputs: list[Path]) -> None:
    is_json = path.suffix.lower() == ".json"
    write_whole(
        path, {path: partial(_write_json, document) if is_json else lambda file: file.write_bytes(book())}, inputs
    )


def save_change(change: Change, document: dict[str, Any], path: Path, inputs: list[Path]) -> None:
    if path.suffix.lower() == ".html":
        import_matplotlib()
        from thiele.cli.reports import page

        text = page.of_change(change)
        write_whole(path, {path: lambda file: file.write_text(text, encoding="utf-8")}, inputs)
    else:
        save_document(path, document, partial(workbook.of_change, change), inputs)


def save(workspace: Workspace, run: RunResults, path: Path, of: str | None) -> None:
    writers: Writers
    match path.suffix.lower():
        case ".json":
            writers = {path: partial(_write_json, documents.of_saved_run(run))}
        case ".xlsx":
            writers = {path: lambda file: file.write_bytes(workbook.of_run(Overview(workspace, run)))}
        case ".html":
            # The library for charts is slow to import.
            import_matplotlib()
            from thiele.cli.reports import page

            text = page.of_run(Overview(workspace, run), of)
            writers = {path: lambda file: file.write_text(text, encoding="utf-8")}
        case ending:
            kind, write = ("parquet", _write_parquet) if ending == ".parquet" else ("csv", _write_csv)
            writers = {
                path / file: partial(write, run, name) for name, file in file_names(list(run), kind, path).items()
            }
            writers[path / "audit.json"] = partial(_write_json, run.audit)
            _warn_of_leftovers(path, [*writers, *workspace.project.files])
    write_whole(path, writers, workspace.project.files)


def _warn_of_leftovers(folder: Path, own: list[Path]) -> None:
    """They would pass for this run's results, but are not this command's to delete."""
    known = {file.resolve() for file in own}
    left = [
        file.name
        for kind in ("csv", "parquet")
        for file in sorted(folder.glob(f"*.{kind}"))
        if file.resolve() not in known
    ]
    if left and (folder / "audit.json").exists():
        warn(
            f"{folder} also holds files that are not from this run, and that its audit record does not cover",
            ", ".join(left),
        )


def write_whole(path: Path, writers: Writers, inputs: list[Path]) -> None:
    """`path` is the one file, or the folder of several."""
    for file in writers:
        if file.exists() and any(file.samefile(used) for used in inputs):
            raise fault(f"--out would overwrite {file}, which is an input of this run")
    try:
        _write_all(path, writers)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise fault(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def _write_all(path: Path, writers: Writers) -> None:
    """Everything is written beside its place first. A new folder then appears in one move, and a file does too."""
    home = path if path.is_dir() else path.parent
    home.mkdir(parents=True, exist_ok=True)
    drafts = home / f".thiele-{uuid.uuid4().hex}.part"
    with scratch(drafts):
        for file, write in writers.items():
            write(drafts / file.name)
            with (drafts / file.name).open("rb+") as written:
                os.fsync(written.fileno())
        with uninterrupted:
            if path in writers or path.is_dir():
                for file in writers:
                    (drafts / file.name).replace(file)
            else:
                drafts.rename(path)


def _write_json(document: dict[str, Any], file: Path) -> None:
    file.write_text(json.dumps(document) + "\n", encoding="utf-8")


def _write_parquet(run: RunResults, name: str, file: Path) -> None:
    run.frame(name).write_parquet(file)


def _write_csv(run: RunResults, name: str, file: Path) -> None:
    # A spreadsheet would run such text as a formula. After an apostrophe it is text.
    text = pl.col(pl.String).str.replace(r"^[=+\-@\t\r]", "'$0")
    size = np.size(run[name])
    with file.open("wb") as stream:
        for first in range(0, size, _ROWS_AT_A_TIME):
            rows = range(first, min(first + _ROWS_AT_A_TIME, size))
            run.frame(name, rows).with_columns(text).write_csv(stream, include_header=not first)

"""Writes results to files: each whole or not at all, and never over an input."""

import json
import os
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from thiele import Run
from thiele.cli import documents
from thiele.cli.interrupts import scratch, uninterrupted
from thiele.errors import fault, wrong_call


def check_destination(path: Path) -> None:
    if path.suffix.lower() not in ("", ".json") and not path.is_dir():
        raise wrong_call(f"--out cannot write a {path.suffix} file", "give a .json file, or a folder for CSV files")


def save(run: Run, path: Path, inputs: list[Path]) -> None:
    writers: dict[Path, Callable[[Path], object]]
    if path.suffix.lower() == ".json":
        writers = {path: lambda file: file.write_text(json.dumps(documents.of_run(run)) + "\n")}
    else:
        writers = {path / f"{name}.csv": partial(_write_csv, run, name) for name in run}
    for file in writers:
        if file.exists() and any(file.samefile(used) for used in inputs):
            raise fault(f"--out would overwrite {file}, which is an input of this run")
    try:
        _write_all(path, writers)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise fault(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None


def _write_all(path: Path, writers: dict[Path, Callable[[Path], object]]) -> None:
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


def _write_csv(run: Run, name: str, file: Path) -> None:
    values = np.asarray(run[name])
    places = np.unravel_index(np.arange(values.size), values.shape) if values.ndim else ()
    columns = [labels.gather(place) for labels, place in zip(run._labels(name), places, strict=True)]
    columns.append(pl.Series(values.ravel().tolist() if values.dtype == object else values.ravel()))
    # A key may share its name with another column, so the header is written apart.
    with file.open("wb") as stream:
        stream.write(",".join([*run.axes(name), "value"]).encode() + b"\n")
        pl.DataFrame({str(place): column for place, column in enumerate(columns)}).write_csv(
            stream, include_header=False
        )

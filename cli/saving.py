"""Writes results to files: each whole or not at all, and never over an input."""

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from thiele import Run
from thiele.cli import documents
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
    drafts = {file: file.with_name(f".{file.name}.{os.getpid()}.part") for file in writers}
    try:
        for file, write in writers.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            write(drafts[file])
        for file, draft in drafts.items():
            draft.replace(file)
    except OSError as error:
        raise fault(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()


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

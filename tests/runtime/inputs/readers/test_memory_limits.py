"""A small file that would swell is refused before it does."""

import io
import zipfile

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers import error_of
from tests.runtime.inputs.readers.workbook_files import book_of, edited, saved
from thiele.runtime import memory


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "TOO_LITTLE_TO_ASK", 0)
    monkeypatch.setattr(memory, "room", lambda: memory.Room(2_000_000, "in this test"))


def parquet(**columns):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, compression="zstd")
    return stream.getvalue()


@pytest.mark.parametrize(
    "columns",
    [
        {"face": np.ones(200_000)},
        {"face": [1.0], "history": [[0] * 200_000]},
        {"face": [1.0], "note": ["x" * 3_000_000]},
    ],
)
def test_parquet_is_refused_from_its_footer(points, monkeypatch, columns):
    data = parquet(**columns)
    monkeypatch.delattr(pl, "read_parquet")
    assert len(data) < 10_000
    assert "of memory" in error_of(lambda: points(data))


def test_a_long_text_in_many_rows(points):
    assert "of memory" in error_of(lambda: points(parquet(face=np.ones(500), note=["x" * 10_000] * 500)))
    book = saved(book_of(["face", "note"], *[[1, "x" * 10_000]] * 300))
    assert "of memory" in error_of(lambda: points(book))


def test_a_damaged_footer(points):
    data = parquet(face=[1.0, 2.0])
    assert points(data)["face"] == [1, 2]
    assert "not a sound Parquet file" in error_of(lambda: points(data[:-40] + b"\xff" * 32 + data[-8:]))


def test_a_lazy_frame(reading):
    frame = pl.LazyFrame().select(face=pl.int_range(200_000))
    spec = 'product p { points from "p.csv" { face: number } }'
    assert "of memory" in error_of(lambda: reading(spec, inputs={"p": frame}))


def test_a_workbook_that_unpacks_to_too_much(points):
    data = edited(saved(book_of(["face"], [1])), "sheet1.xml", lambda xml: xml + b" " * 1_000_000)
    assert "unpacking data needs" in error_of(lambda: points(data))


def test_a_sheet_that_spans_too_much(points):
    book = book_of(["face"], [1])
    book.active["Z9999"] = 1
    assert "reaches Z9999, needs" in error_of(lambda: points(saved(book)))


def open_document(gap):
    """Two cells with empty rows between them, and the empty rows that such a file has below its data."""
    cell = '<table:table-row><table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    empty = '<table:table-row table:number-rows-repeated="{}"><table:table-cell/>'
    rows = [cell.format("face"), empty.format(gap), cell.format(7), empty.format(900_000), ""]
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text"))
    sheet = f'<table:table table:name="S">{"</table:table-row>".join(rows)}</table:table>'
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{sheet}</office:document-content>")
    return stream.getvalue()


def test_a_far_cell_in_an_open_document(points):
    assert points(open_document(gap=1))["face"] == [7]
    assert "opening data needs" in error_of(lambda: points(open_document(gap=100_000)))


def test_short_lines_below_a_wide_header(points):
    assert "of memory" in error_of(lambda: points("face" + ",x" * 1_000 + "\n1" * 1_000))

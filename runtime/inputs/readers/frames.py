"""Takes the columns of a pandas, Polars or Arrow table."""

from typing import Any

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import fault, wrong_call
from thiele.dsl.source import Span
from thiele.runtime.inputs.readers.grids import BYTES_PER_CELL
from thiele.runtime.memory import require


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:200]


def require_room_for(columns: list[pl.Series], name: str, span: Span | None) -> None:
    """Cells may share one stored text, and each gets its own copy as it is trimmed."""
    sizes = [int(each.str.len_bytes().cast(pl.Int64).sum()) for each in columns if each.dtype == pl.String]
    require(2 * max(sizes, default=0), f"the text of {name}", span=span)


def frame_columns(given: Any, name: str) -> list[pl.Series]:
    try:
        if isinstance(given, pl.LazyFrame):
            # A scan of a file knows its length without reading the rows.
            cells = given.select(pl.len()).collect().item() * len(given.collect_schema())
            require(cells * BYTES_PER_CELL // 2, f"the data frame for '{name}'", "filter it, or select fewer columns")
        if isinstance(given, pl.DataFrame | pl.LazyFrame):
            return given.lazy().collect().get_columns()
        if hasattr(given, "reset_index"):
            return _from_pandas(given if hasattr(given, "columns") else given.to_frame(given.name or "value"))
        if hasattr(given, "__arrow_c_stream__"):
            return pl.DataFrame(given).get_columns()
    except (pl.exceptions.PolarsError, TypeError, ValueError, ImportError) as error:
        raise fault(f"the data frame for '{name}' cannot be read", None, first_line(error)) from None
    raise wrong_call(f"the input for '{name}' must be a path or a data frame, not {type(given).__name__}")


def _from_pandas(frame: Any) -> list[pl.Series]:
    """Column by column, which needs no pyarrow, and takes mixed types and repeated names."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for header, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
            values = column.to_numpy().astype(
                "datetime64[us]" if column.dtype.kind == "M" else column.dtype, copy=False
            )
            columns.append(pl.Series(str(header), values))
        else:
            cells = column.to_numpy(object, na_value=None)
            columns.append(pl.Series(str(header), [None if cell is None else str(cell) for cell in cells], pl.String))
    return columns

"""Reads a Parquet file, once its footer shows that it will fit in memory."""

import io
from typing import Any

import polars as pl

from thiele.dsl.diagnostics import counted, fault
from thiele.runtime.inputs.readers.frames import first_line, require_room_for
from thiele.runtime.inputs.readers.grids import BYTES_PER_CELL, Wanted
from thiele.runtime.memory import require

# The numbers of the footer's fields, from the format's Thrift definition.
_ROWS, _ROW_GROUPS = 3, 4
_CHUNKS, _CHUNK_METADATA = 1, 3
_VALUES, _UNPACKED_BYTES = 5, 6


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and data.endswith(b"PAR1")


def read_parquet(data: bytes, name: str, wanted: Wanted) -> list[pl.Series]:
    try:
        rows, size = _size_when_read(data)
    except (ValueError, OverflowError, LookupError, TypeError, AttributeError, RecursionError):
        raise fault(f"{name} is not a sound Parquet file", wanted.span, "its footer is damaged") from None
    require(size, f"{name}, with {counted(rows, 'row')},", "split it, or drop unused columns", span=wanted.span)
    try:
        columns = pl.read_parquet(data).get_columns()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise fault(f"{name} is not a sound Parquet file", wanted.span, first_line(error)) from None
    require_room_for(columns, name, wanted.span)
    return columns


def _size_when_read(data: bytes) -> tuple[int, int]:
    """Its rows and bytes. Polars tells neither how many values are in lists nor how large the pages are."""
    length = int.from_bytes(data[-8:-4], "little")
    footer = _Thrift(data[-8 - length : -8]).struct()
    chunks = [chunk.get(_CHUNK_METADATA, {}) for group in footer.get(_ROW_GROUPS, ()) for chunk in group[_CHUNKS]]
    values = max(sum(chunk.get(_VALUES, 0) for chunk in chunks), footer[_ROWS])
    # Typed cells need no trimmed copy.
    return footer[_ROWS], values * BYTES_PER_CELL // 2 + sum(chunk.get(_UNPACKED_BYTES, 0) for chunk in chunks)


class _Thrift:
    """As much of Thrift's compact protocol as a footer uses. A struct is a dict, by the numbers of its fields."""

    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)

    def struct(self) -> dict[int, Any]:
        fields, number = {}, 0
        while opening := self._byte():
            step, kind = divmod(opening, 16)
            number = number + step if step else self._signed()
            # A truth is held in the field's own opening byte.
            fields[number] = kind == 1 if kind in (1, 2) else self._value(kind)
        return fields

    def _value(self, kind: int) -> Any:
        match kind:
            case 1 | 2 | 3:
                return self._byte()
            case 4 | 5 | 6:
                return self._signed()
            case 7:
                return [self._byte() for _ in range(8)]
            case 8:
                return self._stream.read(self._unsigned())
            case 9 | 10:
                count, of = divmod(self._byte(), 16)
                return [self._value(of) for _ in range(self._unsigned() if count == 15 else count)]
            case 12:
                return self.struct()
        raise ValueError(kind)

    def _byte(self) -> int:
        return self._stream.read(1)[0]

    def _unsigned(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            value |= ((byte := self._byte()) & 127) << shift
            if byte < 128:
                return value
        return value | (self._byte() & 1) << 63

    def _signed(self) -> int:
        value = self._unsigned()
        return (value >> 1) ^ -(value & 1)

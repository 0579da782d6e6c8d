"""Which options a kind of source can honour. No option is ignored."""

from enum import Enum

from thiele.dsl.diagnostics import Diagnostic, fault
from thiele.runtime.inputs.readers.decoding import contradicts_mark
from thiele.runtime.inputs.readers.grids import Wanted


class Source(Enum):
    TEXT = "a text file"
    WORKBOOK = "a workbook"
    PARQUET = "a Parquet file"
    FRAME = "a data frame"


_ONLY_FOR = {
    "sheet": (Source.WORKBOOK,),
    "range": (Source.WORKBOOK, Source.TEXT),
    "encoding": (Source.TEXT,),
    "widths": (Source.TEXT,),
}
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def applicable(wanted: Wanted, source: Source, name: str, notices: list[Diagnostic]) -> Wanted:
    """Without the options that describe the spec's own file, where a source of another kind replaces that."""
    options = wanted.options
    for option, sources in _ONLY_FOR.items():
        unset = type(options).model_fields[option].default
        if getattr(options, option) == unset:
            continue
        # A workbook's range says nothing of where a text file has its data.
        is_of_workbook = (wanted.replaces or "").lower().endswith(_WORKBOOK_SUFFIXES)
        if source not in sources or (option == "range" and is_of_workbook and source is Source.TEXT):
            _set_aside(f"'{option}' does not apply to {name}, which is {source.value}", wanted, notices)
            options = options.model_copy(update={option: unset})
    return wanted._replace(options=options)


def applicable_encoding(data: bytes, wanted: Wanted, name: str, notices: list[Diagnostic]) -> str | None:
    """The stated encoding, if the file's byte-order mark allows it."""
    stated = wanted.options.encoding
    if stated and contradicts_mark(data, stated):
        _set_aside(f'encoding "{stated}" does not apply to {name}, which is marked as Unicode', wanted, notices)
        return None
    return stated


def _set_aside(message: str, wanted: Wanted, notices: list[Diagnostic]) -> None:
    if wanted.replaces is None:
        raise fault(message, wanted.span, "leave that option out")
    notices.append(Diagnostic(message, wanted.span, (f"it is read without, in place of {wanted.replaces}",), "note"))

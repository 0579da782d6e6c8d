"""The kinds that each date function takes and gives."""

from typing import Literal

Kind = Literal["number", "label", "date", "unknown"]

SIGNATURES: dict[str, tuple[tuple[Kind, ...], Kind]] = {
    "date": (("number", "number", "number"), "date"),
    "add_months": (("date", "number"), "date"),
    **dict.fromkeys(("year_of", "month_of", "day_of"), (("date",), "number")),
    **dict.fromkeys(("days_between", "months_between", "age_last", "age_nearest"), (("date", "date"), "number")),
}

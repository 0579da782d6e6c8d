"""What all statements share."""

import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator

from thiele.dsl.expressions import Syntax

BUILT_IN_NAMES = ("t", "dt", "time", "year", "scenario")

Unit = Literal["per year", "per month", "years", "months", "per 100", "per 1_000", "spot"]
"""What a number measures. It changes no value, and serves only to warn of slips."""


def read_date(text: str) -> datetime.date | None:
    try:
        date = datetime.date.fromisoformat(text)
    except ValueError:
        return None
    return date if date.isoformat() == text else None


def not_built_in(name: str) -> str:
    if name in BUILT_IN_NAMES:
        raise ValueError(f"'{name}' is a built-in name, and cannot be defined")
    return name


class Statement(Syntax):
    pass


class Definition(Statement):
    """A statement that names a value. Its span is that of the name."""

    name: Annotated[str, AfterValidator(not_built_in)]

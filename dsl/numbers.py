"""Numbers as a spec writes them."""

import re
from decimal import Decimal

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"([-+]?(?:{_DIGITS}(?:\.{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]{{1,4}})?)(%|bp|)")
_SHIFTS = {"": 0, "%": -2, "bp": -4}

EXAMPLES = "numbers look like 750_000, 4.5%, 25bp or 2.7e-6"


def read_number(text: str) -> float | None:
    if not (match := _NUMBER.fullmatch(text)):
        return None
    # Shifting the decimal point makes 4.5% the very same number as 0.045.
    return float(Decimal(match[1]).scaleb(_SHIFTS[match[2]]))

"""Refuses a run that would exhaust memory, before anything is allocated."""

from thiele.dsl.diagnostics import fault

MOST_NUMBERS = 1_000_000_000


def check_size(numbers: int, what: str) -> None:
    if numbers > MOST_NUMBERS:
        raise fault(
            f"{what} would hold {numbers:,} numbers, and the limit is {MOST_NUMBERS:,}",
            None,
            "reduce it in the spec (total, pv, mean), or run fewer points or scenarios",
        )

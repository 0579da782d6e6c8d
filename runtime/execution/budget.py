"""Sets what a run would hold against the memory there is, before any of it is allocated."""

from collections.abc import Mapping
from typing import NamedTuple

from thiele.compiler.scheduling.stages import Stage
from thiele.dsl.diagnostics import fault
from thiele.runtime import memory

NUMBER_BYTES = 8
MOST_NUMBERS = 1_000_000_000
REMEDY = "run fewer points or scenarios, or reduce large results in the spec (total, pv, mean)"

_RESERVE = 250_000_000
"""Bytes for what is not counted: the stacks of threads, and memory that the allocator has yet to give back."""
_MOST_KEPT_DRAWS = 1_000_000_000
_SHARE_FOR_KEPT_DRAWS = 1 / 8


def check_size(numbers: int, what: str) -> None:
    if numbers > MOST_NUMBERS:
        raise fault(f"{what} would hold {numbers:,} numbers, and the limit is {MOST_NUMBERS:,}", None, REMEDY)


class Demand(NamedTuple):
    """The bytes that a run holds during one stage."""

    whole: int
    """The results so far, the values between stages, and any draws that this stage needs all at once."""
    each_chunk: int = 0
    chunks: int = 0
    """The most that could be under way together."""


Demands = Mapping[Stage | None, Demand]
"""None stands for the end of the run, when the results are handed over."""


class Allowance(NamedTuple):
    at_once: Mapping[Stage | None, int]
    """How many chunks may be under way together."""
    keeps_draws: bool
    """Whether there is room to make the draws whole, and to keep them for the next run."""


def is_slight(demands: Demands, draw_bytes: int) -> bool:
    at_full_speed = max(each.whole + each.chunks * each.each_chunk for each in demands.values())
    return at_full_speed + draw_bytes <= memory.TOO_LITTLE_TO_ASK


def allowance(demands: Demands, draw_bytes: int, largest: str) -> Allowance:
    """A run that is short of memory gives up speed first. It is refused only if one chunk at a time would not fit."""
    if is_slight(demands, draw_bytes):
        return Allowance({stage: each.chunks for stage, each in demands.items()}, True)
    least = max(each.whole + each.each_chunk for each in demands.values())
    room, reserve = memory.room(), min(_RESERVE, least)
    if least + reserve > room.size:
        raise memory.refusal(least + reserve, room, "this run", largest, REMEDY)
    spare = room.size - reserve
    keeps_draws = draw_bytes <= min(_MOST_KEPT_DRAWS, _SHARE_FOR_KEPT_DRAWS * (spare - least))
    spare -= draw_bytes if keeps_draws else 0

    def at_once(demand: Demand) -> int:
        # Each further thread has its own stack and heap, so the chunks get only half of what is left.
        return max(1, min(demand.chunks, (spare - demand.whole) // 2 // max(demand.each_chunk, 1)))

    return Allowance({stage: at_once(each) for stage, each in demands.items()}, keeps_draws)

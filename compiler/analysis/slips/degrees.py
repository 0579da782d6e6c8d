"""The degree of a value in the number of policies: an amount for one policy has degree 0, and `in_force` 1."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

_HIGHEST = 3


class Term(NamedTuple):
    """One kind of term in a sum."""

    live: int = 0
    """The power of a count that changes with the steps, such as `in_force` or `deaths`."""
    opening: int = 0
    """The power of the count that enters."""
    is_expected: bool = False
    """It allows for survival in some other way, as the chance that a life is alive does."""
    is_at_entry: bool = False
    is_initial: bool = False
    """It comes from the value with which a recursion starts."""


Degree = frozenset[Term | None]
"""The kinds of term in a value. None stands for any that cannot be told."""

ZERO: Degree = frozenset()
UNKNOWN: Degree = frozenset([None])
PLAIN: Degree = frozenset([Term()])
LIVE: Degree = frozenset([Term(live=1)])
OPENING: Degree = frozenset([Term(opening=1)])
EXPECTED: Degree = frozenset([Term(is_expected=True)])
AT_ENTRY: Degree = frozenset([Term(is_at_entry=True)])
INITIAL: Degree = frozenset([Term(is_initial=True)])


def either(degrees: Iterable[Degree]) -> Degree:
    return ZERO.union(*degrees)


@lru_cache(maxsize=1024)
def times(left: Degree, right: Degree) -> Degree:
    return frozenset(_product(one, other) if one and other else None for one in left for other in right)


def _product(one: Term, other: Term) -> Term | None:
    live, opening = one.live + other.live, one.opening + other.opening
    flags = (bool(first or second) for first, second in zip(one[2:], other[2:], strict=True))
    return Term(live, opening, *flags) if max(abs(live), abs(opening)) <= _HIGHEST else None


@lru_cache(maxsize=1024)
def power(base: Degree, exponent: float) -> Degree:
    """Only a sum of terms that are alike has one."""
    powers = {term[:2] if term else None for term in base}
    if len(powers) != 1 or (both := powers.pop()) is None:
        return UNKNOWN if base else ZERO
    live, opening = (each * exponent for each in both)
    if live % 1 or opening % 1 or max(abs(live), abs(opening)) > _HIGHEST:
        return UNKNOWN
    return frozenset([Term(int(live), int(opening), any(term and term.is_expected for term in base))])


def is_plain(degree: Degree) -> bool:
    return all(term and not (term.live or term.opening) for term in degree)


def over_steps(degree: Degree) -> Degree:
    """A present value or a sum of what those in force are paid: an expected amount for those who enter."""
    return frozenset(term and Term(0, term.opening + term.live, term.is_expected or term.live != 0) for term in degree)


def is_certain(degree: Degree) -> bool:
    return all(term and not term.live for term in degree)


def are_shares(degree: Degree) -> bool:
    return bool(degree) and all(map(is_a_share, degree))


def is_a_share(term: Term | None) -> bool:
    """Whether it is for those who are still there."""
    return term is not None and (term.live == 1 or (term.is_expected and not term.live))

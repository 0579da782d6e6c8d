"""Finds a root of many equations at once. Each takes its own course, and one trial serves them all.

The search has one loop with one call of the equation, so that JAX traces little, even for an unknown inside another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

SAMPLES = 32
MOST_TRIALS = 1_000
TOLERANCE = 1e-13
"""A bracket is closed once it is this share of its place wide."""
SURELY_CLOSED = 1e-11
"""Where an equation cannot jump, a gap that is this share of the lesser at a bracket's first ends needs no test."""
NEARBY = 1e-3
"""Any other must be this share of the gap at a trial this share further off. Beside a jump the two are alike."""

_SAMPLING, _NARROWING, _TESTING_ONE_SIDE, _TESTING_THE_OTHER, _FINISHED = range(5)
_SECOND_SWEEP = SAMPLES + 2
"""The high end is sample 0, and the first sweep goes up from the low end. The second also looks beside faults."""

Gap = Callable[[Any], Any]
"""The left side less the right at some trial values, and NaN where that is at fault."""


class Looping(Protocol):
    xp: Any

    def loop(self, going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any: ...


class _Trial(NamedTuple):
    place: Any
    gap: Any


class _Search(NamedTuple):
    count: Any
    phase: Any
    sample: Any
    """The number of the next."""
    passed: _Trial
    """The sweep has come this far."""
    new: _Trial
    old: _Trial
    """With `new`, the ends of the bracket."""
    share: Any
    """How far from the new end to the old the next trial lies."""
    first_width: Any
    first_gap: Any
    has_edge: Any
    """Whether a sample that is at fault lies beside one that is not."""
    root: Any


def find_roots(gap: Gap, low: Any, high: Any, can_jump: bool, backend: Looping) -> Any:
    """A root between the ends, if they lie on opposite sides; or else the lowest that the samples show, or NaN."""
    xp, steps = backend.xp, _Steps(backend.xp, low, high, can_jump)
    zero, blank = xp.zeros_like(low), _Trial(low * xp.nan, low * xp.nan)
    start = _Search(
        xp.asarray(0), zero + _SAMPLING, zero, blank, blank, blank, zero, zero, zero, zero > 0, low * xp.nan
    )

    def step(search: _Search) -> _Search:
        place = steps.next_place(search)
        found = gap(place)
        return steps.after(search, _Trial(place, xp.where(xp.isfinite(found), found, xp.nan)))

    return backend.loop(lambda s: (s.count < MOST_TRIALS) & xp.any(s.phase != _FINISHED), step, start).root


class _Steps:
    def __init__(self, xp: Any, low: Any, high: Any, can_jump: bool) -> None:
        self._xp, self._low, self._high = xp, low, high
        self._surely_closed = 0 if can_jump else SURELY_CLOSED
        self._upward = xp.sign(high - low)

    def _chosen(self, which: Any, this: Any, that: Any) -> Any:
        """Between two arrays, trials or searches."""
        if this is that:
            return this
        if isinstance(this, _Trial | _Search):
            return type(this)(*(self._chosen(which, *pair) for pair in zip(this, that, strict=True)))
        return self._xp.where(which, this, that)

    def _side(self, trial: _Trial) -> Any:
        """A fault is a third side."""
        return self._xp.where(self._xp.isnan(trial.gap), 2.0, self._xp.sign(trial.gap))

    def _straddle(self, a: _Trial, b: _Trial) -> Any:
        return self._xp.sign(a.gap) * self._xp.sign(b.gap) < 0

    def _is_before(self, a: _Trial, b: _Trial) -> Any:
        """In the order of a sweep, which runs downward if the range does."""
        return self._upward * (b.place - a.place) > 0

    def _best(self, search: _Search) -> _Trial:
        is_newer = (abs(search.new.gap) <= abs(search.old.gap)) | self._xp.isnan(search.old.gap)
        best: _Trial = self._chosen(is_newer, search.new, search.old)
        return best

    def _size(self, search: _Search, least: float) -> Any:
        """What a width is a share of. At a root of 0 that is a millionth of the first bracket, or `least` if less."""
        return self._xp.maximum(abs(self._best(search).place), self._xp.minimum(1e-6 * search.first_width, least))

    def _least_share(self, search: _Search) -> Any:
        return TOLERANCE * self._size(search, 1e-6) / abs(search.old.place - search.new.place)

    def next_place(self, search: _Search) -> Any:
        xp, least = self._xp, self._least_share(search)
        number = xp.where(search.sample < _SECOND_SWEEP, search.sample - 1, search.sample - _SECOND_SWEEP)
        sample = xp.where(search.sample == 0, self._high, self._low + (self._high - self._low) * number / SAMPLES)
        inside = search.new.place + xp.clip(search.share, least, 1 - least) * (search.old.place - search.new.place)
        nearby = self._best(search).place + xp.where(search.phase == _TESTING_ONE_SIDE, 1, -1) * NEARBY * self._size(
            search, 1
        )
        place = xp.where(search.phase == _SAMPLING, sample, xp.where(search.phase == _NARROWING, inside, nearby))
        return xp.where(search.phase == _FINISHED, self._low, place)

    def after(self, search: _Search, trial: _Trial) -> _Search:
        moved = self._chosen(search.phase == _NARROWING, self._narrowed(search, trial), self._tested(search, trial))
        moved = self._chosen(search.phase == _SAMPLING, self._sampled(search, trial), moved)
        is_root = (trial.gap == 0) & (search.phase <= _NARROWING)
        moved = self._chosen(is_root, search._replace(phase=_FINISHED, root=trial.place), moved)
        finished: _Search = self._chosen(search.phase == _FINISHED, search, moved)
        return finished._replace(count=search.count + 1)

    def _sampled(self, search: _Search, trial: _Trial) -> _Search:
        xp, passed, sample = self._xp, search.passed, search.sample
        has_neighbour = (sample != 0) & (sample != _SECOND_SWEEP)
        is_edge = has_neighbour & (xp.isnan(trial.gap) != xp.isnan(passed.gap))
        has_edge = search.has_edge | is_edge
        is_last = (sample == _SECOND_SWEEP + SAMPLES) | ((sample == _SECOND_SWEEP - 1) & ~has_edge)
        onward = search._replace(
            phase=xp.where(is_last, _FINISHED, _SAMPLING), sample=sample + 1, passed=trial, has_edge=has_edge
        )
        bracket = search._replace(
            phase=_NARROWING,
            new=trial,
            old=passed,
            share=0.5,
            first_width=abs(trial.place - passed.place),
            first_gap=xp.fmin(abs(trial.gap), abs(passed.gap)),
        )
        opens = (has_neighbour & self._straddle(trial, passed)) | (is_edge & (sample > _SECOND_SWEEP))
        sampled: _Search = self._chosen(opens & (trial.place != passed.place), bracket, onward)
        return sampled

    def _narrowed(self, search: _Search, trial: _Trial) -> _Search:
        """Chandrupatla's method (1997): inverse quadratic interpolation where that is safe, and bisection elsewhere."""
        xp, side = self._xp, self._side(trial)
        is_like_new, is_like_old = (side == self._side(end) for end in (search.new, search.old))
        # A trial that is like neither end has a change on both its sides, and the lower is taken first.
        keeps_old = is_like_new | (~is_like_old & self._is_before(search.old, search.new))
        kept, dropped = self._chosen(keeps_old, search.old, search.new), self._chosen(keeps_old, search.new, search.old)
        (a, at_a), (b, at_b), (c, at_c) = trial, kept, dropped
        xi, phi = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
        curved = at_a / (at_b - at_a) * at_c / (at_b - at_c)
        curved = curved + (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
        is_safe = self._straddle(trial, kept) & (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        search = search._replace(new=trial, old=kept, share=xp.where(is_safe, curved, 0.5))

        best = self._best(search)
        is_sure = self._straddle(trial, kept) & (abs(best.gap) <= self._surely_closed * search.first_gap)
        closed = search._replace(
            phase=xp.where(is_sure, _FINISHED, _TESTING_ONE_SIDE), root=xp.where(is_sure, best.place, xp.nan)
        )
        narrowed: _Search = self._chosen(self._least_share(search) < 0.5, search, closed)
        return narrowed

    def _tested(self, search: _Search, trial: _Trial) -> _Search:
        best = self._best(search)
        failed = self._chosen(
            search.phase == _TESTING_ONE_SIDE, search._replace(phase=_TESTING_THE_OTHER), self._beyond(search)
        )
        is_root = abs(best.gap) <= NEARBY * abs(trial.gap)
        tested: _Search = self._chosen(is_root, search._replace(phase=_FINISHED, root=best.place), failed)
        return tested

    def _beyond(self, search: _Search) -> _Search:
        """The bracket closed on a jump, or on the edge of a fault. The second sweep starts, or goes on from there."""
        upper = self._chosen(self._is_before(search.old, search.new), search.new, search.old)
        return search._replace(phase=_SAMPLING, sample=self._xp.maximum(search.sample, _SECOND_SWEEP), passed=upper)

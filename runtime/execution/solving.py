"""Finds the unknowns of a spec, every point, scenario and key at once.

Each trial reruns what the equation depends on. The same search serves `run`, on NumPy arrays, and the
pure function, on JAX's.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import inputs, trial_of, unless_solving
from thiele.compiler.ir import supplied
from thiele.compiler.traversal import post_order

Known = Mapping[supplied.Source, Any]
"""The value of each unknown, and the slope of its equation there."""

SAMPLES = 32
MOST_TRIALS = 200
TOLERANCE = 1e-13
LARGEST_GAP = 1e-6
"""At a true root the two sides agree to this share of how far apart they were at the start."""


class Backend(Protocol):
    xp: Any

    def evaluator(self, node: Node, solve: Node) -> Callable[[Known], Any]:
        """A function that gives a value, spread over the axes of an unknown."""

    def slope(self, solve: Node, known: Known) -> Any: ...

    def loop(self, going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any: ...


def solves_in(roots: Sequence[Node]) -> list[Node]:
    return [node for node in post_order(roots, unless_solving) if isinstance(node.op, nd.Solve)]


def solved(roots: Sequence[Node], known: Known, backend: Backend, with_slopes: bool) -> Known:
    """Add each unknown that the roots need. One that has no root is NaN, and so a fault wherever it counts."""
    for solve in solves_in(roots):
        trial, slope = supplied.Trial(trial_of(solve)), supplied.Slope(trial_of(solve))
        if trial not in known:
            # An inner unknown that this one does not move is found once, not at every trial.
            steady = [inner for inner in solves_in(solve.args) if trial_of(solve) not in post_order([inner], inputs)]
            known = solved(steady, known, backend, with_slopes)
            known = {**known, trial: _root(solve, known, backend)}
        if with_slopes and slope not in known:
            known = solved(solve.args[:1], known, backend, with_slopes)
            known = {**known, slope: backend.slope(solve, known)}
    return known


def _root(solve: Node, known: Known, backend: Backend) -> Any:
    equation, low, high = (backend.evaluator(node, solve) for node in solve.args)

    def gap(value: Any) -> Any:
        return equation(
            solved(solve.args[:1], {**known, supplied.Trial(trial_of(solve)): value}, backend, with_slopes=False)
        )

    return _narrowed(gap, _bracket(gap, low(known), high(known), backend), backend)


class _Bracket(NamedTuple):
    """Two trials and the gaps there. The first is the newer."""

    a: Any
    at_a: Any
    b: Any
    at_b: Any


def _straddles(ends: _Bracket, xp: Any) -> Any:
    return (xp.sign(ends.at_a) * xp.sign(ends.at_b) <= 0) & xp.isfinite(ends.at_a) & xp.isfinite(ends.at_b)


def _chosen(which: Any, these: tuple[Any, ...], those: tuple[Any, ...], xp: Any) -> list[Any]:
    return [xp.where(which, this, that) for this, that in zip(these, those, strict=True)]


def _bracket(gap: Callable[[Any], Any], low: Any, high: Any, backend: Backend) -> _Bracket:
    """The whole range; or, where its ends are alike or at fault, the lowest part of it whose ends differ."""
    xp = backend.xp

    def sample(state: tuple[Any, _Bracket]) -> tuple[Any, _Bracket]:
        count, ends = state
        # The high end comes first, then the low, and then the samples upward from it.
        place = xp.where(count == 0, high, low + (high - low) * (count - 1) / SAMPLES)
        moved = _Bracket(place, gap(place), ends.a, ends.at_a)
        return count + 1, _Bracket(*_chosen(_straddles(ends, xp), ends, moved, xp))

    def going(state: tuple[Any, _Bracket]) -> Any:
        return (state[0] <= SAMPLES + 1) & ~xp.all(_straddles(state[1], xp))

    ends: _Bracket = backend.loop(going, sample, (xp.asarray(0.0), _Bracket(*[low * xp.nan] * 4)))[1]
    return ends


def _narrowed(gap: Callable[[Any], Any], start: _Bracket, backend: Backend) -> Any:
    """Chandrupatla's method (1997): inverse quadratic interpolation where that is safe, and bisection elsewhere."""
    xp = backend.xp

    def best(ends: _Bracket) -> list[Any]:
        return _chosen(abs(ends.at_a) <= abs(ends.at_b), ends[:2], ends[2:], xp)

    def least_share(ends: _Bracket) -> Any:
        return TOLERANCE * xp.maximum(abs(best(ends)[0]), 1e-6 * abs(start.b - start.a)) / abs(ends.b - ends.a)

    def is_open(ends: _Bracket) -> Any:
        return _straddles(ends, xp) & (best(ends)[1] != 0) & (least_share(ends) < 0.5)

    def narrow(state: tuple[Any, _Bracket, Any]) -> tuple[Any, _Bracket, Any]:
        count, ends, share = state
        place = xp.where(
            is_open(ends), ends.a + xp.clip(share, least_share(ends), 1 - least_share(ends)) * (ends.b - ends.a), ends.a
        )
        at = gap(place)
        same_side = xp.sign(at) == xp.sign(ends.at_a)
        b, at_b, c, at_c = _chosen(same_side, (*ends[2:], *ends[:2]), ends, xp)
        xi, phi = (place - b) / (c - b), (at - at_b) / (at_c - at_b)
        curved = at / (at_b - at) * at_c / (at_b - at_c) + (c - place) / (b - place) * at / (at_c - at) * at_b / (
            at_c - at_b
        )
        share = xp.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), curved, 0.5)
        return count + 1, _Bracket(*_chosen(is_open(ends), (place, at, b, at_b), ends, xp)), share

    def going(state: tuple[Any, _Bracket, Any]) -> Any:
        return (state[0] < MOST_TRIALS) & xp.any(is_open(state[1]))

    ends = backend.loop(going, narrow, (xp.asarray(0), start, xp.full_like(start.a, 0.5)))[1]
    root, left = best(ends)
    closed = abs(left) <= LARGEST_GAP * xp.maximum(abs(start.at_a), abs(start.at_b))
    return xp.where(_straddles(ends, xp) & ~is_open(ends) & closed, root, xp.nan)

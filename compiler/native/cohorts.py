"""Moves a state's cohorts up one key at the end of each step.

Mostly they stay where they are, and a window onto them moves. Where the keys fill the lanes of the innermost loop,
that would split each vector between two cache lines. There they move by one lane as they are stored.
"""

from thiele.compiler.native.places import Places
from thiele.compiler.native.storage import Array
from thiele.compiler.native.tasks import Dimension
from thiele.compiler.native.values import Value


def carry(places: Places, state: Array, along: Dimension, values: Value) -> None:
    if state.window:
        places.store(values, state)
        return
    f, values = places.f, values.to("float").spread(places.width)
    # The lane that this gives the first key is overwritten by those who enter.
    below = f.variable_from_start(f.constant(0, "float", values.lanes))
    places.store(values.after_last_of(below.get()), state)
    below.set(values)
    if along.size % values.lanes == 0:
        with f.when(places.at[along].equals(along.size - values.lanes)), places.moved(along, f.long(along.size)):
            places.store(values.after_last_of(values), state)


def enter(places: Places, state: Array, along: Dimension, entrants: Value) -> None:
    """After `carry`. The last key keeps what has moved past it."""
    first, last, past = (places.f.long(key - bool(state.window)) for key in (0, along.size - 1, along.size))
    with places.moved(along, past):
        staying = places.load(state)
    with places.moved(along, last):
        places.store(places.load(state) + staying, state)
    with places.moved(along, first):
        places.store(entrants, state)

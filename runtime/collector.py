"""Holds off Python's garbage collector while a graph, a plan or code is made.

Those are many small objects that stay in use. Left to itself, the collector would walk them again and again, which is a
third of the time that a large spec takes to load.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Only whoever turned it off turns it on, so it is left as it was found, however threads overlap."""
    if not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()

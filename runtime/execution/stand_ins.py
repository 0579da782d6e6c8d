"""Notes why XLA's loops stood in for native code, and warns whoever asked for the run."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import NamedTuple

from thiele.dsl.diagnostics import Diagnostic, ThieleWarning
from thiele.runtime.settings import Answer, Executor, Task

_MESSAGE = "native code could not be made, so XLA's slower loops stood in for it"
_NOTES = (
    "the results can differ only in their last digits",
    'to choose those loops without this warning, give --backend jax, or backend="jax" in Python',
)

_reasons: ContextVar[list[str] | None] = ContextVar("reasons", default=None)


def note(reason: str) -> None:
    if (reasons := _reasons.get()) is not None and reason not in reasons:
        reasons.append(reason)


@contextmanager
def noted() -> Iterator[list[str]]:
    """The reasons for all the work inside."""
    reasons: list[str] = []
    token = _reasons.set(reasons)
    try:
        yield reasons
    finally:
        _reasons.reset(token)


@contextmanager
def warned(stacklevel: int = 1) -> Iterator[None]:
    """Warns once as the work inside ends, unless that is part of a larger task which takes note itself.

    The warning is of this machine, so it has no place in an audit record.
    """
    if _reasons.get() is not None:
        yield
        return
    with noted() as reasons:
        yield
    if reasons:
        warning = Diagnostic(_MESSAGE, None, (reasons[0], *_NOTES), "warning")
        warnings.warn(ThieleWarning(str(warning)), stacklevel=stacklevel + 2)


class Noting(NamedTuple):
    """Lets an executor's threads note reasons for the thread that uses it."""

    threads: Executor

    def map(self, function: Callable[[Task], Answer], tasks: Iterable[Task], at_once: int) -> Iterator[Answer]:
        context = copy_context()
        return self.threads.map(lambda task: context.copy().run(function, task), tasks, at_once)
